"""The inner loops of a query: the weighted sum over a stencil of values, or of stacks.

It is compiled for each shape of kernel, so all that does not depend on that is left to `grouping`.

Its sizes are plain numbers, so it is compiled only once for each type of value.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.grouping import Slots
from sphpipe.kernels.vector import (
    fill_weights,
    horner,
    prefetch,
    size_tag,
    stack_space,
    weighted_rows,
    weighted_sum,
)
from sphpipe.kernels.window import Kernel, Window

# Weights are made for this many points ahead of their sums, which then never wait for a store.
_RUN = 8

Tag = tuple[bool, ...]

# Values in one pass down the stencil: the wide one fills half of AVX2's registers with sums.
_WIDE, _NARROW, _WEIGHTS = size_tag(32), size_tag(8), size_tag(16)
_DOUBLE = size_tag(8)


def kernel_arguments(kernel: Kernel) -> tuple[Any, ...]:
    """A kernel's tables and sizes, as six arguments of `sum_stencils`."""
    return tuple(
        argument
        for window in (kernel.lat, kernel.lon)
        for argument in (window.table, size_tag(len(window.table)), size_tag(window.taps))
    )


@compiled
def sum_stencils(
    places: FloatArray,
    stencils: Slots,
    origins: IntArray,
    stride: int,
    values: FloatArray,
    lat_table: FloatArray,
    lat_terms: Tag,
    rows: Tag,
    lon_table: FloatArray,
    lon_terms: Tag,
    columns: Tag,
    scale: float,
    item: Tag,
) -> None:
    """Write the weighted sum over each point's stencil into ``values[layer, slot]``.

    This is Ivanov and Petrushev (2016), eq. 5.12. ``places[point]`` is the position within the
    cell, north and east, from −1 to 1.

    A row of `stencils` holds a point's slot; its tile, as a row of `origins`; its cell, as a number
    of values from the origin; and the start and number of the cache lines to read ahead, or −1
    for those of the next point's window. ``origins[tile, layer]`` is the address of the first
    node inside the halo. Rows are `stride` values apart. The caller keeps the tiles alive. Values
    have ``len(item)`` bytes, and each sum is multiplied by `scale`.
    """
    scratch, count, size = stack_space(), len(stencils), len(item)
    # Each set of weights starts on a cache line; the widest windows take half of the space.
    pitch = 64 * ((max(len(rows), len(columns)) + 7) // 8)
    to_corner = (1 - len(rows) // 2) * stride + 1 - len(columns) // 2
    for run in range(0, count, _RUN):
        members = min(_RUN, count - run)
        for j in range(members):
            k, own = np.uint64(run + j), scratch + 2 * j * pitch
            fill_weights(lat_table.ctypes.data, lat_terms, rows, places[k, 0], own)
            fill_weights(lon_table.ctypes.data, lon_terms, columns, places[k, 1], own + pitch)
        for layer in range(np.uint64(origins.shape[1])):
            for j in range(members):
                k, own = np.uint64(run + j), scratch + 2 * j * pitch
                origin = origins[np.uint32(stencils[k, 1]), layer]
                if stencils[k, 4] >= 0:
                    prefetch(origin + size * stencils[k, 3], 1, 0, stencils[k, 4])
                elif run + j + 1 < count:
                    coming = stencils[run + j + 1, 2] + to_corner
                    start = origins[np.uint32(stencils[run + j + 1, 1]), layer] + size * coming
                    # A row's last value may or may not begin another line.
                    last = size * (len(columns) - 1)
                    prefetch(start, len(rows), size * stride, (last + 63) // 64)
                    prefetch(start + last, len(rows), size * stride, 1)
                corner = origin + size * (stencils[k, 2] + to_corner)
                total = weighted_sum(corner, size * stride, own, rows, own + pitch, columns, item)
                values[layer, np.uint32(stencils[k, 0])] = total * scale


def whole_table(window: Window) -> FloatArray:
    """A window's table with both halves, and zeros to fill the last vector."""
    signs = (-1.0) ** np.arange(len(window.table))[:, None]
    table = np.hstack([window.table, signs * window.table[:, ::-1]])
    return np.pad(table, ((0, 0), (0, -window.taps % len(_WEIGHTS))))


@compiled
def sum_stacks(
    places: FloatArray,
    stencils: Slots,
    origins: IntArray,
    stride: int,
    heights: FloatArray,
    values: FloatArray,
    skipped: int,
    polynomials: int,
    scale: float,
    lat_table: FloatArray,
    rows: int,
    lon_table: FloatArray,
    columns: int,
    item: Tag,
) -> None:
    """Write Σₖ Tₖ(height) × the window sum of (output, k) into ``values[output, slot]``.

    The first four arguments are as in `window_sum.sum_stencils`, for one layer. A node holds
    outputs × `polynomials` values of ``len(item)`` bytes, at least two, from k = `skipped` on.
    ``heights[slot]`` is the Chebyshev polynomials' argument, and the tables are `whole_table`'s.
    """
    depth, size = len(values) * polynomials, len(item)
    length, pitch = columns * depth, stride * depth * size
    # One buffer holds the polynomials, the sums, both sets of weights, and a row of the stencil.
    first_sum = skipped + polynomials
    north = first_sum + depth + len(_NARROW)
    east, line = north + lat_table.shape[1], north + lat_table.shape[1] + lon_table.shape[1]
    work = np.empty(line + length + len(_NARROW))
    work[0], work[line + length :] = 1.0, 0.0
    start, to_corner = _address(work), (1 - rows // 2) * stride + 1 - columns // 2
    down, across, at = start + 8 * north, start + 8 * east, start + 8 * line

    def corner(k: int) -> Any:
        return origins[stencils[k, 1], 0] + (stencils[k, 2] + to_corner) * depth * size

    for k in range(len(stencils)):
        for table, (terms, taps), u, out in (
            (_address(lat_table), lat_table.shape, places[k, 0], down),
            (_address(lon_table), lon_table.shape, places[k, 1], across),
        ):
            for j in range(0, taps, len(_WEIGHTS)):
                horner(table + 8 * j, 8 * taps, terms, u, out + 8 * j, _WEIGHTS)
        # The next point's window is read ahead, in step with this one.
        first = corner(k)
        ahead, j = corner(min(k + 1, len(stencils) - 1)) - first + 63, 0
        while j + len(_WIDE) <= length:
            weighted_rows(first + j * size, pitch, rows, down, at + 8 * j, ahead, _WIDE, item)
            j += len(_WIDE)
        while j < length:
            # The last pass overlaps the one before, rather than read past the window.
            j = min(j, length - len(_NARROW))
            weighted_rows(first + j * size, pitch, rows, down, at + 8 * j, ahead, _NARROW, item)
            j += len(_NARROW)
        for j in range(0, depth, len(_NARROW)):
            out = start + 8 * (first_sum + j)
            weighted_rows(at + 8 * j, 8 * depth, columns, across, out, 0, _NARROW, _DOUBLE)
        slot = np.uint32(stencils[k, 0])
        older, old = 1.0, heights[slot]
        twice = 2 * old
        for j in range(np.uint64(1), np.uint64(skipped + polynomials)):
            work[j], older, old = old, old, twice * old - older
        for output in range(len(values)):
            total, own = 0.0, np.uint64(first_sum + output * polynomials)
            for j in range(np.uint64(polynomials)):
                total += work[np.uint64(skipped) + j] * work[own + j]
            values[output, slot] = total * scale


@compiled
def _address(array: FloatArray) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]
