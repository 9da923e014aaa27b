"""Finds latitude and longitude among the coordinates of a DataArray."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.coordinates.angle_units import CF_UNITS, rank
from sphpipe.coordinates.cf_times import REAL_CALENDARS
from sphpipe.coordinates.labelled import plain_axis
from sphpipe.errors import InputError, warn
from sphpipe.grids.recognition.projected import grid_mapping, states_westward
from sphpipe.grids.recognition.rounded import EXACT

if TYPE_CHECKING:
    import xarray as xr


MESH_CURE = "For a mesh, use sphpipe.evaluate or .sph.interp with a local method, and no build."
_CONVERTED = "converted_to_east"


@dataclass(frozen=True)
class _Marks:
    """The CF attributes and names that identify an axis. All but the first are patterns."""

    standard_name: str
    units: str
    names: str
    last_resort: str

    def rank(self, name: Hashable, coordinate: xr.DataArray) -> int:
        """How sure the match is; 0 for none."""
        standard_name, units = (
            str(coordinate.attrs.get(key, "")).strip().lower() for key in ("standard_name", "units")
        )
        if standard_name == self.standard_name or re.fullmatch(self.units, units):
            return 3
        # Rotated and projected axes often go by the usual names.
        if standard_name.startswith(("grid_", "projection_")):
            return 0
        text = str(name).strip().lower()
        if re.fullmatch(self.names, text):
            return 2
        return int(text == self.last_resort or rank(str(name), self.standard_name[:3]) > 0)


_LATITUDE = _Marks("latitude", CF_UNITS["lat"], r"(nav_|[gx])?lat(itude)?s?(_?\d+)?", "y")
_LONGITUDE = _Marks(
    "longitude",
    CF_UNITS["lon"],
    r"(nav_|[gx])?(lon|long|lng|longitude)s?(_?\d+)?",
    "x",
)


def is_axis_name(name: str) -> bool:
    """Whether this is a usual name of latitude or longitude."""
    return any(re.fullmatch(marks.names, name.lower()) for marks in (_LATITUDE, _LONGITUDE))


def find_coordinates(
    data: xr.DataArray | xr.Dataset, place: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """Latitude and longitude in degrees north and east, each along one dimension."""
    lat, lon = stated_coordinates(data, place)
    east = plain_axis("lon", lon, lat, place)
    if east is not lon:
        # The grid mapping no longer describes these longitudes.
        east.encoding[_CONVERTED] = True
    return plain_axis("lat", lat, lon, place), east


def stated_coordinates(
    data: xr.DataArray | xr.Dataset, place: str, along_one: bool = True
) -> tuple[xr.DataArray, xr.DataArray]:
    """Latitude and longitude in the data's own units: by CF attributes, else by name.

    Without `along_one` they may have any dimensions, as targets do.
    """
    found = _find(data, _LATITUDE, place), _find(data, _LONGITUDE, place)
    if not along_one:
        return found
    return _along_one(found[0], "latitude", place), _along_one(found[1], "longitude", place)


def check_in_degrees(data: xr.DataArray, lat: xr.DataArray, lon: xr.DataArray, place: str) -> None:
    """Refuse a regional grid whose coordinates may be other numbers than degrees."""
    cure = "If they are, set their units to 'degrees_north' and 'degrees_east'."
    ranks = _LATITUDE.rank(lat.name, lat), _LONGITUDE.rank(lon.name, lon)
    if (str(lat.name).lower(), str(lon.name).lower()) == ("y", "x") and max(ranks) < 3:
        if not grid_mapping(data):
            raise InputError(
                f"{place}: nothing says that {lat.name!r} and {lon.name!r} are degrees. {cure} If "
                "they are projected, state the system as a CF grid_mapping, as write_crs of "
                "rioxarray does."
            )
    elif max(ranks) < 3 and lat.min() < 0:
        turns = np.ptp(lat.values) / np.pi, np.ptp(lon.values) / (2 * np.pi)
        if 0.9 < min(turns) <= max(turns) <= 1.001:
            raise InputError(
                f"{place}: the coordinates span π by 2π, as radians do, and may not be degrees. "
                f"{cure} If not, set them to 'radians'."
            )


def warn_of_westward_system(data: xr.DataArray, lon: xr.DataArray, place: str) -> None:
    """Warn of longitudes that are taken as eastward, although their system counts to the west."""
    if states_westward(data) and not lon.encoding.get(_CONVERTED):
        warn(
            f"{place}: its grid mapping counts longitudes to the west, but they are read as east. "
            "If they do count west, set their units to 'degrees_west'. If not, drop the mapping."
        )


def warn_of_own_calendar(data: xr.DataArray | xr.Dataset, place: str) -> None:
    """Warn of times that are taken as real dates, although ``month_lengths`` defines a calendar."""
    for name, axis in data.coords.items():
        calendar = str(axis.attrs.get("calendar", "standard")).lower()
        if axis.ndim and "month_lengths" in axis.attrs and calendar in REAL_CALENDARS:
            warn(
                f"{place}: {name} has a calendar of its own, by month_lengths, but is read in the "
                "real one, so its dates may be wrong. Assign the right dates, and drop that "
                "attribute."
            )


def _find(data: xr.DataArray | xr.Dataset, marks: _Marks, place: str) -> xr.DataArray:
    kind = marks.standard_name
    # A Dataset may have further axes, of cell edges or of a staggered grid.
    variables = getattr(data, "data_vars", {}).values()
    fields = {dim for each in variables if each.ndim > 1 for dim in each.dims}
    scores = {
        name: (
            coordinate.ndim > 0,
            rank,
            coordinate.ndim == 1,
            name in data.dims,
            bool(fields & set(coordinate.dims)),
            is_axis_name(str(name)) and bool(fields),
        )
        for name, coordinate in data.coords.items()
        if (rank := marks.rank(name, coordinate))
    }
    if not scores:
        found = ", ".join(map(repr, data.coords)) or "none"
        raise InputError(
            f"{place}: no {kind} among the coordinates ({found}). Rename the right one to "
            f"{kind[:3]!r}, or add it, in degrees, with assign_coords. For a mesh, pass "
            "sphpipe.evaluate the Dataset that has its coordinates, or give mesh=."
        )
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{place}: {' and '.join(map(repr, best))} could each be the {kind}. "
            "Drop all but one with drop_vars."
        )
    return data.coords[best[0]]


def _along_one(coordinate: xr.DataArray, kind: str, place: str) -> xr.DataArray:
    for dimension in coordinate.dims:
        if coordinate.ndim > 1 and coordinate.size and coordinate.dtype.kind in "iuf":
            first = coordinate.isel({dimension: 0}, drop=True)
            if (abs(coordinate.variable - first.variable) <= EXACT).all():
                coordinate = first
    if coordinate.ndim != 1:
        raise InputError(
            f"{place}: the {kind} {coordinate.name!r} has {coordinate.ndim} dimensions, not one, "
            f"as on a curvilinear grid or a single row. {MESH_CURE}"
        )
    return coordinate
