"""Compiled passes over the values of one tile: measure them, round them, interleave them."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.compile import compiled, inlined


@inlined
def _size(value: float) -> Any:
    # Sizes compare as their bits do, NaN above all, and a maximum of integers is vectorised.
    return np.float64(abs(value)).view(np.int64)


@compiled
def largest_differences(
    values: FloatArray, top: int, bottom: int, left: int, right: int, out: FloatArray
) -> None:
    """Write the largest absolute differences of order 2, 4 and 6 into ``out[axis, order]``.

    They are taken at ``values[top:bottom, left:right]``, which needs three more nodes all round.
    """
    flat, width = values.reshape(-1), values.shape[1]
    for axis, step in enumerate((width, 1)):
        second = fourth = sixth = 0
        for row in range(top, bottom):
            first = row * width + left
            middle = flat[first : first + right - left]
            a, b, c = flat[first - step :], flat[first - 2 * step :], flat[first - 3 * step :]
            d, e, f = flat[first + step :], flat[first + 2 * step :], flat[first + 3 * step :]
            for j in range(len(middle)):
                twice = 2 * middle[j]
                near, mid, far = a[j] + d[j] - twice, b[j] + e[j] - twice, c[j] + f[j] - twice
                second = max(second, _size(near))
                fourth = max(fourth, _size(mid - 4 * near))
                sixth = max(sixth, _size(far - 6 * mid + 15 * near))
        for k, bits in enumerate((second, fourth, sixth)):
            out[axis, k] = np.int64(bits).view(np.float64)


@compiled
def largest_value(values: FloatArray, top: int, bottom: int, left: int, right: int) -> float:
    """The largest absolute value of ``values[top:bottom, left:right]``; NaN if any is."""
    largest = 0
    for row in range(top, bottom):
        line = values[row, left:right]
        for j in range(len(line)):
            largest = max(largest, _size(line[j]))
    return np.int64(largest).view(np.float64)


@compiled
def round_to_steps(values: FloatArray, step: float, out: Any) -> float:
    """Write flat values as whole multiples of `step`. Returns the largest absolute multiple."""
    largest, per_step = 0, 1 / step
    for j in range(len(values)):
        multiple = np.rint(values[j] * per_step)
        largest = max(largest, _size(multiple))
        out[j] = np.int32(multiple)
    return np.int64(largest).view(np.float64)


@compiled
def interleave(planes: Any, out: Any) -> None:
    """Copy ``planes[k, node]`` to ``out[node, k]``."""
    for first in range(0, len(out), 64):
        own = out[first : first + 64]
        for k in range(len(planes)):
            plane = planes[k, first:]
            for j in range(len(own)):
                own[j, k] = plane[j]
