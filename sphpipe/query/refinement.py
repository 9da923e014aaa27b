"""Values of a layer that is used once: refined by FFT and summed, with no store in between."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.fourier.spectrum import Spectrum, transform_rounding
from sphpipe.grids.geometry import Grid
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.grouping import locate_along
from sphpipe.kernels.separable import sum_by_axes
from sphpipe.kernels.window import Window
from sphpipe.query.points import read_only
from sphpipe.query.tile_sum import TileSum
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import MemoryTiles

# Kernel and oversampling, the fastest first. In the spectrum a prefilter costs next to nothing,
# but it amplifies rounding.
_CHOICES = (("nufft", 1.5), ("nufft", 2.0), ("needlet", 2.0))

# From here on, finding the row of every point takes longer than the rows that it could save.
_FEWEST_DENSE = 1 << 18


@dataclass(frozen=True, eq=False)
class Refinement:
    """A finer grid, as one tile, and a kernel that serve every layer of one layout.

    The layers' own band limits are not used, so no layer's values depend on another's.
    """

    array: TiledArray
    band: tuple[int, int]

    @classmethod
    def of(cls, layout: Layout, eps: float) -> Refinement:
        """The fastest one whose error is at most `eps` times a layer's peak on the finer grid."""
        for name, oversampling in _CHOICES:
            grid = Grid.for_band(layout.limit, oversampling, layout.west)
            kernel = design_kernel(eps / 2, (oversampling, oversampling), name)
            growth = kernel.gain * kernel.own_norm
            if kernel.error + growth * transform_rounding(layout, grid) <= eps:
                side = grid.lat.count + grid.lon.count
                tiling = Tiling.even(grid, (kernel.lat.halo, kernel.lon.halo), side)
                return cls(TiledArray("refined", (), tiling, kernel), layout.limit)
        raise InputError(f"eps={eps:g} cannot be had on this grid: rounding forbids it. Raise it.")

    def windows(self, axis: int, degrees: FloatArray) -> tuple[IntArray, FloatArray]:
        """Each angle's first stencil node in the padded tile, and its offset in the cell, 0 to 1.

        `axis` is 0 for latitudes and 1 for longitudes.
        """
        known = ~np.isnan(degrees)
        angles = read_only(np.where(known, np.fmod(degrees, 360), 0))
        cells, places = locate_along(self.array.tiling.tiled_axes[axis], angles)
        return cells.astype(np.int64) + 1, np.where(known, (places + 1) / 2, np.nan)

    def rows_in_use(self, lat: FloatArray) -> IntArray:
        """The rows of the padded tile that the windows at these latitudes cover."""
        starts = np.bincount(self.windows(0, lat)[0], minlength=1) > 0
        return np.flatnonzero(np.convolve(starts, np.ones(self.array.kernel.lat.taps)))

    def tile(self, spectrum: Spectrum, rows: IntArray) -> FloatArray:
        """A layer on the finer grid as a padded tile, of shape (y, x), with only `rows` filled."""
        tiling = self.array.tiling
        values = spectrum.on_grid(tiling.grid, self.band, tiling.rows(0)[rows], self._responses)
        tile, done = np.empty(tiling.padded_shape), 0
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            tiling.cut(values[done : done + len(run)], 0, tile[run[0] : run[-1] + 1])
            done += len(run)
        return tile

    @cached_property
    def _responses(self) -> tuple[FloatArray, FloatArray]:
        grid, kernel = self.array.tiling.grid, self.array.kernel
        return (
            _response(kernel.lat, self.band[0], grid.lat.period),
            _response(kernel.lon, self.band[1], grid.lon.period),
        )


def _response(window: Window, degree: int, period: float) -> FloatArray:
    """The factor by which the window's prefilter multiplies each degree."""
    return window.prefilter_response(2 * np.pi / period * np.arange(degree + 1, dtype=np.float64))


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Targets that are pairs of a latitude and a longitude, in degrees."""

    refinement: Refinement
    lat: FloatArray
    lon: FloatArray

    @property
    def count(self) -> int:
        return len(self.lat)

    def picked(self, points: IntArray) -> AtPoints:
        """The targets at these indices."""
        return AtPoints(self.refinement, self.lat[points], self.lon[points])

    @cached_property
    def _rows(self) -> IntArray:
        if len(self.lat) < _FEWEST_DENSE:
            return self.refinement.rows_in_use(self.lat)
        ends = np.array([np.fmin.reduce(self.lat), np.fmax.reduce(self.lat)])
        rows = self.refinement.rows_in_use(ends)
        return np.arange(rows[0], rows[-1] + 1) if len(rows) else rows

    def fill(self, spectrum: Spectrum, out: FloatArray) -> None:
        """Write one layer's values at the targets into `out`, of shape (point,)."""
        array = self.refinement.array
        tiles = MemoryTiles(array, self.refinement.tile(spectrum, self._rows)[None, None], "")
        out[:] = TileSum(tiles, array.kernel)(read_only(self.lat), read_only(self.lon))[0]


@dataclass(frozen=True, eq=False)
class OnGrid:
    """Targets at every longitude of each latitude, in degrees, counted row by row."""

    refinement: Refinement
    lat: FloatArray
    lon: FloatArray

    @property
    def count(self) -> int:
        return len(self.lat) * len(self.lon)

    @cached_property
    def _rows(self) -> IntArray:
        return self.refinement.rows_in_use(self.lat)

    @cached_property
    def _windows(self) -> tuple[IntArray | FloatArray, ...]:
        kernel = self.refinement.array.kernel
        rows, down = self.refinement.windows(0, self.lat)
        columns, across = self.refinement.windows(1, self.lon)
        weights = kernel.lat.weights(down), kernel.lon.weights(across)
        return rows, np.ascontiguousarray(weights[0]), columns, np.ascontiguousarray(weights[1])

    def fill(self, spectrum: Spectrum, out: FloatArray) -> None:
        """Write one layer's values into `out`, of shape (latitudes × longitudes,)."""
        tile = self.refinement.tile(spectrum, self._rows)
        sum_by_axes(tile, *self._windows, out.reshape(len(self.lat), len(self.lon)))
