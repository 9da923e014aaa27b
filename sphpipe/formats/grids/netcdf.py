"""NetCDF, classic or version 4. The latter is HDF5, which h5netcdf or netCDF4 reads."""

import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.formats.grids.netcdf3 import SIGNATURES, classic_variables
from sphpipe.formats.grids.variables import Group, Stored, Window
from sphpipe.formats.scratch import on_disk

_HDF5 = b"\x89HDF\r\n\x1a\n"
# This process's copies of remote or packed files, one for each listing of their variables.
_copies: dict[str, Path] = {}
_Opener = Callable[[], AbstractContextManager[Any]]


def looks_like_netcdf(location: Location, head: bytes) -> bool:
    """Whether the file has a signature of NetCDF. That of HDF5 may follow a user's block."""
    starts = (0, 512, 1024, 2048)
    return head.startswith(SIGNATURES) or any(head.startswith(_HDF5, start) for start in starts)


def netcdf_variables(location: Location) -> Group:
    """The variables of the root group."""
    with location.open() as file:
        head = file.read(4096)
    if head.startswith(SIGNATURES):
        return classic_variables(location)
    if not looks_like_netcdf(location, head):
        raise InputError(f"{location} does not begin as NetCDF does. Check the file and format.")
    # h5netcdf comes first: it reads from any open file, so it fetches only what is asked for.
    if not (_imports("h5py") and _imports("h5netcdf")) and _imports("netCDF4"):
        opened = partial(_with_netcdf4, location, uuid.uuid4().hex)
        return _listed(opened, lambda item: item.__dict__, lambda array: array.chunking())
    with location.open() as file, needed("h5py", "netcdf", location).File(file, "r") as hdf5:
        # Were h5netcdf the first to meet a damaged root, its destructor would print a traceback.
        list(hdf5.attrs)
    opened = partial(_with_h5netcdf, location)
    group = _listed(opened, lambda item: item.attrs, lambda array: array.chunks)
    for name, stored in group.items():
        if stored.shape and stored.dtype.kind in "iuf":
            group[name] = replace(stored, read=partial(_read_numbers, location, name, stored))
    return group


def _imports(module: str) -> bool:
    try:
        import_module(module)
    except (ImportError, RuntimeError):
        return False
    return True


def _listed(
    opened: _Opener, attributes: Callable[[Any], Mapping[str, Any]], chunking: Callable[[Any], Any]
) -> Group:
    def attrs(item: Any) -> dict[str, Any]:
        return {key: _plain(value) for key, value in attributes(item).items()}

    with opened() as root:
        variables = {
            name: Stored(
                tuple(array.dimensions),
                tuple(int(size) for size in array.shape),
                np.dtype(object if array.dtype is str else array.dtype),
                attrs(array),
                partial(_read, opened, name),
                tuple(chunks) if isinstance(chunks := chunking(array), list | tuple) else None,
            )
            for name, array in root.variables.items()
        }
        # No field depends on the global attributes, so one of an odd type must not bar it.
        with suppress(OSError, TypeError, KeyError):
            return Group(variables, attrs(root))
        return Group(variables, {})


def _read(opened: _Opener, name: str, window: Window) -> np.ndarray:
    with opened() as root:
        return np.asarray(root.variables[name][window or ...])


def _read_numbers(location: Location, name: str, stored: Stored, window: Window) -> np.ndarray:
    """Read with h5py alone, as h5netcdf goes through all of a file's variables to open it."""
    h5py = needed("h5py", "netcdf", location)
    with location.open() as file, h5py.File(file, "r") as root:
        array = root.get(f"_nc4_non_coord_{name}", root.get(name))
        # An array may be shorter than its unlimited dimension, and h5netcdf then pads it.
        if array.shape == stored.shape:
            return np.asarray(array[window])
    return stored.read(window)


@contextmanager
def _with_h5netcdf(location: Location) -> Iterator[Any]:
    h5netcdf = needed("h5netcdf", "netcdf", location)
    with (
        location.open() as file,
        h5netcdf.File(file, "r", decode_vlen_strings=True, phony_dims="sort") as root,
    ):
        yield root


@contextmanager
def _with_netcdf4(location: Location, listing: str) -> Iterator[Any]:
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    netcdf4 = needed("netCDF4", "netcdf", location)
    # The C library is not thread-safe, and xarray may be calling it too.
    with NETCDF4_PYTHON_LOCK:
        if not isinstance(location, LocalPath) and listing not in _copies:
            _copies[listing] = on_disk(location).path
        path = location.path if isinstance(location, LocalPath) else _copies[listing]
        with netcdf4.Dataset(path) as root:
            # The numbers are unpacked later, in the same way for every format.
            root.set_auto_maskandscale(False)
            root.set_auto_chartostring(False)
            yield root


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
