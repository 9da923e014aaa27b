"""From cold.

The accessor gets a float32 grid of 0.25° that it has not seen, with a field of degree 639, and 1e6
points. Errors are against that field's own series. Each command is a whole process, run for the
second time, on a store of degree 2160.
"""

import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow import csv

import sphpipe
from benchmarks.speed.fields import CHECKED, LAT, LON, MOST, Case
from benchmarks.speed.timing import Row, best_times

COPY = "import sys; from pyarrow import csv; csv.write_csv(csv.read_csv(sys.argv[1]), sys.argv[2])"


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    # An installed package has its bytecode, and a checkout must be allowed to keep its own.
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return lambda _: subprocess.run(command, check=True, capture_output=True, env=env)


def accessor(threads):
    case, lat, lon = Case(639), np.linspace(90, -90, 721), np.arange(1440) / 4
    values = sphpipe.build(case.model, eps=1e-9).evaluate(lat=lat[:, None], lon=lon)
    points = {
        "lat": xr.DataArray(LAT[: 10**6], dims="p"),
        "lon": xr.DataArray(LON[: 10**6], dims="p"),
    }

    def grid(repeat):
        scaled = (values * 2.0**repeat).astype("f4")
        return xr.DataArray(scaled, {"lat": lat, "lon": lon}, name="t")

    grids = [grid(repeat) for repeat in range(6)]
    calls = [lambda k: grids[k + 1].sph.interp(**points), lambda k: grids[k + 1].interp(**points)]
    # xarray gives no value east of the last column.
    errors = [case.error(call(-1).values, LON[:CHECKED] < 359.75) for call in calls]
    ours, theirs = best_times(calls, 5)
    return Row("`.sph.interp`", threads, ours, errors[0], "`.interp`, linear", theirs, errors[1])


def measure(threads, _, folder):
    store, six, many, out = (folder / name for name in ("a.zarr", "6.csv", "many.csv", "out.csv"))
    sphpipe.build(Case().model, store)
    for path, count in ((six, 6), (many, MOST)):
        columns = {"lat": LAT[:count].round(7), "lon": LON[:count].round(7)}
        csv.write_csv(pa.table({"shot": range(count), **columns}), path)
    command, rows = ("-m", "sphpipe", "eval", store), [accessor(threads)]
    cases = [
        ("six points", [six], "`import numpy, numba`", ["import numpy, numba"], 8),
        (
            "1e7 rows of CSV",
            [many, "-o", out, "--overwrite"],
            "pyarrow's copy",
            [COPY, many, out],
            2,
        ),
    ]
    for label, arguments, peer, script, repeats in cases:
        ours, theirs = best_times([python(*command, *arguments), python("-c", *script)], repeats)
        rows.append(Row(f"`sphpipe eval`, {label}", threads, ours, None, peer, theirs, None))
    return rows
