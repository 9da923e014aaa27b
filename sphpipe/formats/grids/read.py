"""Finds the format of a grid file from its content, and reads it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.gtx import looks_like_gtx, read_gtx

if TYPE_CHECKING:
    import xarray as xr

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class _Reader:
    name: str
    recognises: Callable[[Location, bytes], bool]
    read: Callable[[Location], xr.Dataset]


# GTX has no signature, so formats that have one belong before it.
_READERS = (_Reader("GTX", looks_like_gtx, read_gtx),)


def looks_like_grid(location: Location, head: bytes) -> bool:
    """Whether a file that starts with `head` is meant as a grid, be it damaged or not."""
    return any(reader.recognises(location, head) for reader in _READERS)


def read_grid(location: Location, variable: str | None = None) -> xr.DataArray:
    """Read one field of a grid file.

    Parameters
    ----------
    location
        The file.
    variable
        The field's name. Needed only if the file holds several.
    """
    head = b""
    if not location.is_folder():
        with location.open() as file:
            head = file.read(_HEAD_BYTES)
    for reader in _READERS:
        if reader.recognises(location, head):
            return _choose(reader.read(location), variable, location)
    formats = ", ".join(reader.name for reader in _READERS)
    raise InputError(
        f"{location}: not a grid in a known format ({formats}). "
        "Open it with xarray, and pass the DataArray to sphpipe.build."
    )


def _choose(fields: xr.Dataset, variable: str | None, location: Location) -> xr.DataArray:
    names = [str(name) for name in fields.data_vars]
    if variable is None and len(names) == 1:
        return fields[names[0]]
    if variable in names:
        return fields[variable]
    problem = "several variables" if variable is None else f"no variable {variable!r}"
    raise InputError(f"{location} has {problem}. Choose from: {', '.join(names)}.")
