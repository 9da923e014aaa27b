"""A mesh as a `Surface`: each point has a short list of nodes, and their weights."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import InputError, SphpipeError
from sphpipe.grids.mesh import Mesh, local_axes
from sphpipe.grids.recognition.axes import warn_of_westward_system
from sphpipe.grids.recognition.mesh import Place, find_mesh, read_mesh
from sphpipe.grids.recognition.projected import check_from_greenwich
from sphpipe.in_place.stencils import Stencils
from sphpipe.in_place.surface import Method, Positions, RowsAndColumns, Surface
from sphpipe.kernels.gather import Indices
from sphpipe.kernels.local import METHODS
from sphpipe.kernels.mesh import sum_weighted
from sphpipe.threads import map_on_threads

_PIECE = 1 << 14
# For each degree, the error between the nodes as a share of that at a node that is left out.
_BETWEEN_NODES = 0.4, 0.3, 0.3, 0.2


@dataclass(frozen=True, eq=False)
class WeightedStencils(Stencils):
    """The `numbers` of each point's nodes, in an array of `width` columns, and their weights.

    `linear` and `fitted` are as in `sum_weighted`. `factors` multiply the nodes' values first.
    """

    width: int
    numbers: Indices
    linear: FloatArray
    fitted: FloatArray | None = None
    factors: FloatArray | None = None
    nearest: bool = False
    fill: bool = False

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.numbers)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.numbers.shape[1]

    @cached_property
    def placed(self) -> BoolArray:  # type: ignore[override]
        return self.numbers[:, 0] >= 0

    def nodes(self, points: IntArray) -> tuple[Indices, Indices]:
        own = self.numbers.take(points, axis=0)
        rows = own // self.width if self.width > 1 else own
        return rows, own - rows * self.width

    def sum(self, values: Any, points: IntArray) -> FloatArray:
        values = values if self.factors is None else values * self.factors[points]
        out, fitted = (
            np.empty(values.shape[:2]),
            np.empty((0, 0)) if self.fitted is None else self.fitted,
        )
        rule = self.nearest, self.fill
        sum_weighted(np.ascontiguousarray(values), points, self.linear, fitted, *rule, out)
        return out

    def at_nodes(self) -> tuple[Stencils, IntArray]:
        distinct = np.unique(self.numbers[self.placed])
        numbers = np.where(self.placed[:, None], distinct.searchsorted(self.numbers), -1)
        return WeightedStencils(self.width, distinct[:, None], np.ones((len(distinct), 1))), numbers

    def picked(self, points: IntArray) -> WeightedStencils:
        arrays = {k: x for k, x in vars(self).items() if getattr(x, "ndim", 0) == 2}
        return replace(self, **{name: each[points] for name, each in arrays.items()})


@dataclass(frozen=True, eq=False)
class MeshSurface(Surface):
    """A curvilinear grid or a list of nodes."""

    dims: tuple[Hashable, ...]
    mesh: Mesh
    is_mesh = True

    def __str__(self) -> str:
        lat, lon = (
            f"{np.nanmin(x):g}° to {np.nanmax(x):g}°" for x in (self.mesh.lat, self.mesh.lon)
        )
        return f"the cells of a mesh within latitudes {lat} and longitudes {lon}"

    def stencils(self, points: Positions, method: Method) -> WeightedStencils:
        if method.degree is not None:
            raise InputError("A mesh takes no degree=. Leave it out.")
        lat, lon = points.paired(points.lat, points.lon)
        # The components of a vector are at each point twice: see `Sampling`.
        count = len(lat) // 2 if method.odd else len(lat)

        def piece(first: int) -> list[Any]:
            some = slice(first, min(first + _PIECE, count))
            return self._weights(local_axes(lat[some], lon[some]), method)

        pieces = map_on_threads(piece, range(0, max(count, 1), _PIECE))
        *arrays, turns = (
            own[0] if own[0] is None or len(own) == 1 else np.concatenate(own)
            for own in zip(*pieces, strict=True)
        )
        if turns is not None:
            arrays = [None if x is None else np.concatenate([x, x]) for x in arrays]
            turns = np.concatenate([turns[:, 0], turns[:, 1]])
        (nodes, linear, fitted), width = arrays, (*self.mesh.lat.shape, 1)[1]
        rule = method.name == "nearest", method.gaps == "fill"
        return WeightedStencils(width, nodes, linear, fitted, turns, *rule)

    def _weights(self, axes: FloatArray, method: Method) -> list[Any]:
        """The nodes of points, their linear and fitted weights, and the turns of a vector."""
        mesh, degree, fitted = self.mesh, METHODS.index(method.name or "linear"), None
        nodes, linear = mesh.locate(axes)
        if method.left_out:
            own = mesh.nearest(axes, nodes)
            axes, linear = mesh.axes_at(own), 0 * linear
            nodes, fitted = mesh.fit(axes, own[:, None].repeat(4, 1), linear, max(degree, 1))
            fitted[~fitted.any(axis=1)] = np.nan
            if not degree:
                fitted[:] = np.arange(fitted.shape[1]) == 1
            fitted[:, 0] = -1
            fitted *= _BETWEEN_NODES[degree]
        elif degree > 1:
            nodes, fitted = mesh.fit(axes, nodes, linear, degree)
        elif degree == 0:
            # Beside a gap, the corners may stand in for the nearest node.
            taken = 4 * (method.gaps == "fill")
            nodes = np.column_stack([mesh.nearest(axes, nodes), nodes[:, :taken]])
            linear = np.column_stack([np.full(len(nodes), 2.0), linear[:, :taken]])
        return [
            nodes,
            linear,
            fitted,
            mesh.turns(axes, nodes).swapaxes(0, 1) if method.odd else None,
        ]

    def rounding(self, method: str) -> float:
        return self.mesh.rounding * (5 if METHODS.index(method) > 1 else method != "nearest")


def mesh_place(
    data: xr.Dataset, name: Hashable, other: xr.Dataset | None, local: bool, place: str
) -> Place | None:
    """`find_mesh`, except that a reduced grid is a mesh only for a `local` method."""
    where = find_mesh(data, name, other, place)
    if where and len(where.dims) == 1 and where.names and not local and other is None:
        try:
            RowsAndColumns.of(data[name], place)
        except SphpipeError:
            return where
        return None
    return where


def mesh_surface(
    data: xr.Dataset, name: Hashable, other: xr.Dataset | None, where: Place, place: str
) -> MeshSurface:
    """The surface of a variable, whose mesh is stated `where`."""
    stating = data if other is None else other
    check_from_greenwich(data[name], place)
    if where.names:
        warn_of_westward_system(data[name], stating[where.names[1]], place)
    return MeshSurface(where.dims, Mesh.of(*read_mesh(stating, where, data[name], place)))
