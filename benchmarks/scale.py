"""Cluster runs on two workers: Parquet to Parquet beside Dask's own copy, and degree 10,000.

python benchmarks/scale.py parquet    # needs 10 GB of disk
python benchmarks/scale.py large      # needs 8 GB of disk and 12 GB of memory
python benchmarks/scale.py memory     # 1e8 and 1e9 points; needs 27 GB of disk
"""

import argparse
import logging
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client

import sphpipe
from sphpipe.models.generated import geoid_like
from sphpipe.models.legendre import direct_sum
from sphpipe.models.series import Series

ROWS_PER_FILE = 1_000_000


def write_points(folder, count):
    folder.mkdir()
    for part in range(count // ROWS_PER_FILE):
        rng = np.random.default_rng(part)
        columns = {
            "shot": np.arange(ROWS_PER_FILE) + part * ROWS_PER_FILE,
            "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, ROWS_PER_FILE))),
            "lon": rng.uniform(-180, 180, ROWS_PER_FILE),
            "h": rng.normal(500, 300, ROWS_PER_FILE),
        }
        pq.write_table(pa.table(columns), folder / f"part-{part:05d}.parquet")


def link_points(folder, count, originals):
    """A table of `count` points that takes no room: hard links to the files in `originals`."""
    folder.mkdir()
    for part, original in zip(range(count // ROWS_PER_FILE), cycle(sorted(originals.iterdir()))):
        (folder / f"part-{part:05d}.parquet").hardlink_to(original)


def worker_figures():
    from sphpipe.store.cache import TILE_CACHE

    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024, TILE_CACHE.reads


@contextmanager
def timed_cluster(label, memory, folder):
    """Fresh workers. Prints the time of the block, their peak memory and their tile reads."""
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": memory}
    with Client(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(folder),
        silence_logs=logging.ERROR,
        **options,
    ) as client:
        workers, began = set(client.nthreads()), time.perf_counter()
        yield client
        client.seconds = time.perf_counter() - began
        peaks, reads = zip(*client.run(worker_figures).values(), strict=True)
        restarts = len(workers - set(client.nthreads()))
        print(
            f"{label:44}{client.seconds:7.1f} s, worker peak {max(peaks) / 1e9:.2f} GB, "
            f"{sum(reads):6,} tile reads, {restarts} restarts",
            flush=True,
        )


def evaluate(client, store, points, plan):
    out = points.with_name(f"{points.name}-{plan}")
    shutil.rmtree(out, ignore_errors=True)
    address = client.scheduler.address
    arguments = ["eval", store, points, "-o", out, "--scheduler", address, "--plan", plan]
    subprocess.run([sys.executable, "-m", "sphpipe", *map(str, arguments)], check=True)
    return out


def parquet(folder, count):
    sphpipe.build(geoid_like(2160), folder / "field.zarr").evaluate(lat=0, lon=0)
    for points in (count // 10, count):
        source = folder / f"points-{points}"
        write_points(source, points)
        with timed_cluster(f"{points:.0e} points, Dask's copy", "2GB", folder) as peer:
            table = dd.read_parquet(source)
            table.assign(value=table.lat * table.lon).to_parquet(folder / "copy", write_index=False)
        shutil.rmtree(folder / "copy")
        for plan in ("auto", "shuffle"):
            with timed_cluster(f"{points:.0e} points, plan {plan}", "2GB", folder) as ours:
                out = evaluate(ours, folder / "field.zarr", source, plan)
            print(f"    {ours.seconds / peer.seconds:.2f} times the copy")
            shutil.rmtree(out)


def memory(folder, count):
    field, originals = sphpipe.build(geoid_like(2160), folder / "field.zarr"), folder / "originals"
    write_points(originals, 10 * ROWS_PER_FILE)
    for file in originals.iterdir():
        # The output repeats every column, and it is the output that fills the disk.
        pq.write_table(pq.read_table(file, columns=["lat", "lon"]), file)
    for points in (count // 10, count):
        source = folder / f"points-{points}"
        link_points(source, points, originals)
        with timed_cluster(f"{points:.0e} points, plan auto", "2GB", folder) as client:
            out = evaluate(client, folder / "field.zarr", source, "auto")
        parts = sorted(out.glob("*.parquet"))
        rows, last = (
            sum(pq.read_metadata(part).num_rows for part in parts),
            pq.read_table(parts[-1]),
        )
        alone = field.evaluate(lat=last["lat"].to_numpy(), lon=last["lon"].to_numpy())
        same = np.array_equal(last["series"].to_numpy(), alone)
        size = sum(part.stat().st_size for part in parts)
        print(f"    {rows:,} rows, {size / 1e9:.1f} GB; same bits in the last file: {same}")
        shutil.rmtree(out)


def large(folder, degree):
    model, store, source = geoid_like(degree), folder / "field.zarr", folder / "points"
    with timed_cluster(f"build degree {degree}", "4GB", folder):
        field = sphpipe.build(model, store)
    array = field._manifest.terms[0].array
    print(f"    {array.nbytes / 1e9:.1f} GB in {array.tiling.count:,} tiles")
    write_points(source, 10**7)
    values = {}
    for plan in ("shuffle", "local", "auto"):
        with timed_cluster(f"1e7 points, plan {plan}", "1.5GB", folder) as client:
            out = evaluate(client, store, source, plan)
        values[plan] = pq.read_table(out)["series"].to_numpy()
    print("    same bits:", all(np.array_equal(each, values["local"]) for each in values.values()))
    table, some = pq.read_table(source), slice(None, None, 20_000)
    lat, lon = (table[name].to_numpy()[some] for name in ("lat", "lon"))
    truth = direct_sum(Series.of(model.c, model.s), lat, lon)
    error = np.abs(values["shuffle"][some] - truth).max()
    print(f"    error at {len(lat)} points {error:.1e} m, bound {field.error_bound:.1e} m")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=["parquet", "large", "memory"])
    parser.add_argument("--points", type=float, help="default: 1e8, and 1e9 for memory")
    parser.add_argument("--degree", type=int, default=10_000)
    options = parser.parse_args()
    with TemporaryDirectory(prefix="sphpipe-benchmark-") as name:
        if options.run == "parquet":
            parquet(Path(name), int(options.points or 1e8))
        elif options.run == "memory":
            memory(Path(name), int(options.points or 1e9))
        else:
            large(Path(name), options.degree)
