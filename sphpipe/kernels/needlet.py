"""The trigonometric needlet: its cutoff, its weights and its tail.

Equations are those of Ivanov and Petrushev (2016). Distances are in grid steps, and the
oversampling is 1 + τ/2.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from sphpipe.arrays import FloatArray

# The tail is summed out to this many steps, and bounded by its envelope beyond.
_TAIL_STEPS = 320
_TAIL_OFFSETS = np.linspace(0, 0.5, 17)[1:]
# The nodes left out lie at whole + offset on one side, and whole + 1 − offset on the other.
_PARTS = np.concatenate([_TAIL_OFFSETS, 1 - _TAIL_OFFSETS])


@cache
def _quadrature(panels: int) -> tuple[FloatArray, FloatArray]:
    """Gauss nodes and weights for angles from 0 to π/2."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    width = np.pi / 2 / panels
    angles = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() * width
    return angles, np.tile(weights * width / 2, panels)


def _slope(steepness: float, distance: float) -> tuple[FloatArray, FloatArray]:
    """Quadrature nodes in (0, 1) and weights for the cutoff's slope, up to `distance` steps."""
    angles, weights = _quadrature(4 + int(distance) // 6)
    # With t = sin(angle) the square root in eq. 3.35 becomes smooth.
    slope = weights * np.cos(angles) * np.exp(-steepness * np.sin(angles / 2) ** 2)
    return np.sin(angles), slope / slope.sum()


def cutoff(t: FloatArray, tau: float, steepness: float) -> FloatArray:
    """The cutoff φ of eq. 3.35: 1 up to t = 1, and 0 from t = 1 + τ."""
    angles, weights = _quadrature(4)
    ends = np.arcsin(np.clip(2 * (t - 1) / tau - 1, -1, 1))

    def integral(end: FloatArray) -> FloatArray:
        angle = np.multiply.outer(end, angles * 2 / np.pi)
        return end * ((np.cos(angle) * np.exp(-steepness * np.sin(angle / 2) ** 2)) @ weights)

    return (1 - integral(ends) / integral(np.array(np.pi / 2))) / 2


def needlet(x: FloatArray, oversampling: float, steepness: float) -> FloatArray:
    """The weight of a node x steps away.

    This is the Fourier transform of the cutoff: sinc times the transform of the cutoff's slope.
    Summed over all turns of a circle of M nodes it gives K_N / M of eq. 3.1.
    """
    t, slope = _slope(steepness, float(np.abs(x).max()))
    phase = np.pi * (1 - 1 / oversampling) * np.multiply.outer(x, t)
    return np.sinc(x) * (np.cos(phase) @ slope)


@lru_cache(maxsize=2)
def _waves(oversampling: float) -> tuple[FloatArray, FloatArray]:
    """The factors of the transform at parts of a step and at whole steps, for any width."""
    rate, t = np.pi * (1 - 1 / oversampling), _slope(0, _TAIL_STEPS)[0]
    near, far = rate * np.outer(_PARTS, t), rate * np.outer(t, np.arange(_TAIL_STEPS))
    return np.hstack([np.cos(near), -np.sin(near)]), np.vstack([np.cos(far), np.sin(far)])


def tails(taps: int, oversampling: float, steepnesses: FloatArray) -> FloatArray:
    """For each steepness, the largest sum of absolute weights outside the window (eq. 3.26)."""
    whole = np.arange(taps // 2, _TAIL_STEPS)
    x = np.add.outer(_PARTS, whole)
    near, far = _waves(oversampling)
    far = far[:, taps // 2 :]
    result = []
    for steepness in steepnesses:
        transform = np.abs((near * np.tile(_slope(steepness, _TAIL_STEPS)[1], 2)) @ far)
        # The transform falls at least as 1/x, so the weights further out fall as 1/x².
        beyond = (transform * x)[:, len(whole) // 2 :].max() / (_TAIL_STEPS - 1)
        side = np.sin(np.pi * _PARTS) / np.pi * ((transform / x).sum(axis=1) + beyond)
        result.append(side.reshape(2, -1).sum(axis=0).max())
    return np.array(result)
