"""Bounds on a solid-harmonic series between two heights: its size and its band.

All follow from one fact. At a complex point of a meridian's plane, with w = ρ ± iz, degree n is
at most its peak on the sphere times (R / |w|)ⁿ⁺¹ for the smaller |w|. Cauchy's estimate then
bounds the Fourier terms in geodetic latitude.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.series import Series

_MARGIN = 1.05


def rounding_ratios(degree: int) -> FloatArray:
    """The allowance for rounding in a solid sum, by degree, relative to that degree's size."""
    return ROUNDOFF * (32 + 12 * np.arange(degree + 1, dtype=np.float64))


def share_at_nodes(band: float) -> float:
    """The least share of its peak that a field shows at a grid's nodes.

    `band` is its degree over the grid's Nyquist limit, or one over the oversampling.
    """
    return math.cos(math.pi / 2 * band) ** 2


def largest_by_degree(peaks: Sequence[FloatArray]) -> FloatArray:
    """The largest of several bounds by degree, which may end at different degrees."""
    largest = np.zeros(max(map(len, peaks)))
    for each in peaks:
        largest[: len(each)] = np.maximum(largest[: len(each)], each)
    return largest


def _log_sum(peaks: FloatArray, log_ratios: FloatArray) -> FloatArray:
    """For each ratio, the logarithm of Σ peaks[n] ratioⁿ⁺¹."""
    terms = np.log(np.maximum(peaks, 1e-300)) + np.outer(log_ratios, np.arange(1, len(peaks) + 1))
    terms[:, peaks == 0] = -1e4
    return np.logaddexp.reduce(terms, axis=1)


def derivative_peaks(series: Series, order: int, radius: float) -> FloatArray:
    """Bounds by degree on any Cartesian derivative of this `order`, on the sphere of `radius`.

    A derivative raises degree n by one, and multiplies its norm by at most (n + 1.5) / radius.
    """
    n = np.arange(series.degree + 1.0)
    growth = np.prod([(n + k + 1.5) / radius for k in range(order)], axis=0)
    return np.concatenate(
        [np.zeros(order), np.sqrt(2 * (n + order) + 1) * growth * series.spectrum]
    )


@dataclass(frozen=True)
class SeriesBounds:
    """Bounds on a solid-harmonic series between the heights `low` and `high`, in metres.

    ``peaks[n]`` bounds degree n on the sphere of `radius`. Errors and sizes are in its units.
    """

    peaks: FloatArray
    radius: float
    ellipsoid: Ellipsoid
    low: float
    high: float

    @property
    def degree(self) -> int:
        return len(self.peaks) - 1

    @cached_property
    def sizes(self) -> FloatArray:
        """Bound on each degree between the heights: its peak at a pole, at the lowest height."""
        log_ratio = math.log(self.radius / (self.ellipsoid.polar_radius + self.low))
        return self.peaks * np.exp(np.minimum(log_ratio * np.arange(1, self.degree + 2), 400))

    def band(self, allowed: float, surface: FloatArray | None = None) -> int:
        """A degree in geodetic latitude beyond which the terms add up to at most `allowed`.

        It allows for a division by normal gravity over its least value, and for a further series
        with the peaks `surface` that is taken at the geocentric latitude.
        """
        shape = self.ellipsoid
        spin = 3 * shape.spin**2 * shape.radius**3 / shape.gm if shape.gm else 0.0
        degree = max(self.degree, 0 if surface is None else len(surface) - 1)
        if not (bend := max(shape.eccentricity2, spin)):
            return degree
        # Within these imaginary latitudes, gravity is at least a quarter of its real values.
        shifts = np.geomspace(1e-3, math.acosh(max(math.sqrt(0.5 / bend), 1.01)), 60)
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, 181) + 1j * shifts[:, None]
        heights = np.array([self.low, self.high])[:, None, None]
        axial, polar = shape.meridian(np.sin(latitudes), np.cos(latitudes), heights)
        small, large = np.abs(axial + 1j * polar), np.abs(axial - 1j * polar)
        size = math.log(4) + _log_sum(self.peaks, np.log(self.radius / small.min(axis=(0, 2))))
        if surface is not None:
            size = np.logaddexp(size, _log_sum(surface, np.log(large / small).max(axis=(0, 2)) / 2))
        size += np.log(2 * _MARGIN / -np.expm1(-shifts))
        return max(degree, int(((size - math.log(allowed)) / shifts).min()))
