"""The window sum in plain NumPy: slow, short, and the reference for the vector code."""

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.window import Kernel


def window_sum(grid: FloatArray, kernel: Kernel, y: FloatArray, x: FloatArray) -> FloatArray:
    """Equation (5.12) at fractional indices of a grid that is periodic in both axes."""
    row, column = np.floor(y).astype(int), np.floor(x).astype(int)
    rows = (row[:, None] + 1 - kernel.lat.halo + np.arange(kernel.lat.taps)) % grid.shape[0]
    columns = (column[:, None] + 1 - kernel.lon.halo + np.arange(kernel.lon.taps)) % grid.shape[1]
    patches = grid[rows[:, :, None], columns[:, None, :]]
    along_lat, along_lon = kernel.lat.weights(y - row), kernel.lon.weights(x - column)
    return np.einsum("pi,pij,pj->p", along_lat, patches, along_lon)
