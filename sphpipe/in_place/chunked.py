"""`ChunkedArray`: a variable's values in their own chunks, and the tasks that read some."""

from __future__ import annotations

import os
import uuid
import weakref
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from tempfile import gettempdir, mkstemp
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import IntArray
from sphpipe.errors import AccessError
from sphpipe.progress import delayed_progress
from sphpipe.query.dask_blocks import Call
from sphpipe.query.planner import current_client
from sphpipe.store.cache import TILE_CACHE, cache_limit
from sphpipe.threads import in_pool, usable_threads

if TYPE_CHECKING:
    import xarray as xr

Index = tuple[int, ...]
# A bucket takes a round trip for each chunk, so several are under way, up to this many bytes.
_MOST_READERS, _READING_BYTES = 16, 48 << 20
# Blocks of points mostly follow one another, so only the last few chunks are needed again.
CACHED_BYTES = 192 << 20


@dataclass(frozen=True, eq=False)
class ChunkedArray:
    """A variable's values, and the `edges` of its chunks along each dimension.

    `source` is a NumPy array, which is one chunk; anything that reads a box when it is sliced; or
    a Dask array that is more than a file's values. A `cached` one keeps the chunks that it reads.
    """

    dims: tuple[Hashable, ...]
    dtype: np.dtype[Any]
    edges: tuple[IntArray, ...]
    source: Any
    cached: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(
        cls, variable: xr.Variable, horizontal: Sequence[Hashable], cached: bool = False
    ) -> ChunkedArray:
        """From a variable in memory, in a file or in Dask. None of its values is read."""
        # One that is still in its file is read by slices, unless the file has chunks.
        sizes: Any = {dim: 1 for dim in variable.dims if dim not in horizontal}
        source: Any = variable.to_base_variable()
        if variable.chunks is not None:
            source, sizes = _file_behind(variable.data), variable.chunksizes
        elif variable._in_memory:
            source, sizes = np.asarray(variable.values), {}
        stored = variable.encoding.get("preferred_chunks") or {}
        if not (isinstance(source, np.ndarray) or _is_dask(source)):
            # A file's own chunks are the least that can be read, however Dask has joined them.
            sizes = {**sizes, **stored}
        edges = tuple(_edges(sizes.get(dim), size) for dim, size in variable.sizes.items())
        array = cls(variable.dims, variable.dtype, edges, source, cached)
        weakref.finalize(array, TILE_CACHE.forget, array.token).atexit = False
        return array

    @property
    def in_memory(self) -> bool:
        return isinstance(self.source, np.ndarray)

    @property
    def in_dask(self) -> bool:
        return _is_dask(self.source)

    @cached_property
    def layout(self) -> Hashable:
        """Equal for arrays with the same chunks."""
        return self.dims, *(each.tobytes() for each in self.edges)

    @cached_property
    def chunk_bytes(self) -> int:
        """The size of the largest chunk."""
        sizes = [np.diff(each).max(initial=0) for each in self.edges]
        return int(np.prod(sizes, dtype=float)) * self.dtype.itemsize

    def along(self, dim: Hashable) -> IntArray:
        """The edges of the chunks along a dimension."""
        return self.edges[self.dims.index(dim)]

    def count(self, dims: Sequence[Hashable]) -> int:
        """The number of chunks along these dimensions."""
        return int(np.prod([len(self.along(dim)) - 1 for dim in dims], dtype=object))

    def box(self, index: Index) -> tuple[slice, ...]:
        pairs = zip(self.edges, index, strict=True)
        return tuple(slice(int(ends[k]), int(ends[k + 1])) for ends, k in pairs)

    def read(self, index: Index) -> Any:
        """The values of one chunk, from a source that is not a Dask array."""
        box = self.box(index)
        if not self.cached:
            return _read(self.source, box)
        key, read = (self.token, index), partial(_read, self.source, box)
        return TILE_CACHE.request(
            key, self.chunk_bytes, min(cache_limit(), CACHED_BYTES), read
        ).result()


def _is_dask(source: Any) -> bool:
    """Whether it is a Dask array. An xarray variable has a Dask array's methods too."""
    return hasattr(type(source), "__dask_keys__") and not hasattr(source, "dims")


def _read(source: Any, box: tuple[slice, ...]) -> Any:
    return np.asarray(source[box])


def _edges(chunks: Any, size: int) -> IntArray:
    if np.ndim(chunks) and sum(chunks) == size:
        return np.cumsum([0, *chunks])
    step = size if chunks is None else int(np.max(chunks))
    return np.append(np.arange(0, size, max(step, 1)), size)


def _file_behind(data: Any) -> Any:
    """The file or store that a Dask array only cuts into chunks; or else that array.

    Its graph has a task for each chunk, and ERA5 has millions.
    """
    key, layers = f"original-{data.name}", getattr(data.dask, "layers", {})
    if len(layers) == 2 and key in layers:
        source = layers[key][key]
        source = getattr(source, "value", source)
        # Only these are known to be safe in threads without a lock of Dask's.
        if type(source).__module__.startswith(("xarray.", "zarr.")):
            return source
    return data


class Graph:
    """Tasks on some chunks of one array. Each chunk is read once, however many tasks use it."""

    def __init__(self, array: ChunkedArray) -> None:
        self.array, self.token = array, uuid.uuid4().hex
        self.tasks: dict[Any, Any] = {}

    def add(self, function: Callable[..., Any], *keys: Any, **bound: Any) -> Any:
        """Add the task ``function(*results of keys, **bound)``, and return its key."""
        key = (f"sphpipe-{function.__name__.strip('_')}-{self.token}", len(self.tasks))
        self.tasks[key] = (Call(function, **bound), *keys)
        return key

    def shared(self, value: Any) -> Any:
        """The key of a value that is in the graph once, however many tasks use it."""
        return self.add(_share, value=value)

    def chunk(self, index: Index, on_disk: bool = False) -> Any:
        """The key of a chunk's values. `on_disk`, they wait in a temporary file."""
        array, key = self.array, (f"sphpipe-chunk-{self.token}", *index)
        if array.in_dask:
            key = (array.source.name, *index)
        elif key not in self.tasks:
            self.tasks[key] = (Call(ChunkedArray.read, index=index), self._array_key)
        if not on_disk:
            return key
        import dask

        folder, spilled = (
            dask.config.get("temporary-directory", None),
            f"sphpipe-spill-{self.token}",
        )
        self.tasks[spilled, *index] = (Call(_OnDisk, folder=folder), key)
        return spilled, *index

    @cached_property
    def _array_key(self) -> Any:
        return self.shared(self.array)

    def _layers(self, name: str) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        sources = [self.array.source] * self.array.in_dask
        return HighLevelGraph.from_collections(name, self.tasks, dependencies=sources)

    def lazy(self, keys: Sequence[Any], chunks: Sequence[Sequence[int]]) -> Any:
        """The Dask array of float64 whose chunks, in C order, are the results of `keys`."""
        import dask.array as da

        name = f"sphpipe-interp-{self.token}"
        for index, key in zip(np.ndindex(*map(len, chunks)), keys, strict=True):
            self.tasks[name, *index] = self.tasks.pop(key)
        meta = np.empty((0,) * len(chunks))
        return da.Array(self._layers(name), name, tuple(map(tuple, chunks)), meta=meta)

    def compute(self, keys: list[Any]) -> Sequence[Any]:
        """The results of `keys`. Only a Dask array's chunks are left to a cluster."""
        import dask.threaded
        from dask.callbacks import Callback

        tasks = self.tasks
        if self.array.in_dask:
            tasks = self._layers(self.token).cull(set(keys))
            if not in_pool() and (client := current_client()):
                return client.get(tasks, keys)
        threads = usable_threads()
        if threads > 1:
            readers = min(_READING_BYTES // max(self.array.chunk_bytes, 1), _MOST_READERS)
            threads = max(threads, readers)
        with delayed_progress("Interpolating") as advance, ThreadPoolExecutor(threads) as pool:
            bar = Callback(posttask=lambda *_: advance(1 / len(self.tasks)))
            return dask.threaded.get(dict(tasks), keys, pool=pool, callbacks=[bar._callback])


def _share(value: Any) -> Any:
    return value


class _OnDisk:
    """A chunk in a temporary file, which goes when Dask lets go of this."""

    def __init__(self, values: Any, folder: str | None) -> None:
        self.folder = folder
        try:
            handle, name = mkstemp(".npy", "sphpipe-", folder)
            self.path = Path(name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
            with os.fdopen(handle, "wb") as file:
                np.save(file, np.ascontiguousarray(values))
        except OSError as error:
            raise AccessError(
                f"Cannot keep the data's chunks in {folder or gettempdir()}: {error}. Set Dask's "
                "temporary-directory to a folder with room, or use chunks that are shorter in time."
            ) from None

    def __getitem__(self, index: Any) -> Any:
        return np.array(np.load(self.path, mmap_mode="r")[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return _OnDisk, (self[()], self.folder)
