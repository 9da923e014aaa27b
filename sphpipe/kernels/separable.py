"""The window sum for targets that form a grid: along one axis, then along the other."""

from __future__ import annotations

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
