"""The records of a LAS file, byte for byte: VLRs before the points, and EVLRs after them.

laspy rewrites the records that it knows, with losses, and holds all waveforms in memory.
"""

from __future__ import annotations

import shutil
import struct
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, BinaryIO, NamedTuple

PROJECTION = "LASF_Projection"
_WAVEFORMS = ("LASF_Spec", 65535)
_COPC, _LASZIP = "copc", "laszip encoded"
_VLR, _EVLR = struct.Struct("<2x16sHH32s"), struct.Struct("<2x16sHQ32s")
# The bytes of the header that give its size, then those that say where waveforms and EVLRs start.
_HEADER_SIZE, _WAVEFORM_START, _EVLR_START = 94, 227, 235
_BUFFER = 1 << 22


class _Record(NamedTuple):
    """The header of a record, and the place of its data in the file."""

    user: str
    number: int
    description: bytes
    start: int
    size: int


def is_copc(header: Any) -> bool:
    """Whether the file has COPC's index."""
    return any(record.user_id == _COPC for record in header.vlrs)


def verbatim_header(header: Any, file: BinaryIO) -> Any:
    """A copy of laspy's header with the file's own VLRs, and the EVLRs of its reference system.

    COPC's records are left out, since their offsets and boxes would no longer hold.
    """
    import laspy

    def read(record: _Record) -> Any:
        file.seek(record.start)
        return laspy.VLR(record.user, record.number, record.description, file.read(record.size))

    header, resume = deepcopy(header), file.tell()
    file.seek(_HEADER_SIZE)
    start, count = struct.unpack("<H4xI", file.read(10))
    records = _records(file, _VLR, start, count)
    header.vlrs[:] = [read(each) for each in records if each.user not in (_COPC, _LASZIP)]
    header.evlrs = [read(each) for each in _extended(header, file) if each.user == PROJECTION]
    file.seek(resume)
    return header


def append_extended(header: Any, file: BinaryIO, out: BinaryIO) -> None:
    """Copy what follows the points, and make the output's header point at it.

    `header` is from `verbatim_header`, and its EVLRs take the place of the file's.
    """
    first, waveforms, own = out.seek(0, 2), None, iter(header.evlrs)
    records = [each for each in _extended(header, file) if each.user != _COPC]
    for record in records:
        if (record.user, record.number) == _WAVEFORMS:
            waveforms = out.tell()
        data = next(own).record_data_bytes() if record.user == PROJECTION else None
        size = record.size if data is None else len(data)
        out.write(_EVLR.pack(record.user.encode(), record.number, size, record.description))
        out.writelines(_pieces(file, record) if data is None else [data])
    if waveforms is None and header.start_of_waveform_data_packet_record:
        # In LAS 1.3 they are the rest of the file.
        waveforms = out.tell()
        file.seek(header.start_of_waveform_data_packet_record)
        shutil.copyfileobj(file, out, _BUFFER)
    if waveforms:
        out.seek(_WAVEFORM_START)
        out.write(struct.pack("<Q", waveforms))
    if records:
        out.seek(_EVLR_START)
        out.write(struct.pack("<QI", first, len(records)))


def _extended(header: Any, file: BinaryIO) -> list[_Record]:
    return _records(file, _EVLR, header.start_of_first_evlr, header.number_of_evlrs)


def _records(file: BinaryIO, form: struct.Struct, start: int, count: int) -> list[_Record]:
    records, end = [], file.seek(0, 2)
    for _ in range(count):
        file.seek(start)
        head = file.read(form.size)
        user, number, size, description = form.unpack(head.ljust(form.size, b"\0"))
        if (start := start + form.size + size) > end:
            raise ValueError("its records are cut short")
        name, description = (text.partition(b"\0")[0] for text in (user, description))
        records.append(_Record(name.decode(), number, description, start - size, size))
    return records


def _pieces(file: BinaryIO, record: _Record) -> Iterator[bytes]:
    file.seek(record.start)
    for done in range(0, record.size, _BUFFER):
        yield file.read(min(_BUFFER, record.size - done))
