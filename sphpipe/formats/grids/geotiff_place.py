"""Where a GeoTIFF's pixels lie: their coordinates, and the system of a projected image."""

import io
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from sphpipe.coordinates.stated import UNITS
from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, lat_lon, projected_y_x

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
CRS_TAGS = {_GEO_KEYS: "H", 34736: "d", 34737: "s"}
"""The tags that state the coordinate system, and their types."""
_MODEL, _RASTER, _GEODETIC_CRS, _MERIDIAN, _ANGLES = 1024, 1025, 2048, 2051, 2054
_PROJECTED_CRS, _PROJECTION, _METHOD, _LENGTHS = 3072, 3074, 3075, 3076
_MERIDIAN_LONGITUDE, _VERTICAL_CRS, _VERTICAL_UNIT, _NUMBERS = 2061, 4096, 4099, 34736
_PROJECTED, _GEOGRAPHIC, _USER_DEFINED = 1, 2, 32767
_PIXEL_IS_POINT, _GREENWICH, _DEGREES = 2, 8901, (9102, 9122)
# EPSG's systems that count from Paris, Ferro and other old meridians.
_OTHER_MERIDIANS = range(4801, 4905)
_WARP = "Resample it first: gdalwarp -t_srs EPSG:4326 IN.tif OUT.tif"


def geodetic_code(tags: dict[int, Any]) -> int | None:
    """The EPSG code of the system of the latitudes and longitudes, if the keys give one."""
    code = _keys(tags).get(_GEODETIC_CRS, 0)
    return code if 0 < code < 32767 else None


def vertical_items(tags: dict[int, Any], location: Location) -> dict[str, str]:
    """The scale, offset and unit that a compound system states, named as GDAL's band items.

    The raster's third coordinate is then the stored number, and the model's is the height.
    """
    keys, items = _keys(tags), {}
    if not keys.keys() & {_VERTICAL_CRS, _VERTICAL_UNIT}:
        return {}
    if len(size := tags.get(_PIXEL_SCALE, ())) == 3 and len(tags.get(_TIE_POINTS, ())) == 6:
        stored, height = tags[_TIE_POINTS][2::3]
        if size[2]:
            items = {"scale": repr(size[2]), "offset": repr(height - stored * size[2])}
    units = {unit.code: unit.name for unit in UNITS.values()}
    if unit := units.get(keys.get(_VERTICAL_UNIT, 0)):
        return items | {"unittype": unit}
    if 0 < keys.get(_VERTICAL_CRS, 0) < _USER_DEFINED:
        pyproj = needed("pyproj", "geo", location)
        with suppress(pyproj.exceptions.CRSError):
            items["unittype"] = pyproj.CRS.from_epsg(keys[_VERTICAL_CRS]).axis_info[-1].unit_name
    return items


def _keys(tags: dict[int, Any]) -> dict[int, Any]:
    entries = np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))[1:].tolist()
    numbers = dict(enumerate(np.ravel(tags.get(_NUMBERS, ()))))
    return {key: value for key, elsewhere, _, value in entries if not elsewhere} | {
        key: numbers.get(index) for key, _, _, index in entries if key == _MERIDIAN_LONGITUDE
    }


def coordinates(
    tags: dict[int, Any], shape: tuple[int, int], location: Location
) -> dict[str, Stored]:
    """``lat`` and ``lon`` of the pixels' centres, or ``y`` and ``x`` and their grid mapping."""
    keys = _keys(tags)
    y, x = _axes(tags, keys, shape, location)
    if keys.get(_MODEL, _PROJECTED if _PROJECTED_CRS in keys else _GEOGRAPHIC) != _GEOGRAPHIC:
        return projected_y_x(y, x, _by_code(keys, location) or _by_parameters(tags, location))
    if (
        keys.get(_ANGLES, _DEGREES[0]) not in _DEGREES
        or keys.get(_MERIDIAN, _GREENWICH) != _GREENWICH
        or keys.get(_MERIDIAN_LONGITUDE)
        or keys.get(_GEODETIC_CRS, 0) in _OTHER_MERIDIANS
    ):
        raise InputError(f"{location} is not in degrees from Greenwich. {_WARP}")
    if not (np.abs(y).max() <= 90.001 and np.abs(x).max() <= 720):
        raise InputError(
            f"{location}: rows from {y[0]:g} to {y[-1]:g} and columns from {x[0]:g} to "
            f"{x[-1]:g} are not latitudes and longitudes. {_WARP}"
        )
    return lat_lon(y, x)


def _axes(
    tags: dict[int, Any], keys: dict[int, int], shape: tuple[int, int], location: Location
) -> tuple[np.ndarray, np.ndarray]:
    if _PIXEL_SCALE in tags and len(tags.get(_TIE_POINTS, ())) == 6:
        column, row, _, x, y, _ = tags[_TIE_POINTS]
        dx, dy = tags[_PIXEL_SCALE][0], -tags[_PIXEL_SCALE][1]
        x, y = x - column * dx, y - row * dy
    elif _TRANSFORMATION in tags:
        dx, shear_x, _, x, shear_y, dy, _, y = np.ravel(tags[_TRANSFORMATION])[:8]
        if shear_x or shear_y:
            raise InputError(f"{location} is rotated against its axes. {_WARP}")
    elif _TIE_POINTS in tags:
        raise InputError(f"{location} has control points in place of a pixel size. {_WARP}")
    else:
        raise InputError(
            f"{location} is a TIFF without coordinates. Give it its corners: "
            "gdal_translate -a_srs EPSG:4326 -a_ullr WEST NORTH EAST SOUTH IN.tif OUT.tif"
        )
    # Where a pixel is an area, raster coordinates count from its corner.
    centre = 0.0 if keys.get(_RASTER) == _PIXEL_IS_POINT else 0.5
    if not (dx and dy):
        raise InputError(f"{location}: its pixels have no size. Set it with gdal_edit -tr.")
    with np.errstate(all="ignore"):
        return y + (np.arange(shape[0]) + centre) * dy, x + (np.arange(shape[1]) + centre) * dx


def _by_code(keys: dict[int, int], location: Location) -> str | None:
    """The WKT of the EPSG code, unless there is none or other keys change its meaning."""
    code = keys.get(_PROJECTED_CRS, _USER_DEFINED)
    if code == _USER_DEFINED or keys.keys() & {_PROJECTION, _METHOD}:
        return None
    pyproj = needed("pyproj", "geo", location)
    try:
        crs = pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        return None
    unit = crs.axis_info[0].unit_code
    return crs.to_wkt() if crs.is_projected and str(keys.get(_LENGTHS, unit)) == unit else None


def _by_parameters(tags: dict[int, Any], location: Location) -> str:
    """The WKT that GDAL makes of the keys. It is shown one pixel, and never the file."""
    import tifffile

    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{location} states its projection by parameters, not by a known EPSG code. To read "
            f"those, install rasterio. Or: {_WARP}"
        ) from None
    stated = [
        (code, kind, np.size(value), value.encode() if isinstance(value, str) else value, True)
        for code, kind in CRS_TAGS.items()
        if (value := tags.get(code)) is not None
    ]
    tifffile.imwrite(pixel := io.BytesIO(), np.zeros((1, 1), np.uint8), extratags=stated)
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.MemoryFile(pixel.getvalue()) as file,
        file.open(driver="GTiff") as image,
    ):
        if not (image.crs and image.crs.is_projected):
            raise InputError(
                f"{location}: its coordinate system is neither degrees nor a known projection. "
                "State it: gdal_translate -a_srs EPSG:CODE IN.tif OUT.tif"
            )
        return str(image.crs.to_wkt(version="WKT2_2019"))
