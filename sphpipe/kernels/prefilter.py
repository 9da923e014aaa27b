"""A symmetric filter along both axes of a tile."""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.compile import compiled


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
