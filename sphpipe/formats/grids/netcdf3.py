"""Classic NetCDF: the formats CDF-1, CDF-2 and CDF-5 of the NetCDF User's Guide.

The NetCDF library fills what is missing from a short file with zeros, and SciPy's reader needs a
local file to be lazy. The header gives the place of every value, which is all that is needed.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Group, Stored, Window, damaged

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


@dataclass(frozen=True)
class _Entry:
    """A variable in the header. A length of 0 stands for the dimension of the records."""

    name: str
    dims: tuple[str, ...]
    lengths: tuple[int, ...]
    attrs: dict[str, Any]
    dtype: np.dtype[Any]
    claimed_bytes: int
    begin: int

    @property
    def in_records(self) -> bool:
        return self.lengths[:1] == (0,)

    @property
    def nbytes(self) -> int:
        """The size in bytes of one record, or of the whole variable if it has no records."""
        return math.prod(self.lengths[self.in_records :]) * self.dtype.itemsize


class _Header:
    """Reads the header's items in their order."""

    def __init__(self, file: BinaryIO, location: Location) -> None:
        self.file, self.location, self.size = file, location, location.size()
        version = self.take(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def take(self, count: int) -> bytes:
        if self.file.tell() + _padded(count) > self.size:
            raise damaged(self.location, "the NetCDF header runs past the end of the file")
        return self.file.read(_padded(count))[:count]

    def count(self) -> int:
        return int.from_bytes(self.take(self.count_bytes))

    def name(self) -> str:
        name = _text(self.take(self.count()))
        if not name:
            raise damaged(self.location, "the NetCDF header has an item without a name")
        return name

    def dtype(self) -> np.dtype[Any]:
        code = int.from_bytes(self.take(4))
        if not 1 <= code <= len(_TYPES):
            raise damaged(self.location, f"the NetCDF header has the unknown type {code}")
        return np.dtype(_TYPES[code - 1])

    def items(self, tag: int) -> range:
        found, count = int.from_bytes(self.take(4)), self.count()
        if found != tag and (found, count) != (0, 0):
            raise damaged(self.location, "the lists of the NetCDF header are out of order")
        return range(count)

    def attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype = self.name(), self.dtype()
            content = self.take(self.count() * dtype.itemsize)
            if dtype.kind == "S":
                attrs[name] = _text(content)
            else:
                values = np.frombuffer(content, dtype).astype(dtype.newbyteorder("="))
                attrs[name] = values[0] if values.size == 1 else values
        return attrs

    def entry(self, dimensions: list[tuple[str, int]]) -> _Entry:
        name = self.name()
        ids = np.frombuffer(self.take(self.count() * self.count_bytes), f">u{self.count_bytes}")
        dims, lengths = tuple(dimensions[i][0] for i in ids), tuple(dimensions[i][1] for i in ids)
        attrs, dtype, claimed = self.attributes(), self.dtype(), self.count()
        begin = int.from_bytes(self.take(self.offset_bytes))
        return _Entry(name, dims, lengths, attrs, dtype, claimed, begin)


def classic_variables(location: Location) -> Group:
    """All variables of a classic NetCDF file. Raises if the file is cut short."""
    with location.open() as file:
        header = _Header(file, location)
        records = header.count()
        dimensions = [(header.name(), header.count()) for _ in header.items(_DIMENSIONS)]
        attrs = header.attributes()
        entries = [header.entry(dimensions) for _ in header.items(_VARIABLES)]
        _check_layout(entries, file.tell(), location)
    recorded = [entry for entry in entries if entry.in_records]
    # The records of a lone variable are not padded.
    stride = recorded[0].nbytes if len(recorded) == 1 else sum(_padded(e.nbytes) for e in recorded)
    if recorded and records == 256**header.count_bytes - 1:
        # A streamed file does not count its records. One that was begun must be whole.
        records = -((recorded[0].begin - header.size) // stride)

    variables = {}
    for entry in entries:
        shape = (records, *entry.lengths[1:]) if entry.in_records else entry.lengths
        end = entry.begin + entry.nbytes + entry.in_records * (records - 1) * stride
        if end > header.size and 0 not in shape:
            raise damaged(
                location, f"{entry.name!r} ends at byte {end:,}, but there are {header.size:,}"
            )
        read = partial(_read, location, entry, shape, stride)
        variables[entry.name] = Stored(entry.dims, shape, entry.dtype, entry.attrs, read)
    return Group(variables, attrs)


def _check_layout(entries: list[_Entry], end: int, location: Location) -> None:
    """Refuse variables that overlap, or whose stated size contradicts their shape."""
    for entry in sorted(entries, key=lambda entry: (entry.in_records, entry.begin)):
        # The size field overflows at 4 GiB.
        agrees = entry.claimed_bytes in (entry.nbytes, _padded(entry.nbytes), 2**32 - 1)
        if not agrees or entry.begin < end or 0 in entry.lengths[1:]:
            raise damaged(location, f"the size or place of {entry.name!r} is impossible")
        end = entry.begin + entry.nbytes


def _read(
    location: Location, entry: _Entry, shape: tuple[int, ...], stride: int, window: Window
) -> np.ndarray:
    ranges = [range(size)[part] for size, part in zip(shape, window, strict=True)]
    strides = [math.prod(shape[axis + 1 :]) * entry.dtype.itemsize for axis in range(len(shape))]
    if entry.in_records:
        strides[0] = stride
    # The axes from `split` on are wanted whole, and lie in one piece.
    split = len(shape)
    while split > entry.in_records and ranges[split - 1] == range(shape[split - 1]):
        split -= 1
    piece = math.prod(shape[split:]) * entry.dtype.itemsize
    steps = ranges[:split]
    if split > entry.in_records and steps[-1].step == 1:
        # So does a run along the axis before them.
        piece, steps[-1] = piece * len(steps[-1]), steps[-1][:1]
    content = bytearray()
    with location.open() as file:
        for index in itertools.product(*steps):
            file.seek(entry.begin + sum(i * step for i, step in zip(index, strides, strict=False)))
            content += file.read(piece)
    return np.frombuffer(content, entry.dtype).reshape([len(part) for part in ranges])


def _padded(count: int) -> int:
    return count + -count % 4


def _text(content: bytes) -> str:
    content = content.rstrip(b"\0")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
