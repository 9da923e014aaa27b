"""One series in the layout that the sums take.

Coefficients are complex and orthonormal, with the Condon–Shortley phase, for orders m ≥ 0: all
degrees of one order after another.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.kernels.compile import compiled


@compiled
def _pack(c: FloatArray, s: FloatArray, factors: FloatArray, alm: ComplexArray) -> FloatArray:
    degree = len(c) - 1
    sizes = np.zeros(degree + 1)
    # A few orders at a time keeps both the reads and the writes in cache.
    for first in range(0, degree + 1, 16):
        for n in range(first, degree + 1):
            for m in range(first, min(first + 16, n + 1)):
                cosine, sine = c[n, m] * factors[n, m], s[n, m] * factors[n, m] if m else 0.0
                sizes[n] += cosine * cosine + sine * sine
                scale = math.sqrt(4 * math.pi) if m == 0 else math.sqrt(2 * math.pi)
                scale = -scale if m % 2 else scale
                alm[m * (2 * degree + 1 - m) // 2 + n] = complex(cosine * scale, -sine * scale)
    return np.sqrt(sizes)


@dataclass(frozen=True, eq=False)
class Series:
    """One real spherical-harmonic series, with the root mean square of each degree."""

    alm: ComplexArray
    spectrum: FloatArray

    @classmethod
    def of(cls, c: FloatArray, s: FloatArray, factors: FloatArray | float = 1.0) -> Series:
        """From ``c[n, m]`` and ``s[n, m]``, which `factors` make 4π-normalised without phase."""
        alm = np.empty(len(c) * (len(c) + 1) // 2, complex)
        # One array type for all callers, so that this is compiled once.
        arrays = (np.broadcast_to(array, c.shape) for array in (c, s, factors))
        return cls(alm, _pack(*arrays, alm))

    @property
    def degree(self) -> int:
        return len(self.spectrum) - 1

    @property
    def peaks(self) -> FloatArray:
        """The largest value that each degree can reach, by the addition theorem."""
        return np.sqrt(2 * np.arange(self.degree + 1) + 1) * self.spectrum

    @property
    def most_peak(self) -> float:
        return 1.001 * float(self.peaks.sum())
