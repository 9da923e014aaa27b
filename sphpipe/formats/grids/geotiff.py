"""GeoTIFF (OGC 19-008r4), with the tags that GDAL and PROJ add."""

import logging
import math
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sphpipe.errors import AccessError, InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.geotiff_place import CRS_TAGS, coordinates, geodetic_code, vertical_items
from sphpipe.formats.grids.variables import (
    MAPPING,
    Stored,
    Variables,
    Window,
    check_size,
    damaged,
    name_after,
)
from sphpipe.grids.local_choice import defines_datum

_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_PHOTOMETRIC, _PALETTE = 262, 3
# The items of PROJ's profile that say what a grid is for.
_PROFILE = (
    "TYPE",
    "interpolation_method",
    "source_crs_epsg_code",
    "source_crs_wkt",
    "target_crs_epsg_code",
    "target_crs_wkt",
    "area_of_use",
)
_INHERITED = ("description", "unittype")
_HEIGHT_BANDS = (
    "geoid_undulation",
    "vertical_offset",
    "hydroid_height",
    "ellipsoidal_height_offset",
)


@dataclass(frozen=True)
class _Image:
    """One page of a TIFF, and that of its mask if it has one: its own, for an alpha band."""

    index: int
    mask: int | None
    shape: tuple[int, int]
    bands: int
    dtype: np.dtype[Any]
    tags: dict[int, Any]


def looks_like_tiff(location: Location, head: bytes) -> bool:
    """Whether the file begins as TIFF or BigTIFF, in either byte order."""
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def geodetic_code_of(location: Location) -> int | None:
    """The EPSG code of the system of a file's latitudes and longitudes, if it states one."""
    with location.open() as file, _tiff(file, location) as tiff:
        return geodetic_code(_images(tiff, location)[0].tags)


def geotiff_images(location: Location) -> list[Variables]:
    """For each image, one variable for each band. Overviews are passed over.

    Several images are grids of one field, nested or side by side. As in PROJ, a later one takes
    what it does not state from the first.
    """
    needed("imagecodecs", "geotiff", location)
    with location.open() as file, _tiff(file, location) as tiff:
        images = _images(tiff, location)
    images[0] = _with_sidecar(images[0], location)
    with suppress(AccessError):
        if (mask := location.sibling(f"{location.name}.msk")).exists():
            warn(
                f"{mask} is not read, so the pixels that it masks count as values. Write it into "
                "the image: gdal_translate --config GDAL_TIFF_INTERNAL_MASK YES IN.tif OUT.tif"
            )
    first, places = images[0], set()
    listed: list[Variables] = []
    for image in images:
        tags = {key: first.tags[key] for key in (*CRS_TAGS, _GDAL_NODATA) if key in first.tags}
        own = replace(image, tags=tags | image.tags)
        axes = coordinates(own.tags, image.shape, location)
        places.add(tuple(x.read((slice(None),)).tobytes() for x in axes.values() if x.dims))
        listed.append(axes | _bands(own, first, axes, location))
    if len(places) < len(images):
        raise InputError(
            f"{location} holds several images of the same nodes, which are not nested grids. Take "
            "one out: gdal_translate GTIFF_DIR:1:IN.tif OUT.tif"
        )
    return listed


def height_band(variables: Variables) -> str | None:
    """The band that PROJ takes for heights, beside which any others are accuracies."""
    return next(
        (x for x in _HEIGHT_BANDS if x in variables and defines_datum(variables[x].attrs)), None
    )


def _images(tiff: Any, location: Location) -> list[_Image]:
    images: list[_Image] = []
    for page in (page for page in tiff.pages if not page.is_reduced):
        _check_whole(tiff, page, location)
        shape = (int(page.imagelength), int(page.imagewidth))
        if not page.is_mask:
            tags = {tag.code: tag.value for tag in page.tags.values()}
            bands = int(page.samplesperpixel)
            alpha = page.index if any(page.extrasamples[-1:]) and bands in (2, 4) else None
            images.append(_Image(page.index, alpha, shape, bands, page.dtype, tags))
        elif images and images[-1].shape == shape and images[-1].mask in (None, images[-1].index):
            images[-1] = replace(images[-1], mask=page.index)
        else:
            raise damaged(location, "a mask in the TIFF fits no image")
    if not images:
        raise damaged(location, "the TIFF holds no image")
    return images


def _with_sidecar(image: _Image, location: Location) -> _Image:
    """The image with what GDAL keeps in a ``.aux.xml`` file, which overrides its own tags."""
    try:
        sidecar = location.sibling(f"{location.name}.aux.xml")
        dataset = ElementTree.fromstring(sidecar.read())
    except (AccessError, ElementTree.ParseError):
        return image
    if dataset.find("GeoTransform") is not None or dataset.find("SRS") is not None:
        raise InputError(
            f"{sidecar} gives the image another place or coordinate system. Delete that file, or "
            "write it into the image: gdal_translate IN.tif OUT.tif"
        )
    tags, metadata = dict(image.tags), ElementTree.Element("GDALMetadata")
    metadata.extend(_items(tags))
    for band in dataset.iter("PAMRasterBand"):
        for role in ("Scale", "Offset", "UnitType"):
            if text := band.findtext(role):
                sample = str(int(band.get("band", 1)) - 1)
                ElementTree.SubElement(metadata, "Item", sample=sample, role=role).text = text
        tags[_GDAL_NODATA] = band.findtext("NoDataValue") or tags.get(_GDAL_NODATA)
    return replace(image, tags=tags | {_GDAL_METADATA: ElementTree.tostring(metadata)})


def _bands(image: _Image, first: _Image, axes: Variables, location: Location) -> dict[str, Stored]:
    dims = ("y", "x") if "y" in axes else ("lat", "lon")
    shared = _profile(first) | _profile(image)
    if defines_datum(shared) and (code := geodetic_code(image.tags)):
        # A geoid converts from the system that its nodes are in.
        shared.setdefault("source_crs_epsg_code", str(code))
    shared |= {"grid_mapping": MAPPING} if MAPPING in axes else {}
    nodata, inherited = image.tags.get(_GDAL_NODATA), _band_items(first.tags, first.bands)
    dtype = image.dtype if image.mask is None else np.promote_types(image.dtype, np.float32)
    vertical = vertical_items(image.tags, location) if image.bands == 1 else {}
    variables: dict[str, Stored] = {}
    for band, items in enumerate(_band_items(image.tags, image.bands)):
        if band < first.bands:
            # Each image is packed in its own way.
            items = {k: v for k, v in inherited[band].items() if k in _INHERITED} | items
        name = items.get("description") or (name_after(location) if first.bands == 1 else "")
        if not name or name in variables or name in axes:
            name = f"band_{band + 1}"
        attrs = _attributes(vertical | items, nodata, image.dtype)
        # With a unit or a scale the numbers are a quantity, and the colours only display it.
        is_quantity = "units" in attrs or "scale_factor" in attrs
        if image.tags.get(_PHOTOMETRIC) == _PALETTE and not is_quantity:
            attrs["color_interpretation"] = "palette"
        gap = np.ravel(attrs.get("_FillValue", attrs.get("missing_value", 0)))[0]
        is_alpha = image.mask == image.index and band == image.bands - 1
        read = partial(_read, location, image.index, None if is_alpha else image.mask, band, gap)
        variables[name] = Stored(dims, image.shape, dtype, shared | attrs, read)
    return variables


def _tiff(file: Any, location: Location) -> Any:
    tifffile = needed("tifffile", "geotiff", location)
    logging.getLogger("tifffile").addFilter(_is_not_about_nodata)
    return tifffile.TiffFile(file, name=location.name, size=location.size())


def _is_not_about_nodata(record: logging.LogRecord) -> bool:
    """tifffile complains of valid values, such as 9999000 for int32. The tag is read here."""
    return "parsing GDAL_NODATA" not in record.getMessage()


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


def _items(tags: dict[int, Any]) -> list[ElementTree.Element]:
    return list(ElementTree.fromstring(tags.get(_GDAL_METADATA) or "<none/>").iter("Item"))


def _profile(image: _Image) -> dict[str, str]:
    return {
        item.attrib["name"]: (item.text or "").strip()
        for item in _items(image.tags)
        if item.get("name") in _PROFILE and "sample" not in item.attrib
    }


def _band_items(tags: dict[int, Any], bands: int) -> list[dict[str, str]]:
    """GDAL's description, scale, offset and unit type of each band."""
    items: list[dict[str, str]] = [{} for _ in range(bands)]
    for item in _items(tags):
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


def _read(
    location: Location, index: int, mask: int | None, band: int, gap: Any, window: Window
) -> np.ndarray:
    with location.open() as file, _tiff(file, location) as tiff:
        page = tiff.pages[index]
        # What the empty tiles of a sparse file hold.
        page.nodata = gap
        values = _plane(page, band)[window]
        if mask is not None:
            floats = values.astype(np.promote_types(values.dtype, np.float32))
            shown = _plane(tiff.pages[mask], -1 if mask == index else band)
            values = np.where(shown[window], floats, np.nan)
    return np.ascontiguousarray(values)


def _plane(page: Any, band: int) -> np.ndarray:
    """One band of a page. A mask may have a single one for all."""
    planes, _, rows, columns, samples = page.shaped
    image = page.asarray(maxworkers=1).reshape(planes, rows, columns, samples)
    return image[band // samples % planes, :, :, band % samples]
