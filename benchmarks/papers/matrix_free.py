"""Ganesh and Mhaskar (2006a): matrix-free interpolation."""

from functools import cache

import numpy as np

from benchmarks.papers.table import Table
from sphpipe.methods.matrix_free import EquiangularNodes, LobattoNodes

OPERATORS = {"I": EquiangularNodes, "G": LobattoNodes}
LAT, LON = np.linspace(-90, 90, 701), np.arange(1400) * 360 / 1400

# Table 1: centre, α, β and γ.
BUMPS = [
    ((0, 0, 1), 2, 5, 1),
    ((0.932039, 0, 0.362358), 0.5, 7, 1),
    ((-0.362154, 0.619228, 0.696707), -2, 6, 2),
    ((0.904035, 0.279651, -0.323290), -2, 5, 1),
    ((-0.0479317, -0.424684, -0.904072), 0.2, 2.1, 1),
]


def _distance(x, y, z, centre):
    return np.arccos(np.clip(x * centre[0] + y * centre[1] + z * centre[2], -1, 1))


def _bumps(*point):
    return sum(a * np.exp(-b * _distance(*point, at) ** (2 * c)) for at, a, b, c in BUMPS)


def _corners(x, y, z):
    return abs(x) + abs(y) + abs(z)


def _cap(*point):
    distance = _distance(*point, (-0.5, -0.5, 0.5**0.5))
    return np.where(distance < 1 / 3, np.cos(1.5 * np.pi * distance) ** 2, 0)


FUNCTIONS = {
    1: lambda x, y, z: x * y * z,
    2: lambda x, y, z: np.exp(x),
    3: lambda x, y, z: np.exp(x + y + z) / 10,
    4: lambda x, y, z: -5 * np.sin(1 + 10 * z),
    5: _bumps,
    6: lambda x, y, z: 1 / (101 - 100 * z),
    7: _corners,
    8: lambda *point: 1 / _corners(*point),
    9: lambda *point: np.sin(1 + _corners(*point)) ** 2 / 10,
    10: _cap,
}

# By table: the operator, the first of its five functions, and their errors for each N.
PRINTED = {
    2: ("I", 1, {
        4: (1.5193e-15, 1.0193e-03, 5.4374e-02, 1.1526e+01, 7.0812e-01),
        8: (1.5193e-15, 2.1948e-08, 1.9515e-05, 6.7137e+00, 1.3019e-01),
        16: (1.5193e-15, 8.2158e-15, 2.2205e-14, 7.1530e-03, 2.6437e-03),
        32: (1.5193e-15, 1.5543e-14, 2.2205e-14, 1.0658e-13, 5.9918e-07),
        64: (1.5193e-15, 4.4631e-14, 2.0872e-14, 2.3714e-13, 2.1585e-11),
    }),
    3: ("G", 1, {
        4: (1.6653e-16, 1.2257e-03, 6.5224e-02, 1.0562e+01, 7.5962e-01),
        8: (1.6653e-16, 3.4587e-08, 3.0874e-05, 5.6223e+00, 1.0930e-01),
        16: (1.9429e-16, 5.2180e-14, 1.4522e-13, 5.6956e-03, 2.2566e-03),
        32: (3.6082e-16, 5.4622e-14, 1.2346e-13, 2.2027e-13, 6.4830e-07),
        64: (3.0531e-16, 1.7064e-13, 5.3824e-13, 6.6702e-13, 1.4792e-11),
    }),
    4: ("I", 6, {
        8: (3.4509e-01, 1.0125e-02, 9.6995e-02, 8.0456e-03, 1.0205e-01),
        16: (1.0003e-01, 5.2213e-03, 5.1501e-02, 4.8926e-03, 1.6087e-01),
        32: (1.0757e-02, 2.9341e-03, 2.6055e-02, 2.5565e-03, 2.3648e-03),
        64: (1.1523e-04, 1.3091e-03, 1.3079e-02, 9.9133e-04, 2.5106e-04),
        128: (1.3881e-08, 6.5481e-04, 6.5467e-03, 4.9564e-04, 3.6030e-05),
    }),
    5: ("G", 6, {
        8: (3.8245e-01, 1.0690e-02, 1.0331e-01, 8.4990e-03, 1.5496e-01),
        16: (1.3193e-01, 5.7501e-03, 5.6980e-01, 5.0567e-03, 2.7559e-02),
        32: (1.2847e-02, 2.9679e-03, 2.9636e-02, 2.5629e-03, 6.4724e-03),
        64: (1.2910e-04, 1.4640e-03, 1.4645e-02, 1.1080e-03, 8.3897e-04),
        128: (1.4840e-08, 7.2705e-04, 7.2712e-03, 5.5022e-04, 1.8309e-04),
    }),
}  # fmt: skip

_SMOOTH = (
    "The printed f3 omits the division by 10, and f5 understates the maximum. "
    "Errors below 1e-12 are rounding."
)
_ROUGH = "The printed f7 is about 10 times too small, and f8 to f10 understate the maximum."
NOTES = {
    2: _SMOOTH,
    3: _SMOOTH,
    4: f"{_ROUGH} f10 at N=16 is above the maximum; probably 1.6087e-02 was meant.",
    5: f"{_ROUGH} f8 at N=16 should read 5.698e-02.",
}


def sampled(function, lat, lon):
    """One of the ten functions, by its number, on a grid in degrees."""
    lat, lon = np.radians(lat)[:, None], np.radians(lon)
    point = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return FUNCTIONS[function](*np.broadcast_arrays(*point))


@cache
def _truth(function):
    return sampled(function, LAT, LON)


def error(operator, function, degree):
    """The largest error on 701 × 1400 points.

    Ganesh and Mhaskar (2006a) take 12,000, and do not say which.
    """
    nodes = OPERATORS[operator](degree)
    interpolant = nodes.interpolate(sampled(function, nodes.lat, nodes.lon))
    return float(np.abs(interpolant.on_grid(lat=LAT, lon=LON) - _truth(function)).max())


def tables():
    for number, (operator, first, printed) in PRINTED.items():
        rows = [
            (f"f{first + k}, N={degree}", errors[k], error(operator, first + k, degree))
            for k in range(5)
            for degree, errors in printed.items()
        ]
        yield Table(f"Table {number}: largest error of {operator}_N", rows, NOTES[number])
