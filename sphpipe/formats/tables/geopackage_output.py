"""Writing a table as a GeoPackage: an edited copy of the input, or else a new database."""

import json
import math
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import chain, compress
from pathlib import Path
from typing import Any

import pyarrow as pa

from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.files.output import drafted
from sphpipe.formats.tables.crs import urn
from sphpipe.formats.tables.dataset import check_distinct
from sphpipe.formats.tables.edit import Addition, Change, Edit, Replacement
from sphpipe.formats.tables.flat import FeatureEncoder
from sphpipe.formats.tables.geometry_column import with_z
from sphpipe.formats.tables.geopackage import GeoPackageLayer
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.typed import origins, unused_name

# GDAL numbers the systems that have no code from here on.
_FIRST_FREE_ID = 100_000


def write_geopackage(
    target: Location, table: PointTable, edit: Edit, changes: Iterable[Change]
) -> None:
    """Write a copy of the input with one layer edited if it is a GeoPackage, or else a new one."""
    sources = origins(table)
    layer = sources[0] if sources and isinstance(sources[0], GeoPackageLayer) else None
    if layer and len(sources) == 1 and _is_table(layer):
        check_distinct(edit.schema(table.schema).names, target, str.lower)
        with _edited_copy(target, layer) as copy:
            if isinstance(edit, Addition):
                _add_columns(copy, layer, edit.names, changes)
            else:
                (_replace_z if edit.geometry else _replace_column)(copy, layer, edit, changes)
        return
    if layer:
        warn(
            f"{target} gets only the layer {layer.name!r}. The rest of a GeoPackage is kept "
            "if the input is a single file, and the layer is a table and not a view."
        )
    name = (sources[0].name if sources else "") or target.name.rpartition(".")[0] or "points"
    _create(name, FeatureEncoder.of(table, edit, target), changes, target)


def _connect(layer: GeoPackageLayer) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{layer.file.path.as_uri()}?mode=ro", uri=True))


def _is_table(layer: GeoPackageLayer) -> bool:
    """Whether a layer is a table with feature ids, and not a view."""
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    with _connect(layer) as database:
        return bool(layer.key and database.execute(query, [layer.name]).fetchone())


def _add_columns(
    copy: sqlite3.Connection,
    layer: GeoPackageLayer,
    names: Sequence[str],
    changes: Iterable[Change],
) -> None:
    for name in names:
        copy.execute(f"ALTER TABLE {_quoted(layer.name)} ADD COLUMN {_quoted(name)} REAL")
    for change in changes:
        _update(copy, layer, change, dict(zip(names, change.values.tolist(), strict=True)))


def _replace_column(
    copy: sqlite3.Connection, layer: GeoPackageLayer, new: Replacement, changes: Iterable[Change]
) -> None:
    table, old = _quoted(layer.name), layer.schema.names[new.index]
    kind = next(row[2] for row in copy.execute(f"PRAGMA table_info({table})") if row[1] == old)
    if "INT" in kind.upper():
        # GDAL would cut off the decimals, and SQLite cannot change a column's type.
        copy.execute(f"ALTER TABLE {table} DROP COLUMN {_quoted(old)}")
        return _add_columns(copy, layer, [new.name], changes)
    if old != new.name:
        copy.execute(f"ALTER TABLE {table} RENAME COLUMN {_quoted(old)} TO {_quoted(new.name)}")
    for change in changes:
        _update(copy, layer, change, {new.name: change.values[0].tolist()}, change.changed)


def _replace_z(
    copy: sqlite3.Connection, layer: GeoPackageLayer, new: Replacement, changes: Iterable[Change]
) -> None:
    assert new.geometry
    number = _register(copy, parse_crs(new.crs))
    for listing in ("gpkg_contents", "gpkg_geometry_columns"):
        copy.execute(f"UPDATE {listing} SET srs_id = ? WHERE table_name = ?", [number, layer.name])
    # Little-endian and without an envelope; the second is for an empty geometry.
    full, empty = (b"GP\0" + struct.pack("<Bi", flags, number) for flags in (0x01, 0x11))
    for change in changes:
        rows = change.block.to_arrow()
        cells = with_z(new.geometry.cells(rows), change.values[0], change.changed).to_pylist()
        x = new.geometry.points(rows, change.block.place)[0].tolist()
        blobs = [
            c and (empty if math.isnan(at) else full) + c for c, at in zip(cells, x, strict=True)
        ]
        _update(copy, layer, change, {new.geometry.name: blobs})


def _update(
    copy: sqlite3.Connection,
    layer: GeoPackageLayer,
    change: Change,
    columns: Mapping[str, list[Any]],
    wanted: Iterable[bool] | None = None,
) -> None:
    """Set these columns in a block's rows, or in the `wanted` ones. SQLite stores NaN as NULL."""
    settings = ", ".join(f"{_quoted(name)} = ?" for name in columns)
    update = f"UPDATE {_quoted(layer.name)} SET {settings} WHERE {_quoted(layer.key)} = ?"
    rows = zip(*columns.values(), change.block.to_arrow()[layer.key].to_pylist(), strict=True)
    copy.executemany(update, rows if wanted is None else compress(rows, wanted))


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


@contextmanager
def _edited_copy(target: Location, layer: GeoPackageLayer) -> Iterator[sqlite3.Connection]:
    """A copy of a GeoPackage in which to edit one layer. It becomes `target` if all goes well.

    A GeoPackage is an SQLite database, so its other layers, styles and indexes stay.
    """
    with (
        drafted(target, _is_sound, (sqlite3.Error,)) as path,
        closing(sqlite3.connect(path)) as copy,
    ):
        with _connect(layer) as original:
            original.backup(copy)
        copy.execute("PRAGMA journal_mode = OFF")
        # The triggers call functions that only GDAL has, and no X or Y changes.
        triggers = copy.execute(
            "SELECT name, sql FROM sqlite_master "
            "WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE",
            [layer.name],
        ).fetchall()
        for name, _ in triggers:
            copy.execute(f"DROP TRIGGER {_quoted(name)}")
        yield copy
        for _, statement in triggers:
            copy.execute(statement)
        copy.execute(
            "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now') "
            "WHERE table_name = ?",
            [layer.name],
        )
        copy.commit()


def _is_sound(path: Path, counts: Mapping[str, int | None] | None = None) -> bool:
    """Whether SQLite reads all pages, and finds these tables, each with any stated row count."""
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA ignore_check_constraints = ON")
        return database.execute("PRAGMA quick_check").fetchall() == [("ok",)] and all(
            rows in (None, *database.execute(f"SELECT COUNT(*) FROM {_quoted(name)}").fetchone())
            for name, rows in (counts or {}).items()
        )


def _quoted(name: str) -> str:
    """A name as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


def _create(
    name: str, encoder: FeatureEncoder, changes: Iterable[Change], target: Location
) -> None:
    pyogrio = needed("pyogrio", "geo", target, "writing")
    geometry, columns = encoder.geometry, encoder.schema.names
    check_distinct(columns, target, str.lower)
    kind = geometry.types[0] if len(geometry.types) == 1 else "Unknown"
    options = {
        "driver": "GPKG",
        "geometry_name": geometry.name,
        "geometry_type": "Unknown" if kind.endswith("M") else kind,
        "crs": geometry.crs and (urn(geometry.crs) or json.dumps(geometry.crs)),
        "layer_options": {"FID": unused_name("fid", columns), "GEOMETRY_NAME": geometry.name},
    }
    tables = map(encoder.encode, changes)
    first = next(tables, encoder.schema.empty_table())
    # GDAL writes the spatial index as it closes the file, and does not report a failure then.
    count, index = 0, f"rtree_{name}_{geometry.name}_node"
    faults = RuntimeError, sqlite3.Error
    unfit = pyogrio.errors.FieldError, pyogrio.errors.GeometryError, pa.ArrowException
    with drafted(target, lambda path: _is_sound(path, {name: count, index: None}), faults) as path:
        for number, rows in enumerate(chain([first], tables)):
            try:
                pyogrio.write_arrow(_storable(rows), path, name, append=number > 0, **options)
            except unfit as error:
                raise InputError(
                    f"{target}: GDAL cannot write the table ({error}). Write Parquet, as in "
                    "-o values.geoparquet."
                ) from None
            count += rows.num_rows


def _storable(rows: pa.Table) -> pa.Table:
    """The rows with text in place of what a GeoPackage lacks a type for, or would round."""
    for index, field in enumerate(rows.schema):
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        as_text = pa.types.is_time(kind) or pa.types.is_null(kind) or pa.types.is_decimal(kind)
        if kind == pa.uint64():
            kind = pa.int64()
        cells = rows.column(index).cast(pa.string() if as_text else kind)
        if pa.types.is_timestamp(kind):
            held = cells.cast(pa.timestamp("ms", kind.tz), safe=False)
            if not held.cast(kind).equals(cells):
                warn(
                    f"A GeoPackage holds times to the millisecond, so {field.name!r} is cut short."
                )
            cells = held.cast(pa.timestamp("ms", "UTC"))
        rows = rows.set_column(index, field.name, cells)
    return rows
