"""Interpolation on the sphere that solves no linear system.

Equations are those of Ganesh and Mhaskar (2006a). Their space X_N (eq. 2.5) holds every spherical
polynomial of degree below N. In it, an even order in longitude is a cosine series of degree N in
colatitude, and an odd order a sine series of degree N − 1. The operators I_N and G_N give its one
member through 2N² − N + 1 nodes: the poles, and N − 1 rings of 2N + 1.

Values have the shape ``(..., N + 1, 2N + 1)``, from south to north and eastward from longitude 0. A
pole's value is the mean of its row. Public angles are in degrees; the private ones are radians from
the south pole.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.rings import LONG_PI, by_parity, legendre_at, resampling_error

__all__ = ["EquiangularNodes", "Interpolant", "LobattoNodes"]

_TERMS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A function on the sphere in the space X_N, as the nodes' `interpolate` returns it.

    Attributes
    ----------
    terms : numpy.ndarray
        ``terms[..., k, m]`` multiplies exp(imλ), and cos kθ for even m or sin kθ for odd m, with
        θ from the south pole. The function is the real part of the sum.
    """

    terms: ComplexArray

    def evaluate(self, *, lat: ArrayLike, lon: ArrayLike) -> FloatArray:
        """The values at points, by a direct sum of N² terms for each.

        For many points, `sphpipe.build` gives a field whose cost does not grow with N.

        Parameters
        ----------
        lat, lon : array_like
            Degrees north and east. They broadcast.

        Returns
        -------
        numpy.ndarray
            Any leading dimensions of the values, then the shape of the points.
        """
        north, east = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        shape, north, east = north.shape, north.ravel(), east.ravel()
        values = np.empty((*self.terms.shape[:-2], north.size))
        count = max(_TERMS_AT_ONCE * self.terms.shape[-1] // max(self.terms.size, 1), 1)
        for first in range(0, north.size, count):
            part = slice(first, first + count)
            values[..., part] = (self._orders(north[part]) * self._waves(east[part])).real.sum(-1)
        return values.reshape(values.shape[:-1] + shape)

    def on_grid(self, *, lat: ArrayLike, lon: ArrayLike) -> FloatArray:
        """The values at every pair of these angles in degrees, with shape (..., lat, lon)."""
        return (self._orders(np.ravel(lat)) @ self._waves(np.ravel(lon)).T).real

    def _orders(self, lat: FloatArray) -> ComplexArray:
        if (beyond := np.abs(lat) > 90).any():
            raise InputError(f"latitude {lat[beyond][0]:g} is beyond ±90°. Check lat= and lon=.")
        phases = np.outer(np.radians(lat.astype(float) + 90), np.arange(self.terms.shape[-2]))
        return by_parity(np.cos(phases), np.sin(phases), self.terms)

    def _waves(self, lon: FloatArray) -> ComplexArray:
        angles = np.radians(lon.astype(float) % 360)
        return np.exp(1j * np.outer(angles, np.arange(self.terms.shape[-1])))


@dataclass(frozen=True)
class Nodes(ABC):
    """The poles, and N − 1 rings with the longitudes of eq. 2.17, for N = `degree`."""

    degree: int

    def __post_init__(self) -> None:
        if not isinstance(self.degree, Integral) or self.degree < 2:
            raise InputError(f"degree={self.degree!r} is not possible. Give a whole number from 2.")

    @property
    def lat(self) -> FloatArray:
        """The N + 1 latitudes, poles included, in degrees."""
        return (self._rings()[0] / LONG_PI * 180 - 90).astype(np.float64)

    @property
    def lon(self) -> FloatArray:
        """The 2N + 1 longitudes, in degrees."""
        return np.arange(2 * self.degree + 1) * 360 / (2 * self.degree + 1)

    def interpolate(self, values: ArrayLike) -> Interpolant:
        """The interpolant through values on these nodes: I_N f (eq. 2.29) or G_N f (eq. 2.23).

        I_N takes an FFT along the rings, and a cosine or a sine transform along the meridians.

        Parameters
        ----------
        values : array_like
            Of shape (..., N + 1, 2N + 1), at `lat` and `lon`.

        Returns
        -------
        Interpolant
        """
        orders = self._equiangular_orders(values)
        terms = np.zeros_like(orders)
        terms[..., ::2] = fft.dct(orders[..., ::2], 1, axis=-2)
        terms[..., 1:-1, 1::2] = fft.dst(orders[..., 1:-1, 1::2], 1, axis=-2)
        terms[..., [0, -1], :] /= 2
        terms[..., 0] /= 2
        terms *= 2 / self.degree
        return Interpolant(terms)

    def lebesgue_function(self, *, lat: float, lon: float) -> float:
        """The largest value at a point, in degrees, of an interpolant of values within ±1."""
        (cosine,), (sine,) = self._lagrange(np.array([(lat + 90) * LONG_PI / 180]))
        # The Dirichlet kernel's even and odd parts, eq. 4.16.
        orders = np.arange(self.degree + 1)
        waves = np.exp(-1j * orders * math.radians(lon))
        even, odd = (fft.irfft(waves * (orders % 2 == k), 2 * self.degree + 1) for k in (0, 1))
        rings = np.outer(cosine[1:-1], even) + np.outer(sine[1:-1], odd)
        return float(np.abs(rings).sum() + abs(cosine[0]) + abs(cosine[-1]))

    def lebesgue_constant(self) -> float:
        """The operator's uniform norm, by a search that takes about N³ operations.

        Theorem 2.4 bounds that of I_N by c (log N)². That of G_N, measured up to N = 256, grows
        as √N log N, and not as the √N that its authors conjecture.
        """
        from scipy.optimize import minimize

        def negated(point: Any) -> float:
            return -self.lebesgue_function(lat=point[0], lon=point[1])

        # By symmetry, one hemisphere and half a step in longitude are enough.
        edges, half = self.lat[: (self.degree + 1) // 2 + 1], self.lon[1] / 2
        steps = np.array([[0, 0], [half / 4, 0], [0, -half / 4]])
        middles = (edges[1:] + edges[:-1]) / 2
        starts = sorted(((y, x) for y in middles for x in (0, half / 2, half)), key=negated)
        searches = (
            minimize(negated, at, method="Nelder-Mead", options={"initial_simplex": at + steps})
            for at in np.array(starts[:3])
        )
        return -float(min(search.fun for search in searches))

    @abstractmethod
    def _rings(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The rings' angles and barycentric weights, in extended precision."""

    def _lagrange(self, targets: NDArray[Any]) -> tuple[FloatArray, FloatArray]:
        """Each ring's weight at the target angles, for even and for odd orders."""
        angles, weights = self._rings()
        # Differences of cosines, as a product that keeps its digits near the poles.
        a = np.outer(np.cos(targets / 2), np.sin(angles / 2))
        b = np.outer(np.sin(targets / 2), np.cos(angles / 2))
        gaps = (a + b) * (a - b)
        # On a ring, so small a gap leaves all the weight to that ring.
        gaps[gaps == 0] = 1e-100
        terms = weights / gaps
        cosine = (terms / terms.sum(axis=1, keepdims=True)).astype(np.float64)
        # Odd orders are a sine times the polynomial through the inner rings, whose Lagrange
        # functions lack the factor sin²θ / sin²θ_j that the poles put in.
        inner, outer = (np.sin(np.minimum(x, LONG_PI - x)).astype(float) for x in (angles, targets))
        scale = np.divide(1, outer, out=np.zeros_like(outer), where=np.abs(outer) > 1e-17)
        return cosine, cosine * inner * scale[:, None]

    def _checked(self, values: ArrayLike) -> FloatArray:
        array, shape = np.asanyarray(values), (self.degree + 1, 2 * self.degree + 1)
        if array.shape[-2:] != shape:
            raise InputError(
                f"The values have the shape {array.shape}. For degree {self.degree}, give one "
                f"that ends in {shape}: latitudes with both poles, then longitudes."
            )
        if array.dtype.kind not in "biuf" or np.ma.is_masked(array) or not np.isfinite(array).all():
            raise InputError("Not every value is a finite real number. Give one for each node.")
        return np.asarray(array, np.float64)

    def _equiangular_orders(self, values: ArrayLike) -> ComplexArray:
        """The interpolant's orders in longitude on the rings of I_N. Other rings move them."""
        orders = fft.rfft(self._checked(values), norm="forward")
        orders[..., [0, -1], 1:] = 0
        return orders


@dataclass(frozen=True)
class EquiangularNodes(Nodes):
    """The nodes of I_N (eq. 2.24): N + 1 evenly spaced latitudes by 2N + 1 longitudes.

    Attributes
    ----------
    degree : int
        N, from 2. Spherical polynomials of degree below N are reproduced.
    """

    def _rings(self) -> tuple[NDArray[Any], NDArray[Any]]:
        rows = np.arange(self.degree + 1)
        weights = np.longdouble(-1) ** rows
        weights[[0, -1]] /= 2
        return rows * LONG_PI / self.degree, weights


@dataclass(frozen=True)
class LobattoNodes(Nodes):
    """The nodes of G_N (eq. 2.18): the poles and the extrema of P_N, by 2N + 1 longitudes.

    The sum over the rings is a product with their Lagrange functions, which have a closed form.

    Attributes
    ----------
    degree : int
        N, from 2. Spherical polynomials of degree below N are reproduced.
    """

    def integrate(self, values: ArrayLike) -> FloatArray:
        """The integral over the unit sphere by the minimal rule (eq. 2.22), exact on X_(2N−1).

        Parameters
        ----------
        values : array_like
            Of shape (..., N + 1, 2N + 1), at `lat` and `lon`.

        Returns
        -------
        float or numpy.ndarray
            In the values' units times steradians, with their leading dimensions.
        """
        weights = 4 * LONG_PI / (self.degree * (self.degree + 1)) * self._rings()[1] ** 2
        return self._checked(values).mean(axis=-1) @ weights.astype(np.float64)

    def equiangular(self, values: ArrayLike) -> FloatArray:
        """Resample values to `EquiangularNodes` of the same degree, with the same interpolant."""
        return fft.irfft(self._equiangular_orders(values), 2 * self.degree + 1, norm="forward")

    def rounding(self) -> float:
        """Allowance for rounding in `equiangular`, relative to the largest value."""
        return resampling_error(_to_equiangular(self), self.degree, 2 * self.degree)

    def _rings(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return _lobatto_rings(int(self.degree))

    def _equiangular_orders(self, values: ArrayLike) -> ComplexArray:
        return by_parity(*_to_equiangular(self), super()._equiangular_orders(values))


@lru_cache(maxsize=2)
def _to_equiangular(nodes: LobattoNodes) -> tuple[FloatArray, FloatArray]:
    return nodes._lagrange(EquiangularNodes(nodes.degree)._rings()[0])


@lru_cache(maxsize=8)
def _lobatto_rings(degree: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The angles at which P_N has an extremum, poles included, and 1 / P_N there."""
    angles = (np.arange(1, degree // 2 + 1) + np.longdouble(0.25)) * LONG_PI / (degree + 0.5)
    for _ in range(5):
        value, slope = legendre_at(degree, angles)
        slope /= np.sin(angles)
        angles += slope / (slope / np.tan(angles) + degree * (degree + 1) * value)
    if degree % 2 == 0:
        angles[-1] = LONG_PI / 2
    angles, weights = np.append(0, angles), np.append(1, 1 / value)
    mirrored = slice((degree - 1) // 2, None, -1)
    return (
        np.concatenate([angles, LONG_PI - angles[mirrored]]),
        np.concatenate([weights, (-1) ** degree * weights[mirrored]]),
    )
