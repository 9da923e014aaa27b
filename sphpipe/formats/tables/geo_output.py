"""A table with its values appended, as features: GeoParquet, GeoJSON or a GeoPackage."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date, time
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.files.output import drafted, written
from sphpipe.formats.tables.crs import are_same, urn, wgs84
from sphpipe.formats.tables.flat import (
    Flattener,
    primary_geometry,
    warn_of_further_axes,
    warn_of_lost_axis,
)
from sphpipe.formats.tables.geojson import Features
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.geopackage import Layer
from sphpipe.formats.tables.parquet_output import ArrowEncoder, check_distinct, write_parquet
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.formats.tables.typed import Results, origins, unused_name, warn_of_gaps
from sphpipe.formats.tables.wkb import write_points


@dataclass(frozen=True)
class _FeatureEncoder:
    """Gives attributes and values, then one column of WKB: the table's own, or else its points."""

    attributes: Flattener
    arrow: ArrowEncoder
    geometry: Geometry
    own: Geometry | None

    @classmethod
    def of(cls, table: PointTable, names: Sequence[str], target: Location) -> "_FeatureEncoder":
        warn_of_gaps(table)
        attributes, own = Flattener.of(table, without_primary=True), primary_geometry(table)
        arrow = ArrowEncoder.of(attributes.schema, names)
        check_distinct(arrow.schema.names, target)
        if own and own.encoding not in ("WKB", "point"):
            raise InputError(
                f"{target}: GeoArrow's {own.encoding} cannot be converted. Write Parquet, as in "
                "-o values.parquet."
            )
        made = Geometry(unused_name("geometry", arrow.schema.names), "WKB", ("Point",), wgs84())
        return cls(attributes, arrow, replace(own, encoding="WKB") if own else made, own)

    @property
    def schema(self) -> pa.Schema:
        fields = [*self.arrow.schema, pa.field(self.geometry.name, pa.binary())]
        return pa.schema(fields, self.geometry.metadata())

    def encode(self, block: Block, values: FloatArray) -> pa.Table:
        if self.own is None:
            coordinates = block.coordinates()
            lon = coordinates["lon"]
            cells = write_points(
                np.where(abs(lon) > 180, (lon + 180) % 360 - 180, lon), coordinates["lat"]
            )
        elif self.own.encoding == "WKB":
            cells = self.own.cells(block.to_arrow()).cast(pa.binary())
        else:
            axes = self.own.points(block.to_arrow(), block.place)
            warn_of_further_axes(axes, len(self.own.names))
            cells = write_points(*axes[: len(self.own.names)])
        rows = self.arrow.append(self.attributes.rows(block), values)
        return pa.Table.from_arrays([*rows.columns, cells], schema=self.schema)


def write_geoparquet(
    target: Location, table: PointTable, names: Sequence[str], results: Results
) -> None:
    """Write one Parquet file, which gains a column of points unless the table has geometries."""
    encoder: ArrowEncoder | _FeatureEncoder = ArrowEncoder.of(table.schema, names)
    if primary_geometry(table) is None:
        encoder = _FeatureEncoder.of(table, names, target)
    with written(target) as file:
        write_parquet(file, encoder.schema, (encoder.encode(*each) for each in results))


def write_geojson(
    target: Location, table: PointTable, names: Sequence[str], results: Results
) -> None:
    """Write a FeatureCollection, with a feature on each line."""
    sources = origins(table)
    if collections := [each.collection for each in sources if isinstance(each, Features)]:
        members = {key: value for key, value in collections[0].items() if key != "features"}
        if len(collections) > 1:
            members.pop("bbox", None)
        features = _extended(collections, names, results)
    else:
        encoder = _FeatureEncoder.of(table, names, target)
        members = {"type": "FeatureCollection"} | ({"name": sources[0].name} if sources else {})
        members |= _crs_member(encoder.geometry, target)
        key = sources[0].key if len(sources) == 1 and isinstance(sources[0], Layer) else ""
        features = (x for each in results for x in _features(encoder, *each, key, target))
    write_collection(target, members, features)


def write_collection(target: Location, members: dict[str, Any], features: Iterable[Any]) -> None:
    """Write GeoJSON with these members, and then the features."""
    with written(target) as file:
        file.write(_json(members)[:-1] + b', "features": [')
        for number, feature in enumerate(features):
            file.write((b",\n" if number else b"\n") + _json(feature))
        file.write(b"\n]}\n")


def _json(member: Any) -> bytes:
    # Half of a surrogate pair goes back into the escape that it came from.
    return json.dumps(member, ensure_ascii=False).encode(errors="backslashreplace")


def _extended(
    collections: Sequence[dict[str, Any]], names: Sequence[str], results: Results
) -> Iterator[dict[str, Any]]:
    features = chain.from_iterable(each["features"] for each in collections)
    rows = (row for _, values in results for row in values.T.tolist())
    for feature, row in zip(features, rows, strict=True):
        added = dict(zip(names, map(_plain, row), strict=True))
        yield feature | {"properties": (feature.get("properties") or {}) | added}


def _crs_member(geometry: Geometry, target: Location) -> dict[str, Any]:
    """GeoJSON's older ``crs`` member, which GDAL reads; empty if RFC 7946's default is right."""
    if geometry.crs is None:
        return {"crs": None}
    if are_same(geometry.crs, wgs84(geometry.has_z)):
        return {}
    if (name := urn(geometry.crs)) is None:
        raise InputError(
            f"{target}: GeoJSON cannot name the reference system {geometry.crs.get('name')!r}, "
            "which has no code. End the output in .gpkg or .parquet."
        )
    return {"crs": {"type": "name", "properties": {"name": name}}}


def _features(
    encoder: _FeatureEncoder, block: Block, values: FloatArray, key: str, target: Location
) -> Iterator[dict[str, Any]]:
    rows, geometry = encoder.encode(block, values), encoder.geometry
    if geometry.types and all(kind.startswith("Point") for kind in geometry.types):
        axes = geometry.points(rows, block.place)
        warn_of_further_axes(axes, 3)
        shapes = [
            None
            if math.isnan(x + y)
            else {"type": "Point", "coordinates": [x, y] if math.isnan(z) else [x, y, z]}
            for x, y, z in axes[:3].T.tolist()
        ]
    else:
        shapely = needed("shapely", "geo", target, "writing")
        read = shapely.from_wkb(geometry.cells(rows).to_pylist())
        # GeoJSON has no M, and would show it as Z.
        solid = shapely.from_wkb(shapely.to_wkb(read, output_dimension=3))
        plain = np.where(shapely.has_z(read), solid, shapely.force_2d(read))
        if (shapely.get_coordinate_dimension(read) > shapely.get_coordinate_dimension(plain)).any():
            warn_of_lost_axis("M")
        shapes = [shape.__geo_interface__ if shape else None for shape in plain]
    for row, shape in zip(rows.drop_columns(geometry.name).to_pylist(), shapes, strict=True):
        identity = {"id": row.pop(key)} if key else {}
        yield {"type": "Feature", **identity, "properties": _plain(row), "geometry": shape}


def _plain(value: Any) -> Any:
    """A cell as JSON can hold it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Decimal) and Decimal(repr(float(value))) == value:
        return float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def write_geopackage(
    target: Location, table: PointTable, names: Sequence[str], results: Results
) -> None:
    """Write a copy of the input with further columns if it is a GeoPackage, or else a new one."""
    sources = origins(table)
    layer = sources[0] if sources and isinstance(sources[0], Layer) else None
    if layer and len(sources) == 1 and is_table(layer):
        check_distinct([*table.schema.names, *names], target, str.lower)
        _copy_extended(target, layer, names, results)
        return
    if layer:
        warn(
            f"{target} gets only the layer {layer.name!r}. The rest of a GeoPackage is kept "
            "if the input is a single file, and the layer is a table and not a view."
        )
    name = (sources[0].name if sources else "") or target.name.rpartition(".")[0] or "points"
    _create(name, _FeatureEncoder.of(table, names, target), results, target)


def _connect(layer: Layer) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{layer.file.path.as_uri()}?mode=ro", uri=True))


def is_table(layer: Layer) -> bool:
    """Whether a layer is a table with feature ids, and not a view."""
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    with _connect(layer) as database:
        return bool(layer.key and database.execute(query, [layer.name]).fetchone())


def _copy_extended(target: Location, layer: Layer, names: Sequence[str], results: Results) -> None:
    table = quoted(layer.name)
    with edited_copy(target, layer) as copy:
        for name in names:
            copy.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(name)} REAL")
        settings = ", ".join(f"{quoted(name)} = ?" for name in names)
        update = f"UPDATE {table} SET {settings} WHERE {quoted(layer.key)} = ?"
        for block, values in results:
            # SQLite stores NaN as NULL.
            keys = block.to_arrow()[layer.key].to_pylist()
            copy.executemany(update, zip(*values.tolist(), keys, strict=True))


@contextmanager
def edited_copy(target: Location, layer: Layer) -> Iterator[sqlite3.Connection]:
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
            copy.execute(f"DROP TRIGGER {quoted(name)}")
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
            rows in (None, *database.execute(f"SELECT COUNT(*) FROM {quoted(name)}").fetchone())
            for name, rows in (counts or {}).items()
        )


def quoted(name: str) -> str:
    """A name as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


def _create(name: str, encoder: _FeatureEncoder, results: Results, target: Location) -> None:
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
    tables = (encoder.encode(*each) for each in results)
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
