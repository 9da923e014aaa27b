"""Zarr groups of formats 2 and 3, with dimensions named as xarray names them."""

import json
import math
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from sphpipe.errors import AccessError, InputError, warn
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Group, Stored, Window

_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")


def looks_like_zarr(location: Location, head: bytes) -> bool:
    """Whether Zarr's metadata lie below the location. A folder has an empty `head`."""
    # A web server has no folders, and may answer with a page that lists the files.
    if head and not location.name.lower().endswith(".zarr"):
        return False
    for mark in _MARKS:
        with suppress(AccessError):
            if location.child(mark).exists():
                return True
    return False


def is_own_store(location: Location) -> bool:
    """Whether a Zarr group is one that sphpipe built, or began to."""
    with suppress(AccessError, ValueError, KeyError, TypeError):
        return "sphpipe_format" in json.loads(location.child("zarr.json").read())["attributes"]
    return False


def zarr_variables(location: Location) -> Group:
    """The arrays of the root group."""
    import zarr
    from xarray.backends import ZarrStore

    from sphpipe.formats.grids.zarr_store import store_at

    if not looks_like_zarr(location, b""):
        raise InputError(f"{location} has no zarr.json or .zgroup. Name the root of a Zarr group.")
    with warnings.catch_warnings():
        # Zarr remarks on each file that is not its own.
        warnings.simplefilter("ignore", UserWarning)
        root = zarr.open(store_at(location), mode="r")
        if "sphpipe" in root.attrs:
            raise InputError(
                f"{location} is already a sphpipe store. Use it with open_field or `sphpipe eval`."
                " To build anew from its grid, pass open_field(...).to_xarray() to sphpipe.build."
            )
        if not isinstance(root, zarr.Group):
            raise InputError(
                f"{location} is one Zarr array, without coordinates. Name the group that holds "
                "it, and choose it with variable= or --variable."
            )
        # Unlike open_zarr, this reads no coordinate, however long it claims to be.
        arrays = ZarrStore(
            root, mode="r", use_zarr_fill_value_as_mask=root.metadata.zarr_format == 2
        )
        variables = {
            name: Stored(
                array.dims,
                array.shape,
                array.dtype,
                array.attrs,
                partial(_read, arrays.members[name]),
                array.encoding["chunks"],
            )
            for name, array in sorted(arrays.get_variables().items())
        }
        return Group(variables, arrays.get_attrs())


def warn_of_absent_chunks(location: Location, name: str, most: float = math.inf) -> None:
    """Warn if a variable lacks chunks, unless it has more than `most` to be listed.

    Zarr cannot tell a chunk that was lost from one that holds only the fill value.
    """
    import zarr

    from sphpipe.formats.grids.zarr_store import store_at

    folder = location.child(name)
    array = zarr.open_array(store_at(folder), mode="r")
    fill = array.fill_value
    # In format 2 the fill value marks gaps, and gaps do not pass unnoticed.
    if fill is not None and (array.metadata.zarr_format == 2 or np.isnan(fill)):
        return
    pieces = zip(array.shape, array.shards or array.chunks, strict=True)
    expected = math.prod(-(-size // piece) for size, piece in pieces)
    if expected > most:
        return
    with suppress(AccessError):
        keys = folder.keys()
        present = sum(key[-1].isdigit() for key in keys)
        if keys and present < expected:
            warn(
                f"{folder}: {expected - present:,} of {expected:,} chunks are absent, and read as "
                f"{fill or 0}. If the field is not constant there, copy the store again."
            )


def _read(array: Any, window: Window) -> np.ndarray:
    return np.asarray(array[window])
