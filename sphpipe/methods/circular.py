"""Interpolation on the circle by the translates of one function.

Equations are those of Hubbert and Müller (2006). Angles are in radians, and results are in the
units of the values. N even nodes lie at 2πl/N, from l = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray, IntArray
from sphpipe.errors import InputError

__all__ = [
    "Basis",
    "Chordal",
    "Custom",
    "Interpolant",
    "Poisson",
    "error_bound",
    "fourier_terms",
    "interpolate",
    "lagrange",
    "mean_square_error",
]

# A sum of translates loses as many digits as the condition number has.
MOST_CONDITION = 1e10
MOST_UNEVEN_NODES = 5000
_BLOCK = 2**20
_ALIASES = 2**16


class Basis:
    """Base class of the kernels: an even function φ of period 2π."""

    def __call__(self, angle: FloatArray) -> FloatArray:
        """φ at angles in radians."""
        raise NotImplementedError

    def coefficients(self, orders: IntArray) -> FloatArray:
        """The coefficients a_k of φ's cosine series, for an array of orders k (eq. 1.6)."""
        raise NotImplementedError

    def eigenvalues(self, count: int) -> FloatArray:
        """λ_0 to λ_{N−1} of the interpolation matrix on N = `count` even nodes (eq. 2.2)."""
        _check_whole("count", count, 2)
        return self._eigenvalues(count, np.minimum(np.arange(count), count - np.arange(count)))

    def _eigenvalues(self, count: int, orders: IntArray) -> FloatArray:
        row = self(2 * np.pi * orders / count)
        values = fft.rfft(row).real[orders]
        # Below the transform's rounding, an eigenvalue cannot be told from zero.
        return np.where(np.abs(values) > 4 * ROUNDOFF * np.abs(row).sum(), values, 0.0)

    def condition(self, count: int) -> float:
        """The matrix's condition number on `count` even nodes, as in eqs. 2.11 and 2.15."""
        return _ratio(self.eigenvalues(count))


@dataclass(frozen=True)
class Poisson(Basis):
    """The Poisson kernel (eq. 1.9), with a_k = ρ^k. Its error on cos mθ falls as ρ^N.

    Attributes
    ----------
    rho : float
        ρ, between 0 and 1. Nearer 1, the kernel is narrower and better conditioned.
    """

    rho: float

    def __post_init__(self) -> None:
        if not isinstance(self.rho, Real) or not 0 < self.rho < 1:
            raise InputError(f"rho={self.rho!r} is not possible. Choose it between 0 and 1.")

    def __call__(self, angle: FloatArray) -> FloatArray:
        # In the half angle, which keeps its digits at the peak.
        gap, rise = 1 - self.rho, 2 * self.rho * np.sin(np.asarray(angle) / 2) ** 2
        return (gap + rise) / (gap**2 + 2 * rise)

    def coefficients(self, orders: IntArray) -> FloatArray:
        return np.power(float(self.rho), orders)

    def _eigenvalues(self, count: int, orders: IntArray) -> FloatArray:
        """The eigenvalues in closed form (eq. 2.10)."""
        pairs = self.coefficients(orders) + self.coefficients(count - orders)
        return count * np.where(orders == 0, 1, pairs / 2) / -math.expm1(count * math.log(self.rho))


@dataclass(frozen=True)
class Chordal(Basis):
    """The kernel that is minus the chord's length (eq. 1.10). Its error falls as 1/N²."""

    def __call__(self, angle: FloatArray) -> FloatArray:
        return -2 * np.abs(np.sin(np.asarray(angle) / 2))

    def coefficients(self, orders: IntArray) -> FloatArray:
        orders = np.asarray(orders)
        return np.where(orders == 0, -4 / np.pi, 2 / np.pi / (orders - 0.5) / (orders + 0.5))

    def _eigenvalues(self, count: int, orders: IntArray) -> FloatArray:
        """The eigenvalues of eqs. 2.13 and 2.14, as one product, which does not cancel."""
        step = np.pi / count
        return np.sin(step) / (np.sin((orders - 0.5) * step) * np.sin((orders + 0.5) * step))


@dataclass(frozen=True)
class Custom(Basis):
    """A user's own kernel.

    Attributes
    ----------
    function : callable
        φ for an array of distances along the circle, in radians from 0 to π (eq. 1.1).
    series : callable, optional
        a_k for an array of orders. Only `fourier_terms` and the error formulas need it.
    """

    function: Callable[[FloatArray], ArrayLike]
    series: Callable[[IntArray], ArrayLike] | None = None

    def __call__(self, angle: FloatArray) -> FloatArray:
        turned = np.abs(angle) % (2 * np.pi)
        return _applied(self.function, np.minimum(turned, 2 * np.pi - turned), "function")

    def coefficients(self, orders: IntArray) -> FloatArray:
        if self.series is None:
            raise InputError("This needs the kernel's cosine coefficients. Give Custom a series.")
        return _applied(self.series, np.asarray(orders), "series")


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A weighted sum of a kernel's translates (eq. 1.4), from `interpolate`. Call it on angles.

    Attributes
    ----------
    basis : Basis
    nodes : numpy.ndarray
        The N centres, in radians.
    weights : numpy.ndarray
        Of shape (..., N).
    """

    basis: Basis
    nodes: FloatArray
    weights: FloatArray

    def __call__(self, angle: ArrayLike) -> FloatArray:
        """Values at angles in radians, after any leading dimensions. Each takes N terms."""
        angles = np.asarray(angle, np.float64)
        parts = np.array_split(angles.ravel(), angles.size * len(self.nodes) // _BLOCK + 1)
        sums = [self.weights @ self.basis(part - self.nodes[:, None]) for part in parts]
        return np.concatenate(sums, axis=-1).reshape(self.weights.shape[:-1] + angles.shape)


def interpolate(basis: Basis, values: ArrayLike, nodes: ArrayLike | None = None) -> Interpolant:
    """The interpolant of values on the circle (eq. 1.3).

    On even nodes it is found by FFT (Theorem 2.2), and otherwise by a dense solve.

    Parameters
    ----------
    basis : Basis
        The kernel. Rounding in the result is about 1e-16 times its condition number on these
        nodes, relative to the largest value. A condition number above 1e10 is refused.
    values : array_like
        Of shape (..., N), with the nodes along the last axis.
    nodes : array_like, optional
        Up to 5000 distinct angles in radians, in any order. Without them, even nodes.

    Returns
    -------
    Interpolant
    """
    given = _samples(values)
    count = given.shape[-1]
    if nodes is None:
        eigenvalues = basis.eigenvalues(count)
        _check_condition(basis, eigenvalues)
        weights = fft.irfft(fft.rfft(given) / eigenvalues[: count // 2 + 1], count)
        return Interpolant(basis, 2 * np.pi * np.arange(count) / count, weights)
    angles = _real(nodes, "nodes")
    if angles.shape != (count,):
        raise InputError(f"nodes has shape {angles.shape}. Give one angle for each of {count}.")
    if count > MOST_UNEVEN_NODES:
        raise InputError(
            f"{count:,} uneven nodes are more than the dense solve takes, {MOST_UNEVEN_NODES:,}. "
            "Thin them, or leave out nodes if they are even."
        )
    matrix = basis(angles[:, None] - angles)
    _check_condition(basis, linalg.eigvalsh(matrix))
    weights = linalg.solve(matrix, given.reshape(-1, count).T, assume_a="sym")
    return Interpolant(basis, angles, weights.T.reshape(given.shape))


def lagrange(basis: Basis, count: int) -> Interpolant:
    """The Lagrange function: 1 at angle 0, and 0 at the other even nodes (eqs. 3.15 and 3.16).

    Parameters
    ----------
    basis : Basis
    count : int
        N, the number of even nodes, from 2.

    Returns
    -------
    Interpolant
    """
    _check_whole("count", count, 2)
    return interpolate(basis, np.arange(count) == 0)


def fourier_terms(basis: Basis, values: ArrayLike, degree: int) -> ComplexArray:
    """The Fourier series of the interpolant on even nodes.

    This is eqs. 3.17 and 3.18; the latter is printed without the minus sign of its terms in
    a_{rN−j}. No weights are formed, so `Poisson` and `Chordal` lose nothing to their condition.

    Parameters
    ----------
    basis : Basis
    values : array_like
        Of shape (..., N), on even nodes.
    degree : int
        The last order k. It may exceed N.

    Returns
    -------
    numpy.ndarray
        The complex coefficients of exp(ikθ) from k = 0, with shape (..., degree + 1).
    """
    given = _samples(values)
    _check_whole("degree", degree, 0)
    count, orders = given.shape[-1], np.arange(degree + 1)
    halves = basis.coefficients(orders) * np.where(orders == 0, 1, 0.5)
    return fft.fft(given)[..., orders % count] * (halves / _regular(basis, count)[orders % count])


def mean_square_error(basis: Basis, count: int, order: int) -> float:
    """The mean square error over the circle of the interpolant to cos mθ.

    This is eq. 3.21, and holds at order N/2 too, where the terms of that formula coincide in pairs.
    Its closed form for `Chordal`, eq. 3.26, is misprinted.

    Parameters
    ----------
    basis : Basis
    count : int
        N, the number of even nodes.
    order : int
        m, from 1 to N − 1.
    """
    own, aliases, rest = _aliases(basis, count, order)
    return float(((rest / (own + rest)) ** 2 + np.sum((aliases / (own + rest)) ** 2)) / 2)


def error_bound(basis: Basis, count: int, order: int) -> float:
    """Bound on the absolute error, at any angle, of the interpolant to cos mθ (eq. 3.20).

    Parameters
    ----------
    basis : Basis
        Its cosine coefficients must be positive.
    count : int
        N, the number of even nodes.
    order : int
        m, from 1 to N − 1.
    """
    own, aliases, rest = _aliases(basis, count, order)
    if own <= 0 or aliases.min() < 0:
        raise InputError("This bound needs positive coefficients. Use mean_square_error.")
    return 2 * rest / own


def _aliases(basis: Basis, count: int, order: int) -> tuple[float, FloatArray, float]:
    """a_m, the coefficients of the other orders that look the same on the nodes, and their sum."""
    eigenvalues = _regular(basis, count)
    _check_whole("order", order, 1)
    if order >= count:
        raise InputError(f"order={order} is not possible. Choose it below the {count} nodes.")
    orders = np.setdiff1d(np.abs(order + count * np.arange(-_ALIASES, _ALIASES)), [order])
    own, aliases = float(basis.coefficients(np.array([order]))[0]), basis.coefficients(orders)
    if np.abs(aliases[_ALIASES // 2 :]).sum() <= ROUNDOFF * np.abs(aliases).sum():
        return own, aliases, float(aliases.sum())
    # The series is slow, so its sum is large enough to take from eq. 2.9 by subtraction.
    whole = eigenvalues[order] / count * (1 if 2 * order == count else 2)
    return own, aliases, float(whole - own)


def _regular(basis: Basis, count: int) -> FloatArray:
    eigenvalues = basis.eigenvalues(count)
    if np.abs(eigenvalues).min() < np.finfo(np.float64).tiny / ROUNDOFF:
        raise InputError(
            f"{basis}: the matrix on {count} nodes is singular to rounding. Use a narrower kernel."
        )
    return eigenvalues


def _ratio(eigenvalues: FloatArray) -> float:
    least, most = float(np.abs(eigenvalues).min()), float(np.abs(eigenvalues).max())
    return most / least if least else math.inf


def _check_condition(basis: Basis, eigenvalues: FloatArray) -> None:
    if (condition := _ratio(eigenvalues)) > MOST_CONDITION:
        raise InputError(
            f"{basis}: the condition number on these {len(eigenvalues)} nodes is {condition:.2g}, "
            f"above {MOST_CONDITION:g}, so rounding would spoil the result. Use a narrower kernel "
            "(rho nearer 1, or Chordal), and drop nodes that repeat, as 0 and 2π do."
        )


def _check_whole(name: str, number: Any, least: int) -> None:
    if not isinstance(number, Integral) or int(number) < least:
        raise InputError(f"{name}={number!r} is not possible. Give a whole number from {least}.")


def _real(numbers: ArrayLike, name: str) -> FloatArray:
    array = np.asarray(numbers)
    if array.dtype.kind not in "biuf" or np.ma.is_masked(numbers) or not np.isfinite(array).all():
        raise InputError(f"{name}: not all are finite real numbers. Drop or fill the others.")
    return array.astype(np.float64)


def _samples(values: ArrayLike) -> FloatArray:
    given = _real(values, "values")
    if given.ndim == 0 or given.shape[-1] < 2:
        raise InputError(f"values has shape {given.shape}. Give two or more along the last axis.")
    return given


def _applied(function: Callable[[Any], ArrayLike], argument: Any, name: str) -> FloatArray:
    # A NaN angle has a NaN value, as with the other kernels.
    known = ~np.isnan(argument)
    given = _real(function(np.asarray(argument)[known]), f"The results of the kernel's {name}")
    if given.shape != (known.sum(),):
        raise InputError(f"The kernel's {name} must give one number for each in its argument.")
    result = np.full(np.shape(argument), np.nan)
    result[known] = given
    return result
