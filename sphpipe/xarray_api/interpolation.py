"""The variables of a Dataset at the targets of ``interp``, laid out as xarray would have them."""

from __future__ import annotations

import math
import uuid
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import BoolArray
from sphpipe.coordinates.cf_missing import VALID_ATTRS
from sphpipe.errors import warn
from sphpipe.field.inputs.values import values_in_arrays
from sphpipe.in_place import sampling as in_place
from sphpipe.in_place.axes import LeadingAxis, holds_dates
from sphpipe.in_place.dimensions import sampling_of
from sphpipe.in_place.evaluator import DatasetEvaluator
from sphpipe.in_place.sampling import Sampling
from sphpipe.in_place.surface import Method, Positions, RowsAndColumns, Surface
from sphpipe.query.local_sum import outside_error
from sphpipe.query.points import no_value_notice
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Manifest
from sphpipe.xarray_api.targets import Targets

Sizes = Mapping[Hashable, int]
Field = tuple[str, xr.DataArray]
"""What messages call a variable, and the variable."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """One call of ``interp``. It notes the targets without a value, by their dimensions."""

    data: xr.Dataset
    targets: Targets
    method: Method
    nan_outside: bool
    _lacking: dict[str, dict[tuple[Hashable, ...], BoolArray]] = field(default_factory=dict)

    @cached_property
    def axes(self) -> dict[Hashable, LeadingAxis]:
        """The dimensions beside the sphere's that have a target."""
        targets, axes = self.targets, {}
        for dim in targets.linear:
            dated = holds_dates(self.data[dim]) and targets.arrays[dim].dtype.kind in "MO"
            axes[dim] = LeadingAxis.of(self.data[dim], dated, dim in targets.logarithmic)
        return axes

    @cached_property
    def numbers(self) -> dict[Hashable, xr.Variable]:
        """The targets of those dimensions, as their axes count."""
        arrays = self.targets.arrays
        return {
            x: xr.Variable(arrays[x].dims, y.numbers(arrays[x].values))
            for x, y in self.axes.items()
        }

    def variables(self, fields: Mapping[Hashable, Field]) -> dict[Hashable, xr.Variable]:
        """The fields at the targets. Those with the same dimensions share the work."""
        if not fields:
            return {}
        place, first = next(iter(fields.values()))
        surface, alike = self._surface(first, place), defaultdict(list)
        for name, (_, array) in fields.items():
            alike[array.dims].append(name)
        for dim, axis in self.axes.items() if not self.targets.is_lazy else ():
            for notice in axis.notices(self.numbers[dim].values):
                warn(notice)
        found = {}
        for names in alike.values():
            own = dict(fields[name] for name in names)
            results = (
                self._lazy(own, surface) if self.targets.is_lazy else self._together(own, surface)
            )
            for name, array, result in zip(names, own.values(), results, strict=True):
                order = [new for dim in array.dims for new in self.targets.replaced.get(dim, [dim])]
                found[name] = result = result.transpose(*dict.fromkeys(order))
                # Such a range may be in stored numbers, which the result no longer has.
                stale = VALID_ATTRS if "scale_factor" in array.encoding else ()
                result.attrs = {k: x for k, x in array.attrs.items() if k not in stale}
        for notice, masks in self._lacking.items():
            if count := max(int(np.count_nonzero(each)) for each in masks.values()):
                column = self.targets.column
                warn(
                    column.beyond_notice(count)
                    if column and notice == "beyond"
                    else no_value_notice(count)
                )
        return found

    def _surface(self, array: xr.DataArray, place: str) -> Surface:
        if self.targets.mesh:
            return self.targets.mesh
        if axes := self.targets.projection:
            pairs = zip(axes[:2], self.targets.horizontal, strict=True)
            y, x = (xr.DataArray(each.values, dims=[dim]) for each, dim in pairs)
            return RowsAndColumns.of(array, place, axes._replace(y=y, x=x))
        own = {each.name: each.variable for each in (self.targets.north, self.targets.east)}
        others = [name for name, each in array.coords.items() if each.ndim]
        return RowsAndColumns.of(array.drop_vars(others).assign_coords(own), place)

    def _sampling(
        self, fields: Mapping[str, xr.DataArray], surface: Surface, axes: Iterable[LeadingAxis]
    ) -> Sampling:
        column, targets = self.targets.column, self.targets
        column = column if column and any(column.dim in x.dims for x in fields.values()) else None
        logarithmic = bool(column and targets.logarithmic)
        return sampling_of(
            fields, surface, self.method, [*axes], column, logarithmic, targets.is_lazy
        )

    def _together(self, fields: Mapping[str, xr.DataArray], surface: Surface) -> list[xr.Variable]:
        """Fields with the same dimensions at targets that are in memory."""
        targets, like = self.targets, next(iter(fields.values()))
        axes = {dim: axis for dim, axis in self.axes.items() if dim in like.dims}
        wanted = {dim: self.numbers[dim] for dim in axes}
        new = [each for dim in like.dims for each in targets.replaced.get(dim, ())]
        # Targets that share a dimension with the data each take their own slice.
        for dim in (dim for dim in like.dims if dim in new and dim not in targets.replaced):
            axes[dim] = LeadingAxis.counting(dim, like.sizes[dim])
            wanted[dim] = xr.Variable([dim], axes[dim].known)
        fields = {place: self._without_default_fill(each) for place, each in fields.items()}
        sampling = self._sampling(fields, surface, axes.values())
        level = targets.arrays[sampling.column.name].variable if sampling.column else None
        space, paired = _pairing([targets.lat, targets.lon, *[level] * (level is not None)], wanted)
        apart = {dim: each for dim, each in wanted.items() if dim not in paired}
        # Only the slices in use are read.
        brackets = {
            dim: axes[dim].bracket(x.values.ravel(), self._is_nearest) for dim, x in apart.items()
        }
        used = {
            dim: np.unique(
                x.slices[~np.isnan(x.weights)] if not np.isnan(x.weights).all() else x.slices
            )
            for dim, x in brackets.items()
        }
        shared = set(targets.lat.dims) & set(targets.lon.dims) or paired or level is not None
        crossed = targets.has_own_axes and not shared
        lat, lon = (
            (each.values.ravel() if crossed else _flat(each, space)).astype(np.float64, copy=False)
            for each in (targets.lat, targets.lon)
        )
        along = {dim: _flat(wanted[dim], space) for dim in paired}
        levels = None if level is None else _flat(level, space).astype(np.float64)
        points = in_place.Targets(Positions(lat, lon, crossed), along, levels, used)
        result = sampling(points, [each.chunks is not None for each in fields.values()])
        if not self.nan_outside and result.outside.any():
            north, east = points.positions.paired(lat, lon)
            raise outside_error(north, east, int(result.outside.argmax()), str(surface))
        for notice, mask in ("gaps", result.outside | result.in_gaps), ("beyond", result.beyond):
            masks = self._lacking.setdefault(notice, {})
            masks[tuple(space)] = masks.get(tuple(space), False) | mask

        taken = {*surface.dims, *paired, sampling.column and sampling.column.dim}
        # A target may have a dimension of the same name as the one that it replaces.
        free = [f"slices of {x}" if x in apart else x for x in like.dims if x not in taken]
        complete = (
            points.positions.known.all()
            and not (result.outside | result.in_gaps | result.beyond).any()
        )
        complete = complete and not any(
            (axes[x].outside(y.values) | y.isnull()).any() for x, y in wanted.items()
        )
        found = []
        for array, variable, values in zip(
            fields.values(), sampling.variables, result.values, strict=True
        ):
            values = xr.Variable(
                [*free, *space], values.reshape((*values.shape[:-1], *space.values()))
            )
            nearest = variable.method.name == "nearest"
            own = {x: axes[x].bracket(y.values.ravel(), nearest) for x, y in apart.items()}
            values = _blended(values, own, used, apart)
            keeps_type = nearest and complete and _has_no_gaps(array)
            found.append(values.astype(array.dtype) if keeps_type else values)
        return found

    @property
    def _is_nearest(self) -> bool:
        return self.method.name == "nearest"

    def _without_default_fill(self, array: xr.DataArray) -> xr.DataArray:
        """Lazy integers that declare no gaps stay integers, so a default fill is handed on."""
        if not (self._is_nearest and array.chunks and _has_no_gaps(array)):
            return array
        array = array.copy(deep=False)
        array.encoding = {k: x for k, x in array.encoding.items() if k == "preferred_chunks"}
        return array

    def _lazy(self, fields: Mapping[str, xr.DataArray], surface: Surface) -> list[xr.Variable]:
        """Fields with the same dimensions at a lazy list of points."""
        targets, like = self.targets, next(iter(fields.values()))
        sampling = self._sampling(
            fields, surface, (x for x in self.axes.values() if x.dim in like.dims)
        )
        points, roles = {"lat": targets.lat.data, "lon": targets.lon.data}, {}
        for dim, axis in sampling.axes.items():
            own = targets.arrays[dim]
            name = "time" if own.chunks and axis.clock else f"at:{dim}"
            points[name] = own.data if own.chunks else axis.numbers(own.values)
            roles["clock" if name == "time" else name] = dim, 1.0
        if column := sampling.column:
            points["level"], roles["level"] = targets.arrays[column.name].data, (column.dim, 1.0)
        taken = {*surface.dims, *(dim for dim, _ in roles.values())}
        free = {"<the fields>": len(fields)} | {
            x: y for x, y in like.sizes.items() if x not in taken
        }
        description = Description("", "", 0, tuple(Dimension(str(x), y) for x, y in free.items()))
        evaluator = DatasetEvaluator(
            Manifest.promising(description, None, 0.0),
            description,
            (),
            None,
            uuid.uuid4().hex,
            on_demand=True,
            nan_outside=self.nan_outside,
            sampling=sampling,
            roles=roles,
        )
        space = max((each.dims for each in targets.arrays.values()), key=len)
        values = values_in_arrays(evaluator, "auto", points)
        return [xr.Variable([*list(free)[1:], *space], each) for each in values]


def _has_no_gaps(array: xr.DataArray) -> bool:
    """Whether a variable holds integers, and states no missing value."""
    marks = array.attrs.keys() & {"_FillValue", "missing_value", *VALID_ATTRS}
    return array.dtype.kind in "biu" and not marks


def _pairing(
    placing: Sequence[Any], wanted: Mapping[Hashable, xr.Variable]
) -> tuple[Sizes, list[Hashable]]:
    """The dimensions of the points, and the axes whose targets differ from point to point."""
    space = {dim: size for each in placing for dim, size in each.sizes.items()}
    paired: list[Hashable] = []
    while found := [x for x in wanted if x not in paired and space.keys() & set(wanted[x].dims)]:
        paired += found
        space |= {dim: size for x in found for dim, size in wanted[x].sizes.items()}
    return space, paired


def _flat(variable: xr.Variable, space: Sizes) -> Any:
    return variable.set_dims(dict(space)).values.ravel()


def _blended(
    values: xr.Variable,
    brackets: Mapping[Any, Any],
    used: Mapping[Any, Any],
    apart: Mapping[Any, Any],
) -> xr.Variable:
    """Values in the slices that are `used`, interpolated to targets that all points share."""
    taps = []
    for dim, (slices, weights) in brackets.items():
        places = used[dim].searchsorted(slices).clip(max=max(len(used[dim]) - 1, 0))
        dims, shape = apart[dim].dims, apart[dim].shape
        taps.append(
            [
                [xr.Variable(dims, x.reshape(shape)) for x in each]
                for each in zip(places, weights, strict=True)
            ]
        )
    terms = (
        values[{f"slices of {dim}": own for dim, (own, _) in zip(brackets, corner, strict=True)}]
        * math.prod(weight for _, weight in corner)
        for corner in product(*taps)
    )
    return reduce(add, terms) if taps else values
