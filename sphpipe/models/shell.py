"""Synthesises a solid-harmonic series on geodetic latitudes, as a Chebyshev series in height."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, irfft

from sphpipe.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.legendre import ring_sums
from sphpipe.models.series import Series
from sphpipe.threads import usable_threads


@dataclass(frozen=True, eq=False)
class Rings:
    """The distinct rings among some rows of a grid. A ring and its mirror image count as one.

    `colatitudes` are in radians from the nearer pole, and sorted. Each row has its `ring`, and says
    whether it is in the `south`, and whether it is `turned` by lying beyond a pole.
    """

    colatitudes: FloatArray
    ring: IntArray
    south: IntArray
    turned: BoolArray
    columns: int

    @classmethod
    def of(cls, grid: Grid, rows: IntArray) -> Rings:
        steps, (folded, turned) = int(grid.lat.period) // 2, grid.fold(rows)
        from_pole, ring = np.unique(np.minimum(folded, steps - folded), return_inverse=True)
        south = (2 * folded < steps).astype(int)
        return cls(from_pole / steps * np.pi, ring, south, turned, int(grid.lon.period))

    def values(self, spectra: ComplexArray) -> FloatArray:
        """The rows' values from their Fourier coefficients, which are overwritten."""
        # Half a turn changes the sign of the odd orders.
        spectra[self.turned, 1::2] *= -1
        return irfft(spectra, self.columns, norm="forward", workers=usable_threads())


@dataclass(frozen=True)
class Shell:
    """The space between two heights above an ellipsoid, in metres, with `layers` Chebyshev terms.

    `radius` is the reference radius R. With None, the series does not depend on the distance.
    """

    ellipsoid: Ellipsoid
    radius: float | None
    low: float
    high: float
    layers: int

    def spectra(self, series: Series, colatitudes: FloatArray) -> ComplexArray:
        """Fourier coefficients of shape (layer, north or south, ring, order).

        `colatitudes` are geodetic, in radians from the nearer pole.
        """
        nodes = np.cos(np.pi * (np.arange(self.layers) + 0.5) / self.layers)
        spectra = np.zeros((self.layers, 2, len(colatitudes), series.degree + 1), complex)
        for spectrum, node in zip(spectra, nodes, strict=True):
            height = (self.low + self.high) / 2 + (self.high - self.low) / 2 * node
            axial, polar = self.ellipsoid.meridian(np.cos(colatitudes), np.sin(colatitudes), height)
            ratios = self.radius / np.hypot(axial, polar) if self.radius else None
            sums = ring_sums(series, np.arctan2(axial, polar), ratios)
            spectrum[..., : sums.shape[-1]] = sums
        spectra = dct(spectra.view(np.float64), axis=0, norm="forward", overwrite_x=True)
        spectra[1:] *= 2
        return spectra.view(np.complex128)

    def rings(self, series: Series, grid: Grid, rows: IntArray) -> Iterator[FloatArray]:
        """Yield each Chebyshev coefficient on these rows of a grid, with shape (rows, columns)."""
        rings = Rings.of(grid, rows)
        for spectrum in self.spectra(series, rings.colatitudes):
            yield rings.values(spectrum[rings.south, rings.ring])
