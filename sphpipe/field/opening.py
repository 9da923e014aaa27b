"""`open_field`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sphpipe.field.field import Field
from sphpipe.field.layered import LayeredField
from sphpipe.field.plain import PlainField
from sphpipe.files.locate import locate
from sphpipe.files.location import PathOrUrl
from sphpipe.store.root import LayeredStore, Store, open_store
from sphpipe.store.tiles import StoredTiles


def open_field(store: PathOrUrl, *, storage_options: Mapping[str, Any] | None = None) -> Field:
    """Open a store that `sphpipe.build` wrote. No tile is read until a point needs it.

    Parameters
    ----------
    store : path or URL
        The store's folder.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Field

    Raises
    ------
    SphpipeError
        If the store is absent, unfinished, damaged or of a newer format.
    """
    return field_of(open_store(locate(store, storage_options)))


def field_of(store: Store | LayeredStore) -> Field:
    if isinstance(store, LayeredStore):
        return LayeredField.of(store.manifest, [_tiles(part) for part in store.parts])
    return PlainField(store.manifest, _tiles(store))


def _tiles(store: Store) -> StoredTiles:
    return StoredTiles(store.manifest.array, store.location, store.checksum)
