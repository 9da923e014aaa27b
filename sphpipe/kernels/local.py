"""The local methods, from nearest to cubic, on nodes that may be uneven or missing.

Each is a product of Lagrange polynomials through the nodes around a point. Where a window holds a
missing node, the next narrower one takes its place, so the sum has a branch that a needlet's lacks.
Positions are fractional node numbers: 3.25 lies a quarter of the way from node 3 to node 4.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.kernels.compile import compiled, inlined
from sphpipe.kernels.vector import prefetch, value_at
from sphpipe.kernels.window import Kernel, Window

METHODS = ("nearest", "linear", "biquadratic", "cubic")
"""A method's place here is the degree of its polynomials."""
GAPS = ("nan", "fill")
HALO = 2
"""Nodes to either side of a cell's first that any of the methods reads."""

# A point this close to a node or an edge of its cell lies on it, and needs no node beyond.
_ON_NODE = 1e-9
_RUN = 128
# It says how far a stencil reaches. The weights depend on the nodes, and come from `sum_local`.
_SUPPORT = Window(np.zeros((2, HALO)), 1.0, 0.0, 0.0)

Weights = tuple[float, float, float, float]


def check_gaps(gaps: Any) -> None:
    """Raise `InputError` unless this is None or one of `GAPS`."""
    if gaps is not None and (not isinstance(gaps, str) or gaps not in GAPS):
        raise InputError(f"gaps={gaps!r} is not possible. Choose {' or '.join(map(repr, GAPS))}.")


@dataclass(frozen=True)
class LocalKernel(Kernel):
    """One of the `METHODS`, and one of the `GAPS` for a point whose own cell lacks a node.

    `rounding` bounds its error against the exact interpolant, for values of size 1.
    """

    gaps: str = "nan"
    rounding: float = 0.0

    @classmethod
    def of(cls, method: str, gaps: str, axes: tuple[FloatArray, FloatArray]) -> LocalKernel:
        """The kernel for these coordinates of the rows and of the columns."""
        steps, norm, shift = [np.diff(nodes) for nodes in axes], 1.0, 0.0
        for nodes, step in zip(axes, steps, strict=True):
            # A polynomial swings far where a long step follows a short one.
            uneven = max((step[1:] / step[:-1]).max(), (step[:-1] / step[1:]).max())
            norm *= 1.25 * uneven ** (METHODS.index(method) - 1)
            shift += 8 * (np.abs(nodes).max() + 360) / step.min()
        rounding = 0.0 if method == "nearest" else float(ROUNDOFF * norm * (64 + shift))
        return cls(_SUPPORT, _SUPPORT, method, gaps, rounding)

    @classmethod
    def stored(cls, method: str, gaps: str, rounding: float) -> LocalKernel:
        """The kernel that a store describes."""
        if method not in METHODS or gaps not in GAPS:
            raise ValueError(f"unknown method {method!r}, {gaps!r}; a newer sphpipe may know it")
        return cls(_SUPPORT, _SUPPORT, method, gaps, rounding)

    @property
    def error(self) -> float:
        return self.rounding

    @property
    def norm(self) -> float:
        # The nodes are the source's own, and have no error to enlarge.
        return 1.0


@compiled
def place_on_axis(
    given: FloatArray, nodes: FloatArray, guide: IntArray, limits: FloatArray, out: FloatArray
) -> int:
    """Write each coordinate's position among the `nodes`, or NaN. Returns how many lie outside.

    `limits` are the lowest and highest coordinate with a value, the slack beyond them, and a turn,
    or 0 for an axis that is no circle. ``guide[k]`` is a node at or below the k-th of equal parts
    of the axis; it is empty if the nodes are even.
    """
    low, high, slack, turn = limits[0], limits[1], limits[2], limits[3]
    middle, per_turn = (low + high) / 2, 1 / turn if turn else 0.0
    first, outside = nodes[0], 0
    scale = (len(guide) - 1 if len(guide) else len(nodes) - 1) / (nodes[-1] - first)
    for k in range(len(given)):
        value = given[k]
        # Both ends of a repeated column keep their own values.
        beyond = (value < low) | (value > high)
        value -= turn * np.floor((value - middle) * per_turn + 0.5) if beyond else 0.0
        outside += (value < low - slack) | (value > high + slack) | (abs(given[k]) == np.inf)
        inside = (value >= low - slack) & (value <= high + slack)
        out[k] = min(max(value, low), high) if inside else np.nan
    if not len(guide):
        for k in range(len(out)):
            out[k] = (out[k] - first) * scale
        return outside
    for k in range(len(out)):
        at = out[k]
        if at == at:
            cell = guide[int((at - first) * scale)]
            while at >= nodes[cell + 1]:
                cell += 1
            out[k] = cell + (at - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    return outside


@compiled
def find_tiles(y: FloatArray, x: FloatArray, layout: FloatArray, count: int, tiles: Any) -> None:
    """Write each position's tile into `tiles`, or `count` for a NaN. `layout`: see `sum_local`."""
    _fill_cells(y, x, layout, 0, tiles, np.empty(len(y), np.int32))
    for k in range(len(y)):
        tiles[k] = count if tiles[k] < 0 else tiles[k]


@compiled
def _fill_cells(
    y: FloatArray, x: FloatArray, layout: FloatArray, stride: int, tiles: Any, offsets: Any
) -> None:
    """Write each position's tile, or −1 for a NaN, and its cell's offset in that tile."""
    top, height, per_height, last_down = layout[0, 0], layout[0, 1], layout[0, 2], layout[0, 3] - 1
    left, width, per_width, count = layout[1, 0], layout[1, 1], layout[1, 2], layout[1, 3]
    for k in range(len(y)):
        row, column, known = np.floor(y[k]) - top, np.floor(x[k]) - left, y[k] + x[k] >= 0
        # A cell just before the first node, as round a pole, lies in the first tile's halo.
        down = min(max(np.floor((row + 0.5) * per_height), 0.0), last_down)
        across = min(max(np.floor((column + 0.5) * per_width), 0.0), count - 1)
        offset = (row - down * height) * stride + column - across * width
        tiles[k] = np.int32(down * count + across if known else -1.0)
        offsets[k] = np.int32(offset if known else 0.0)


@compiled
def sum_local(
    y: FloatArray,
    x: FloatArray,
    rows: FloatArray,
    columns: FloatArray,
    layout: FloatArray,
    origins: IntArray,
    stride: int,
    degree: int,
    fill: bool,
    out: FloatArray,
    first: int,
) -> None:
    """Write the values at positions `y` and `x` into ``out[layer, first + point]``.

    `rows` and `columns` are the nodes' coordinates. For each of these axes, `layout` has the first
    node in a tile, the nodes in one and its inverse, the number of tiles, and the first and last
    node before an edge. `origins` and `stride` are as in `sum_stencils`, but by tile number.
    """
    pitch, corners = 8 * stride, np.empty(_RUN, np.int64)
    tiles, offsets = np.empty(_RUN, np.int32), np.empty(_RUN, np.int32)
    for start in range(0, len(y), _RUN):
        north, east = y[start : start + _RUN], x[start : start + _RUN]
        _fill_cells(north, east, layout, stride, tiles, offsets)
        for layer in range(origins.shape[1]):
            own = out[layer, first + start : first + start + len(north)]
            # Scattered points would each wait for memory, so a run's cells are asked for first.
            for k in range(len(own)):
                corner = origins[np.uint32(max(tiles[k], 0)), layer] + 8 * offsets[k]
                corners[k] = corner if tiles[k] >= 0 else 0
                prefetch(corner, 2, pitch, 1)
            sum_cells(corners, pitch, north, east, rows, columns, layout, degree, fill, own)


@compiled
def sum_cells(
    corners: IntArray,
    pitch: int,
    y: FloatArray,
    x: FloatArray,
    rows: FloatArray,
    columns: FloatArray,
    layout: FloatArray,
    degree: int,
    fill: bool,
    out: FloatArray,
) -> None:
    """Write the value in each cell, whose first node is at the address ``corners[k]``, or at 0."""
    if degree == 1:
        _linear(corners, pitch, y, x, fill, out)
    elif degree == 0:
        _nearest(corners, pitch, y, x, fill, out)
    else:
        for k in range(len(out)):
            at, v, u = corners[k], y[k], x[k]
            out[k] = _curved(at, pitch, v, u, rows, columns, layout, degree) if at else v + u
            if at and out[k] != out[k]:
                out[k] = _beside_gap(at, pitch, v, u, False, fill)


@compiled
def _linear(
    corners: IntArray, pitch: int, y: FloatArray, x: FloatArray, fill: bool, out: FloatArray
) -> None:
    for k in range(len(out)):
        corner, north, east = corners[k], y[k] - np.floor(y[k]), x[k] - np.floor(x[k])
        value = np.nan
        if corner:
            a, b = value_at(corner), value_at(corner + 8)
            c, d = value_at(corner + pitch), value_at(corner + pitch + 8)
            south_side, north_side = a + east * (b - a), c + east * (d - c)
            value = south_side + north * (north_side - south_side)
            # Rounding must not leave the nodes' range. A NaN passes through.
            low, high = _less(_less(a, b), _less(c, d)), _more(_more(a, b), _more(c, d))
            value = _less(high, _more(low, value))
            if (value != value) & ((a == a) | (b == b) | (c == c) | (d == d)):
                value = _beside_gap(corner, pitch, y[k], x[k], False, fill)
        out[k] = value


@inlined
def _less(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _more(a: float, b: float) -> float:
    return a if a > b else b


@compiled
def _nearest(
    corners: IntArray, pitch: int, y: FloatArray, x: FloatArray, fill: bool, out: FloatArray
) -> None:
    for k in range(len(out)):
        corner, north, east = corners[k], y[k] - np.floor(y[k]), x[k] - np.floor(x[k])
        value = value_at(corner + pitch * (north > 0.5) + 8 * (east > 0.5)) if corner else np.nan
        if fill and corner and value != value:
            value = _beside_gap(corner, pitch, y[k], x[k], True, True)
        out[k] = value


@compiled
def _beside_gap(corner: int, pitch: int, y: float, x: float, nearest: bool, fill: bool) -> float:
    """The value in a cell that may lack nodes, from those that it has."""
    north, east = y - np.floor(y), x - np.floor(x)
    total = weights = heaviest = 0.0
    low, high, closest = np.inf, -np.inf, np.nan
    for j in range(2):
        for i in range(2):
            weight = (north if j else 1 - north) * (east if i else 1 - east)
            value = value_at(corner + j * pitch + 8 * i)
            if value == value:
                total, weights = total + weight * value, weights + weight
                low, high = min(low, value), max(high, value)
                if weight > heaviest:
                    heaviest, closest = weight, value
    if not (weights > 0 if fill else weights > 1 - _ON_NODE):
        return np.nan
    return closest if nearest else min(max(total / weights, low), high)


@compiled
def _curved(
    corner: int,
    pitch: int,
    y: float,
    x: float,
    rows: FloatArray,
    columns: FloatArray,
    layout: FloatArray,
    degree: int,
) -> float:
    """The cubic or else the biquadratic value; NaN if its window lacks a node."""
    if degree == 3:
        down, across, total = _cubic(rows, y), _cubic(columns, x), 0.0
        for j in range(4):
            total += down[j] * _along(corner + (j - 1) * pitch - 8, across, 4)
        if total == total:
            return total
    above, down = _quadratic(rows, y, layout[0, 4], layout[0, 5])
    before, across = _quadratic(columns, x, layout[1, 4], layout[1, 5])
    total = 0.0
    for j in range(3):
        total += down[j] * _along(corner + (j + above) * pitch + 8 * before, across, 3)
    return total


@inlined
def _along(address: int, weights: Weights, count: int) -> float:
    total = weights[0] * value_at(address) + weights[1] * value_at(address + 8)
    total += weights[2] * value_at(address + 16)
    return total + weights[3] * value_at(address + 24) if count == 4 else total


@inlined
def _cubic(nodes: FloatArray, position: float) -> Weights:
    cell = np.uint64(position)
    one, u = np.uint64(1), position - np.floor(position)
    here, step = nodes[cell], 1 / (nodes[cell + one] - nodes[cell])
    # In units of the cell, the nodes lie at p, 0, 1 and q.
    p, q = (nodes[cell - one] - here) * step, (nodes[cell + one + one] - here) * step
    inner, outer = u * (u - 1), (u - p) * (u - q)
    return (
        inner * (u - q) / (p * (p - 1) * (p - q)),
        -outer * (u - 1) / (p * q),
        outer * u / ((1 - p) * (1 - q)),
        inner * (u - p) / (q * (q - 1) * (q - p)),
    )


@inlined
def _quadratic(nodes: FloatArray, position: float, low: float, high: float) -> tuple[int, Weights]:
    """The first of three nodes, counted from the cell's, and their weights.

    They are centred on the nearest node, but moved inward at an edge, as in NOAA's software.
    """
    cell = np.floor(position)
    first = max(min(cell - (position - cell <= 0.5), high - 2), low, cell - HALO)
    k, own = int(first), int(cell)
    at = nodes[own] + (position - cell) * (nodes[own + 1] - nodes[own])
    a, b, c = nodes[k], nodes[k + 1], nodes[k + 2]
    weights = (
        (at - b) * (at - c) / ((a - b) * (a - c)),
        (at - a) * (at - c) / ((b - a) * (b - c)),
        (at - a) * (at - b) / ((c - a) * (c - b)),
        0.0,
    )
    return k - own, weights
