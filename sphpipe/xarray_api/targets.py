"""The arguments of ``interp`` as DataArrays, each under the name of the data's own coordinate."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.angle_units import PLAIN, rank
from sphpipe.coordinates.labelled import plain_coordinates
from sphpipe.coordinates.systems import to_degrees
from sphpipe.errors import InputError
from sphpipe.field.inputs.kinds import is_lazy
from sphpipe.grids.recognition.axes import find_coordinates, stated_coordinates
from sphpipe.grids.recognition.mesh import find_mesh
from sphpipe.grids.recognition.projected import Projected, is_grid_mapping, projected_axes
from sphpipe.in_place.axes import calendar_of, holds_dates
from sphpipe.in_place.dimensions import coordinates_for, logarithmic_dims, target_attrs
from sphpipe.in_place.surface import Surface
from sphpipe.in_place.vertical import Column, target_factor
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import as_floats, check_numeric, check_positions
from sphpipe.store.metadata import LATITUDE, LONGITUDE

_OF_THE_GRID = ("grid_mapping", "coordinates", "mesh", "location")


@dataclass(frozen=True, eq=False)
class Targets:
    """The targets of ``interp``, by coordinate. `north` and `east` are the data's own.

    A `projection` without a `crs` means that the targets are in the projection's own coordinates.
    A `column` is a vertical coordinate with a target, which differs from column to column.
    With a `mesh`, as with a `crs`, `north` and `east` only stand in for the data's dimensions.
    """

    north: xr.DataArray
    east: xr.DataArray
    arrays: dict[Hashable, xr.DataArray]
    projection: Projected | None = None
    column: Column | None = None
    logarithmic: Collection[Hashable] = ()
    mesh: Surface | None = None

    @classmethod
    def of(
        cls,
        data: xr.Dataset,
        asked: Mapping[str, Any],
        place: str,
        projection: Projected | None,
        vertical: str | None,
        mesh: Surface | None,
    ) -> tuple[Targets, xr.Dataset]:
        """Check the arguments of ``interp``, and convert them to the data's names and types.

        Also returns the data, in which each coordinate with a target labels its dimension.
        """
        native = projection is not None and not projection.crs
        if projection or mesh:
            pair = (
                (projection.y.name, projection.x.name) if projection and native else ("lat", "lon")
            )
            north, east = (data.coords[name] for name in pair)
        else:
            north, east = find_coordinates(data, place)
        given: dict[Hashable, Any] = {}
        names = {"lat": north.name, "lon": east.name, north.name: north.name, east.name: east.name}
        for key in (key for key in asked if key in names):
            if names[key] in given:
                raise InputError(f"There are two targets for {names[key]!r}. Drop {key}=.")
            given[names[key]] = asked[key]
        given = {name: given[name] for name in (north.name, east.name) if name in given}
        dims = [dim for dim in data.dims if dim not in north.dims + east.dims]
        found = coordinates_for(data, [key for key in asked if key not in names], dims, place)
        axes, column = {north.name: north, east.name: east}, None
        for key, each in found.items():
            if isinstance(each, Column):
                column, axes[each.name] = each, xr.DataArray(0.0, name=each.name, attrs=each.attrs)
            else:
                data = (
                    data.swap_dims({each.dims[0]: each.name}) if each.name != each.dims[0] else data
                )
                axes[each.name] = data[each.name]
            given[each.name] = _in_units(key, asked[key], each)
        plain = [x if isinstance(x, Column) else data[x.name] for x in found.values()]
        for own in (each for each in (north, east) if each.name not in given):
            if (
                north.dims == east.dims
                or (projection and not native)
                or mesh
                or not {north.name, east.name} & set(given)
            ):
                raise InputError("Give lat= and lon=. For other dimensions alone, use .interp.")
            given[own.name] = xr.DataArray(own.variable)
        roles = {} if native else {"lat": north.name, "lon": east.name}
        for name in (name for name in given if axes[name].dtype.kind == "M"):
            roles["time"] = name
        if not _can_stay_lazy(data, given, north.name, native):
            given = {name: _labelled(x).compute() if is_lazy(x) else x for name, x in given.items()}
        labelled = {role: _labelled(given[name]) for role, name in roles.items()}
        given |= {roles[role]: values for role, values in plain_coordinates(labelled).items()}
        arrays = {k: _target(axes[k], v) for k, v in given.items()}
        targets = cls(
            north, east, arrays, projection, column, logarithmic_dims(data, plain, vertical), mesh
        )
        targets._check(data)
        return targets, data

    @property
    def lat(self) -> xr.Variable:
        return self.arrays[self.north.name].variable

    @property
    def lon(self) -> xr.Variable:
        return self.arrays[self.east.name].variable

    @property
    def horizontal(self) -> tuple[Hashable, ...]:
        """The data's dimensions on the sphere: two, or the one of a reduced grid."""
        return tuple(dict.fromkeys(self.north.dims + self.east.dims))

    @property
    def has_own_axes(self) -> bool:
        """Whether the two horizontal targets run along the data's own axes."""
        return not (self.mesh or (self.projection and self.projection.crs))

    @property
    def linear(self) -> list[Hashable]:
        """The data's other dimensions that have a target."""
        others = self.north.name, self.east.name, self.column and self.column.name
        return [name for name in self.arrays if name not in others]

    @property
    def is_lazy(self) -> bool:
        return is_lazy(*self.arrays.values())

    @property
    def replaced(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """Each of the data's dimensions that has a target, and the dimensions in its place."""
        dims = {name: self.arrays[name].dims for name in self.linear}
        if self.column:
            dims[self.column.dim] = self.arrays[self.column.name].dims
        dims[self.north.dims[0]] = self.lat.dims
        dims[self.east.dims[0]] = dims.get(self.east.dims[0], ()) + self.lon.dims
        return dims

    def _check(self, data: xr.Dataset) -> None:
        kept = data.drop_dims(list(self.replaced))
        try:
            xr.align(*self.arrays.values(), kept, join="exact", copy=False)
        except ValueError:
            raise InputError(
                "The targets differ from each other, or from the data, in the size or labels of a "
                "dimension that they share. Align them, or rename the dimension."
            ) from None
        dims = {dim for array in self.arrays.values() for dim in array.dims}
        for name, array in self.arrays.items():
            if name in dims and not array.ndim:
                raise InputError(f"{name!r} is one value, and a target's dimension. Rename that.")
        if self.is_lazy or (self.projection and not self.projection.crs):
            return
        lat, lon = (as_floats("lat", each.values).ravel() for each in (self.lat, self.lon))
        check_positions(lat, np.broadcast_to(0.0, lat.shape), None)
        check_positions(np.broadcast_to(0.0, lon.shape), lon, None)


def unprojected(
    data: xr.Dataset, asked: Mapping[str, Any], axes: Projected
) -> tuple[xr.Dataset, Projected]:
    """Projected data as its targets see it: as it is, or with its axes called lat and lon."""
    if {axes.y.name, axes.x.name} & asked.keys():
        if {"lat", "lon"} & asked.keys():
            raise InputError(f"Give lat and lon, or {axes.y.name} and {axes.x.name}, and not both.")
        return data, Projected(data[axes.y.name], data[axes.x.name], "", axes.turn)
    return with_stand_ins(data, (axes.y.dims[0], axes.x.dims[0]), asked)[0], axes


def with_stand_ins(
    data: xr.Dataset, dims: tuple[Hashable, ...], kept: Collection[Any]
) -> tuple[xr.Dataset, Any]:
    """The data with lat and lon in place of its coordinates along `dims`; and their new names."""
    # The grid and its coordinates say nothing about the result.
    old = [k for k, x in data.coords.items() if set(dims) & set(x.dims) or is_grid_mapping(x)]
    old = [name for name in old if name not in kept or set(data[name].dims) <= set(dims)]
    data = data.drop_vars([*old, *(x for x in ("lat", "lon") if x in data.data_vars)]).copy()
    for variable in data.variables.values():
        variable.attrs = {k: x for k, x in variable.attrs.items() if k not in _OF_THE_GRID}
    new = ("lat", "lon") if len(dims) == 2 else ("<nodes>",)
    data = data.drop_vars([x for x in ("lat", "lon") if x in data.coords]).rename_dims(
        {x: y for x, y in zip(dims, new, strict=True) if x != y}
    )
    lat, lon = (np.arange(float(data.sizes[dim])) for dim in (new[0], new[-1]))
    return data.assign_coords(lat=(new[0], lat, LATITUDE), lon=(new[-1], lon, LONGITUDE)), new


def targets_like(data: xr.Dataset, other: xr.DataArray | xr.Dataset) -> dict[Any, xr.DataArray]:
    """The arguments of ``interp`` that give the coordinates of `other`."""
    own, theirs = projected_axes(data, "The data"), projected_axes(other, "other")
    if theirs and own and own.crs == theirs.crs and _units(data, own) == _units(other, theirs):
        asked = {own.y.name: other[theirs.y.name], own.x.name: other[theirs.x.name]}
    elif theirs:
        y, x = xr.broadcast(theirs.y, theirs.x)
        lat, lon = to_degrees(theirs.crs, x.values, y.values)
        asked = {"lat": xr.DataArray(lat, y.coords), "lon": xr.DataArray(lon, y.coords)}
    else:
        asked = dict(
            zip(("lat", "lon"), stated_coordinates(other, "other", along_one=False), strict=True)
        )
    horizontal = {dim for each in asked.values() for dim in each.dims}
    meshes = [find_mesh(data, name, None, "The data") for name in data.data_vars]
    axes = [x for x in meshes if x] or (own[:2] if own else find_coordinates(data, "The data"))
    horizontal |= {dim for each in axes for dim in each.dims}
    for dim in (dim for dim in data.dims if dim in other.indexes and dim not in horizontal):
        same = dim in data.indexes and data.indexes[dim].equals(other.indexes[dim])
        if dim in data.indexes and not same:
            asked[dim] = other[dim]
    return asked


def _units(data: xr.DataArray | xr.Dataset, axes: Projected) -> list[Any]:
    return [data[each.name].attrs.get("units") for each in (axes.y, axes.x)]


def in_degrees(data: xr.Dataset, asked: Mapping[str, Any], place: str) -> xr.Dataset:
    """The data with its own latitudes and longitudes in degrees north and east."""
    pairs = zip(stated_coordinates(data, place), find_coordinates(data, place), strict=True)
    for role, (stated, plain) in zip(("lat", "lon"), pairs, strict=True):
        if plain.attrs == stated.attrs or plain.variable.equals(stated.variable):
            continue
        # With .interp, such a target would be in the data's own units.
        if stated.name in asked and "units" not in getattr(asked[str(stated.name)], "attrs", {}):
            raise InputError(
                f"{place}: {stated.name!r} is not in degrees {'north' if role == 'lat' else 'east'}"
                f", so its target could be in either unit. Make the target a DataArray, with "
                f"attrs['units'] such as {plain.attrs['units']!r}."
            )
        data = data.assign_coords({stated.name: plain.variable})
        if 0 < rank(str(stated.name), role) < PLAIN and stated.name not in asked:
            data = data.rename({stated.name: role})
    return data


def _labelled(given: Any) -> Any:
    return xr.DataArray(given) if isinstance(given, xr.DataArray | xr.Variable) else given


def _can_stay_lazy(
    data: xr.Dataset, given: Mapping[Hashable, Any], lat: Hashable, native: bool
) -> bool:
    """Whether lazy targets are a list of points, and nothing is left for xarray to interpolate."""
    if native or not all(hasattr(each, "dims") or not np.ndim(each) for each in given.values()):
        return False
    dims = {getattr(each, "dims", ()) for each in given.values()} - {()}
    own = {dim for name in given if name in data.variables for dim in data[name].dims}
    others = [x for name, x in data.variables.items() if name not in given and own & set(x.dims)]
    fields = all(set(data[lat].dims) < set(each.dims) for each in others)
    timed = [x for x in given.values() if is_lazy(x) and x.dtype.kind not in "fiu"]
    return fields and len(dims) == 1 and len(timed) < 2 and not set(*dims) & (set(data.dims) - own)


def _in_units(name: str, given: Any, coordinate: xr.DataArray | Column) -> Any:
    """A target in the units of its coordinate, where both state theirs."""
    attrs = target_attrs(name, getattr(given, "attrs", {}), coordinate)
    if isinstance(coordinate, xr.DataArray) and (
        holds_dates(coordinate) or coordinate.dtype.kind == "m"
    ):
        return given
    if (scale := target_factor(attrs, coordinate.attrs, name)) == 1:
        return given
    if not hasattr(given, "dims"):
        return as_floats(name, given) * scale
    scaled = xr.DataArray(given).astype(np.float64) * scale
    scaled.attrs = {k: x for k, x in coordinate.attrs.items() if k in ("units", "positive")}
    return scaled


def _target(axis: xr.DataArray, given: Any) -> xr.DataArray:
    if isinstance(given, xr.DataArray | xr.Variable):
        array = xr.DataArray(given)
        return array if array.chunks else array.copy(deep=False, data=_like(axis, array.values))
    values = _like(axis, given)
    if values.ndim > 1:
        raise InputError(f"The target for {axis.name} has no dimension names. Make it a DataArray.")
    dated = values.dtype.kind in "MO" and axis.dtype.kind in "fiu"
    return xr.DataArray(values, dims=[axis.name] * values.ndim, attrs={} if dated else axis.attrs)


def _like(axis: xr.DataArray, given: Any) -> Any:
    """The values as an array of the axis's own kind."""
    name = f"The target for {axis.name}"
    if axis.dtype.kind == "M":
        return _instants(axis.values.min(), given)
    if holds_dates(axis) and (calendar_of(axis) or np.asarray(given).dtype.kind in "MOU"):
        calendar = calendar_of(axis) or axis.attrs.get("calendar", "standard")
        if np.asarray(given).dtype.kind != "U":
            return np.asarray(given)
        return np.vectorize(lambda each: _date(each, calendar, name), [object])(np.asarray(given))
    if axis.dtype.kind == "m":
        if np.asarray(given).dtype.kind not in "mO":
            raise InputError(f"{name} must be durations, such as numpy.timedelta64(6, 'h').")
        return np.asarray(given).astype("m8[ns]")
    check_numeric(repr(axis.name), axis.dtype)
    floats = as_floats(name, given)
    # Like xarray, keep the numbers' own type for the result's coordinate.
    return floats if np.isnan(floats).any() or hasattr(given, "iloc") else np.asarray(given)


def _instants(origin: np.datetime64, given: Any) -> Any:
    if np.asarray(given).dtype.kind == "M" and not np.ma.is_masked(given):
        return np.asarray(given)
    origin = origin.astype("M8[s]")
    seconds = Clock.seconds_from(origin).numbers(given).clip(-9e12, 9e12)
    return np.asarray(origin + np.rint(seconds * 1e6).astype("m8[us]"))


def _date(text: str, calendar: str, name: str) -> Any:
    try:
        return xr.date_range(str(text), periods=1, calendar=calendar, use_cftime=True)[0]
    except ValueError:
        raise InputError(
            f"{name}, {text}, is not a date of the data's calendar, {calendar}. Give one that is."
        ) from None
