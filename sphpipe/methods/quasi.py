"""Quasi-interpolation on unevenly spaced nodes: the operators T, U and V.

Equations are those of Ganesh and Mhaskar (2006b). Angles are in radians, and results are in the
units of the values. An operator of degree n gives a trigonometric polynomial of degree n, and
reproduces those of degree up to (n + 1) / 2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.kernels.compile import compiled

__all__ = ["CircleOperator", "OrthonormalPolynomials", "QuasiInterpolant", "on_sphere", "on_torus"]


@compiled
def _rkpw(nodes: FloatArray, weights: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    diagonal, squares = nodes[:count].copy(), np.zeros(count)
    squares[0] = weights[0]
    for new in range(1, len(nodes)):
        # Rotations chase the new node's entry down the matrix. Only squares occur, so no roots.
        bulge, cos2, sin2, shift = weights[new], 1.0, 0.0, 0.0
        for k in range(min(new + 1, count)):
            square, last_sin2, last_shift = squares[k], sin2, shift
            length = square + bulge
            squares[k] = cos2 * length
            cos2, sin2 = (square / length, bulge / length) if length > 0 else (1.0, 0.0)
            shift = sin2 * (diagonal[k] - nodes[new]) - cos2 * last_shift
            diagonal[k] -= shift - last_shift
            bulge = shift * shift / sin2 if sin2 > 0 else last_sin2 * square
    return diagonal, squares


@dataclass(frozen=True, eq=False)
class OrthonormalPolynomials:
    """Polynomials that are orthonormal on weighted nodes. Make them with `of`.

    Attributes
    ----------
    alpha, beta : numpy.ndarray
        The recurrence β[k+1] p[k+1] = (x - α[k]) p[k] - β[k] p[k-1], with p[0] = 1 / β[0].
    """

    alpha: FloatArray
    beta: FloatArray

    @classmethod
    def of(cls, nodes: FloatArray, weights: FloatArray, count: int) -> OrthonormalPolynomials:
        """The polynomials for the product Σ weights f(nodes) g(nodes), by RKPW (§3.1).

        Parameters
        ----------
        nodes, weights : numpy.ndarray
            One-dimensional, and of one length. Nodes without a positive weight are left out.
        count : int
            How many polynomials, from degree 0. At most the number of distinct nodes.
        """
        nodes, weights = np.asarray(nodes, np.float64), np.asarray(weights, np.float64)
        nodes, weights = nodes[weights > 0], weights[weights > 0]
        if not 0 < count <= (most := len(np.unique(nodes))):
            raise InputError(f"These nodes have {most} orthonormal polynomials, not {count}.")
        alpha, squares = _rkpw(nodes, weights, count)
        return cls(alpha, np.sqrt(squares))

    def __call__(self, x: FloatArray) -> FloatArray:
        """The polynomials at the one-dimensional `x`, with shape (count, len(x))."""
        rows = np.zeros((len(self.alpha) + 1, len(x)))
        rows[1] = 1 / self.beta[0]
        for k in range(1, len(self.alpha)):
            rows[k + 1] = (x - self.alpha[k - 1]) * rows[k] - self.beta[k - 1] * rows[k - 1]
            rows[k + 1] /= self.beta[k]
        return rows[1:]


def _cutoff(degree: int) -> FloatArray:
    """h(k / (n + 1)) of eq. 2.4, for k from 0 to n."""
    return np.minimum(2 - 2 * np.arange(degree + 1) / (degree + 1), 1.0)


def _waves(angles: FloatArray, degree: int) -> FloatArray:
    """The rows 1, cos ψ, sin ψ, cos 2ψ, sin 2ψ and so on: the order of all coefficients here."""
    phases = np.outer(np.arange(1, degree + 1), angles)
    rows = np.ones((2 * degree + 1, len(angles)))
    rows[1::2], rows[2::2] = np.cos(phases), np.sin(phases)
    return rows


def _degrees(size: int) -> FloatArray:
    """The degree of each of `size` coefficients."""
    return np.ceil(np.arange(size) / 2)


def _synthesis(coefficients: FloatArray, count: int) -> FloatArray:
    """The series along the last axis, at `count` equally spaced angles from 0."""
    if count < coefficients.shape[-1]:
        raise InputError(f"{count} angles cannot hold degree {coefficients.shape[-1] // 2}.")
    positive = (coefficients[..., 1::2] - 1j * coefficients[..., 2::2]) / 2
    spectrum = np.concatenate([coefficients[..., :1], positive], axis=-1)
    return fft.irfft(spectrum, count, norm="forward")


def _check_degree(degree: int, most: int) -> None:
    if not 0 <= degree <= most:
        raise InputError(f"These nodes allow a degree from 0 to {most}, not {degree}.")


@dataclass(frozen=True, eq=False)
class CircleOperator:
    """Quasi-interpolation on the circle: T of eq. 2.3. Make it with `mirrored` or `anywhere`.

    Attributes
    ----------
    matrix : numpy.ndarray
        Of shape (2 degree + 1, nodes). It takes the values at the nodes to the coefficients of
        1, cos ψ, sin ψ, cos 2ψ and so on.
    """

    matrix: FloatArray

    @classmethod
    def mirrored(
        cls, angles: FloatArray, degree: int, weights: FloatArray | None = None
    ) -> CircleOperator:
        """T on 2N nodes: the N `angles`, followed by 2π minus them in reverse order.

        Parameters
        ----------
        angles : numpy.ndarray
            Radians, from 0 to π.
        degree : int
            Of the resulting trigonometric polynomial; below N.
        weights : numpy.ndarray, optional
            One for each angle. The default is the equal weights of eq. 2.1, which suit only
            nodes of nearly even density.
        """
        angles = np.asarray(angles, np.float64)
        if not ((angles >= 0) & (angles <= np.pi)).all():
            raise InputError("The angles to mirror must lie from 0 to π. Give them in radians.")
        weights = np.ones(len(angles)) if weights is None else weights
        x, sines = np.cos(angles), np.sin(np.minimum(angles, np.pi - angles))
        _check_degree(degree, min(len(np.unique(x)) - 1, len(np.unique(x[sines > 0]))))
        count, cutoff = degree + 1, _cutoff(degree)[:, None]
        middles = (np.arange(count) + 0.5) * np.pi / count

        t = OrthonormalPolynomials.of(x, weights, count)
        even = fft.dct(t(np.cos(middles))).T @ (cutoff * t(x) * (weights / (2 * count)))
        matrix = np.empty((2 * degree + 1, 2 * len(angles)))
        first, second = matrix[:, : len(angles)], matrix[:, : len(angles) - 1 : -1]
        first[0] = second[0] = even[0] / 2
        first[1::2] = second[1::2] = even[1:]
        if degree:
            u = OrthonormalPolynomials.of(x, weights * sines**2, degree)
            series = fft.dst(u(np.cos(middles)) * np.sin(middles))[:, :degree]
            first[2::2] = series.T @ (cutoff[1:] * u(x) * (sines * weights / (2 * count)))
            second[2::2] = -first[2::2]
        return cls(matrix)

    @classmethod
    def anywhere(
        cls, angles: FloatArray, degree: int, weights: FloatArray | None = None
    ) -> CircleOperator:
        """T on nodes that need no mirror symmetry.

        T is a mean of the least-squares fits of degrees from n / 2 to n, so any orthonormal basis
        that rises in degree gives it. Here QR finds one.

        Parameters
        ----------
        angles : numpy.ndarray
            Radians.
        degree : int
            n, which needs at least 2n + 1 distinct angles.
        weights : numpy.ndarray, optional
            One for each angle; equal by default.
        """
        _check_degree(degree, (len(np.unique(np.mod(angles, 2 * np.pi))) - 1) // 2)
        roots = np.ones(len(angles)) if weights is None else np.sqrt(weights)
        waves = (_waves(angles, degree) * roots).T
        basis, triangle = linalg.qr(waves, mode="economic", overwrite_a=True)
        basis *= np.repeat(_cutoff(degree), 2)[1:]
        return cls(linalg.solve_triangular(triangle, basis.T, overwrite_b=True) * roots)

    @property
    def degree(self) -> int:
        """The degree of the resulting trigonometric polynomial."""
        return len(self.matrix) // 2

    def __call__(self, values: FloatArray, angles: FloatArray) -> FloatArray:
        """T of ``values[..., node]`` at other `angles` in radians, with shape (..., angles)."""
        return values @ self.matrix.T @ _waves(angles, self.degree)

    def lebesgue_constant(self) -> float:
        """The most by which T can enlarge values (eq. 2.5), from eight angles per wavelength."""
        count = fft.next_fast_len(8 * self.degree + 8, real=True)
        blocks = np.array_split(self.matrix.T, math.ceil(self.matrix.shape[1] / 64))
        return float(np.max(sum(np.abs(_synthesis(rows, count)).sum(axis=0) for rows in blocks)))


@dataclass(frozen=True, eq=False)
class QuasiInterpolant:
    """A trigonometric polynomial in colatitude and longitude, from `on_sphere` or `on_torus`.

    Attributes
    ----------
    coefficients : numpy.ndarray
        Colatitude by longitude. Along each axis, those of 1, cos ψ, sin ψ, cos 2ψ and so on.
    """

    coefficients: FloatArray

    def on_grid(self, colatitudes: FloatArray, longitudes: FloatArray) -> FloatArray:
        """The values at every pair of angles in radians, with shape (colatitudes, longitudes)."""
        n, m = (size // 2 for size in self.coefficients.shape)
        return _waves(colatitudes, n).T @ self.coefficients @ _waves(longitudes, m)

    def equiangular(self, steps: int, columns: int) -> FloatArray:
        """The values on an equiangular grid of shape (steps + 1, columns), by FFT.

        Rows run from the north pole to the south pole, and columns eastward from longitude 0.
        """
        return _synthesis(_synthesis(self.coefficients.T, 2 * steps).T[: steps + 1], columns)


def on_torus(values: FloatArray, rows: CircleOperator, columns: CircleOperator) -> QuasiInterpolant:
    """Quasi-interpolate a doubly periodic function: the operator U of §2.2.

    Parameters
    ----------
    values : numpy.ndarray
        Of shape (nodes of `rows`, nodes of `columns`).
    rows, columns : CircleOperator
        T along the first and the second axis.

    Returns
    -------
    QuasiInterpolant
    """
    return QuasiInterpolant(rows.matrix @ values @ columns.matrix.T)


def on_sphere(
    values: FloatArray, rows: CircleOperator, columns: CircleOperator, *, odd: bool = False
) -> QuasiInterpolant:
    """Quasi-interpolate a function on the sphere, with one value at each pole: V of eq. 2.12.

    That equation also needs the values at longitude φ + π. Here each ring's own quasi-interpolant
    supplies them, which is the same if the longitudes include their opposites, and is exact on the
    same polynomials if they do not.

    Parameters
    ----------
    values : numpy.ndarray
        Of shape (colatitudes, longitudes).
    rows : CircleOperator
        `CircleOperator.mirrored` of the colatitudes.
    columns : CircleOperator
        T on the longitudes.
    odd : bool
        Whether the values change sign across a pole, as east and north components do.

    Returns
    -------
    QuasiInterpolant
    """
    rings = values @ columns.matrix.T
    orders = _degrees(rings.shape[1])
    even = orders % 2 == odd
    # A ring's mirror image doubles its part in the cosines or the sines, and cancels the other.
    half = rows.matrix[:, : rows.matrix.shape[1] // 2]
    cosine_rows = np.r_[0, 1 : len(half) : 2]
    cosines = 2 * half[cosine_rows] @ rings[:, even]
    # Take away the line in cos θ through the values at the poles, where a field has only one order.
    vanishing = orders[even] != odd
    for k in range(min(2, len(cosines))):
        cosines[k, vanishing] = -cosines[k + 2 :: 2, vanishing].sum(axis=0)
    coefficients = np.zeros((len(half), len(orders)))
    coefficients[np.ix_(cosine_rows, even)] = cosines
    coefficients[2::2, ~even] = 2 * half[2::2] @ rings[:, ~even]
    return QuasiInterpolant(coefficients)
