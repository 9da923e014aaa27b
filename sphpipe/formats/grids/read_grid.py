"""Finds the format of a grid file from its content, and reads it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from sphpipe.errors import AccessError, InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.decode import decode_field
from sphpipe.formats.grids.faults import explained
from sphpipe.formats.grids.fits import looks_like_fits, read_fits
from sphpipe.formats.grids.gdf import gdf_variables, looks_like_gdf
from sphpipe.formats.grids.geotiff import geotiff_images, height_band, looks_like_tiff
from sphpipe.formats.grids.grib import grib_variables, looks_like_grib
from sphpipe.formats.grids.grib_messages import START
from sphpipe.formats.grids.gtx import gtx_variables, looks_like_gtx
from sphpipe.formats.grids.netcdf import looks_like_netcdf, netcdf_variables
from sphpipe.formats.grids.pgm import looks_like_pgm, pgm_variables
from sphpipe.formats.grids.variables import Variables, choose_field
from sphpipe.formats.grids.zarr_group import looks_like_zarr, warn_of_absent_chunks, zarr_variables

if TYPE_CHECKING:
    import xarray as xr

_HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class _Reader:
    title: str
    recognises: Callable[[Location, bytes], bool]
    read: Callable[[Location, str | None, str], xr.DataArray]


def _read_listed(
    listing: Callable[[Location], Variables], location: Location, variable: str | None, title: str
) -> xr.DataArray:
    variables = listing(location)
    return decode_field(variables, choose_field(variables, variable, location), location, title)


def _read_zarr(location: Location, variable: str | None, title: str) -> xr.DataArray:
    field = _read_listed(zarr_variables, location, variable, title)
    warn_of_absent_chunks(location, str(field.name))
    return field


def _read_geotiff(location: Location, variable: str | None, title: str) -> xr.DataArray:
    images = geotiff_images(location)
    name = choose_field(images[0], variable or height_band(images[0]), location)
    if not all(name in image for image in images):
        raise InputError(
            f"{location}: not all of its images have the band {name!r}. Take out one that has: "
            "gdal_translate GTIFF_DIR:1:IN.tif OUT.tif"
        )
    field, *others = (decode_field(image, name, location, title) for image in images)
    if others:
        field.encoding["nested_grids"] = others
    return field


def _read_grib(location: Location, variable: str | None, title: str) -> xr.DataArray:
    variables, packing = grib_variables(location, variable)
    field = decode_field(variables, next(iter(variables)), location, title)
    field.encoding.update(packing)
    return field


# GTX has no signature, so it comes last.
_READERS = {
    "netcdf": _Reader("NetCDF", looks_like_netcdf, partial(_read_listed, netcdf_variables)),
    "zarr": _Reader("Zarr", looks_like_zarr, _read_zarr),
    "geotiff": _Reader("GeoTIFF", looks_like_tiff, _read_geotiff),
    "pgm": _Reader("GeographicLib PGM", looks_like_pgm, partial(_read_listed, pgm_variables)),
    "grib": _Reader("GRIB", looks_like_grib, _read_grib),
    "gdf": _Reader("ICGEM GDF", looks_like_gdf, partial(_read_listed, gdf_variables)),
    "fits": _Reader("HEALPix FITS", looks_like_fits, read_fits),
    "gtx": _Reader("GTX", looks_like_gtx, partial(_read_listed, gtx_variables)),
}
GRID_FORMATS = tuple(_READERS)


def looks_like_grid(location: Location, head: bytes) -> bool:
    """Whether a file that starts with `head` is meant as a grid, be it damaged or not."""
    return any(reader.recognises(location, head) for reader in _READERS.values())


def head_of(location: Location) -> bytes:
    """The first bytes of a file, by which its format is known; none for a folder."""
    if location.is_folder():
        return b""
    try:
        with location.open() as file:
            return file.read(_HEAD_BYTES)
    except AccessError:
        # A web server may serve a Zarr group's files and know nothing of their folder.
        if looks_like_zarr(location, b""):
            return b""
        raise


def read_grid(
    location: Location, variable: str | None = None, format: str | None = None
) -> xr.DataArray:
    """Read one field of a grid file.

    Parameters
    ----------
    location
        The file, or the folder of a Zarr group.
    variable
        The field's name. Needed only if the file holds several.
    format
        One of `GRID_FORMATS`. By default it is found from the content.

    Returns
    -------
    xarray.DataArray
        Unpacked, with NaN in its gaps. Beyond 32 MiB it is lazy, with one chunk for each slice.
        For packed data, ``encoding`` has the stored ``dtype`` and the ``scale_factor``. Of
        a GeoTIFF with several grids this is the first, and ``encoding["nested_grids"]`` lists the
        others. A projected grid has its grid mapping as a scalar coordinate.
    """
    reader = _detect(location) if format is None else _READERS.get(format.lower())
    if reader is None:
        raise InputError(f"Unknown grid format {format!r}. Choose from: {', '.join(GRID_FORMATS)}.")
    with explained(location, reader.title):
        return reader.read(location, variable, reader.title)


def _detect(location: Location) -> _Reader:
    head = head_of(location)
    for reader in _READERS.values():
        if reader.recognises(location, head):
            return reader
    if START.match(head):
        # Its reader says what to do with spherical harmonics.
        return _READERS["grib"]
    titles = ", ".join(reader.title for reader in _READERS.values())
    raise InputError(
        f"{location}: not a grid in a known format ({titles}). "
        "Open it with xarray, and pass the DataArray to sphpipe.build."
    )
