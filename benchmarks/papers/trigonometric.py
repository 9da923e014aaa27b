"""Ivanov and Petrushev (2016): trigonometric needlets."""

import math
from functools import cache
from itertools import count
from time import perf_counter

import numpy as np

from benchmarks.papers.table import Table
from sphpipe.kernels.needlet import cutoff, needlet
from sphpipe.methods import torus
from sphpipe.methods.spherical_needlets import Cubature, SphericalNeedlets

N = 1000
# Each table is keyed by τ. Its columns are for ε = 10^−digits.
DIGITS = range(5, 11)
ODD_DIGITS = (5, 7, 9, 11)
TABLE_1 = {
    1: [0.02259, 0.02744, 0.03219, 0.03678, 0.04136, 0.04585],
    2: [0.01147, 0.01374, 0.01614, 0.01834, 0.02071, 0.02300],
    3: [0.00762, 0.00922, 0.01073, 0.01224, 0.01370, 0.01537],
    4: [0.00573, 0.00689, 0.00803, 0.00917, 0.01030, 0.01141],
}
TABLE_2_INTEGRAL = {
    1: [1.6874, 1.7515, 1.8002, 1.8395],
    2: [1.5227, 1.5869, 1.6357, 1.6750],
    3: [1.4485, 1.5127, 1.5616, 1.6010],
    4: [1.4056, 1.4699, 1.5187, 1.5581],
}
TABLE_2_DISCRETE = {
    1: [2.0583, 2.1591, 2.2357, 2.2975],
    2: [1.7987, 1.8999, 1.9768, 2.0387],
    3: [1.6816, 1.7830, 1.8600, 1.9221],
    4: [1.6136, 1.7153, 1.7925, 1.8546],
}
TABLE_3_NEEDLET = {
    1: [12, 14, 16, 19, 21, 23],
    2: [8, 10, 11, 13, 14, 16],
    3: [7, 8, 10, 11, 12, 13],
    4: [6, 8, 9, 10, 11, 12],
}
TABLE_3_LAGRANGE = {
    2: [20, 24, 29, 33, 38, 43],
    3: [11, 13, 15, 18, 20, 22],
    4: [8, 9, 11, 13, 15, 16],
}
TABLE_3_NFFT = {
    1: [5, 5, 6, 7, 7, 8],
    2: [4, 5, 5, 6, 6, 7],
    3: [4, 4, 5, 5, 6, 6],
    4: [4, 4, 4, 5, 5, 6],
}
TABLE_4_TENSOR = {
    1: [95520, 75735, 63804, 50551],
    2: [129820, 101740, 84767, 65436],
    3: [140647, 119847, 98309, 82795],
    4: [145117, 126231, 106838, 90645],
}
TABLE_4_SPHERICAL = {
    1: [8958, 5155, 3535, 2553],
    2: [16592, 11007, 7565, 5131],
    3: [19457, 14621, 10113, 6108],
    4: [21454, 16515, 11573, 7752],
}


def rule(digits):
    """Eq. 3.36, corrected: with the printed 0.52, the last digits of Table 2 differ."""
    return 4.64 * digits - 0.56


def kernel_on_circle(degree, tau, steepness, count):
    """K_N of eq. 3.1 at `count` equally spaced angles."""
    phi = cutoff(np.arange(int(degree * (1 + tau)) + 1) / degree, tau, steepness)
    return np.fft.irfft(phi, count, norm="forward")


@cache
def radius(tau, digits, degree=N):
    """δ₁ of eq. 3.34, in radians."""
    count = 1 << 21
    size = np.abs(kernel_on_circle(degree, tau, rule(digits), count)[: count // 2])
    tail = 2 * np.cumsum(size[::-1])[::-1] / count
    return np.argmax(tail <= 10.0**-digits) * 2 * np.pi / count


def integral_norm(tau, digits):
    return np.abs(kernel_on_circle(N, tau, rule(digits), (2 + tau) * N * 256)).mean()


def discrete_norm(tau, digits):
    """From the weights that the engine fits."""
    x = np.linspace(0, 0.5, 5)[:, None] + np.arange(-30, 30)
    return np.abs(needlet(x, 1 + tau / 2, rule(digits))).sum(axis=1).max()


def needlet_halo(tau, digits):
    """Eq. 3.44. The text says to round to the closest integer; the table rounds down."""
    return int(radius(tau, digits) * (2 + tau) * N / (2 * np.pi) + 1.5)


def lagrange_halo(tau, digits):
    """The least m for which eq. 3.41 with μ = 2m + 1 meets ε. There is none for τ < π − 2."""
    ratio = np.pi / (2 + tau)
    if ratio > 1:
        return math.inf
    bounds = ((m, math.comb(2 * m, m) / 4**m * ratio ** (2 * m + 1)) for m in count(1))
    return next(m for m, bound in bounds if bound <= 10.0**-digits)


def nfft_halo(tau, digits):
    """The least m for which eq. 3.43 meets ε."""
    root = math.sqrt(1 - 1 / (1 + tau / 2))
    bounds = (
        (m, 4 * np.pi * (m**0.5 + m) * root**0.5 * math.exp(-2 * np.pi * m * root))
        for m in count(1)
    )
    return next(m for m, bound in bounds if bound <= 10.0**-digits)


def rows(printed, compute, columns=DIGITS):
    """The rows of a table by τ and ε, with ``compute(tau, digits)`` beside each entry."""
    return [
        (f"τ={tau} ε=1e-{digits}", value, compute(tau, digits))
        for tau, values in printed.items()
        for digits, value in zip(columns, values, strict=True)
    ]


def radius_time_basis():
    constants = [radius(t, d) * t * N / (d * math.log(10)) for t in TABLE_1 for d in DIGITS]
    drift = max(
        abs(radius(tau, digits, degree) * degree / (radius(tau, digits) * N) - 1)
        for tau in (1, 4)
        for digits in (5, 10)
        for degree in (100, 10_000)
    )
    return Table(
        "Equation (3.37): δ₁ τ N / ln(1/ε) over Table 1",
        [
            ("least", 1.9622, min(constants)),
            ("greatest", 2.0031, max(constants)),
            ("drift of N δ₁ at N=100 and 10000, %", 2, 100 * drift),
        ],
        "The printed drift is an upper limit. It is recomputed at the table's four corners.",
    )


def crossovers():
    """Where the leading terms of the three bounds of §3.5.4 fall equally fast."""

    def first_past(rate):
        return next(s for s in count(2) if 2 * math.log(2 * s / np.pi) > rate(s))

    return Table(
        "§3.5.4: the least whole σ at which Lagrange's error falls faster",
        [
            ("than the needlets'", 6, first_past(lambda s: np.pi * (1 - 1 / s))),
            ("than the NFFT's", 35, first_past(lambda s: 2 * np.pi * math.sqrt(1 - 1 / s))),
        ],
    )


def points_per_second(evaluate, points):
    evaluate(*points[:, :1])
    start = perf_counter()
    evaluate(*points)
    return round(points.shape[1] / (perf_counter() - start))


def tensor_speed(tau, digits, degree=100):
    angles = np.linspace(0, 2 * np.pi, (2 + tau) * degree, endpoint=False)
    samples = np.cos(np.add.outer(angles, angles))
    field = torus.from_samples(samples, degree=degree, eps=10.0**-digits)
    return points_per_second(field.evaluate, np.random.default_rng(0).uniform(0, 7, (2, 20_000)))


def spherical_speed(tau, digits, degree=200):
    grid = Cubature.for_degree("gauss", degree, tau)
    field = SphericalNeedlets(np.ones(grid.shape), grid, degree, eps=10.0**-digits)
    # Within ±45° a sum has as many terms as it has anywhere once the caps are turned.
    points = np.random.default_rng(0).uniform(-45, 45, (2, 20_000))
    return points_per_second(lambda lat, lon: field.evaluate(lat=lat, lon=4 * lon), points)


def tables():
    note = "With b = 4.64 log10(1/ε) − 0.56; equation (3.36) prints 0.52."
    yield Table("Table 1: δ₁ for N=1000", rows(TABLE_1, radius), note)
    yield radius_time_basis()
    for kind, printed, norm in (
        ("integral", TABLE_2_INTEGRAL, integral_norm),
        ("discrete", TABLE_2_DISCRETE, discrete_norm),
    ):
        yield Table(f"Table 2: norm of the {kind} operator", rows(printed, norm, ODD_DIGITS), note)
    yield Table(
        "Table 3: m for A1, needlets, at σ = 1 + τ/2",
        rows(TABLE_3_NEEDLET, needlet_halo),
        "m is the integer part of δ₁M/2π + 1.5, as in (3.44), not the closest integer of the text.",
    )
    for name, printed, halo in (
        ("A2, Lagrange interpolation", TABLE_3_LAGRANGE, lagrange_halo),
        ("A3, the NFFT", TABLE_3_NFFT, nfft_halo),
    ):
        yield Table(f"Table 3: m for {name}, at σ = 1 + τ/2", rows(printed, halo))
    yield crossovers()
    note = "The printed values are timings of other hardware: MATLAB on a 2.4 GHz Core i7, N=2160."
    yield Table(
        "Table 4: values per second, tensor-product needlets",
        rows(TABLE_4_TENSOR, tensor_speed, ODD_DIGITS),
        note + "\nOurs time the plain loop of methods.torus at N=100, not the vector engine.",
    )
    yield Table(
        "Table 4: values per second, spherical needlets",
        rows(TABLE_4_SPHERICAL, spherical_speed, ODD_DIGITS),
        note + "\nOurs are at N=200.",
    )
