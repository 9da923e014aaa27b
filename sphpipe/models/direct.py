"""A series summed term by term at each point: slow, and independent of grids and kernels."""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.models.legendre import ring_sums
from sphpipe.models.series import Series

_POINTS_AT_ONCE = 128


def direct_sum(series: Series, lat: FloatArray, lon: FloatArray) -> FloatArray:
    """The series at points, term by term: Ivanov and Petrushev (2016), eq. 2.2.

    `lat` and `lon` are one-dimensional, in degrees.
    """
    return solid_sum(series, np.radians(90 - np.abs(lat)), lat < 0, lon, np.ones(len(lat)))


def solid_sum(
    series: Series, colatitudes: FloatArray, south: BoolArray, lon: FloatArray, ratios: FloatArray
) -> FloatArray:
    """The series at radians from the nearer pole and degrees east, where R / r is `ratios`."""
    values = np.empty(len(lon))
    # Points of like latitude need the same orders.
    order = np.argsort(colatitudes)
    for first in range(0, len(lon), _POINTS_AT_ONCE):
        some = order[first : first + _POINTS_AT_ONCE]
        northern, southern = ring_sums(series, colatitudes[some], ratios[some])
        sums = np.where(south[some, None], southern, northern)
        m = np.arange(sums.shape[1])
        # The product of an order and a short number is exact, and so is its remainder.
        east = np.fmod(lon[some, None], 360)
        coarse = east.astype(np.float32).astype(np.float64)
        angles = np.radians(np.fmod(m * coarse, 360) + m * (east - coarse))
        values[some] = (np.where(m, 2, 1) * (sums * np.exp(1j * angles)).real).sum(axis=1)
    return values
