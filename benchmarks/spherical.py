"""Spherical needlets beside the tensor-product engine, in one process and on one thread.

Both hold their grid in memory. With τ = 2 the two grids have the same size.
"""

import argparse
import time

import numpy as np
from ducc0 import sht

import sphpipe
from sphpipe.methods.spherical_needlets import Cubature, SphericalNeedlets
from sphpipe.models.series import Series
from sphpipe.threads import using_threads


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=2160)
    parser.add_argument("--eps", type=float, default=1e-7)
    parser.add_argument("--points", type=float, default=1e6)
    parser.add_argument("--tau", type=float, default=2.0)
    options = parser.parse_args()

    rng, degree, count = np.random.default_rng(0), options.degree, int(options.points)
    c, s = np.tril(rng.normal(size=(2, degree + 1, degree + 1)))
    s[:, 0] = 0
    series = {"alm": Series.of(c, s).alm[None], "spin": 0, "lmax": degree}

    def truth(lat, lon):
        loc = np.radians(np.stack([90 - lat, lon % 360], axis=-1))
        return sht.synthesis_general(loc=loc, epsilon=1e-12, **series)[0]

    cubature = Cubature.for_degree("gauss", degree, options.tau)
    rows, columns = cubature.shape
    values = sht.synthesis_2d(geometry="GL", ntheta=rows, nphi=columns, **series)[0, ::-1]
    peak = np.abs(values).max()
    needlets = SphericalNeedlets(values, cubature, degree, eps=options.eps)
    del values
    engines = {
        "tensor product": sphpipe.build(sphpipe.Model.from_arrays(c, s), eps=options.eps).load(),
        "spherical, turned caps": needlets.with_caps(truth),
        "spherical, one grid": needlets,
    }
    lat = np.degrees(np.arcsin(rng.uniform(-1, 1, (3, count))))
    lon = rng.uniform(0, 360, (3, count))
    expected = truth(lat[-1], lon[-1])

    print(f"degree {degree}, eps {options.eps:g}, {count:,} points, Gauss grid {rows} × {columns}")
    print(f"{'':24}ns/point  ratio  error/peak")
    base = None
    for name, engine in engines.items():
        engine.evaluate(lat=0.0, lon=0.0)
        times = []
        for north, east in zip(lat, lon, strict=True):
            began = time.perf_counter()
            with using_threads(1):
                found = engine.evaluate(lat=north, lon=east)
            times.append((time.perf_counter() - began) / count * 1e9)
        base = base or min(times)
        error = np.abs(found - expected).max() / peak
        print(f"{name:24}{min(times):8.0f} {min(times) / base:6.1f} {error:11.1e}")


if __name__ == "__main__":
    main()
