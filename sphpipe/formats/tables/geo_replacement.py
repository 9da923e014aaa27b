"""A copy of a GeoJSON file or a GeoPackage with new numbers in one column, or in the points' Z."""

import math
import sqlite3
import struct
from collections.abc import Iterable, Iterator
from typing import Any

from sphpipe.coordinates.systems import horizontal_part, parse_crs
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.tables.crs import Crs, are_same, urn, wgs84
from sphpipe.formats.tables.geo_output import edited_copy, is_table, quoted, write_collection
from sphpipe.formats.tables.geojson import Features
from sphpipe.formats.tables.geopackage import Layer
from sphpipe.formats.tables.replacement import Change, Replacement, level_box
from sphpipe.formats.tables.wkb import with_z

# GDAL numbers the systems that have no code from here on.
_FIRST_FREE_ID = 100_000


def replace_in_geojson(
    target: Location, features: Features, new: Replacement, changes: Iterable[Change]
) -> None:
    """Write the collection again. The tags become members of it."""
    members = {key: value for key, value in features.collection.items() if key != "features"}
    members |= new.tags
    if new.crs:
        members |= level_box(members) | {"crs": _crs_member(new.crs, target)}
        if are_same(new.crs, wgs84(with_height=True)):
            del members["crs"]
    old = "" if new.geometry else features.rows.schema.names[new.index]
    rows = (row for x in changes for row in zip(x.values.tolist(), x.changed.tolist(), strict=True))

    def replaced() -> Iterator[dict[str, Any]]:
        for feature, (value, changed) in zip(features.collection["features"], rows, strict=True):
            number = None if math.isnan(value) else value
            if new.geometry and changed:
                point = feature["geometry"]
                x, y, _, *more = point["coordinates"]
                position = [x, y] if number is None else [x, y, number, *more]
                point = point | level_box(point) | {"coordinates": position}
                feature = feature | level_box(feature) | {"geometry": point}
            elif not new.geometry and old in (own := feature.get("properties") or {}):
                cell = repr(number) if isinstance(own[old], str) and number is not None else number
                own = own | {old: cell} if changed else own
                feature = feature | {
                    "properties": {new.name if k == old else k: x for k, x in own.items()}
                }
            yield feature

    write_collection(target, members, replaced())


def _crs_member(crs: Crs, target: Location) -> dict[str, Any]:
    """The older ``crs`` member. Heights without a code are left to the tags."""
    whole = parse_crs(crs)
    parts = [x.to_epsg() for x in whole.sub_crs_list or [whole]]
    codes = parts if all(parts) else [horizontal_part(whole).to_epsg()]
    if not all(codes):
        raise InputError(
            f"{target}: GeoJSON cannot name the reference system {whole.name!r}, which has no "
            "code. End the output in .parquet."
        )
    name = urn(parse_crs("EPSG:" + "+".join(map(str, codes))).to_json_dict())
    return {"type": "name", "properties": {"name": name}}


def replace_in_geopackage(
    target: Location, layer: Layer, new: Replacement, changes: Iterable[Change]
) -> None:
    """Write a copy of the whole database, with one layer changed."""
    if not is_table(layer):
        raise InputError(
            f"{layer.file}: the layer {layer.name!r} is a view, which cannot be changed. End the "
            "output in .parquet."
        )
    with edited_copy(target, layer) as copy:
        (_replace_z if new.geometry else _replace_column)(copy, layer, new, changes)


def _replace_column(
    copy: sqlite3.Connection, layer: Layer, new: Replacement, changes: Iterable[Change]
) -> None:
    table, old, name = quoted(layer.name), layer.schema.names[new.index], quoted(new.name)
    kind = next(row[2] for row in copy.execute(f"PRAGMA table_info({table})") if row[1] == old)
    if "INT" in kind.upper():
        # GDAL would cut off the decimals, and SQLite cannot change a column's type.
        copy.execute(f"ALTER TABLE {table} DROP COLUMN {quoted(old)}")
        copy.execute(f"ALTER TABLE {table} ADD COLUMN {name} REAL")
    elif old != new.name:
        copy.execute(f"ALTER TABLE {table} RENAME COLUMN {quoted(old)} TO {name}")
    update = f"UPDATE {table} SET {name} = ? WHERE {quoted(layer.key)} = ?"
    for block, values, changed in changes:
        rows = zip(values.tolist(), block.to_arrow()[layer.key].to_pylist(), strict=True)
        wanted = changed | ("INT" in kind.upper())
        copy.executemany(update, (row for row, own in zip(rows, wanted, strict=True) if own))


def _replace_z(
    copy: sqlite3.Connection, layer: Layer, new: Replacement, changes: Iterable[Change]
) -> None:
    assert new.geometry
    number = _register(copy, parse_crs(new.crs))
    for listing in ("gpkg_contents", "gpkg_geometry_columns"):
        copy.execute(f"UPDATE {listing} SET srs_id = ? WHERE table_name = ?", [number, layer.name])
    column = quoted(new.geometry.name)
    update = f"UPDATE {quoted(layer.name)} SET {column} = ? WHERE {quoted(layer.key)} = ?"
    # Little-endian and without an envelope; the second is for an empty geometry.
    full, empty = (b"GP\0" + struct.pack("<Bi", flags, number) for flags in (0x01, 0x11))
    for block, values, changed in changes:
        rows = block.to_arrow()
        cells = with_z(new.geometry.cells(rows), values, changed).to_pylist()
        x = new.geometry.points(rows, block.place)[0].tolist()
        blobs = (
            c and (empty if math.isnan(at) else full) + c for c, at in zip(cells, x, strict=True)
        )
        copy.executemany(update, zip(blobs, rows[layer.key].to_pylist(), strict=True))


def _register(copy: sqlite3.Connection, crs: Any) -> int:
    """Add a reference system to the database, and return its id."""
    (last,) = copy.execute("SELECT MAX(srs_id) FROM gpkg_spatial_ref_sys").fetchone()
    number, code = max(last + 1, _FIRST_FREE_ID), crs.to_epsg(100)
    row = {
        "srs_name": crs.name,
        "srs_id": number,
        "organization": "EPSG" if code else "NONE",
        "organization_coordsys_id": code or number,
        # Version 1 of WKT has no way to write three geographic axes, and then the code must do.
        "definition": "undefined" if code and not crs.is_compound else crs.to_wkt("WKT1_GDAL"),
    }
    if any(
        x[1] == "definition_12_063" for x in copy.execute("PRAGMA table_info(gpkg_spatial_ref_sys)")
    ):
        row["definition_12_063"] = crs.to_wkt()
    marks = ", ".join("?" * len(row))
    copy.execute(
        f"INSERT INTO gpkg_spatial_ref_sys ({', '.join(row)}) VALUES ({marks})", [*row.values()]
    )
    return number
