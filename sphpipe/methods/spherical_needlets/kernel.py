"""The needlet kernel on a sphere of any dimension: its cutoff, its radius δ and its table.

Equations are those of Ivanov and Petrushev (2015).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.needlet import cutoff

_SAMPLES_PER_LOBE = 8
_FIT_SHARE = 0.02


def check_count(name: str, value: object) -> None:
    """Refuse anything but a whole number from 1."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name}={value!r} is not possible. Give a whole number from 1.")


def check_eps(eps: object, least: float) -> None:
    """Refuse an accuracy outside the range from `least` to 1e-3."""
    if not isinstance(eps, Real) or not least <= float(eps) <= 1e-3:
        raise InputError(
            f"eps={eps!r} is not possible for spherical needlets. Choose it from {least:g} to 1e-3."
        )


@compiled
def _sums_by_parity(terms: FloatArray, dimension: int, drops: FloatArray) -> FloatArray:
    """The even and the odd part of a Gegenbauer series at 1 − `drops`."""
    sums = np.zeros((2, len(drops)))
    values, changes = np.ones(len(drops)), np.zeros(len(drops))
    for k in range(len(drops)):
        sums[0, k] = terms[0]
    for n in range(1, len(terms)):
        old = (n - 1) / (n + dimension - 2) if n > 1 else 0.0
        part, term = sums[n % 2], terms[n]
        for k in range(len(drops)):
            # On differences, as a cosine near 1 has lost the angle's digits (§3.3).
            changes[k] = old * changes[k] - (1 + old) * drops[k] * values[k]
            values[k] += changes[k]
            part[k] += term * values[k]
    return sums


def zonal_sum(terms: FloatArray, angles: ArrayLike, dimension: int = 2) -> FloatArray:
    """Σ terms[n] Gₙ(cos angle), in radians, for Gegenbauer polynomials scaled to Gₙ(1) = 1."""
    halves = np.asarray(angles, np.float64) / 2
    near, far = np.sin(halves.ravel()) ** 2, np.cos(halves.ravel()) ** 2
    even, odd = _sums_by_parity(terms, dimension, 2 * np.minimum(near, far))
    return np.where(near <= far, even + odd, even - odd).reshape(halves.shape)


@dataclass(frozen=True)
class NeedletKernel:
    """The zonal kernel K_N of Ivanov and Petrushev (2015), eq. 2.16; on S^d, eq. 4.2.

    Attributes
    ----------
    degree : int
        N: polynomials up to this degree are reproduced.
    tau : float
        The cutoff falls to zero at degree (1 + τ) N.
    eps : float
        The error relative to the largest value, from 1e-12 to 1e-3. It sets the cutoff and δ.
    dimension : int
        d of the sphere S^d.
    """

    degree: int
    tau: float = 1.0
    eps: float = 1e-7
    dimension: int = 2

    def __post_init__(self) -> None:
        check_count("degree", self.degree)
        check_count("dimension", self.dimension)
        if not isinstance(self.tau, Real) or not 0 < self.tau < math.inf:
            raise InputError(f"tau={self.tau!r} is not possible. Give a positive number.")
        check_eps(self.eps, 1e-12)

    @property
    def steepness(self) -> float:
        """The cutoff's parameter b, by eq. 3.18."""
        return -4.8 * math.log10(self.eps) + 3.4 - 0.2 * min(self.tau, 3)

    @property
    def top_degree(self) -> int:
        """The kernel's own degree, N_τ − 1 of eq. 2.23."""
        # A τ that came from a whole number of degrees must give that number back.
        return self.degree + max(math.ceil(self.tau * self.degree - 1e-9), 1) - 1

    @cached_property
    def multipliers(self) -> FloatArray:
        """The cutoff φ(n / N) of eq. 3.17, for n from 0 to `top_degree`."""
        return cutoff(np.arange(self.top_degree + 1) / self.degree, self.tau, self.steepness)

    def __call__(self, angles: ArrayLike) -> FloatArray:
        """K_N(cos ρ) at distances ρ in radians. Its mean over the sphere is 1."""
        n, d = np.arange(self.top_degree + 1), self.dimension
        harmonics = special.comb(n + d - 1, d - 1) + special.comb(n + d - 2, d - 1)
        return zonal_sum(self.multipliers * np.rint(harmonics), angles, d)

    @cached_property
    def delta(self) -> float:
        """The radius δ in radians, beyond which the mean of ``|K_N|`` is `eps`: eq. 3.9."""
        count, d = _SAMPLES_PER_LOBE * (self.top_degree + 8), self.dimension
        step = math.pi / count
        angles = (np.arange(count) + 0.5) * step
        masses = np.abs(self(angles)) * np.sin(angles) ** (d - 1) * step / special.beta(d / 2, 0.5)
        tails = np.append(0, np.cumsum(masses[::-1]))
        return math.pi - float(np.interp(self.eps, tails, np.arange(count + 1) * step))

    @property
    def radius(self) -> float:
        """The radius of the sums, in radians: δ, or π once δ passes a hemisphere.

        What is left of the sphere then holds too few nodes for their sum to follow eq. 3.10.
        """
        return self.delta if self.delta < math.pi / 2 else math.pi

    @cached_property
    def table(self) -> FloatArray:
        """Chebyshev coefficients of K_N within `radius`, in 2 hav(ρ) / hav(radius) − 1.

        They stand in for the table of §3.3: they need no arc sine and no look-up, so a vector
        unit can sum them. The terms left out add at most a fiftieth of `eps` to the error.
        """
        edge, top, d = math.sin(self.radius / 2), self.top_degree, self.dimension
        count = min(top, math.ceil(top * edge) + 40) + 1
        sines = edge * np.cos((np.arange(count) + 0.5) * np.pi / (2 * count))
        terms = fft.dct(self(2 * np.arcsin(sines))) / count
        terms[0] /= 2
        area = special.betainc(d / 2, d / 2, edge**2)
        needed = np.cumsum(np.abs(terms[::-1])) * area > _FIT_SHARE * self.eps
        return np.ascontiguousarray(terms[: needed.sum()])
