"""Heights above the geoid for a Parquet dataset, on a Dask cluster on this machine.

    python workflows/local.py egm96_15.gtx survey/ heights/ --workers 8

With no paths, it generates a geoid and points in the folder generated-heights/, and uses those.
"""

import argparse
from pathlib import Path

import generated
import heights


def parser() -> argparse.ArgumentParser:
    parser = heights.job_parser(__doc__, nargs="?")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    parser.add_argument("--rows", type=int, default=2_000_000, help="how many points to generate")
    return parser


def main() -> None:
    job = parser().parse_args()
    if job.geoid is None:
        folder = Path("generated-heights")
        if folder.exists():
            parser().error(f"{folder}/ exists. Remove it, or run this in another folder.")
        if job.rows < 1:
            parser().error("--rows must be 1 or more.")
        print(
            f"Generated, not real data: a random geoid of degree {generated.DEGREE} "
            f"and {job.rows:,} random points, in {folder}/."
        )
        folder.mkdir()
        generated.write_geoid(folder / "geoid.txt")
        generated.write_points(folder / "points", job.rows)
        job.geoid, job.points, job.output = (
            str(folder / name) for name in ("geoid.txt", "points", "heights")
        )
    elif job.output is None:
        parser().error("give the geoid, the points and the output, or none of them.")
    with heights.local_client(job.workers):
        heights.run(job)


if __name__ == "__main__":
    main()
