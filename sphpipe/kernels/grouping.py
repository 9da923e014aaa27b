"""Compiled loops over points: group them by tile, order them within it, restore the order.

A plain ``degrees * nodes / 360`` is off by 1e-12 of a step on a fine grid, which would use up the
tightest error bound. So each angle is split into a coarse part, for which the products are exact,
and a tiny rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled, inlined

# Adding and subtracting this rounds to a multiple of 2**-16.
_ROUNDER = 1.5 * 2.0**36

LARGEST_LONGITUDE = 1024.0
"""Longitudes must be within this many degrees of zero, for their split to be exact."""

_FEWEST_TO_SORT = 128
# Points are summed in strips of 2**4 rows, 2**4 columns at a time.
_STEP = 4
# So many pairs of points are tried for whether they are within so many nodes of each other.
_PROBES, _NEAR = 64, 8

Slots = NDArray[np.int32]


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


@compiled
def find_tiles(
    lat: FloatArray, lon: FloatArray, tiled_axes: FloatArray, across: int, count: int, tiles: Slots
) -> int:
    """Write each point's tile number into `tiles`, and return how many points are out of range.

    `lat` and `lon` are flat, in degrees. The grid has `count` tiles, `across` in each row. A point
    that is NaN or out of range gets the number `count`.
    """
    y, x = _tiled_axis(tiled_axes[0]), _tiled_axis(tiled_axes[1])
    wild = 0
    for k in range(lat.size):
        tile = tile_of(y, locate(y, lat[k])[0]) * across + tile_of(x, locate(x, lon[k])[0])
        usable = (abs(lat[k]) <= 90) & (abs(lon[k]) <= LARGEST_LONGITUDE)
        tiles[k] = np.int32(tile if usable else count)
        wild += (abs(lat[k]) > 90) | (abs(lon[k]) > LARGEST_LONGITUDE)
    return wild


@compiled
def count_by_tile(tiles: Slots, counts: IntArray) -> None:
    """Add the number of points in each tile to `counts`."""
    for k in range(tiles.size):
        counts[np.uint32(tiles[k])] += 1


@compiled
def first_slots(counts: IntArray) -> IntArray:
    """Replace ``counts[part, tile]`` by the first slot of that part's points in that tile.

    Returns the slot at which each tile's points start, and then their total number.
    """
    starts, total = np.empty(counts.shape[1] + 1, np.int64), 0
    for tile in range(counts.shape[1]):
        starts[tile] = total
        for part in range(len(counts)):
            counts[part, tile], total = total, total + counts[part, tile]
    starts[-1] = total
    return starts


@compiled
def group_points(
    lat: FloatArray, lon: FloatArray, free: IntArray, slots: Slots, grouped: FloatArray
) -> None:
    """Sort points by tile, from each tile's first `free` slot on.

    ``grouped[slot]`` receives a point's latitude and longitude; those with a NaN come last. `slots`
    holds each point's tile on entry, and its row of `grouped` on return.
    """
    for k in range(slots.size):
        tile = np.uint32(slots[k])
        slot = np.uint64(free[tile])
        free[tile] += 1
        grouped[slot, 0], grouped[slot, 1], slots[k] = lat[k], lon[k], slot


@compiled
def restore_order(values: FloatArray, slots: Slots, out: FloatArray) -> None:
    """Copy `values`, which are sorted by tile, into `out` in the points' original order."""
    for k in range(slots.size):
        out[k] = values[np.uint32(slots[k])]


@compiled
def blend_in_order(values: FloatArray, slots: Slots, weights: FloatArray, out: FloatArray) -> None:
    """Add ``Σ values[layer, slot] × weights[layer, point]`` to `out`, in the original order."""
    for layer in range(len(values)):
        for k in range(slots.size):
            # A gap at the next time does not count for a point at this one.
            value, weight = values[layer, np.uint32(slots[k])], weights[layer, k]
            out[k] += value * weight if weight != 0 else 0.0


@compiled
def _tiled_axis(numbers: FloatArray) -> TiledAxis:
    n = numbers
    return TiledAxis(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7])


@compiled
def locate_along(tiled_axis: FloatArray, degrees: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For angles in degrees along one axis: each one's cell, and its place in it from −1 to 1."""
    axis, cells, places = _tiled_axis(tiled_axis), np.empty(degrees.size), np.empty(degrees.size)
    for k in range(degrees.size):
        cells[k], places[k] = locate(axis, degrees[k])
    return cells, places


@compiled
def _find_cells(
    points: FloatArray, tiled_axes: FloatArray, stride: int, places: FloatArray, cells: Slots
) -> None:
    """Write two numbers for each point into `places`, and two into `cells`.

    They are its position in its cell, north and east; and that cell's offset and block in its tile.

    All arrays are flat, so that the loop is turned into vector code.
    """
    y, x = _tiled_axis(tiled_axes[0]), _tiled_axis(tiled_axes[1])
    across, step = float((int(x.tile) >> _STEP) + 1), 1 / (1 << _STEP)
    for k in range(points.size // 2):
        row, north = locate(y, points[2 * k])
        column, east = locate(x, points[2 * k + 1])
        row -= tile_of(y, row) * y.tile
        column -= tile_of(x, column) * x.tile
        places[2 * k], places[2 * k + 1] = north, east
        cells[2 * k] = np.int32(row * stride + column)
        cells[2 * k + 1] = np.int32(np.floor(row * step) * across + np.floor(column * step))


@compiled
def plan_stencils(
    grouped: FloatArray,
    starts: IntArray,
    tiles: IntArray,
    first: int,
    tiled_axes: FloatArray,
    stride: int,
    halo: int,
    per_line: int,
    places: FloatArray,
    stencils: Slots,
) -> None:
    """Locate the stencils of a run of grouped points, in an order that suits the CPU cache.

    The run starts at row `first` of `grouped`, and must lie in `tiles`. It fills `places`, of shape
    (points, 2), and `stencils`, of shape (points, 5): see `window_sum.sum_stencils`. A cache line
    holds `per_line` nodes.
    """
    count, height, width = len(stencils), int(tiled_axes[0, 6]), int(tiled_axes[1, 6])
    found, cells = np.empty(2 * count), np.empty(2 * count, np.int32)
    order, points = np.empty(count, np.uint32), grouped.reshape(-1)
    blocks = np.empty(((height >> _STEP) + 1) * ((width >> _STEP) + 1) + 1, np.uint32)
    for i in range(tiles.size):
        low, high = max(starts[tiles[i]], first), min(starts[tiles[i] + 1], first + count)
        if high <= low:
            continue
        _find_cells(points[2 * low : 2 * high], tiled_axes, stride, found, cells)
        _sort_by_block(cells, blocks, order[: high - low])
        # Where the windows cover most of a tile, the next strip is read while this one is summed.
        lines = (height + 2 * halo) * stride // (per_line * (high - low)) + 1
        lines = lines if lines <= halo * (halo + 4) // 3 else -1
        lead = ahead = (halo + (2 << _STEP)) * stride
        for j in range(high - low):
            k, to = np.uint64(order[np.uint64(j)]), np.uint64(low - first + j)
            pair, one = k + k, np.uint64(1)
            offset = cells[pair]
            ahead = min(max(ahead, offset + lead - (stride << _STEP)), offset + 2 * lead)
            places[to, 0], places[to, 1] = found[pair], found[pair + one]
            stencils[to, 0], stencils[to, 1], stencils[to, 2] = low + np.int64(k), i, offset
            stencils[to, 3], stencils[to, 4] = ahead, lines
            ahead += per_line * lines


@compiled
def _sort_by_block(cells: Slots, blocks: Any, order: Any) -> None:
    if order.size < _FEWEST_TO_SORT:
        for k in range(order.size):
            order[k] = k
        return
    blocks[:] = 0
    for k in range(order.size):
        blocks[np.uint32(cells[2 * k + 1] + 1)] += 1
    total = 0
    for block in range(blocks.size):
        total += blocks[block]
        blocks[block] = total
    for k in range(order.size):
        key = np.uint32(cells[2 * k + 1])
        order[blocks[key]] = k
        blocks[key] += 1


@compiled
def is_in_order(lat: FloatArray, lon: FloatArray, tiled_axes: FloatArray) -> bool:
    """Whether points mostly lie within a window of the one before, as in a track or a raster."""
    step, near = max((lat.size - 1) // _PROBES, 1), 0
    for k in range(1, lat.size, step):
        down, across = (
            (lat[k] - lat[k - 1]) * tiled_axes[0, 2],
            (lon[k] - lon[k - 1]) * tiled_axes[1, 2],
        )
        near += max(abs(down), abs(across)) < 360 * _NEAR
    return 4 * near * step >= 3 * lat.size


@compiled
def plan_in_order(
    lat: FloatArray,
    lon: FloatArray,
    first: int,
    tiled_axes: FloatArray,
    across: int,
    stride: int,
    places: FloatArray,
    stencils: Slots,
) -> bool:
    """As `plan_stencils`, for points as they come, with slots from `first` on and tiles by number.

    Returns False if any of them is NaN or out of range.
    """
    y, x = _tiled_axis(tiled_axes[0]), _tiled_axis(tiled_axes[1])
    found, cells, wild = places.reshape(-1), np.empty(2 * lat.size, np.int32), 0
    for k in range(lat.size):
        (row, north), (column, east) = locate(y, lat[k]), locate(x, lon[k])
        j, i = tile_of(y, row), tile_of(x, column)
        found[2 * k], found[2 * k + 1], cells[2 * k] = north, east, np.int32(j * across + i)
        cells[2 * k + 1] = np.int32((row - j * y.tile) * stride + column - i * x.tile)
        wild += not ((abs(lat[k]) <= 90) & (abs(lon[k]) <= LARGEST_LONGITUDE))
    for k in range(lat.size):
        stencils[k, 0], stencils[k, 1], stencils[k, 2] = first + k, cells[2 * k], cells[2 * k + 1]
        # The next window is read ahead, unless it is this one.
        same = cells[2 * k + 1] == cells[2 * min(k + 1, lat.size - 1) + 1]
        stencils[k, 3], stencils[k, 4] = 0, same - 1
    return wild == 0


@compiled
def plan_stencil(
    lat: float,
    lon: float,
    tiled_axes: FloatArray,
    across: int,
    stride: int,
    places: FloatArray,
    stencils: Slots,
) -> None:
    """Locate one point's stencil, as `plan_in_order` does."""
    y, x = _tiled_axis(tiled_axes[0]), _tiled_axis(tiled_axes[1])
    row, places[0, 0] = locate(y, lat)
    column, places[0, 1] = locate(x, lon)
    stencils[0, 1] = tile_of(y, row) * across + tile_of(x, column)
    stencils[0, 2] = (
        (row - tile_of(y, row) * y.tile) * stride + column - tile_of(x, column) * x.tile
    )
