"""Computing all the tiles of a source: the jobs that this is cut into, and the field in memory."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import Overflow
from sphpipe.grids.tiling import Tiling
from sphpipe.sources.cutting import layer_batches, make_tiles
from sphpipe.sources.sampling import Sampler
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import Built, MemoryTiles, check_memory
from sphpipe.threads import map_on_threads

LOG = logging.getLogger("sphpipe")
Advance = Callable[[float], None]
"""Is called with the fraction of the work that was done since the last call."""
T = TypeVar("T")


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
