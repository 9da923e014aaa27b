"""The loops that take each point's nodes from an array where it lies, whatever its layout."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.local import sum_cells
from sphpipe.kernels.vector import prefetch

Indices = Any
"""An array of int32."""

# Reads are asked for so many stencils ahead, since scattered points would each wait for memory.
_AHEAD = 24
_RUN = 128
# A stencil is copied into a tile of this many nodes each way, with its cell in the middle.
_SIDE = 5


@intrinsic
def _item_at(_: Any, address: Any, like: Any) -> Any:
    """The value at an address, of the type that the array `like` holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], context.get_data_type(like.dtype).as_pointer())
        return builder.load(pointer, align=1)

    return like.dtype(types.int64, like), emit


@compiled
def bracket(known: FloatArray, wanted: FloatArray, low: IntArray, share: FloatArray) -> None:
    """Write the last of the rising `known` at or below each value, and how far on the value lies.

    The share is 0 on a label, and NaN for a value outside.
    """
    last = len(known) - 1
    scale = last / (known[last] - known[0]) if last else 0.0
    even = last > 0 and abs((known[last // 2] - known[0]) * scale - last // 2) < 1e-6
    for k in range(len(wanted)):
        inside = (known[0] <= wanted[k]) & (wanted[k] <= known[last])
        value = wanted[k] if inside else known[0]
        cell = int((value - known[0]) * scale) if even else 0
        if not (even and cell < last and known[cell] <= value < known[cell + 1]):
            cell, size = 0, last + 1
            while size > 1:
                half = size >> 1
                cell += half * (known[cell + half] <= value)
                size -= half
        step = known[cell + 1] - known[cell] if cell < last else 1.0
        low[k], share[k] = cell, (value - known[cell]) / step if inside else np.nan


@compiled
def window_nodes(
    y: FloatArray,
    x: FloatArray,
    points: IntArray,
    row_of: Indices,
    column_of: Indices,
    layout: FloatArray,
    taps: int,
    rows: Indices,
    columns: Indices,
) -> None:
    """Write the row and column of each node in these points' windows, or −1 for the row of none.

    `y`, `x` and `layout` are as in `sum_local`. `row_of` and `column_of` give the array's own row
    and column for those of the lattice.
    """
    for k in range(len(points)):
        top = _first_node(y[points[k]], taps, layout[0, 5])
        left = _first_node(x[points[k]], taps, layout[1, 5])
        for j in range(taps):
            for i in range(taps):
                column = column_of[np.uint64(left + i)]
                rows[k, j * taps + i] = row_of[np.uint64(top + j)] if column >= 0 else -1
                columns[k, j * taps + i] = column


@compiled
def _first_node(position: float, taps: int, last: float) -> int:
    cell = int(position)
    if taps == 1:
        return cell + (position - cell > 0.5)
    # On the last node before an edge, the biquadratic window lies wholly behind the point.
    return cell - (taps == 4) * (1 + (cell == last))


@compiled
def gather(
    layers: IntArray,
    slices: IntArray,
    rows: Indices,
    columns: Indices,
    box: IntArray,
    out: Any,
) -> None:
    """Copy nodes into ``out[layer, stencil, node]``; 0 for those that lie outside the chunk.

    A slice of the chunk begins at the address ``layers[layer] + slices[stencil]``. For rows and for
    columns, `box` has the chunk's first, their number, and the bytes from one to the next.
    """
    top, height, down = box[0, 0], np.uint64(box[0, 1]), box[0, 2]
    left, width, across = box[1, 0], np.uint64(box[1, 1]), box[1, 2]
    count, size = rows.shape
    for layer in range(len(layers)):
        corner = layers[layer] - top * down - left * across
        for k in range(count):
            ahead = min(k + _AHEAD, count - 1)
            for node in (0, size - 1):
                at = rows[ahead, node] * down + columns[ahead, node] * across
                prefetch(corner + slices[ahead] + at, 1, 0, 1)
            start = corner + slices[k]
            for node in range(size):
                row, column = np.int64(rows[k, node]), np.int64(columns[k, node])
                inside = (np.uint64(row - top) < height) & (np.uint64(column - left) < width)
                # As one expression, these two would meet in float64.
                out[layer, k, node] = 0
                if inside:
                    out[layer, k, node] = _item_at(start + row * down + column * across, out)


@compiled
def chunks_touched(
    rows: Indices, columns: Indices, row_chunks: IntArray, column_chunks: IntArray, out: IntArray
) -> int:
    """List each stencil with each chunk that holds a node of it, as rows of `out`, and count.

    A chunk's number is ``row_chunks[row] + column_chunks[column]``.
    """
    count = 0
    for k in range(len(rows)):
        first = count
        for node in range(rows.shape[1]):
            if rows[k, node] >= 0:
                chunk, seen = row_chunks[rows[k, node]] + column_chunks[columns[k, node]], False
                for earlier in range(first, count):
                    seen |= out[earlier, 1] == chunk
                if not seen:
                    out[count, 0], out[count, 1] = k, chunk
                    count += 1
    return count


@compiled
def sum_gathered(
    values: Any,
    y: FloatArray,
    x: FloatArray,
    points: IntArray,
    rows: FloatArray,
    columns: FloatArray,
    layout: FloatArray,
    degree: int,
    fill: bool,
    out: FloatArray,
) -> None:
    """`sum_local` for windows of 2 × 2 or 4 × 4 that are gathered as ``values[layer, k, node]``."""
    taps, corners = 2 if degree < 2 else 4, np.empty(_RUN, np.int64)
    side = _SIDE if taps == 4 else 2
    tiles, north, east = np.empty((_RUN, side * side)), np.empty(_RUN), np.empty(_RUN)
    for k in range(_RUN):
        corners[k] = tiles.ctypes.data + 8 * (k * side * side + side // 4 * 2 * (side + 1))
    flat = tiles.reshape(-1)
    for start in range(0, len(points), _RUN):
        count = min(_RUN, len(points) - start)
        for k in range(count):
            north[k], east[k] = y[points[start + k]], x[points[start + k]]
        for layer in range(len(values)):
            given = values[layer, start : start + count].reshape(-1)
            for k in range(4 * count if taps == 2 else 0):
                flat[k] = given[k]
            for k in range(count if taps == 4 else 0):
                top = 2 + _first_node(north[k], 4, layout[0, 5]) - int(north[k])
                left = 2 + _first_node(east[k], 4, layout[1, 5]) - int(east[k])
                if top + left < 2:
                    tiles[k] = np.nan
                for j in range(4):
                    for i in range(4):
                        tiles[k, (top + j) * _SIDE + left + i] = given[16 * k + 4 * j + i]
            own = out[layer, start : start + count]
            sum_cells(corners, 8 * side, north, east, rows, columns, layout, degree, fill, own)


@compiled
def cardinal_weights(
    positions: FloatArray, count: int, partners: IntArray, scale: float, out: FloatArray
) -> None:
    """Write the weights of the trigonometric interpolant on an even number of nodes round a circle.

    `positions` count in steps. A node k steps before a point weighs sin(πk) cot(πk / N) / N, as in
    Henrici (1979). ``out[:, point, j]`` gets `scale` times the sum and the difference of the
    weights of the nodes j and ``partners[j]``, which is `count` for none.
    """
    own = np.zeros(count + 1)
    steps = np.arange(-count, count)
    turns = (
        np.pi / count * np.where(2 * np.abs(steps) > count, steps - np.sign(steps) * count, steps)
    )
    cosines, sines, signs = np.cos(turns), np.sin(turns), 1.0 - 2 * (steps & 1)
    for k in range(len(positions)):
        if not np.isfinite(positions[k]):
            out[:, k] = np.nan
            continue
        # From the nearest node, the difference of two angles loses no digits.
        offset = positions[k] - np.rint(positions[k])
        first = count - int(np.rint(positions[k])) % count
        cosine, sine = np.cos(np.pi * offset / count), np.sin(np.pi * offset / count)
        factor = scale * np.sin(np.pi * offset) / count
        c, s, sign = cosines[first:], sines[first:], signs[first:]
        for j in range(count):
            own[j] = (
                sign[j] * factor * (cosine * c[j] + sine * s[j]) / (sine * c[j] - cosine * s[j])
            )
        if abs(offset) < 1e-200:
            own[count - first] = scale
        for j in range(len(partners)):
            other = own[np.uint64(partners[j])]
            out[0, k, j], out[1, k, j] = own[j] + other, own[j] - other


@compiled
def bracket_in_columns(
    levels: FloatArray,
    columns: IntArray,
    wanted: FloatArray,
    logarithmic: bool,
    low: IntArray,
    share: FloatArray,
) -> None:
    """`bracket` for values that each have their own labels, ``levels[columns[k]]``, in any order.

    The first pair of neighbours that holds a value counts.
    """
    for k in range(len(wanted)):
        own, value = levels[columns[k]], wanted[k]
        low[k], share[k] = 0, np.nan
        for level in range(len(own)):
            here, following = own[level], own[min(level + 1, len(own) - 1)]
            if here == value:
                low[k], share[k] = level, 0.0
                break
            if (here < value < following) or (following < value < here):
                linear = (value - here) / (following - here)
                low[k] = level
                share[k] = (
                    np.log(value / here) / np.log(following / here) if logarithmic else linear
                )
                break
