"""Running the jobs of a build on the current Dask scheduler."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from sphpipe.builder.jobs import Work, write_job
from sphpipe.builder.leases import LEASES, memory_for_jobs
from sphpipe.cluster import ClusterError, ClusterExecutor
from sphpipe.files.sizes import size_text
from sphpipe.query.planner import current_client
from sphpipe.sources.filling import Job, plan_jobs
from sphpipe.store.tile_writer import Checkpoint
from sphpipe.threads import cores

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
