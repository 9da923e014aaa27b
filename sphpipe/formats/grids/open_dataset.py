"""Opens NetCDF, GRIB or Zarr where it lies, without reading its fields."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sphpipe.errors import InputError
from sphpipe.files.locate import is_zarr_store, locate
from sphpipe.files.location import Location
from sphpipe.files.repository import is_repository, main_branch
from sphpipe.formats.archive import unpacked
from sphpipe.formats.catalogue.resolve import resolve
from sphpipe.formats.grids.grib import grib_variables
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.read_grid import format_of, head_of
from sphpipe.formats.grids.variables import choose_field, explained
from sphpipe.formats.grids.zarr_group import (
    is_own_store,
    looks_like_zarr,
    warn_of_absent_chunks,
    zarr_variables,
)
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
        A path, URL, `Location`, Zarr store object or Icechunk repository. The files of a pattern
        or a list are joined along time.
    variables
        The fields that are wanted. Needed only if there are several.
    format
        By default it is found from the content.
    storage_options
        For a URL.

    Returns
    -------
    xarray.Dataset or None
        ``encoding["fields"]`` names the fields, and ``encoding["is_file"]`` says whether
        `read_grid` could read them too. Coordinates of up to one dimension are read. The
        rest is read and unpacked when indexed, without Dask, and `MissingValues` finds its gaps.
        A variable's ``encoding["preferred_chunks"]`` gives the chunks of the file, if it has any.
    """
    format = format.lower() if isinstance(format, str) else format
    wanted: list[str | None] = [*variables] if variables else [None]
    is_list = isinstance(source, list | tuple)
    places = source if is_list else [source]
    if format not in (None, *_TITLES) or not all(_is_place(x) and not resolve(x) for x in places):
        return None
    matched = [_matches(place, storage_options) for place in places]
    locations = [
        location
        for place, found in zip(places, matched, strict=True)
        for location in found or [locate(place, storage_options)]
    ]
    if not locations or (first := _opened(locations[0], wanted, format)) is None:
        return None
    if not (is_list or any(matched)):
        first.encoding["is_file"] &= not is_zarr_store(source)
        return first
    from sphpipe.formats.grids.by_time import joined

    opened = [(locations[0], first)]
    for location in locations[1:]:
        if (dataset := _opened(location, wanted, format)) is None:
            raise InputError(
                f"{location} is not a grid in NetCDF, GRIB or Zarr, as {locations[0]} is. "
                "Name only files of one dataset."
            )
        opened.append((location, dataset))
    whole = joined(opened)
    whole.encoding["is_file"] = False
    return whole


def open_variables(source: Any, storage_options: Mapping[str, Any] | None) -> xr.Dataset | None:
    """All variables of a NetCDF or Zarr dataset that need not hold a field, such as a mesh."""
    return _opened(locate(source, storage_options), [], None) if _is_place(source) else None


def _matches(place: Any, storage_options: Mapping[str, Any] | None) -> list[Location]:
    if not isinstance(place, str | os.PathLike) or not glob.has_magic(text := os.fspath(place)):
        return []
    # A query is no pattern, and may hold a signature that no message should repeat.
    if re.search(r"://.*\?.*=", text):
        return []
    from sphpipe.formats.tables.chain import matches

    return list(matches(text, storage_options).values())


def _is_place(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Location) or is_zarr_store(source)


def _opened(
    location: Location, wanted: Sequence[str | None], format: str | None
) -> xr.Dataset | None:
    if head := head_of(location):
        head = head_of(location := unpacked(location))
    if format in (None, "grib") and any(holds_spectral(location, head, x) for x in wanted):
        return None
    if repository := not head and not looks_like_zarr(location, head) and is_repository(location):
        location = main_branch(location)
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
    dataset.encoding["is_file"] = not repository
    return dataset
