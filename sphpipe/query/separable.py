"""Values on a target grid, by one sum along each axis in turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sphpipe.arrays import FloatArray
from sphpipe.kernels.grouping import locate_along
from sphpipe.kernels.window import Window
from sphpipe.query.block import check_positions
from sphpipe.query.points import sealed
from sphpipe.store.tiles import Tiles


def values_on_grid(tiles: Tiles, layer: int, lat: FloatArray, lon: FloatArray) -> FloatArray:
    """One layer of a global sheet, of shape (lat, lon): equation (5.12), summed by axis."""
    assert tiles.sheet.region is None
    check_positions(lat, np.zeros_like(lat), None)
    check_positions(np.zeros_like(lon), lon, None)
    tiling, kernel = tiles.sheet.tiling, tiles.sheet.kernel
    out = np.full((len(lat), len(lon)), np.nan)
    across = list(_by_tile(tiles, 1, kernel.lon, np.fmod(lon, 360)))
    for i, rows, along_lat in _by_tile(tiles, 0, kernel.lat, lat):
        for j, columns, along_lon in across:
            half = along_lat @ tiles.read(layer, i * tiling.counts[1] + j)
            out[np.ix_(rows, columns)] = (along_lon @ half.T).T
    return out


def _by_tile(
    tiles: Tiles, axis: int, window: Window, degrees: FloatArray
) -> Iterator[tuple[int, Any, Any]]:
    """Along one axis: each tile in use, the targets in it, and their weights as a matrix."""
    tiling, known = tiles.sheet.tiling, np.flatnonzero(~np.isnan(degrees))
    cells, places = locate_along(tiling.rulers[axis], sealed(degrees[known]))
    tile, cell = np.divmod(cells.astype(int), tiling.tile_shape[axis])
    weights = window.weights((places + 1) / 2)
    nodes = cell[:, None] + tiling.halo[axis] + 1 - window.halo + np.arange(window.taps)
    for index in np.unique(tile).tolist():
        own = tile == index
        starts = np.arange(own.sum() + 1) * window.taps
        shape = len(starts) - 1, tiling.padded_shape[axis]
        yield (
            index,
            known[own],
            csr_array((weights[own].ravel(), nodes[own].ravel(), starts), shape),
        )
