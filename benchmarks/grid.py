"""`sphpipe grid` beside ducc0 and pyharm, on one thread: ``python -m benchmarks.grid MODEL``.

MODEL is EGM2008 in GeographicLib's format. The command is timed as a whole process, which imports,
reads the model and writes a GeoTIFF; and again in a process that has its imports. A peer is timed
for its synthesis alone, from coefficients in memory.
"""

import os

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])

import argparse
import sys
import tempfile
import time
from pathlib import Path

import boule
import numpy as np
import pyharm
import rasterio
from ducc0 import sht

import sphpipe
from benchmarks.heights import run
from sphpipe.cli.main import main as command


def seconds(function, repeats):
    """The best time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_process(arguments):
    try:
        command(arguments)
    except SystemExit as stop:
        if stop.code:
            raise


def by_ducc(model):
    """One series on the sphere. A geoid is two, and one of them lies on the ellipsoid."""
    alm = (model.c - 1j * model.s).T[np.triu_indices(model.degree + 1)][None]
    grid = {"geometry": "CC", "ntheta": 4321, "nphi": 8640}
    return lambda: sht.synthesis_2d(alm=alm, spin=0, lmax=model.degree, nthreads=1, **grid)


def by_pyharm(model):
    """The potential and its gradient on the ellipsoid, from which a gravity anomaly follows."""
    c, s = (each.T[np.triu_indices(model.degree + 1)] for each in (model.c, model.s))
    constants = np.float64(model.gm), np.float64(model.radius)
    series = pyharm.shc.Shc.from_arrays(model.degree, c, s, *constants)
    lat, lon, shape = np.radians(np.linspace(52, 42, 601)), np.linspace(5, 15, 601), boule.WGS84
    normal = shape.prime_vertical_radius(np.sin(lat))
    axial, polar = normal * np.cos(lat), normal * (1 - shape.eccentricity**2) * np.sin(lat)
    rows = np.arctan2(polar, axial), np.radians(lon), np.hypot(axial, polar)
    arguments = pyharm.crd.PointGrid.from_arrays(*rows), series, model.degree
    return lambda: (pyharm.shs.point(*arguments), pyharm.shs.point_grad1(*arguments))


CASES = {
    "Geoid, globe at 2.5′": ("--quantity geoid --step 2.5m", "ducc0", by_ducc),
    "Anomalies, 10° × 10° at 1′": (
        "--quantity gravity_anomaly --step 1m --region 5,15,42,52",
        "pyharm",
        by_pyharm,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--proj", help="PROJ's us_nga_egm08_25.tif, to compare the geoid with")
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    model = sphpipe.read_model(given.model)
    for title, (options, name, peer) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "grid.tif")
            arguments = ["grid", given.model, *options.split(), "-o", str(output), "--overwrite"]
            whole, peak = run(
                [sys.executable, "-m", "sphpipe", *arguments], output, 1, given.repeats
            )
            # A small grid brings the imports, and the compiled code.
            in_process([*arguments, "--step", "5"])
            warm, _ = seconds(lambda: in_process(arguments), given.repeats)
            theirs, _ = seconds(peer(model), given.repeats + 1)
            print(
                f"{title}: {name} {theirs:.2f} s; the command {whole:.2f} s ({whole / theirs:.2f} "
                f"times) in {peak:.2f} GB; after imports {warm:.2f} s ({warm / theirs:.2f} times)"
            )
            if given.proj and name == "ducc0":
                with rasterio.open(output) as ours, rasterio.open(given.proj) as published:
                    miss = np.abs(ours.read(1) - published.read(1))
                print(f"  From PROJ's grid: at most {miss.max():.2g} m, mean {miss.mean():.2g} m")


if __name__ == "__main__":
    main()
