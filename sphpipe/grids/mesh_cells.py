"""The cells between a mesh's nodes: from rows and columns, from a file's polygons, or Delaunay's.

Nodes are unit vectors, NaN for none. Cells are as `Mesh.cells` has them.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.kernels import triangulation as kernels
from sphpipe.kernels.gather import Indices

# The axes of an octahedron, askew so that no regular mesh has nodes along its edges.
_AXES = np.array([[23, 36, 24], [12, -31, 36], [41, -11, -24]], float)
# Nodes within 34° of those axes still make an octahedron around the centre.
_NEAR_AXIS = 0.83
# More nodes than this in one place, which is not a pole, have false coordinates.
_MOST_TWINS = 8
# Models repeat up to so many rows and columns at the edges.
_HALO = 3


def of_polygons(xyz: FloatArray, faces: Indices, turned: bool = True) -> Indices:
    """The cells of polygons. One of more than four corners is cut into a fan."""
    if faces.shape[1] > 4:
        fan = range(1, faces.shape[1] - 1, 2)
        padded = np.pad(faces, ((0, 0), (0, 1)), constant_values=-1)
        faces = np.concatenate([padded[:, [0, k, k + 1, k + 2]] for k in fan])
    cells = np.empty((len(faces) * (faces.shape[1] - 2), 4), np.int32)
    return cells[: kernels.convex_cells(xyz, np.ascontiguousarray(faces), turned, cells)]


def between_nodes(xyz: FloatArray, faces: Indices | None) -> Indices:
    """The Delaunay triangles of a list of nodes, but for those that span a hole.

    If the nodes are the centres of `faces`, a triangle's three must touch each other. Otherwise it
    must not be far longer than the nodes' spacing, by a factor that grows with their disorder.
    """
    triangles, lengths = delaunay(xyz)
    if faces is not None:
        sides = [(faces[triangles[:, k]], faces[triangles[:, k - 1]]) for k in range(3)]
        touching = [
            ((a[:, None] == b[..., None]) & (a[:, None] >= 0)).any((1, 2)) for a, b in sides
        ]
        kept = np.all(touching, axis=0)
    else:
        usual = np.quantile(lengths[:: len(lengths) // 50_000 + 1], 0.8) if len(lengths) else 0
        kept = lengths <= np.clip(usual**3, 2.5, 8)
    return np.pad(triangles[kept], ((0, 0), (0, 1)), constant_values=-1)


def delaunay(xyz: FloatArray) -> tuple[Indices, FloatArray]:
    """The Delaunay triangles of nodes, and their `elongations`. Of equal nodes the first counts."""
    numbers = np.flatnonzero(~np.isnan(xyz[:, 0]))
    if len(own := xyz if len(numbers) == len(xyz) else xyz[numbers]) < 3:
        return np.empty((0, 3), np.int32), np.empty(0)
    axes = np.linalg.qr(_AXES)[0]
    axes = np.concatenate([axes := axes * np.sign(np.linalg.det(axes)), -axes])
    keys, heights = np.empty(len(own), np.int64), axes[:3] @ own.T
    low, high = heights.min(axis=1), heights.max(axis=1)
    kernels.insertion_keys(heights.T, low, 1023 / max((high - low).max(), 1e-300), keys)
    order = np.sort(keys) & (1 << 29) - 1
    # Where the mesh is far from an axis, a node stands in that is dropped in the end.
    seeds = own[np.r_[heights.argmax(axis=1), heights.argmin(axis=1)]]
    seeds = np.where((np.r_[high, -low] > _NEAR_AXIS)[:, None], seeds, axes)
    own = np.concatenate([seeds, own.take(order, axis=0)])
    corners, beside = np.empty((2, 2 * len(own), 3), np.int32)
    corners[:8], beside[:8] = _octahedron()
    twins = np.arange(len(own), dtype=np.int32)
    corners = corners[: kernels.insert_nodes(own, 6, 8, corners, beside, twins)]
    names = np.r_[[len(xyz)] * 6, numbers[order]].astype(np.int32)
    repeated = np.flatnonzero(twins != np.arange(len(own)))
    places, counts = np.unique(twins[repeated], return_counts=True)
    if len(false := places[(counts > _MOST_TWINS) & (np.abs(own[places, 2]) < 1)]):
        xyz = xyz.copy()
        xyz[names[6:][np.isin(twins[6:], false)]] = np.nan
        return delaunay(xyz)
    np.minimum.at(names, twins[repeated], names[repeated])
    kernels.elongations(own, corners, lengths := np.empty(len(corners)))
    triangles = names[corners]
    if names[:6].max() < len(xyz):
        return triangles, lengths
    real = (triangles < len(xyz)).all(axis=1)
    return triangles[real], lengths[real]


def _octahedron() -> tuple[list[list[int]], list[list[int]]]:
    """Its triangles and their neighbours. Corner k + 3 lies opposite corner k."""
    corners, beside = [], []
    for number, sides in enumerate(product((0, 1), repeat=3)):
        order = [0, 2, 1] if sum(sides) % 2 else [0, 1, 2]
        corners.append([k + 3 * sides[k] for k in order])
        beside.append([number ^ 4 >> k for k in order])
    return corners, beside


def of_rows_and_columns(xyz: FloatArray, lat: FloatArray, lon: FloatArray) -> Indices:
    """The quadrilaterals of a curvilinear grid, and the triangles across a fold or a pole."""
    numbers = np.arange(lat.size, dtype=np.int32).reshape(lat.shape)
    numbers[np.isnan(lat) | _filled_in(lat, lon)] = -1
    along, down = np.empty((2, *lat.shape), bool)
    kernels.sound_edges(xyz, numbers, along)
    kernels.sound_edges(xyz, np.ascontiguousarray(numbers.T), down.T)
    sound = along & down & np.roll(along, -1, 0) & np.roll(down, -1, 1)
    _join_twins(xyz, numbers)
    shifts = (0, 0), (0, -1), (-1, -1), (-1, 0)
    faces = np.column_stack([np.roll(numbers, shift, (0, 1))[sound] for shift in shifts])
    # A cell that runs the other way round than most is folded over.
    a, b, c, d = xyz[faces[:: len(faces) // 1000 + 1].T]
    if np.sign((np.cross(c - a, d - b) * a).sum(axis=1)).sum() < 0:
        faces = faces[:, ::-1]
    sides = [each[k] for each in (numbers, numbers.T) for k in ([0, 1], [-1, -2])]
    rims = [_across_rim(xyz, *each) for each in sides]
    return np.concatenate([of_polygons(xyz, faces, turned=False), *rims])


def _filled_in(lat: FloatArray, lon: FloatArray) -> BoolArray:
    """The nodes in a place that a model has given to a whole patch, such as 0°, 0° over land."""
    j, i = np.nonzero((lat[1:, 1:] == lat[1:, :-1]) & (lat[1:, 1:] == lat[:-1, 1:]))
    same = (lon[j + 1, i + 1] == lon[j + 1, i]) & (lon[j + 1, i + 1] == lon[j, i + 1])
    if not same.any():
        return np.zeros(lat.shape, bool)
    places = lat + 1j * lon
    return np.isin(places, np.unique(places[j[same] + 1, i[same] + 1]))


def _join_twins(xyz: FloatArray, numbers: Indices) -> None:
    """Give the nodes that repeat another the number of the innermost, as a halo may be empty."""
    depths = np.minimum.outer(*(np.minimum(x, x[::-1]) for x in map(np.arange, numbers.shape)))
    own = np.flatnonzero((depths < _HALO) & (numbers >= 0))
    own = own[np.argsort(-depths.flat[own], kind="stable")]
    places = np.rint(xyz[own] / kernels.SAME).astype(np.int64)
    _, first, inverse = np.unique(places, True, True, axis=0)
    numbers.flat[own] = own[first][inverse.ravel()]


def _across_rim(xyz: FloatArray, rim: Indices, inner: Indices) -> Indices:
    """The triangles between the nodes of an outer row, if they are no larger than the cells there.

    Those close a fold whose row is not repeated, and a polar cap.
    """
    valid = (rim >= 0) & (inner >= 0)
    own, inner = xyz[rim[valid]], xyz[inner[valid]]
    steps = np.linalg.norm(np.diff(own, axis=0), axis=1)
    if len(own) < 4 or np.linalg.norm(own[0] - own[-1]) > 2.5 * max(steps[0], steps[-1]):
        return np.empty((0, 4), np.int32)
    sizes = np.maximum(
        np.linalg.norm(own - inner, axis=1), np.minimum(np.r_[steps, 2], np.r_[2, steps])
    )
    triangles = delaunay(own)[0]
    a, b, c = own[triangles.T]
    sides = np.prod([np.linalg.norm(x, axis=1) for x in (a - b, b - c, c - a)], axis=0)
    areas = 2 * np.linalg.norm(np.cross(b - a, c - a), axis=1)
    # A circumcircle's radius is the product of the sides over four times the area.
    return of_polygons(xyz, rim[valid][triangles[sides < 1.1 * sizes[triangles].max(1) * areas]])
