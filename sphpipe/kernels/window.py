"""A window of weights along one axis, as the vector sum takes it, and the error of two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from sphpipe.arrays import ROUNDOFF, FloatArray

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
    """Weights for the `taps` nodes around a point, as polynomials in the point's place.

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
        return 2 * self.table.shape[1]

    @property
    def halo(self) -> int:
        """How many nodes the window reaches to either side: δ in grid steps."""
        return self.table.shape[1]

    def weights(self, offsets: FloatArray) -> FloatArray:
        """The weights, of shape (offsets, taps), for offsets from 0 to 1."""
        return table_weights(self.table, offsets)

    @property
    def prefilter_radius(self) -> int:
        """How many nodes the prefilter reaches to either side."""
        return len(self.prefilter) - 1

    @property
    def gain(self) -> float:
        """How much larger than the field's own values the stored ones can be."""
        return float(2 * np.abs(self.prefilter).sum() - abs(self.prefilter[0]))

    def whole_weights(self, offsets: FloatArray) -> FloatArray:
        """The weights that the field's own values get, through the prefilter and the window."""
        whole = np.r_[self.prefilter[:0:-1], self.prefilter]
        return np.array([np.convolve(each, whole) for each in self.weights(offsets)])

    @cached_property
    def norm(self) -> float:
        """The largest sum of absolute weights: how much errors at the nodes can grow."""
        return float(np.abs(self.whole_weights(OFFSETS)).sum(axis=1).max()) * 1.001

    @cached_property
    def own_norm(self) -> float:
        """The same for errors in the stored values, which have been through the prefilter."""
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
    u = 2 * offsets - 1
    halves = polynomial.polyval(u, table), polynomial.polyval(-u, table)[::-1]
    return np.concatenate(halves, dtype=np.float64).T


def fit_table(weight: Callable[[FloatArray], FloatArray], taps: int, terms: int) -> FloatArray:
    """Polynomials through an even weight function, exact at both ends of the cell."""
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
    """Ever closer polynomial fits of weights that have this `error` themselves."""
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
    """The tensor product of a window in latitude and one in longitude: equation (5.12)."""

    lat: Window
    lon: Window
    name: str = "needlet"

    @property
    def gain(self) -> float:
        return self.lat.gain * self.lon.gain

    @property
    def norm(self) -> float:
        return self.lat.norm * self.lon.norm

    @property
    def error(self) -> float:
        """Bound on the error for a grid whose largest absolute value is 1, as in Theorem 5.2."""
        lat, lon = self.lat, self.lon
        of_weights = lat.error * (lon.norm + lon.error) + lat.norm * lon.error
        return (
            of_weights
            + lat.rounding * lon.own_norm * lon.gain
            + lon.rounding * lat.own_norm * lat.gain
        )
