"""Gravity and magnetic fields at heights, beside pyharm, ppigrf and chaosmagpy, on one thread.

python benchmarks/physical.py gravity           # needs 10 GB of disk and of memory
python benchmarks/physical.py magnetic IGRF14.shc
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import dask
import numpy as np

import sphpipe
from sphpipe.models.generated import geoid_like

COUNT, PEER_COUNT = 10**6, 400
GM, RADIUS = 3.986004415e14, 6378136.3
RNG = np.random.default_rng(0)
LAT, LON = np.degrees(np.arcsin(RNG.uniform(-1, 1, COUNT))), RNG.uniform(-180, 180, COUNT)


def timed(call, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def gravity(degree):
    import boule
    import pyharm

    made = geoid_like(degree)
    c, s = made.c / 6.371e6, made.s / 6.371e6
    c[0, 0], c[2, 0] = 1, -4.84165e-4
    model = sphpipe.Model.from_arrays(c, s, kind="gravity", gm=GM, radius=RADIUS)
    height, some = RNG.uniform(0, 9000, COUNT), slice(PEER_COUNT)
    m, n = np.triu_indices(degree + 1)
    peer = pyharm.shc.Shc.from_arrays(degree, c[n, m], s[n, m], GM, RADIUS)
    _, centric, r = boule.WGS84.geodetic_to_spherical((LON[some], LAT[some], height[some]))
    points = pyharm.crd.PointSctr.from_arrays(np.radians(centric), np.radians(LON[some]), r)
    peers = {"potential": pyharm.shs.point, "gravitation": pyharm.shs.point_grad1}
    for quantity, synthesis in peers.items():
        with TemporaryDirectory() as folder, dask.config.set(scheduler="sync"):
            options = {"quantity": quantity, "heights": (0, 9000)}
            built, field = timed(lambda: sphpipe.build(model, folder, **options))
            size = sum(path.stat().st_size for path in Path(folder).rglob("*"))
            loaded, _ = timed(field.load)
        ours, values = timed(lambda: field.evaluate(lat=LAT, lon=LON, height=height), 3)
        theirs, truth = timed(lambda: np.array(synthesis(points, peer, degree)))
        # The two frames differ, and the lengths do not.
        lengths = [np.linalg.norm(np.atleast_2d(x), axis=0) for x in (values[..., some], truth)]
        ours, theirs = ours / COUNT, theirs / PEER_COUNT
        print(
            f"{quantity}: {ours * 1e9:.0f} ns a point, pyharm {theirs * 1e3:.2f} ms, "
            f"{theirs / ours:,.0f} times as fast; build {built:.0f} s, load {loaded:.0f} s, "
            f"{size / 1e9:.1f} GB in {field._manifest.terms[0].array.layers} layers, "
            f"pays from {(built + loaded) / (theirs - ours):,.0f} points; differ by "
            f"{np.abs(lengths[0] - lengths[1]).max():.1e}, bound {field.error_bound:.1e}",
            flush=True,
        )
        field = None


def magnetic(path):
    import chaosmagpy
    import ppigrf

    model, height = sphpipe.read_model(path), RNG.uniform(0, 500e3, COUNT)
    years = np.sort(RNG.uniform(2020, 2021, COUNT))
    points = {"lat": LAT, "lon": LON, "height": height, "time": years}
    for label, limit in (("summed directly", 20), ("tiled", 0)):
        with mock.patch.multiple(
            "sphpipe.builder.sources.potential.split", ALL_DIRECT=limit, _SMOOTH={"magnetic": -1}
        ):
            built, field = timed(lambda: sphpipe.build(model, heights=(0, 500e3)))
        seconds, _ = timed(lambda: field.evaluate(**points), 3)
        print(f"sphpipe, {label}: {seconds:.2f} s for 1e6 points, build {built:.2f} s")
        if limit:
            ours = seconds + built

    # The peers get one epoch for all points, which is less work, in batches that fit memory.
    def with_ppigrf(k):
        return ppigrf.igrf(LON[k], LAT[k], height[k] / 1e3, datetime(2020, 7, 1), coeff_fn=path)

    now = model.at(2020.5)
    pairs = ((n, m) for n in range(1, now.degree + 1) for m in range(n + 1))
    gauss = np.array([x for n, m in pairs for x in (now.c[n, m], now.s[n, m])[: 1 + (m > 0)]])

    def with_chaosmagpy(k):
        radius, colatitude = chaosmagpy.coordinate_utils.gg_to_geo(height[k] / 1e3, 90 - LAT[k])
        return chaosmagpy.model_utils.synth_values(gauss, radius, colatitude, LON[k])

    for name, peer in (("ppigrf", with_ppigrf), ("chaosmagpy", with_chaosmagpy)):
        theirs, _ = timed(lambda: [peer(slice(k, k + 50_000)) for k in range(0, COUNT, 50_000)])
        print(
            f"{name}: {theirs:.1f} s; sphpipe with its build is {theirs / ours:.1f} times as fast"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=["gravity", "magnetic"])
    parser.add_argument("model", nargs="?", help="IGRF in the SHC format")
    parser.add_argument("--degree", type=int, default=2160)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    gravity(arguments.degree) if arguments.run == "gravity" else magnetic(arguments.model)
