"""Compiled loops over points: group them by tile, order them within it, restore the order."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.position import Ruler, locate, tile_of

LARGEST_LONGITUDE = 1024.0
"""Longitudes must be within this many degrees of zero, for their split to be exact."""

_FEWEST_TO_SORT = 128
# Points are visited in strips of 2**4 rows, 2**4 columns at a time.
_STRIP, _STEP = 4, 4

Slots = NDArray[np.int32]


@compiled
def find_tiles(
    lat: FloatArray, lon: FloatArray, rulers: FloatArray, across: int, count: int, tiles: Slots
) -> int:
    """Write each point's tile, or `count` for a NaN. Returns how many points are out of range."""
    y, x = _ruler(rulers[0]), _ruler(rulers[1])
    wild = 0
    for k in range(lat.size):
        tile = tile_of(y, locate(y, lat[k])[0]) * across + tile_of(x, locate(x, lon[k])[0])
        usable = (abs(lat[k]) <= 90) & (abs(lon[k]) <= LARGEST_LONGITUDE)
        tiles[k] = np.int32(tile if usable else count)
        wild += (abs(lat[k]) > 90) | (abs(lon[k]) > LARGEST_LONGITUDE)
    return wild


@compiled
def group_points(
    lat: FloatArray, lon: FloatArray, count: int, slots: Slots, grouped: FloatArray
) -> IntArray:
    """Sort points by tile into `grouped`, and turn each one's tile in `slots` into its new place.

    Returns where each tile's points start. Those with a NaN come last.
    """
    starts = np.zeros(count + 3, np.int64)
    for k in range(slots.size):
        starts[np.uint32(slots[k] + 2)] += 1
    for k in range(2, count + 3):
        starts[k] += starts[k - 1]
    for k in range(slots.size):
        tile = np.uint32(slots[k] + 1)
        slot = np.uint64(starts[tile])
        starts[tile] += 1
        grouped[slot, 0], grouped[slot, 1], slots[k] = lat[k], lon[k], slot
    return starts[: count + 2]


@compiled
def restore_order(values: FloatArray, slots: Slots, out: FloatArray) -> None:
    for k in range(slots.size):
        out[k] = values[np.uint32(slots[k])]


@compiled
def blend_in_order(values: FloatArray, slots: Slots, weights: FloatArray, out: FloatArray) -> None:
    """Add up layers of grouped values, with each point's own weights, in the points' order."""
    for layer in range(len(values)):
        for k in range(slots.size):
            out[k] += values[layer, np.uint32(slots[k])] * weights[layer, k]


@compiled
def _ruler(numbers: FloatArray) -> Ruler:
    n = numbers
    return Ruler(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7])


@compiled
def _find_cells(points: FloatArray, rulers: FloatArray, places: FloatArray, cells: Slots) -> None:
    """Each point's row and column within its tile, and its place within that cell."""
    y, x = _ruler(rulers[0]), _ruler(rulers[1])
    flat = points.reshape(-1)
    for k in range(len(points)):
        row, places[0, k] = locate(y, flat[2 * k])
        column, places[1, k] = locate(x, flat[2 * k + 1])
        cells[0, k] = np.int32(row - tile_of(y, row) * y.tile)
        cells[1, k] = np.int32(column - tile_of(x, column) * x.tile)


@compiled
def plan_visits(
    grouped: FloatArray,
    starts: IntArray,
    tiles: IntArray,
    first: int,
    rulers: FloatArray,
    stride: int,
    halo: int,
    places: FloatArray,
    visits: Slots,
) -> None:
    """Put the slots from `first` on, as many as `visits` has rows, in a good order for the cache.

    They must lie in `tiles`. See `window_sum.sum_visits` for what is written.
    """
    count, height, width = len(visits), int(rulers[0, 6]), int(rulers[1, 6])
    found, cells = np.empty((2, count)), np.empty((2, count), np.int32)
    _find_cells(grouped[first : first + count], rulers, found, cells)
    across = (width >> _STEP) + 1
    blocks = np.empty(((height >> _STRIP) + 1) * across + 1, np.int32)
    for i in range(tiles.size):
        low, high = max(starts[tiles[i]] - first, 0), min(starts[tiles[i] + 1] - first, count)
        if high <= low:
            continue
        sort = high - low >= _FEWEST_TO_SORT
        if sort:
            blocks[:] = 0
            blocks[0] = low
            for k in range(low, high):
                blocks[
                    np.uint32((cells[0, k] >> _STRIP) * across + (cells[1, k] >> _STEP) + 1)
                ] += 1
            for block in range(1, blocks.size):
                blocks[block] += blocks[block - 1]
        for k in range(low, high):
            to = np.uint32(k)
            if sort:
                key = np.uint32((cells[0, k] >> _STRIP) * across + (cells[1, k] >> _STEP))
                to = np.uint32(blocks[key])
                blocks[key] += 1
            places[to, 0], places[to, 1] = found[0, k], found[1, k]
            visits[to, 0], visits[to, 1] = first + k, i
            visits[to, 2], visits[to, 3] = cells[0, k] * stride + cells[1, k], cells[0, k]
        _plan_streaming(visits[low:high], stride, height, halo)


@compiled
def plan_visit(
    lat: float,
    lon: float,
    rulers: FloatArray,
    across: int,
    stride: int,
    places: FloatArray,
    visits: Slots,
) -> None:
    """The visit of a single point, with its tile numbered among all tiles."""
    y, x = _ruler(rulers[0]), _ruler(rulers[1])
    row, places[0, 0] = locate(y, lat)
    column, places[0, 1] = locate(x, lon)
    visits[0, 1] = tile_of(y, row) * across + tile_of(x, column)
    visits[0, 2] = (row - tile_of(y, row) * y.tile) * stride + column - tile_of(x, column) * x.tile


@compiled
def _plan_streaming(visits: Slots, stride: int, height: int, halo: int) -> None:
    """Where the windows cover most of a tile, have the next strip read while this one is summed."""
    lines = (height + 2 * halo) * stride // (8 * len(visits)) + 1
    if lines > halo * (halo + 4) // 3:
        visits[:, 4] = -1
        return
    ahead = 0
    for k in range(len(visits)):
        strip_end = (((visits[k, 3] >> _STRIP) + 1) << _STRIP) + halo
        ahead = min(max(ahead, strip_end * stride), (strip_end + (2 << _STRIP)) * stride)
        visits[k, 3], visits[k, 4] = ahead, lines
        ahead += 8 * lines
