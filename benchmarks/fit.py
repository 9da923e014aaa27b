"""`sphpipe.fit` beside ducc0 and a needlet-style iteration: ``python -m benchmarks.fit``.

The field has degree 360 and falls as n⁻². Errors are the largest on a grid, relative to the largest
value. All runs on one thread. ``--parquet FOLDER`` also fits 1e8 points on two workers.
"""

import argparse
import os
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from ducc0 import sht
from scipy.spatial import KDTree

import sphpipe
from benchmarks.speed.fields import LAT, LOC, LON, Case
from benchmarks.speed.timing import peak_memory
from sphpipe.models.series import Series
from sphpipe.threads import using_threads

DEGREE, AIM = 360, 1e-7
SERIES = {"spin": 0, "lmax": DEGREE}
GRID = {"geometry": "GL", "ntheta": 2 * DEGREE + 1, "nphi": 4 * DEGREE}


def error_of(case, alm):
    found, truth = (sht.synthesis_2d(alm=x[None], **SERIES, **GRID) for x in (alm, case.alm))
    return np.abs(found - truth).max() / np.abs(truth).max()


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def peer(case, values):
    """ducc0 with the loosest of these tolerances that meets the aim."""
    for epsilon in 1e-9, 3e-10, 1e-10:
        options = {"loc": LOC[: len(values)], "epsilon": epsilon, "maxiter": 500}
        found, seconds = timed(
            lambda: sht.pseudo_analysis_general(map=values[None], **SERIES, **options)
        )
        if (error := error_of(case, found[0][0])) <= AIM:
            break
    return seconds, error, found[2]


def nearest_point_iteration(case, values, most=60):
    """Give each node of a grid the residual of its nearest point, analyse that, and repeat."""

    def directions(colatitude, lon):
        sine = np.sin(colatitude)
        return np.stack(
            np.broadcast_arrays(sine * np.cos(lon), sine * np.sin(lon), np.cos(colatitude)), -1
        )

    began, alm = time.perf_counter(), np.zeros((1, len(case.alm)), complex)
    rings = np.arccos(np.polynomial.legendre.leggauss(GRID["ntheta"])[0][::-1])
    nodes = directions(rings[:, None], np.arange(GRID["nphi"]) * 2 * np.pi / GRID["nphi"])
    tree = KDTree(directions(*LOC[: len(values)].T), balanced_tree=False)
    used, nearest = np.unique(tree.query(nodes)[1], return_inverse=True)
    seconds, residual, steps, error = time.perf_counter() - began, values[used], 0, 1.0
    while error > AIM and steps < most:
        began = time.perf_counter()
        alm += sht.analysis_2d(map=residual[nearest][None], geometry="GL", **SERIES)
        residual = (
            values[used] - sht.synthesis_general(alm=alm, loc=LOC[used], epsilon=1e-9, **SERIES)[0]
        )
        seconds, steps, error = (
            seconds + time.perf_counter() - began,
            steps + 1,
            error_of(case, alm[0]),
        )
    return seconds, error, steps


def from_parquet(case, folder):
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client

    folder.mkdir(parents=True, exist_ok=True)
    field = sphpipe.build(case.model, eps=1e-10)
    for k in range(50):
        rng = np.random.default_rng(k)
        lat, lon = (
            np.degrees(np.arcsin(rng.uniform(-1, 1, 2 * 10**6))),
            rng.uniform(0, 360, 2 * 10**6),
        )
        table = pd.DataFrame({"lat": lat, "lon": lon, "values": field.evaluate(lat=lat, lon=lon)})
        table.to_parquet(folder / f"{k}.parquet", compression=None, use_dictionary=False)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        table = dd.read_parquet(folder)
        model, seconds = timed(
            lambda: sphpipe.fit(**{x: table[x] for x in table.columns}, degree=DEGREE)
        )
        memory = max(client.run(peak_memory).values())
    error = error_of(case, Series.of(model.c, model.s).alm)
    print(
        f"1e8 points from Parquet: {seconds:.0f} s, {memory / 1e9:.2f} GB a worker, error "
        f"{error:.0e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=float, nargs="*", default=[1e6, 1e7])
    parser.add_argument("--parquet", type=Path, metavar="FOLDER")
    options, case = parser.parse_args(), Case(DEGREE)
    for count in map(int, options.counts):
        points = {
            "lat": LAT[:count],
            "lon": LON[:count],
            "values": case.synthesis(slice(count), 2, 1e-12),
        }
        with using_threads(1):
            runs = [timed(lambda: sphpipe.fit(**points, degree=DEGREE)) for _ in range(2)]
        model, ours = min(runs, key=lambda run: run[1])
        rows = {
            "sphpipe": (
                ours,
                error_of(case, Series.of(model.c, model.s).alm),
                model.fit_report.iterations,
            ),
            "ducc0": peer(case, points["values"]),
            "nearest points": nearest_point_iteration(case, points["values"]),
        }
        for name, (seconds, error, steps) in rows.items():
            print(
                f"{count:.0e} points, {name}: {seconds:.1f} s, {seconds / ours:.1f} times ours, "
                f"error {error:.0e}, {steps} iterations",
                flush=True,
            )
    if options.parquet:
        from_parquet(case, options.parquet)


if __name__ == "__main__":
    main()
