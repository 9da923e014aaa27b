"""Zarr gets the same answers from a location as from its own store."""

import asyncio

import pytest
import zarr
from zarr.core.buffer import default_buffer_prototype

from sphpipe.files.locate import locate
from sphpipe.formats.grids.zarr_store import LocationStore


async def answers(store, prefix):
    names = sorted([name async for name in store.list_dir(prefix)])
    keys = sorted([key async for key in store.list_prefix(f"{prefix}/".lstrip("/"))])
    return names, keys, await store.get(prefix or "absent", default_buffer_prototype())


@pytest.mark.parametrize("prefix", ["", "a", "a/c", "absent"])
def test_listings_and_folders(tmp_path, prefix):
    for name in "a", "ab":
        zarr.open_group(tmp_path).create_array(name, shape=4, chunks=2, dtype="f8")[:] = 1
    ours, theirs = LocationStore(locate(tmp_path)), zarr.storage.LocalStore(tmp_path)
    assert asyncio.run(answers(ours, prefix)) == asyncio.run(answers(theirs, prefix))
