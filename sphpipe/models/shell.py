"""Synthesises a solid-harmonic series on geodetic latitudes, as a Chebyshev series in height."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, irfft

from sphpipe.arrays import ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.legendre import ring_sums
from sphpipe.models.series import Series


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
        steps, columns = int(grid.lat.period) // 2, int(grid.lon.period)
        folded, turned = grid.fold(rows)
        from_pole, ring = np.unique(np.minimum(folded, steps - folded), return_inverse=True)
        south = (2 * folded < steps).astype(int)
        for spectrum in self.spectra(series, from_pole / steps * np.pi):
            own = spectrum[south, ring]
            # Half a turn changes the sign of the odd orders.
            own[turned, 1::2] *= -1
            yield irfft(own, columns, norm="forward")
