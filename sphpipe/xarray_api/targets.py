"""The arguments of ``interp`` as DataArrays, each under the name of the data's own coordinate."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.angle_units import PLAIN, rank
from sphpipe.coordinates.labelled import plain_coordinates
from sphpipe.coordinates.systems import to_degrees
from sphpipe.errors import InputError
from sphpipe.grids.recognition.axes import find_coordinates, stated_coordinates
from sphpipe.grids.recognition.projected import Projected, is_grid_mapping, projected_axes
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import as_floats, check_numeric, check_positions
from sphpipe.store.metadata import LATITUDE, LONGITUDE


@dataclass(frozen=True, eq=False)
class Targets:
    """The targets of ``interp``, by coordinate. `north` and `east` are the data's own.

    A `projection` without a `crs` means that the targets are in the projection's own coordinates.
    """

    north: xr.DataArray
    east: xr.DataArray
    arrays: dict[Hashable, xr.DataArray]
    projection: Projected | None = None

    @classmethod
    def of(
        cls, data: xr.Dataset, asked: Mapping[str, Any], place: str, projection: Projected | None
    ) -> Targets:
        """Check the arguments of ``interp``, and convert them to the data's names and types."""
        native = projection is not None and not projection.crs
        if projection:
            names = (projection.y.name, projection.x.name) if native else ("lat", "lon")
            north, east = (data.coords[name] for name in names)
        else:
            north, east = find_coordinates(data, place)
        given: dict[Hashable, Any] = {}
        for key, values in asked.items():
            if (name := _coordinate_of(key, data, north, east)) in given:
                raise InputError(f"There are two targets for {name!r}. Drop {key}=.")
            given[name] = values
        for own in (each for each in (north, east) if each.name not in given):
            if (
                north.dims == east.dims
                or (projection and not native)
                or not {north.name, east.name} & set(given)
            ):
                raise InputError("Give lat= and lon=. For other dimensions alone, use .interp.")
            given[own.name] = xr.DataArray(own.variable)
        axes = {north.name: north, east.name: east}
        roles = {} if native else {"lat": north.name, "lon": east.name}
        for name in given.keys() - axes.keys():
            if data[name].dtype.kind == "M":
                roles["time"] = name
        labelled = {role: _labelled(given[name]) for role, name in roles.items()}
        given |= {roles[role]: values for role, values in plain_coordinates(labelled).items()}
        arrays = {k: _target(axes[k] if k in axes else data[k], v) for k, v in given.items()}
        targets = cls(north, east, arrays, projection)
        targets._check(data)
        return targets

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
    def linear(self) -> list[Hashable]:
        """The data's other dimensions that have a target."""
        return [name for name in self.arrays if name not in (self.north.name, self.east.name)]

    @property
    def replaced(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """Each of the data's dimensions that has a target, and the dimensions in its place."""
        dims = {name: self.arrays[name].dims for name in self.linear}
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
        if self.projection and not self.projection.crs:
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
    dims = axes.y.dims[0], axes.x.dims[0]
    # The projection and its coordinates say nothing about the result.
    old = [k for k, x in data.coords.items() if set(dims) & set(x.dims) or is_grid_mapping(x)]
    data = data.drop_vars(
        [*old, *(name for name in ("lat", "lon") if name in data.data_vars)]
    ).copy()
    for variable in data.variables.values():
        variable.attrs.pop("grid_mapping", None)
    data = data.rename_dims(dict(zip(dims, ("lat", "lon"), strict=True)))
    return data.assign_coords(
        lat=("lat", axes.y.values, LATITUDE), lon=("lon", axes.x.values, LONGITUDE)
    ), axes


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
    horizontal |= {
        dim
        for each in (own[:2] if own else find_coordinates(data, "The data"))
        for dim in each.dims
    }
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
    return xr.DataArray(given).compute() if isinstance(given, xr.DataArray | xr.Variable) else given


def _coordinate_of(key: str, data: xr.Dataset, north: xr.DataArray, east: xr.DataArray) -> Hashable:
    for coordinate, usual in ((north, "lat"), (east, "lon")):
        if key in (usual, coordinate.name):
            return coordinate.name
    others = [dim for dim in data.dims if dim not in north.dims + east.dims]
    if key in others:
        return key
    dated = [dim for dim in others if _holds_dates(data[dim])]
    if key == "time" and len(dated) == 1:
        return dated[0]
    choices = ", ".join(map(repr, dict.fromkeys(["lat", "lon", north.name, east.name, *others])))
    raise InputError(
        f"{key!r} is not a dimension to interpolate along. The choices are {choices}, and the "
        "options are method, gaps, outside and eps."
    )


def _holds_dates(axis: xr.DataArray) -> bool:
    return axis.dtype.kind == "M" or _calendar(axis) is not None


def _calendar(axis: xr.DataArray) -> str | None:
    """The calendar of cftime's dates."""
    return getattr(next(iter(axis.values.flat), None), "calendar", None)


def _target(axis: xr.DataArray, given: Any) -> xr.DataArray:
    if isinstance(given, xr.DataArray | xr.Variable):
        array = xr.DataArray(given).compute()
        return array.copy(deep=False, data=_like(axis, array.values))
    values = _like(axis, given)
    if values.ndim > 1:
        raise InputError(f"The target for {axis.name} has no dimension names. Make it a DataArray.")
    return xr.DataArray(values, dims=[axis.name] * values.ndim, attrs=axis.attrs)


def _like(axis: xr.DataArray, given: Any) -> Any:
    """The values as an array of the axis's own kind."""
    name = f"The target for {axis.name}"
    if axis.dtype.kind == "M":
        return _instants(axis.values.min(), given)
    if calendar := _calendar(axis):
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


def _date(given: Any, calendar: str, name: str) -> Any:
    if getattr(given, "calendar", None) == calendar:
        return given
    try:
        if isinstance(given, str):
            return xr.date_range(given, periods=1, calendar=calendar, use_cftime=True)[0]
    except ValueError:
        pass
    raise InputError(
        f"{name} is not a date of the data's calendar, {calendar}. Give ISO text or cftime dates "
        "in it, or call data.convert_calendar('standard') first."
    )
