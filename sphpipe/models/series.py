"""One spherical-harmonic series, packed as the ``alm`` array that ducc0 takes.

Coefficients are complex and orthonormal, with the Condon–Shortley phase, for orders m ≥ 0: all
degrees of one order after another.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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


@compiled
def _spectrum(alm: ComplexArray, degree: int) -> FloatArray:
    sizes, first = np.zeros(degree + 1), 0
    for m in range(degree + 1):
        own, row, weight = sizes[m:], alm[first:], 2 if m else 1
        for k in range(len(own)):
            own[k] += (row[k].real ** 2 + row[k].imag ** 2) * weight
        first += len(own)
    return np.sqrt(sizes / (4 * math.pi))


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

    @classmethod
    def packed(cls, alm: ComplexArray) -> Series:
        """From an ``alm`` array in this module's layout, without a copy."""
        return cls(alm, _spectrum(alm, (math.isqrt(8 * len(alm) + 1) - 3) // 2))

    @classmethod
    def zonal(cls, coefficients: Sequence[float] | FloatArray) -> Series:
        """From the 4π coefficients of order 0."""
        alm = np.zeros(len(coefficients) * (len(coefficients) + 1) // 2, complex)
        alm[: len(coefficients)] = np.multiply(coefficients, math.sqrt(4 * math.pi))
        return cls.packed(alm)

    def arrays(self) -> tuple[FloatArray, FloatArray]:
        """The 4π coefficients ``c[n, m]`` and ``s[n, m]``, without the phase."""
        m, n = np.triu_indices(self.degree + 1)
        real = self.alm * (1 - 2 * (m % 2)) / np.sqrt(np.where(m, 2, 4) * math.pi)
        c, s = np.zeros((2, self.degree + 1, self.degree + 1))
        c[n, m], s[n, m] = real.real, np.where(m, -real.imag, 0.0)
        return c, s

    def resized(self, degree: int) -> Series:
        """The series truncated at `degree`, or padded to it with zeros."""
        if degree == self.degree:
            return self
        alm, last = np.zeros((degree + 1) * (degree + 2) // 2, complex), min(degree, self.degree)
        for m in range(last + 1):
            old, new = (m * (2 * each + 3 - m) // 2 for each in (self.degree, degree))
            alm[new : new + last + 1 - m] = self.alm[old : old + last + 1 - m]
        return Series.packed(alm)

    def scaled(self, factors: Any) -> Series:
        """The series times a number, or times one factor for each degree."""
        if np.ndim(factors) == 0:
            return Series(self.alm * factors, self.spectrum * abs(factors))
        by_degree = np.asarray(factors)[: self.degree + 1]
        alm = self.alm * np.concatenate([by_degree[m:] for m in range(self.degree + 1)])
        return Series(alm, self.spectrum * np.abs(by_degree))

    def split(self, degree: int, short: int) -> tuple[Series, Series]:
        """The degrees up to `degree`, and the rest. A series up to degree `short` stays whole."""
        nothing = Series.zonal([0.0])
        if self.degree <= short:
            return self, nothing
        if degree < 0:
            return nothing, self
        return self.resized(degree), self.with_head(Series.zonal(np.zeros(degree + 1)))

    def with_head(self, head: Series, factor: float = 1.0) -> Series:
        """The degrees of `head`, and above them those of this series times `factor`."""
        if head.degree >= self.degree:
            return head
        whole = self.scaled(factor)
        for m in range(head.degree + 1):
            old, new = (m * (2 * each + 3 - m) // 2 for each in (head.degree, self.degree))
            whole.alm[new : new + head.degree + 1 - m] = head.alm[old : old + head.degree + 1 - m]
        whole.spectrum[: head.degree + 1] = head.spectrum
        return whole

    def __add__(self, other: Series) -> Series:
        degree = max(self.degree, other.degree)
        return Series.packed(self.resized(degree).alm + other.resized(degree).alm)

    def __sub__(self, other: Series) -> Series:
        return self + other.scaled(-1.0)

    @property
    def degree(self) -> int:
        return len(self.spectrum) - 1

    @property
    def peaks(self) -> FloatArray:
        """The largest value that each degree can reach, by the addition theorem."""
        return np.sqrt(2 * np.arange(self.degree + 1) + 1) * self.spectrum

    @property
    def most_peak(self) -> float:
        """Bound on the absolute value of the series anywhere on the sphere."""
        return 1.001 * float(self.peaks.sum())
