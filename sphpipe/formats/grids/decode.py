"""Decodes a file's stored arrays into one DataArray, which is lazy if it is large."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.coordinates.cf_missing import masked
from sphpipe.coordinates.cf_times import as_instants
from sphpipe.files.location import Location
from sphpipe.formats.grids.faults import check_size, explained
from sphpipe.formats.grids.variables import (
    Stored,
    Variables,
    Window,
    coordinates_of,
    grid_mapping_of,
    horizontal_dims,
)

if TYPE_CHECKING:
    import xarray as xr

# Up to here a field is read at once, so that workers need not reach its file.
EAGER_BYTES = 1 << 25


@dataclass(frozen=True)
class _Values:
    """An array-like view of a stored variable, which Dask can slice."""

    stored: Stored
    location: Location
    kind: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype.newbyteorder("=")

    def __getitem__(self, window: Window) -> np.ndarray:
        # Damage can make signalling NaNs.
        with explained(self.location, self.kind), np.errstate(invalid="ignore"):
            return np.asarray(self.stored.read(window)).astype(self.dtype, copy=False)

    def whole(self) -> np.ndarray:
        return self[tuple(slice(0, size) for size in self.shape)]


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

    def raw(key: str) -> xr.Variable:
        stored = variables[key]
        values = _Values(stored, location, kind)
        small = math.prod(stored.shape) * stored.dtype.itemsize <= EAGER_BYTES
        lazy = not small and (key == name or values.ndim > 1)
        attrs = {k: v for k, v in stored.attrs.items() if k not in ("coordinates", "bounds")}
        data = _in_slices(values, horizontal) if lazy else values.whole()
        return xr.Variable(stored.dims, data, attrs)

    packed = xr.Dataset({name: raw(name)}, {key: raw(key) for key in coordinates})
    data = decoded(packed, default_fill=kind == "NetCDF")[name]
    data = data.assign_coords({key: _dated(data[key].variable) for key in coordinates})
    # Only the attributes of a grid mapping count. Its value is often text, or never written.
    data = data.assign_coords({key: ((), 0, attrs) for key, attrs in mappings.items()})
    return data if data.chunks else data.load()


def decoded(raw: xr.Dataset, default_fill: bool = True) -> xr.Dataset:
    """Stored arrays unpacked, with NaN wherever their attributes say that there is no value.

    With `default_fill`, an array without a ``_FillValue`` has NetCDF's. Times stay numbers, and
    integers in memory stay integers unless one is missing.
    """
    import xarray as xr

    new = {}
    for name, stored in raw.variables.items():
        variable = stored.to_base_variable()
        fill = {} if default_fill or stored.dtype.kind == "f" else {"_FillValue": None}
        variable.encoding = fill | {"dtype": stored.dtype}
        new[name] = masked(variable) if stored.dtype.kind in "iuf" else variable
    return xr.Dataset(new, attrs=raw.attrs).set_coords(list(raw.coords))


def _in_slices(values: _Values, horizontal: tuple[str, ...]) -> Any:
    import dask.array as da

    return da.from_array(
        values,
        chunks=tuple(-1 if dim in horizontal else 1 for dim in values.stored.dims),
        name=False,
        meta=np.empty((0,) * values.ndim, values.dtype),
        # A getter of its own keeps Dask from fusing other kinds of index into the read.
        getitem=_Values.__getitem__,
    )


def _dated(coordinate: xr.Variable) -> xr.Variable:
    """Dates if they are of a real calendar, and otherwise the file's own numbers."""
    import xarray as xr

    if "month_lengths" in coordinate.attrs:
        # This defines a calendar, which need not have a name.
        coordinate = coordinate.copy(deep=False)
        coordinate.attrs = {"calendar": "user-defined"} | coordinate.attrs
    with (
        suppress(ValueError, OverflowError, TypeError),
        warnings.catch_warnings(action="ignore", category=xr.SerializationWarning),
    ):
        return xr.coders.CFDatetimeCoder(use_cftime=False).decode(coordinate).compute()
    if (instants := as_instants(coordinate.values, coordinate.attrs)) is None:
        return coordinate.compute()
    attrs = {k: v for k, v in coordinate.attrs.items() if k not in ("units", "calendar")}
    return xr.Variable(coordinate.dims, instants, attrs)
