"""Filling tiles: the jobs that a build is cut into."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.sources.sampling import Sampler
from sphpipe.builder.writing.cutting import bands, measured_tile
from sphpipe.builder.writing.leases import LEASES
from sphpipe.grids.tiling import Tiling
from sphpipe.store.tile_writer import Checkpoint, TileWriter
from sphpipe.store.tiles import MemoryTiles
from sphpipe.threads import map_on_threads

# Values, their spectrum, and the transform's own copy of each.
_COPIES_IN_A_JOB = 4
_WRITERS = 8


@dataclass(frozen=True)
class Job:
    """One task of a build: a run of layers, in one or more rows of tiles."""

    layers: range
    tile_rows: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"{self.layers.start}-{self.layers.stop}-{self.tile_rows[0]}"


def plan_jobs(sampler: Sampler, tiling: Tiling) -> list[Job]:
    """The jobs that together fill every tile of every layer once."""
    count = tiling.counts[0]
    bands = [tuple(range(count))]
    if sampler.by_band:
        # A ring and its mirror image across the equator come from one Legendre sum.
        bands = [tuple(sorted({row, count - 1 - row})) for row in range((count + 1) // 2)]
    return [Job(layers, band) for layers in sampler.batches() for band in bands]


def fill_memory(
    sampler: Sampler, tiles: MemoryTiles, advance: Callable[[float], None]
) -> FloatArray:
    """Compute all tiles in this process. Returns each layer's largest absolute value."""
    tiling, batches = tiles.array.tiling, sampler.batches()
    peaks = np.empty(tiles.values.shape[:2])

    def fill(job: Job) -> None:
        for layer, tile_row, band in bands(sampler, tiles.array, job.layers, job.tile_rows):
            own = range(tile_row * tiling.counts[1], (tile_row + 1) * tiling.counts[1])
            make = partial(measured_tile, tiles.array, band)
            peaks[layer, own] = map_on_threads(make, own, tiles.values[layer, own.start : own.stop])
            advance(len(own) / peaks.size)

    if sampler.by_band and len(batches[0]) > 1:
        # All rows of many layers at once would take nearly as much memory again.
        map_on_threads(fill, plan_jobs(sampler, tiling))
    else:
        for layers in batches:
            fill(Job(layers, tuple(range(tiling.counts[0]))))
    return peaks.max(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Work:
    """The sampler and the writer that all jobs of one run share. A worker gets them once."""

    sampler: Sampler
    writer: TileWriter

    @property
    def job_bytes(self) -> int:
        """About the most memory that one job takes."""
        tiling = self.writer.array.tiling
        # A grid is transformed on the double Fourier sphere, and a series in two mirrored bands.
        rows = 2 * (tiling.padded_shape[0] if self.sampler.by_band else tiling.grid.lat.count)
        # The spectra of a band's layers, half as large as their values, are all held at once.
        copies = _COPIES_IN_A_JOB + self.sampler.by_band * (len(self.sampler.batches()[0]) // 2)
        return copies * 8 * rows * int(max(tiling.grid.lon.period, tiling.grid.lon.count))


def write_job(job: Job, work: Work) -> Checkpoint:
    """Write a job's chunks and return their checkpoint. Intact ones of an earlier run are kept."""
    writer, tiling = work.writer, work.writer.array.tiling
    writer.check_lease()
    if checkpoint := writer.recall(job.name):
        return checkpoint

    def write(layer: int, tile: int, band: FloatArray) -> tuple[tuple[int, int, int], float]:
        values = np.empty(tiling.padded_shape)
        peak = measured_tile(writer.array, band, tile, values)
        with LEASES.writing(writer.run):
            return (layer, tile, writer.write_tile(layer, tile, values)), peak

    written: list[tuple[tuple[int, int, int], float]] = []
    # A bucket takes a round trip for each tile, so several are under way at once.
    with LEASES.computing(writer.run, work.job_bytes), ThreadPoolExecutor(_WRITERS) as pool:
        for layer, tile_row, band in bands(work.sampler, writer.array, job.layers, job.tile_rows):
            if not written:
                # Synthesis can take minutes.
                writer.check_lease()
            tiles = range(tile_row * tiling.counts[1], (tile_row + 1) * tiling.counts[1])
            written += pool.map(write, repeat(layer), tiles, repeat(band))
    chunks, peaks = zip(*written, strict=True)
    checkpoint = Checkpoint(list(chunks), list(peaks))
    with LEASES.writing(writer.run):
        writer.record(job.name, checkpoint)
    return checkpoint
