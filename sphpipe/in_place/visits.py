"""Groups points by the chunks that they touch, and takes their values from each chunk in one task.

A visit is one point in one of the slices around it. One whose nodes lie in one chunk is finished
there. The nodes of the others are brought together and summed in the same way, so the bits do not
depend on the chunks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import warn_client
from sphpipe.in_place.axes import Bracket
from sphpipe.in_place.chunked import ChunkedArray, Graph, Index
from sphpipe.in_place.stencils import Cleaner, Edges, SliceReader, Stencils
from sphpipe.kernels import gather
from sphpipe.progress import delayed_progress
from sphpipe.query.planner import current_client
from sphpipe.query.points import no_value_notice
from sphpipe.threads import map_on_threads, usable_threads

# A task's slices, and its results, hold about this much, or else one slice.
_BLOCK_BYTES = 32 << 20
# The chunks that make up some slices wait in memory up to this size, and on disk beyond.
_SLAB_BYTES = 256 << 20
# So many gathered nodes stay in the cache until their sums.
_NODES_AT_ONCE = 1 << 15
_NONE = np.empty(0, np.int64)


class Corners(NamedTuple):
    """The slices around each point: their `index` along `dims`, and their weights.

    The shapes are (dimension, corner, point) and (corner, point).
    """

    dims: tuple[Hashable, ...]
    indices: IntArray
    weights: FloatArray

    @classmethod
    def of(cls, brackets: Mapping[Hashable, Bracket], count: int) -> Corners:
        """Every combination of the slices along each dimension."""
        taps = [len(each.slices) for each in brackets.values()]
        indices, weights = np.empty((len(taps), *taps, count), np.int64), []
        for k, each in enumerate(brackets.values()):
            shape = *[1] * k, taps[k], *[1] * (len(taps) - k - 1), count
            indices[k] = each.slices.reshape(shape)
            weights.append(each.weights.reshape(shape))
        joint, corners = reduce(np.multiply, weights or [np.ones(count)]), math.prod(taps)
        return cls(
            tuple(brackets),
            indices.reshape(len(taps), corners, count),
            joint.reshape(corners, count),
        )

    def blend(self, values: FloatArray) -> FloatArray:
        """The values of shape (layer, point), from those of shape (layer, visit)."""
        by_corner = values.reshape(len(values), *self.weights.shape)
        total = by_corner[:, 0] * self.weights[0] if self.dims else by_corner[:, 0]
        for corner in range(1, len(self.weights)):
            total += by_corner[:, corner] * self.weights[corner]
        return total


class Job(NamedTuple):
    """Some visits, with their points and slices, and the chunks of which they need the same part.

    `block` numbers the chunks along `Corners.dims`, and `chunks` on the sphere. `straddling` marks
    the visits that have nodes in other chunks too. Without a `reader`, nodes are gathered.
    """

    block: Index
    chunks: Sequence[Index]
    visits: IntArray
    points: IntArray
    indices: IntArray
    straddling: BoolArray | None = None
    reader: int | None = None


class Part(NamedTuple):
    """A job's results by layer: the values of `visits`, and the raw nodes of `straddlers`."""

    visits: IntArray
    values: FloatArray
    peak: float
    in_gaps: IntArray
    straddlers: IntArray = _NONE
    nodes: Any = None


class Sampled(NamedTuple):
    """Values of shape (*free dimensions, point), the points in any gap, and the largest node."""

    values: Any
    in_gaps: IntArray = _NONE
    peak: float = 0.0


@dataclass(frozen=True, eq=False)
class Visits:
    """All the visits of some points to an array with these dimensions and chunks.

    `free` has the indices that are wanted along each dimension without a target.
    """

    dims: tuple[Hashable, ...]
    horizontal: tuple[Hashable, ...]
    source: Stencils | SliceReader
    corners: Corners
    readers: list[SliceReader] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        array: ChunkedArray,
        horizontal: Sequence[Hashable],
        source: Stencils | SliceReader,
        corners: Corners,
    ) -> Visits:
        """Find the chunks that each point touches. No value is read."""
        visits = cls(array.dims, tuple(horizontal), source, corners)
        left = source.placed & ~np.isnan(corners.weights[0])
        for own, reader in source.others if isinstance(source, Stencils) else [(left, source)]:
            visits._add_slices(array, reader, np.flatnonzero(own & left))
            left = left & ~own
        if isinstance(source, Stencils):
            visits._add_nodes(array, source, np.flatnonzero(left))
        return visits

    def bytes_read(self, array: ChunkedArray) -> int:
        """About the size of the chunks that are touched, for one chunk of the free dimensions."""
        return array.chunk_bytes * len({(job.block, x) for job in self.jobs for x in job.chunks})

    def _edges(self, array: ChunkedArray) -> Edges:
        return [*map(array.along, self.horizontal), np.arange(2)][:2]

    def _every_corner(self, points: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """The visits of these points, with the point and the slice of each."""
        dims, corners, count = self.corners.indices.shape
        whole = len(points) == count and bool((points[1:] > points[:-1]).all())
        indices = self.corners.indices if whole else self.corners.indices[..., points]
        visits = np.add.outer(count * np.arange(corners), points).ravel()
        return visits, np.tile(points, corners), indices.reshape(dims, len(visits))

    def _blocks(self, array: ChunkedArray, indices: IntArray) -> list[IntArray]:
        pairs = zip(self.corners.dims, indices, strict=True)
        return [_chunk_numbers(array.along(dim), own) for dim, own in pairs]

    def _add_nodes(self, array: ChunkedArray, stencils: Stencils, points: IntArray) -> None:
        """A job for each chunk that holds a node of these points."""
        if array.count(array.dims) == 1 and len(points):
            self.jobs.append(
                Job((0,) * len(self.corners.dims), [(0, 0)], *self._every_corner(points))
            )
            return
        edges = self._edges(array)
        points, chunks = _chunks_touched(stencils, points, edges)
        straddling = np.bincount(points, minlength=stencils.count) > 1
        visits, points, indices = self._every_corner(points)
        chunks = np.tile(chunks, len(self.corners.weights))
        for (*block, chunk), own in _groups([*self._blocks(array, indices), chunks]):
            across, some = [divmod(chunk, len(edges[1]) - 1)], points[own]
            self.jobs.append(
                Job(tuple(block), across, visits[own], some, indices[:, own], straddling[some])
            )

    def _add_slices(self, array: ChunkedArray, reader: SliceReader, points: IntArray) -> None:
        """A job for each run of slices that these points need at large."""
        visits, points, indices = self._every_corner(points)
        room, edges = self.room(array), self._edges(array)
        for block, own in _groups(self._blocks(array, indices), len(visits)):
            slices = [some for _, some in _groups(list(indices[:, own]), len(own))]
            for first in range(0, len(slices), room):
                run = own[np.concatenate(slices[first : first + room])]
                chunks, number = reader.chunks(points[run], edges), len(self.readers)
                self.jobs.append(
                    Job(block, chunks, visits[run], points[run], indices[:, run], None, number)
                )
        self.readers.append(reader)

    def room(self, array: ChunkedArray) -> int:
        """How many slices one task takes."""
        size = (
            math.prod(int(array.along(dim)[-1]) for dim in self.horizontal) * array.dtype.itemsize
        )
        size *= isinstance(self.source, SliceReader)
        results = 8 * self.source.count * (len(self.corners.dims) == 0 or not size)
        return max(_BLOCK_BYTES // max(size, results, 1), 1)


def _chunk_numbers(edges: IntArray, indices: IntArray) -> IntArray:
    if edges[-1] > len(indices):
        return edges.searchsorted(indices, "right") - 1
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges)).take(indices)


def _chunks_touched(
    stencils: Stencils, points: IntArray, edges: Edges
) -> tuple[IntArray, IntArray]:
    """Each of these points once for each chunk that holds a node of it, and that chunk's number."""
    if len(edges[0]) == len(edges[1]) == 2:
        return points, np.zeros(len(points), np.int64)
    down, across = (np.repeat(np.arange(len(each) - 1), np.diff(each)) for each in edges)
    found, step = [np.empty((0, 2), np.int64)], _NODES_AT_ONCE // stencils.size + 1
    down, pairs = down * (len(edges[1]) - 1), np.empty((step * stencils.size, 2), np.int64)
    for first in range(0, len(points), step):
        some = points[first : first + step]
        count = gather.chunks_touched(*stencils.nodes(some), down, across, pairs)
        found.append(np.column_stack([some[pairs[:count, 0]], pairs[:count, 1]]))
    return tuple(np.concatenate(found).T)


def _groups(keys: Sequence[IntArray], count: int = 0) -> Iterator[tuple[Index, IntArray]]:
    """Each distinct row of the columns `keys`, with its places. Without any, all `count` places."""
    if not keys or not len(keys[0]):
        yield from [((), np.arange(count))] * bool(count)
        return
    # Along a track the keys seldom change, so runs of equal ones are sorted as one.
    changes = reduce(np.logical_or, (each[1:] != each[:-1] for each in keys))
    if 16 * np.count_nonzero(changes) < len(changes):
        ends = np.r_[0, np.flatnonzero(changes) + 1, len(changes) + 1]
        for key, runs in _groups([each[ends[:-1]] for each in keys]):
            lengths = ends[runs + 1] - ends[runs]
            steps = np.repeat(ends[runs + 1] - np.cumsum(lengths), lengths)
            yield key, steps + np.arange(len(steps))
        return
    lows = [int(each.min()) for each in keys]
    shape = [int(each.max()) + 1 - low for each, low in zip(keys, lows, strict=True)]
    flat = np.ravel_multi_index([x - low for x, low in zip(keys, lows, strict=True)], shape)
    # NumPy sorts small integers by counting.
    order = np.argsort(flat.astype(np.min_scalar_type(math.prod(shape))), kind="stable")
    starts = [0, *(np.flatnonzero(np.diff(flat[order])) + 1).tolist(), len(flat)]
    for start, stop in pairwise(starts):
        yield tuple(int(each[order[start]]) for each in keys), order[start:stop]


class Window(NamedTuple):
    """A chunk's first index along each dimension, and the indices wanted along the free ones."""

    origin: Mapping[Hashable, int]
    free: Mapping[Hashable, IntArray]


@dataclass(frozen=True, eq=False)
class Reading:
    """What all tasks on one variable share. `labels` name its slices in messages."""

    visits: Visits
    clean: Cleaner
    labels: Mapping[Hashable, Any]
    dtype: np.dtype[Any]
    edges: Edges
    _warned: list[int] = field(default_factory=list)

    def run(self, *chunks: Any, job: Job, window: Window) -> Part:
        """A job's results from its chunks."""
        clean = replace(self.clean, peaks=[0.0])
        if job.reader is None:
            return self._from_nodes(np.asarray(chunks[0]), job, window, clean)
        return self._from_slices(chunks, job, window, clean)

    def _from_nodes(self, chunk: Any, job: Job, window: Window, clean: Cleaner) -> Part:
        stencils, origin, visits = self.visits.source, window.origin, self.visits
        assert isinstance(stencils, Stencils)
        sizes, strides = (
            dict(zip(visits.dims, x, strict=True)) for x in (chunk.shape, chunk.strides)
        )
        steps = [(own - origin[dim]) * strides[dim] for dim, own in window.free.items()]
        layers = np.ravel(reduce(np.add.outer, steps, np.int64(chunk.ctypes.data)))
        paired = np.array([strides[dim] for dim in visits.corners.dims], np.int64)
        layers -= sum(origin[dim] * strides[dim] for dim in visits.corners.dims)
        slices = np.einsum("i,ij->j", paired, job.indices)
        sides = [(origin[dim], sizes[dim], strides[dim]) for dim in visits.horizontal]
        box = np.array([*sides, (0, 1, 0)][:2])

        def nodes(some: Any, own: IntArray) -> tuple[Any, Any]:
            rows, columns = stencils.nodes(job.points[some])
            raw = np.empty((len(own), *rows.shape), f"u{chunk.itemsize}")
            gather.gather(own, slices[some], rows, columns, box, raw)
            return raw, rows

        alone = None if job.straddling is None else np.flatnonzero(~job.straddling)
        done = job.visits if alone is None else job.visits[alone]
        values, step = np.empty((len(layers), len(done))), _NODES_AT_ONCE // stencils.size + 1
        for first in range(0, len(done), step):
            span = slice(first, first + step)
            some, depth = span if alone is None else alone[span], step // len(done[span])
            for top in range(0, len(layers), depth):
                raw, rows = nodes(some, layers[top : top + depth])
                values[top : top + depth, span] = self._sum(raw, rows, job.points[some], clean)
        part = Part(done, values, max(clean.peaks), _in_gaps(done, values))
        if job.straddling is None or not job.straddling.any():
            return part
        raw = nodes(job.straddling, layers)[0]
        return part._replace(straddlers=job.visits[job.straddling], nodes=raw)

    def _sum(self, raw: Any, rows: Any, points: IntArray, clean: Cleaner) -> FloatArray:
        assert isinstance(self.visits.source, Stencils)
        values = clean(raw.view(self.dtype))
        if rows.min() < 0:
            values[:, rows < 0] = np.nan
        return self.visits.source.sum(values, points)

    def _from_slices(self, chunks: Sequence[Any], job: Job, window: Window, clean: Cleaner) -> Part:
        assert job.reader is not None
        visits, reader, wanted = (
            self.visits,
            self.visits.readers[job.reader],
            self.wanted(job, window),
        )
        pieces = [each[self.box(job, window)] for each in chunks]
        starts = np.flatnonzero(np.r_[True, np.diff(job.indices).any(axis=0), True])
        runs = [slice(*ends) for ends in pairwise(starts.tolist())]
        layers = list(product(*window.free.values()))
        values, in_gaps = np.empty((len(layers), len(job.visits))), [_NONE]

        def fill(layer: int, run: slice) -> None:
            at = dict(zip(window.free, layers[layer], strict=True))
            at |= zip(visits.corners.dims, job.indices[:, run.start], strict=True)
            index = tuple(at[x] - wanted[x].min() if x in at else slice(None) for x in visits.dims)
            given = self._joined([piece[index] for piece in pieces], job.chunks)
            points = (
                None
                if len(job.points) == visits.source.count and not job.block
                else job.points[run]
            )
            own = reader.values(given, points, clean, _SliceName(self, at))
            values[layer, run] = np.nan if own is None else own
            if own is not None:
                in_gaps.append(_in_gaps(job.visits[run], own[None]))

        map_on_threads(fill, *zip(*product(range(len(layers)), runs), strict=True))
        return Part(job.visits, values, max(clean.peaks), np.concatenate(in_gaps))

    def wanted(self, job: Job, window: Window) -> dict[Hashable, IntArray]:
        """The indices that a job takes along each leading dimension."""
        return {**window.free, **dict(zip(self.visits.corners.dims, job.indices, strict=True))}

    def box(self, job: Job, window: Window) -> tuple[slice, ...]:
        """The part of each of a job's chunks that holds its slices."""
        own = {dim: x - window.origin[dim] for dim, x in self.wanted(job, window).items()}
        spans = {dim: slice(int(x.min()), int(x.max()) + 1) for dim, x in own.items()}
        return tuple(spans.get(dim, slice(None)) for dim in self.visits.dims)

    def _joined(self, pieces: list[Any], chunks: Sequence[Index]) -> Any:
        """A slice, by row and column, from those of some of its chunks."""
        visits, (down, across) = self.visits, self.edges
        if visits.horizontal != tuple(dim for dim in visits.dims if dim in visits.horizontal):
            pieces = [piece.T for piece in pieces]
        if len(down) == len(across) == 2:
            return pieces[0]
        whole = np.zeros((down[-1], across[-1]), self.dtype)
        for piece, (j, i) in zip(pieces, chunks, strict=True):
            whole[down[j] : down[j + 1], across[i] : across[i + 1]] = piece.reshape(len(piece), -1)
        return whole if len(visits.horizontal) == 2 else whole[:, 0]

    def finish(self, *parts: Part, shape: tuple[int, ...]) -> Sampled:
        """The values of one block of free indices, of this `shape`, from all jobs' results."""
        corners, count = self.visits.corners, self.visits.source.count
        if straddled := [part for part in parts if len(part.straddlers)]:
            parts = (*parts, self._of_straddlers(straddled))
        if len(parts) == 1 and _is_range(parts[0].visits, corners.weights.size):
            values = parts[0].values
        else:
            values = np.full((math.prod(shape), corners.weights.size), np.nan)
            for part in parts:
                values[:, part.visits] = part.values
        in_gaps = np.unique(np.concatenate([_NONE, *(x.in_gaps for x in parts)]) % max(count, 1))
        peak = max((part.peak for part in parts), default=0.0)
        return Sampled(corners.blend(values).reshape(*shape, count), in_gaps, peak)

    def _of_straddlers(self, parts: Sequence[Part]) -> Part:
        stencils, clean = self.visits.source, replace(self.clean, peaks=[])
        assert isinstance(stencils, Stencils)
        visits = np.unique(np.concatenate([part.straddlers for part in parts]))
        raw = np.zeros((len(parts[0].nodes), len(visits), stencils.size), parts[0].nodes.dtype)
        for part in parts:
            # Each node is 0 in all chunks but its own.
            raw[:, visits.searchsorted(part.straddlers)] |= part.nodes
        points = visits % stencils.count
        values = self._sum(raw, stencils.nodes(points)[0], points, clean)
        return Part(visits, values, max(clean.peaks), _in_gaps(visits, values))

    def warned(self, *parts: Part, shape: tuple[int, ...]) -> FloatArray:
        """`finish` for a lazy result, which can tell of gaps only as it is computed."""
        values, in_gaps, _ = self.finish(*parts, shape=shape)
        if len(in_gaps) and not self._warned:
            self._warned.append(len(in_gaps))
            notice = no_value_notice(len(in_gaps))
            warn_client(f"{self.clean.place}: {notice} Later blocks are not counted.")
        return values


def _in_gaps(visits: IntArray, values: FloatArray) -> IntArray:
    return visits[np.isnan(values).any(axis=0)] if np.isnan(values.sum()) else _NONE


def _is_range(numbers: IntArray, count: int) -> bool:
    return len(numbers) == count and bool((numbers[1:] > numbers[:-1]).all())


class _SliceName(NamedTuple):
    """A slice's name, which is put into words only for a message."""

    reading: Reading
    at: Mapping[Hashable, int]

    def __str__(self) -> str:
        labels = self.reading.labels
        names = [f"{dim}={labels[dim][k] if dim in labels else k}" for dim, k in self.at.items()]
        return ", ".join([self.reading.clean.place, *names])


def sample(
    array: ChunkedArray,
    visits: Visits,
    clean: Cleaner,
    labels: Mapping[Hashable, Any],
    used: Mapping[Hashable, IntArray],
    lazy: bool = False,
    warns: bool = True,
) -> Sampled:
    """An array's values at the points. Along a dimension without a target, all `used` are taken.

    A `lazy` result is a Dask array, which `warns` of gaps itself.
    """
    taken = {*visits.horizontal, *visits.corners.dims}
    free = {
        dim: used[dim] if dim in used else np.arange(array.along(dim)[-1])
        for dim in array.dims
        if dim not in taken
    }
    shape, count = tuple(map(len, free.values())), visits.source.count
    if not math.prod(shape) * count:
        return Sampled(np.empty((*shape, count)))
    runs = _runs(array, free, visits.room(array))
    reading = Reading(replace(visits, jobs=[]), clean, labels, array.dtype, visits._edges(array))
    blocks = [dict(zip(free, each, strict=True)) for each in product(*runs)]
    if array.in_memory:
        found = _in_memory(array, reading, visits.jobs, blocks)
    else:
        finish = Reading.finish if not lazy else Reading.warned if warns else _values_alone
        graph, keys = _graph(array, reading, visits.jobs, blocks, finish)
        if lazy:
            return Sampled(graph.lazy(keys, [*([*map(len, each)] for each in runs), [count]]))
        found = list(graph.compute(keys))
    if len(found) == 1:
        return found[0]
    values = np.empty((*shape, count))
    for block, each in zip(blocks, found, strict=True):
        starts = [free[dim].searchsorted(own[0]) for dim, own in block.items()]
        values[tuple(map(slice, starts, np.add(starts, each.values.shape[:-1])))] = each.values
    in_gaps = np.unique(np.concatenate([each.in_gaps for each in found]))
    return Sampled(values, in_gaps, max(each.peak for each in found))


def _values_alone(reading: Reading, *parts: Part, shape: tuple[int, ...]) -> FloatArray:
    return reading.finish(*parts, shape=shape).values


def _runs(
    array: ChunkedArray, free: Mapping[Hashable, IntArray], room: int
) -> list[list[IntArray]]:
    """The rising indices of each free dimension, cut at its chunks and to `room` slices in all."""
    runs: list[list[IntArray]] = []
    for dim, own in reversed(list(free.items())):
        cuts = np.unique(own.searchsorted(array.along(dim))).tolist()
        starts = [k for start, stop in pairwise(cuts) for k in range(start, stop, room)]
        runs.insert(0, [own[start:stop] for start, stop in pairwise([*starts, len(own)])])
        room = max(room // max(map(len, runs[0])), 1)
    return runs


def _in_memory(
    array: ChunkedArray,
    reading: Reading,
    jobs: Sequence[Job],
    blocks: Sequence[Mapping[Hashable, IntArray]],
) -> list[Sampled]:
    origin = dict.fromkeys(array.dims, 0)

    def of_block(free: Mapping[Hashable, IntArray]) -> Sampled:
        def run(job: Job) -> Part:
            part = reading.run(array.source, job=job, window=Window(origin, free))
            advance(1 / len(jobs) / len(blocks))
            return part

        return reading.finish(*_shared_out(run, jobs), shape=tuple(map(len, free.values())))

    with delayed_progress("Interpolating", len(jobs) * len(blocks) > 3) as advance:
        return _shared_out(of_block, blocks)


def _shared_out(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The threads share out the items if there are enough, and else the work within each."""
    if len(items) > usable_threads():
        return map_on_threads(function, items)
    return list(map(function, items))


def _graph(
    array: ChunkedArray,
    reading: Reading,
    jobs: Sequence[Job],
    blocks: Sequence[Mapping[Hashable, IntArray]],
    finish: Callable[..., Any],
) -> tuple[Graph, list[Any]]:
    """The tasks of all jobs, and the key of each block's result."""
    graph, visits, keys = Graph(array), reading.visits, []
    shared, client = graph.shared(reading), current_client()
    for free in blocks:
        at = {x: int(array.along(x).searchsorted(own[0], "right")) - 1 for x, own in free.items()}
        parts = []
        for job in jobs:
            at |= zip(visits.corners.dims, job.block, strict=True)
            places = [at | dict(zip(visits.horizontal, x, strict=False)) for x in job.chunks]
            window = Window({x: int(array.along(x)[k]) for x, k in places[0].items()}, free)
            # Chunks that are long in time and small in space hold far more than a job's slices.
            large = len(places) > 1 and len(places) * array.chunk_bytes > _SLAB_BYTES
            indices = [tuple(place[dim] for dim in array.dims) for place in places]
            chunks = [graph.chunk(index, large and not client) for index in indices]
            if large and client:
                box = reading.box(job, window)
                chunks = [graph.add(_cut, each, box=box) for each in chunks]
                starts = zip(array.dims, (each.start or 0 for each in box), strict=True)
                window = Window({dim: window.origin[dim] + k for dim, k in starts}, free)
            parts.append(graph.add(Reading.run, shared, *chunks, job=job, window=window))
        keys.append(graph.add(finish, shared, *parts, shape=tuple(map(len, free.values()))))
    return graph, keys


def _cut(chunk: Any, box: tuple[slice, ...]) -> Any:
    return np.array(chunk[box])
