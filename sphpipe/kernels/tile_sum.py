"""Compiled loops over points: group them by tile, sum each tile's windows, restore the order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.position import Ruler, locate, tile_of
from sphpipe.kernels.vector import fill_weights, prefetch, size_tag, weighted_sum
from sphpipe.kernels.window import Kernel

LARGEST_LONGITUDE = 1024.0
"""Longitudes must be within this many degrees of zero, for their split to be exact."""

# A tile's points are sorted this many at a time, so that the scratch arrays stay in cache.
_SLAB = 1 << 15
# Weights are made for this many points ahead of their sums, which then never wait for a store.
_RUN = 8
# Points are visited in strips of 2**4 rows, 2**4 columns at a time.
_STRIP, _STEP = 4, 4

Tag = tuple[bool, ...]
Slots = NDArray[np.int32]


def kernel_arguments(kernel: Kernel) -> tuple[Any, ...]:
    """The kernel as `sum_groups` takes it."""
    return tuple(
        argument
        for window in (kernel.lat, kernel.lon)
        for argument in (window.table, size_tag(len(window.table)), size_tag(window.taps))
    )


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
def _visiting_order(
    points: FloatArray, rulers: FloatArray, places: FloatArray, cells: Slots, order: Slots
) -> None:
    """Find the cell within the tile and the place of one tile's points, and a good order."""
    y, x = _ruler(rulers[0]), _ruler(rulers[1])
    count, flat = len(points), points.reshape(-1)
    for k in range(count):
        row, places[0, k] = locate(y, flat[2 * k])
        column, places[1, k] = locate(x, flat[2 * k + 1])
        cells[0, k] = np.int32(row - tile_of(y, row) * y.tile)
        cells[1, k] = np.int32(column - tile_of(x, column) * x.tile)
    if count < 128:
        for k in range(count):
            order[k] = k
        return
    across = (int(x.tile) >> _STEP) + 1
    starts = np.zeros(((int(y.tile) >> _STRIP) + 1) * across + 1, np.int32)
    for k in range(count):
        starts[np.uint32((cells[0, k] >> _STRIP) * across + (cells[1, k] >> _STEP) + 1)] += 1
    for block in range(1, starts.size):
        starts[block] += starts[block - 1]
    for k in range(count):
        key = np.uint32((cells[0, k] >> _STRIP) * across + (cells[1, k] >> _STEP))
        order[np.uint32(starts[key])] = k
        starts[key] += 1


@compiled
def sum_groups(
    grouped: FloatArray,
    starts: IntArray,
    tiles: IntArray,
    origins: IntArray,
    stride: int,
    rulers: FloatArray,
    values: FloatArray,
    lat_table: FloatArray,
    lat_terms: Tag,
    rows: Tag,
    lon_table: FloatArray,
    lon_terms: Tag,
    columns: Tag,
) -> None:
    """Equation (5.12) for the points of some tiles, into ``values[layer, slot]``.

    ``origins[i, layer]`` is the address of the first node inside the halo of ``tiles[i]``, whose
    rows are `stride` values apart. The caller keeps the tiles alive.
    """
    longest = 0
    for tile in tiles:
        longest = max(longest, min(starts[tile + 1] - starts[tile], _SLAB))
    places, cells = np.empty((2, longest)), np.empty((3, longest), np.int32)
    order = cells[2]
    # Each set of weights starts on a cache line.
    lon_shift, pitch = 64 * ((len(rows) + 7) // 8), 64 * ((len(rows) + len(columns)) // 8 + 2)
    scratch = np.empty(_RUN * pitch // 8 + 8)
    weights = (np.int64(scratch.ctypes.data) + 63) & -64
    to_corner = (1 - len(rows) // 2) * stride + 1 - len(columns) // 2
    tile_lines = (int(rulers[0, 6]) + len(rows)) * stride // 8

    for i in range(tiles.size):
        for first in range(starts[tiles[i]], starts[tiles[i] + 1], _SLAB):
            count = min(_SLAB, starts[tiles[i] + 1] - first)
            _visiting_order(grouped[first : first + count], rulers, places, cells, order)
            # Where the windows cover most of the tile, stream the next strip in while summing.
            lines = tile_lines // count + 1
            lines = lines if lines <= len(rows) * len(columns) // 16 else 0
            ahead = 0
            for run in range(0, count, _RUN):
                members = order[run : min(run + _RUN, count)]
                for j in range(members.size):
                    k, own = np.uint32(members[j]), weights + j * pitch
                    fill_weights(lat_table.ctypes.data, lat_terms, rows, places[0, k], own)
                    own += lon_shift
                    fill_weights(lon_table.ctypes.data, lon_terms, columns, places[1, k], own)
                strip_end = ((cells[0, members[0]] >> _STRIP) + 1) << _STRIP
                ahead = max(ahead, 8 * (strip_end + len(rows) // 2) * stride)
                for layer in range(origins.shape[1]):
                    origin, out = origins[i, layer], values[layer, first:]
                    for j in range(members.size):
                        for line in range(lines):
                            prefetch(origin + ahead + 64 * (j * lines + line))
                        k, own = np.uint32(members[j]), weights + j * pitch
                        corner = origin + 8 * (cells[0, k] * stride + cells[1, k] + to_corner)
                        out[k] = weighted_sum(corner, stride, own, rows, own + lon_shift, columns)
                ahead += 64 * _RUN * lines
    # Numba frees an array after its last use, and a use of its address does not count.
    scratch[0] = 0
