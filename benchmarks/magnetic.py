"""The magnetic field beside ppigrf and chaosmagpy, on one thread.

python -m benchmarks.magnetic IGRF14.shc
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import time
from datetime import datetime
from unittest import mock

import numpy as np

import sphpipe

COUNT = 10**6
RNG = np.random.default_rng(0)
LAT, LON = np.degrees(np.arcsin(RNG.uniform(-1, 1, COUNT))), RNG.uniform(-180, 180, COUNT)


def timed(call, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def magnetic(path):
    import chaosmagpy
    import ppigrf

    model, height = sphpipe.read_model(path), RNG.uniform(0, 500e3, COUNT)
    years = np.sort(RNG.uniform(2020, 2021, COUNT))
    points = {"lat": LAT, "lon": LON, "height": height, "time": years}
    for label, limit in (("summed directly", 20), ("tiled", 0)):
        with mock.patch.multiple(
            "sphpipe.sources.potential.split", ALL_DIRECT=limit, _SMOOTH={"magnetic": -1}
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
    parser.add_argument("model", help="IGRF in the SHC format")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    magnetic(arguments.model)
