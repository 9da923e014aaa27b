"""The trigonometric interpolant of a grid on the double Fourier sphere.

The rule f(−θ, λ) = f(θ, λ + π) continues a field over the poles, which makes it periodic in both
angles: Ivanov and Petrushev (2016), eq. 5.2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.grids.recognition.layout import Layout
from sphpipe.threads import map_on_threads, usable_threads

# So many orders go through the transform in latitude together, which keeps them in the cache.
_STRIP = 16
# Waking a thread pays for about so many values.
_FEWEST_FOR_A_THREAD = 1 << 16

# Higher orders vanish so fast towards a pole that their sign there hardly shows.
_ORDERS = 4
# Relative to the largest value, and above what the rounding of float32 can leave.
_FAINT = 1e-7
# Noise and fine detail are about as rough with either sign.
_SMOOTHER = 3.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The discrete Fourier transform ``terms[k, m]`` of one layer, for orders m ≥ 0.

    Angles count from the layout's first node. A term at an axis's Nyquist limit stands for a
    cosine about the nodes.
    """

    layout: Layout
    terms: ComplexArray

    @classmethod
    def of(cls, values: FloatArray, layout: Layout) -> Spectrum:
        """The spectrum of one layer of shape (rows, columns), as `Layout.equiangular` gives it."""
        rows = layout.rows
        extended = np.empty((2 * layout.steps, layout.columns // 2 + 1), np.complex128)
        workers = _workers(values.size)
        extended[:rows] = fft.rfft(values, norm="forward", workers=workers)
        extended[rows:] = (
            extended[rows - 1 :: -1] if layout.centred else extended[rows - 2 : 0 : -1]
        )
        # Half a turn, which needs no column opposite each column when done here.
        extended[rows:, layout.sine_orders] *= -1
        terms = fft.fft(extended, axis=0, norm="forward", overwrite_x=True, workers=workers)
        return cls(layout, terms)

    def sizes(self) -> FloatArray:
        """The amplitude of each term with its conjugate, in the shape of `terms`."""
        return np.abs(self.terms) * self._multiplicity()

    def power(self, unit: float) -> FloatArray:
        """What each term, with its conjugate, adds to the nodes' mean square, in `unit`²."""
        power = np.abs(self.terms)
        power /= unit
        power *= power
        power *= self._multiplicity()
        return power

    def _multiplicity(self) -> FloatArray:
        orders = np.arange(self.terms.shape[1])
        return np.where((orders == 0) | (2 * orders == self.layout.columns), 1.0, 2.0)

    def cut(self, degree: int) -> Spectrum:
        """A copy with zeros beyond `degree` in either angle."""
        terms = self.terms.copy()
        terms[degree + 1 : max(len(terms) - degree, 0)] = 0
        terms[:, degree + 1 :] = 0
        return Spectrum(self.layout, terms)

    def at_nodes(self) -> FloatArray:
        """The values on the layout's own nodes."""
        orders = fft.ifft(self.terms, axis=0, norm="forward")[: self.layout.rows]
        return fft.irfft(orders, self.layout.columns, norm="forward")

    def on_grid(
        self,
        grid: Grid,
        band: tuple[int, int],
        rows: IntArray,
        gains: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        """Values of shape (rows, columns) on a finer global grid, from the terms within `band`.

        The grid's longitudes start where the layout's do. Rows may lie beyond the poles.
        `gains` multiply each degree in latitude, and each in longitude.
        """
        layout, period = self.layout, int(grid.lat.period)
        waves, orders = np.arange(-band[0], band[0] + 1), band[1] + 1
        factors = np.where(np.abs(waves) == layout.steps, 0.5, 1.0).astype(np.complex128)
        if layout.centred:
            factors *= np.exp(-0.5j * np.pi * waves / layout.steps)
        if gains:
            factors *= gains[0][np.abs(waves)]
        # With room for the zeros beyond the band, the last transform needs no padded copy.
        on_rows = np.empty((len(rows), max(grid.lon.count // 2 + 1, orders)), np.complex128)
        on_rows[:, orders:] = 0
        top, wrapped, workers = band[0], rows % period, _workers(period * orders)

        def along_meridians(worker: int) -> None:
            work = np.empty((period, _STRIP), np.complex128)
            for first in range(worker * _STRIP, orders, workers * _STRIP):
                strip = slice(first, min(first + _STRIP, orders))
                terms, padded = self.terms[:, strip], work[:, : strip.stop - first]
                np.multiply(terms[: top + 1], factors[top:, None], out=padded[: top + 1])
                padded[top + 1 : period - top] = 0
                np.multiply(
                    terms[len(terms) - top :], factors[:top, None], out=padded[period - top :]
                )
                padded = fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)
                on_rows[:, strip] = padded.take(wrapped, axis=0)

        map_on_threads(along_meridians, range(workers))
        if 2 * band[1] == layout.columns:
            on_rows[:, band[1]] *= 0.5
        if gains:
            on_rows[:, :orders] *= gains[1]
        return fft.irfft(on_rows, grid.lon.count, norm="forward", overwrite_x=True, workers=workers)


def _workers(values: int) -> int:
    return max(min(values // _FEWEST_FOR_A_THREAD, usable_threads()), 1)


def by_degree(table: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sums of a table shaped like `Spectrum.terms`, by degree in latitude and in longitude."""
    waves = np.arange(len(table))
    in_latitude = np.bincount(np.minimum(waves, len(table) - waves), table.sum(axis=1))
    return in_latitude.astype(np.float64), table.sum(axis=0)


def mirror_error(values: FloatArray, layout: Layout) -> float:
    """Bound on how far a layer's interpolant, cut to any band, is from eq. 5.2.

    Only the sine orders of a pole's row break the rule. They spread along the meridians by two
    Dirichlet kernels, whose absolute values add up to at most 1.
    """
    if layout.centred:
        return 0.0
    odd = fft.rfft(values[[0, -1]], norm="forward")[:, layout.sine_orders]
    return 4 * float(np.abs(odd).sum(axis=1).max())


def transform_rounding(layout: Layout, grid: Grid) -> float:
    """Allowance for rounding from the source's nodes to `on_grid`, relative to the peak.

    An FFT's error grows as the logarithm of its length. The factor is measured against long
    double, on prime lengths and the roughest data too, with a margin.
    """
    nodes = 2 * layout.steps * layout.columns * grid.lat.period * grid.lon.period
    return 4 * math.log2(nodes) * ROUNDOFF + layout.rounding()


def changes_sign(values: FloatArray, layout: Layout) -> bool | None:
    """Whether an arranged layer plainly changes sign across the poles; None if it does not show.

    With the wrong sign in Ivanov and Petrushev (2016), eq. 5.2, the meridians have a jump or a
    kink at a pole, which fills the top of the spectrum.
    """
    rows = layout.reduced.fill(values) if layout.reduced else values
    faint, low = _FAINT * max(values.max(), -values.min()), rows @ _low_pass(layout.columns)
    narrow = (replace(layout, columns=2 * _ORDERS, reduced=None, odd=x) for x in (False, True))
    scalar, component = (_roughness(Spectrum.of(x.equiangular(low), x)) for x in narrow)
    if scalar > max(faint, _SMOOTHER * component):
        return True
    return False if component > max(faint, _SMOOTHER * scalar) else None


@lru_cache(maxsize=8)
def _low_pass(columns: int) -> FloatArray:
    """The matrix that takes a row to its lowest orders, on as few columns as hold them."""
    orders = np.arange(min(_ORDERS, columns // 2 + 1))
    waves = np.exp(-2j * np.pi / columns * np.outer(np.arange(columns), orders)) / columns
    return fft.irfft(waves, 2 * _ORDERS, norm="forward")


def smoothest_layout(values: FloatArray, layout: Layout) -> Layout:
    """The layout with whichever sign across the poles makes an arranged layer smoother."""
    return replace(layout, odd=bool(changes_sign(values, layout)))


def _roughness(spectrum: Spectrum) -> float:
    """The size of the top tenth of the degrees in latitude, in the lowest orders."""
    limit = spectrum.layout.limit[0]
    first = max(limit - max(limit // 10, 2), 1)
    return float(np.linalg.norm(spectrum.terms[first : len(spectrum.terms) - first + 1, :_ORDERS]))
