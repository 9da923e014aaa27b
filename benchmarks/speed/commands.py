"""Measurements of whole processes."""

import os
import platform
import subprocess
import sys

import pyarrow as pa
from pyarrow import csv

import sphpipe
from benchmarks.speed.timing import best_time, ratio, table

ROWS = 10**7
LOADED = """
import sys, timeit, numpy as np, sphpipe
field, rng = sphpipe.open_field(sys.argv[1]).load(), np.random.default_rng(0)
lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, 10**6))), rng.uniform(0, 360, 10**6)
print(min(timeit.repeat(lambda: field.evaluate(lat=lat, lon=lon, threads=1), number=1, repeat=6)))
"""
COPY = "import sys; from pyarrow import csv; csv.write_csv(csv.read_csv(sys.argv[1]), sys.argv[2])"


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def measure(bench, folder):
    store, six, many, out = (folder / name for name in ("a.zarr", "6.csv", "many.csv", "out.csv"))
    sphpipe.build(bench.model, store).evaluate(lat=0, lon=0)
    for path, count in ((six, 6), (many, ROWS)):
        columns = {"lat": bench.lat[:count].round(7), "lon": bench.lon[:count].round(7)}
        csv.write_csv(pa.table({"shot": range(count), **columns}), path)

    def seconds(*arguments, repeats=3):
        return best_time(lambda _: python(*arguments), repeats)

    imports = "`import xarray, zarr, numba`", seconds("-c", "import xarray, zarr, numba")
    copy = "pyarrow's read and write", seconds("-c", COPY, many, out, repeats=2)
    cases = [
        ("`sphpipe --help`", seconds("-m", "sphpipe", "--help"), imports),
        ("`sphpipe eval`, six points", seconds("-m", "sphpipe", "eval", store, six), imports),
        (
            "`sphpipe eval`, CSV to CSV, 1e7 rows",
            seconds("-m", "sphpipe", "eval", store, many, "-o", out, "--overwrite", repeats=2),
            copy,
        ),
    ]
    if platform.machine() == "x86_64":
        native = "this machine's own target", float(python("-c", LOADED, store).stdout)
        narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
        avx2 = float(python("-c", LOADED, store, **narrow).stdout)
        cases.append(("1e6 points, compiled for AVX2", avx2, native))
    rows = [
        [name, f"{ours:.2f} s", f"{peer}, {theirs:.2f} s", ratio(ours / theirs)]
        for name, ours, (peer, theirs) in cases
    ]
    return "## Whole processes\n\n" + table(["", "sphpipe", "Beside", "Times as long"], rows)
