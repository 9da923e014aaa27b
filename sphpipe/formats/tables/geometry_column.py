"""A table's column of geometries, and how its points become the table's coordinates.

Every format describes the column as GeoParquet does, in the schema's ``geo`` metadata.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.angle_units import GEOMETRY_FORMAT
from sphpipe.coordinates.buffers import from_numbers, joined, segments, to_flags, to_floats
from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.names import ANGLES, Choices, candidates
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest
from sphpipe.errors import InputError, warn
from sphpipe.formats.tables.crs import (
    HEIGHT,
    LAT,
    LON,
    Crs,
    are_same,
    check_free,
    check_z,
    geometry_axes,
    is_in_degrees,
    parsed,
    system_of,
    wgs84,
)

NOT_POINTS_CURE = (
    "Replace the geometries by points, as GeoPandas does with representative_point(), or name "
    "columns of degrees with --lat and --lon."
)
_KINDS = "Geometry Point LineString Polygon MultiPoint MultiLineString MultiPolygon"
# PostGIS marks these in the type's high bits, where ISO adds 1000 for Z and 2000 for M.
_Z, _M, _SRID = 1 << 31, 1 << 30, 1 << 29


def read_points(cells: pa.Array, place: Callable[[int], str]) -> FloatArray:
    """X, Y, Z and M, of shape (4, rows); NaN where a point lacks them, or is null or empty."""
    if not len(cells):
        return np.empty((4, 0))
    cells = cells.cast(pa.binary())
    cuts = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
    starts, lengths = (cuts[:-1] - cuts[0]).astype(np.int64), np.diff(cuts)
    # The padding lets every row be read as if it were the longest kind of point.
    data = np.frombuffer(bytes(joined(cells)) + bytes(48), np.uint8)
    order = data[starts]

    def numbers(offsets: NDArray, kind: str) -> NDArray:
        raw = sliding_window_view(data, int(kind[1]))[offsets]
        return np.where(order, raw.view(f"<{kind}")[:, 0], raw.view(f">{kind}")[:, 0])

    code = numbers(starts + 1, "u4").astype(np.int64)
    extra, kind = np.divmod(code & 0xFFFF, 1000)
    has_z, has_m = (code & _Z > 0) | (extra & 1 > 0), (code & _M > 0) | (extra & 2 > 0)
    first = starts + 5 + 4 * (code & _SRID > 0)
    empty = to_flags(cells.is_null()) | (lengths == 0)
    empty |= (kind != 1) & (lengths == first - starts + 4) & (numbers(first, "u4") == 0)
    whole = (order <= 1) & (lengths == first - starts + 8 * (2 + has_z + has_m))
    if (wrong := ~empty & ~(whole & (kind == 1))).any():
        row = int(wrong.argmax())
        if order[row] > 1 or not 1 < kind[row] < 18:
            raise InputError(f"{place(row)}: the geometry is damaged. Write the file again.")
        name = dict(enumerate(_KINDS.split())).get(int(kind[row]), "collection or curve")
        raise InputError(f"{place(row)}: the geometry is a {name}, not a point. {NOT_POINTS_CURE}")
    axes = [(0, ~empty), (8, ~empty), (16, has_z & ~empty), (16 + 8 * has_z, has_m & ~empty)]
    return np.array([np.where(there, numbers(first + at, "f8"), np.nan) for at, there in axes])


def with_z(cells: pa.Array, z: FloatArray, changed: BoolArray) -> pa.Array:
    """Points with another Z where `changed`, at which they must have one. All other bytes stay."""
    kind, cells = cells.type, cells.cast(pa.binary())
    if not changed.any():
        return cells.cast(kind)
    valid, offsets, stored = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells), 4 * cells.offset)[changed]
    data = np.frombuffer(stored, np.uint8).copy()
    little = data[starts] == 1
    has_srid = data[starts + np.where(little, 4, 1)] & (_SRID >> 24) > 0
    raw = z[changed].astype("<f8").view(np.uint8).reshape(-1, 8)
    at = (starts + 21 + 4 * has_srid)[:, None] + np.arange(8)
    data[at] = np.where(little[:, None], raw, raw[:, ::-1])
    buffers = [valid, offsets, pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(cells), buffers, offset=cells.offset).cast(kind)


def write_points(x: FloatArray, y: FloatArray, z: FloatArray | None = None) -> pa.Array:
    """The points as a binary array, null where X or Y is NaN."""
    axes = [x, y] if z is None else [x, y, z]
    points = np.empty(len(x), [("order", "u1"), ("kind", "<u4"), ("axes", "<f8", len(axes))])
    points["order"], points["kind"] = 1, 1 if z is None else 1001
    points["axes"] = np.transpose(axes)
    cells = segments(points.tobytes(), np.arange(len(x) + 1) * points.itemsize)
    valid = pa.py_buffer(np.packbits(~(np.isnan(x) | np.isnan(y)), bitorder="little"))
    return pa.Array.from_buffers(pa.binary(), len(x), [valid, *cells.buffers()[1:]])


@dataclass(frozen=True)
class Geometry:
    """A column of geometries. ``types`` is empty if the file does not list them."""

    name: str
    encoding: str
    types: tuple[str, ...]
    crs: Crs | None
    has_z: bool = False
    # The column of bounding boxes that a GeoParquet file may have for it.
    covering: str | None = None
    # Whether the user has named its coordinates as the columns to read.
    is_named: bool = False

    @classmethod
    def all_of(cls, schema: pa.Schema, source: str) -> list["Geometry"]:
        """A table's columns of geometries, with the primary one first."""
        if b"geo" not in (schema.metadata or {}):
            return []
        try:
            geo = json.loads(schema.metadata[b"geo"])
            # A tool that drops a column may leave the metadata as it was.
            names = [name for name in geo["columns"] if name in schema.names]
            names.sort(key=lambda name: name != geo["primary_column"])
            return [cls._described(schema.field(n), geo["columns"][n], source) for n in names]
        except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError):
            # Other programs may use the same key.
            return []

    @classmethod
    def of(cls, schema: pa.Schema, source: str) -> "Geometry | None":
        """A table's primary column of geometries, if it has any."""
        return next(iter(cls.all_of(schema, source)), None)

    @classmethod
    def _described(cls, field: pa.Field, column: dict[str, Any], source: str) -> "Geometry":
        types, encoding = tuple(column.get("geometry_types", ())), column["encoding"]
        has_z = any(" Z" in kind for kind in types)
        if encoding == "point":
            has_z = getattr(field.type, "storage_type", field.type).get_field_index("z") >= 0
        # No entry means WGS 84, and null means that the system is unknown.
        crs = parsed(column.get("crs", wgs84()), source)
        covering = column.get("covering", {}).get("bbox", {}).get("xmin", [None])[0]
        return cls(field.name, encoding, types, crs, has_z, covering)

    def metadata(self) -> dict[bytes, bytes]:
        """The metadata of a table that has this column of geometries alone."""
        column = {"encoding": self.encoding, "geometry_types": self.types, "crs": self.crs}
        geo = {"version": "1.1.0", "primary_column": self.name, "columns": {self.name: column}}
        return {b"geo": json.dumps(geo).encode()}

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that its points add to the table."""
        return (LON, LAT, HEIGHT) if self.has_z else (LON, LAT)

    @property
    def may_be_points(self) -> bool:
        kinds = {kind.split()[0] for kind in self.types}
        return self.encoding in ("WKB", "point") and (not kinds or "Point" in kinds)

    def points(self, rows: pa.Table, place: Callable[[int], str]) -> FloatArray:
        """X, Y, Z and M, of shape (4, rows); NaN where they are missing."""
        cells = self.cells(rows)
        if self.encoding == "WKB":
            return read_points(cells, place)
        axes = dict(zip((field.name for field in cells.type), cells.flatten(), strict=True))
        lacking = pa.nulls(len(cells), pa.float64())
        return np.array([to_floats(axes.get(axis, lacking).cast(pa.float64())) for axis in "xyzm"])

    def cells(self, rows: pa.Table) -> pa.Array:
        """The column as it is stored, whether or not GeoArrow's types are registered."""
        cells = rows.column(self.name).combine_chunks()
        return getattr(cells, "storage", cells)

    def with_axes(self, schema: pa.Schema) -> pa.Schema:
        """The columns among which coordinates are found: the table's own, then `names`."""
        return pa.schema(
            [*schema, *(pa.field(name, pa.float64()) for name in self.names)], schema.metadata
        )

    def reader(
        self, found: CoordinateReader, head: TableHead, request: CoordinateRequest
    ) -> CoordinateReader:
        """Complete a reader for this geometry: in its own system, with Z as the default height."""
        if self.crs is None and request.system is None and not self.is_named:
            raise InputError(
                f"{head.source}: the points have no reference system. Give one with --crs or, if "
                f"they are in degrees east and north, pass --lat {LAT} --lon {LON}."
            )
        system = system_of(self.crs, request.system, head.source)
        request = replace(request, angle_format=GEOMETRY_FORMAT, system=system)
        if self.has_z and "z" not in found.angles:
            z, asked = head.names.index(HEIGHT), request.columns.get("height", 0) is None
            if system and system.z_metres:
                found = replace(found, angles={**found.angles, "z": z})
            elif asked:
                check_z(self.crs, f"--height {HEIGHT}", head.source)
                request = replace(request, columns={**request.columns, "height": z})
        return found.including(head, request)

    def extended(self, rows: pa.Table, place: Callable[[int], str]) -> pa.Table:
        """The rows with the columns of `names` after their own."""
        for name, axis in zip(self.names, self.points(rows, place), strict=False):
            rows = rows.append_column(name, from_numbers(axis, np.isnan(axis)))
        return rows


def locating_geometry(
    schema: pa.Schema, angles: Choices, source: str, first_rows: Callable[[], pa.Table | None]
) -> tuple[Geometry | None, Choices]:
    """The geometry that gives the coordinates, if one does, and the choice of columns for it."""
    named = {choice for role, choice in angles.items() if role != "z"} - {None}
    if named and not (named & {LAT, LON}) - set(schema.names):
        return None, angles
    if (geometry := Geometry.of(schema, source)) is None:
        return None, angles
    has_columns = "lat" in angles and all(candidates(schema.names, role) for role in ANGLES)
    if fault := _fault(geometry, bool(named) and "lat" in angles, has_columns and not named):
        if named or not has_columns:
            raise InputError(f"{source}: {fault[0]}. {fault[1]}")
        warn(f"{source}: {fault[0]}, so its latitude and longitude columns are used.")
        return None, angles
    if not geometry.types and (rows := first_rows()) is not None:
        z = geometry.points(rows, lambda index: f"{source}, row {index + 1}")[2]
        geometry = replace(geometry, has_z=geometry.has_z or not np.isnan(z).all())
    check_free(schema.names, geometry.names, source)
    axes = geometry_axes(geometry.crs, angles)
    chosen = {role: angles.get(role) or column for role, column in axes.items()}
    if angles.get("z"):
        chosen["z"] = str(angles["z"])
    return replace(geometry, is_named=bool(named)), chosen


def check_alike(schemas: Sequence[pa.Schema], sources: Sequence[str]) -> None:
    """Refuse to join files whose geometries mean different things."""
    first = Geometry.of(schemas[0], sources[0])
    for schema, source in zip(schemas[1:], sources[1:], strict=True):
        other = Geometry.of(schema, source)
        if first and other:
            alike = (first.name, first.encoding) == (other.name, other.encoding)
            alike = alike and are_same(first.crs, other.crs)
        else:
            alike = first is other
        if not alike:
            raise InputError(
                f"{source} differs from {sources[0]} in its geometry column or its reference "
                "system. Evaluate the files one by one."
            )


def _fault(geometry: Geometry, as_angles: bool, has_columns: bool) -> tuple[str, str] | None:
    """Why the geometry is not to place the points, and the cure.

    With `as_angles`, the user has named its coordinates as latitude and longitude. With
    `has_columns`, the table has other such columns.
    """
    if not geometry.may_be_points:
        kinds = ", ".join(geometry.types) or geometry.encoding
        return f"the geometries are not points, but {kinds}", NOT_POINTS_CURE
    if geometry.crs is None:
        return ("the points have no reference system", "") if has_columns else None
    name = geometry.crs.get("name", "a system")
    if geometry.crs.get("type") == "EngineeringCRS":
        cure = "Name columns of degrees with --lat and --lon."
        return f"the points are in {name!r}, which is not tied to the globe", cure
    if as_angles and not is_in_degrees(geometry.crs):
        cause = f"the points are in {name!r}, not in degrees east of Greenwich and north"
        return cause, "Leave out --lat and --lon, and they are converted."
    return None
