"""The cells of a mesh on the sphere: Delaunay triangles, and polygons made convex.

Nodes are unit vectors, of shape (node, 3). Corners run anticlockwise, as seen from outside.
"""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.gather import Indices

SAME = 1e-9
"""Nodes closer than this, in radians, are one."""
# An edge is false if it is so many times as long as two of those before and after it.
_JUMP = 8.0


@compiled
def unit_vectors(lat: FloatArray, lon: FloatArray, out: FloatArray) -> None:
    """Write the unit vector of each position in degrees."""
    for k in range(len(lat)):
        north, east = np.radians(lat[k]), np.radians(np.fmod(lon[k], 360.0))
        out[k, 0], out[k, 1] = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east)
        out[k, 2] = np.sin(north)


@compiled
def _step(xyz: FloatArray, start: int, end: int) -> tuple[float, float, float]:
    return xyz[end, 0] - xyz[start, 0], xyz[end, 1] - xyz[start, 1], xyz[end, 2] - xyz[start, 2]


@compiled
def _distance(xyz: FloatArray, a: int, b: int) -> float:
    x, y, z = _step(xyz, a, b)
    return np.sqrt(x * x + y * y + z * z)


@compiled
def _normal(xyz: FloatArray, a: int, b: int, c: int) -> tuple[float, float, float]:
    (x, y, z), (u, v, w) = _step(xyz, a, b), _step(xyz, a, c)
    return y * w - z * v, z * u - x * w, x * v - y * u


@compiled
def _turn(xyz: FloatArray, a: int, b: int, c: int) -> float:
    """Twice a triangle's area; negative if it runs clockwise."""
    x, y, z = _normal(xyz, a, b, c)
    return x * xyz[a, 0] + y * xyz[a, 1] + z * xyz[a, 2]


@compiled
def insertion_keys(xyz: FloatArray, low: FloatArray, scale: float, out: IntArray) -> None:
    """Write keys that sort nodes into four ever denser rounds, each along a Z curve.

    Their last 29 bits are the node's number. The order is that of Amenta, Choi and Rote (2003).
    """
    for k in range(len(xyz)):
        mixed = (k * 0x9E3779B1 >> 7) * 0x85EBCA6B >> 16
        key = (mixed & 15 > 0) + (mixed & 255 > 0) + (mixed & 4095 > 0) << 30
        for axis in range(3):
            bits = int((xyz[k, axis] - low[axis]) * scale)
            bits = (bits | bits << 16) & 0x30000FF
            bits = (bits | bits << 8) & 0x300F00F
            bits = (bits | bits << 4) & 0x30C30C3
            key |= ((bits | bits << 2) & 0x9249249) << axis
        out[k] = key << 29 | k


@compiled
def insert_nodes(
    xyz: FloatArray, first: int, count: int, corners: Indices, beside: Indices, twins: Indices
) -> int:
    """Add the nodes from `first` on to `count` triangles that cover the sphere, and count again.

    Edges are flipped as in Lawson (1984). ``beside[t, k]`` lies opposite ``corners[t, k]``. A node
    that repeats an earlier one is left out, and `twins` gets that one's number.
    """
    own, pending = 0, np.empty(len(corners), np.int32)
    for node in range(first, len(xyz)):
        own = _walk(xyz, node, own, corners, beside, count)
        a, b, c = corners[own, 0], corners[own, 1], corners[own, 2]
        for corner in (a, b, c):
            if _distance(xyz, node, corner) < SAME:
                twins[node] = corner
        if twins[node] != node:
            continue
        left, right, across = count, count + 1, (beside[own, 0], beside[own, 1], beside[own, 2])
        _set(corners, beside, own, node, b, c, across[0], left, right)
        _set(corners, beside, left, node, c, a, across[1], right, own)
        _set(corners, beside, right, node, a, b, across[2], own, left)
        _relink(beside, across[1], own, left)
        _relink(beside, across[2], own, right)
        count, waiting = count + 2, 3
        pending[0], pending[1], pending[2] = own, left, right
        while waiting:
            waiting -= 1
            near = pending[waiting]
            far, b, c = beside[near, 0], corners[near, 1], corners[near, 2]
            k = (beside[far, 1] == near) + 2 * (beside[far, 2] == near)
            d = corners[far, k]
            (x, y, z), (u, v, w) = _normal(xyz, b, d, c), _step(xyz, b, node)
            # A node above a triangle's plane lies within its circumcircle.
            if (
                x * u + y * v + z * w > 0
                and min(_turn(xyz, node, b, d), _turn(xyz, node, d, c)) > 0
            ):
                after, before = beside[near, 1], beside[near, 2]
                of_b, of_c = beside[far, (k + 1) % 3], beside[far, (k + 2) % 3]
                _set(corners, beside, near, node, b, d, of_b, far, before)
                _set(corners, beside, far, node, d, c, of_c, after, near)
                _relink(beside, of_b, far, near)
                _relink(beside, after, near, far)
                pending[waiting + 1] = far
                waiting += 2
    return count


@compiled
def _walk(
    xyz: FloatArray, node: int, own: int, corners: Indices, beside: Indices, most: int
) -> int:
    """The triangle that holds a node, found from `own`."""
    previous = -1
    for step in range(8 * most):
        following = -1
        # The first edge varies, so that rounding cannot lead the walk round in a circle.
        for side in range(3):
            k = (side + (step * 0x9E3779B1 >> 13)) % 3
            b, c = corners[own, (k + 1) % 3], corners[own, (k + 2) % 3]
            if beside[own, k] != previous and _turn(xyz, node, b, c) < 0:
                following = beside[own, k]
                break
        if following < 0:
            break
        previous, own = own, following
    return own


@compiled
def _set(
    corners: Indices, beside: Indices, own: int, a: int, b: int, c: int, x: int, y: int, z: int
) -> None:
    corners[own, 0], corners[own, 1], corners[own, 2] = a, b, c
    beside[own, 0], beside[own, 1], beside[own, 2] = x, y, z


@compiled
def _relink(beside: Indices, own: int, old: int, new: int) -> None:
    beside[own, (beside[own, 1] == old) + 2 * (beside[own, 2] == old)] = new


@compiled
def elongations(xyz: FloatArray, triangles: Indices, out: FloatArray) -> None:
    """Write each triangle's longest edge as a multiple of the spacing of its nodes.

    A node's spacing is its third shortest edge, which holds on a coast and in a stretched mesh.
    """
    shortest = np.full((len(xyz), 3), np.inf)
    for t in range(len(triangles)):
        out[t] = 0
        for k in range(3):
            own = triangles[t, k]
            length = _distance(xyz, own, triangles[t, (k + 1) % 3])
            out[t] = max(out[t], length)
            for j in range(3):
                shortest[own, j], length = (
                    min(shortest[own, j], length),
                    max(shortest[own, j], length),
                )
    for t in range(len(triangles)):
        a, b = shortest[triangles[t, 0], 2], shortest[triangles[t, 1], 2]
        out[t] /= max(min(a, b), min(max(a, b), shortest[triangles[t, 2], 2]))


@compiled
def sound_edges(xyz: FloatArray, numbers: Indices, out: BoolArray) -> None:
    """Mark each edge from a node of a curvilinear grid to the next in its row, unless it jumps.

    The edge from the last node back to the first counts if it is as long as those beside it.
    """
    count = numbers.shape[1]
    lengths = np.full(count + 4, np.nan)
    for j in range(len(numbers)):
        for i in range(count):
            a, b = numbers[j, i], numbers[j, i + 1 if i + 1 < count else 0]
            lengths[i + 2] = _distance(xyz, a, b) if min(a, b) >= 0 else np.nan
        closing, lengths[count + 1] = lengths[count + 1], np.nan
        for i in range(count - 1):
            shorter = 0
            for other in lengths[i : i + 5]:
                shorter += SAME < other < lengths[i + 2] / _JUMP
            out[j, i] = shorter < 2 and lengths[i + 2] >= 0
        out[j, count - 1] = count > 2 and closing <= 1.5 * max(lengths[2], lengths[count]) + SAME


@compiled
def convex_cells(xyz: FloatArray, given: Indices, turned: bool, out: Indices) -> int:
    """Write the convex parts of polygons of up to four corners, and count them. −1 is no corner.

    One that runs clockwise is `turned` round, or else left out.
    """
    count, own = 0, np.empty(4, np.int32)
    for cell in range(len(given)):
        size = 0
        for node in given[cell]:
            if node >= 0 and (size == 0 or (node != own[size - 1] and node != own[0])):
                own[size] = node
                size += 1
        if size < 3:
            continue
        a, b, c, d = own[0], own[1], own[2], own[size - 1]
        if turned and _turn(xyz, a, b, c) + _turn(xyz, a, c, d) < 0:
            b, c, d = (d, c, b) if size == 4 else (c, b, b)
        at_b, at_d = _turn(xyz, b, c, a) > 0, size == 4 and _turn(xyz, d, a, c) > 0
        at_a, at_c = _turn(xyz, a, b, d) > 0, size == 4 and _turn(xyz, c, d, b) > 0
        whole = at_b and (size == 3 or (at_a and at_c and at_d))
        if not (whole or (at_b and at_d)):
            a, b, c, d, at_b, at_d = b, c, d, a, at_c, at_a
        if whole or (at_b and at_d):
            out[count, 0], out[count, 1], out[count, 2] = a, b, c
            out[count, 3] = d if whole and size == 4 else -1
            count += 1
        if at_b and at_d and not whole:
            out[count, 0], out[count, 1], out[count, 2], out[count, 3] = a, c, d, -1
            count += 1
    return count
