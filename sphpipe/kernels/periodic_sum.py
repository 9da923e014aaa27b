"""The window sum on a grid with any number of periodic axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled


@compiled
def periodic_sums(
    values: NDArray[Any],
    sizes: IntArray,
    tables: FloatArray,
    taps: IntArray,
    steps: FloatArray,
    out: NDArray[Any],
) -> None:
    """Interpolate a periodic grid at points, into `out`: Ivanov and Petrushev (2016), eq. 4.1.

    `values` is the grid of shape `sizes`, flattened, real or complex. ``steps[point, axis]`` is a
    position in grid steps.

    `tables` holds each axis's `Window.table`, padded with zeros to one shape.
    """
    last = len(sizes) - 1
    weights = np.empty((last + 1, taps.max()))
    places = np.empty((last + 1, taps.max()), np.int64)
    at = np.zeros(last + 1, np.int64)
    partial = np.zeros(last + 1, out.dtype)
    for point in range(len(out)):
        if np.isnan(steps[point].sum()):
            out[point] = values[0] * np.nan
            continue
        stride = 1
        for axis in range(last, -1, -1):
            cell, halo = np.floor(steps[point, axis]), taps[axis] // 2
            u = 2 * (steps[point, axis] - cell) - 1
            for j in range(halo):
                left = right = 0.0
                for power in range(tables.shape[1] - 1, -1, -1):
                    left = tables[axis, power, j] + left * u
                    right = tables[axis, power, j] - right * u
                weights[axis, j], weights[axis, 2 * halo - 1 - j] = left, right
            # A window may go round a short axis more than once.
            node = (int(cell) + 1 - halo) % sizes[axis]
            for j in range(2 * halo):
                places[axis, j] = node * stride
                node = node + 1 if node + 1 < sizes[axis] else 0
            stride *= sizes[axis]
        # `at` counts through the window like an odometer; a finished axis carries its sum left.
        axis = 0
        while axis >= 0:
            row, total = 0, partial[last]
            for outer in range(last):
                row += places[outer, at[outer]]
            for j in range(taps[last]):
                total += weights[last, j] * values[row + places[last, j]]
            axis = last - 1
            while axis >= 0:
                partial[axis] += weights[axis, at[axis]] * total
                at[axis] += 1
                if at[axis] < taps[axis]:
                    break
                total, partial[axis], at[axis] = partial[axis], 0, 0
                axis -= 1
            out[point] = total
