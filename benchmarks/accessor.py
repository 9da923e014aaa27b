"""`.sph.interp` beside xarray's linear `.interp`, on a grid like ERA5's: time and peak memory.

    python -m benchmarks.accessor [HOURS]

Each chunked case runs in a process of its own, on Dask's threads, from a Zarr store that is written
first. With the default 480 hours, a store takes 2 GB in the temporary folder. Linux only.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import numpy as np
import xarray as xr

import sphpipe
from benchmarks.speed.timing import best_time, ratio, table
from sphpipe.models.generated import geoid_like
from sphpipe.models.legendre import direct_sum
from sphpipe.models.series import Series

LAT, LON = np.linspace(90, -90, 721), np.arange(1440) / 4
MODEL = geoid_like(639)
CHUNKS = {
    "1 hour": (1, 721, 1440),
    "24 hours × 181 × 360": (24, 181, 360),
    "all hours × 91 × 90": (-1, 91, 90),
}
MOST_MEMORY = 16 << 30


def one_slice():
    values = sphpipe.build(MODEL, eps=1e-9).evaluate(lat=LAT[:, None], lon=LON)
    return xr.DataArray(values.astype("f4"), {"lat": LAT, "lon": LON}, name="t")


def regular(step):
    """A grid within the source's longitudes, where `.interp` has values too."""
    return {"lat": np.arange(-90 + step / 2, 90, step), "lon": np.arange(step / 3, 359.75, step)}


def regridding(grid):
    data, rows = xr.concat([grid] * 8, "member"), []
    for step in (1.0, 0.1):
        targets = regular(step)
        lat, lon = xr.broadcast(*(xr.DataArray(x, dims=name * 2) for name, x in targets.items()))
        calls = (
            lambda _: data.sph.interp(**targets),
            lambda _: data.sph.interp(lat=lat, lon=lon),
            lambda _: data.interp(targets),
        )
        ours, by_point, linear = (best_time(call) / len(data) for call in calls)
        some = {name: x[:: len(x) // 20] for name, x in targets.items()}
        pairs = (x.ravel() for x in np.meshgrid(*some.values(), indexing="ij"))
        truth = direct_sum(Series.of(MODEL.c, MODEL.s), *pairs)
        errors = (
            np.abs(method(**some).values.ravel() - truth).max() / float(abs(grid).max())
            for method in (grid.sph.interp, grid.interp)
        )
        rows.append(
            [
                f"{step:g}°",
                f"{1e3 * ours:.0f} ms, error {next(errors):.0e}",
                f"{1e3 * by_point:.0f} ms, {ratio(by_point / ours)} times as long",
                f"{1e3 * linear:.0f} ms, {ratio(linear / ours)} times, error {next(errors):.0e}",
            ]
        )
    return table(["To", "`.sph.interp`", "The same, as points", "`.interp`"], rows)


def job(store, task, method):
    """Prints its seconds and peak bytes."""
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    data = xr.open_zarr(store, consolidated=False).t
    targets = regular(1.0)
    if task == "track":
        share = xr.DataArray(np.linspace(0, 1, 100_000), dims="fix")
        start, end = data.time.values[[0, -1]]
        targets = {
            "lat": 82 * np.sin(1800 * share),
            "lon": 1e5 * share % 359.75,
            "time": start + (end - start) * share,
        }
    began = time.perf_counter()
    result = (data.sph.interp if method == "sphpipe" else data.interp)(**targets)
    assert np.isfinite((result if task == "track" else result.mean("time")).values).all()
    # getrusage would count the memory that the parent had when it forked.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(time.perf_counter() - began, 1024 * int(peak))


def chunked(grid, hours, folder):
    times = np.datetime64("2024-01-01", "ns") + np.arange(hours).astype("m8[h]")
    rows = []
    for label, sizes in CHUNKS.items():
        store = folder / "hours.zarr"
        values = da.ones((hours, *grid.shape), dtype="f4", chunks=sizes)
        values = values * da.from_array(grid.values, sizes[1:])
        data = xr.DataArray(values, {"time": times, **grid.coords}, ("time", *grid.dims), "t")
        data.to_zarr(store, mode="w", consolidated=False, encoding={"t": {"compressors": None}})
        for task in ("track", "regrid"):
            rows.append([label, task, *(measured(store, task, x) for x in ("sphpipe", "xarray"))])
    return table(["Chunks", "Job", "`.sph.interp`", "`.interp`"], rows)


def measured(*arguments):
    command = [sys.executable, "-m", "benchmarks.accessor", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if "MemoryError" in done.stderr:
        return f"out of memory at {MOST_MEMORY / 1e9:.0f} GB"
    if done.returncode:
        sys.exit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return f"{seconds:.1f} s, {peak / 1e9:.2f} GB"


if __name__ == "__main__":
    if len(sys.argv) == 4:
        job(*sys.argv[1:])
    else:
        source, hours = one_slice(), int(sys.argv[1]) if sys.argv[1:] else 480
        print(regridding(source), flush=True)
        with TemporaryDirectory(prefix="sphpipe-benchmark-") as scratch:
            print(chunked(source, hours, Path(scratch)))
