"""The one file inside a gzip or zip archive, as a location that is unpacked while it is read."""

from __future__ import annotations

import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, BinaryIO, NoReturn

from sphpipe.errors import AccessError, InputError, SphpipeError
from sphpipe.files.location import Location

MAX_UNPACKED_BYTES = 1 << 36
MAX_HELD_BYTES = 1 << 34
"""The lower limit for a file that is unpacked into memory whole."""

_BLOCK_BYTES = 1 << 20
_MAX_NESTING = 2
_GZIP, _ZIP = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06")
_NOTES = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e|copying)[^/]*$|\.(pdf|docx?|md|lbl|xml)$")
_SYSTEM = re.compile(r"(^|/)(__MACOSX/|\.[^/.][^/]*$|Thumbs\.db$)")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
# Besides their own errors, the decoders raise built-in ones for nonsense in a header.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(EOFError, OSError, ValueError, OverflowError),
)


def unpacked(location: Location) -> Location:
    """The file inside a gzip or zip archive, or the location itself if its content is neither.

    A workbook is a zip archive too, but stays whole. The result is read-only. Its checksum is
    verified once it is read to its end.

    Raises
    ------
    InputError
        Here or on reading, if the archive is damaged, holds several candidates, or unpacks to
        more than the limit.
    """
    if isinstance(location, _Member) or location.is_folder():
        return location
    inner = location
    for _ in range(_MAX_NESTING + 1):
        with inner.open() as file:
            head = file.read(512)
        if head.startswith(_GZIP):
            inner = _Member(inner)
        elif head.startswith(_ZIP):
            entries = _entries(inner)
            if _WORKBOOK_PARTS & {entry.filename for entry in entries}:
                _check_size(inner, sum(entry.file_size for entry in entries), MAX_HELD_BYTES)
                return inner
            inner = _zip_member(inner, entries)
        elif head[257:263] in (b"ustar\0", b"ustar "):
            raise InputError(f"{location} is a tar archive. Extract the file you want from it.")
        else:
            return inner
    raise InputError(f"{location} is packed more than {_MAX_NESTING} times over. Unpack it first.")


def read_lines(location: Location, max_line_bytes: int) -> bytes:
    """A whole text file. Unpacking stops as soon as a line is sure to be beyond the limit."""
    if not isinstance(location, _Member):
        return location.read()
    # UTF-32 takes four bytes for a character.
    content, length = io.BytesIO(), 4 * (max_line_bytes + 1)
    for block in location.blocks(length):
        if len(block) == length and b"\n" not in block and b"\r" not in block:
            line = content.getvalue().count(b"\n") + 1
            raise InputError(
                f"{location}, line {line}: the line is longer than the limit of "
                f"{max_line_bytes:,} bytes. Put each record on a line of its own."
            )
        content.write(block)
    return content.getvalue()


def _entries(archive: Location) -> list[zipfile.ZipInfo]:
    with archive.open() as file, _explained(archive), zipfile.ZipFile(file) as folder:
        return folder.infolist()


def _zip_member(archive: Location, entries: list[zipfile.ZipInfo]) -> _Member:
    files = [x for x in entries if x.filename[-1:] != "/" and not _SYSTEM.search(x.filename)]
    candidates = [x for x in files if not _NOTES.search(x.filename)] or files
    # GeographicLib's NAME.egm and NAME.egm.cof are one model.
    paired = {f"{x.filename}.cof" for x in candidates}
    candidates = [x for x in candidates if x.filename not in paired]
    if not candidates:
        raise InputError(f"{archive} is a zip archive with no file in it. Name another file.")
    if len(candidates) > 1:
        names = ", ".join(repr(x.filename) for x in candidates[:10])
        raise InputError(
            f"{archive} holds {len(candidates)} files: {names}{', …' * (len(candidates) > 10)}. "
            "Extract the one you want (unzip ARCHIVE NAME), and name that file."
        )
    _check_size(archive, candidates[0].file_size, MAX_UNPACKED_BYTES)
    return _Member(archive, candidates[0].filename, candidates[0].file_size)


def _check_size(place: Location, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{place} unpacks to more than the limit of {limit:,} bytes. If it is meant to be so "
            "large, unpack it first."
        )


@contextmanager
def _explained(place: Location) -> Iterator[None]:
    try:
        yield
    except SphpipeError:
        raise
    except RuntimeError as error:
        raise InputError(
            f"{place} is encrypted, or packed by a method that cannot be read. Unpack it first."
        ) from error
    except _DAMAGE as error:
        raise InputError(
            f"{place} is a damaged archive, or was cut short ({error}). Fetch it again."
        ) from error


@dataclass(frozen=True)
class _Member(Location):
    """A zip archive's entry, or the content of a gzip file if ``entry`` is None."""

    archive: Location
    entry: str | None = None
    stated_size: int | None = None

    def __str__(self) -> str:
        return str(self.archive) if self.entry is None else f"{self.archive} ({self.entry})"

    @property
    def name(self) -> str:
        if self.entry is None:
            return re.sub(r"(?i)(?<=.)\.gz(ip)?$", "", self.archive.name)
        return PurePosixPath(self.entry).name

    def sibling(self, name: str) -> Location:
        if self.entry is not None:
            path = str(PurePosixPath(self.entry).with_name(name))
            for entry in _entries(self.archive):
                if entry.filename == path:
                    return _Member(self.archive, path, entry.file_size)
        packed = self.archive.sibling(name + self.archive.name.removeprefix(self.name))
        return packed if self.entry is None and packed.exists() else self.archive.sibling(name)

    def exists(self) -> bool:
        return self.archive.exists()

    def is_folder(self) -> bool:
        return False

    def keys(self) -> list[str]:
        return []

    def size(self) -> int:
        if self.stated_size is not None:
            return self.stated_size
        # A gzip file states only the size of its last part, and that modulo 4 GiB.
        with self.open() as file:
            return file.seek(0, io.SEEK_END)

    def read(self) -> bytes:
        content = io.BytesIO()
        content.writelines(self.blocks(_BLOCK_BYTES))
        return content.getvalue()

    def blocks(self, length: int) -> Iterator[bytes]:
        """Yield the unpacked content block by block, for a caller that keeps all of it."""
        _check_size(self, self.stated_size or 0, MAX_HELD_BYTES)
        with self.open() as file:
            while block := file.read(length):
                _check_size(self, file.tell(), MAX_HELD_BYTES)
                yield block

    def open(self) -> BinaryIO:
        with ExitStack() as stack:
            file: Any = stack.enter_context(self.archive.open())
            with _explained(self):
                if self.entry is None:
                    file = gzip.GzipFile(fileobj=file, mode="rb")
                else:
                    file = stack.enter_context(zipfile.ZipFile(file)).open(self.entry)
            stack.enter_context(file)
            return io.BufferedReader(_Stream(self, file, stack.pop_all()))

    def child(self, key: str) -> NoReturn:
        raise AccessError(f"{self} is a file in an archive, and has no {key!r}. Unpack it first.")

    def check_writable(self, *_: Any, **__: Any) -> NoReturn:
        raise AccessError(f"{self}: an archive is read-only. Write to another place.")

    create = copy_to = remove = check_writable


class _Stream(io.RawIOBase):
    """A decompressed stream that enforces the size limit, and explains the decoder's errors."""

    def __init__(self, place: Location, decoder: BinaryIO, resources: ExitStack) -> None:
        self._place, self._decoder, self._resources = place, decoder, resources
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        block = self._next(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self._next(_BLOCK_BYTES):
            pass
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < self._position:
            with _explained(self._place):
                self._position = self._decoder.seek(0)
        while self._position < target and self._next(target - self._position):
            pass
        return self._position

    def close(self) -> None:
        self._resources.close()
        super().close()

    def _next(self, count: int) -> bytes:
        with _explained(self._place):
            block = self._decoder.read(min(count, _BLOCK_BYTES))
        self._position += len(block)
        _check_size(self._place, self._position, MAX_UNPACKED_BYTES)
        return block
