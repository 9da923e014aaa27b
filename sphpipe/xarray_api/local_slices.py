"""A slice at the targets by a local method: the slice itself is the one tile."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.leave_out import changes_sign_locally
from sphpipe.grids.local_choice import best_method, check_seam, limit_reached, limit_reason, trial
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.rectilinear import Rectilinear
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import HALO, METHODS, LocalKernel
from sphpipe.query.local_sum import PIECE, LocalSum, outside_error
from sphpipe.query.points import read_only
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import MemoryTiles
from sphpipe.threads import map_on_threads

LOG = logging.getLogger("sphpipe")


@dataclass(frozen=True, eq=False)
class LocalTargets:
    """Targets on a grid of rows and columns, in degrees or in the grid's own coordinates.

    If `crossed`, they are every `lon` at each `lat`, row by row; otherwise they are pairs. Without
    a `method`, each slice gets the one that predicts it best.
    """

    layers: Layers[Rectilinear]
    lat: FloatArray
    lon: FloatArray
    crossed: bool
    method: str | None
    gaps: str
    _said: set[str] = field(default_factory=set)

    @property
    def count(self) -> int:
        return len(self.lat) * len(self.lon) if self.crossed else len(self.lat)

    @cached_property
    def _positions(self) -> tuple[FloatArray, FloatArray]:
        grid = self.layers.layout.grid
        if not self.crossed:
            return grid.positions(read_only(self.lat), read_only(self.lon))[:2]
        y, x = np.empty(len(self.lat)), np.empty(len(self.lon))
        grid.lat.positions(read_only(self.lat), y)
        grid.lon.positions(read_only(self.lon), x)
        return y, x

    @cached_property
    def placed(self) -> BoolArray:
        """Which targets lie on the grid."""
        return self._known(*self._positions)

    @cached_property
    def outside(self) -> BoolArray:
        """Which targets have both coordinates, and lie outside the grid."""
        return self._known(self.lat, self.lon) & ~self.placed

    def _known(self, north: FloatArray, east: FloatArray) -> BoolArray:
        return ~(np.isnan(north[:, None] if self.crossed else north) | np.isnan(east)).ravel()

    def check_inside(self) -> None:
        """Raise `PointError` for the first target outside the grid."""
        if self.outside.any():
            lat, lon = self._at((self.lat, self.lon), slice(0, self.count))
            raise outside_error(lat, lon, int(self.outside.argmax()), str(self.layers.layout.grid))

    def _at(self, pair: tuple[FloatArray, FloatArray], some: Any) -> tuple[FloatArray, FloatArray]:
        if not self.crossed:
            return pair[0][some], pair[1][some]
        row, column = np.divmod(np.arange(some.start, some.stop), len(self.lon))
        return pair[0][row], pair[1][column]

    def fill(self, values: Any, points: IntArray | None, out: FloatArray, place: object) -> None:
        """Write a slice's values at all targets, or at `points`."""
        layout, arranged = self.layers.layout, self.layers.checked(values, place)
        if "seam" not in self._said and check_seam(self.layers, arranged, place):
            self._said.add("seam")
        method, grid, why = self.method, layout.grid, ""
        if method is None and (limit := limit_reached(arranged)) is not None:
            method, why = "linear", limit_reason(limit)
        elif method is None:
            method, why = best_method(trial(arranged, grid)), "it predicts left-out nodes best"
        if why and method not in self._said:
            self._said.add(method)
            LOG.info("%s gets method=%r, as %s.", place, method, why)
        if method == "nearest" and values.dtype.kind in "iu" and (np.abs(arranged) >= 2**53).any():
            raise InputError(f"{place}: integers of 2**53 or more lose digits. Renumber them.")
        extended = layout.extended(arranged, False, METHODS.index(method))
        if any(grid.lat.closed) and changes_sign_locally(extended, grid):
            extended = layout.extended(arranged, True, METHODS.index(method))
        kernel = LocalKernel.stored(method, self.gaps, 0.0)
        array = TiledArray(
            "", (), Tiling(grid, (grid.lat.count, grid.lon.count), (HALO, HALO)), kernel
        )
        tiles = MemoryTiles(array, extended[None, None], "")
        summed, positions = LocalSum(tiles, kernel), self._positions

        def piece(first: int) -> None:
            some = slice(first, min(first + PIECE, len(out)))
            y, x = self._at(positions, some if points is None else points[some])
            summed.at_positions(y, x, tiles.origins, out[None], first)

        map_on_threads(piece, range(0, len(out), PIECE))
