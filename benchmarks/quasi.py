"""Time the quasi-interpolant on an uneven grid beside a 2-D FFT of the same grid.

Each time includes the orthogonal polynomials. Set OPENBLAS_NUM_THREADS=1, to match the FFT.
"""

import argparse
from functools import partial
from timeit import repeat

import numpy as np
from scipy import fft

from sphpipe.methods.quasi import CircleOperator, on_sphere


def quasi_interpolant(values, theta, longitude_operator, degree):
    return on_sphere(values, CircleOperator.mirrored(theta, degree), longitude_operator(degree))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000, help="there are twice as many columns")
    rows = parser.parse_args().rows
    rng = np.random.default_rng(0)
    theta, half, free = (
        (np.arange(n) + rng.random(n)) * np.pi / rows for n in (rows, rows, 2 * rows)
    )
    kinds = {
        "mirrored": (np.r_[half, 2 * np.pi - half[::-1]], partial(CircleOperator.mirrored, half)),
        "arbitrary": (free, partial(CircleOperator.anywhere, free)),
    }

    def field(theta, phi):
        return np.exp(np.outer(np.sin(theta), np.cos(phi)) + np.cos(theta)[:, None])

    full, real = (
        min(repeat(partial(transform, field(theta, free)), number=1, repeat=7))
        for transform in (fft.fft2, fft.rfft2)
    )
    print(f"{rows} x {2 * rows} grid: fft2 {full * 1e3:.3g} ms, rfft2 {real * 1e3:.3g} ms")
    print("longitudes  degree  seconds  x fft2  x rfft2    error")
    probes = rng.uniform(0, np.pi, 100), rng.uniform(0, 2 * np.pi, 200)
    for kind, (phi, operator) in kinds.items():
        # What a build takes for gaps of two steps, and that of Ganesh and Mhaskar (2006b).
        for degree in (int(0.45 * rows), rows - 10):
            work = partial(quasi_interpolant, field(theta, phi), theta, operator, degree)
            error = abs(work().on_grid(*probes) - field(*probes)).max()
            seconds = min(repeat(work, number=1, repeat=3))
            print(
                f"{kind:10} {degree:7} {seconds:8.3f} {seconds / full:7.0f} "
                f"{seconds / real:8.0f} {error:8.1e}"
            )


if __name__ == "__main__":
    main()
