"""Converts DataArray and Series coordinates to degrees, metres and UTC, by their stated units."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sphpipe.coordinates.angle_units import DEGREES, AngleFormat, AngleUnit, angle_unit
from sphpipe.coordinates.cf_missing import MissingValues, masked
from sphpipe.coordinates.columns import Column, Kind, Syntax
from sphpipe.coordinates.height_units import unit_of
from sphpipe.coordinates.heights import as_length, warn_of_surface
from sphpipe.coordinates.stated import METRE
from sphpipe.coordinates.time_units import count_of, step_of
from sphpipe.errors import InputError, warn

_PLAIN_UNITS = {"lat": "degrees_north", "lon": "degrees_east", "height": "m"}


def plain_coordinates(points: dict[str, Any], above: str = "ellipsoid") -> dict[str, Any]:
    """The points in degrees north and east, metres and UTC. Lazy ones stay lazy.

    A DataArray's ``units`` are honoured. A name is less sure, as ``np.degrees(table.lat_rad)``
    is still called lat_rad, so it only raises a doubt. Heights are `above` that surface.
    """
    names = {role: _name(values) for role, values in points.items()}
    others = {"lat": names.get("lon", ""), "lon": names.get("lat", "")}
    return {
        role: _plain(role, values, others.get(role, ""), above) for role, values in points.items()
    }


def plain_axis(role: str, axis: Any, other: Any, place: str) -> Any:
    """A grid's latitudes or longitudes in degrees north or east; the same object if they are."""
    unit = _angle_unit(_column(axis), role, _name(other), place)
    if unit == DEGREES or axis.dtype.kind not in "fiu" or not _can_be_in(unit, role, axis.values):
        return axis
    return _converted(axis, role, lambda numbers: _degrees(unit, role, numbers))


def _plain(role: str, values: Any, other: str, above: str) -> Any:
    # A Dask array has a name too, which is a hash.
    labelled = hasattr(values, "attrs") or hasattr(values, "divisions")
    if not labelled or getattr(values.dtype, "kind", "O") not in "fiu":
        return values
    if hasattr(type(values), "coords") and MissingValues.of(values):
        variable = masked(values.variable)
        values = values.copy(deep=False, data=variable.data)
        values.attrs, values.encoding = variable.attrs, {}
    column = _column(values)
    if role == "height" and above == "centre":
        column = as_length(column)
    elif role == "height":
        warn_of_surface(column, "", "The points", above)
    if not (column.units or column.positive or column.standard_name):
        _check_name(role, column, other, values)
        return values
    column = replace(column, name=role)
    if role == "height":
        length = unit_of(column, "The points", Syntax.ATTRIBUTE) or METRE
        return values if length == METRE else _converted(values, role, length.in_metres)
    if role == "time":
        return _plain_time(column, values)
    unit = _angle_unit(column, role, "", "The points")
    if unit == DEGREES:
        return values
    if values.chunks is None and not _can_be_in(unit, role, values.values):
        warn(f"{role} is marked as {unit}, which its values cannot be. They are taken as degrees.")
        return values
    return _converted(values, role, lambda numbers: _degrees(unit, role, numbers))


def _plain_time(column: Column, values: Any) -> Any:
    count = count_of(column)
    if count and count.seconds:
        return _converted(values, "time", count.instants, "M8[us]")
    if count or step_of(column) or "since" in column.units:
        raise InputError(
            f"time has the units {column.units!r}, which do not give a date in the Gregorian "
            "calendar. Convert it to datetime64, or to decimal years with the units 'year'."
        )
    return values


def _check_name(role: str, column: Column, other: str, values: Any) -> None:
    """Stop or warn where only the name says that numbers are not plain."""
    cure = "Convert it and pass it unnamed, with .rename(None), or let Field.assign read its table."
    try:
        if role == "height":
            marked = unit_of(column, "") not in (None, METRE)
            meaning = "metres above the ellipsoid"
        elif role == "time":
            return
        else:
            unit = _angle_unit(column, role, other, "")
            marked, meaning = unit != DEGREES, "degrees " + ("north" if role == "lat" else "east")
    except InputError:
        marked, unit, meaning = True, DEGREES, "metres" if role == "height" else "degrees"
    if not marked:
        return
    in_memory = not hasattr(values, "divisions") and getattr(values, "chunks", None) is None
    if role != "height" and in_memory:
        numbers = np.asarray(values.astype(float))
        if not _can_be_in(unit, role, numbers):
            return
        if unit.unit == "radians":
            raise InputError(f"By its name, {column.name!r} is in radians, not degrees. {cure}")
    warn(f"{column.name!r} is taken as {meaning}, though its name says otherwise. {cure}")


def _name(values: Any) -> str:
    name = getattr(values, "name", None)
    # An unnamed DataArray takes the name of its Dask array, which ends in a hash.
    return name if isinstance(name, str) and not re.search("-[0-9a-f]{32}$", name) else ""


def _column(values: Any) -> Column:
    # The attrs of a Series are those of its whole table.
    attrs = values.attrs if hasattr(type(values), "coords") else {}
    return Column.with_attrs(_name(values), Kind.NUMBER, attrs)


def _angle_unit(column: Column, role: str, other: str, place: str) -> AngleUnit:
    return angle_unit(column, role, other, AngleFormat(), place, Syntax.ATTRIBUTE)


def _can_be_in(unit: AngleUnit, role: str, numbers: Any) -> bool:
    degrees = unit.north_or_east(unit.size(np.asarray(numbers, np.float64)))
    return not (np.abs(degrees) > (90.03 if role == "lat" else 720)).any()


def _degrees(unit: AngleUnit, role: str, numbers: Any) -> Any:
    degrees = unit.north_or_east(unit.size(numbers))
    if role == "lat":
        # π/2 in float32 is a little more than a right angle.
        return np.where(np.abs(degrees) < 90 + 1e-6 * 180 / math.pi, degrees.clip(-90, 90), degrees)
    return degrees


def _converted(array: Any, role: str, convert: Any, dtype: str = "f8") -> Any:
    """A DataArray of the converted numbers, with attributes that say what they now are."""
    import xarray as xr

    result = xr.apply_ufunc(
        lambda numbers: convert(np.asarray(numbers, np.float64)),
        array,
        dask="parallelized",
        output_dtypes=[np.dtype(dtype)],
    )
    result.attrs = {"units": _PLAIN_UNITS[role]} if role in _PLAIN_UNITS else {}
    return result
