"""Sampling a dataset where it lies, beside its peers: time, peak memory and agreement.

    python -m benchmarks.in_place [track] [slices] [memory] [era5] [lazy] [--folder DIR] [--small]

The data are float32 at 0.25° in compressed Zarr. The stores take up to 10 GB, and are written once
into the folder, by default a temporary one. Each measurement has a process of its own. Of pyinterp
and interpn, those that are installed take part. Linux only.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr

import sphpipe
from benchmarks.accessor import LAT, LON, one_slice, regular
from benchmarks.speed.timing import count_text, duration, peak_memory, ratio, table
from sphpipe.threads import cores

START = np.datetime64("2024-01-01", "ns")
LEVELS = np.array([50.0, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000])
# Along time, level, latitude and longitude, and then the same without levels.
CHUNKS = {"by slice": (1, 1, 721, 1440), "in blocks": (6, 4, 91, 180), "long": (-1, 1, 91, 90)}
FLAT_CHUNKS = {"by slice": (1, 721, 1440), "in blocks": (24, 181, 360), "long": (-1, 91, 90)}
# As shares of the largest value: float32's rounding, and the error of a linear peer.
ROUNDING, LINEAR_ERROR = 1e-5, 2e-2


class Measured(NamedTuple):
    seconds: float
    peak: int
    values: np.ndarray | None

    def __str__(self):
        return f"{duration(self.seconds)}, {self.peak / 1e9:.2f} GB"


@dataclass(frozen=True)
class Setup:
    """Where the stores are, and whether this is only a trial at a small size."""

    folder: Path
    small: bool

    def count(self, full):
        return int(full) // (100 if self.small else 1)

    def store(self, chunks, hours):
        """The path of a store, written unless it is there. Four `chunks` give it levels."""
        hours = 3 if self.small else hours
        path = self.folder / f"{hours}h-{'x'.join(map(str, chunks))}.zarr"
        if not path.exists():
            coords = {"time": hourly(hours), **({"level": LEVELS} if len(chunks) == 4 else {})}
            shape = [len(x) for x in coords.values()]
            scales = np.random.default_rng(0).uniform(0.9, 1.1, (*shape, 1, 1)).astype("f4")
            values = da.from_array(scales, (*chunks[:-2], 1, 1))
            values = values * da.from_array(first_slice(), chunks[-2:])
            coords |= {"lat": LAT, "lon": LON}
            draft = path.with_suffix(".draft")
            data = xr.DataArray(values, coords, list(coords), "t")
            data.to_zarr(draft, mode="w", consolidated=False)
            draft.rename(path)
        return path


@cache
def first_slice():
    return one_slice().values


def hourly(count):
    return START + np.arange(count).astype("m8[h]")


def opened(store):
    return xr.open_zarr(store, consolidated=False).t


def apart(function, *arguments):
    """The result of a call in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(call):
    """The best of three calls, or of as many as begin within 3 s."""
    times = []
    while len(times) < 3 and sum(times) < 3:
        began = time.perf_counter()
        values = call()
        times.append(time.perf_counter() - began)
    return Measured(min(times), peak_memory(), values)


def difference(ours, theirs, limit):
    """The largest difference, as a share of the largest value. Beyond `limit`, it is an error."""
    share = np.abs(ours.values - theirs.values).max() / np.abs(theirs.values).max()
    assert share <= limit, f"The values differ by {share:.0e}."
    return f"{share:.0e}"


def flight(count, start, end):
    """The great circle from London to Sydney, with a climb, a rising cruise and a descent."""
    share = np.linspace(0, 1, count)
    lat, lon = np.radians([[51.5, -33.9], [0.1, 151.2]])
    ends = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    angle = np.arccos(ends[:, 0] @ ends[:, 1])
    x, y, z = ends @ np.sin(angle * np.array([1 - share, share]))
    points = {
        "time": start + (end - start) * share,
        "level": np.interp(share, [0, 0.025, 0.97, 1], [990, 290, 190, 990]),
        "lat": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "lon": np.degrees(np.arctan2(y, x)),
    }
    return {name: xr.DataArray(values, dims="fix") for name, values in points.items()}


def orbit(count, start, end):
    share = xr.DataArray(np.linspace(0, 1, count), dims="fix")
    lat, lon = 82 * np.sin(1800 * share), 1e5 * share % 359.75
    return {"time": start + (end - start) * share, "lat": lat, "lon": lon}


def scattered(draw, start, end):
    """Points all over the data, from a function that draws numbers between 0 and 1."""
    span = (end - start).astype("m8[ns]").astype(int)
    times = start + (draw() * span).astype("i8").astype("m8[ns]")
    lat, lon = 180 * draw() - 90, 359.75 * draw()
    return {"time": times, "level": 50 + 950 * draw(), "lat": lat, "lon": lon}


def interpolating(store, job, count, method):
    """Times a job by one of our methods, by the default one for None, or by ``xarray``."""
    data = opened(store)
    path = {"flight": flight, "orbit": orbit}.get(job)

    def call(data, count):
        targets = path(count, *data.time.values[[0, -1]]) if path else regular(1.0)
        if method == "xarray":
            result = data.interp(targets)
        else:
            result = data.sph.interp(**targets, **({"method": method} if method else {}))
        return (result if path else result.mean("time")).values

    if method != "xarray":
        # This loads the compiled code.
        call(data[:2], 10)
    return timed(partial(call, data, count))


def reading(store, count, taps):
    """Times Zarr on the chunks under a flight's stencils. Its values are their number."""
    data, array = opened(store), zarr.open_array(store / "t", mode="r")
    points, sides = flight(count, *data.time.values[[0, -1]]), []
    for name, size, width in zip(data.dims, array.chunks, (2, 2, taps, taps), strict=True):
        sign = -1 if name == "lat" else 1
        nodes, at = (sign * x[name].values.astype(float) for x in (data, points))
        cell = np.clip(np.searchsorted(nodes, at, "right") - 1, 0, len(nodes) - 2)
        sides.append([(cell + k) % len(nodes) // size for k in (1 - width // 2, width // 2)])
    corners = [np.ravel_multi_index(corner, array.cdata_shape) for corner in product(*sides)]
    chunks = np.transpose(np.unravel_index(np.unique(corners), array.cdata_shape)).tolist()
    with ThreadPoolExecutor(cores()) as pool:
        return timed(lambda: sum(pool.map(lambda k: array.blocks[tuple(k)].size > 0, chunks)))


def track(setup):
    rows, count = [], setup.count(1e5)
    for label, chunks in CHUNKS.items():
        store = setup.store(chunks, 24)
        peer = apart(interpolating, store, "flight", count, "xarray")
        for method, taps, limit in (("linear", 2, ROUNDING), ("cubic", 4, LINEAR_ERROR)):
            ours = apart(interpolating, store, "flight", count, method)
            read = apart(reading, store, count, taps)
            floor = f"{duration(read.seconds)}, {read.values} chunks"
            cost, gain = ratio(ours.seconds / read.seconds), ratio(peer.seconds / ours.seconds)
            error = difference(ours, peer, limit)
            rows.append([label, method, ours, floor, cost, peer, gain, error])
    header = ["Chunks", "Method", "`.sph.interp`", "Zarr alone", "Times as long"]
    return table([*header, "Linear `.interp`", "Times as fast", "Difference"], rows)


def slices(setup):
    rows = []
    for (label, chunks), job in product(FLAT_CHUNKS.items(), ("orbit", "regridding")):
        arguments = setup.store(chunks, 480), job, setup.count(1e5)
        ours, peer = (apart(interpolating, *arguments, method) for method in (None, "xarray"))
        gain = ratio(peer.seconds / ours.seconds)
        rows.append([label, job, ours, peer, gain, difference(ours, peer, LINEAR_ERROR)])
    header = ["Chunks", "Job", "`.sph.interp`", "Linear `.interp`", "Times as fast", "Difference"]
    return table(header, rows)


def in_memory(store, count, library):
    """Times a library on one thread. The peers get their own types and axes beforehand."""
    data = opened(store)[:8, :, ::-1].load()
    data = data.copy(data=np.ascontiguousarray(data.values))
    draw = partial(np.random.default_rng(1).random, count)
    points = scattered(draw, *data.time.values[[0, -1]])
    if library == "sphpipe":
        at = {"level": points.pop("level")}
        return timed(lambda: sphpipe.evaluate(data, **points, at=at, method="linear", threads=1))

    def numbers(x):
        return (x - START) / np.timedelta64(1, "h") if x.dtype.kind == "M" else x

    axes = [numbers(data[name].values).copy() for name in data.dims]
    where = [numbers(points[name]) for name in data.dims]
    if library == "interpn":
        from interpn import interpn

        axes, where = ([x.astype("f4") for x in each] for each in (axes, where))
        return timed(lambda: interpn(where, axes, data.values, max_threads=1))
    if library == "pyinterp":
        import pyinterp

        # Its name differs between releases.
        grid_type = getattr(pyinterp, "Grid", None) or pyinterp.Grid4D
        grid = grid_type(*map(pyinterp.Axis, axes), data.values)
        return timed(lambda: pyinterp.quadrivariate(grid, *where, num_threads=1))
    from scipy.interpolate import RegularGridInterpolator

    return timed(partial(RegularGridInterpolator(axes, data.values), np.column_stack(where)))


def memory(setup):
    arguments = setup.store(CHUNKS["by slice"], 24), setup.count(1e7)
    ours, rows = apart(in_memory, *arguments, "sphpipe"), []
    for library in ("pyinterp", "interpn", "scipy"):
        if not find_spec(library):
            rows.append([duration(ours.seconds), library, "not installed", "", ""])
            continue
        peer = apart(in_memory, *arguments, library)
        times = [duration(ours.seconds), library, duration(peer.seconds)]
        rows.append([*times, ratio(peer.seconds / ours.seconds), difference(ours, peer, ROUNDING)])
    return table(["`evaluate`", "Peer", "Its time", "Times as fast", "Difference"], rows)


def planning(store):
    """The seconds to open the store and to make a flight's graph, its tasks, and peak memory."""
    began = time.perf_counter()
    data = opened(store)
    opening = time.perf_counter() - began
    points = flight(10_000, *data.time.values[[-100, -80]])
    began = time.perf_counter()
    tasks = len(dict(data.sph.interp(**points, method="linear").__dask_graph__()))
    seconds = time.perf_counter() - began
    return [duration(opening), duration(seconds), tasks, f"{peak_memory() / 1e9:.2f} GB"]


def era5(setup):
    hours = setup.count(700_000)
    store = setup.folder / f"era5-{hours}h.zarr"
    times = hourly(hours) - np.timedelta64(hours, "h")
    coords = {"time": times, "level": np.linspace(1, 1000, 37), "lat": LAT, "lon": LON}
    xr.Dataset(coords=coords).to_zarr(store, mode="w", consolidated=False)
    shape, chunks = tuple(map(len, coords.values())), CHUNKS["by slice"]
    zarr.create_array(
        store, name="t", shape=shape, chunks=chunks, dtype="f4", dimension_names=list(coords)
    )
    return table(["`open_zarr`", "The graph", "Tasks", "Memory"], [apart(planning, store)])


def on_cluster(store, count):
    """The seconds and the workers' peaks for lazy points. Their first block is checked."""
    from distributed import Client, LocalCluster

    data, block = opened(store), count // 100
    draw = partial(da.random.default_rng(1).random, count, chunks=block)
    points = scattered(draw, *data.time.values[[0, -1]])
    points = {name: xr.DataArray(x, dims="fix") for name, x in points.items()}
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        began = time.perf_counter()
        values = data.sph.interp(**points, method="linear").data
        mean, part = dask.compute(values.mean(), values[:block])
        seconds, peaks = time.perf_counter() - began, client.run(peak_memory).values()
    first = {name: x[:block].compute() for name, x in points.items()}
    expected = data.load().sph.interp(**first, method="linear").values
    assert np.isfinite(mean)
    assert part.tobytes() == expected.tobytes(), "The bits differ from those in memory."
    held = " and ".join(f"{peak / 1e9:.2f}" for peak in peaks)
    return [count_text(count), duration(seconds), f"{held} GB", f"{count_text(block)} points"]


def lazy(setup):
    row = apart(on_cluster, setup.store(CHUNKS["in blocks"], 24), setup.count(1e8))
    return table(["Points", "Time", "The workers' peaks", "Same bits as in memory"], [row])


CASES = {case.__name__: case for case in (track, slices, memory, era5, lazy)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--folder", type=Path, help="Keep the stores here, for the next run.")
    parser.add_argument("--small", action="store_true", help="Three hours, and 1%% of the points.")
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(CASES):
        parser.error(f"There is no case {unknown.pop()}. Choose from {', '.join(CASES)}.")
    with TemporaryDirectory(prefix="sphpipe-benchmark-") as scratch:
        for name in asked.cases or CASES:
            result = CASES[name](Setup(asked.folder or Path(scratch), asked.small))
            print(f"{name}\n\n{result}", flush=True)
