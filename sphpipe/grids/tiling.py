"""How a grid is cut into tiles with halos."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids.geometry import Grid

TILE_SIDE = 512


@dataclass(frozen=True)
class Tiling:
    """A grid cut into equal tiles, each padded by a halo, and numbered row by row.

    The last tiles may run past the grid; they go on over the pole and around the date line.
    """

    grid: Grid
    tile_shape: tuple[int, int]
    halo: tuple[int, int]

    @classmethod
    def even(
        cls, grid: Grid, halo: tuple[int, int], side: int | None = None, per_line: int = 8
    ) -> Tiling:
        """A tiling with about `side` nodes each way, in which the last tiles are nearly full.

        A cache line holds `per_line` nodes.
        """
        height, width = (
            -(-axis.count // max(round(axis.count / (side or TILE_SIDE)), 1))
            for axis in (grid.lat, grid.lon)
        )
        # Rows that are an odd number of cache lines long do not evict each other.
        width += (per_line - width - 2 * halo[1]) % (2 * per_line)
        return cls(grid, (height, width), halo)

    @cached_property
    def counts(self) -> tuple[int, int]:
        """Number of tiles in latitude and in longitude."""
        height, width = self.tile_shape
        return -(-self.grid.lat.count // height), -(-self.grid.lon.count // width)

    @cached_property
    def count(self) -> int:
        """Number of tiles in one layer."""
        return self.counts[0] * self.counts[1]

    @cached_property
    def padded_shape(self) -> tuple[int, int]:
        """Rows and columns of a tile with its halo."""
        return self.tile_shape[0] + 2 * self.halo[0], self.tile_shape[1] + 2 * self.halo[1]

    @cached_property
    def tiled_axes(self) -> FloatArray:
        """The `TiledAxis` of latitude and of longitude, as an array of shape (2, 8)."""
        from sphpipe.kernels.grouping import TiledAxis

        axes = zip((self.grid.lat, self.grid.lon), self.tile_shape, strict=True)
        return np.array(
            [TiledAxis.of(a.origin, a.period, a.start, a.count, tile) for a, tile in axes]
        )

    def rows(self, tile_row: int) -> IntArray:
        """The grid's rows in a row of tiles, halo included."""
        first = self.grid.lat.start + tile_row * self.tile_shape[0] - self.halo[0]
        return first + np.arange(self.padded_shape[0])

    def columns(self, tile_column: int) -> IntArray:
        """The grid's columns in a column of tiles, halo included and not wrapped."""
        first = self.grid.lon.start + tile_column * self.tile_shape[1] - self.halo[1]
        return first + np.arange(self.padded_shape[1])

    def cut(self, band: FloatArray, tile_column: int, out: FloatArray) -> None:
        """Copy one tile into `out` from whole rows of the grid; NaN where those end."""
        period, done = band.shape[1], 0
        if period != self.grid.lon.period:
            columns = self.columns(tile_column)
            out[:] = band.take(columns, axis=1, mode="clip")
            out[:, (columns < 0) | (columns >= period)] = np.nan
            return
        first = int(self.columns(tile_column)[0])
        while done < out.shape[1]:
            start = (first + done) % period
            piece = band[:, start : start + out.shape[1] - done]
            out[:, done : done + piece.shape[1]] = piece
            done += piece.shape[1]

    def under_stencils(self, tile: int) -> tuple[slice, slice]:
        """The rows and columns of a padded tile that its points' stencils can read."""
        rows, columns = self.interior(tile)
        return slice(1, rows.stop + self.halo[0]), slice(1, columns.stop + self.halo[1])

    def interior(self, tile: int) -> tuple[slice, slice]:
        """The part of a padded tile that is neither halo nor past the end of the grid."""
        rows, columns = (
            slice(halo, halo + min(size, axis.count - index * size))
            for axis, size, halo, index in zip(
                (self.grid.lat, self.grid.lon),
                self.tile_shape,
                self.halo,
                divmod(tile, self.counts[1]),
                strict=True,
            )
        )
        return rows, columns
