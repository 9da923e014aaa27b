"""Ganesh and Mhaskar (2006b): quasi-interpolation."""

import numpy as np

from benchmarks.papers.table import Table
from sphpipe.methods.quasi import CircleOperator, on_torus

GLOBAL = {
    16: (6.9389e-17, 1.7390e-01, 9.7269e-02, 2.9174e-02, 1.0066e-01),
    32: (4.6621e-18, 3.0945e-02, 3.9318e-02, 2.5249e-02, 1.2674e-02),
    64: (6.2968e-14, 2.3181e-03, 2.5230e-02, 1.0341e-02, 3.2474e-03),
    128: (2.7311e-13, 9.3681e-06, 1.4340e-02, 6.9765e-03, 1.0170e-03),
    256: (4.0804e-21, 1.1054e-09, 8.0303e-03, 3.8792e-03, 2.5965e-04),
    512: (1.4811e-40, 7.1924e-12, 2.7159e-03, 2.4981e-03, 3.7007e-05),
}
LOCAL = {
    16: (5.0579e-03, 4.5752e-03, 6.6953e-02),
    32: (1.1327e-03, 4.4026e-04, 4.0600e-03),
    64: (2.4900e-04, 1.5809e-04, 5.3541e-04),
    128: (1.7856e-05, 6.8432e-05, 3.0011e-05),
    256: (4.4250e-06, 7.6379e-06, 2.4601e-06),
    512: (4.2287e-07, 2.0442e-06, 3.6010e-07),
}
# Colatitude and longitude of the middle of a smooth part of f3, f4 and f5.
CENTRES = {3: (np.arccos(3**-0.5), np.pi / 4), 4: (np.pi / 2, 0.0), 5: (np.pi / 4, 5 * np.pi / 4)}
LOCAL_REACH = 0.1


def benchmark(index, n, theta, phi):
    """The function f1 to f5 of §3.2 on a tensor grid."""
    theta = theta[:, None]
    x, y, z = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi
    if index == 1:
        return x ** (n // 4 - 1) * y ** (n // 4) * z
    if index == 2:
        return 1 / (101 - 100 * z)
    if index == 3:
        return 1 / (abs(x) + abs(y) + abs(z))
    if index == 4:
        return np.maximum(x - 0.9, 0) ** 0.75 + np.maximum(z - 0.9, 0) ** 0.75
    distance = np.arccos(np.clip(z / np.sqrt(2) - (x + y) / 2, -1, 1))
    return np.where(distance < 1 / 3, np.cos(1.5 * np.pi * distance) ** 2, 0.0)


def random_angles(count, rng):
    """One angle in each of `count` equal parts of [0, π]."""
    return (np.arange(count) + rng.random(count)) * np.pi / count


def with_mirror(angles):
    return np.concatenate([angles, 2 * np.pi - angles[::-1]])


def errors(n):
    """A row of Table 1 and of Table 2, each error taken over about 19,000 points."""
    rng = np.random.default_rng(n)
    theta, phi = random_angles(n + 10, rng), random_angles(n + 10, rng)
    operators = CircleOperator.mirrored(theta, n), CircleOperator.mirrored(phi, n)
    sphere = np.linspace(0, np.pi, 98), np.linspace(0, 2 * np.pi, 194, endpoint=False)
    around = np.linspace(-LOCAL_REACH, LOCAL_REACH, 138)
    whole, local = [], []
    for index in range(1, 6):
        fit = on_torus(benchmark(index, n, with_mirror(theta), with_mirror(phi)), *operators)
        whole.append(abs(fit.on_grid(*sphere) - benchmark(index, n, *sphere)).max())
        if index in CENTRES:
            box = [centre + around for centre in CENTRES[index]]
            local.append(abs(fit.on_grid(*box) - benchmark(index, n, *box)).max())
    return whole, local


def tables():
    found = {n: errors(n) for n in GLOBAL}
    yield Table(
        "Table 1: global error of U",
        [(f"f{i + 1}, n={n}", GLOBAL[n][i], found[n][0][i]) for i in range(5) for n in GLOBAL],
        "The nodes are random, so only sizes and rates compare. f4 is read as (x - 0.9)₊^(3/4).\n"
        "The errors of f1 are rounding, of a function whose size falls as 2^(-n/4).",
    )
    yield Table(
        "Table 2: local error of U",
        [(f"f{i + 3}, n={n}", LOCAL[n][i], found[n][1][i]) for i in range(3) for n in LOCAL],
        f"The authors state no regions. These reach {LOCAL_REACH} rad in each angle from "
        "the middle of a smooth part.",
    )
