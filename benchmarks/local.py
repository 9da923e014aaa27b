"""The local methods beside pyproj, xarray and pyinterp: ``python -m benchmarks.local GRID...``.

Each GRID is a vertical grid that PROJ reads. All run on one thread, with the grid loaded. pyinterp
comes from conda-forge, so `--pyinterp` may name another Python that has it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pyproj
import xarray as xr

import sphpipe
from benchmarks.speed.timing import best_time
from sphpipe.threads import using_threads

BICUBIC = """
import sys, time, numpy as np, pyinterp
with np.load(sys.argv[1]) as file:
    x, y, values, lon, lat = (file[name] for name in ("x", "y", "values", "lon", "lat"))
grid = pyinterp.Grid2D(pyinterp.Axis(x), pyinterp.Axis(y), np.ascontiguousarray(values.T))
start = time.perf_counter()
if hasattr(pyinterp, "bicubic"):
    found = pyinterp.bicubic(grid, lon, lat, num_threads=1)
else:
    found = pyinterp.bivariate(grid, lon, lat, method="bicubic", num_threads=1)
print(pyinterp.__version__, time.perf_counter() - start, np.isfinite(found).mean())
"""


def compare(path, count, python):
    linear, cubic = (sphpipe.build(path, method=x, gaps="nan") for x in ("linear", "cubic"))
    grid, rng = linear.to_xarray().compute(), np.random.default_rng(0)
    lat, lon = (rng.uniform(x.values[4], x.values[-5], count) for x in (grid.lat, grid.lon))
    labelled = {"lat": xr.DataArray(lat, dims="point"), "lon": xr.DataArray(lon, dims="point")}
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    zeros = np.zeros(count)
    calls = {
        "linear": lambda _: linear.evaluate(lat=lat, lon=lon),
        "cubic": lambda _: cubic.evaluate(lat=lat, lon=lon),
        "accessor": lambda _: grid.sph.interp(labelled, method="linear"),
        "pyproj": lambda _: shift.transform(lon, lat, zeros),
        "xarray": lambda _: grid.interp(labelled),
    }
    with using_threads(1):
        times = {name: best_time(call, 2) for name, call in calls.items()}
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "points.npz")
        np.savez(saved, x=grid.lon.values, y=grid.lat.values, values=grid.values, lon=lon, lat=lat)
        done = subprocess.run([python, "-c", BICUBIC, saved], capture_output=True, text=True)
    print(f"{path.name}, {grid.shape[0]} × {grid.shape[1]} nodes, {count:,} points")
    pairs = [("linear", "pyproj"), ("linear", "xarray"), ("accessor", "xarray")]
    if done.returncode:
        print(f"  pyinterp was not run: {done.stderr.splitlines()[-1]}")
    else:
        version, seconds, share = done.stdout.split()
        print(f"  pyinterp {version} has values at {float(share):.0%} of the points")
        times["pyinterp"], pairs = float(seconds), [*pairs, ("cubic", "pyinterp")]
    for ours, peer in pairs:
        print(
            f"  {ours} {times[ours]:.2f} s, {peer} {times[peer]:.2f} s: "
            f"{times[peer] / times[ours]:.1f} times as fast",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", type=Path, nargs="+")
    parser.add_argument("--points", type=float, default=1e7)
    parser.add_argument("--pyinterp", default=sys.executable, metavar="PYTHON")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sphpipe.SphpipeWarning)
    for path in options.grids:
        compare(path.absolute(), int(options.points), options.pyinterp)


if __name__ == "__main__":
    main()
