"""Ivanov and Petrushev (2015): spherical needlets."""

import math
import warnings
from functools import cache

import numpy as np
from ducc0 import sht
from scipy.optimize import minimize_scalar

from benchmarks.papers.table import Table
from benchmarks.papers.trigonometric import DIGITS, radius, rows
from sphpipe.errors import SphpipeWarning
from sphpipe.methods.spherical_needlets import Cubature, NeedletKernel, SphericalNeedlets

N = 1000
TABLE_1 = [
    (0, 9.2049e6),
    (1.6575e-3, -9.1850e5),
    (2.7150e-3, 2.7573e5),
    (3.7442e-3, -8.3107e4),
    (4.7614e-3, 2.1568e4),
    (5.7680e-3, -4.3761e3),
    (6.7632e-3, 6.2170e2),
    (7.7384e-3, -5.1301e1),
    (8.6708e-3, 1.5374),
]
# Keyed by τ, with a column for each ε = 10^−digits.
TABLE_2 = {
    1: [0.0278, 0.0325, 0.0372, 0.0419, 0.0468, 0.0515],
    2: [0.0137, 0.0162, 0.0185, 0.0209, 0.0232, 0.0257],
    3: [0.00917, 0.0107, 0.0123, 0.0138, 0.0155, 0.0171],
    4: [0.00685, 0.00802, 0.00919, 0.0103, 0.0116, 0.0128],
}
TABLE_3 = {
    1: [612, 838, 1091, 1380, 1735, 2095],
    2: [263, 371, 478, 617, 754, 929],
    3: [189, 255, 327, 414, 530, 640],
    4: [149, 203, 265, 336, 421, 522],
}
# The largest |latitude| and |longitude − 180°|, in degrees.
SPHERE, REGION_D = (90, 180), (12, 24)


@cache
def kernel(tau, digits, degree=N):
    return NeedletKernel(degree, tau, 10.0**-digits)


def delta(tau, digits):
    return kernel(tau, digits).delta


def extrema():
    """The abscissas and values of Table 1: the curve of Figure 1."""
    curve, angles = kernel(4, 7), np.linspace(0, 0.009, 451)
    values = curve(angles)
    found = [0.0]
    for k in np.flatnonzero(np.diff(np.sign(np.diff(values)))):
        search = minimize_scalar(
            lambda x: -abs(curve(x)), bounds=angles[[k, k + 2]], options={"xatol": 1e-10}
        )
        found.append(search.x)
    return list(zip(found, curve(found), strict=True))


def scattered(count, region=SPHERE):
    """Latitudes and longitudes, uniform by area."""
    north, east = np.random.default_rng(0).uniform(-1, 1, (2, count))
    return np.degrees(np.arcsin(north * math.sin(math.radians(region[0])))), 180 + region[1] * east


@cache
def gauss_grid(degree, tau):
    return Cubature.for_degree("gauss", degree, tau)


def mean_terms(tau, digits, degree=N):
    """The mean count of nodes within δ of a point, with the polar caps turned as in §3.5."""
    grid, reach = gauss_grid(degree, tau), kernel(tau, digits, degree).delta
    lat, lon = np.radians(scattered(4000))
    turned = np.arcsin(np.cos(lat) * np.sin(lon))
    angles = np.where(np.abs(lat) > np.pi / 4, turned, lat)[:, None] + np.pi / 2
    span = int(reach * grid.steps / np.pi) + 2
    rings = grid.angles[np.searchsorted(grid.angles, angles) + np.arange(-span, span)]
    spare = np.maximum(math.sin(reach / 2) ** 2 - np.sin((rings - angles) / 2) ** 2, 0)
    # (3.20) gives each ring's arc, which on average holds its share of the ring's nodes.
    arcs = 4 * np.arcsin(np.sqrt(spare / (np.sin(rings) * np.sin(angles))))
    return arcs.sum(axis=1).mean() * grid.columns / (2 * np.pi)


def operator_norm(tau, digits, degree=100):
    """The sum in eq. 2.37 within δ: its largest value over a cell at the equator."""
    grid, curve = gauss_grid(degree, tau), kernel(tau, digits, degree)
    lat, lon, sums = np.radians(grid.lat)[:, None], np.radians(grid.lon), []
    weights = np.broadcast_to(grid.weights[:, None] / grid.columns, grid.shape)
    for north, east in np.ndindex(3, 3):
        north, east = north * lon[1] / 4, east * lon[1] / 4
        cosines = np.sin(lat) * np.sin(north) + np.cos(lat) * np.cos(north) * np.cos(lon - east)
        near = cosines >= math.cos(curve.delta)
        sums.append(weights[near] @ np.abs(curve(np.arccos(np.minimum(cosines[near], 1)))))
    return max(sums)


def _coefficients(n):
    """F_n in ducc0's orthonormal harmonics, which carry the Condon–Shortley sign."""
    series, m = np.zeros((1, (n + 1) * (n + 2) // 2), complex), np.arange(n + 1)
    series[0, m * (2 * n + 1 - m) // 2 + n] = np.sqrt(np.where(m, 2, 1) * np.pi) * (-1.0) ** m
    return {"alm": series, "lmax": n, "spin": 0}


def f_on_grid(n, grid):
    """F_n of Example 1 on a Gauss or Clenshaw–Curtis grid."""
    geometry, (count, width) = {"gauss": "GL", "clenshaw-curtis": "CC"}[grid.rule], grid.shape
    return sht.synthesis_2d(**_coefficients(n), geometry=geometry, ntheta=count, nphi=width)[
        0, ::-1
    ]


def f_at(n, lat, lon):
    """F_n by a direct sum: each point is a ring of its own."""
    return sht.synthesis(
        **_coefficients(n),
        theta=np.radians(90 - lat),
        phi0=np.radians(lon),
        nphi=np.ones(len(lat), np.uint64),
        ringstart=np.arange(len(lat), dtype=np.uint64),
    )[0]


def ranges():
    values = f_on_grid(500, Cubature("clenshaw-curtis", 1600, 3200))
    # D reaches 106⅔ steps from the equator, and 213⅓ from longitude 180°.
    nearest, inside = (values[800 - k : 801 + k, 1600 - 213 : 1601 + 213] for k in (107, 106))
    return Table(
        "Example 1, Figures 3 and 4: the range of F_500 on 1601 × 3200 nodes",
        [
            ("least", -451.959, values.min()),
            ("greatest", 479.493, values.max()),
            ("least in D", -22.616, nearest.min()),
            ("greatest in D", 22.892, nearest.max()),
        ],
        "D's edges are rounded to the nearest nodes. The printed maximum lies just outside D:\n"
        f"at the nodes inside, the greatest value is {inside.max():.3f}.",
    )


def errors(n, tau, cases, count=2000):
    """Rows of the error allowed and the error found, for cases of (region, its norm, ε₀)."""
    grid = gauss_grid(n, tau)
    values, found = f_on_grid(n, grid), []
    for region, norm, allowed in cases:
        lat, lon = scattered(count, region)
        field = SphericalNeedlets(values, grid, n, eps=allowed / (norm or np.abs(values).max()))
        error = np.abs(field.evaluate(lat=lat, lon=lon) - f_at(n, lat, lon)).max()
        found.append((f"F_{n} {'in D' if region == REGION_D else 'anywhere'}", allowed, error))
    return found


def aliasing(n=500, shortfall=0.9):
    """The errors under conditions (A) and (B) of §4.2, on one grid and with one ratio."""
    grid, (lat, lon) = gauss_grid(n, 2), scattered(2000)
    values, truth, found = f_on_grid(n, grid), f_at(n, lat, lon), []
    for degree, tau in ((round(shortfall * n), None), (n, 4 / shortfall - 2)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SphpipeWarning)
            field = SphericalNeedlets(values, grid, degree, eps=1e-5 / 480, tau=tau)
        found.append(np.abs(field.evaluate(lat=lat, lon=lon) - truth).max())
    return found


def claims():
    pairs = [(tau, digits) for tau in TABLE_2 for digits in DIGITS]
    constants = [delta(tau, digits) * tau * N / (digits * math.log(10)) for tau, digits in pairs]
    norms = [operator_norm(tau, digits) for tau in (1, 4) for digits in (5, 10)]
    wider = np.mean([delta(*pair) / radius(*pair) for pair in pairs])
    return Table(
        "Figures quoted in the text",
        [
            ("(3.19): least δ τ N / ln(1/ε)", 2.22, min(constants)),
            ("(3.19): greatest", 2.42, max(constants)),
            ("§3.2: N δ at N=100 over that at 1000", 1, kernel(2, 7, 100).delta / delta(2, 7) / 10),
            ("§3.6: terms in case (ii) over case (i)", 4, mean_terms(1, 8) / mean_terms(4, 8)),
            ("§6: least operator norm", 2.5, min(norms)),
            ("§6: greatest", 4.5, max(norms)),
            ("δ over the trigonometric needlets' δ₁", 1.15, wider),
        ],
        "Our norms are lower bounds: at the equator only, for N=100 and Table 2's corners.\n"
        "The last row is from Ivanov and Petrushev (2016), §5.4.1.",
    )


def tables():
    found = []
    for k, (printed, ours) in enumerate(zip(TABLE_1, extrema(), strict=True)):
        found += [(f"abscissa {k}", printed[0], ours[0]), (f"value {k}", printed[1], ours[1])]
    yield Table(
        "Table 1, Figures 1 and 2: extrema of K_1000 for τ=4, ε=1e-7",
        found,
        "The printed abscissas are good to 3e-7, not to their last digit.",
    )
    yield Table(
        "Table 2: δ for N=1000",
        rows(TABLE_2, delta),
        "Ours integrate (3.9) on a coarse grid, so the third digit may differ by one.",
    )
    yield Table(
        "Table 3: mean number of Gauss nodes within δ",
        rows(TABLE_3, mean_terms),
        "The authors do not say how they average. Ours is by area, and differs by up to 2.2 %.",
    )
    yield claims()
    yield ranges()
    cases = [(SPHERE, 480, 10.0**-digits) for digits in range(5, 9)]
    cases += [(REGION_D, 23, 10.0**-digits) for digits in range(5, 10)]
    larger = [row for n in (1000, 2000) for row in errors(n, 1, [(SPHERE, None, 1e-7)], 500)]
    yield Table(
        "Example 1: the error allowed, ε₀, and the largest found at scattered points",
        errors(500, 2, cases) + larger,
        "The authors go on to ε₀=1e-10. That takes ε below 1e-11, where rule (3.18) ends and\n"
        "sphpipe refuses. Example 2 and Table 4 need EGM2008, and time other hardware.",
    )
    low_degree, coarse_grid = aliasing()
    yield Table(
        "Example 1: ε₀ and the error found with the conditions of §4.2, each short by a tenth",
        [("(A) N < degree", 1e-5, low_degree), ("(B) M < (2 + τ) N", 1e-5, coarse_grid)],
        "The authors print no errors here. They find (A) more harmful at similar ratios, which\n"
        "they do not define. With N / degree = M / ((2 + τ) N) = 0.9, we find the opposite.",
    )
