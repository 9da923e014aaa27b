"""The interpolant on the double Fourier sphere as a sum of cardinal functions, with no FFT."""

import numpy as np

from tests.oracle import LONG, PI


def cardinals(count, positions):
    """Weights of `count` nodes on a circle, at positions given in steps from the first node."""
    degrees = np.arange(count // 2 + 1)
    factors = np.where((degrees == 0) | (2 * degrees == count), 1, 2) / LONG(count)
    here, nodes = (
        np.fmod(np.asarray(steps, LONG)[:, None] * degrees, count) * 2 * PI / count
        for steps in (positions, np.arange(count))
    )
    return (np.cos(here) * factors) @ np.cos(nodes).T + (np.sin(here) * factors) @ np.sin(nodes).T


def interpolate(values, centred, grid, rows):
    """Values from south to north, on rows of a whole grid that starts at their first column."""
    values, columns = values.astype(LONG), values.shape[1]
    turned = values @ cardinals(columns, np.arange(columns) + columns / 2).T
    doubled = np.vstack([values, turned[::-1] if centred else turned[-2:0:-1]])
    y = rows * LONG(len(doubled)) / grid.lat.period - centred / 2
    x = grid.lon.nodes() * LONG(columns) / grid.lon.period
    return cardinals(len(doubled), y) @ doubled @ cardinals(columns, x).T
