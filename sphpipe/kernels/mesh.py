"""Finds the cell of a mesh that holds each point, and the weights of its nodes.

Cells have three or four corners, joined by great circles. Projected from the centre onto the faces
of a cube, those are straight, so a box around the corners holds the cell. Each face is divided into
blocks, and each block into as many buckets as its cells need.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled, inlined
from sphpipe.kernels.gather import Indices
from sphpipe.kernels.vector import prefetch

Vector = tuple[float, float, float]
FIT_NODES = 24
"""The most nodes in a fit."""
# So many points go through each step together, so that their waits for memory overlap.
_RUN = 64
# Boxes are kept in float32, and within a bucket in so many steps.
_MARGIN, _STEPS = 3e-7, 127
# A point this near an edge, in radians, lies on it.
ON_EDGE = 4e-15
# A fit whose weights add up to more, in size, would amplify noise.
_MOST_GAIN = 5.0


@compiled
def cell_boxes(xyz: FloatArray, cells: Indices, owners: Indices, boxes: Any) -> int:
    """List each cell with each face that it reaches, and its box there, as far as there is room."""
    count = 0
    for cell in range(len(cells)):
        a, b, c = cells[cell, 0], cells[cell, 1], cells[cell, 2]
        d = cells[cell, 3] if cells[cell, 3] >= 0 else c
        for axis in range(3):
            depths = xyz[a, axis], xyz[b, axis], xyz[c, axis], xyz[d, axis]
            for side in range(2):
                low, high = (-max(depths), -min(depths)) if side else (min(depths), max(depths))
                if high < 0.3:
                    continue
                west, east, south, north = 2.0, -2.0, 2.0, -2.0
                for node in (a, b, c, d):
                    scale = 1 / abs(xyz[node, axis])
                    u, v = xyz[node, (axis + 1) % 3] * scale, xyz[node, (axis + 2) % 3] * scale
                    west, east = min(west, u - _MARGIN), max(east, u + _MARGIN)
                    south, north = min(south, v - _MARGIN), max(north, v + _MARGIN)
                if low < 0.01:
                    west, east, south, north = -1.0, 1.0, -1.0, 1.0
                if max(west, south) <= 1 and min(east, north) >= -1:
                    if count < len(boxes):
                        owners[count, 0], owners[count, 1] = cell, 2 * axis + side
                        boxes[count, 0], boxes[count, 1] = max(west, -1), min(east, 1)
                        boxes[count, 2], boxes[count, 3] = max(south, -1), min(north, 1)
                    count += 1
    return count


@compiled
def face_extents(owners: Indices, boxes: Any, out: FloatArray) -> None:
    """Widen each face's box in `out` to hold all of its cells."""
    for k in range(len(boxes)):
        face = owners[k, 1]
        for j in (0, 2):
            out[face, j] = min(out[face, j], boxes[k, j])
            out[face, j + 1] = max(out[face, j + 1], boxes[k, j + 1])


@compiled
def count_in_blocks(owners: Indices, boxes: Any, frames: FloatArray, out: IntArray) -> None:
    """Count the cells whose boxes begin in each block."""
    for k in range(len(boxes)):
        u, v = _framed(frames, owners[k, 1], boxes[k, 0], boxes[k, 2])
        out[owners[k, 1], int(v), int(u)] += 1


@compiled
def fill_buckets(
    owners: Indices, boxes: Any, frames: FloatArray, blocks: IntArray, ends: IntArray, out: Indices
) -> None:
    """Count the cells of each bucket in `ends`; or, given room in `out`, list them below those.

    `frames` has each face's corner and scale. ``blocks[face, j, i]`` has a block's first bucket,
    and the number of buckets along its side. An entry is a cell and its box within the bucket.
    """
    for k in range(len(boxes) - 1, -1, -1):
        face = owners[k, 1]
        west, south = _framed(frames, face, boxes[k, 0], boxes[k, 2])
        east, north = _framed(frames, face, boxes[k, 1], boxes[k, 3])
        for j in range(int(south), int(north) + 1):
            for i in range(int(west), int(east) + 1):
                first, side = blocks[face, j, i, 0], blocks[face, j, i, 1]
                left, right = _steps(west - i, side), _steps(east - i, side)
                low, high = _steps(south - j, side), _steps(north - j, side)
                for y in range(low >> 7, (high >> 7) + 1):
                    for x in range(left >> 7, (right >> 7) + 1):
                        bucket = first + y * side + x
                        ends[bucket] += -1 if len(out) else 1
                        if len(out):
                            box = max(left - 128 * x, 0) | min(right - 128 * x, _STEPS) << 8
                            box |= max(low - 128 * y, 0) << 16 | min(high - 128 * y, _STEPS) << 24
                            out[ends[bucket], 0], out[ends[bucket], 1] = owners[k, 0], box


@inlined
def _framed(frames: FloatArray, face: int, u: float, v: float) -> tuple[float, float]:
    return (u - frames[face, 0, 0]) * frames[face, 0, 1], (v - frames[face, 1, 0]) * frames[
        face, 1, 1
    ]


@compiled
def _steps(share: float, side: int) -> int:
    return min(max(int(share * side * 128), 0), side * 128 - 1)


@compiled
def local_axes(lat: FloatArray, lon: FloatArray, out: FloatArray) -> None:
    """Write the unit vectors up, east and north of each point in degrees, as ``out[point]``."""
    for k in range(len(lat)):
        north, east = np.radians(lat[k]), np.radians(np.fmod(lon[k], 360.0))
        c, s, cosine, sine = np.cos(north), np.sin(north), np.cos(east), np.sin(east)
        out[k, 0, 0], out[k, 0, 1], out[k, 0, 2] = c * cosine, c * sine, s
        out[k, 1, 0], out[k, 1, 1], out[k, 1, 2] = -sine, cosine, 0.0
        out[k, 2, 0], out[k, 2, 1], out[k, 2, 2] = -s * cosine, -s * sine, c


@inlined
def _vector(vectors: FloatArray, k: int) -> Vector:
    at = np.uint64(k)
    return vectors[at, 0], vectors[at, 1], vectors[at, 2]


@inlined
def _axis(axes: FloatArray, k: int, axis: int) -> Vector:
    return axes[k, axis, 0], axes[k, axis, 1], axes[k, axis, 2]


@compiled
def _in_plane(east: Vector, north: Vector, node: Vector) -> tuple[float, float]:
    x, y, z = node
    return east[0] * x + east[1] * y + east[2] * z, north[0] * x + north[1] * y + north[2] * z


@compiled
def locate(
    axes: FloatArray,
    xyz: FloatArray,
    cells: Indices,
    frames: FloatArray,
    blocks: IntArray,
    starts: IntArray,
    entries: Indices,
    nodes: Indices,
    weights: FloatArray,
) -> None:
    """Write the four corners of the first cell that holds each point, and their weights.

    `nodes` is left alone for a point in no cell. A triangle repeats a corner, with the weight 0.
    """
    buckets, places = np.empty(_RUN, np.int64), np.empty((_RUN, 2), np.int64)
    for first in range(0, len(axes), _RUN):
        count, listed = min(_RUN, len(axes) - first), 0
        for k in range(count):
            face, u, v = _on_cube(_axis(axes, first + k, 0))
            (u, v), buckets[k] = _framed(frames, face, u, v), -1
            if 0 <= u < blocks.shape[2] and 0 <= v < blocks.shape[1]:
                lowest, side = blocks[face, int(v), int(u), 0], blocks[face, int(v), int(u), 1]
                across, up = _steps(u - int(u), side), _steps(v - int(v), side)
                buckets[k] = lowest + (up >> 7) * side + (across >> 7)
                places[k, 0], places[k, 1] = across & _STEPS, up & _STEPS
            prefetch(starts.ctypes.data + 8 * buckets[k], 1, 0, 1)
        most = 1
        for k in range(count):
            prefetch(entries.ctypes.data + 8 * starts[buckets[k]], 1, 0, 2)
            most += max(starts[buckets[k] + 1] - starts[buckets[k]], 0)
        pairs = np.empty((most, 2), np.int64)
        for k in range(count):
            x, y, low = places[k, 0], places[k, 1], starts[buckets[k]]
            high = starts[buckets[k] + 1] if buckets[k] >= 0 else low
            for entry in range(low, high):
                box, pairs[listed, 0], pairs[listed, 1] = entries[entry, 1], k, entries[entry, 0]
                inside = (box & 255 <= x) & (x <= box >> 8 & 255)
                listed += inside & (box >> 16 & 255 <= y) & (y <= box >> 24)
        for pair in range(listed):
            prefetch(cells.ctypes.data + 16 * pairs[pair, 1], 1, 0, 1)
        for pair in range(listed):
            for corner in range(4):
                prefetch(xyz.ctypes.data + 24 * cells[pairs[pair, 1], corner] + 8, 1, 0, 1)
        for pair in range(listed):
            k, cell = first + pairs[pair, 0], pairs[pair, 1]
            if nodes[k, 0] < 0:
                a, b, c, d = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
                east, north = _axis(axes, k, 1), _axis(axes, k, 2)
                found = _weights_in(
                    _in_plane(east, north, _vector(xyz, a)),
                    _in_plane(east, north, _vector(xyz, b)),
                    _in_plane(east, north, _vector(xyz, c)),
                    _in_plane(east, north, _vector(xyz, d if d >= 0 else a)),
                    d < 0,
                )
                for corner in range(4 if found[0] >= 0 else 0):
                    nodes[k, corner] = a if cells[cell, corner] < 0 else cells[cell, corner]
                    weights[k, corner] = found[corner]


@compiled
def _on_cube(point: Vector) -> tuple[int, float, float]:
    """The face that a point lies on, and its place there."""
    x, y, z = point
    if abs(z) > max(abs(x), abs(y)):
        return 4 + (z < 0), x / abs(z), y / abs(z)
    if abs(y) > abs(x):
        return 2 + (y < 0), z / abs(y), x / abs(y)
    return int(x < 0), y / abs(x), z / abs(x)


@compiled
def _weights_in(
    a: Any, b: Any, c: Any, d: Any, triangle: bool
) -> tuple[float, float, float, float]:
    """The weights that blend a cell's corners in a plane to its origin; −1 if that is outside."""
    (ax, ay), (bx, by), (cx, cy), (dx, dy) = a, b, c, d
    ab, bc = _area(ax, ay, bx, by), _area(bx, by, cx, cy)
    if triangle:
        ca = _area(cx, cy, ax, ay)
        if (ab < 0) | (bc < 0) | (ca < 0) | (ab + bc + ca == 0):
            return -1.0, 0.0, 0.0, 0.0
        return bc / (ab + bc + ca), ca / (ab + bc + ca), ab / (ab + bc + ca), 0.0
    cd, da = _area(cx, cy, dx, dy), _area(dx, dy, ax, ay)
    if (ab < 0) | (bc < 0) | (cd < 0) | (da < 0) | (ab + cd == 0) | (bc + da == 0):
        return -1.0, 0.0, 0.0, 0.0
    ac, bd = ax * cy - ay * cx, bx * dy - by * dx
    s, t = _share(da, bd + ac, bc), _share(ab, bd - ac, cd)
    return (1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t


@compiled
def _area(x: float, y: float, u: float, v: float) -> float:
    """Twice the area between the origin and an edge."""
    area = x * v - y * u
    return area if abs(area) > ON_EDGE * (abs(x - u) + abs(y - v)) else 0.0


@compiled
def _share(before: float, mixed: float, after: float) -> float:
    """The root from 0 to 1 of  −before (1 − s)² + mixed s (1 − s) + after s²."""
    if before == 0 or after == 0:
        return 1.0 if before else 0.0
    root = np.sqrt(mixed * mixed + 4 * before * after) + abs(mixed)
    return 2 * before / (2 * before + root) if mixed >= 0 else root / (root + 2 * after)


@compiled
def list_cells_of_nodes(cells: Indices, ends: IntArray, out: Indices) -> None:
    """List each node's cells below its entry of `ends`, which then marks where they start."""
    for cell in range(len(cells) - 1, -1, -1):
        for node in cells[cell]:
            if node >= 0:
                ends[node] -= 1
                out[ends[node]] = cell


@inlined
def _squared_distance(axes: FloatArray, k: int, xyz: FloatArray, node: int) -> float:
    x, y = axes[k, 0, 0] - xyz[node, 0], axes[k, 0, 1] - xyz[node, 1]
    return x * x + y * y + (axes[k, 0, 2] - xyz[node, 2]) ** 2


@compiled
def nearest_nodes(
    axes: FloatArray, xyz: FloatArray, cells: Indices, starts: IntArray, around: Indices, nodes: Any
) -> None:
    """Move each point's node to a nearer one that shares a cell with it, while there is one."""
    for k in range(len(nodes)):
        previous, least = -1, _squared_distance(axes, k, xyz, nodes[k])
        while nodes[k] != previous:
            previous = nodes[k]
            for entry in range(starts[previous], starts[previous + 1]):
                for corner in range(4):
                    node = cells[around[entry], corner]
                    own = _squared_distance(axes, k, xyz, node) if node >= 0 else least
                    if own < least:
                        nodes[k], least = node, own


@compiled
def _add_neighbours(
    own: Indices, count: int, wanted: int, cells: Indices, starts: IntArray, around: Indices
) -> int:
    """Add the neighbours of the first `count` nodes, and theirs while there are too few."""
    done, first = 0, count
    while done < count and (done < first or count < wanted):
        for entry in range(starts[own[done]], starts[own[done] + 1]):
            for corner in range(4):
                node = cells[around[entry], corner]
                known = node < 0 or count == len(own)
                for earlier in range(count):
                    known |= own[earlier] == node
                if not known:
                    own[count] = node
                    count += 1
        done += 1
    return count


@compiled
def fit_weights(
    axes: FloatArray,
    xyz: FloatArray,
    cells: Indices,
    starts: IntArray,
    around: Indices,
    degree: int,
    linear: FloatArray,
    nodes: Indices,
    out: FloatArray,
) -> None:
    """Add to each point's corners their neighbours, and write the weights of a polynomial fit.

    The polynomial is fitted by least squares in the tangent plane, and what it misses at the
    corners is interpolated with their `linear` weights. A first node without such a weight is left
    out, and predicted. If the nodes do not determine a polynomial, a lower degree is taken.
    """
    terms = (degree + 1) * (degree + 2) // 2
    basis, trust = np.empty((10, FIT_NODES)), np.empty(FIT_NODES)
    factor, solution = np.empty((10, 10)), np.empty(10)
    for k in range(len(nodes)):
        left_out, own = linear[k].sum() == 0, nodes[k]
        if own[0] < 0:
            continue
        count = 1 if left_out else 4 - (own[3] == own[0])
        # Four corners have a regular ring around them, and three may not.
        count = _add_neighbours(
            own, count, (8 + 2 * (count < 4)) * (degree - 1), cells, starts, around
        )
        own[count:], out[k] = own[0], 0.0
        _monomials(axes, k, xyz, own, count, basis, trust)
        trust[0] *= not left_out
        rank = _factorise(basis, trust, terms, count, factor)
        for size in (10, 6, 3, 0):
            if size > rank:
                continue
            for i in range(size):
                total = 1.0 * (i == 0)
                for corner in range(min(count, 4)):
                    total -= linear[k, corner] * basis[i, corner]
                for j in range(i):
                    total -= factor[i, j] * solution[j]
                solution[i] = total / factor[i, i]
            for i in range(size - 1, -1, -1):
                for j in range(i + 1, size):
                    solution[i] -= factor[j, i] * solution[j]
                solution[i] /= factor[i, i]
            gain = 0.0
            for node in range(count):
                total = 0.0
                for i in range(size):
                    total += basis[i, node] * solution[i]
                # On a node the fit adds nothing, and must not draw in a gap beside it.
                total *= trust[node] * (linear[k].max() < 1)
                out[k, node] = total + (linear[k, node] if node < 4 else 0.0)
                gain += abs(out[k, node])
            if gain <= _MOST_GAIN:
                break


@compiled
def _monomials(
    axes: FloatArray, k: int, xyz: FloatArray, own: Indices, count: int, out: Any, trust: Any
) -> None:
    """Write the monomials at some nodes, in axes that round their spread, and their weights."""
    xx, xy, yy = 0.0, 0.0, 0.0
    for j in range(count):
        x, y = _in_plane(_axis(axes, k, 1), _axis(axes, k, 2), _vector(xyz, own[j]))
        out[1, j], out[2, j], xx, xy, yy = x, y, xx + x * x, xy + x * y, yy + y * y
    across, up = np.sqrt(count / xx), np.sqrt(count / (yy - xy * xy / xx))
    for j in range(count):
        x, y = across * out[1, j], up * (out[2, j] - xy / xx * out[1, j])
        out[0, j], out[1, j], out[2, j], out[3, j], out[4, j] = 1.0, x, y, x * x, x * y
        out[5, j], out[6, j], out[7, j] = y * y, x * x * x, x * x * y
        out[8, j], out[9, j], trust[j] = x * y * y, y * y * y, 1 / (0.5 + x * x + y * y) ** 3


@compiled
def _factorise(basis: Any, trust: Any, terms: int, count: int, out: FloatArray) -> int:
    """Write Cholesky's factor of the normal equations, and count the terms that they determine."""
    for i in range(terms):
        for j in range(i + 1):
            whole = 0.0
            for node in range(count):
                whole += trust[node] * basis[i, node] * basis[j, node]
            total = whole
            for earlier in range(j):
                total -= out[i, earlier] * out[j, earlier]
            if i == j and not total > 1e-6 * whole:
                return i
            out[i, j] = np.sqrt(total) if i == j else total / out[j, j]
    return terms


@compiled
def sum_weighted(
    values: Any,
    points: IntArray,
    linear: FloatArray,
    fitted: FloatArray,
    nearest: bool,
    fill: bool,
    out: FloatArray,
) -> None:
    """Sum ``values[layer, k, node]`` with any `fitted` weights; beside a gap, with `linear` ones.

    With `nearest`, the node of most weight counts alone. With `fill`, gaps among the nodes do not.
    """
    for layer in range(len(values)):
        for k in range(len(points)):
            point, total = points[k], 0.0 if len(fitted) else np.nan
            for node in range(fitted.shape[1] if len(fitted) else 0):
                total += fitted[point, node] * values[layer, k, node] if fitted[point, node] else 0
            if total != total:
                total, weight, low, high = 0.0, 0.0, np.inf, -np.inf
                for node in range(linear.shape[1]):
                    own, value = linear[point, node], np.float64(values[layer, k, node])
                    if own == 0 or (fill and value != value) or (nearest and own <= weight):
                        continue
                    if nearest:
                        total, weight, low, high = 0.0, 0.0, value, value
                    total, weight = total + own * value, weight + own
                    low, high = min(low, value), max(high, value)
                total /= weight
                total = min(max(total, low), high) if total == total else np.nan
            out[layer, k] = total
