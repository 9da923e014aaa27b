"""A symmetric filter along both axes of a tile."""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.compile import compiled


@compiled
def filter_tile(values: FloatArray, down: FloatArray, across: FloatArray, out: FloatArray) -> None:
    """`down` and `across` hold each filter from its middle outwards. `out` lacks the margins."""
    rise, run, width = len(down) - 1, len(across) - 1, out.shape[1]
    line = np.empty(values.shape[1])
    for row in range(out.shape[0]):
        middle, target = values[row + rise], out[row]
        for j in range(line.size):
            line[j] = down[0] * middle[j]
        for k in range(1, rise + 1):
            below, above, weight = values[row + rise - k], values[row + rise + k], down[k]
            for j in range(line.size):
                line[j] += weight * (below[j] + above[j])
        centre = line[run:]
        for j in range(width):
            target[j] = across[0] * centre[j]
        for k in range(1, run + 1):
            left, right, weight = line[run - k :], line[run + k :], across[k]
            for j in range(width):
                target[j] += weight * (left[j] + right[j])
