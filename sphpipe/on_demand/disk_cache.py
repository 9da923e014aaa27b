"""Computed tiles on disk, shared by all processes, within a bound on their size.

Each file appears by a rename, and ends in a checksum of its name and values. So there are no
locks: a file that is missing, cut short or misplaced is only computed again.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from sphpipe.errors import AccessError, InputError, warn_client
from sphpipe.files.local import cache_folder
from sphpipe.store.tiled_array import Tile

DEFAULT_LIMIT = 20 * 10**9
_LEFT_FREE = 10**9
_ABOUT = "about.json"
# Only these are ever deleted, as the folder may be one that the user keeps other things in.
_FOLDER = re.compile(r"[0-9a-f]{32}")
_FILE = re.compile(r"\d+-\d+\.tile|about\.json|\..+\.part")
# A half-written file of this age, in seconds, was left by a process that was killed.
_ABANDONED = 3600


class Entry(NamedTuple):
    """The tiles of one array: what they are of, their size in bytes, and when one was last used."""

    about: str
    size: int
    used: float


class _File(NamedTuple):
    used: float
    size: int
    path: Path


@dataclass(frozen=True)
class DiskCache:
    """A folder with one folder for each array. The least recently used tiles make way."""

    folder: Path
    limit: int

    @classmethod
    def current(cls) -> DiskCache:
        """The cache that the environment sets."""
        text = os.environ.get("SPHPIPE_CACHE_DISK_MB")
        if text and not text.isdecimal():
            raise InputError(f"SPHPIPE_CACHE_DISK_MB is {text!r}. Set it to a whole number.")
        return cls(cache_folder() / "tiles", int(text) * 10**6 if text else DEFAULT_LIMIT)

    def names(self, key: str) -> set[str]:
        """The tiles of an array that are here now."""
        try:
            return {path.stem for path in (self.folder / key).iterdir()}
        except OSError:
            return set()

    def read(
        self, key: str, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> Tile | None:
        """A tile's values, or None unless they are here and intact."""
        path, values = self.folder / key / f"{name}.tile", np.empty(shape, dtype)
        try:
            with path.open("rb", buffering=0) as file:
                count, checksum = file.readinto(values.data), file.read()
        except OSError:
            return None
        if count != values.nbytes or checksum != _checksum(key, name, values):
            return None
        with suppress(OSError):
            os.utime(path)
        return values

    def write(self, key: str, about: str, tiles: dict[str, Tile]) -> bool:
        """Keep tiles by their names, if they fit. Returns False, and warns, if the disk refuses."""
        folder = self.folder / key
        try:
            room = self._make_room(sum(values.nbytes + 4 for values in tiles.values()))
            for name, values in tiles.items():
                if (room := room - values.nbytes - 4) < 0:
                    break
                # Another process may clear the cache at any moment.
                with suppress(FileNotFoundError, FileExistsError):
                    folder.mkdir(parents=True, exist_ok=True)
                    if not (folder / _ABOUT).exists():
                        _put(folder / _ABOUT, json.dumps({"about": about}).encode())
                    _put(folder / f"{name}.tile", values.data, _checksum(key, name, values))
        except OSError as error:
            warn_client(
                f"Tiles cannot be kept in {self.folder}: {error.strerror}. The values are right, "
                "but the next run computes them again. Set SPHPIPE_CACHE_DIR to a writable folder "
                "with room."
            )
            return False
        return True

    def entries(self) -> list[Entry]:
        """The arrays that have tiles here, the last used first."""
        entries = []
        for folder in self._folders():
            about = "unknown"
            with suppress(OSError, ValueError, KeyError, TypeError):
                about = str(json.loads((folder / _ABOUT).read_bytes())["about"])
            if tiles := [file for file in _files(folder) if file.path.suffix == ".tile"]:
                entries.append(Entry(about, sum(x.size for x in tiles), max(x.used for x in tiles)))
        return sorted(entries, key=lambda entry: -entry.used)

    def clear(self) -> None:
        """Delete all tiles."""
        for folder in self._folders():
            for file in _files(folder):
                try:
                    file.path.unlink(missing_ok=True)
                except OSError as error:
                    raise AccessError(f"{file.path}: cannot delete it: {error.strerror}.") from None
            with suppress(OSError):
                folder.rmdir()

    def _make_room(self, wanted: int) -> int:
        """Delete old tiles until this many bytes fit. Returns the bytes that may be written."""
        self.folder.mkdir(parents=True, exist_ok=True)
        files = sorted(file for folder in self._folders() for file in _files(folder))
        held = sum(file.size for file in files)
        limit = min(self.limit, held + shutil.disk_usage(self.folder).free - _LEFT_FREE)
        for used, size, path in files:
            abandoned = path.suffix == ".part" and used < time.time() - _ABANDONED
            if abandoned or (path.suffix == ".tile" and held + wanted > limit):
                path.unlink(missing_ok=True)
                held -= size
                _remove_if_empty(path.parent)
        return limit - held

    def _folders(self) -> list[Path]:
        try:
            return [path for path in self.folder.iterdir() if _FOLDER.fullmatch(path.name)]
        except OSError:
            return []


def _put(path: Path, *parts: bytes | memoryview) -> None:
    staged = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with staged.open("wb") as file:
            file.writelines(parts)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


def _files(folder: Path) -> Iterator[_File]:
    with suppress(OSError), os.scandir(folder) as found:
        for each in found:
            if _FILE.fullmatch(each.name):
                with suppress(FileNotFoundError):
                    yield _File((state := each.stat()).st_mtime, state.st_size, Path(each.path))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError), os.scandir(folder) as found:
        if all(each.name == _ABOUT for each in found):
            (folder / _ABOUT).unlink(missing_ok=True)
            folder.rmdir()


def _checksum(key: str, name: str, values: Tile) -> bytes:
    start = google_crc32c.value(f"{key}/{name}".encode())
    return google_crc32c.extend(start, values.reshape(-1).view(np.uint8)).to_bytes(4, "little")
