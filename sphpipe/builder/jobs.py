"""Filling tiles: the jobs that a build is cut into."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.leases import LEASES
from sphpipe.grids.tiling import Tiling
from sphpipe.sources.cutting import Made, layer_batches, make_tiles
from sphpipe.sources.sampling import Sampler
from sphpipe.store.tile_writer import Checkpoint, TileWriter
from sphpipe.store.tiled_array import TiledArray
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


def fill_memory(
    sampler: Sampler, tiles: MemoryTiles, advance: Callable[[float], None]
) -> FloatArray:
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
        # The spectra of a band's layers are all held at once, and so are the tiles of a stack.
        copies = _COPIES_IN_A_JOB + self.sampler.by_band * (len(self.sampler.batches()[0]) * 3 // 2)
        return copies * 8 * rows * int(max(tiling.grid.lon.period, tiling.grid.lon.count))


def write_job(job: Job, work: Work) -> Checkpoint:
    """Write a job's chunks and return their checkpoint. Intact ones of an earlier run are kept."""
    writer, tiling = work.writer, work.writer.array.tiling
    writer.check_lease()
    if checkpoint := writer.recall(job.name):
        return checkpoint

    def write(made: Made) -> tuple[tuple[int, int, int], list[float]]:
        with LEASES.writing(writer.run):
            return (made.layer, made.tile, writer.write_tile(*made[:3])), made.peaks

    written: list[tuple[tuple[int, int, int], list[float]]] = []
    # A bucket takes a round trip for each tile, so several are under way at once.
    with LEASES.computing(writer.run, work.job_bytes), ThreadPoolExecutor(_WRITERS) as pool:
        for row in make_tiles(work.sampler, writer.array, job.layers, job.tiles(tiling)):
            if not written:
                # Synthesis can take minutes.
                writer.check_lease()
            written += pool.map(write, row)
    chunks, peaks = zip(*written, strict=True)
    checkpoint = Checkpoint(list(chunks), list(peaks))
    with LEASES.writing(writer.run):
        writer.record(job.name, checkpoint)
    return checkpoint
