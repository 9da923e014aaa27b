"""`DatasetSource`: a source with times or levels, which `evaluate` samples where it lies."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.cf_missing import VALID_ATTRS, unpacked
from sphpipe.coordinates.cf_times import REAL_CALENDARS
from sphpipe.errors import InputError, warn
from sphpipe.field.dependence import Dependence
from sphpipe.field.field import Field
from sphpipe.field.inputs import kinds
from sphpipe.field.inputs.values import joined_description, values_at
from sphpipe.grids.recognition.axes import is_axis_name
from sphpipe.grids.recognition.mesh import refuse_without_mesh
from sphpipe.grids.recognition.projected import with_grid_mapping
from sphpipe.in_place.axes import (
    LeadingAxis,
    calendar_of,
    counted,
    holds_dates,
    in_seconds,
    kind_of,
)
from sphpipe.in_place.band_limited import node_share
from sphpipe.in_place.chunked import ChunkedArray
from sphpipe.in_place.dimensions import (
    coordinates_for,
    logarithmic_dims,
    sampling_of,
    target_attrs,
    time_dimension,
)
from sphpipe.in_place.evaluator import DatasetEvaluator
from sphpipe.in_place.mesh import mesh_place, mesh_surface
from sphpipe.in_place.options import DatasetOptions
from sphpipe.in_place.surface import Method, RowsAndColumns, Surface
from sphpipe.in_place.vertical import Column, target_factor
from sphpipe.kernels.local import METHODS
from sphpipe.query.points import Points, check_outside
from sphpipe.query.time_axis import TimeAxis
from sphpipe.sources.grid_description import describe_dimension, json_attrs, without_grid_mapping
from sphpipe.sources.options import Options
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Manifest

AT = "at:"
"""What the name of a target of `at` begins with, among the points' coordinates."""
_KIND = "<dates or durations>"
_SMALL_BYTES = 1 << 25


@dataclass(frozen=True, eq=False)
class DatasetSource:
    """Some variables of a dataset, by what messages call them. `several` gives a Dataset back."""

    data: xr.Dataset
    variables: Mapping[str, xr.DataArray]
    surface: Surface
    options: Options
    own: DatasetOptions
    several: bool

    @classmethod
    def of(
        cls,
        source: Any,
        data: xr.Dataset | xr.DataArray,
        names: list[Any],
        options: Options,
        own: DatasetOptions,
        several: bool,
        asked: bool,
        by_column: bool,
    ) -> DatasetSource | None:
        """The variables `names` of a source, which was opened as `data`.

        Unless this way was `asked` for, a small grid gives None, and gets the tiles of a build.
        `by_column` says that levels may differ by column, which needs a local method.
        """
        asked |= data is not source and not data.encoding["is_file"]
        data, names, place = _chosen(source, data, names)
        arrays = [data[name] for name in names]
        other, local = own.mesh_dataset(options.storage_options), bool(options.method or by_column)
        where, *others = (mesh_place(data, name, other, local, place) for name in names)
        if not where:
            refuse_without_mesh(data, other, place)
        # A HEALPix map is fitted as a whole, unless that would read many slices for a local method.
        if where and (where.names or asked or (local and _is_in_chunks(arrays[0], where.dims))):
            surface: Surface = mesh_surface(data, names[0], other, where, place)
        elif not asked and (where or not all(_gains(each, options) for each in arrays)):
            return None
        else:
            surface = RowsAndColumns.of(arrays[0], place)
            if not asked and (
                len(surface.dims) == arrays[0].ndim or _is_cut(arrays[0], surface, options)
            ):
                return None
        apart = [name for name, each in zip(names[1:], others, strict=True) if each != where]
        if apart := apart or [x.name for x in arrays if not set(surface.dims) <= set(x.dims)]:
            raise InputError(
                f"{place}: {apart[0]!r} is not on the grid of {names[0]!r}. Take it alone."
            )
        called = [place] if len(names) == 1 else [f"{place}, {name}" for name in names]
        variables = {k: _unpacked(each) for k, each in zip(called, arrays, strict=True)}
        return cls(
            data, variables, surface, options, own, several or len(names) > 1 + bool(options.vector)
        )

    @cached_property
    def _leading(self) -> list[Any]:
        dims = dict.fromkeys(dim for each in self.variables.values() for dim in each.dims)
        return [dim for dim in dims if dim not in self.surface.dims]

    @cached_property
    def _time(self) -> TimeAxis | Any | None:
        """The dimension of time; or, if one cannot be followed, its `TimeAxis`, which says why."""
        dim = time_dimension(self.data, self._leading)
        if dim is not None and holds_dates(self.data[dim]) and self.data.sizes[dim] > 1:
            return dim
        dimensions = tuple(describe_dimension(self.data, x) for x in self._leading)
        axis = TimeAxis.find(Description("", "", 0, dimensions))
        return axis.dimension.name if axis and not axis.fault else axis

    @property
    def dependence(self) -> Dependence:
        """The coordinates that it uses, beside those of `at`."""
        if isinstance(axis := self._time, TimeAxis):
            return Dependence.of(
                Manifest.promising(Description("", "", 0, (axis.dimension,)), None, 0)
            )
        return Dependence((), ("time",) * (axis is not None), {}, None, False)

    def evaluator(
        self, timed: bool, stated: Mapping[str, Any], outside: str, in_blocks: bool
    ) -> DatasetEvaluator:
        """The evaluator of points with these targets of `at`, given by name with their attributes.

        If the points come `in_blocks`, chunks are kept for the next.
        """
        data, place, time = self.data, next(iter(self.variables)), self._time if timed else None
        if isinstance(time, TimeAxis):
            raise InputError(self.dependence.ignores["time"])
        if timed and time is None:
            warn("The field's grid has no time axis, so every time gets the same value.")
        found = coordinates_for(data, stated, [x for x in self._leading if x != time], place)
        logarithmic = logarithmic_dims(data, found.values(), self.own.vertical)
        axes, roles, column = [], {}, None
        if time is not None:
            axes, roles = [LeadingAxis.of(data[time], dated=True)], {"clock": (time, 1.0)}
        for name, each in found.items():
            if isinstance(each, Column):
                column, dim, attrs = each, each.dim, each.attrs
            else:
                each = counted(each, stated[name].get(_KIND, ""))
                dim, attrs = each.dims[0], {} if stated[name].get(_KIND) else each.attrs
                axes.append(LeadingAxis.of(each, logarithmic=dim in logarithmic))
            roles[AT + name] = (
                dim,
                target_factor(target_attrs(name, stated[name], each), attrs, name),
            )
        sampling = sampling_of(
            self.variables, self.surface, self._method, axes, column, bool(logarithmic), in_blocks
        )
        parts = self._descriptions({*self.surface.dims, *(dim for dim, _ in roles.values())})
        description, (first, *others) = joined_description(parts, self.several), sampling.variables
        whole = first.method.name == "nearest" and not (roles or others or first.clean.missing)
        return DatasetEvaluator(
            Manifest.promising(description, None, 0.0),
            description,
            (),
            None,
            uuid.uuid4().hex,
            on_demand=True,
            nan_outside=check_outside(outside),
            parts=tuple(parts) if self.several else (),
            sampling=sampling,
            roles=roles,
            integers=first.array.dtype if whole and first.array.dtype.kind in "biu" else None,
        )

    def field(self, units: Mapping[str, str | None]) -> Field:
        """The field for a table whose targets of `at` are in these units, by their coordinates."""
        return _TableField(self, {key.removeprefix(AT): {"units": x} for key, x in units.items()})

    def values_at(self, points: Points, at: Points, outside: str, plan: str) -> Any:
        """The values at points of any kind, in the same kind of object."""
        kinds.check_columns(at)
        stated = {k: {**getattr(x, "attrs", {}), _KIND: kind_of(x)} for k, x in at.items()}
        points = {**points, **{AT + name: in_seconds(values) for name, values in at.items()}}
        lazy = kinds.is_lazy(*points.values())
        evaluator = self.evaluator("time" in points, stated, outside, lazy or self.surface.is_mesh)
        values = values_at(evaluator, points, plan, math.nan)
        arrays = list(getattr(values, "data_vars", {"": values}).values())
        estimates = evaluator.estimates() if kinds.is_labelled(values) and not lazy else []
        for k, each in enumerate(arrays if kinds.is_labelled(values) else ()):
            del each.attrs["error_bound"]
            if not lazy:
                peaks = evaluator.peaks[0][k : k + 1 if self.several else None]
                each.attrs["error_bound"] = self._relative_error(evaluator, k) * max(peaks)
            if own := estimates[k : k + 1 if self.several else None]:
                each.attrs["error_estimate"] = max(own)
        return values

    @property
    def _method(self) -> Method:
        options, eps = self.options, self.options.relative_error
        if options.degree is not None and options.method:
            raise InputError("degree has no meaning for a local method. Drop one of the two.")
        if isinstance(self.surface, RowsAndColumns) and self.surface.grid and not options.method:
            # The bound is stated from the nodes, and the function between them can be larger.
            eps *= node_share(self.surface.grid.layout, eps) if options.degree is None else 1
        odd = True if options.vector else None
        return Method(options.method, options.gaps or "", eps, options.degree, odd)

    def _relative_error(self, evaluator: DatasetEvaluator, index: int) -> float:
        """The error bound of one variable, as a share of its largest node."""
        name = evaluator.sampling.variables[index].method.name
        # Each axis adds the rounding of two products and a sum.
        rounding = 8 * len(evaluator.roles) * np.finfo(float).eps
        return float(
            rounding + (self.surface.rounding(name) if name else self.options.relative_error)
        )

    def _descriptions(self, taken: set[Any]) -> list[Description]:
        """What each result is, once the dimensions `taken` are gone."""
        parts = []
        for each in self.variables.values():
            free = tuple(describe_dimension(each, dim) for dim in each.dims if dim not in taken)
            attrs = {
                k: x for k, x in without_grid_mapping(each.attrs).items() if k not in VALID_ATTRS
            }
            name, units = (
                "value" if each.name is None else str(each.name),
                str(attrs.pop("units", "")),
            )
            parts.append(Description(name, units, 0, free, json_attrs(attrs)))
        if not self.options.vector:
            return parts
        east, north = parts
        if (east.units, east.shape) != (north.units, north.shape):
            raise InputError(
                f"{east.name} and {north.name} differ in units or levels. Convert one."
            )
        components = Dimension("component", 2, np.array(["east", "north"]))
        return [
            replace(
                east,
                name=east.name + north.name,
                dimensions=(components, *east.dimensions),
                attrs={},
            )
        ]


class _TableField(Field):
    """A dataset as the field that `evaluate_table` takes."""

    def __init__(self, source: DatasetSource, stated: Mapping[str, Any]) -> None:
        self._source, self._stated, self._dependence = source, stated, source.dependence

    def _evaluator(
        self,
        eps: float | None,
        timed: bool = False,
        table: bool = False,
        lazy: bool = False,
        outside: str = "raise",
    ) -> DatasetEvaluator:
        return self._source.evaluator(timed, self._stated, outside, True)


def _chosen(source: Any, data: Any, names: list[Any]) -> tuple[xr.Dataset, list[Any], str]:
    """A source's dataset, the names of its chosen variables, and what to call it."""
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None or data.name in data.coords else data.name
        return data.to_dataset(name=name), [name], "DataArray"
    if data is not source:
        text = os.fspath(source) if isinstance(source, str | os.PathLike) else "Dataset"
        place = text.partition("?")[0].rstrip("/").rpartition("/")[2]
        return with_grid_mapping(data), list(data.encoding["fields"]), place
    data, given = with_grid_mapping(data), bool(names)
    if absent := [name for name in names if name not in data]:
        raise InputError(f"There is no variable {absent[0]!r}. The choices are {list(data)}.")
    names = names or [name for name in data.data_vars if not is_axis_name(str(name))]
    if not given and len(names) != 1:
        raise InputError(
            f"Say which variable of the Dataset to take: variable= one of {list(data)}."
        )
    return data, names, "Dataset"


def _gains(data: xr.DataArray, options: Options) -> bool:
    """Whether a variable may have leading dimensions, and is better not read whole and tiled."""
    if data.ndim < 2 or not data.size:
        return False
    array = ChunkedArray.of(data.variable, data.dims)
    chunked = array.count(array.dims) > 1 or (not array.in_memory and data.nbytes > _SMALL_BYTES)
    return (
        chunked
        or options.method in METHODS[1:]
        or any(map(_has_model_calendar, data.coords.values()))
    )


def _is_in_chunks(data: xr.DataArray, dims: tuple[Any, ...]) -> bool:
    return data.ndim > len(dims) and ChunkedArray.of(data.variable, dims).count(data.dims) > 1


def _has_model_calendar(axis: xr.DataArray) -> bool:
    if axis.ndim != 1 or "month_lengths" in axis.attrs:
        return False
    own = calendar_of(axis) or (holds_dates(axis) and axis.attrs.get("calendar"))
    return bool(own) and str(own).lower() not in REAL_CALENDARS


def _is_cut(data: xr.DataArray, surface: Surface, options: Options) -> bool:
    """Whether `degree` cuts the spectrum, as it does where slices are read whole in any case."""
    chunks = ChunkedArray.of(data.variable, surface.dims).count(surface.dims)
    return options.degree is not None and chunks == 1


def _unpacked(data: xr.DataArray) -> xr.DataArray:
    variable = unpacked(data.variable)
    array = xr.DataArray(variable, data.coords, name=data.name)
    array.encoding = variable.encoding
    return array
