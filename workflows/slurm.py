"""Heights above the geoid on a SLURM cluster, through dask-jobqueue.

    python workflows/slurm.py egm96.zarr survey/ heights/ --jobs 10 --queue compute

This process holds the scheduler and submits the workers' jobs. The nodes must reach it over the
network, and see its Python environment and its files under the same paths.
"""

import argparse
import getpass
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import heights
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Status

SECONDS_BETWEEN_LOOKS = 30


def parser() -> argparse.ArgumentParser:
    parser = heights.job_parser(__doc__)
    add = parser.add_argument
    add("--jobs", type=int, default=4, help="SLURM jobs to submit (default: 4)")
    add("--cores", type=int, default=16, help="cores of a job, with a worker on each (default: 16)")
    add("--memory", default="64GiB", help="memory of a job (default: 64GiB)")
    add("--walltime", default="01:00:00", help="time limit of a job (default: 01:00:00)")
    add("--queue", help="the SLURM partition")
    add("--account", help="the account to charge")
    add("--interface", help="the network interface of the scheduler and workers, such as ib0")
    add("--dry-run", action="store_true", help="print the job script and submit nothing")
    return parser


class Job(SLURMJob):
    """A job that keeps sbatch's refusal. Dask would only log it, and wait for a worker."""

    refusal = ""

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            self.refusal = str(error).rpartition("stderr:")[2].strip()
            self.status = Status.running

    async def close(self) -> None:
        await super().close()
        # Dask asserts this of every job that something still refers to, such as a traceback.
        self.status = Status.closed


def submit(cluster: SLURMCluster, jobs: int) -> set[str]:
    """Submit the workers' jobs, and return the ids of those that SLURM takes."""
    cluster.scale(jobs=jobs)
    # scale() returns before sbatch has answered. Awaiting the cluster does not.
    cluster.sync(lambda: cluster)
    submitted = list(cluster.workers.values())
    ids = {job.job_id for job in submitted if job.job_id}
    if refusals := "\n".join({job.refusal for job in submitted if not job.job_id}):
        print(refusals, file=sys.stderr)
    if not ids:
        sys.exit("error: SLURM took no job. Check --queue, --account and the size of a job.")
    if len(ids) < jobs:
        print(f"SLURM took only {len(ids)} of {jobs} jobs.", file=sys.stderr)
    return ids


def all_ended(ids: set[str]) -> bool:
    """Whether SLURM has none of these jobs left. False if it does not answer."""
    command = ["squeue", "--noheader", "--all", "--format=%A", f"--user={getpass.getuser()}"]
    listed = subprocess.run(command, capture_output=True, text=True)
    return listed.returncode == 0 and ids.isdisjoint(listed.stdout.split())


@contextmanager
def while_jobs_last(ids: set[str]) -> Iterator[None]:
    """End the script once no job is left, since Dask would wait for a worker for ever."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(SECONDS_BETWEEN_LOOKS):
            if all_ended(ids) and not done.is_set():
                print(
                    "error: all SLURM jobs have ended, and the work has not. "
                    "Their slurm-ID.out files say why. If time ran out, raise --walltime.",
                    file=sys.stderr,
                )
                signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def main() -> None:
    job = parser().parse_args()
    for name in ("geoid", "points", "output", "store"):
        path = getattr(job, name)
        if path is not None and "://" not in path:
            setattr(job, name, str(Path(path).absolute()))
    with SLURMCluster(
        job_cls=Job,
        job_name="sphpipe",
        queue=job.queue,
        account=job.account,
        walltime=job.walltime,
        cores=job.cores,
        processes=job.cores,
        memory=job.memory,
        interface=job.interface,
        # Spilled and shuffled data belong on the node's own disk.
        local_directory="${TMPDIR:-/tmp}",
        # Even without a dashboard, a worker serves HTTP, by default on every interface.
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if job.dry_run:
            print(cluster.job_script())
            return
        # Python's own response to SIGTERM would leave the jobs running.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        ids = submit(cluster, job.jobs)
        with Client(cluster) as client, while_jobs_last(ids):
            # The planner needs to see a worker's memory. The others join as SLURM starts them.
            client.wait_for_workers(1)
            heights.run(job)


if __name__ == "__main__":
    main()
