"""`TileSum` for the local methods, whose nodes may be uneven, projected or missing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import PointError
from sphpipe.grids.lattice import Lattice
from sphpipe.kernels import grouping, local
from sphpipe.kernels.local import METHODS, LocalKernel
from sphpipe.kernels.window import Kernel
from sphpipe.query.points import OUTSIDE_CURE, check_positions, read_only
from sphpipe.query.tile_sum import Groups, StackSum, TileSum
from sphpipe.store.tiles import MemoryTiles, TileReader
from sphpipe.threads import map_on_threads

# The positions of so many points stay in the cache until their sums.
PIECE = 1 << 15


def tile_sum_of(tiles: TileReader, kernel: Kernel, nan_outside: bool = False) -> TileSum:
    """The sum that suits a kernel. With `nan_outside`, points off a local grid give NaN."""
    if isinstance(kernel, LocalKernel):
        return LocalSum(tiles, kernel, nan_outside)
    return (StackSum if tiles.array.node_shape else TileSum)(tiles, kernel)


@dataclass(frozen=True, eq=False)
class LocalSum(TileSum):
    """Sums the layers of a `Lattice` at points."""

    kernel: LocalKernel
    nan_outside: bool = False

    @property
    def grid(self) -> Lattice:
        grid = self.tiles.array.tiling.grid
        assert isinstance(grid, Lattice)
        return grid

    def __call__(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        if not isinstance(tiles := self.tiles, MemoryTiles):
            return super().__call__(lat, lon)
        # So few nodes are read for a point that sorting by tile would cost more than it saves.
        out = np.empty((tiles.array.layers, len(lat)))

        def fill(first: int) -> None:
            some = slice(first, first + PIECE)
            self.at_positions(
                *self._positions(lat[some], lon[some], first), tiles.origins, out, first
            )

        try:
            map_on_threads(fill, range(0, len(lat), PIECE))
        except PointError:
            # The thread that failed need not have had the first bad point.
            self._positions(lat, lon, 0)
            raise
        return out

    def covers(self, lat: FloatArray, lon: FloatArray, strictly: bool) -> BoolArray:
        """Which points lie on the grid; unless `strictly`, also those a hair beyond its edge."""
        if strictly and not self.grid.crs:
            return ~self.grid.bounds.excludes(lat, lon)
        y, x, _ = self.grid.positions(lat, lon)
        return ~np.isnan(y + x)

    def locate(
        self, lat: FloatArray, lon: FloatArray, first: int = 0
    ) -> tuple[grouping.Slots, FloatArray, FloatArray]:
        y, x = self._positions(lat, lon, first)
        tiles = np.empty(len(lat), np.int32)
        local.find_tiles(y, x, self._layout, self.tiles.array.tiling.count, tiles)
        return tiles, read_only(y.view()), read_only(x.view())

    def one_point(self, lat: float, lon: float) -> None:
        return None

    def _positions(
        self, lat: FloatArray, lon: FloatArray, first: int
    ) -> tuple[FloatArray, FloatArray]:
        region, grid = self.tiles.array.region, self.grid
        if region or grid.crs:
            check_positions(lat, lon, None if self.nan_outside else region, first)
        y, x, outside = grid.positions(lat, lon)
        if region:
            y[region.excludes(lat, lon)] = np.nan
        if outside:
            check_positions(lat, lon, None, first)
            if not self.nan_outside and (lost := np.isnan(y + x) & ~np.isnan(lat + lon)).any():
                raise outside_error(lat, lon, int(lost.argmax()), str(grid)).after(first)
        return y, x

    def _sum_tiles(
        self, groups: Groups, starts: IntArray, tiles: IntArray, origins: IntArray
    ) -> None:
        by_number = np.zeros((self.tiles.array.tiling.count, origins.shape[1]), np.int64)
        by_number[tiles] = origins
        first, stop = int(starts[tiles[0]]), int(starts[tiles[-1] + 1])
        y, x = np.ascontiguousarray(groups.points[first:stop].T)
        self.at_positions(y, x, by_number, groups.values, first)

    def at_positions(
        self, y: FloatArray, x: FloatArray, origins: IntArray, out: FloatArray, first: int
    ) -> None:
        """Write the values at fractional rows and columns into ``out[layer, first + point]``."""
        grid, stride = self.grid, self.tiles.array.tiling.padded_shape[1]
        nodes = grid.lat.array, grid.lon.array, self._layout
        rule = METHODS.index(self.kernel.name), self.kernel.gaps == "fill"
        local.sum_local(y, x, *nodes, origins, stride, *rule, out, first)

    @cached_property
    def _layout(self) -> FloatArray:
        tiling = self.tiles.array.tiling
        axes = zip((self.grid.lat, self.grid.lon), tiling.tile_shape, tiling.counts, strict=True)
        return np.array([[x.start, size, 1 / size, count, *x.usable] for x, size, count in axes])


def outside_error(lat: FloatArray, lon: FloatArray, k: int, grid: str) -> PointError:
    """The error for point k, which lies outside the grid that is described."""
    cause = f"latitude {lat[k]}, longitude {lon[k]} is outside the grid, {grid}"
    return PointError(k, "region", cause, f"Use a grid that covers it, {OUTSIDE_CURE}")
