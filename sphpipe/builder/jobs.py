"""The jobs of a build: each computes and writes some tiles, here or on a cluster."""

from __future__ import annotations

import asyncio
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from sphpipe.cluster import ClusterError, ClusterExecutor
from sphpipe.display import size_text
from sphpipe.query.planner import current_client
from sphpipe.sources.filling import Job, Made, make_tiles, plan_jobs
from sphpipe.sources.sampling import Sampler
from sphpipe.store.cache import machine_memory, own_worker_memory
from sphpipe.store.tile_writer import Checkpoint, TileWriter
from sphpipe.threads import cores

# The rest is for the source, and keeps a Dask worker below the level at which it pauses.
_SHARE_FOR_JOBS = 0.4

# Values, their spectrum, and the transform's own copy of each.
_COPIES_IN_A_JOB = 4
_WRITERS = 8

_RESUME = "Finished bands are kept: run the same build again to resume it."


class Stopped(Exception):
    """The run that a job belongs to has ended."""


def memory_for_jobs() -> int:
    """Bytes that all jobs of this process may take together."""
    return int(_SHARE_FOR_JOBS * (own_worker_memory() or machine_memory()))


class JobLeases:
    """Leases on memory, and on writing, that are revoked when a build stops.

    Dask cannot interrupt a running task, so each one asks here before it writes.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._taken = 0
        self._writers: Counter[str] = Counter()
        self._stopped: set[str] = set()

    @contextmanager
    def computing(self, run: str, size: int) -> Iterator[None]:
        """Hold `size` bytes of the jobs' memory, waiting for them unless no other job holds any."""
        room = max(memory_for_jobs() - size, 0)
        with self._changed:
            self._changed.wait_for(lambda: self._taken <= room or run in self._stopped)
            if run in self._stopped:
                raise Stopped
            self._taken += size
        try:
            yield
        finally:
            with self._changed:
                self._taken -= size
                self._changed.notify_all()

    @contextmanager
    def writing(self, run: str) -> Iterator[None]:
        """Hold a lease for one write. Raises `Stopped` if the run has been stopped."""
        with self._changed:
            if run in self._stopped:
                raise Stopped
            self._writers[run] += 1
        try:
            yield
        finally:
            with self._changed:
                self._writers -= Counter([run])
                self._changed.notify_all()

    def stop(self, run: str) -> None:
        """Revoke a run's leases in this process, and wait for the writes that have begun."""
        with self._changed:
            self._stopped.add(run)
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._writers[run])


LEASES = JobLeases()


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


def fill_store(work: Work, advance: Callable[[float], None]) -> list[Checkpoint]:
    """Run all jobs and return their checkpoints. `advance` gets the fraction that each one is.

    No job writes after this has returned or raised.
    """
    jobs = plan_jobs(work.sampler, work.writer.array)
    if client := current_client():
        return _on_cluster(client, work, jobs, lambda: advance(1 / len(jobs)))
    return _on_this_machine(work, jobs, lambda: advance(1 / len(jobs)))


def _on_this_machine(work: Work, jobs: list[Job], done: Callable[[], None]) -> list[Checkpoint]:
    import dask
    from dask.callbacks import Callback

    shared = dask.delayed(work, name=f"sphpipe-source-{work.writer.run}", traverse=False)
    write = dask.delayed(write_job, name="sphpipe-build")
    tasks = [write(dask.delayed(job, traverse=False), shared) for job in jobs]
    fitting = max(memory_for_jobs() // work.job_bytes, 1)
    width = min(dask.config.get("num_workers", None) or cores(), fitting)

    def finished(key: object, result: object, *_: object) -> None:
        if isinstance(result, Checkpoint):
            done()

    try:
        with Callback(posttask=finished):
            return list(dask.compute(*tasks, optimize_graph=False, num_workers=width))
    except BaseException:
        LEASES.stop(work.writer.run)
        raise


def _on_cluster(
    client: Any, work: Work, jobs: list[Job], done: Callable[[], None]
) -> list[Checkpoint]:
    memory = f"Each needs the source and about {size_text(work.job_bytes)} more."
    executor, checkpoints = ClusterExecutor(work, client, "build", len(jobs), memory), []
    try:
        executor.call(_check_lease)
        with closing(executor.run([partial(write_job, job) for job in jobs])) as results:
            for checkpoint in results:
                checkpoints.append(checkpoint)
                done()
        return checkpoints
    except BaseException as error:
        # A cluster that is gone must not hide the error that says why.
        with suppress(Exception):
            client.run(_stop, work.writer.run, on_error="ignore")
        if isinstance(error, ClusterError):
            raise ClusterError(f"{work.writer.transaction.home}: {error} {_RESUME}") from None
        raise


def _check_lease(work: Work) -> None:
    work.writer.check_lease()


async def _stop(run: str) -> None:
    # A worker's event loop must go on while a write ends.
    await asyncio.to_thread(LEASES.stop, run)
