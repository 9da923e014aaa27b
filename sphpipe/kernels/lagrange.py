"""Lagrange interpolation as a window: algorithm A2 of Ivanov and Petrushev (2016), §3.5."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.window import Window, fitted_windows

LEAST_OVERSAMPLING = 1.8
"""The error falls with the width only above π/2, and below this too slowly to be of use."""


def lagrange_weights(x: FloatArray, taps: int) -> FloatArray:
    """Lagrange weights (eq. 3.39), from ``x[point, j]``, the distance in steps to node j."""
    nodes = np.arange(taps)
    distances = x[:, :1] - nodes
    gaps = np.subtract.outer(nodes[: x.shape[1]], nodes)
    factors = np.where(gaps == 0, 1, distances[:, None] / np.where(gaps == 0, 1, gaps))
    return factors.prod(axis=2)


@lru_cache(maxsize=256)
def lagrange_windows(taps: int, oversampling: float) -> tuple[Window, ...]:
    """The Lagrange window of `taps` nodes, in ever closer polynomial fits.

    Its error bound is eq. 3.41, with the field's maximum bounded by that of the grid.
    """
    angle = math.pi / (2 * oversampling)
    error = math.comb(taps, taps // 2) * (angle / 2) ** taps / math.cos(angle)
    return fitted_windows(lambda x: lagrange_weights(x, taps), taps, oversampling, 0.0, error)
