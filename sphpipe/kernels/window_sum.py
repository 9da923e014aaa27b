"""The inner loop of a query: the weighted sum over each point's stencil.

It is compiled for each shape of kernel, so all that does not depend on that is left to `grouping`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.grouping import Slots
from sphpipe.kernels.vector import fill_weights, prefetch, size_tag, stack_space, weighted_sum
from sphpipe.kernels.window import Kernel

# Weights are made for this many points ahead of their sums, which then never wait for a store.
_RUN = 8

Tag = tuple[bool, ...]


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
