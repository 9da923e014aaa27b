"""Cutting a variable into blocks of whole slices, so that memory stays bounded."""

from __future__ import annotations

import math
import os
import uuid
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from tempfile import gettempdir, mkstemp
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.errors import AccessError
from sphpipe.progress import delayed_progress
from sphpipe.query.planner import current_client
from sphpipe.threads import map_on_threads, usable_threads
from sphpipe.xarray_api.slices import Selection, Slices

# A block holds about this much, before and after it is interpolated, or else one slice.
_BLOCK_BYTES = 32 << 20
# The chunks that make up some slices wait in memory up to this size, and on disk beyond.
_SLAB_BYTES = 256 << 20

Index = tuple[int, ...]
Chunks = tuple[tuple[int, ...], ...]
Selections = Mapping[Index, Sequence[Selection]]
"""By the index of their block along the last leading axes."""


@dataclass(frozen=True, eq=False)
class VariableBlocks:
    """A variable in blocks: its dimensions in the order `dims`, the leading ones cut by `sizes`."""

    variable: xr.Variable
    dims: tuple[Any, ...]
    sizes: Chunks

    @classmethod
    def of(
        cls, variable: xr.Variable, leading: Sequence[Any], horizontal: Sequence[Any], targets: int
    ) -> VariableBlocks:
        """Cut a variable into blocks that fit `_BLOCK_BYTES`, with `targets` points in a slice.

        No block spans two of the variable's own chunks along a leading dimension.
        """
        nodes = math.prod(variable.sizes[dim] for dim in horizontal)
        room = _BLOCK_BYTES // max(variable.dtype.itemsize * nodes, 8 * targets)
        sizes: Chunks = ()
        for dim in reversed(leading):
            most, own = max(room, 1), variable.chunksizes.get(dim, (variable.sizes[dim],))
            cut = tuple(min(most, size - k) for size in own for k in range(0, size, most))
            sizes, room = (cut, *sizes), room // max(cut, default=1)
        return cls(variable, (*leading, *horizontal), sizes)

    @cached_property
    def edges(self) -> list[Any]:
        return [np.cumsum([0, *each]) for each in self.sizes]

    def interpolated(self, slices: Slices, selections: Selections) -> Any:
        """The values of all blocks as one array, which is lazy if the variable is."""
        widths = tuple(sum(map(slices.size_of, each)) for each in selections.values())
        chunks = (*self.sizes[: len(self.sizes) - len(next(iter(selections)))], widths)
        if not math.prod(map(sum, chunks)):
            return np.empty(tuple(map(sum, chunks)))
        if self.variable.chunks is None:
            return self._computed(slices, selections, chunks)
        return self._lazy(slices, selections, chunks)

    def _jobs(
        self, selections: Selections, chunks: Chunks
    ) -> Iterator[tuple[Index, list[slice], Sequence[Selection]]]:
        """For each chunk of results: its index, the box of slices it needs, its selections."""
        groups = list(selections.items())
        for index in np.ndindex(*map(len, chunks)):
            block, own = groups[index[-1]]
            yield index, _box(self.edges, index[:-1] + block), own

    def _computed(self, slices: Slices, selections: Selections, chunks: Chunks) -> FloatArray:
        out, edges = np.empty(tuple(map(sum, chunks))), [np.cumsum([0, *each]) for each in chunks]
        jobs = list(self._jobs(selections, chunks))

        def fill(index: Index, box: list[slice], own: Sequence[Selection]) -> None:
            # A variable that is still in its file is read a block at a time.
            block = self.variable[dict(zip(self.dims, box, strict=False))].compute()
            start, part = [x.start for x in box], out[tuple(_box(edges, index))]
            slices.fill(block.transpose(*self.dims).values, start, own, part)
            advance(1 / len(jobs))

        with delayed_progress("Interpolating") as advance:
            # The threads share out the blocks if there are enough, and else the slices of each.
            for some in [jobs] if len(jobs) > usable_threads() else [[job] for job in jobs]:
                map_on_threads(fill, *zip(*some, strict=True))
        return out

    def _lazy(self, slices: Slices, selections: Selections, chunks: Chunks) -> Any:
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        data, token = self._source(), uuid.uuid4().hex
        name, shared = f"sphpipe-interp-{token}", f"sphpipe-targets-{token}"
        edges = [np.cumsum([0, *each]) for each in data.chunks[: len(self.sizes)]]
        graph: dict[Any, Any] = {shared: (partial(_itself, slices),)}
        keys = data.__dask_keys__()
        for index, box, own in self._jobs(selections, chunks):
            # A slab is the chunks that hold the same slices. Each block lies in one.
            pairs = list(zip(edges, box, strict=True))
            slab = tuple(int(ends.searchsorted(part.start, "right")) - 1 for ends, part in pairs)
            pieces = keys
            for k in slab:
                pieces = pieces[k]
            graph[f"sphpipe-slab-{token}", *slab, 0] = (_itself, pieces)
            inner = tuple(
                slice(part.start - ends[k], part.stop - ends[k])
                for (ends, part), k in zip(pairs, slab, strict=True)
            )
            task = partial(_interpolate, inner, [part.start for part in box], own)
            graph[name, *index] = (task, shared, (f"sphpipe-slab-{token}", *slab, 0))
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[data])
        return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks)))

    def _source(self) -> Any:
        """The variable's Dask array, rechunked or spilled to disk if whole slices take too much."""
        import dask

        data, count = self.variable.transpose(*self.dims).data, len(self.sizes)
        slab = data.itemsize * math.prod(data.chunksize[:count] + data.shape[count:])
        if slab <= _SLAB_BYTES or math.prod(data.numblocks[count:]) == 1:
            return data
        if current_client():
            return data.rechunk(self.sizes + data.shape[count:], method="p2p")
        folder = dask.config.get("temporary-directory", None)
        return data.map_blocks(_OnDisk, folder, meta=data._meta, token="sphpipe-spill")


def _box(edges: Sequence[Any], index: Index) -> list[slice]:
    return [slice(int(ends[k]), int(ends[k + 1])) for ends, k in zip(edges, index, strict=True)]


def _itself(value: Any) -> Any:
    return value


def _interpolate(
    inner: tuple[slice, ...],
    start: list[int],
    selections: Sequence[Selection],
    slices: Slices,
    slab: Any,
) -> FloatArray:
    block = np.block(_nested(lambda piece: piece[inner], slab))
    free = block.shape[: len(start) - len(selections[0].slice)]
    out = np.empty((*free, sum(map(slices.size_of, selections))))
    slices.fill(block, start, selections, out)
    return out


def _nested(function: Callable[[Any], Any], pieces: Any) -> Any:
    return [_nested(function, x) for x in pieces] if isinstance(pieces, list) else function(pieces)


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

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        return np.array(np.load(self.path, mmap_mode="r")[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return _OnDisk, (self[()], self.folder)
