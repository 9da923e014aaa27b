"""A dataset's grid on the sphere, and how each method places points on it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.errors import GridError, InputError
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.recognition.projected import Projected, projected_axes
from sphpipe.grids.recognition.rectilinear import (
    Rectilinear,
    find_rectilinear_layers,
    projected_layers,
)
from sphpipe.in_place.band_limited import AtPoints, OnGrid
from sphpipe.in_place.needlet import Needlet
from sphpipe.in_place.stencils import LatticeStencils, SliceReader, Stencils
from sphpipe.in_place.whole_slices import WholeSlices
from sphpipe.kernels.local import LocalKernel
from sphpipe.query.points import read_only


@dataclass(frozen=True)
class Method:
    """How one variable is interpolated on the sphere. See ``interp``.

    `name` is None for the default. `odd` says whether the variable is an east or north component;
    None leaves that to its values. `left_out` asks a mesh for errors in place of values.
    """

    name: str | None
    gaps: str
    eps: float
    degree: int | None = None
    odd: bool | None = None
    left_out: bool = False


@dataclass(frozen=True, eq=False)
class Positions:
    """Points in degrees: pairs; or, if `crossed`, every `lon` at each `lat`, row by row."""

    lat: FloatArray
    lon: FloatArray
    crossed: bool = False

    @property
    def count(self) -> int:
        return len(self.lat) * len(self.lon) if self.crossed else len(self.lat)

    def paired(self, north: FloatArray, east: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Numbers that go with `lat` and `lon`, as one of each for every point."""
        return (
            (north.repeat(len(east)), np.tile(east, len(north))) if self.crossed else (north, east)
        )

    @cached_property
    def known(self) -> BoolArray:
        """Which points have both coordinates."""
        return ~np.isnan(np.add(*self.paired(self.lat, self.lon)))


class Surface(ABC):
    """The nodes on the sphere that a dataset's variables share, along the dimensions `dims`."""

    dims: tuple[Hashable, ...]
    is_mesh = False

    @abstractmethod
    def stencils(self, points: Positions, method: Method) -> Stencils:
        """The stencils of a local method."""

    def source(
        self, points: Positions, method: Method, like: xr.Variable, whole: bool
    ) -> Stencils | SliceReader:
        """What gives the points their values, for a variable with the attributes of `like`.

        `whole` says that each of its slices lies in one chunk.
        """
        return self.stencils(points, method)

    @abstractmethod
    def rounding(self, method: str) -> float:
        """Bound on a local method's distance from its exact interpolant, for values of size 1."""


@dataclass(frozen=True, eq=False)
class RowsAndColumns(Surface):
    """A grid as a global one, and as a lattice of rows and columns, as far as it is either."""

    dims: tuple[Hashable, ...]
    place: str
    grid: Layers[Layout] | None
    lattice: Layers[Rectilinear] | None

    @classmethod
    def of(cls, data: xr.DataArray, place: str, axes: Projected | None = None) -> RowsAndColumns:
        """Recognise a variable's grid from a slice of zeros, so that none of its values is read.

        `axes` are those of its projection, if its coordinates do not state them.
        """
        along = (axes or projected_axes(data, place) or find_coordinates(data, place))[:2]
        dims = tuple(dict.fromkeys(dim for each in along for dim in each.dims))
        coords = {k: x.variable for k, x in data.coords.items() if set(x.dims) <= set(dims)}
        zeros = np.broadcast_to(np.float32(0), [data.sizes[dim] for dim in dims])
        attrs = {key: data.attrs[key] for key in data.attrs.keys() & {"grid_mapping", "crs"}}
        bare = xr.DataArray(zeros, None if axes else coords, dims, attrs=attrs)
        if axes:
            return cls(dims, place, None, projected_layers(bare, axes, place))
        grid = None
        with suppress(GridError):
            grid = find_layers(bare, place, odd=False, regional=False)
        if grid and grid.layout.reduced:
            return cls(dims, place, grid, None)
        return cls(dims, place, grid, find_rectilinear_layers(bare, place))

    def __str__(self) -> str:
        return str(self.lattice.layout.grid) if self.lattice else "the globe"

    def stencils(self, points: Positions, method: Method) -> LatticeStencils:
        if self.lattice is None:
            raise InputError(f"{self.place}: a reduced grid takes no degree=. Leave it out.")
        layout, (lat, lon) = self.lattice.layout, map(read_only, (points.lat, points.lon))
        if points.crossed:
            y, x = np.empty(len(lat)), np.empty(len(lon))
            layout.grid.lat.positions(lat, y)
            layout.grid.lon.positions(lon, x)
        else:
            y, x, _ = layout.grid.positions(lat, lon)
        y, x = points.paired(y, x)
        return LatticeStencils(layout, y, x, method.name or "linear", method.gaps, method.odd)

    def source(
        self, points: Positions, method: Method, like: xr.Variable, whole: bool
    ) -> Stencils | SliceReader:
        stencils = self.stencils(points, method) if self.lattice or method.degree else None
        if self.lattice and stencils and method.degree is not None:
            return Needlet.of(self.lattice, stencils, method.degree, method.eps)
        # A column that repeats the first can be compared with it only in a whole slice.
        repeats = stencils and stencils.layout.distinct < len(stencils.layout.columns)
        if stencils and method.name and not (repeats and whole):
            return stencils
        grid = replace(self.grid, variable=like) if self.grid and not method.name else None
        targets = None
        if grid:
            kind = OnGrid if points.crossed else AtPoints
            targets = kind(grid.layout, method.eps, points.lat, points.lon)
        lattice = replace(self.lattice, variable=like) if self.lattice else None
        placed = stencils.placed if stencils and not grid else points.known
        rule = method.name, method.eps, method.odd
        return WholeSlices(points.count, placed, grid, targets, lattice, stencils, *rule)

    def rounding(self, method: str) -> float:
        if self.lattice is None:
            return 0.0
        grid = self.lattice.layout.grid
        return LocalKernel.of(method, "nan", (grid.lat.array, grid.lon.array)).rounding
