"""The band-limited function of a slice that is used once, with no store in between.

At a few targets it is a product with matrices of weights. For many, the slice is refined by FFT.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.fourier.spectrum import Spectrum, transform_rounding
from sphpipe.grids.geometry import Grid
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.gather import cardinal_weights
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
# Up to so many products with each node of a slice, matrices are faster than its refinement.
_MOST_PRODUCTS = 1024
_ROWS_TOGETHER = 24
_TIGHTEST = 1e-11


@dataclass(frozen=True, eq=False)
class Refinement:
    """A finer grid, as one tile, and a kernel that serve every layer of one layout.

    The layers' own band limits are not used, so no layer's values depend on another's.
    """

    array: TiledArray
    band: tuple[int, int]

    @classmethod
    @lru_cache(maxsize=8)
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


def node_share(layout: Layout, eps: float) -> float:
    """The least share of a slice's largest value that its nodes show; 1 if `eps` has no room.

    It is one over the Lebesgue constant of trigonometric interpolation along both axes.
    """
    share = 1 / np.prod(2 / np.pi * np.log([2 * layout.steps, layout.columns]) + 1)
    return float(share) if share * eps > _TIGHTEST else 1.0


def _response(window: Window, degree: int, period: float) -> FloatArray:
    """The factor by which the window's prefilter multiplies each degree."""
    return window.prefilter_response(2 * np.pi / period * np.arange(degree + 1, dtype=np.float64))


@dataclass(frozen=True, eq=False)
class Cardinal:
    """The weights of a grid's own rows and columns at some latitudes and longitudes.

    Continued over the poles, a slice is periodic both ways: Ivanov and Petrushev (2016), eq. 5.2.
    Its parts that are even and odd under a turn of 180° each need only half of the columns.
    `rows` has the shape (part, latitude, row), and `columns` (part, longitude, column).
    """

    rows: FloatArray
    columns: FloatArray

    @classmethod
    def of(cls, layout: Layout, lat: FloatArray, lon: FloatArray) -> Cardinal:
        around, half = 2 * layout.steps, layout.columns // 2
        rows, columns = np.empty((2, len(lat), layout.rows)), np.empty((2, len(lon), half))
        beyond = around - layout.centred - np.arange(layout.rows)
        # A row on a pole has no second place on the meridian.
        beyond[beyond < layout.rows] = around
        y = (lat + 90) * (layout.steps / 180) - layout.centred / 2
        x = (np.fmod(lon, 360) - layout.west) * (layout.columns / 360)
        cardinal_weights(y, around, beyond, 1.0, rows)
        cardinal_weights(x, layout.columns, np.arange(half, 2 * half), 0.5, columns)
        return cls(rows, columns)

    def along_meridians(self, values: FloatArray, odd: bool) -> FloatArray:
        """Both parts of a slice at the latitudes, of shape (part, latitude, column)."""
        return self.rows[:: -1 if odd else 1] @ _halves(values)


def _halves(values: FloatArray) -> FloatArray:
    """The sum and the difference of the western and the eastern half."""
    west, east = np.split(values, 2, axis=1)
    halves = np.empty((2, *west.shape))
    np.add(west, east, out=halves[0])
    np.subtract(west, east, out=halves[1])
    return halves


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Targets that are pairs of a latitude and a longitude, in degrees."""

    layout: Layout
    eps: float
    lat: FloatArray
    lon: FloatArray

    def picked(self, points: IntArray) -> AtPoints:
        """The targets at these indices."""
        return replace(self, lat=self.lat[points], lon=self.lon[points])

    @cached_property
    def refinement(self) -> Refinement:
        return Refinement.of(self.layout, self.eps)

    @cached_property
    def _cardinal(self) -> Cardinal:
        # A matrix product may treat its last few rows differently, so those are never in use.
        lat, lon = (np.pad(each, (0, -len(each) % _ROWS_TOGETHER)) for each in (self.lat, self.lon))
        return Cardinal.of(self.layout, lat, lon)

    @cached_property
    def _rows(self) -> IntArray:
        if len(self.lat) < _FEWEST_DENSE:
            return self.refinement.rows_in_use(self.lat)
        ends = np.array([np.fmin.reduce(self.lat), np.fmax.reduce(self.lat)])
        rows = self.refinement.rows_in_use(ends)
        return np.arange(rows[0], rows[-1] + 1) if len(rows) else rows

    def values(self, values: FloatArray, layout: Layout) -> FloatArray:
        """The values at the targets, of a slice as `Layout.equiangular` gives it."""
        if len(self.lat) <= _MOST_PRODUCTS and layout.columns % 2 == 0:
            parts = self._cardinal.along_meridians(values, layout.odd)
            return np.einsum("kpj,kpj->kp", parts, self._cardinal.columns).sum(axis=0)[
                : len(self.lat)
            ]
        array, spectrum = self.refinement.array, Spectrum.of(values, layout)
        tiles = MemoryTiles(array, self.refinement.tile(spectrum, self._rows)[None, None], "")
        return TileSum(tiles, array.kernel)(read_only(self.lat), read_only(self.lon))[0]


@dataclass(frozen=True, eq=False)
class OnGrid:
    """Targets at every longitude of each latitude, in degrees, counted row by row."""

    layout: Layout
    eps: float
    lat: FloatArray
    lon: FloatArray

    @cached_property
    def refinement(self) -> Refinement:
        return Refinement.of(self.layout, self.eps)

    @cached_property
    def _cardinal(self) -> Cardinal:
        return Cardinal.of(self.layout, self.lat, self.lon)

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

    def values(self, values: FloatArray, layout: Layout) -> FloatArray:
        """The values at the targets, of a slice as `Layout.equiangular` gives it."""
        products = len(self.lat) * (1 + len(self.lon) / layout.rows)
        if products <= _MOST_PRODUCTS and layout.columns % 2 == 0:
            parts = self._cardinal.along_meridians(values, layout.odd)
            return (parts @ self._cardinal.columns.swapaxes(1, 2)).sum(axis=0).ravel()
        tile = self.refinement.tile(Spectrum.of(values, layout), self._rows)
        out = np.empty((len(self.lat), len(self.lon)))
        sum_by_axes(tile, *self._windows, out)
        return out.ravel()
