"""Finds the format of a grid file from its content, and decodes one of its fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.errors import AccessError, InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.fits import looks_like_fits, read_fits
from sphpipe.formats.grids.gdf import gdf_variables, looks_like_gdf
from sphpipe.formats.grids.geotiff import geotiff_images, height_band, looks_like_tiff
from sphpipe.formats.grids.grib import grib_variables, looks_like_grib
from sphpipe.formats.grids.grib_messages import START
from sphpipe.formats.grids.gtx import gtx_variables, looks_like_gtx
from sphpipe.formats.grids.netcdf import looks_like_netcdf, netcdf_variables
from sphpipe.formats.grids.pgm import looks_like_pgm, pgm_variables
from sphpipe.formats.grids.values import Values, dated
from sphpipe.formats.grids.variables import (
    Variables,
    check_size,
    choose_field,
    coordinates_of,
    explained,
    grid_mapping_of,
    horizontal_dims,
)
from sphpipe.formats.grids.zarr_group import looks_like_zarr, warn_of_absent_chunks, zarr_variables

if TYPE_CHECKING:
    import xarray as xr

# Up to here a field is read at once, so that workers need not reach its file.
EAGER_BYTES = 1 << 25

_HEAD_BYTES = 1 << 16


def decode_field(variables: Variables, name: str, location: Location, kind: str) -> xr.DataArray:
    """A variable with its coordinates, unpacked, and with NaN in its gaps."""
    import xarray as xr

    field = variables[name]
    horizontal = horizontal_dims(variables, name) or field.dims[-2:]
    sizes = dict(zip(field.dims, field.shape, strict=True))
    leading = tuple(size for dim, size in sizes.items() if dim not in horizontal)
    check_size(location, tuple(sizes[dim] for dim in horizontal), leading)
    mappings = grid_mapping_of(variables, name)
    coordinates = [key for key in coordinates_of(variables, name) if key not in mappings]

    def read(key: str) -> xr.Variable:
        values = Values(variables[key], location, kind)
        lazy = values.nbytes > EAGER_BYTES and (key == name or values.ndim > 1)
        return values.decoded(_in_slices(values, horizontal) if lazy else values.whole())

    data = xr.Dataset({name: read(name)}, {key: dated(read(key)) for key in coordinates})[name]
    # Only the attributes of a grid mapping count. Its value is often text, or never written.
    data = data.assign_coords({key: ((), 0, attrs) for key, attrs in mappings.items()})
    return data if data.chunks else data.load()


def _in_slices(values: Values, horizontal: tuple[str, ...]) -> Any:
    import dask.array as da

    return da.from_array(
        values,
        chunks=tuple(-1 if dim in horizontal else 1 for dim in values.stored.dims),
        name=False,
        meta=np.empty((0,) * values.ndim, values.dtype),
        # A getter of its own keeps Dask from fusing other kinds of index into the read.
        getitem=Values.__getitem__,
    )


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
    variables, (name,) = grib_variables(location, [variable])
    return decode_field(variables, name, location, title)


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


def format_of(location: Location, head: bytes) -> str | None:
    """Which of `GRID_FORMATS` a file that starts with `head` is in, if any."""
    return next((name for name, x in _READERS.items() if x.recognises(location, head)), None)


def looks_like_grid(location: Location, head: bytes) -> bool:
    """Whether a file that starts with `head` is meant as a grid, be it damaged or not."""
    return format_of(location, head) is not None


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
    if format := format_of(location, head):
        return _READERS[format]
    if START.match(head):
        # Its reader says what to do with spherical harmonics.
        return _READERS["grib"]
    titles = ", ".join(reader.title for reader in _READERS.values())
    raise InputError(
        f"{location}: not a grid in a known format ({titles}). "
        "Open it with xarray, and pass the DataArray to sphpipe.build."
    )
