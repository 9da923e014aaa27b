"""A series and its Cartesian derivatives at scattered points, summed term by term."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.series import Series
from sphpipe.models.shared_rings import shared_ring_sums
from sphpipe.models.solid import derivative

# Rings times orders in one pass, which then takes 100 MB.
_SUMS_AT_ONCE = 1 << 20


class Positions(NamedTuple):
    """Points as a series sees them: radians from the nearer pole, R / r, and degrees east."""

    colatitudes: FloatArray
    south: BoolArray
    ratios: FloatArray
    lon: FloatArray

    @classmethod
    def on_sphere(cls, lat: FloatArray, lon: FloatArray) -> Positions:
        """From degrees on the sphere of the series."""
        return cls(np.radians(90 - np.abs(lat)), lat < 0, np.ones(len(lat)), lon)

    @classmethod
    def geodetic(
        cls,
        lat: FloatArray,
        lon: FloatArray,
        height: FloatArray | float,
        ellipsoid: Ellipsoid,
        radius: float,
    ) -> Positions:
        """From degrees and metres on an ellipsoid, for a series whose R is `radius`."""
        angles = np.radians(90 - np.abs(lat))
        axial, polar = ellipsoid.meridian(np.cos(angles), np.sin(angles), height)
        return cls(np.arctan2(axial, polar), lat < 0, radius / np.hypot(axial, polar), lon)


Sums = Callable[[Series, Positions], FloatArray]
"""`point_sums`, or `row_sums`."""


def point_sums(
    series: Series, points: Positions, axes: Sequence[str] = ("",), radius: float = 1.0
) -> FloatArray:
    """Derivatives of a solid-harmonic series at finite points, of shape (axes, point).

    This is Ivanov and Petrushev (2016), eq. 2.2. `axes` are as in `solid.derivative`. Points of
    one latitude and height share their Legendre sums, and no value depends on the other points.
    """
    rings, ring = np.unique(points.colatitudes + 1j * points.ratios, return_inverse=True)
    order, step = np.argsort(ring, kind="stable"), max(_SUMS_AT_ONCE // (series.degree + 1), 16)
    edges = np.searchsorted(ring[order], np.arange(0, len(rings) + step, step))
    turns = np.fmod(points.lon, 360)
    east = np.exp(1j * np.radians(turns - 360 * np.round(turns / 360)))
    out, done = np.empty((len(axes), len(ring))), 0
    # The last derivative is taken within the sum, which serves all that share the others.
    for before, group in groupby(axes, lambda each: each[:-1]):
        own, last = derivative(series, before, radius), [each[-1:] for each in group]
        for k, first in enumerate(range(0, len(rings), step)):
            some, held = order[edges[k] : edges[k + 1]], rings[first : first + step]
            sums = shared_ring_sums(own, held.real, held.imag, last, radius).sums
            signs, values = (
                np.where(points.south[some], -1.0, 1.0),
                np.empty((len(last), len(some))),
            )
            _sum_orders(sums, ring[some] - first, signs, east.real[some], east.imag[some], values)
            out[done : done + len(last), some] = values
        done += len(last)
    return out


@compiled
def _sum_orders(
    sums: FloatArray,
    rings: IntArray,
    signs: FloatArray,
    cosine: FloatArray,
    sine: FloatArray,
    out: FloatArray,
) -> None:
    """Sum the Fourier series of `RingSums` at each point's longitude, by Horner's rule."""
    for k in range(len(out)):
        real, imaginary = out[k], np.zeros(len(rings))
        real[:] = 0
        for m in range(len(sums) - 1, -1, -1):
            # Each order above zero stands for its negative too.
            even, odd, weight = sums[m, 0, 2 * k :], sums[m, 1, 2 * k :], 2.0 if m else 1.0
            for p in range(len(rings)):
                a, b, ring = real[p], imaginary[p], np.uint64(rings[p])
                real[p] = a * cosine[p] - b * sine[p]
                real[p] += weight * (even[0, ring] + signs[p] * odd[0, ring])
                imaginary[p] = a * sine[p] + b * cosine[p]
                imaginary[p] += weight * (even[1, ring] + signs[p] * odd[1, ring])
