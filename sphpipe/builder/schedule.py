"""Running the jobs of a build on the current Dask scheduler."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from sphpipe.builder.jobs import Job, Work, plan_jobs, write_job
from sphpipe.builder.leases import LEASES, memory_for_jobs
from sphpipe.errors import AccessError
from sphpipe.files.sizes import size_text
from sphpipe.query.planner import current_client
from sphpipe.store.tile_writer import Checkpoint
from sphpipe.threads import cores

_ATTEMPTS = 4
_RESUME = "Finished bands are kept: run the same build again to resume it."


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
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    checkpoints: dict[Job, Checkpoint] = {}
    futures: dict[Any, Job] = {}
    try:
        for attempt in range(_ATTEMPTS):
            # Waits for a first worker, or makes an adaptive cluster start one.
            client.submit(work.writer.check_lease, pure=False).result()
            try:
                left = [job for job in jobs if job not in checkpoints]
                # Dask runs a job where its source is, so each worker that can get one needs it.
                workers = list(client.nthreads())[: len(left)]
                (shared,) = client.scatter([work], workers=workers, broadcast=True, hash=False)
                keys = [(f"sphpipe-build-{work.writer.run}", attempt, job.name) for job in left]
                futures = {
                    client.submit(write_job, job, shared, key=key): job
                    for job, key in zip(left, keys, strict=True)
                }
                for future in as_completed(futures, loop=client.loop):
                    checkpoints[futures[future]] = future.result()
                    done()
                return list(checkpoints.values())
            except (CancelledError, ConnectionError, TimeoutError, CommClosedError):
                # Dask cannot recompute scattered data that went down with its only holder.
                client.cancel(list(futures))
        raise AccessError(
            f"{work.writer.transaction.home}: the cluster keeps losing its workers. {_RESUME}"
        )
    except BaseException as error:
        # A cluster that is gone must not hide the error that says why.
        with suppress(Exception):
            client.cancel(list(futures))
            client.run(_stop, work.writer.run, on_error="ignore")
        if isinstance(error, KilledWorker):
            raise AccessError(
                f"{work.writer.transaction.home}: workers keep dying, most likely for lack of "
                f"memory. Each needs the source and about {size_text(work.job_bytes)} more. "
                + _RESUME
            ) from None
        if isinstance(error, CancelledError | CommClosedError):
            raise AccessError(
                f"{work.writer.transaction.home}: the scheduler is gone. {_RESUME}"
            ) from None
        raise


async def _stop(run: str) -> None:
    # A worker's event loop must go on while a write ends.
    await asyncio.to_thread(LEASES.stop, run)
