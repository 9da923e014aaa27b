"""Finds the fields of a GRIB file (WMO FM 92, editions 1 and 2) and checks their framing.

ecCodes passes over a broken message in silence, and may end the process on one whose sections do
not add up, so it is given only those that have passed here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from sphpipe.errors import warn
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import damaged

# A bulletin's heading may come first.
START = re.compile(rb"GRIB...[\x01\x02]", re.S)
LONGEST_HEADING = 256
_SPECTRAL_1, _SPECTRAL_2 = (50, 60, 70, 80), (50, 51, 52, 53)
# The sections of edition 2 that may follow each one.
_NEXT = {0: (1,), 1: (2, 3), 2: (3,), 3: (4,), 4: (5,), 5: (6,), 6: (7,), 7: (2, 3, 4)}
_EARLIER_BITMAP = 254
_BLOCK = 4096

Span = tuple[int, int]


@dataclass(frozen=True)
class Message:
    """The start and length of each piece of one field. Edition 2 lets fields share sections."""

    edition: int
    spans: tuple[Span, ...]
    spectral: bool

    def read(self, file: BinaryIO) -> bytes:
        """The bytes of this field, as a complete GRIB message."""
        content = b"".join(_at(file, *span) for span in self.spans)
        if self.edition == 1:
            return content
        return content[:8] + (len(content) + 4).to_bytes(8) + content[16:] + b"7777"


def messages(file: BinaryIO, location: Location, skip_junk: bool = False) -> Iterator[Message]:
    """Every field, in the file's order. With `skip_junk`, other bytes only get a warning."""
    position, size = 0, location.size()
    while position < size:
        block = _at(file, position, _BLOCK)
        if block.startswith(b"\0"):
            position += len(block) - len(block.lstrip(b"\0"))
            continue
        found = START.search(block, 0, LONGEST_HEADING + 8)
        skipped = block[: found.start()] if found else block
        if len(skipped) > LONGEST_HEADING or re.search(rb"7777$|GRIB|GR?I?\Z", skipped):
            problem = f"what lies at byte {position:,} is no GRIB message"
            if not skip_junk:
                raise damaged(location, problem)
            warn(f"{location}: {problem}, and is left out.")
            position = _next_start(file, position, size)
            continue
        if not found:
            return
        start = position + found.start()
        walk = _edition_1 if found[0][7] == 1 else _edition_2
        fields, position = walk(file, start, size)
        if not fields or position > size or _at(file, position - 4, 4) != b"7777":
            raise damaged(location, f"the GRIB message at byte {start:,} is not whole")
        yield from fields


def _next_start(file: BinaryIO, position: int, size: int) -> int:
    for start in range(position + 1, size, _BLOCK):
        if found := START.search(_at(file, start, _BLOCK + 8)):
            return start + found.start()
    return size


def _edition_1(file: BinaryIO, start: int, size: int) -> tuple[list[Message], int]:
    length, flags = _number(file, start + 4, 3), _number(file, start + 15, 1)
    position, spectral = start + 8 + _number(file, start + 8, 3), False
    if flags & 0x80:
        spectral = _number(file, position + 5, 1) in _SPECTRAL_1
        position += _number(file, position, 3)
    if flags & 0x40:
        position += _number(file, position, 3)
    data = _number(file, position, 3)
    if length & 0x800000 and data < 120:
        # ECMWF counts a message beyond 8 MiB in units of 120 bytes, less this remainder.
        length = (length & 0x7FFFFF) * 120 - data + 4
    elif data < 11 or position + data + 4 > start + length:
        return [], size
    return [Message(1, ((start, length),), spectral)], start + length


def _edition_2(file: BinaryIO, start: int, size: int) -> tuple[list[Message], int]:
    end = start + _number(file, start + 8, 8)
    sections, fields = {0: (start, 16)}, []
    position, previous, spectral, bitmap = start + 16, 0, False, None
    while position < end - 4 and end <= size:
        head = _at(file, position, 14).ljust(14, b"\0")
        length, number = int.from_bytes(head[:4]), head[4]
        if length < 5 or number not in _NEXT[previous]:
            return [], size
        sections[number] = (position, length)
        if number == 3:
            spectral = int.from_bytes(head[12:14]) in _SPECTRAL_2
        elif number == 6 and head[5] == 0:
            bitmap = sections[6]
        elif number == 6 and head[5] == _EARLIER_BITMAP and bitmap:
            sections[6] = bitmap
        elif number == 7:
            fields.append(Message(2, tuple(sections[key] for key in sorted(sections)), spectral))
        position, previous = position + length, number
    return (fields if (position, previous) == (end - 4, 7) else []), end


def _at(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _number(file: BinaryIO, start: int, count: int) -> int:
    return int.from_bytes(_at(file, start, count))
