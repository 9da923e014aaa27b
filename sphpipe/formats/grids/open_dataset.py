"""Opens NetCDF, GRIB or Zarr where it lies, without reading its fields."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sphpipe.files.locate import is_zarr_store, locate
from sphpipe.files.location import Location
from sphpipe.formats.archive import unpacked
from sphpipe.formats.catalogue.resolve import resolve
from sphpipe.formats.grids.grib import grib_variables
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.read_grid import format_of, head_of
from sphpipe.formats.grids.variables import choose_field, explained
from sphpipe.formats.grids.zarr_group import is_own_store, warn_of_absent_chunks, zarr_variables
from sphpipe.formats.models.spectral_grib import holds_spectral

if TYPE_CHECKING:
    import xarray as xr

_TITLES = {"netcdf": "NetCDF", "zarr": "Zarr", "grib": "GRIB"}
# A bucket lists this many keys with one request.
_MOST_LISTED = 1000


def open_dataset(
    source: Any,
    variables: Sequence[str] | None = None,
    format: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset | None:
    """All variables of a NetCDF, GRIB or Zarr dataset, unread; None for any other source.

    Parameters
    ----------
    source
        A path, URL, `Location` or Zarr store object.
    variables
        The fields that are wanted. Needed only if there are several.
    format
        By default it is found from the content.
    storage_options
        For a URL.

    Returns
    -------
    xarray.Dataset or None
        ``encoding["fields"]`` names the fields. Coordinates of up to one dimension are read. The
        rest is read and unpacked when indexed, without Dask, and `MissingValues` finds its gaps.
        A variable's ``encoding["preferred_chunks"]`` gives the chunks of the file, if it has any.
    """
    format = format.lower() if isinstance(format, str) else format
    if format not in (None, *_TITLES) or not _is_place(source) or resolve(source):
        return None
    return _opened(locate(source, storage_options), list(variables or [None]), format)


def _is_place(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Location) or is_zarr_store(source)


def _opened(
    location: Location, wanted: Sequence[str | None], format: str | None
) -> xr.Dataset | None:
    if head := head_of(location):
        head = head_of(location := unpacked(location))
    if format in (None, "grib") and any(holds_spectral(location, head, x) for x in wanted):
        return None
    format = format or format_of(location, head)
    if format not in _TITLES or (format == "zarr" and is_own_store(location)):
        return None
    from sphpipe.formats.grids.lazy_dataset import lazy_dataset

    with explained(location, _TITLES[format]):
        if format == "grib":
            group, fields = grib_variables(location, wanted, others=True)
        else:
            group = (zarr_variables if format == "zarr" else netcdf_variables)(location)
            fields = [choose_field(group, variable, location) for variable in wanted]
        dataset = lazy_dataset(group, fields, location, _TITLES[format])
        for name in fields if format == "zarr" else ():
            warn_of_absent_chunks(location, name, _MOST_LISTED)
    return dataset
