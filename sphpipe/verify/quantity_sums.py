"""A quantity summed over all coefficients at each point, with no shells, grids or kernels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.models.direct import solid_sum
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative
from sphpipe.sources.potential.potential import Potential

# Summed on their own, so that thousands of small terms are not each rounded to their size.
_LARGE_DEGREES = 4


@dataclass(frozen=True, eq=False)
class QuantitySums:
    """Sums a potential's quantity directly. A geoid's `correction` and `offset` are in metres."""

    potential: Potential
    correction: Series | None
    offset: float

    def at(
        self, lat: FloatArray, lon: FloatArray, height: FloatArray | float = 0.0, time: Any = None
    ) -> FloatArray:
        """Values of shape (component, point), at points in degrees and metres."""
        potential, place = self.potential, Place.of(lat, lon, height)
        axial, polar = potential.ellipsoid.meridian(place.sin_lat, place.cos_lat, place.height)
        points = np.array([axial, polar, lon])
        total = self._derivatives(potential.static, points)
        if time_basis := potential.time_basis:
            first, weights = time_basis.weights(time_basis.clock.numbers(time))
            for k, series in enumerate(potential.sets):
                if len(some := np.flatnonzero((first <= k) & (k < first + time_basis.width))):
                    own = weights[k - first[some], some]
                    total[:, some] += own * self._derivatives(series, points[:, some])
        values = np.array(QUANTITIES[potential.quantity].finish(total, place, potential.ellipsoid))
        if self.correction:
            values += _solid_sum(self.correction, None, points)
        return values + self.offset

    def _derivatives(self, series: Series, points: FloatArray) -> FloatArray:
        radius, pieces = self.potential.radius, series.split(_LARGE_DEGREES, _LARGE_DEGREES)
        return np.array(
            [
                sum(_solid_sum(derivative(x, axes, radius or 1.0), radius, points) for x in pieces)
                for axes in QUANTITIES[self.potential.quantity].derivatives
            ]
        )


def _solid_sum(series: Series, radius: float | None, points: FloatArray) -> FloatArray:
    """A solid series at `points`, of shape (3, point).

    Their rows are the distances from the axis and from the equator's plane, and the longitude in
    degrees.
    """
    axial, polar, lon = points
    ratios = radius / np.hypot(axial, polar) if radius else np.ones(len(lon))
    return solid_sum(series, np.arctan2(axial, np.abs(polar)), polar < 0, lon, ratios)
