"""Converts between NumPy and Arrow through raw buffers, as pyarrow's converters import pandas."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray

Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]


def from_numbers(values: NDArray, missing: Flags | None = None) -> pa.Array:
    """An Arrow array of the same numbers, null where ``missing``."""
    valid = None
    if missing is not None and missing.any():
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def to_floats(array: pa.Array) -> FloatArray:
    """The numbers of a float64 array, NaN where it is null."""
    if not len(array):
        return np.empty(0)
    values = np.frombuffer(array.buffers()[1], np.float64, len(array), 8 * array.offset)
    return np.where(to_flags(array.is_null()), np.nan, values) if array.null_count else values


def to_times(array: pa.Array) -> NDArray[np.datetime64]:
    """The instants of an array of dates or timestamps, in UTC, NaT where it is null."""
    if not len(array):
        return np.empty(0, "datetime64[us]")
    array = array.cast(pa.timestamp("us", getattr(array.type, "tz", None)), safe=False)
    times = np.frombuffer(array.buffers()[1], "datetime64[us]", len(array), 8 * array.offset)
    return np.where(to_flags(array.is_null()), np.datetime64("NaT", "us"), times)


def to_flags(array: pa.Array) -> Flags:
    """The truth values of a boolean array without nulls."""
    if not len(array):
        return np.empty(0, bool)
    bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def segments(data: bytes, cuts: NDArray[np.integer]) -> pa.Array:
    """A binary array of the bytes between each cut and the next, without a copy."""
    buffers = [None, pa.py_buffer(cuts.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(cuts) - 1, buffers)


def spans(data: bytes, starts: Positions, ends: Positions) -> pa.Array:
    """A binary array of the bytes in ascending ranges that do not overlap."""
    cuts = np.zeros(2 * len(starts) + 1, np.int32)
    cuts[1::2], cuts[2::2] = starts, ends
    return segments(data, cuts).take(from_numbers(np.arange(1, len(cuts), 2, dtype=np.int32)))


def scalar(data: bytes) -> pa.Scalar:
    """Bytes as an Arrow binary scalar."""
    return segments(data, np.array([0, len(data)]))[0]


def joined(array: pa.Array) -> memoryview:
    """All the elements of a binary array, end to end."""
    if not len(array):
        return memoryview(b"")
    _, offsets, data = array.buffers()
    cuts = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
    return memoryview(data)[cuts[0] : cuts[-1]]
