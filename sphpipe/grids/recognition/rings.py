"""Rows that are not equiangular, and reduced grids, whose rings each have their own columns.

Each order in longitude of a spherical-harmonic series is a cosine or a sine polynomial in
colatitude. So it is a polynomial in the cosine of the colatitude, or the sine times one, and the
barycentric formula gives it stably: Berrut and Trefethen (2004), eq. 4.2.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.axes import MESH_CURE
from sphpipe.grids.recognition.rounded import REGRID, fits, numbers, rounding_of

_LONG = np.longdouble
LONG_PI = 4 * np.arctan(_LONG(1))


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
    """The latitudes of a grid, from south to north, given by their spacing and their count.

    Its ``repr`` is part of the checksum of a source, so the names must stay.
    """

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
        return (self.angles() * 180 / LONG_PI - 90).astype(np.float64)

    def angles(self) -> NDArray[Any]:
        """Radians from the south pole, in extended precision."""
        if self.spacing is Spacing.GAUSSIAN:
            return _legendre_zeros(self.count)
        return self.shared_rows() * LONG_PI / self.steps

    def shared_rows(self) -> IntArray:
        """The row of the equiangular grid that each ring lies on. Empty for Gaussian rings."""
        if self.spacing is Spacing.GAUSSIAN:
            return np.arange(0)
        return np.rint((self.roughly() + 90) * self.steps / 180).astype(np.int64)

    def resample(self, values: FloatArray, odd: bool) -> FloatArray:
        """Interpolate values of shape (rings, columns) to `steps` + 1 rows from pole to pole."""
        from scipy import fft

        rows, cosine, sine = _weights(self)
        even, other = (sine, cosine) if odd else (cosine, sine)
        new = by_parity(even, other, fft.rfft(values))
        result = np.empty((self.steps + 1, values.shape[1]))
        result[rows] = fft.irfft(new, values.shape[1])
        if len(shared := self.shared_rows()):
            result[shared] = values
        return result

    def rounding(self, columns: int) -> float:
        """Allowance for rounding in `resample`, relative to the largest value."""
        return resampling_error(_weights(self)[1:], self.count, columns)


def by_parity(even: FloatArray, odd: FloatArray, orders: ComplexArray) -> ComplexArray:
    """One real matrix times the even orders, and another times the odd ones."""
    result = np.empty((*orders.shape[:-2], len(even), orders.shape[-1]), np.complex128)
    for first, matrix in enumerate((even, odd)):
        pairs = np.ascontiguousarray(orders[..., first::2]).view(np.float64)
        result[..., first::2] = (matrix @ pairs).view(np.complex128)
    return result


def resampling_error(matrices: Iterable[FloatArray], rings: int, columns: int) -> float:
    """Allowance for rounding in `by_parity` and its transforms, relative to the largest value.

    The logarithm is measured against long double, on the roughest data, with a margin.
    """
    growth = max(float(np.abs(weights).sum(axis=1).max()) for weights in matrices)
    # The second term counts only where long double is no wider than double.
    each = math.log2(rings * columns) * ROUNDOFF + rings * np.finfo(_LONG).eps
    return 2 * growth * float(each)


def legendre_at(degree: int, angles: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The Legendre polynomial at radians from a pole, and its slope in the angle times the sine."""
    # The recurrence on differences, which keeps 1 − cos exact too.
    drop = 2 * np.sin(angles / 2) ** 2
    value, change = np.ones_like(angles), np.zeros_like(angles)
    for n in range(1, degree + 1):
        change = ((n - 1) * change - (2 * n - 1) * drop * value) / n
        value = value + change
    return value, degree * (change - drop * value)


@lru_cache(maxsize=8)
def _legendre_zeros(degree: int) -> NDArray[Any]:
    """The zeros of the Legendre polynomial, as radians from a pole.

    By Newton's method in the angle, as an arc cosine would lose digits near the poles.
    """
    angles = (np.arange((degree + 1) // 2) + _LONG(0.75)) * LONG_PI / (degree + 0.5)
    for _ in range(4):
        value, slope = legendre_at(degree, angles)
        angles = angles - value * np.sin(angles) / slope
    return np.concatenate([angles, LONG_PI - angles[: degree // 2][::-1]])


@lru_cache(maxsize=4)
def _weights(rings: Rings) -> tuple[IntArray, FloatArray, FloatArray]:
    """The rows that lie on no ring, and the rings' weights there for cosine and sine orders."""
    rows = np.setdiff1d(np.arange(rings.steps + 1), rings.shared_rows())
    nodes, targets = rings.angles(), rows * LONG_PI / rings.steps
    south, north = _GAPS[rings.spacing]
    inner = slice(int(south == 0), rings.count - int(north == 0))
    sine = np.zeros((len(rows), rings.count))
    sine[:, inner] = _lagrange(nodes[inner], targets) / np.sin(nodes[inner]).astype(np.float64)
    sine *= np.sin(np.minimum(targets, LONG_PI - targets)).astype(np.float64)[:, None]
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


@dataclass(frozen=True, eq=False)
class Reduced:
    """The points on each ring, and the `order` that sorts them northward and then eastward."""

    counts: tuple[int, ...]
    order: IntArray = field(repr=False)

    def split(self, values: FloatArray) -> list[FloatArray]:
        """Split the sorted values into one array for each ring."""
        return np.split(values, np.cumsum(self.counts)[:-1])

    def fill(self, values: FloatArray) -> FloatArray:
        """Each ring's trigonometric interpolant, at the longitudes of the longest ring."""
        from scipy import fft

        columns = max(self.counts)
        orders = np.zeros((len(self.counts), columns // 2 + 1), np.complex128)
        for row, ring in zip(orders, self.split(values), strict=True):
            row[: len(ring) // 2 + 1] = fft.rfft(ring, norm="forward")
            if len(ring) % 2 == 0 and len(ring) < columns:
                # On a longer ring, the term at this one's limit gains a conjugate.
                row[len(ring) // 2] *= 0.5
        return fft.irfft(orders, columns, norm="forward")


def recognise_reduced(
    lat: NDArray[Any], lon: NDArray[Any], place: str
) -> tuple[Reduced, FloatArray, float]:
    """Recognise a reduced grid in a list of points, in degrees and in any order.

    Returns its rings, their rising latitudes, and a longitude that all rings have.
    """
    lat, lon = numbers(lat, "latitude", 6, place), numbers(lon, "longitude", 6, place)
    latitudes, ring, counts = np.unique(lat, return_inverse=True, return_counts=True)
    if len(counts) < 2 or counts.max() < 3:
        raise InputError(
            f"{place}: latitude and longitude run along one dimension, as a list of points: "
            f"{len(lat):,} of them, on {len(counts):,} latitudes. Only a reduced grid, with whole "
            f"rings of points, can be read in that form. {MESH_CURE}"
        )
    rounding = rounding_of(np.unique(lon))
    distances = np.abs((lon[ring == counts.argmin()] + 180) % 360 - 180)
    starts = [0.0] if distances.min() <= min(rounding, 18 / counts.max()) else []
    starts += [-180.0, float(lon[ring == counts.argmin()].min())]
    steps, faults = 360 / counts[ring], []
    nodes = np.arange(len(lon)) - np.repeat(np.cumsum(counts) - counts, counts)
    for west in starts:
        east = (lon - west + steps / 2) % 360 - steps / 2
        order = np.lexsort((east, ring))
        offsets = east[order] - nodes * steps[order]
        if fits(offsets, 360 / counts.max(), rounding):
            return Reduced(tuple(counts.tolist()), order), latitudes, west
        faults.append(ring[order[np.abs(offsets).argmax()]])
    raise InputError(
        f"{place}: this list of points is not a global reduced grid: the {counts[faults[-1]]} "
        f"longitudes at latitude {latitudes[faults[-1]]:g}° do not go evenly round the globe from "
        f"a meridian that all rings share. {REGRID}"
    )
