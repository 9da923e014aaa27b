"""One job of a build: computing its tiles and writing them into the store."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sphpipe.builder.leases import LEASES
from sphpipe.sources.cutting import Made, make_tiles
from sphpipe.sources.filling import Job
from sphpipe.sources.sampling import Sampler
from sphpipe.store.tile_writer import Checkpoint, TileWriter

# Values, their spectrum, and the transform's own copy of each.
_COPIES_IN_A_JOB = 4
_WRITERS = 8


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
