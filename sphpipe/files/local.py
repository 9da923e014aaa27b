"""Locations on this machine's file systems."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from sphpipe.errors import AccessError, MissingError, SphpipeError
from sphpipe.files.location import Location


@dataclass(frozen=True)
class LocalPath(Location):
    """A `Location` on disk: absolute, for workers that start elsewhere, but shown as typed."""

    path: Path
    typed: str = field(compare=False)

    @classmethod
    def of(cls, text: str) -> LocalPath:
        """The location of a path as the user typed it, with ``~`` expanded."""
        return cls(Path(text).expanduser().absolute(), text)

    def __str__(self) -> str:
        return self.typed

    @property
    def name(self) -> str:
        return self.path.name

    def child(self, key: str) -> LocalPath:
        return LocalPath(self.path / key, f"{self.typed.rstrip('/')}/{key}")

    def sibling(self, name: str) -> LocalPath:
        return LocalPath(self.path.with_name(name), self.typed.removesuffix(self.name) + name)

    def exists(self) -> bool:
        with self._explained("read"):
            return self.path.exists()

    def is_folder(self) -> bool:
        with self._explained("read"):
            return self.path.is_dir()

    def is_stream(self) -> bool:
        """Whether a device or a pipe is there, which must be written to and never replaced."""
        return self.exists() and not (self.path.is_file() or self.path.is_dir())

    def size(self) -> int:
        with self._explained("read"):
            return self.path.stat().st_size

    def keys(self) -> list[str]:
        with self._explained("list"):
            files = (path for path in self.path.rglob("*") if not path.is_dir())
            return sorted(path.relative_to(self.path).as_posix() for path in files)

    def names(self) -> list[str]:
        with self._explained("list"):
            return sorted(path.name for path in self.path.glob("*"))

    def read(self) -> bytes:
        with self._explained("read"):
            return self.path.read_bytes()

    def open(self) -> BinaryIO:
        with self._explained("read"):
            return self.path.open("rb")

    @contextmanager
    def create(self) -> Iterator[BinaryIO]:
        with self._explained("write"):
            if self.is_stream():
                with self.path.open("wb") as file:
                    yield file
                return
            with self._staged() as staged, staged.open("wb") as file:
                yield file

    def receive(self, finished: Path) -> None:
        if self.is_stream():
            super().receive(finished)
        else:
            with self._explained("write"):
                finished.replace(self.path.resolve())

    def copy_to(self, target: Location) -> None:
        assert isinstance(target, LocalPath)
        with target._explained("write"), target._staged() as staged:
            try:
                # Files are replaced, never changed, so a link is as good as a copy.
                os.link(self.path, staged)
            except OSError:
                shutil.copyfile(self.path, staged)

    def remove(self) -> None:
        with self._explained("delete"):
            if self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink(missing_ok=True)

    def free_bytes(self) -> int:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        return shutil.disk_usage(existing).free

    @contextmanager
    def _staged(self) -> Iterator[Path]:
        """Yield a hidden path in the same folder, which replaces this file once it is written."""
        final = self.path.resolve()
        final.parent.mkdir(parents=True, exist_ok=True)
        staged = final.with_name(f".{final.name[:100]}.{uuid.uuid4().hex[:8]}.part")
        try:
            yield staged
            staged.replace(final)
        finally:
            staged.unlink(missing_ok=True)

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (SphpipeError, BrokenPipeError):
            raise
        except (FileNotFoundError, NotADirectoryError):
            raise MissingError(f"{self}: no such file or folder. Check the path.") from None
        except OSError as error:
            raise AccessError(f"{self}: cannot {action} it: {error.strerror or error}.") from None


def cache_folder() -> Path:
    """``SPHPIPE_CACHE_DIR``, or else the platform's cache folder. It may not exist yet."""
    if folder := os.environ.get("SPHPIPE_CACHE_DIR"):
        return Path(folder).expanduser().absolute()
    from platformdirs import user_cache_path

    return user_cache_path("sphpipe", appauthor=False)
