"""Computing a source's tiles: from rows to tiles, the jobs of a build, and a field in memory."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import Overflow
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels import tile_values
from sphpipe.kernels.fitted import ORDERS
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.tile_values import filter_tile
from sphpipe.sources.sampling import Sampler
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.tiled_array import Tile, TiledArray
from sphpipe.store.tiles import Built, MemoryTiles, check_memory
from sphpipe.threads import map_on_threads

LOG = logging.getLogger("sphpipe")
Advance = Callable[[float], None]
"""Is called with the fraction of the work that was done since the last call."""
T = TypeVar("T")


class Made(NamedTuple):
    """A finished tile, with the largest absolute value of each place in its nodes' stacks.

    For a fitted kernel, its largest differences follow, by axis and order.
    """

    layer: int
    tile: int
    values: Tile
    peaks: list[float]


def raw_tiling(array: TiledArray) -> Tiling:
    """The tiles with the wider halos that the kernel's prefilter needs."""
    halo, kernel = array.tiling.halo, array.kernel
    return replace(
        array.tiling,
        halo=(halo[0] + kernel.lat.prefilter_radius, halo[1] + kernel.lon.prefilter_radius),
    )


def rows_of(array: TiledArray, tile_rows: Sequence[int]) -> IntArray:
    """The grid's rows from which these rows of tiles are made, in order."""
    tiling = raw_tiling(array)
    rows = np.sort([tiling.rows(tile_row) for tile_row in tile_rows], axis=None)
    return rows[np.append(True, rows[1:] != rows[:-1])]


def layer_batches(sampler: Sampler, array: TiledArray) -> list[range]:
    """The sampler's batches as layers of the array, each of which may stack several of its."""
    return [range(x.start // array.depth, x.stop // array.depth) for x in sampler.batches()]


def make_tiles(
    sampler: Sampler,
    array: TiledArray,
    layers: range,
    tiles: Mapping[int, Sequence[int]],
    place: Callable[[int, int], Tile] | None = None,
) -> Iterator[list[Made]]:
    """Make some layers of `tiles`, which are listed by their row. Yields one row at a time.

    ``place(layer, tile)`` is where a tile goes; by default a new array. Raises `Overflow` if the
    array's integers cannot hold a value.
    """
    raw, depth, rows = raw_tiling(array), array.depth, rows_of(array, sorted(tiles))
    planes, begun = range(layers.start * depth, layers.stop * depth), dict[int, list[Made]]()

    def begin(layer: int, tile: int) -> Made:
        values = place(layer, tile) if place else np.empty(array.tile_shape, array.dtype)
        return Made(layer, tile, values, [])

    for plane, values in zip(planes, sampler.sample(planes, rows), strict=True):
        layer, k = divmod(plane, depth)
        for row, own in tiles.items():
            if not k:
                begun[row] = [begin(layer, tile) for tile in own]
            first = int(np.searchsorted(rows, raw.rows(row)[0]))
            band = values[first : first + raw.padded_shape[0]]
            map_on_threads(partial(_fill_plane, array, raw, band, k), begun[row])
            if k == depth - 1:
                yield begun.pop(row)


def _fill_plane(array: TiledArray, raw: Tiling, band: FloatArray, k: int, made: Made) -> None:
    """Fill place k of a tile's stacks. The places lie one after another until the last is in."""
    planes = made.values.reshape(array.depth, *array.tiling.padded_shape)
    kernel, out = array.kernel, planes[k]
    final = np.empty(out.shape) if array.step else out
    values = final if final.shape == raw.padded_shape else np.empty(raw.padded_shape)
    raw.cut(band, made.tile % raw.counts[1], values)
    made.peaks.extend(_measure(array, values, raw.interior(made.tile)))
    if values is not final:
        filter_tile(values, kernel.lat.prefilter, kernel.lon.prefilter, final)
    if (
        array.step
        and tile_values.round_to_steps(final.ravel(), array.step, out.ravel())
        > np.iinfo(array.dtype).max
    ):
        raise Overflow("The field's values exceed their own bound. Build again once it is at rest.")
    if 0 < k == array.depth - 1:
        flat = planes.reshape(array.depth, -1)
        tile_values.interleave(flat.copy(), made.values.reshape(-1, array.depth))


def _measure(array: TiledArray, values: FloatArray, inner: tuple[slice, slice]) -> list[float]:
    if isinstance(array.kernel, LocalKernel):
        return [float(np.fmax.reduce(np.abs(values[inner]), axis=None, initial=0.0))]
    box = inner[0].start, inner[0].stop, inner[1].start, inner[1].stop
    differences = np.empty((2 * (array.kernel.name == "fitted"), len(ORDERS)))
    if differences.size:
        tile_values.largest_differences(values, *box, differences)
    return [tile_values.largest_value(values, *box), *differences.ravel().tolist()]


@dataclass(frozen=True)
class Job:
    """One task of a build: a run of layers, in one or more rows of tiles."""

    layers: range
    tile_rows: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"{self.layers.start}-{self.layers.stop}-{self.tile_rows[0]}"

    def tiles(self, tiling: Tiling) -> dict[int, range]:
        """The numbers of its tiles, by their row."""
        across = tiling.counts[1]
        return {row: range(row * across, (row + 1) * across) for row in self.tile_rows}


def plan_jobs(sampler: Sampler, array: TiledArray) -> list[Job]:
    """The jobs that together fill every tile of every layer once."""
    count = array.tiling.counts[0]
    bands = [tuple(range(count))]
    if sampler.by_band:
        # A ring and its mirror image across the equator come from one Legendre sum.
        bands = [tuple(sorted({row, count - 1 - row})) for row in range((count + 1) // 2)]
    return [Job(layers, band) for layers in layer_batches(sampler, array) for band in bands]


def _fill_memory(sampler: Sampler, tiles: MemoryTiles, advance: Advance) -> FloatArray:
    """Compute all tiles in this process. Returns the largest `Made.peaks` of each layer."""
    array = tiles.array
    peaks: list[list[list[float]]] = [[] for _ in range(array.layers)]

    def fill(job: Job) -> None:
        own = job.tiles(array.tiling)
        for row in make_tiles(sampler, array, job.layers, own, lambda *at: tiles.values[at]):
            peaks[row[0].layer] += [made.peaks for made in row]
            advance(len(row) / array.chunks)

    if sampler.by_band and len(sampler.batches()[0]) > 1:
        # All rows of many layers at once would take nearly as much memory again.
        map_on_threads(fill, plan_jobs(sampler, array))
    else:
        for layers in layer_batches(sampler, array):
            fill(Job(layers, tuple(range(array.tiling.counts[0]))))
    return np.max(peaks, axis=1)


def in_memory(source: TileSource, advance: Advance = lambda _: None) -> Built:
    """All the tiles of a source, in this process's memory."""

    def fill(source: TileSource, advance: Advance) -> Built | None:
        check_memory(sum(plan.array.nbytes for plan in source.terms))
        tiles = [MemoryTiles.empty(plan.array) for plan in source.terms]
        terms = [
            plan.measured(_fill_memory(plan.sampled.sampler, own, share))
            for plan, own, share in zip(source.terms, tiles, shares(source, advance), strict=True)
        ]
        manifest = source.manifest(terms)
        return Built(manifest, tiles) if source.meets_target(manifest) else None

    return attempt(source, fill, advance)


def attempt(
    source: TileSource, fill: Callable[[TileSource, Advance], T | None], advance: Advance
) -> T:
    """Fill a source's tiles, and again with more room if their peaks are higher than planned."""
    done: list[float] = []

    def counted(amount: float) -> None:
        done.append(amount)
        advance(amount)

    with suppress(Overflow):
        if result := fill(source, counted):
            return result
    source = source.replanned_from_bounds()
    LOG.info("The field has higher peaks than its sample showed: building with more room.")
    advance(-sum(done))
    return attempt(source, fill, advance)


def shares(source: TileSource, advance: Advance) -> Sequence[Advance]:
    """For each term, an `advance` that is scaled by the term's share of the bytes."""
    sizes = np.array([plan.array.nbytes for plan in source.terms])

    def scaled(share: float) -> Advance:
        return lambda amount: advance(share * amount)

    return [scaled(float(size / sizes.sum())) for size in sizes]
