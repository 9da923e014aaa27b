"""Input that can be read only once, or only from front to back."""

from __future__ import annotations

import io
import tempfile
import weakref
from typing import Any, BinaryIO, NoReturn

from sphpipe.errors import AccessError, InputError
from sphpipe.files.location import Location

# Enough for the header, and for the blocks that the planner samples.
REPLAY_BYTES = 256 << 20


class Pipe(Location):
    """A `Location` for a one-way stream. Its beginning is kept on disk, to be read again."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name = stream, name
        self._start = tempfile.TemporaryFile()  # noqa: SIM115
        self._kept = self._taken = 0
        weakref.finalize(self, self._start.close)

    def __str__(self) -> str:
        return self._name

    @property
    def name(self) -> str:
        return self._name

    def exists(self) -> bool:
        return True

    def is_folder(self) -> bool:
        return False

    def keys(self) -> list[str]:
        return []

    def read(self) -> bytes:
        return self.open().read()

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Replay(self))

    def read_at(self, offset: int, size: int) -> bytes:
        """Up to ``size`` bytes, from the kept beginning or from where the stream stands."""
        try:
            self._start.seek(min(offset, self._kept))
            if offset < self._kept:
                return self._start.read(size)
            if offset != self._taken:
                raise InputError(
                    f"{self} would have to be read twice. If it has dates, pass --date-format; "
                    "otherwise save the points to a file, and name that."
                )
            data = self._stream.read(size)
            self._taken += len(data)
            if offset < REPLAY_BYTES:
                self._kept += self._start.write(data)
            return data
        except OSError as error:
            raise AccessError(f"{self}: cannot read it: {error.strerror or error}.") from None

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise AccessError(f"{self} is a pipe. Save the points to a file, and name that.")

    child = size = create = copy_to = remove = _refuse


class _Replay(io.RawIOBase):
    def __init__(self, pipe: Pipe) -> None:
        self._pipe, self._offset = pipe, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            self._pipe.size()
        self._offset = offset + (self._offset if whence == io.SEEK_CUR else 0)
        return self._offset

    def readinto(self, buffer: Any) -> int:
        data = self._pipe.read_at(self._offset, len(buffer))
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)
