"""A file's variables as a Dataset whose arrays are read only when they are indexed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sphpipe.files.location import Location
from sphpipe.formats.grids.values import Values, dated
from sphpipe.formats.grids.variables import (
    Group,
    check_size,
    coordinates_of,
    grid_mapping_of,
    horizontal_dims,
)

# Up to here a list of numbers, such as the coefficients of hybrid levels, is read at once.
_SMALL_BYTES = 1 << 14


class _Unread(BackendArray):
    """Lets xarray index `Values` in any way, though they are read only by slices."""

    def __init__(self, values: Values) -> None:
        self.values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [len(pick) for pick in picks if isinstance(pick, range)]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        window = tuple(
            slice(x.start, x.stop, x.step) if isinstance(x, range) else slice(x, x + 1)
            for x in picks
        )
        return self.values[window].reshape(shape)


def lazy_variable(values: Values) -> xr.Variable:
    """A variable that is read and unpacked when it is indexed. `MissingValues` finds its gaps."""
    stored = values.stored
    variable = values.decoded(indexing.LazilyIndexedArray(_Unread(values)), mask=False)
    if stored.chunks:
        variable.encoding["preferred_chunks"] = dict(zip(stored.dims, stored.chunks, strict=True))
    if "coordinates" in stored.attrs:
        variable.encoding["coordinates"] = stored.attrs["coordinates"]
    return variable


def lazy_dataset(group: Group, fields: Sequence[str], location: Location, kind: str) -> xr.Dataset:
    """All of a group that fits in one Dataset with `fields`, whose coordinates it has."""
    mappings: dict[str, Any] = {}
    coordinates = [key for key, stored in group.items() if stored.dims == (key,)]
    sizes: dict[str, int] = {}
    for name in fields:
        own = dict(zip(group[name].dims, group[name].shape, strict=True))
        horizontal = horizontal_dims(group, name) or group[name].dims[-2:]
        empty = tuple(size for size in own.values() if not size)
        check_size(location, tuple(own[dim] for dim in horizontal), empty)
        mappings |= grid_mapping_of(group, name)
        coordinates += coordinates_of(group, name)
        sizes |= own
    dims = {dim for stored in group.values() for dim in stored.dims}
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for key, stored in group.items():
        is_coordinate = key in coordinates and key not in fields
        needed = key in fields or (is_coordinate and set(stored.dims) <= sizes.keys())
        own = dict(zip(stored.dims, stored.shape, strict=True))
        # xarray holds no repeated dimension, none of two sizes, and no scalar named as one.
        fits = len(own) == len(stored.dims) and bool(own or key not in dims)
        if key in mappings or not (needed or (fits and own | sizes == sizes | own)):
            continue
        sizes |= own
        values = Values(stored, location, kind)
        small = values.nbytes <= _SMALL_BYTES and values.dtype.kind in "iuf" and key not in fields
        if values.ndim <= 1 and (is_coordinate or small):
            variable = values.decoded(values.whole())
            variable = dated(variable) if is_coordinate else variable
        else:
            variable = lazy_variable(values)
        (coords if is_coordinate else data)[key] = variable
    # Only the attributes of a grid mapping count. Its value is often text, or never written.
    coords |= {key: xr.Variable((), 0, attrs) for key, attrs in mappings.items()}
    dataset = xr.Dataset(data, coords, group.attrs)
    dataset.encoding["fields"] = list(fields)
    return dataset
