"""GeoTIFF (OGC 19-008r4) in geographic coordinates, with the tags that GDAL and PROJ add."""

import math
import struct
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.faults import check_size, damaged
from sphpipe.formats.grids.variables import Stored, Variables, Window, lat_lon, name_after

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_MODEL, _RASTER, _GEODETIC_CRS, _MERIDIAN, _ANGLES, _PROJECTED_CRS = (
    1024,
    1025,
    2048,
    2051,
    2054,
    3072,
)
_GEOGRAPHIC, _PIXEL_IS_POINT, _GREENWICH, _DEGREES = 2, 2, 8901, (9102, 9122)
# EPSG's systems that count from Paris, Ferro and other old meridians.
_OTHER_MERIDIANS = range(4801, 4905)
_WARP = "Resample it first: gdalwarp -t_srs EPSG:4326 IN.tif OUT.tif"


def looks_like_tiff(location: Location, head: bytes) -> bool:
    """Whether the file begins as TIFF or BigTIFF, in either byte order."""
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def geotiff_variables(location: Location) -> Variables:
    """One variable for each band. Overviews are passed over."""
    needed("imagecodecs", "geotiff", location)
    with location.open() as file, _tiff(file, location) as tiff:
        images = [page for page in tiff.pages if not (page.is_reduced or page.is_mask)]
        if not images:
            raise damaged(location, "the TIFF holds no image")
        if len(images) > 1 or any(page.is_mask for page in tiff.pages):
            raise InputError(
                f"{location} holds several images: nested grids, or a grid and its mask. Take one "
                "out, with any gaps as nodata: gdal_translate GTIFF_DIR:1:IN.tif OUT.tif"
            )
        (page,) = images
        _check_whole(tiff, page, location)
        tags = {tag.code: tag.value for tag in page.tags.values()}
    shape = (int(page.imagelength), int(page.imagewidth))
    variables = lat_lon(*_axes(tags, shape, location))
    bands = int(page.samplesperpixel)
    for band, items in enumerate(_band_items(tags, bands)):
        name = items.get("description") or (name_after(location) if bands == 1 else "")
        if not name or name in variables:
            name = f"band_{band + 1}"
        attrs = _attributes(items, tags.get(_GDAL_NODATA), page.dtype)
        read = partial(_read, location, page.index, band)
        variables[name] = Stored(("lat", "lon"), shape, page.dtype, attrs, read)
    return variables


def _tiff(file: Any, location: Location) -> Any:
    tifffile = needed("tifffile", "geotiff", location)
    return tifffile.TiffFile(file, name=location.name, size=location.size())


def _check_whole(tiff: Any, page: Any, location: Location) -> None:
    """Refuse a TIFF that is oversized, or lacks tags or strips.

    tifffile drops the tags that it cannot read, and fills in for absent strips.
    """
    check_size(location, (page.imagelength, page.imagewidth))
    if page.planarconfig == 1 and page.samplesperpixel > 1:
        check_size(location, (page.imagelength, page.imagewidth, page.samplesperpixel))
    check_size(location, tuple(page.chunks))
    tiff.filehandle.seek(page.offset)
    (tags,) = struct.unpack(tiff.tiff.tagnoformat, tiff.filehandle.read(tiff.tiff.tagnosize))
    if tags != len(page.tags) or page.dtype is None:
        raise damaged(location, "some of the TIFF's tags cannot be read")
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    end, size = max(start + count for start, count in pieces), location.size()
    if end > size:
        raise damaged(location, f"the image ends at byte {end:,}, but there are {size:,}")
    if len(pieces) != math.prod(page.chunked):
        raise damaged(location, "the TIFF's strips or tiles do not cover the image")


def _axes(
    tags: dict[int, Any], shape: tuple[int, int], location: Location
) -> tuple[np.ndarray, np.ndarray]:
    entries = np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))[1:].tolist()
    keys = {key: value for key, elsewhere, _, value in entries if not elsewhere}
    if keys.get(_MODEL, 1 if _PROJECTED_CRS in keys else _GEOGRAPHIC) != _GEOGRAPHIC:
        code = keys.get(_PROJECTED_CRS, 32767)
        system = f" (EPSG:{code})" if code != 32767 else ""
        raise InputError(f"{location} is projected{system}, not in degrees. {_WARP}")
    if (
        keys.get(_ANGLES, _DEGREES[0]) not in _DEGREES
        or keys.get(_MERIDIAN, _GREENWICH) != _GREENWICH
        or keys.get(_GEODETIC_CRS, 0) in _OTHER_MERIDIANS
    ):
        raise InputError(f"{location} is not in degrees from Greenwich. {_WARP}")
    if _PIXEL_SCALE in tags and len(tags.get(_TIE_POINTS, ())) == 6:
        column, row, _, x, y, _ = tags[_TIE_POINTS]
        dx, dy = tags[_PIXEL_SCALE][0], -tags[_PIXEL_SCALE][1]
        x, y = x - column * dx, y - row * dy
    elif _TRANSFORMATION in tags:
        dx, shear_x, _, x, shear_y, dy, _, y = np.ravel(tags[_TRANSFORMATION])[:8]
        if shear_x or shear_y:
            raise InputError(f"{location} is rotated against the meridians. {_WARP}")
    elif _TIE_POINTS in tags:
        raise InputError(f"{location} has control points in place of a pixel size. {_WARP}")
    else:
        raise InputError(
            f"{location} is a TIFF without coordinates. Give it its corners: "
            "gdal_translate -a_srs EPSG:4326 -a_ullr WEST NORTH EAST SOUTH IN.tif OUT.tif"
        )
    # Where a pixel is an area, raster coordinates count from its corner.
    centre = 0.0 if keys.get(_RASTER) == _PIXEL_IS_POINT else 0.5
    with np.errstate(all="ignore"):
        lat, lon = y + (np.arange(shape[0]) + centre) * dy, x + (np.arange(shape[1]) + centre) * dx
    if not (np.abs(lat).max() <= 90.001 and np.abs(lon).max() <= 720 and dx and dy):
        raise InputError(
            f"{location}: rows from {lat[0]:g} to {lat[-1]:g} and columns from {lon[0]:g} to "
            f"{lon[-1]:g} are not latitudes and longitudes. {_WARP}"
        )
    return lat, lon


def _band_items(tags: dict[int, Any], bands: int) -> list[dict[str, str]]:
    """GDAL's description, scale, offset and unit type of each band."""
    items: list[dict[str, str]] = [{} for _ in range(bands)]
    for item in ElementTree.fromstring(tags.get(_GDAL_METADATA) or "<none/>").iter("Item"):
        if "sample" in item.attrib and "role" in item.attrib:
            items[int(item.attrib["sample"])][item.attrib["role"].lower()] = (
                item.text or ""
            ).strip()
    return items


def _attributes(items: dict[str, str], nodata: str | None, dtype: np.dtype) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if unit := items.get("unittype"):
        attrs["units"] = "m" if unit in ("metre", "meter") else unit
    scale, offset = np.float64(items.get("scale", 1)), np.float64(items.get("offset", 0))
    if (scale, offset) != (1, 0):
        attrs |= {"scale_factor": scale, "add_offset": offset}
    if nodata:
        gap = float(nodata.replace(",", "."))
        if dtype.kind == "f":
            # The largest float32 is often written with few digits, as in -3.40282e+38.
            largest = float(np.finfo(dtype).max)
            extreme = math.isclose(abs(gap), largest, rel_tol=1e-5)
            gaps = [math.copysign(largest, gap), max(-largest, min(gap, largest))]
            attrs["missing_value"] = np.array(gaps if extreme else [gap], dtype)
        elif gap.is_integer() and np.iinfo(dtype).min <= gap <= np.iinfo(dtype).max:
            attrs["_FillValue"] = dtype.type(gap)
    return attrs


def _read(location: Location, index: int, band: int, window: Window) -> np.ndarray:
    with location.open() as file, _tiff(file, location) as tiff:
        page = tiff.pages[index]
        planes, _, rows, columns, samples = page.shaped
        image = page.asarray(maxworkers=1).reshape(planes, rows, columns, samples)
    return np.ascontiguousarray(image[band // samples, :, :, band % samples][window])
