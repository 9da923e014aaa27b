"""`DistinctRings`: which rows of a grid share a Legendre sum, and their values from its result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.threads import usable_threads


@dataclass(frozen=True, eq=False)
class DistinctRings:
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
    def of(cls, grid: Grid, rows: IntArray) -> DistinctRings:
        steps, (folded, turned) = int(grid.lat.period) // 2, grid.fold(rows)
        from_pole, ring = np.unique(np.minimum(folded, steps - folded), return_inverse=True)
        south = (2 * folded < steps).astype(int)
        return cls(from_pole / steps * np.pi, ring, south, turned, int(grid.lon.period))

    def values(self, spectra: ComplexArray) -> FloatArray:
        """The rows' values from their Fourier coefficients, which are overwritten."""
        from scipy.fft import irfft

        # Half a turn changes the sign of the odd orders.
        spectra[self.turned, 1::2] *= -1
        return irfft(spectra, self.columns, norm="forward", workers=usable_threads())
