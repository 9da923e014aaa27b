"""Sines and cosines of degrees as vector code, several times as fast as the C library's."""

from __future__ import annotations

import math

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.compile import compiled

# Taylor's series, from the highest power down. Up to 45° they are good to half a roundoff.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
# Up to here, taking off whole right angles is exact.
_LARGEST = 1e12


def sin_cos(degrees: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sines and cosines of flat angles, each within two roundoffs."""
    sines, cosines = np.empty((2, len(degrees)))
    if _fill(np.ascontiguousarray(degrees), sines, cosines):
        with np.errstate(invalid="ignore"):
            _fill(np.fmod(degrees, 360), sines, cosines)
    return sines, cosines


@compiled
def _fill(degrees: FloatArray, sines: FloatArray, cosines: FloatArray) -> int:
    """Returns the number of angles that are too large."""
    large = 0
    for k in range(len(degrees)):
        large += abs(degrees[k]) > _LARGEST
        right_angles = np.rint(degrees[k] * (1 / 90))
        x = (degrees[k] - 90 * right_angles) * (math.pi / 180)
        square, odd, even = x * x, 0.0, 0.0
        for j in range(len(_SINE)):
            odd, even = (odd + _SINE[j]) * square, (even + _COSINE[j]) * square
        sine, cosine = x + x * odd, 1 + even
        # From −2 to 2. An odd number swaps the two.
        quadrant = right_angles - 4 * np.rint(right_angles / 4)
        swapped, sign = abs(quadrant) == 1, 1 - abs(quadrant)
        sines[k] = quadrant * cosine if swapped else sign * sine
        cosines[k] = -quadrant * sine if swapped else sign * cosine
    return large
