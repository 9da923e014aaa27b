"""Heights above the geoid, from bucket to bucket. The workers read and write the rows themselves.

    python workflows/bucket.py s3://maps/egm96_15.gtx s3://raw/survey/ s3://results/heights/

Each process takes its credentials from its own environment, so keep them off the command line.
"""

import argparse
import json

import heights
from distributed import Client

# A scheduler and workers that start together with this job may take minutes to come up.
_SECONDS_TO_WAIT = 600


def parser() -> argparse.ArgumentParser:
    parser = heights.job_parser(__doc__)
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    cluster.add_argument("--scheduler", help="a running Dask scheduler, as in tcp://host:8786")
    parser.add_argument(
        "--storage-options",
        type=json.loads,
        metavar="JSON",
        help='fsspec options for the URLs, as in {"endpoint_url": "http://127.0.0.1:9000"}',
    )
    return parser


def main() -> None:
    job = parser().parse_args()
    if job.scheduler is None:
        with heights.local_client(job.workers):
            heights.run(job, job.storage_options)
    else:
        with Client(job.scheduler, timeout=_SECONDS_TO_WAIT) as client:
            client.wait_for_workers(1, timeout=_SECONDS_TO_WAIT)
            heights.run(job, job.storage_options)


if __name__ == "__main__":
    main()
