"""From degrees to a tile, a cell and a place within the cell, inside Numba functions.

A plain ``degrees * nodes / 360`` is off by 1e-12 of a step on a fine grid, which would use up the
tightest error bound. So each angle is split into a coarse part, for which the products are exact,
and a tiny rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sphpipe.kernels.compile import inlined

# Adding and subtracting this rounds to a multiple of 2**-16.
_ROUNDER = 1.5 * 2.0**36


class TiledAxis(NamedTuple):
    """One axis of a tiled grid, in the form that the compiled code reads. All are floats."""

    coarse_origin: float
    fine_origin: float
    period: float  # nodes in 360°
    start: float  # the first node held
    last: float  # the last cell held, counted from the first
    wrap: float  # degrees from the origin at which a turn begins
    tile: float  # cells in a tile
    per_tile: float

    @classmethod
    def of(cls, origin: float, period: float, start: int, count: int, tile: int) -> TiledAxis:
        """From the numbers of a grid's `Axis`, and the count of cells in a tile."""
        coarse = (origin + _ROUNDER) - _ROUNDER
        # A turn begins midway through the gap that the grid leaves, if it leaves one.
        wrap = (start - (period - count) / 2) * 360 / period
        numbers = (coarse, origin - coarse, period, start, count - 1, wrap, tile, 1 / tile)
        return cls(*map(float, numbers))


@inlined
def locate(tiled_axis: TiledAxis, degrees: float) -> tuple[float, float]:
    """The cell that holds an angle, counted from the first held, and its place from −1 to 1."""
    coarse = (degrees + _ROUNDER) - _ROUNDER
    fine = (degrees - coarse) - tiled_axis.fine_origin
    coarse -= tiled_axis.coarse_origin
    coarse -= 360 * np.floor((coarse + fine - tiled_axis.wrap) * (1 / 360))
    cell = np.floor((coarse + fine) * (tiled_axis.period * (1 / 360))) - tiled_axis.start
    # Rounding may pick the cell next door, which is harmless: the place is then just past ±1.
    cell = min(max(cell, 0.0), tiled_axis.last)
    rest = (coarse * tiled_axis.period - 360 * (cell + tiled_axis.start)) + fine * tiled_axis.period
    return cell, rest * (1 / 180) - 1


@inlined
def tile_of(tiled_axis: TiledAxis, cell: float) -> float:
    """Index, along this axis, of the tile that holds a cell."""
    return np.floor((cell + 0.5) * tiled_axis.per_tile)
