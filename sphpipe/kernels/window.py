"""Interpolation weights along one axis (`Window`) and along both (`Kernel`), with error bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray

OFFSETS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
"""Offsets within a cell at which maxima over the cell are taken."""

SAMPLING_MARGIN = 1.03
"""Covers what a maximum over `OFFSETS` misses: 1 / cos(19π / 256) for polynomials of degree 19."""


_MOST_TERMS = 20


def tap_distances(taps: int, offsets: FloatArray) -> FloatArray:
    """Distance in grid steps from a point at each offset in its cell to each node of its window."""
    return offsets[:, None] + (taps // 2 - 1 - np.arange(taps))


@dataclass(frozen=True, eq=False)
class Window:
    """Weights for the `taps` nodes around a point, as polynomials in its position in the cell.

    Attributes
    ----------
    table
        ``table[p, j]`` multiplies ``u**p`` in the weight of node j, where u runs from −1 to 1
        across the cell. It holds the first half of the nodes; the others mirror them.
    oversampling
        Ratio of the grid's Nyquist limit to the highest degree that the window reproduces.
    steepness
        The shape parameter: b of a needlet's cutoff.
    error
        Bound on the error for a field whose largest value at the nodes is 1.
    prefilter
        The filter through which the grid goes before it is stored, from its middle outwards.
    """

    table: FloatArray
    oversampling: float
    steepness: float
    error: float
    prefilter: FloatArray = field(default_factory=lambda: np.ones(1))

    @property
    def taps(self) -> int:
        """Number of nodes in the stencil along this axis."""
        return 2 * self.table.shape[1]

    @property
    def halo(self) -> int:
        """Number of nodes to either side of a point: the needlet's radius δ in grid steps."""
        return self.table.shape[1]

    def weights(self, offsets: FloatArray) -> FloatArray:
        """The weights, of shape (offsets, taps), for offsets from 0 to 1."""
        return table_weights(self.table, offsets)

    @property
    def prefilter_radius(self) -> int:
        """Number of nodes that the prefilter reads to either side."""
        return len(self.prefilter) - 1

    @cached_property
    def gain(self) -> float:
        """The largest factor by which the prefilter can enlarge a value."""
        return float(2 * np.abs(self.prefilter).sum() - abs(self.prefilter[0]))

    def prefilter_response(self, omega: FloatArray) -> FloatArray:
        """The factor by which the prefilter multiplies waves of `omega` radians a step."""
        steps = np.arange(self.prefilter_radius + 1)
        return (np.cos(np.outer(omega, steps)) * np.where(steps, 2, 1) * self.prefilter).sum(axis=1)

    def whole_weights(self, offsets: FloatArray) -> FloatArray:
        """The prefilter and the window as one set of weights, with a row for each offset."""
        whole = np.r_[self.prefilter[:0:-1], self.prefilter]
        return np.array([np.convolve(each, whole) for each in self.weights(offsets)])

    @cached_property
    def norm(self) -> float:
        """The largest sum of absolute weights: how much errors at the nodes can grow."""
        return float(np.abs(self.whole_weights(OFFSETS)).sum(axis=1).max()) * 1.001

    @cached_property
    def own_norm(self) -> float:
        """`norm` without the prefilter: how much errors in the stored values can grow."""
        return float(np.abs(self.weights(OFFSETS)).sum(axis=1).max()) * 1.001

    @cached_property
    def rounding(self) -> float:
        """Bound on the rounding of a sum along this axis, for values of size 1."""
        terms = len(self.table)
        horner = 2 * float(np.abs(self.table).sum(axis=1) @ np.arange(2, terms + 2))
        # The offset is good to 4 roundings, and the field's slope is below π per step.
        own = (self.taps + self.prefilter_radius) * self.own_norm + horner
        return ROUNDOFF * (own * self.gain + 4 * np.pi * self.norm)


def table_weights(table: FloatArray, offsets: FloatArray) -> FloatArray:
    """Evaluate a `Window.table` at offsets from 0 to 1, giving shape (offsets, taps)."""
    u = 2 * offsets - 1
    halves = polynomial.polyval(u, table), polynomial.polyval(-u, table)[::-1]
    return np.concatenate(halves, dtype=np.float64).T


def waves(taps: int, omega: FloatArray) -> ComplexArray:
    """Waves of `omega` radians a step at a window's nodes, from its middle: shape (tap, wave)."""
    return np.exp(1j * np.outer(np.arange(taps) - (taps - 1) / 2, omega))


def weights_with_response(
    taps: int, band: float, response: Callable[[FloatArray], ComplexArray]
) -> FloatArray:
    """The rows of weights whose sums of `waves` come closest to those of `response`, up to `band`.

    The frequencies crowd towards the band's edge, so that least squares are nearly minimax.
    """
    angles = (np.arange(4 * taps) + 0.5) * np.pi / (8 * taps)
    omega = 2 * np.arcsin(np.sin(band / 2) * np.cos(angles))
    given, wanted = (np.hstack([x.real, x.imag]).T for x in (waves(taps, omega), response(omega)))
    return np.linalg.lstsq(given, wanted, rcond=1e-13)[0].T.astype(np.float64)


def fit_table(weight: Callable[[FloatArray], FloatArray], taps: int, terms: int) -> FloatArray:
    """A `Window.table`, of shape (terms, taps / 2), that interpolates an even weight function."""
    u = np.cos(np.linspace(0, np.pi, terms))
    samples = weight(tap_distances(taps, (u + 1) / 2)[:, : taps // 2])
    return np.linalg.solve(polynomial.polyvander(u, terms - 1), samples).astype(np.float64, "C")


def fitted_windows(
    weight: Callable[[FloatArray], FloatArray],
    taps: int,
    oversampling: float,
    steepness: float,
    error: float,
) -> tuple[Window, ...]:
    """Windows that fit `weight` with ever more terms. Each adds its misfit to `error`."""
    exact, fits = weight(tap_distances(taps, OFFSETS)), []
    # The sum takes even and odd powers in pairs.
    for terms in range(4, _MOST_TERMS + 1, 2):
        table = fit_table(weight, taps, terms)
        misfit = float(np.abs(table_weights(table, OFFSETS) - exact).sum(axis=1).max())
        fits.append(Window(table, oversampling, steepness, (error + misfit) * SAMPLING_MARGIN))
        if misfit < max(error / 4, 2e-14):
            break
    return tuple(fits)


@dataclass(frozen=True)
class Kernel:
    """A window in latitude times one in longitude: Ivanov and Petrushev (2016), eq. 5.12."""

    lat: Window
    lon: Window
    name: str = "needlet"

    @property
    def gain(self) -> float:
        """The largest factor by which the two prefilters can enlarge a value."""
        return self.lat.gain * self.lon.gain

    @property
    def norm(self) -> float:
        """The largest sum of absolute weights: how much errors at the nodes can grow."""
        return self.lat.norm * self.lon.norm

    @property
    def own_norm(self) -> float:
        """`norm` without the prefilters: how much errors in the stored values can grow."""
        return self.lat.own_norm * self.lon.own_norm

    @property
    def error(self) -> float:
        """Bound on the error, relative to the largest absolute value of the grid.

        It follows Ivanov and Petrushev (2016), Theorem 5.2, and adds rounding.
        """
        lat, lon = self.lat, self.lon
        of_weights = lat.error * (lon.norm + lon.error) + lat.norm * lon.error
        return (
            of_weights
            + lat.rounding * lon.own_norm * lon.gain
            + lon.rounding * lat.own_norm * lat.gain
        )
