"""A smooth function of position, from its values on a coarse lattice.

Each interpolant is checked against the function at the middle of every cell, where its error peaks.
It is used only if that error is within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids.leave_out import lagrange_weights
from sphpipe.kernels.separable import bilinear, sum_by_axes

Function = Callable[[FloatArray, FloatArray], FloatArray]
"""From two flat coordinates to values of shape (component, point)."""

_TAPS = 8
_FIRST_CELLS = 16
# A lattice and its check must cost well below the points themselves.
_POINTS_FOR_A_NODE = 8


def on_pixels(
    function: Function, rows: range, columns: range, step: int, tolerance: float
) -> FloatArray | None:
    """A function of row and column at all of these, of shape (component, row, column).

    Its nodes are `step` pixels apart, or a half or a quarter of that and so on. None if no lattice
    will do, as at a pole or beside a NaN.
    """
    while step > 1:
        nodes = [
            step
            * np.arange(x.start // step + 1 - _TAPS // 2, (x.stop - 1) // step + 1 + _TAPS // 2)
            for x in (rows, columns)
        ]
        if 2 * len(nodes[0]) * len(nodes[1]) > len(rows) * len(columns):
            return None
        middles = [x[_TAPS // 2 - 1 : -_TAPS // 2] + step / 2 for x in nodes]
        table = _on_grid(function, *nodes)
        if np.isnan(table).any():
            return None
        error = np.abs(_between(table, nodes, middles) - _on_grid(function, *middles)).max()
        if error <= tolerance:
            return _between(table, nodes, [np.arange(x.start, x.stop) for x in (rows, columns)])
        step //= 2
    return None


def at_points(function: Function, x: Any, y: Any, tolerance: float) -> FloatArray | None:
    """A function at scattered points, of shape (component, point), bilinear between nodes.

    None if the points are too few for their extent, or no lattice will do.
    """
    box, cells = [(float(each.min()), float(each.max())) for each in (x, y)], _FIRST_CELLS
    spacing = max(high - low for low, high in box) / cells
    while spacing > 0:
        nodes = [low + spacing * np.arange((high - low) // spacing + 2) for low, high in box]
        if _POINTS_FOR_A_NODE * len(nodes[0]) * len(nodes[1]) > len(x):
            return None
        table, error = _on_grid(function, *nodes), 0.0
        # At the middle of a cell the errors along the two axes may cancel, so each is checked.
        for axis, own in enumerate(nodes):
            between = [own[:-1] + spacing / 2 if each is own else each for each in nodes]
            mean = (np.delete(table, 0, axis + 1) + np.delete(table, -1, axis + 1)) / 2
            error += float(np.abs(mean - _on_grid(function, *between)).max())
        if math.isnan(error):
            return None
        if error <= tolerance:
            out = np.empty((len(table), len(x)))
            bilinear(table, x, y, box[0][0], box[1][0], 1 / spacing, out)
            return out
        spacing *= 0.8 * math.sqrt(tolerance / error)
    return None


def _on_grid(function: Function, first: Any, second: Any) -> FloatArray:
    flat = (each.ravel().astype(np.float64) for each in np.meshgrid(first, second, indexing="ij"))
    return np.ascontiguousarray(function(*flat)).reshape(-1, len(first), len(second))


def _between(table: FloatArray, nodes: list[Any], wanted: list[Any]) -> FloatArray:
    windows = [part for pair in zip(nodes, wanted, strict=True) for part in _windows(*pair)]
    out = np.empty((len(table), *map(len, wanted)))
    for values, own in zip(table, out, strict=True):
        sum_by_axes(values, *windows, own)
    return out


def _windows(nodes: Any, wanted: Any) -> tuple[IntArray, FloatArray]:
    """The first node of each window, and its weights."""
    cells, offsets = np.divmod((wanted - nodes[0]) / (nodes[1] - nodes[0]), 1)
    distinct, which = np.unique(offsets, return_inverse=True)
    taps = np.broadcast_to(np.arange(_TAPS)[:, None] + 1.0 - _TAPS // 2, (_TAPS, len(distinct)))
    weights = np.ascontiguousarray(lagrange_weights(taps, distinct).T[which])
    return cells.astype(np.int64) + 1 - _TAPS // 2, weights
