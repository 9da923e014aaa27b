"""Lets Zarr read from any location."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath

from sphpipe.errors import AccessError, DeniedError, MissingError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.files.zarr_path import ZarrPath


class LocationStore(Store):
    """A read-only Zarr store, with the retries and messages of its location."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, location: Location) -> None:
        super().__init__(read_only=True)
        self.location = location

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LocationStore) and other.location == self.location

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        location = self.location.child(key)
        try:
            content = await asyncio.to_thread(_read, location, byte_range)
        except MissingError:
            return None
        except AccessError as error:
            # A server that hides its listing answers 403 for what is absent, and Zarr asks for the
            # metadata of both its formats. A chunk that is denied is never taken for fill values.
            if isinstance(error, DeniedError) and location.name.startswith((".z", "zarr.json")):
                return None
            # To Zarr a folder is no key. Only a disk refuses to read one.
            if isinstance(location, LocalPath) and location.is_folder():
                return None
            raise
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.location.child(key).exists)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        folder, slash, start = prefix.rpartition("/")
        below = self.location.child(folder) if folder else self.location
        for key in await asyncio.to_thread(below.keys):
            if key.startswith(start):
                yield folder + slash + key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        below = self.location.child(folder) if (folder := prefix.strip("/")) else self.location
        for name in await asyncio.to_thread(below.names):
            yield name


def store_at(location: Location) -> StorePath:
    """What Zarr opens to read from a location."""
    if isinstance(location, ZarrPath):
        return StorePath(location.store, location.key)
    return StorePath(LocationStore(location))


def _read(location: Location, part: ByteRequest | None) -> bytes:
    if part is None:
        return location.read()
    if isinstance(part, RangeByteRequest):
        return location.read_part(part.start, part.end)
    size = location.size()
    start = part.offset if isinstance(part, OffsetByteRequest) else size - part.suffix
    return location.read_part(min(max(start, 0), size), size)
