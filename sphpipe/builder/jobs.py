"""Filling tiles: the jobs that a build is cut into, and running them on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.recipe import Sampler
from sphpipe.grids.tiling import Tiling
from sphpipe.store.tiles import MemoryTiles
from sphpipe.store.write import Draft, Receipt


@dataclass(frozen=True)
class Job:
    """Some layers of some rows of tiles."""

    layers: range
    tile_rows: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"{self.layers.start}-{self.layers.stop}-{self.tile_rows[0]}"


def plan_jobs(sampler: Sampler, tiling: Tiling) -> list[Job]:
    count = tiling.counts[0]
    bands = [tuple(range(count))]
    if sampler.by_band:
        # A ring and its mirror image across the equator come from one Legendre sum.
        bands = [tuple(sorted({row, count - 1 - row})) for row in range((count + 1) // 2)]
    return [Job(layers, band) for layers in sampler.batches() for band in bands]


def _bands(sampler: Sampler, tiling: Tiling, job: Job) -> Iterator[tuple[int, int, FloatArray]]:
    """(layer, row of tiles, its whole rows of the grid) for all of a job."""
    rows = np.unique([tiling.rows(tile_row) for tile_row in job.tile_rows])
    for layer, values in zip(job.layers, sampler.sample(job.layers, rows), strict=True):
        for tile_row in job.tile_rows:
            first = int(np.searchsorted(rows, tiling.rows(tile_row)[0]))
            yield layer, tile_row, values[first : first + tiling.padded_shape[0]]


def _peak(tiling: Tiling, tile: int, values: FloatArray) -> float:
    inner = values[tiling.interior(tile)]
    return float(np.maximum(inner.max(), -inner.min()))


def fill_memory(sampler: Sampler, tiles: MemoryTiles) -> float:
    """Compute all tiles in this process. Returns the largest absolute value."""
    tiling, peaks = tiles.sheet.tiling, []
    for layers in sampler.batches():
        job = Job(layers, tuple(range(tiling.counts[0])))
        for layer, tile_row, band in _bands(sampler, tiling, job):
            for column in range(tiling.counts[1]):
                tile = tile_row * tiling.counts[1] + column
                tiling.cut(band, column, tiles.values[layer, tile])
                peaks.append(_peak(tiling, tile, tiles.values[layer, tile]))
    return float(np.max(peaks))


def write_job(sampler: Sampler, draft: Draft, job: Job, recorded: bool) -> Receipt:
    """Write a job's chunks, unless an earlier run left them intact."""
    if recorded and (receipt := draft.recall(job.name)):
        return receipt
    tiling = draft.sheet.tiling
    values, chunks, peaks = np.empty(tiling.padded_shape), [], []
    for layer, tile_row, band in _bands(sampler, tiling, job):
        for column in range(tiling.counts[1]):
            tile = tile_row * tiling.counts[1] + column
            tiling.cut(band, column, values)
            peaks.append(_peak(tiling, tile, values))
            chunks.append((layer, tile, draft.write_tile(layer, tile, values)))
    receipt = Receipt(chunks, float(np.max(peaks)))
    draft.record(job.name, receipt)
    return receipt


def fill_store(sampler: Sampler, draft: Draft, advance: Callable[[float], None]) -> list[Receipt]:
    """Run all jobs on the current Dask scheduler. `advance` gets each job's share of the work."""
    import dask
    from dask.callbacks import Callback

    jobs, recorded = plan_jobs(sampler, draft.sheet.tiling), draft.recorded_jobs()
    shared = dask.delayed(sampler, name=f"sphpipe-source-{draft.build}", traverse=False)
    write = dask.delayed(write_job, name="sphpipe-build")
    tasks = [
        write(
            shared, *(dask.delayed(x, traverse=False) for x in (draft, job)), job.name in recorded
        )
        for job in jobs
    ]

    def finished(key: object, result: object, *_: object) -> None:
        if isinstance(result, Receipt):
            advance(1 / len(jobs))

    with Callback(posttask=finished):
        return list(dask.compute(*tasks, optimize_graph=False))
