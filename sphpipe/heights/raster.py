"""Converts a raster file through rasterio, a window at a time."""

from __future__ import annotations

import os
import shutil
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sphpipe.coordinates.systems import horizontal_part, parse_crs
from sphpipe.errors import AccessError, InputError
from sphpipe.extras import needed
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.files.output import drafted
from sphpipe.heights.conversion import Affine, Conversion, ConversionOptions, ShiftCounts
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.pixels import Coding, convert_pixels, middle_of
from sphpipe.heights.raster_statement import cf_variables, read_statement
from sphpipe.heights.tags import relabelled, tags_of
from sphpipe.threads import map_in_order, usable_threads

# Windows of so many pixels keep their temporaries near the processor's cache.
_WINDOW = 1 << 20
_CACHE_BYTES = 64 << 20
# GDAL makes these from the file's structure, or they no longer hold.
_DERIVED = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "xml:VRT")
_CF_CODING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_LOSSY = ("jpeg", "webp", "jxl")
# Files beside a raster that hold its mask, nodata, scale or place: after its name, or its stem.
_SIDECARS = ("{name}.aux.xml", "{name}.msk", "{stem}.tfw", "{stem}.prj")


def convert_raster(
    source: Location,
    target: Location,
    geoid: GeoidField,
    request: ConversionOptions,
    advance: Callable[[float], None],
) -> tuple[ShiftCounts, list[str]]:
    """Write the raster with its heights shifted, as a GeoTIFF. Returns the tally and notes."""
    rasterio = needed("rasterio", "raster", source)
    # All that the output says must be in the one file that is moved into place.
    settings = rasterio.Env(
        GDAL_CACHEMAX=_CACHE_BYTES,
        GDAL_TIFF_INTERNAL_MASK=True,
        GTIFF_REPORT_COMPD_CS=True,
        DTED_VERIFY_CHECKSUM=os.environ.get("DTED_VERIFY_CHECKSUM", "YES"),
    )
    with ExitStack() as stack, settings, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        path = stack.enter_context(_on_disk(source))
        variables = cf_variables(LocalPath.of(str(path)))
        # GDAL takes a valid range in unpacked units for one in packed units.
        options = {"honour_valid_range": "no"} if variables else {}
        try:
            old = stack.enter_context(rasterio.open(path, **options))
        except rasterio.errors.RasterioIOError as error:
            raise InputError(f"{source} cannot be read as a raster: {error}") from None
        band = _band(old, request, source)
        conversion, coding = read_statement(old, band, variables, geoid, request, str(source))
        with rasterio.Env(GDAL_PAM_ENABLED=False):
            tally = _write(rasterio, old, band, coding, target, conversion, advance)
    if isinstance(target, LocalPath):
        # GDAL would prefer these, which describe the file that was replaced.
        for ending in (".aux.xml", ".ovr", ".msk"):
            target.sibling(target.name + ending).remove()
    return tally, conversion.notes


def _band(old: Any, request: ConversionOptions, source: Location) -> int:
    if old.transform.is_identity or not old.count:
        raise InputError(
            f"{source} has no bands on a regular grid with coordinates. Warp it to one, or pick a "
            "subdataset, with gdalwarp or gdal_translate."
        )
    plain = [k for k, use in enumerate(old.colorinterp, 1) if use.name in ("gray", "undefined")]
    if request.band is None and len(plain) != 1:
        names = ", ".join(
            f"{k} ({text or 'unnamed'})" for k, text in enumerate(old.descriptions, 1)
        )
        raise InputError(f"{source} has the bands {names}. Say which holds the heights: --band.")
    if request.band is not None and not 1 <= request.band <= old.count:
        raise InputError(f"{source} has no band {request.band}. Choose from 1 to {old.count}.")
    if len(set(map(str, old.nodatavals))) > 1:
        raise InputError(
            f"{source} has a nodata value for each band, and a GeoTIFF has one for all. Take out "
            "the heights with gdal_translate -b."
        )
    return request.band or plain[0]


def _write(
    rasterio: Any,
    old: Any,
    band: int,
    coding: Coding,
    target: Location,
    conversion: Conversion,
    advance: Callable[[float], None],
) -> ShiftCounts:
    k = band - 1
    # A GeoTIFF has one type for all bands, and the others must keep every digit.
    others = [np.dtype(each) for j, each in enumerate(old.dtypes) if j != k]
    new = coding.converted(conversion, any(np.result_type("f4", x) != "f4" for x in others))
    dtype = np.result_type(new.dtype, *others)
    profile = _profile(old, dtype, new.nodata, conversion)
    is_cog = _structure(old).get("LAYOUT") == "COG"
    flags = {flag.name for flag in old.mask_flag_enums[k]}
    masked = not {"all_valid", "nodata"} & flags
    # GDAL takes an alpha band for a mask only while it holds unsigned integers.
    writes_mask = masked and not ("alpha" in flags and dtype.kind == "u")
    pixels = _pixel_middles(old.transform)
    # GDAL's handles are not for two threads at once.
    reading, tally = threading.Lock(), ShiftCounts()

    def convert(window: Any) -> tuple[Any, Any, Any, ShiftCounts, int]:
        rows, columns = (range(*each) for each in window.toranges())
        try:
            with reading:
                bands = [old.read(j, window=window) for j in old.indexes]
                mask = old.read_masks(band, window=window) if masked else None
        except rasterio.errors.RasterioError as error:
            raise InputError(
                f"{conversion.place} could not be converted, as it cannot be read: "
                f"{error.__cause__ or error} If it is damaged, fetch it again."
            ) from None
        geoid = conversion.on_pixels(pixels, rows, columns)
        position = partial(middle_of, pixels, rows, columns)
        bands[k], own = convert_pixels(bands[k], mask, geoid, position, coding, new, conversion)
        block = bands[0][None] if len(bands) == 1 else np.array(bands, dtype)
        mask = mask if writes_mask else None
        return window, block, mask, own, _checksum(block, mask)

    windows, factors = list(_windows(rasterio, profile)), old.overviews(band)
    checksums: list[int] = []

    def is_whole(path: Path, overviews: int = len(factors)) -> bool:
        return _read_back(path, windows, writes_mask, overviews) == checksums

    def check(path: Path, overviews: int) -> None:
        if not is_whole(path, overviews):
            raise OSError("it does not read back as it was written")

    faults = rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError, SystemError
    with drafted(target, is_whole, faults) as path:
        first = path.with_suffix(".tiles") if is_cog else path
        with rasterio.open(first, "w", **profile) as out:
            _copy_metadata(old, out, band, new, conversion)
            results = map_in_order(convert, windows, usable_threads())
            with closing(results):
                for window, block, mask, own, checksum in results:
                    tally += own
                    advance(1 / len(windows))
                    # The rest is only counted, for the message.
                    if tally.outside and conversion.request.outside == "raise":
                        continue
                    checksums.append(checksum)
                    out.write(block, window=window)
                    if writes_mask:
                        out.write_mask(mask, window=window)
            conversion.notes.extend(conversion.outside_notes(tally, "pixels", "set to nodata"))
        if factors:
            # GDAL crashes if it adds overviews to a file that is cut short.
            check(first, 0)
            with rasterio.open(first, "r+", num_threads=usable_threads()) as out:
                out.build_overviews(factors, rasterio.enums.Resampling.average)
        if is_cog:
            check(first, len(factors))
            _as_cog(first, path, profile)
    return tally


def _checksum(block: Any, mask: Any) -> int:
    if block.dtype.kind == "f" and (gaps := np.isnan(block)).any():
        # LERC does not keep the bits of a NaN.
        block = np.where(gaps, np.nan, block)
    own = zlib.crc32(np.ascontiguousarray(block).data)
    return own if mask is None else zlib.crc32(np.packbits(mask).data, own)


def _read_back(path: Path, windows: list[Any], masked: bool, overviews: int) -> list[int]:
    """The checksum of each window of a GeoTIFF. Raises if an overview lacks a block.

    GDAL writes much as it closes a file, and reports no failure then.
    """
    import rasterio

    for level in range(overviews):
        with rasterio.open(path, overview_level=level) as file:
            for (row, column), window in file.block_windows(1):
                file.block_size(file.count, row, column)
                file.read(window=window, masked=masked)
    with rasterio.open(path, num_threads=usable_threads()) as file:
        return [
            _checksum(file.read(window=x), file.read_masks(1, window=x) if masked else None)
            for x in windows
        ]


def _structure(old: Any) -> dict[str, str]:
    return dict(old.tags(ns="IMAGE_STRUCTURE"))


def _profile(
    old: Any, dtype: np.dtype[Any], nodata: float | None, conversion: Conversion
) -> dict[str, Any]:
    """The creation options that keep the input's layout."""
    profile = dict(old.profile)
    if old.driver != "GTiff":
        conversion.notes.append(
            f"{conversion.place} is a {old.driver} file, and comes out as GeoTIFF."
        )
        kept = {key: profile[key] for key in ("width", "height", "count", "transform")}
        profile = kept | {
            "tiled": True,
            "blockxsize": 512,
            "blockysize": 512,
            "compress": "deflate",
        }
    if profile.get("compress") in _LOSSY:
        conversion.notes.append(f"{conversion.place} has lossy compression, and gets deflate.")
        profile = {key: x for key, x in profile.items() if key != "photometric"} | {
            "compress": "deflate"
        }
    if (predictor := _structure(old).get("PREDICTOR", "1")) != "1":
        profile["predictor"] = int(predictor)
    if profile.get("compress"):
        profile["num_threads"] = usable_threads()
    return profile | {
        "driver": "GTiff",
        "dtype": dtype.name,
        "nodata": nodata,
        **_georeference(conversion),
        "bigtiff": "if_safer",
    }


def _georeference(conversion: Conversion) -> dict[str, str]:
    """The options with which GeoTIFF's keys say the most, and keep the horizontal system."""
    from rasterio import Affine, MemoryFile

    level, whole = parse_crs(conversion.crs), conversion.output_crs()
    blank = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": Affine.scale(2)}
    # GDAL drops what the keys cannot hold, in silence.
    for options in (
        {"crs": whole},
        {"crs": whole, "geotiff_version": "1.0"},
        {"crs": conversion.crs},
    ):
        with MemoryFile() as file:
            file.open(driver="GTiff", **blank, **options).close()
            with file.open() as written:
                read = written.crs and parse_crs(written.crs.to_wkt(version="WKT2_2019"))
        if read and _is_same(horizontal_part(read), level):
            if options["crs"] != whole:
                conversion.notes.append(
                    f"{conversion.place}: GeoTIFF cannot add heights to {level.name}, so only the "
                    "output's tags say what they are."
                )
            return options
    raise InputError(f"{conversion.place}: GeoTIFF cannot hold {level.name}. Reproject it first.")


def _is_same(one: Any, other: Any) -> bool:
    if one.equals(other, ignore_axis_order=True):
        return True
    # A name or the order of the axes may differ.
    with warnings.catch_warnings(action="ignore"):
        return bool(one.to_proj4() and one.to_proj4() == other.to_proj4())


def _copy_metadata(old: Any, out: Any, band: int, new: Coding, conversion: Conversion) -> None:
    # GDAL lists a NetCDF variable's attributes twice. Those of its coding are GeoTIFF's own now.
    stale = (f"{old.tags(band).get('NETCDF_VARNAME')}#", *_CF_CODING)
    for index in (0, *old.indexes):
        for domain in (None, *(x for x in old.tag_namespaces(index) if x not in _DERIVED)):
            tags = old.tags(index, ns=domain)
            if index in (0, band) and not domain:
                own = relabelled(tags, conversion).items()
                tags = {key: x for key, x in own if not str(key).startswith(stale)}
            if domain and domain in tags and domain.startswith("xml:"):
                # rasterio writes only "key=value", so a document is split at an equals sign.
                text = tags[domain] + "<!--=-->" * ("=" not in tags[domain])
                tags = dict([text.split("=", 1)])
            if tags:
                out.update_tags(index, ns=domain, **tags)
    out.update_tags(**tags_of(conversion))
    out.colorinterp = old.colorinterp
    out.descriptions = old.descriptions

    def with_own(values: Any, own: Any) -> list[Any]:
        return [own if index == band else each for index, each in enumerate(values, 1)]

    out.units = with_own(old.units, relabelled({"units": old.units[band - 1]}, conversion)["units"])
    scales, offsets = with_own(old.scales, new.scale), with_own(old.offsets, new.offset)
    if set(scales) != {1} or set(offsets) != {0}:
        out.scales, out.offsets = scales, offsets


def _as_cog(tiles: Path, path: Path, profile: dict[str, Any]) -> None:
    from rasterio.shutil import copy

    options = {"compress": profile.get("compress", "none"), "blocksize": profile["blockxsize"]}
    if predictor := profile.get("predictor"):
        options["predictor"] = "standard" if predictor == 2 else "floating_point"
    options |= {"overviews": "force_use_existing", "num_threads": usable_threads()}
    options |= {key: profile[key] for key in profile.keys() & {"geotiff_version"}}
    copy(tiles, path, driver="COG", bigtiff="if_safer", **options)


def _windows(rasterio: Any, profile: dict[str, Any]) -> Iterator[Any]:
    """Whole blocks of the file, in its order, about `_WINDOW` pixels at a time."""
    width, height, rows = profile["width"], profile["height"], profile.get("blockysize", 1)
    across = width
    if profile.get("tiled"):
        across = max(_WINDOW // (rows * profile["blockxsize"]), 1) * profile["blockxsize"]
    down = max(_WINDOW // min(across, width), 1)
    # One strip may be the whole image.
    down = max(down // rows, 1) * rows if rows <= 4 * down else down
    for top in range(0, height, down):
        for left in range(0, width, across):
            yield rasterio.windows.Window(
                left, top, min(across, width - left), min(down, height - top)
            )


def _pixel_middles(transform: Any) -> Affine:
    # GDAL gives the corner's transform, also for a file whose pixels are points.
    a, b, c, d, e, f = tuple(transform)[:6]
    return a, b, c + (a + b) / 2, d, e, f + (d + e) / 2


@contextmanager
def _on_disk(source: Location) -> Iterator[Path]:
    if isinstance(source, LocalPath):
        yield source.path
        return
    if source.name.lower().endswith(".vrt"):
        raise InputError(f"{source} names other files, so it must be on a disk. Give those files.")
    with TemporaryDirectory(prefix="sphpipe-") as folder:
        path = Path(folder, source.name)
        beside = (source.sibling(x.format(name=path.name, stem=path.stem)) for x in _SIDECARS)
        for each in (source, *filter(_is_offered, beside)):
            with each.open() as file, Path(folder, each.name).open("wb") as copy:
                shutil.copyfileobj(file, copy, 1 << 22)
        yield path


def _is_offered(sidecar: Location) -> bool:
    try:
        return sidecar.exists()
    except AccessError:
        # A bucket that may not be listed answers so for a file that is not there.
        return False
