"""`Sampling`: some variables of one grid at points, along every dimension that has a target."""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.display import size_text
from sphpipe.errors import InputError, warn
from sphpipe.grids.local_choice import stated_choice
from sphpipe.in_place.axes import Bracket, LeadingAxis
from sphpipe.in_place.chunked import ChunkedArray
from sphpipe.in_place.stencils import Cleaner, SliceReader, Stencils
from sphpipe.in_place.surface import Method, Positions, Surface
from sphpipe.in_place.vertical import Column
from sphpipe.in_place.visits import Corners, Sampled, Visits, sample
from sphpipe.kernels.gather import bracket_in_columns
from sphpipe.query.points import read_only
from sphpipe.threads import map_on_threads

LOG = logging.getLogger("sphpipe")
# In memory, so many points go through all steps together, which keeps them in the cache.
_PIECE = 1 << 14
# The levels of the columns that are searched together take at most so many bytes.
_COLUMN_BYTES = 128 << 20
_MOST_READING = 10
_POLAR = 85.0


@dataclass(frozen=True, eq=False)
class GriddedVariable:
    """A variable's values, and how they are interpolated. `like` has its units and encoding."""

    array: ChunkedArray
    clean: Cleaner
    method: Method
    like: xr.Variable
    labels: Mapping[Hashable, Any]

    @classmethod
    def of(
        cls, data: xr.DataArray, surface: Surface, asked: Method, place: str, cached: bool = False
    ) -> GriddedVariable:
        """From a variable and the user's options, which its attributes complete."""
        if data.dtype.kind not in "biuf":
            raise InputError(
                f"{place}: the values are of type {data.dtype}. Convert them to real numbers."
            )
        name, gaps, why = stated_choice(data.attrs, asked.name, asked.gaps or None, place)
        if asked.degree is not None:
            name = None
        elif name != asked.name:
            LOG.info("%s gets method=%r, as %s.", place, name, why)
        if surface.is_mesh:
            name = name or "linear"
        # Gaps are masked before a slice is checked, so only what says how it is rounded is kept.
        rounding = {k: x for k, x in data.encoding.items() if k in ("dtype", "scale_factor")}
        units = {"units": data.attrs.get("units", "")}
        like = xr.Variable((), data.dtype.type(0), units, rounding | {"_FillValue": None})
        labels = {
            x: data[x].values for x in data.dims if x in data.coords and x not in surface.dims
        }
        array = ChunkedArray.of(data.variable, surface.dims, cached)
        clean = Cleaner(place, MissingValues.of(data), [])
        return cls(array, clean, replace(asked, name=name, gaps=gaps), like, labels)


@dataclass(frozen=True, eq=False)
class Targets:
    """Points with all their coordinates, as flat numbers.

    `along` has those of `Sampling.axes` by dimension, and `level` those of its column. Of the other
    dimensions only the rising indices in `used` are wanted, or else all.
    """

    positions: Positions
    along: Mapping[Hashable, FloatArray]
    level: FloatArray | None = None
    used: Mapping[Hashable, IntArray] = field(default_factory=dict)

    def picked(self, some: Any) -> Targets:
        positions = Positions(self.positions.lat[some], self.positions.lon[some])
        along = {dim: each[some] for dim, each in self.along.items()}
        return Targets(
            positions, along, None if self.level is None else self.level[some], self.used
        )


class Result(NamedTuple):
    """Each variable's values, of shape (*free dimensions, point), and the points that lack one.

    They lie `outside` the grid, `in_gaps`, or `beyond` the levels of their column. Lazy values warn
    of gaps themselves, and have no `peaks`: the largest absolute value among each one's nodes.
    """

    values: list[Any]
    outside: BoolArray
    in_gaps: BoolArray
    beyond: BoolArray
    peaks: list[float]


@dataclass(frozen=True, eq=False)
class Sampling:
    """Interpolates variables on their `surface`, along `axes`, and perhaps within each `column`.

    `coordinate` holds the column's variable, and with `logarithmic` its logarithm is interpolated.
    `vectors` numbers the east and north components on a mesh, whose nodes each have their own east.
    `lone` names those that lack the other component.
    """

    surface: Surface
    variables: Sequence[GriddedVariable]
    axes: Mapping[Hashable, LeadingAxis]
    column: Column | None = None
    coordinate: GriddedVariable | None = None
    logarithmic: bool = False
    vectors: Sequence[tuple[int, int]] = ()
    lone: Sequence[str] = ()
    _said: set[str] = field(default_factory=set)

    def __call__(self, targets: Targets, lazy: Sequence[bool] = ()) -> Result:
        """The values at the targets, as a Dask array for each variable that is `lazy`."""
        count, variables = targets.positions.count, self.variables
        local = all(x.array.in_memory and x.method.name for x in variables)
        if not local or count <= 2 * _PIECE or targets.positions.crossed:
            return self._at_once(targets, lazy or [False] * len(variables))
        if not all(
            isinstance(x, Stencils) for x in _Call(self, targets.picked(slice(1))).sources()
        ):
            return self._at_once(targets, [False] * len(variables))
        pieces = [slice(start, start + _PIECE) for start in range(0, count, _PIECE)]
        return self.in_pieces(targets, pieces, map_on_threads)

    def _at_once(self, targets: Targets, lazy: Sequence[bool]) -> Result:
        if self.lone and "lone" not in self._said and (abs(targets.positions.lat) > _POLAR).any():
            self._said.add("lone")
            warn(
                f"{self.lone[0]} is one component of a vector, and beside a pole its nodes differ "
                "in their east. Pass both in one Dataset, or as vector=, to have them turned."
            )
        if not self.vectors:
            return _Call(self, targets).result(lazy)
        count, variables = targets.positions.count, self.variables
        paired = [k for pair in self.vectors for k in pair]
        order = [*paired, *(k for k in range(len(variables)) if k not in paired)]
        # A component's nodes are summed twice: times the cosine of their turn, and times the sine.
        positions = Positions(
            *targets.positions.paired(targets.positions.lat, targets.positions.lon)
        )
        twice = replace(targets, positions=positions).picked(np.tile(np.arange(count), 2))
        turned, plain = (
            _Call(replace(self, variables=[variables[k] for k in some]), own).result(
                [lazy[k] for k in some]
            )
            for some, own in ((paired, twice), (order[len(paired) :], targets))
        )
        values = []
        for east, north in zip(turned.values[::2], turned.values[1::2], strict=True):
            values += [
                east[..., :count] - north[..., count:],
                east[..., count:] + north[..., :count],
            ]
        values, peaks = values + plain.values, turned.peaks + plain.peaks
        outside, in_gaps, beyond = np.array(turned[1:4])[:, :count] | np.array(plain[1:4])
        back = np.argsort(order)
        return Result([values[k] for k in back], outside, in_gaps, beyond, [peaks[k] for k in back])

    def in_pieces(self, targets: Targets, pieces: Sequence[Any], mapping: Any) -> Result:
        """The values at targets that are taken a slice or some indices at a time."""
        first, count = self(targets.picked(pieces[0])), targets.positions.count
        values = [np.empty((*each.shape[:-1], count)) for each in first.values]
        masks = np.empty((3, count), bool)

        def fill(some: Any) -> list[float]:
            own = first if some is pieces[0] else self(targets.picked(some))
            for whole, part in zip([*values, *masks], [*own.values, *own[1:4]], strict=True):
                whole[..., some] = part
            return own.peaks

        peaks = np.max(list(mapping(fill, pieces)), axis=0)
        return Result(values, masks[0], masks[1], masks[2], peaks.tolist())

    def has_column(self, variable: GriddedVariable) -> bool:
        return self.column is not None and self.column.dim in variable.array.dims


@dataclass(frozen=True, eq=False)
class _Call:
    """One use of a `Sampling`. Variables share the weights and the grouping through `_known`."""

    sampling: Sampling
    targets: Targets
    _known: dict[Hashable, Any] = field(default_factory=dict)

    def result(self, lazy: Sequence[bool]) -> Result:
        positions, found = self.targets.positions, []
        outside, in_gaps, beyond = np.zeros((3, positions.count), bool)
        for variable, source, own in zip(
            self.sampling.variables, self.sources(), lazy, strict=True
        ):
            if self.sampling.has_column(variable):
                assert isinstance(source, Stencils)
                found.append(self._in_columns(variable, source, own, beyond))
            else:
                found.append(self._in_slices(variable, source, own))
            if not source.placed.all():
                outside |= positions.known & ~source.placed
            in_gaps[found[-1].in_gaps] = True
        return Result([x.values for x in found], outside, in_gaps, beyond, [x.peak for x in found])

    def sources(self) -> list[Stencils | SliceReader]:
        """What gives each variable's values in a slice."""
        surface, positions, found = self.sampling.surface, self.targets.positions, []
        for variable in self.sampling.variables:
            method, whole = variable.method, variable.array.count(surface.dims) == 1
            if (source := self._known.get(method)) is None:
                if self.sampling.has_column(variable):
                    source = surface.stencils(positions, method)
                else:
                    source = surface.source(positions, method, variable.like, whole)
                if isinstance(source, Stencils):
                    self._known[method] = source
            found.append(source)
        return found

    def _corners(self, variable: GriddedVariable) -> Corners:
        dims = tuple(dim for dim in self.targets.along if dim in variable.array.dims)
        if (key := (dims, variable.method.name == "nearest")) not in self._known:
            axes, along = self.sampling.axes, self.targets.along
            brackets = {dim: axes[dim].bracket(along[dim], key[1]) for dim in dims}
            self._known[key] = Corners.of(brackets, self.targets.positions.count)
        return self._known[key]

    def _visits(
        self, array: ChunkedArray, source: Stencils | SliceReader, corners: Corners
    ) -> Visits:
        if (key := (array.layout, source, id(corners))) not in self._known:
            self._known[key] = Visits.of(array, self.sampling.surface.dims, source, corners)
        return self._known[key]

    def _in_slices(
        self, variable: GriddedVariable, source: Stencils | SliceReader, lazy: bool
    ) -> Sampled:
        visits = self._visits(variable.array, source, self._corners(variable))
        if variable.method.name is None and variable.method.degree is None:
            self._warn_of_reading(variable, visits)
        return sample(
            variable.array, visits, variable.clean, variable.labels, self.targets.used, lazy
        )

    def _warn_of_reading(self, variable: GriddedVariable, visits: Visits) -> None:
        """Warn if the default method reads far more chunks than a local one would."""
        array, surface, said = variable.array, self.sampling.surface, self.sampling._said
        if array.count(surface.dims) <= _MOST_READING or said or len(surface.dims) < 2:
            return
        cubic = surface.stencils(self.targets.positions, replace(variable.method, name="cubic"))
        whole, local = (
            visits.bytes_read(array),
            self._visits(array, cubic, visits.corners).bytes_read(array),
        )
        if 0 < _MOST_READING * local < whole:
            said.add("reading")
            warn(
                f"{variable.clean.place}: the default method reads whole slices, which is "
                f"{whole / local:.0f} times what these points need ({size_text(local)} or more). "
                'method="cubic" (--method cubic), or the field\'s degree=, reads only what is near.'
            )

    def _in_columns(
        self, variable: GriddedVariable, stencils: Stencils, lazy: bool, beyond: BoolArray
    ) -> Sampled:
        """Interpolate each column of the stencils to the target, and then across."""
        if variable.method.degree is not None:
            raise InputError("degree= needs levels that are the same in all columns. Drop it.")
        corners, count = self._corners(variable), stencils.count
        if (key := ("columns", stencils, id(corners))) not in self._known:
            nearest = variable.method.name == "nearest"
            self._known[key] = self._brackets(stencils, corners, nearest)
        nodes, of_nodes, varied = self._known[key]
        visits = self._visits(variable.array, nodes, of_nodes)
        across = _Across(stencils, corners, varied, of_nodes.weights[0], self.targets.level)
        beyond |= across.beyond
        used, dims = self.targets.used, variable.array.dims
        found = sample(variable.array, visits, variable.clean, variable.labels, used, lazy, False)
        if hasattr(found.values, "map_blocks"):
            chunks = (*found.values.chunks[:-1], (math.prod(varied.values()) * count,))
            values = found.values.map_blocks(across.sum, chunks=chunks, meta=found.values._meta)
        else:
            values = across.sum(found.values)
        taken = {*self.sampling.surface.dims, *of_nodes.dims}
        order = [*(dim for dim in dims if dim not in taken), *varied]
        values = values.reshape(*values.shape[:-1], *varied.values(), count)
        values = values.transpose(*(order.index(dim) for dim in dims if dim in order), len(order))
        if hasattr(values, "map_blocks"):
            return Sampled(values)
        lacking = np.isnan(values).reshape(-1, max(count, 1)).any(axis=0)[:count]
        return Sampled(values, np.flatnonzero(lacking & across.expected & ~beyond), found.peak)

    def _brackets(
        self, stencils: Stencils, corners: Corners, nearest: bool
    ) -> tuple[Stencils, Corners, dict[Hashable, int]]:
        """Each node of each visit as a point of its own, between two levels of its column.

        The column may also differ along dimensions without a target. Their sizes are returned, and
        the nodes are repeated for all their indices.
        """
        column, coordinate = self.sampling.column, self.sampling.coordinate
        assert column
        assert coordinate
        assert self.targets.level is not None
        taken, array = {*self.sampling.surface.dims, *corners.dims, column.dim}, coordinate.array
        varied = {
            dim: self.targets.used.get(dim, np.arange(array.along(dim)[-1]))
            for dim in array.dims
            if dim not in taken
        }
        distinct, numbers = stencils.at_nodes()
        shape = (*map(len, varied.values()), *corners.weights.shape, stencils.size)

        def flat(values: Any) -> Any:
            return np.broadcast_to(values, shape).ravel()

        slices = {
            dim: flat(x[..., None]) for dim, x in zip(corners.dims, corners.indices, strict=True)
        }
        slices |= zip(
            varied, (flat(x[..., None, None, None]) for x in np.ix_(*varied.values())), strict=True
        )
        nodes, wanted = flat(numbers), flat((self.targets.level + 0 * corners.weights[0])[:, None])
        low, share = np.zeros(len(nodes), np.int64), np.full(len(nodes), np.nan)
        if len(live := np.flatnonzero((nodes >= 0) & ~np.isnan(wanted))):
            own = {dim: x[live] for dim, x in slices.items() if dim in array.dims}
            low[live], share[live] = self._search(distinct, nodes[live], own, wanted[live])
        ones = np.ones((1, len(nodes)))
        brackets = {dim: Bracket(x[None], ones) for dim, x in slices.items()}
        brackets[column.dim] = Bracket.of(low, share, nearest)
        every = (
            distinct.picked(np.maximum(nodes, 0)) if distinct.count else stencils.picked(0 * nodes)
        )
        return every, Corners.of(brackets, len(nodes)), {dim: len(x) for dim, x in varied.items()}

    def _search(
        self,
        distinct: Stencils,
        nodes: IntArray,
        slices: Mapping[Hashable, IntArray],
        wanted: FloatArray,
    ) -> tuple[IntArray, FloatArray]:
        """The level before each target in its own column, and how far on the target lies."""
        column, coordinate = self.sampling.column, self.sampling.coordinate
        assert column
        assert coordinate
        array, keys = coordinate.array, [*slices.values(), nodes]
        shape = [int(each.max()) + 1 for each in keys]
        columns, inverse = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)

        def read(some: IntArray) -> FloatArray:
            *indices, own = np.unravel_index(some, shape)
            ones = np.ones((1, len(own)))
            brackets = {dim: Bracket(x[None], ones) for dim, x in zip(slices, indices, strict=True)}
            source, corners = distinct.picked(own).as_scalar(), Corners.of(brackets, len(own))
            visits = Visits.of(array, self.sampling.surface.dims, source, corners)
            return sample(array, visits, coordinate.clean, coordinate.labels, {}).values

        # A surface pressure is small enough to read at once.
        surface = None if column.offsets is None else read(columns)
        levels = len(column.offsets) if column.offsets is not None else array.along(column.dim)[-1]
        low, share = np.empty(len(nodes), np.int64), np.empty(len(nodes))
        step = max(_COLUMN_BYTES // (8 * int(levels)), 1)
        for first in range(0, len(columns), step):
            some, own = slice(first, first + step), np.flatnonzero(inverse // step == first // step)
            table = column.levels(read(columns[some]) if surface is None else surface[some])
            found = np.empty(len(own), np.int64), np.empty(len(own))
            target = read_only(wanted[own])
            bracket_in_columns(
                table, inverse[own] - first, target, self.sampling.logarithmic, *found
            )
            low[own], share[own] = found
        return low, share


@dataclass(frozen=True, eq=False)
class _Across:
    """The last step within columns: from the values at all nodes to those at the points."""

    stencils: Stencils
    corners: Corners
    varied: Mapping[Hashable, int]
    node_weights: FloatArray
    level: Any

    @property
    def expected(self) -> BoolArray:
        """Which points have a level, and lie on the grid and within the other axes."""
        return self.stencils.placed & ~np.isnan(self.corners.weights[0] + self.level)

    @property
    def beyond(self) -> BoolArray:
        """Which points lack a value because columns of theirs do not reach the target."""
        lacking: Any = np.isnan(self.sum(0 * self.node_weights)).reshape(
            -1, max(self.stencils.count, 1)
        )
        return lacking.any(axis=0)[: self.stencils.count] & self.expected

    def sum(self, values: FloatArray) -> FloatArray:
        """From the shape (…, varied × corner × point × node) to (…, varied × point)."""
        stencils, (corners, count) = self.stencils, self.corners.weights.shape
        layers, own = math.prod((*values.shape[:-1], *self.varied.values())), self.expected
        nodes = values.reshape(layers * corners, count, stencils.size)
        sums = np.full(nodes.shape[:2], np.nan)
        sums[:, own] = stencils.sum(nodes[:, own], np.flatnonzero(own))
        blended = self.corners.blend(sums.reshape(layers, corners * count))
        return blended.reshape(*values.shape[:-1], math.prod(self.varied.values()) * count)
