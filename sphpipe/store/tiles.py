"""Where the sum gets its tiles: from memory, or from a store through the cache."""

from __future__ import annotations

import uuid
import weakref
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice, product
from os import PathLike
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError, MissingError, StoreError
from sphpipe.files.locate import is_zarr_store, locate
from sphpipe.files.location import CONCURRENT_REQUESTS, Location
from sphpipe.store.cache import CHECKSUM_CACHE, TILE_CACHE, cache_limit, machine_memory
from sphpipe.store.manifest import Manifest, Term
from sphpipe.store.root import REBUILD, Store, is_store, open_store
from sphpipe.store.tiled_array import DamagedChunk, Tile, TiledArray, checksum_of

Addresses = tuple[IntArray, IntArray]
"""Some tiles, and the address of each one's first inner node in each layer."""
Checksums = NDArray[np.uint32]
_KEPT_LISTS = 64


class Addressable(Protocol):
    def batches(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[Addresses]:
        """These tiles of these layers, some at a time. A batch is good until the next is taken."""


class TileReader(Protocol):
    """What the window sum needs of a tiled array's values."""

    @property
    def array(self) -> TiledArray: ...

    @property
    def location(self) -> Location | None:
        """Where tiles are read from; None if they are in memory."""

    def runs(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[tuple[Addressable, range]]:
        """Make these tiles ready, a run of tile numbers at a time. Threads share each run."""


def to_inner(array: TiledArray) -> int:
    """Bytes from the start of a padded tile to its first inner node."""
    nodes = array.tiling.halo[0] * array.tiling.padded_shape[1] + array.tiling.halo[1]
    return nodes * array.depth * array.dtype.itemsize


def check_memory(size: int) -> None:
    """Raise `InputError` if `size` bytes are more than this machine's memory."""
    if size > machine_memory():
        raise InputError(
            f"The field takes {size / 1e9:.1f} GB, more than this machine's memory. "
            "Keep it in a store, from which only the tiles in use are read."
        )


def _token() -> str:
    return uuid.uuid4().hex


@dataclass(frozen=True, eq=False)
class MemoryTiles:
    """All tiles in one array of shape (layer, tile, y, x, …)."""

    array: TiledArray
    values: Tile
    token: str = field(default_factory=_token)

    location = None

    @classmethod
    def empty(cls, array: TiledArray) -> MemoryTiles:
        """Allocate the tiles of an array, without filling them."""
        check_memory(array.nbytes)
        return cls(
            array, np.empty((array.layers, array.tiling.count, *array.tile_shape), array.dtype)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # The addresses are those of this process, and must stay behind.
        return MemoryTiles, (self.array, self.values, self.token)

    @cached_property
    def origins(self) -> IntArray:
        """The address of each tile's first node inside the halo, of shape (tile, layer)."""
        layers, tiles = (np.arange(self.values.shape[k]) * self.values.strides[k] for k in (0, 1))
        return np.add.outer(tiles, layers) + self.values.ctypes.data + to_inner(self.array)

    def runs(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[tuple[Addressable, range]]:
        yield self, range(self.array.tiling.count)

    def batches(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[Addresses]:
        """Yield these tiles as one batch, with their addresses, of shape (tile, layer)."""
        if len(tiles):
            yield tiles, self.origins.take(tiles, axis=0).take(layers, axis=1)

    def read(self, layer: int, tile: int) -> FloatArray:
        """The values of one padded tile."""
        return self.array.values(self.values[layer, tile])

    def load(self) -> MemoryTiles:
        """These same tiles, as they are in memory already."""
        return self


@dataclass(frozen=True, eq=False)
class StoredTiles:
    """The tiles of a store. Holds no values, so it is cheap to send to a worker."""

    array: TiledArray
    location: Location
    checksum: int
    token: str = field(default_factory=_token)

    @classmethod
    def of(cls, term: Term, location: Location) -> StoredTiles:
        """The tiles of a term whose folder is at `location`."""
        tiles = cls(term.array, location, term.checksum)
        # No other opening shares this token, so its tiles would only fill the cache.
        weakref.finalize(tiles, TILE_CACHE.forget, tiles.token).atexit = False
        return tiles

    def runs(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[tuple[Addressable, range]]:
        yield self, range(self.array.tiling.count)

    def batches(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[Addresses]:
        """Yield one tile at a time with its addresses, of shape (1, layer), and read ahead.

        A batch's addresses are good until the next one is asked for.
        """
        size, limit = self.array.tile_bytes, cache_limit()
        checksums = self._request_checksums()

        def request(tile: int) -> tuple[int, list[Future[Tile]]]:
            reads = [partial(self._read, k, tile, checksums) for k in layers]
            keys = [(self.token, layer, tile) for layer in layers]
            return tile, [
                TILE_CACHE.request(key, size, limit, read)
                for key, read in zip(keys, reads, strict=True)
            ]

        # Cached tiles go first, or a sweep larger than the cache would evict each before its use.
        order = sorted(tiles.tolist(), key=lambda t: (self.token, layers[0], t) not in TILE_CACHE)
        requests = map(request, order)
        waiting = deque(islice(requests, max(CONCURRENT_REQUESTS // len(layers), 1)))
        while waiting:
            tile, futures = waiting.popleft()
            waiting.extend(islice(requests, 1))
            held = [future.result() for future in futures]
            origins = np.array([[values.ctypes.data for values in held]]) + to_inner(self.array)
            yield np.array([tile]), origins

    def read(self, layer: int, tile: int) -> FloatArray:
        """The values of one padded tile, checked and read past the cache."""
        return self.array.values(self._read(layer, tile, self._request_checksums()))

    def load(self) -> MemoryTiles:
        """Read and check all tiles, into memory."""
        memory = MemoryTiles.empty(self.array)
        self.checksums()

        def fetch(chunk: tuple[int, int]) -> None:
            memory.values[chunk] = self._read(*chunk, self._request_checksums())

        with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
            list(pool.map(fetch, product(range(self.array.layers), range(self.array.tiling.count))))
        return memory

    def checksums(self) -> Checksums:
        """The crc32c that each chunk must have, by layer and tile."""
        return self._request_checksums().result()

    def _request_checksums(self) -> Future[Checksums]:
        """A future of `checksums`, read once in a process for all copies of this opened store."""
        return CHECKSUM_CACHE.request(self.token, 1, _KEPT_LISTS, self._read_checksums)

    def _read_checksums(self) -> Checksums:
        key = f"{self.array.checksums_key}/c" + "/0" * (len(self.array.shape) + 2)
        try:
            chunk = self.location.child(key).read()
            if checksum_of(chunk) != self.checksum:
                raise DamagedChunk("belongs to another build")
        except (MissingError, DamagedChunk) as error:
            raise self._damage(key, error) from None
        return np.frombuffer(chunk[:-4], "<u4").reshape(self.array.layers, -1)

    def _read(self, layer: int, tile: int, checksums: Future[Checksums]) -> Tile:
        key = self.array.chunk_key(layer, tile)
        try:
            try:
                # The chunk is asked for first, so that it and the list travel at the same time.
                chunk = self.location.child(key).read()
            finally:
                # A request that outlived this one's failure would pass its own to the next call.
                checksums.exception()
            return self.array.decode(chunk, int(checksums.result()[layer, tile]))
        except (MissingError, DamagedChunk) as error:
            raise self._damage(key, error) from None

    def _damage(self, key: str, error: Exception) -> StoreError:
        problem = "is missing" if isinstance(error, MissingError) else error
        return StoreError(
            f"{self.location}: chunk {key} {problem}. If the store was replaced since it was "
            f"opened, open it again; otherwise it is damaged. {REBUILD}"
        )


Tiles = MemoryTiles | StoredTiles


class Built(NamedTuple):
    """A finished field: its manifest, and the tiles of each term."""

    manifest: Manifest
    tiles: Sequence[Tiles]

    @classmethod
    def of(cls, store: Store) -> Built:
        return cls(store.manifest, [StoredTiles.of(x.term, x.location) for x in store.terms])

    @classmethod
    def find(cls, source: Any, storage_options: Mapping[str, Any] | None) -> Built | None:
        """What a source holds, if it is a `Field` or names a store."""
        is_place = isinstance(source, str | PathLike) or is_zarr_store(source)
        if is_place and is_store(at := locate(source, storage_options)):
            return cls.of(open_store(at))
        return source._built if hasattr(type(source), "_built") else None
