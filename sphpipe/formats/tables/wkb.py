"""Points in well-known binary, a whole column at a time."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import joined, segments, to_flags
from sphpipe.errors import InputError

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
