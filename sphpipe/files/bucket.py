"""Locations in object stores, through fsspec."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, TypeVar

from sphpipe.errors import AccessError, MissingError
from sphpipe.files.access import AZURE, GCS, MEMORY, S3, Access
from sphpipe.files.local import LocalPath
from sphpipe.files.location import CONCURRENT_REQUESTS, Location
from sphpipe.files.ranged import changed, open_ranged
from sphpipe.files.retry import BrokenBody, is_past_the_end, retried

PART_BYTES = 16 << 20
_PARTS_AT_ONCE = 4
_MOST_PARTS = 10_000
# gcsfs and Azure's client repeat failed requests themselves, except after these failures.
_LEFT_TO_US = {
    GCS: re.compile("BrokenBody|TimeoutError"),
    AZURE: re.compile("BrokenBody|TimeoutError|HTTP 429"),
}
T = TypeVar("T")


@dataclass(frozen=True)
class BucketPath(Location):
    """A `Location` in an object store: one object, or a prefix that acts as a folder."""

    access: Access
    key: str

    def __str__(self) -> str:
        return f"{self.access.origin}/{self.key}".rstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    def child(self, key: str) -> BucketPath:
        return BucketPath(self.access, f"{self.key}/{key}".strip("/"))

    def sibling(self, name: str) -> BucketPath:
        return BucketPath(self.access, self.key.rpartition("/")[0]).child(name)

    def exists(self) -> bool:
        return self._kind() is not None

    def is_folder(self) -> bool:
        return self._kind() == "directory"

    def size(self) -> int:
        return self._info()["size"]

    def keys(self) -> list[str]:
        # Consoles mark a folder with an empty object whose key ends in a slash.
        return sorted(key for key in self._below() if key and not key.endswith("/"))

    def names(self) -> list[str]:
        def request(system: Any, path: str) -> set[str]:
            found, prefix = system.ls(path, detail=False), f"{path}/"
            return {x.removeprefix(prefix).rstrip("/") for x in found if x.startswith(prefix)}

        with suppress(MissingError):
            return sorted(self._ask("list", request) - {""})
        return []

    def read(self) -> bytes:
        return self._ask("read", lambda system, path: system.cat_file(path))

    def read_part(self, start: int, stop: int) -> bytes:
        def request(system: Any, path: str) -> bytes:
            try:
                return system.cat_file(path, start=start, end=stop)
            except Exception as error:
                if not is_past_the_end(error):
                    raise
                return b""

        if start < stop:
            block = self._ask("read", request)
            if len(block) == stop - start:
                return block
        # An open file can tell its end from a reply that broke off.
        return super().read_part(start, stop)

    def open(self) -> BinaryIO:
        info, fetches = self._info(), count()
        if info["type"] == "directory":
            raise AccessError(f"{self}: cannot read it: it is a folder. Name a file.")

        def fetch(start: int, stop: int) -> bytes:
            check = next(fetches) > 0
            # A byte past the end shows a file that has grown, at the cost of no request.
            end = stop + (stop == info["size"])

            def request(system: Any, path: str) -> bytes:
                try:
                    block = system.cat_file(path, start=start, end=end)
                except Exception as error:
                    if not is_past_the_end(error):
                        raise
                    block = b""
                broken = len(block) != stop - start
                # Blocks of two versions would pass for one file.
                if (check or broken) and _version(system.info(path)) != _version(info):
                    raise changed(self)
                if broken:
                    raise BrokenBody
                return block

            return self._ask("read", request)

        return open_ranged(info["size"], fetch)

    def write(self, *parts: bytes | memoryview) -> None:
        content = b"".join(parts)
        self._ask("write", lambda system, path: system.pipe_file(path, content))

    @contextmanager
    def create(self) -> Iterator[BinaryIO]:
        # From a file on disk an upload can be repeated, and starts only when all is written.
        with TemporaryDirectory(prefix="sphpipe-") as folder:
            staged = LocalPath.of(f"{folder}/upload")
            with staged.create() as file:
                yield file
            self._upload(staged)

    def receive(self, finished: Path) -> None:
        self._upload(LocalPath.of(str(finished)))

    def copy_to(self, target: Location) -> None:
        assert isinstance(target, BucketPath)
        assert target.access == self.access
        if self.access.service is AZURE:
            # adlfs only starts a copy, and our callers go on to delete its source.
            with self.open() as source, target.create() as file:
                shutil.copyfileobj(source, file, PART_BYTES)
            return
        self._ask("copy", lambda system, path: system.cp_file(path, target._connect()[1]))

    def remove(self) -> None:
        # Key by key: fsspec's rm() takes * and [ for patterns, and S3's hides refusals.
        def delete(suffix: str) -> None:
            with suppress(MissingError):
                self._ask("delete", lambda system, path: system.rm_file(path + suffix))

        kind = self._kind()
        if kind == "directory":
            with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
                list(pool.map(delete, [f"/{key}" for key in self._below()]))
        elif kind:
            delete("")

    def _upload(self, staged: LocalPath) -> None:
        size, options = staged.size(), {}
        if size < 2 * PART_BYTES or self.access.service is MEMORY:
            return self.write(staged.read())
        if self.access.service is S3:
            part = max(PART_BYTES, -(-size // _MOST_PARTS))
            options = {"chunksize": part, "max_concurrency": _PARTS_AT_ONCE}

        def request() -> None:
            # Here the client does retry, so that one bad part does not cost all the others.
            system, path = self._connect(attempts=5)
            system.put_file(str(staged.path), path, **options)

        retried(request, self, "write", _LEFT_TO_US.get(self.access.service))

    def _info(self) -> dict[str, Any]:
        return self._ask("read", lambda system, path: system.info(path))

    def _kind(self) -> str | None:
        kind = None
        with suppress(MissingError):
            kind = self._info()["type"]
        if self.access.service is S3 and self.key and kind != "file":
            with suppress(MissingError):
                return "directory" if self._ask("list", _holds_an_object) else None
        return kind

    def _below(self) -> list[str]:
        def request(system: Any, path: str) -> list[str]:
            names, prefix = system.find(path), f"{path}/"
            return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

        with suppress(MissingError):
            return self._ask("list", request)
        return []

    def _connect(self, attempts: int = 1) -> tuple[Any, str]:
        system, root = self.access.connect(attempts)
        return system, f"{root}/{self.key}".rstrip("/")

    def _ask(self, action: str, request: Callable[[Any, str], T]) -> T:
        only = _LEFT_TO_US.get(self.access.service)
        return retried(lambda: request(*self._connect()), self, action, only)


def _holds_an_object(system: Any, path: str) -> bool:
    """Whether any object in S3 lies below a path.

    s3fs looks at one page of names. That page may be empty though more follow, and SeaweedFS
    names folders on it that have been emptied.
    """
    bucket, _, key = path.partition("/")
    query = {"Bucket": bucket, "Prefix": f"{key}/", "MaxKeys": 1, **system.req_kw}
    while not (page := system.call_s3("list_objects_v2", **query)).get("Contents"):
        if not page.get("IsTruncated"):
            return False
        query["ContinuationToken"] = page["NextContinuationToken"]
    return True


def _version(info: dict[str, Any]) -> list[Any]:
    """The metadata that change when an object is replaced, in S3, Azure, GCS or memory."""
    return [info.get(key) for key in ("size", "ETag", "etag", "generation", "created")]
