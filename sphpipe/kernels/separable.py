"""The window sum for targets that form a grid: along one axis, then along the other."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled

# So many target rows share each pass along the longitudes, one in each lane of a vector.
_LANES = 16


@compiled
def sum_by_axes(
    values: FloatArray,
    rows: IntArray,
    row_weights: FloatArray,
    columns: IntArray,
    column_weights: FloatArray,
    out: FloatArray,
) -> None:
    """Interpolate `values` to a grid of targets, into ``out[i, j]``.

    The stencil of target (i, j) starts at ``values[rows[i], columns[j]]``, and the weights have
    shape (targets, taps). This is Ivanov and Petrushev (2016), eq. 5.12, one axis at a time: a
    target costs as many products as the window is wide, not the square of that.
    """
    width = values.shape[1]
    line, lines, sums = np.empty(width), np.zeros((width, _LANES)), np.empty(_LANES)
    for first in range(0, rows.size, _LANES):
        count = min(_LANES, rows.size - first)
        for lane in range(count):
            line[:] = 0
            for tap in range(row_weights.shape[1]):
                weight, source = row_weights[first + lane, tap], values[rows[first + lane] + tap]
                for k in range(width):
                    line[k] += weight * source[k]
            for k in range(width):
                lines[k, lane] = line[k]
        for j in range(columns.size):
            sums[:] = 0
            for tap in range(column_weights.shape[1]):
                weight, source = column_weights[j, tap], lines[columns[j] + tap]
                for lane in range(source.size):
                    sums[lane] += weight * source[lane]
            for lane in range(count):
                out[first + lane, j] = sums[lane]


@compiled
def bilinear(
    table: FloatArray, x: Any, y: Any, west: float, south: float, scale: float, out: FloatArray
) -> None:
    """Interpolate ``table[component, i, j]`` at points within it, into ``out[component, point]``.

    Node (i, j) lies at x = west + i / scale and y = south + j / scale.
    """
    last_i, last_j, width = table.shape[1] - 2, table.shape[2] - 2, np.uint64(table.shape[2])
    for component in range(len(table)):
        values, own, one = table[component].reshape(-1), out[component], np.uint64(1)
        for k in range(len(x)):
            u, v = (x[k] - west) * scale, (y[k] - south) * scale
            i, j = min(int(u), last_i), min(int(v), last_j)
            first = np.uint64(i) * width + np.uint64(j)
            a, b = values[first], values[first + one]
            c, d = values[first + width], values[first + width + one]
            near, far = a + (v - j) * (b - a), c + (v - j) * (d - c)
            own[k] = near + (u - i) * (far - near)
