"""The values of a stored array as an xarray variable: unpacked, masked and dated."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.coordinates.cf_missing import masked, unpacked
from sphpipe.coordinates.cf_times import as_instants
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, Window, explained

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Values:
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
        return self.stored.dtype if self.stored.dtype.isnative else self.stored.dtype.newbyteorder()

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, window: Window) -> np.ndarray:
        # Damage can make signalling NaNs.
        with explained(self.location, self.kind), np.errstate(invalid="ignore"):
            return np.asarray(self.stored.read(window)).astype(self.dtype, copy=False)

    def whole(self) -> np.ndarray:
        return self[tuple(slice(0, size) for size in self.shape)]

    def decoded(self, data: Any, mask: bool = True) -> xr.Variable:
        """A variable of `data`, which holds these values, with its packing undone.

        Its gaps are NaN; without `mask` nothing is read, and `MissingValues` finds them later.
        Times stay numbers, and integers in memory stay integers unless one is missing.
        """
        import xarray as xr

        stored = self.stored
        attrs = {k: v for k, v in stored.attrs.items() if k not in ("coordinates", "bounds")}
        variable = xr.Variable(stored.dims, data, attrs)
        # Without this mark, an array that states no fill value has NetCDF's.
        has_default = self.kind == "NetCDF" or (self.dtype.kind == "f" and not stored.packing)
        variable.encoding = ({} if has_default else {"_FillValue": None}) | {"dtype": self.dtype}
        if self.dtype.kind in "iuf":
            variable = masked(variable) if mask else unpacked(variable)
        variable.encoding.update(stored.packing)
        return variable


def dated(coordinate: xr.Variable) -> xr.Variable:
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
    counts = {k: v for k, v in coordinate.attrs.items() if k not in attrs}
    return xr.Variable(coordinate.dims, instants, attrs, counts)
