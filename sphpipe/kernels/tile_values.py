"""Compiled passes over the values of one tile: measure, filter, round and interleave them."""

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


@compiled
def filter_tile(values: FloatArray, down: FloatArray, across: FloatArray, out: FloatArray) -> None:
    """Convolve a 2-D tile with a symmetric filter along each axis, into `out`.

    `down` and `across` hold each filter from its middle outwards. `out` is smaller than `values` by
    the filters' radii on each side.
    """
    rise, run, width = len(down) - 1, len(across) - 1, values.shape[1]
    line, flat = np.empty(width), values.reshape(-1)
    for row in range(out.shape[0]):
        _filter(flat, (row + rise) * width, width, down, line)
        _filter(line, run, 1, across, out[row])


@compiled
def _filter(source: FloatArray, first: int, step: int, half: FloatArray, out: FloatArray) -> None:
    """Filter the values from `first` on, whose neighbours are `step` apart."""
    middle, last = source[first:], len(half) - 1
    for j in range(out.size):
        out[j] = half[0] * middle[j]
    # Three pairs of neighbours in a pass save most of the stores.
    for k in range(1, last + 1, 3):
        p, q = min(k + 1, last), min(k + 2, last)
        x, y, z = half[k], half[p] * (k + 1 <= last), half[q] * (k + 2 <= last)
        a, b = source[first - k * step :], source[first + k * step :]
        c, d = source[first - p * step :], source[first + p * step :]
        e, f = source[first - q * step :], source[first + q * step :]
        for j in range(out.size):
            out[j] += x * (a[j] + b[j]) + y * (c[j] + d[j]) + z * (e[j] + f[j])
