"""sphpipe beside ducc0's ``synthesis_general``, in one process and on one thread.

Run with ``make bench``. The field is loaded; ducc0 starts from coefficients, as it must.
"""

import argparse
import time

import numpy as np
from ducc0 import sht

import sphpipe
from sphpipe.models.series import Series


def best_time(call, repeats):
    """The least time of some calls with fresh points, which favours neither side's cache."""
    times = []
    for repeat in range(repeats):
        began = time.perf_counter()
        call(repeat)
        times.append(time.perf_counter() - began)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=2160)
    parser.add_argument("--eps", type=float, default=1e-7)
    parser.add_argument("--points", type=float, nargs="+", default=[1e3, 1e6, 1e7])
    options = parser.parse_args()

    rng, degree = np.random.default_rng(0), options.degree
    c, s = np.tril(rng.normal(size=(2, degree + 1, degree + 1)))
    s[:, 0] = 0
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s), eps=options.eps)
    peak = float(abs(field.to_xarray()).max())
    alm = Series.of(c, s).alm[None]

    def peer(loc, eps=options.eps):
        return sht.synthesis_general(alm=alm, spin=0, lmax=degree, loc=loc, epsilon=eps)[0]

    print(f"degree {degree}, eps {options.eps:g}, bound {field.error_bound / peak:.1e} of the peak")
    print("    points  sphpipe ns/point  ducc0 s  times as fast  sphpipe error  ducc0 error")
    field.evaluate(lat=0, lon=0)
    for count in map(int, options.points):
        lat = np.degrees(np.arcsin(rng.uniform(-1, 1, (3, count))))
        lon = rng.uniform(0, 360, (3, count))
        loc = np.radians(np.stack([90 - lat, lon], axis=-1))
        ours = best_time(lambda k, lat=lat, lon=lon: field.evaluate(lat=lat[k], lon=lon[k]), 3)
        theirs = best_time(lambda k, loc=loc: peer(loc[k]), 3)
        truth = peer(loc[0], 1e-12)
        errors = [
            abs(values - truth).max() / peak
            for values in (field.evaluate(lat=lat[0], lon=lon[0]), peer(loc[0]))
        ]
        print(
            f"{count:10,} {ours / count * 1e9:17.0f} {theirs:8.2f} {theirs / ours:14.1f}"
            f" {errors[0]:14.1e} {errors[1]:12.1e}"
        )


if __name__ == "__main__":
    main()
