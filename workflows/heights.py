"""The job that every workflow runs: heights above the geoid, H = h − N, for a Parquet dataset."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import dask
import dask.dataframe as dd
from distributed import Client, LocalCluster
from fsspec.core import url_to_fs
from pandas.api.types import is_numeric_dtype

import sphpipe

# Not Parquet, and first in order, so that readers refuse a dataset that lacks parts.
UNFINISHED = "0-unfinished.parquet"


def job_parser(description: str | None, nargs: str | None = None) -> argparse.ArgumentParser:
    """The arguments of `run`. With ``nargs="?"`` the paths may be left out."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("geoid", nargs=nargs, help="a store, or a file that sphpipe build reads, in metres")
    add("points", nargs=nargs, help="a Parquet dataset with latitude, longitude and height")
    add("output", nargs=nargs, help="the Parquet dataset to write; it must not exist")
    add("--height", default="h", help="the column of metres above the ellipsoid (default: h)")
    add("--lat", help="the latitude column, if its name is unusual")
    add("--lon", help="the longitude column, if its name is unusual")
    add("--store", help="where to build a geoid file's store (default: OUTPUT-geoid.zarr)")
    add("--plan", default="auto", choices=["auto", "local", "shuffle"], help="the query plan")
    return parser


@contextmanager
def local_client(workers: int | None) -> Iterator[Client]:
    """Worker processes that share this machine's memory equally, and listen on loopback only."""
    with (
        TemporaryDirectory(prefix="heights-") as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=scratch,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def run(job: argparse.Namespace, storage: dict[str, Any] | None = None) -> None:
    """Write every row of the points, in order, with N and H appended, on the current cluster."""
    try:
        # Dask would otherwise turn columns of bytes, lists and decimals into text.
        with dask.config.set({"dataframe.convert-string": False}):
            _write_heights(job, storage or {})
    except sphpipe.SphpipeError as error:
        sys.exit(f"error: {error}")


def _write_heights(job: argparse.Namespace, storage: dict[str, Any]) -> None:
    files, folder = url_to_fs(job.output, **_options(job.output, storage))
    if files.exists(folder):
        sys.exit("error: the output exists. Remove it, or name another.")
    points = _read_points(job, storage)
    geoid = _open_geoid(job, storage)

    table = geoid.assign(points, lat=job.lat, lon=job.lon, name="N", plan=job.plan)
    table["H"] = table[job.height].astype("float64") - table["N"]

    files.makedirs(folder, exist_ok=True)
    files.pipe_file(f"{folder}/{UNFINISHED}", b"The job that writes this dataset has not ended.\n")
    table.to_parquet(
        job.output,
        write_index=False,
        name_function="part-{:08d}.parquet".format,
        storage_options=_options(job.output, storage),
    )
    files.rm_file(f"{folder}/{UNFINISHED}")
    print(f"Wrote N and H = {job.height} − N. Error bound of N: {geoid.error_bound:.2g} m.")


def _read_points(job: argparse.Namespace, storage: dict[str, Any]) -> dd.DataFrame:
    options = _options(job.points, storage)
    files, path = url_to_fs(job.points, **options)
    if not files.exists(path):
        sys.exit("error: the points do not exist. Name a Parquet file or a folder of them.")
    # Arrow's types keep integers with gaps exact, where NumPy's would round them to floats.
    points = dd.read_parquet(
        job.points, index=False, dtype_backend="pyarrow", storage_options=options
    )
    if job.height not in points.columns or not is_numeric_dtype(points.dtypes[job.height]):
        sys.exit(
            f"error: the points have no column of numbers named {job.height!r}. "
            f"Pass --height with one of: {', '.join(points.columns)}."
        )
    for name in ("N", "H"):
        if name in points.columns:
            sys.exit(f"error: the points have a column {name!r}, which this job adds. Rename it.")
    return points


def _open_geoid(job: argparse.Namespace, storage: dict[str, Any]) -> sphpipe.Field:
    options = _options(job.geoid, storage)
    files, path = url_to_fs(job.geoid, **options)
    if files.exists(f"{path}/zarr.json"):
        geoid = sphpipe.open_field(job.geoid, storage_options=options)
    else:
        store = job.store or f"{job.output.rstrip('/')}-geoid.zarr"
        geoid = sphpipe.build(job.geoid, store, storage_options=options or _options(store, storage))
    if geoid.units.lower() not in ("", "m", "metre", "metres", "meter", "meters"):
        sys.exit(f"error: the field {geoid.name!r} is in {geoid.units}. Name a geoid in metres.")
    return geoid


def _options(path: str, storage: dict[str, Any]) -> dict[str, Any]:
    return storage if "://" in path else {}
