"""A remote file that is read and sought like a local one."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, BinaryIO

from sphpipe.errors import AccessError

FIRST_BYTES = 1 << 16
_MOST_AHEAD = 16 << 20


def open_ranged(size: int, fetch: Callable[[int, int], bytes], head: bytes = b"") -> BinaryIO:
    """A file whose bytes come from ``fetch(start, stop)``. `head` is its start, if at hand."""
    return io.BufferedReader(_RangedFile(size, fetch, head))


def changed(place: object) -> AccessError:
    return AccessError(f"{place} changed while it was read. Let its writer finish, and try again.")


class _RangedFile(io.RawIOBase):
    """A file over range requests, whose read-ahead grows while it is read in order."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes], head: bytes) -> None:
        self._size, self._fetch = size, fetch
        self._position, self._start, self._block = 0, 0, head

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("Cannot seek before the start of a file.")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        part = self._take(len(buffer))
        buffer[: len(part)] = part
        return len(part)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._take(self._size), b""))

    def _take(self, count: int) -> memoryview:
        position, end = self._position, self._start + len(self._block)
        if position < self._size and not self._start <= position < end:
            ahead = 4 * len(self._block) if position == end else 0
            length = min(max(count, ahead, FIRST_BYTES), _MOST_AHEAD)
            self._block = self._fetch(position, min(position + length, self._size))
            self._start = position
        part = memoryview(self._block)[position - self._start :][:count]
        self._position += len(part)
        return part
