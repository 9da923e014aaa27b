"""Locations in one of Zarr's store objects, such as those of obstore and Icechunk."""

from __future__ import annotations

import io
from collections.abc import AsyncIterator, Coroutine
from dataclasses import dataclass
from typing import Any, BinaryIO, NoReturn, TypeVar

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import StorePath

from sphpipe.errors import AccessError, MissingError, SphpipeError
from sphpipe.files.location import Location

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class ZarrPath(Location):
    """A read-only `Location`: one key of a Zarr store, or a prefix that acts as a folder."""

    store: Store
    key: str
    title: str

    @classmethod
    def of(cls, place: Store | StorePath) -> ZarrPath:
        """The location of a store object, or of a path in one."""
        store, key = (place.store, place.path) if isinstance(place, StorePath) else (place, "")
        # A store's own description may hold its keys.
        return cls(store, key, f"<{type(store).__name__}>")

    def __str__(self) -> str:
        return f"{self.title}/{self.key}".rstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    def child(self, key: str) -> ZarrPath:
        return ZarrPath(self.store, f"{self.key}/{key}".strip("/"), self.title)

    def exists(self) -> bool:
        return bool(self.key and self._ask(self.store.exists(self.key))) or self.is_folder()

    def is_folder(self) -> bool:
        return not self.key or bool(self.names())

    def size(self) -> int:
        return len(self.read())

    def keys(self) -> list[str]:
        prefix = f"{self.key}/".lstrip("/")
        found = self._listed(self.store.list_prefix(prefix))
        return sorted(key.removeprefix(prefix) for key in found if key.startswith(prefix))

    def names(self) -> list[str]:
        return sorted(self._listed(self.store.list_dir(self.key)))

    def read(self) -> bytes:
        content = self._ask(self.store.get(self.key, default_buffer_prototype()))
        if content is None:
            raise MissingError(f"{self}: no such key. Check the store and its prefix.")
        return content.to_bytes()

    def open(self) -> BinaryIO:
        return io.BytesIO(self.read())

    def check_writable(self, *_: Any, **__: Any) -> NoReturn:
        raise AccessError(f"{self}: a Zarr store object is only read. Write to a path or URL.")

    create = copy_to = remove = check_writable

    def _listed(self, names: AsyncIterator[str]) -> list[str]:
        async def collect() -> list[str]:
            return [name async for name in names] if self.store.supports_listing else []

        return self._ask(collect())

    def _ask(self, request: Coroutine[Any, Any, T]) -> T:
        try:
            return sync(request)
        except SphpipeError:
            raise
        except Exception as error:
            # The library's own message may hold a signed address.
            raise AccessError(
                f"{self}: cannot read it ({type(error).__name__}). Check that Zarr can open it."
            ) from error
