"""NetCDF, classic or version 4. The latter is HDF5, which h5netcdf reads from any open file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.faults import needed
from sphpipe.formats.grids.netcdf3 import SIGNATURES, classic_variables
from sphpipe.formats.grids.variables import Stored, Variables, Window

_HDF5 = b"\x89HDF\r\n\x1a\n"


def looks_like_netcdf(location: Location, head: bytes) -> bool:
    """Whether the file has a signature of NetCDF. That of HDF5 may follow a user's block."""
    starts = (0, 512, 1024, 2048)
    return head.startswith(SIGNATURES) or any(head.startswith(_HDF5, start) for start in starts)


def netcdf_variables(location: Location) -> Variables:
    """The variables of the root group."""
    with location.open() as file:
        head = file.read(4096)
    if head.startswith(SIGNATURES):
        return classic_variables(location)
    if not looks_like_netcdf(location, head):
        raise InputError(f"{location} does not begin as NetCDF does. Check the file and format.")
    with location.open() as file, needed("h5py", "netcdf", location).File(file, "r") as hdf5:
        # Were h5netcdf the first to meet a damaged root, its destructor would print a traceback.
        list(hdf5.attrs)
    with _opened(location) as root:
        return {
            name: Stored(
                tuple(array.dimensions),
                tuple(int(size) for size in array.shape),
                np.dtype(object if array.dtype is str else array.dtype),
                {key: _plain(value) for key, value in array.attrs.items()},
                partial(_read, location, name),
            )
            for name, array in root.variables.items()
        }


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    h5netcdf = needed("h5netcdf", "netcdf", location)
    with (
        location.open() as file,
        h5netcdf.File(file, "r", decode_vlen_strings=True, phony_dims="sort") as root,
    ):
        yield root


def _read(location: Location, name: str, window: Window) -> np.ndarray:
    with _opened(location) as root:
        return np.asarray(root.variables[name][window or ...])


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
