"""`Location`: the interface to a file or folder, be it local or remote."""

from __future__ import annotations

import os
import shutil
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from sphpipe.errors import MissingError

PathOrUrl = str | os.PathLike[str]
CONCURRENT_REQUESTS = 16


class Location(ABC):
    """A file or folder. Picklable; ``str()`` gives its name for messages, free of secrets.

    Methods raise `MissingError` or `AccessError`.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The last part of the path."""

    @abstractmethod
    def child(self, key: str) -> Location:
        """The location of a relative path, with ``/`` between its parts."""

    def sibling(self, name: str) -> Location:
        """The location of another file in the same folder."""
        raise MissingError(f"{self} is in no folder that could hold {name}. Name a file.")

    @abstractmethod
    def exists(self) -> bool:
        """Whether a file or folder is there."""

    @abstractmethod
    def is_folder(self) -> bool:
        """Whether a folder is there."""

    @abstractmethod
    def size(self) -> int:
        """The file's length in bytes."""

    @abstractmethod
    def keys(self) -> list[str]:
        """Sorted relative paths of all files below a folder; none if it is absent."""

    def names(self) -> list[str]:
        """Sorted names of the files and folders directly in a folder; none if it is absent."""
        return sorted({key.partition("/")[0] for key in self.keys()})

    @abstractmethod
    def read(self) -> bytes:
        """The whole file."""

    def read_part(self, start: int, stop: int) -> bytes:
        """The bytes from `start` up to `stop`, or up to the end if that comes first."""
        with self.open() as file:
            file.seek(start)
            return file.read(stop - start)

    @abstractmethod
    def open(self) -> BinaryIO:
        """The file, open for reading and seeking."""

    def check_writable(self) -> None:  # noqa: B027
        """Raise if this kind of location is read-only. Makes no request."""

    @abstractmethod
    def create(self) -> AbstractContextManager[BinaryIO]:
        """Open a file for an atomic write: it appears only if the block ends without an error."""

    def write(self, *parts: bytes | memoryview) -> None:
        """Write a file whole or not at all."""
        with self.create() as file:
            for part in parts:
                file.write(part)

    def receive(self, finished: Path) -> None:
        """Put a local file here, whole or not at all. It may be moved."""
        with finished.open("rb") as source, self.create() as file:
            shutil.copyfileobj(source, file, 1 << 22)

    @abstractmethod
    def copy_to(self, target: Location) -> None:
        """Copy a file within its file system, whole or not at all."""

    def copy_tree_to(self, target: Location) -> None:
        """Copy all files below a folder."""
        with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
            list(pool.map(lambda key: self.child(key).copy_to(target.child(key)), self.keys()))

    @abstractmethod
    def remove(self) -> None:
        """Delete the file, or the folder with all that it holds, if it is there."""

    def free_bytes(self) -> int | None:
        """Free space in bytes, or None if it is unknown."""
        return None
