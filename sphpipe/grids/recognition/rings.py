"""Gaussian and other latitudes that lack a pole, and resampling from them to equiangular rows.

Each order in longitude of a spherical-harmonic series is a cosine or a sine polynomial in
colatitude. So it is a polynomial in the cosine of the colatitude, or the sine times one, and the
barycentric formula gives it stably: Berrut and Trefethen (2004), eq. 4.2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import ROUNDOFF, FloatArray, IntArray

_LONG = np.longdouble
_PI = 4 * np.arctan(_LONG(1))


class Spacing(Enum):
    """How rings lie between the poles."""

    GAUSSIAN = "Gaussian"
    NO_POLES = "equiangular, a step from each pole"
    NORTH = "Driscoll–Healy, with the north pole"
    SOUTH = "Driscoll–Healy, with the south pole"
    NORTH_AND_HALF = "McEwen–Wiaux, with the north pole"
    SOUTH_AND_HALF = "McEwen–Wiaux, with the south pole"


# Steps from the south pole to the first ring, and from the last ring to the north pole.
_GAPS = {
    Spacing.GAUSSIAN: (0.75, 0.75),
    Spacing.NO_POLES: (1, 1),
    Spacing.NORTH: (1, 0),
    Spacing.SOUTH: (0, 1),
    Spacing.NORTH_AND_HALF: (0.5, 0),
    Spacing.SOUTH_AND_HALF: (0, 0.5),
}


@dataclass(frozen=True)
class Rings:
    """The latitudes of a grid, from south to north, given by their spacing and their count."""

    spacing: Spacing
    count: int

    @property
    def steps(self) -> int:
        """Steps from pole to pole of an equiangular grid that holds the polynomial exactly."""
        if self.spacing is Spacing.GAUSSIAN:
            return self.count + 1
        steps = self.count - 1 + sum(_GAPS[self.spacing])
        return int(steps if steps % 1 == 0 else 2 * steps)

    @property
    def degrees(self) -> tuple[int, int]:
        """The degrees of the cosine and of the sine polynomial."""
        return self.count - 1, self.count - _GAPS[self.spacing].count(0)

    def roughly(self) -> FloatArray:
        """The latitudes in degrees, to a fiftieth of a step."""
        south, north = _GAPS[self.spacing]
        return -90 + (np.arange(self.count) + south) * 180 / (self.count - 1 + south + north)

    def latitudes(self) -> FloatArray:
        """The latitudes in degrees."""
        return (self.angles() * 180 / _PI - 90).astype(np.float64)

    def angles(self) -> NDArray[Any]:
        """Radians from the south pole, in extended precision."""
        if self.spacing is Spacing.GAUSSIAN:
            return _legendre_zeros(self.count)
        return self.shared_rows() * _PI / self.steps

    def shared_rows(self) -> IntArray:
        """The row of the equiangular grid that each ring lies on. Empty for Gaussian rings."""
        if self.spacing is Spacing.GAUSSIAN:
            return np.arange(0)
        return np.rint((self.roughly() + 90) * self.steps / 180).astype(np.int64)

    def resample(self, values: FloatArray, odd: bool) -> FloatArray:
        """Interpolate values of shape (rings, columns) to `steps` + 1 rows from pole to pole."""
        from scipy import fft

        rows, cosine, sine = _weights(self)
        orders = fft.rfft(values)
        new = np.empty((len(rows), orders.shape[1]), np.complex128)
        for first, weights in ((int(odd), cosine), (int(not odd), sine)):
            pairs = np.ascontiguousarray(orders[:, first::2]).view(np.float64)
            new[:, first::2] = (weights @ pairs).view(np.complex128)
        result = np.empty((self.steps + 1, values.shape[1]))
        result[rows] = fft.irfft(new, values.shape[1])
        if len(shared := self.shared_rows()):
            result[shared] = values
        return result

    def rounding(self, columns: int) -> float:
        """Allowance for rounding in `resample`, relative to the largest value.

        The logarithm is measured against long double, on the roughest data, with a margin.
        """
        _, cosine, sine = _weights(self)
        growth = max(float(np.abs(weights).sum(axis=1).max()) for weights in (cosine, sine))
        # The second term counts only where long double is no wider than double.
        each = math.log2(self.count * columns) * ROUNDOFF + self.count * np.finfo(_LONG).eps
        return 2 * growth * float(each)


@lru_cache(maxsize=8)
def _legendre_zeros(degree: int) -> NDArray[Any]:
    """The zeros of the Legendre polynomial, as radians from a pole.

    By Newton's method in the angle, as an arc cosine would lose digits near the poles.
    """
    angles = (np.arange((degree + 1) // 2) + _LONG(0.75)) * _PI / (degree + 0.5)
    for _ in range(4):
        # The recurrence on differences, which keeps 1 − cos exact too.
        drop = 2 * np.sin(angles / 2) ** 2
        value, change = np.ones_like(angles), np.zeros_like(angles)
        for n in range(1, degree + 1):
            change = ((n - 1) * change - (2 * n - 1) * drop * value) / n
            value = value + change
        angles = angles - value * np.sin(angles) / (degree * (change - drop * value))
    return np.concatenate([angles, _PI - angles[: degree // 2][::-1]])


@lru_cache(maxsize=4)
def _weights(rings: Rings) -> tuple[IntArray, FloatArray, FloatArray]:
    """The rows that lie on no ring, and the rings' weights there for cosine and sine orders."""
    rows = np.setdiff1d(np.arange(rings.steps + 1), rings.shared_rows())
    nodes, targets = rings.angles(), rows * _PI / rings.steps
    south, north = _GAPS[rings.spacing]
    inner = slice(int(south == 0), rings.count - int(north == 0))
    sine = np.zeros((len(rows), rings.count))
    sine[:, inner] = _lagrange(nodes[inner], targets) / np.sin(nodes[inner]).astype(np.float64)
    sine *= np.sin(np.minimum(targets, _PI - targets)).astype(np.float64)[:, None]
    return rows, _lagrange(nodes, targets), sine


def _lagrange(nodes: NDArray[Any], targets: NDArray[Any]) -> FloatArray:
    """Weights at the target angles of the polynomial in the cosine through the nodes."""
    sin, cos = np.sin(nodes / 2), np.cos(nodes / 2)

    def differences(angle: Any) -> Any:
        """Half the differences of cosines, as a product that keeps its digits near the poles."""
        a, b = sin * np.cos(angle / 2), cos * np.sin(angle / 2)
        return (a + b) * (a - b)

    products, exponents = np.ones_like(nodes), np.zeros(len(nodes), np.int32)
    for k, node in enumerate(nodes):
        factors = differences(node)
        factors[k] = 1
        products, more = np.frexp(products * factors)
        exponents += more
    barycentric = np.ldexp(1 / products, exponents.min() - exponents)
    weights = np.empty((len(targets), len(nodes)))
    for row, target in zip(weights, targets, strict=True):
        gaps = differences(target)
        terms = barycentric / gaps if gaps.all() else gaps == 0
        row[:] = terms / terms.sum()
    return weights
