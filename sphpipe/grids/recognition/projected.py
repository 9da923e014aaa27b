"""Finds the projection that a DataArray states, and its axes in that projection."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NamedTuple

from sphpipe.errors import InputError
from sphpipe.extras import needed

if TYPE_CHECKING:
    import xarray as xr

_WKT = ("crs_wkt", "spatial_ref")
_GEOGRAPHIC = ("GEOGCS", "GEOGCRS", "GEODCRS")
# In WKT: a prime meridian that is not at 0, or another angle than the degree.
_OTHER_ANGLES = r'PRIMEM\["[^"]*", *-?[0.]*[1-9]|UNIT\["(?i:grad|gon)'
_WESTWARD = r'(?i)AXIS\["[^"]*", *west'
_METRES = {
    **dict.fromkeys(("m", "metre", "meter", "metres", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometer", "kilometres", "kilometers"), 1e3),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us_survey_foot", "us-ft"), 1200 / 3937),
}
_MARKS = {
    "y": ("projection_y_coordinate", "grid_latitude", "y", "yc", "rlat", "northing"),
    "x": ("projection_x_coordinate", "grid_longitude", "x", "xc", "rlon", "easting"),
}


class Projected(NamedTuple):
    """A grid's y and x in the units of the system `crs`, as WKT. `turn` is 360 if x is an angle."""

    y: xr.DataArray
    x: xr.DataArray
    crs: str
    turn: float


def is_grid_mapping(variable: xr.DataArray) -> bool:
    """Whether a variable only states a reference system."""
    return not variable.ndim and bool({"grid_mapping_name", *_WKT} & variable.attrs.keys())


def grid_mapping(data: xr.DataArray | xr.Dataset) -> dict[str, Any] | None:
    """The attributes of the CF grid mapping among the coordinates, as rioxarray also writes it."""
    named = str(data.attrs.get("grid_mapping") or data.encoding.get("grid_mapping") or "")
    found = {name: dict(each.attrs) for name, each in data.coords.items() if is_grid_mapping(each)}
    return found.get(named.partition(":")[0].strip()) or next(iter(found.values()), None)


def with_grid_mapping(data: xr.Dataset) -> xr.Dataset:
    """The Dataset with the grid mappings that its variables name as coordinates."""
    named = {str(x.attrs.get("grid_mapping")).partition(":")[0] for x in data.data_vars.values()}
    return data.set_coords([name for name in data.data_vars if name in named])


def is_projected(mapping: dict[str, Any] | None) -> bool:
    """Whether a grid mapping is of anything but plain latitudes and longitudes."""
    if not mapping:
        return False
    if "grid_mapping_name" in mapping:
        return mapping["grid_mapping_name"] != "latitude_longitude"
    text = str(next(mapping[key] for key in _WKT if key in mapping))
    return not text.lstrip().startswith(_GEOGRAPHIC) or "DERIVINGCONVERSION" in text


def check_from_greenwich(data: xr.DataArray, place: str) -> None:
    """Refuse latitudes and longitudes whose grid mapping states another meridian, or grads."""
    if not (mapping := grid_mapping(data)) or is_projected(mapping):
        return
    meridian = str(mapping.get("longitude_of_prime_meridian", 0))
    if re.search("[1-9]", meridian) or any(
        re.search(_OTHER_ANGLES, str(mapping.get(key))) for key in _WKT
    ):
        raise InputError(
            f"{place} is not in degrees from Greenwich, by its grid mapping. Resample it to "
            "EPSG:4326 first; or convert its coordinates, and drop the mapping."
        )


def states_westward(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether the grid mapping counts longitudes to the west, as those of some planets do."""
    mapping = grid_mapping(data) or {}
    is_west = any(re.search(_WESTWARD, str(mapping.get(key))) for key in _WKT)
    return is_west and not is_projected(mapping)


def projected_axes(data: xr.DataArray | xr.Dataset, place: str) -> Projected | None:
    """The axes of a grid in a stated projection, or None if it states none or has no such axes."""
    mapping, (y, x) = grid_mapping(data), (map_axis(data, role) for role in "yx")
    if not is_projected(mapping) or y is None or x is None or y.dims == x.dims:
        return None
    # Plain latitudes often come with a mapping of a loose or unknown name.
    rotated = any(word in str(mapping).lower() for word in ("rotat", "derivingconversion"))
    if not rotated and _is_latitude(y):
        return None
    pyproj = needed("pyproj", "geo", place, "projecting")
    assert mapping
    try:
        crs = pyproj.CRS.from_cf(_with_origin_in_metres(mapping, x))
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(
            f"{place}: pyproj cannot read its projection ({error}). State it again, as with "
            "rioxarray's write_crs."
        ) from None
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    if crs.is_geographic and not crs.is_derived:
        return None
    if crs.is_geographic:
        return Projected(y, x, crs.to_wkt(), 360.0)
    unit = crs.axis_info[0].unit_conversion_factor
    return Projected(_in_units(y, unit, place), _in_units(x, unit, place), crs.to_wkt(), 0.0)


def _is_latitude(axis: xr.DataArray) -> bool:
    named = str(axis.attrs.get("standard_name", axis.name)).lower() in ("lat", "latitude")
    return named or str(axis.attrs.get("units")).lower().startswith("degree")


def _with_origin_in_metres(mapping: dict[str, Any], x: xr.DataArray) -> dict[str, Any]:
    """CF gives the false origin in the units of the axes, and pyproj takes it as metres."""
    metres = _METRES.get(str(x.attrs.get("units", "")).strip().lower(), 1.0)
    keys = mapping.keys() & {"false_easting", "false_northing"}
    return mapping | {key: float(mapping[key]) * metres for key in keys}


def map_axis(data: xr.DataArray | xr.Dataset, role: str) -> xr.DataArray | None:
    """The one-dimensional coordinate that is a map's "x" or "y", if there is one."""
    axes = [each for each in data.coords.values() if each.ndim == 1]
    for key in ("standard_name", "axis", None):
        for each in axes:
            if str(each.attrs.get(key) if key else each.name).lower() in _MARKS[role]:
                return each
    return None


def _in_units(axis: xr.DataArray, metres: float, place: str) -> xr.DataArray:
    if not (units := str(axis.attrs.get("units", "")).strip().lower()):
        return axis
    # rioxarray writes other units than metres as "0.3048 metre".
    number, _, rest = units.partition(" ")
    scale, units = (float(number), rest) if number.replace(".", "", 1).isdigit() else (1.0, units)
    if units not in _METRES:
        raise InputError(
            f"{place}: {axis.name!r} is in {axis.attrs['units']!r}, not in a length. Convert it to "
            "metres of the projection, and set its units to 'm'."
        )
    factor = scale * _METRES[units] / metres
    return axis if abs(factor - 1) < 1e-12 else axis.copy(data=axis.values.astype(float) * factor)
