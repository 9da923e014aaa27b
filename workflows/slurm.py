"""Heights above the geoid on a SLURM cluster, through dask-jobqueue.

    python workflows/slurm.py egm96.zarr survey/ heights/ --jobs 10 --queue compute

This process holds the scheduler and submits the workers' jobs. The nodes must reach it over the
network, and see its Python environment and its files under the same paths.
"""

import argparse
from pathlib import Path

import heights
from dask_jobqueue import SLURMCluster
from distributed import Client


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


def main() -> None:
    job = parser().parse_args()
    for name in ("geoid", "points", "output", "store"):
        path = getattr(job, name)
        if path is not None and "://" not in path:
            setattr(job, name, str(Path(path).absolute()))
    with SLURMCluster(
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
        worker_extra_args=["--no-dashboard"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if job.dry_run:
            print(cluster.job_script())
            return
        cluster.scale(jobs=job.jobs)
        with Client(cluster) as client:
            # The planner needs to see a worker's memory. The others join as SLURM starts them.
            client.wait_for_workers(1)
            heights.run(job)


if __name__ == "__main__":
    main()
