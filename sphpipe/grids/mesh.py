"""`Mesh`: nodes anywhere on the sphere, the cells between them, and the search for a point's."""

from __future__ import annotations

import hashlib
import math
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids import mesh_cells
from sphpipe.kernels import mesh as kernels
from sphpipe.kernels.gather import Indices
from sphpipe.kernels.triangulation import unit_vectors

_MOST_KEPT, _CELLS_IN_BLOCK, _BUCKETS_PER_CELL = 4, 256, 0.25
_KEPT: dict[bytes, Mesh] = {}
_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in degrees, NaN for none: a curvilinear grid if they have two dimensions, or a list.

    `faces` lists the corners of a file's own polygons, with −1 for none. If the nodes are `centred`
    they are those polygons' centres, and else their corners.
    """

    lat: FloatArray
    lon: FloatArray
    faces: Indices | None = None
    centred: bool = False

    @classmethod
    def of(cls, lat: Any, lon: Any, faces: Any = None, centred: bool = False) -> Mesh:
        """The mesh, which is the same object as before if it is one of the last few."""
        digest = hashlib.sha256(repr((lat.shape, np.shape(faces), centred)).encode())
        lat, lon = (np.array(each, np.float64, order="C") for each in (lat, lon))
        faces = None if faces is None else np.array(faces, np.int32, order="C")
        for each in (lat, lon, faces):
            digest.update(b"" if each is None else each.data)
        with _LOCK:
            mesh = _KEPT.pop(digest.digest(), None) or cls(lat, lon, faces, centred)
            _KEPT[digest.digest()] = mesh
            if len(_KEPT) > _MOST_KEPT:
                del _KEPT[next(iter(_KEPT))]
        return mesh

    def __reduce__(self) -> tuple[Any, ...]:
        return Mesh.of, (self.lat, self.lon, self.faces, self.centred)

    @cached_property
    def xyz(self) -> FloatArray:
        """The nodes as unit vectors."""
        unit_vectors(self.lat.ravel(), self.lon.ravel(), xyz := np.empty((self.lat.size, 3)))
        return xyz

    @cached_property
    def cells(self) -> Indices:
        """The corners of convex cells, anticlockwise, of shape (cell, 4). Triangles end in −1."""
        if self.lat.ndim == 2:
            return mesh_cells.of_rows_and_columns(self.xyz, self.lat, self.lon)
        if self.faces is None or self.centred:
            return mesh_cells.between_nodes(self.xyz, self.faces)
        return mesh_cells.of_polygons(self.xyz, self.faces)

    @cached_property
    def _buckets(self) -> tuple[FloatArray, IntArray, IntArray, Indices]:
        """The search structure, as `fill_buckets` describes it."""
        count, room = len(self.cells) * 9 // 8 + 4096, 0
        while count > room:
            owners, boxes = np.empty((room := count, 2), np.int32), np.empty((count, 4), np.float32)
            count = kernels.cell_boxes(self.xyz, self.cells, owners, boxes)
        owners, boxes, extents = owners[:count], boxes[:count], np.tile([2.0, -2.0], (6, 2))
        kernels.face_extents(owners, boxes, extents)
        low, high = extents[:, ::2], extents[:, 1::2]
        side = math.isqrt(count // _CELLS_IN_BLOCK // max(int((low < 2).sum()) // 2, 1)) + 1
        frames = np.stack([low, (side - 1e-6) / np.maximum(high - low, 1e-9)], axis=-1)
        kernels.count_in_blocks(
            owners, boxes, frames, counts := np.zeros((6, side, side), np.int64)
        )
        sides = np.sqrt(_BUCKETS_PER_CELL * counts.ravel()).astype(np.int64) + 1
        blocks = np.column_stack([np.cumsum(sides**2) - sides**2, sides]).reshape(6, side, side, 2)
        ends = np.zeros((sides**2).sum() + 1, np.int64)
        kernels.fill_buckets(owners, boxes, frames, blocks, ends, np.empty((0, 2), np.int32))
        ends = np.cumsum(ends)
        entries = np.empty((ends[-1], 2), np.int32)
        kernels.fill_buckets(owners, boxes, frames, blocks, ends, entries)
        return frames, blocks, ends, entries

    @cached_property
    def _cells_of_nodes(self) -> tuple[IntArray, Indices]:
        ends = np.cumsum(np.bincount(self.cells[self.cells >= 0], minlength=len(self.xyz) + 1))
        kernels.list_cells_of_nodes(self.cells, ends, around := np.empty(ends[-1], np.int32))
        return ends, around

    @cached_property
    def rounding(self) -> float:
        """The most by which rounding can change a point's weights, taken together."""
        a, b, c = self.xyz[self.cells[:, :3].T]
        longest = np.linalg.norm(b - a, axis=1) + np.linalg.norm(c - b, axis=1)
        widths = np.linalg.norm(np.cross(b - a, c - b), axis=1) / longest
        return min(8 * kernels.ON_EDGE / widths.min(initial=1.0), 2.0)

    def _prepared(self, name: str) -> Any:
        """A structure that only the first of several threads builds."""
        with _LOCK:
            return self.xyz, self.cells, *getattr(self, name)

    def locate(self, axes: FloatArray) -> tuple[Indices, FloatArray]:
        """The corners of each point's cell, or −1, and their weights. See `local_axes`."""
        nodes, weights = np.full((len(axes), 4), -1, np.int32), np.zeros((len(axes), 4))
        kernels.locate(axes, *self._prepared("_buckets"), nodes, weights)
        return nodes, weights

    def nearest(self, axes: FloatArray, corners: Indices) -> Indices:
        """Each point's nearest node that is joined to its cell, or −1."""
        nodes, placed = corners[:, 0].copy(), corners[:, 0] >= 0
        own = nodes[placed]
        kernels.nearest_nodes(axes[placed], *self._prepared("_cells_of_nodes"), own)
        nodes[placed] = own
        return nodes

    def fit(
        self, axes: FloatArray, corners: Indices, linear: FloatArray, degree: int
    ) -> tuple[Indices, FloatArray]:
        """The nodes around each point, beginning with its corners, and the weights of a fit."""
        nodes = np.pad(corners, ((0, 0), (0, kernels.FIT_NODES - 4)), constant_values=-1)
        weights, around = np.zeros(nodes.shape), self._prepared("_cells_of_nodes")
        kernels.fit_weights(axes, *around, degree, linear, nodes, weights)
        return nodes, weights

    def axes_at(self, nodes: Indices) -> FloatArray:
        """The `local_axes` of some nodes."""
        return local_axes(self.lat.ravel()[nodes.ravel()], self.lon.ravel()[nodes.ravel()])

    def turns(self, axes: FloatArray, nodes: Indices) -> FloatArray:
        """The cosine and sine of the angle from each point's east to that of its nodes."""
        own = self.axes_at(nodes).reshape(*nodes.shape, 3, 3)
        (ee, en), (ne, nn) = np.einsum("pai,pnbi->abpn", axes[:, 1:], own[:, :, 1:])
        # The rotation that is nearest to the projection is the transport along the great circle.
        return np.array([ee + nn, ne - en]) / np.hypot(ee + nn, ne - en)


def local_axes(lat: FloatArray, lon: FloatArray) -> FloatArray:
    """The unit vectors up, east and north at points in degrees, of shape (point, 3, 3)."""
    lat, lon = (np.array(each, np.float64) for each in (lat, lon))
    kernels.local_axes(lat, lon, axes := np.empty((len(lat), 3, 3)))
    return axes
