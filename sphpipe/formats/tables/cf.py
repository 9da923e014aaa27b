"""One variable of a NetCDF file or Zarr store as a column, by the CF conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from numpy.typing import NDArray

from sphpipe.coordinates.angle_units import CF_UNITS
from sphpipe.coordinates.buffers import from_numbers
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.coordinates.cf_times import as_instants
from sphpipe.formats.grids.variables import Stored

_STANDARD_NAMES = {
    "lat": "latitude",
    "lon": "longitude",
    "height": "height_above_reference_ellipsoid",
    "time": "time",
}
_KEPT = ("units", "calendar", "standard_name", "long_name", "positive")


def marks(role: str, attrs: Mapping[str, Any]) -> int:
    """Score CF attributes as a coordinate's: 2 by standard name, 1 by units or axis, or 0."""
    if "standard_name" in attrs:
        return 2 * (
            str(attrs["standard_name"])
            == _STANDARD_NAMES.get(role, f"projection_{role}_coordinate")
        )
    if role in CF_UNITS:
        return int(re.fullmatch(CF_UNITS[role], str(attrs.get("units")).lower()) is not None)
    return int(role == "time" and str(attrs.get("axis")) == "T")


def is_column(variable: Stored, along: str) -> bool:
    """Whether a variable has one cell for each point. Classic NetCDF spells text out in letters."""
    rank = 2 if variable.dtype == "S1" else 1
    return (
        variable.dims[:1] == (along,)
        and len(variable.dims) <= rank
        and variable.dtype.kind not in "cV"
    )


@dataclass(frozen=True)
class VariableColumn:
    """A variable as it is stored, its missing values, and whether its numbers are times."""

    name: str
    variable: Stored
    missing: MissingValues
    is_time: bool

    @classmethod
    def of(cls, name: str, variable: Stored, default_fill: bool) -> "VariableColumn":
        """With `default_fill`, integers without a ``_FillValue`` have NetCDF's, as floats do."""
        dtype, attrs = variable.dtype, variable.attrs
        fill = {} if default_fill or dtype.kind == "f" else {"_FillValue": None}
        missing = MissingValues.of(xr.Variable("row", [], attrs, fill | {"dtype": dtype}))
        return cls(name, variable, missing, as_instants(np.zeros(1), attrs) is not None)

    def field(self) -> pa.Field:
        attrs = self.variable.attrs
        kept = _KEPT[2:] if self.is_time else _KEPT
        tags = {key: str(attrs[key]) for key in kept if key in attrs}
        return pa.field(
            self.name, self._decoded(np.empty(0, self.variable.dtype)).type, metadata=tags or None
        )

    def read(self, start: int, stop: int) -> pa.Array:
        """Some of the values, unpacked, and null where they are missing."""
        letters = [slice(0, size) for size in self.variable.shape[1:]]
        values = self.variable.read((slice(start, min(stop, self.variable.shape[0])), *letters))
        if letters:
            values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
        return self._decoded(values)

    def _decoded(self, values: NDArray) -> pa.Array:
        attrs = self.variable.attrs
        if values.dtype.kind in "SUOT":
            codec = str(attrs.get("_Encoding", "utf-8"))
            text = [x.decode(codec) if isinstance(x, bytes) else x for x in values.tolist()]
            return pa.array(text, pa.string(), from_pandas=True)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        if values.dtype.kind in "bMm":
            return pa.array(values, from_pandas=True)
        if str(attrs.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
            values = values.view(f"u{values.itemsize}")
        missing = np.isnan(values) | self.missing.among(values)
        if "scale_factor" in attrs or "add_offset" in attrs:
            scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
            values = values.astype(np.float64) * scale + offset
        return _times(values, missing, attrs) if self.is_time else from_numbers(values, missing)


def _times(counts: NDArray, missing: NDArray, attrs: Mapping[str, Any]) -> pa.Array:
    # xarray writes NaT as the lowest integer, with no fill value.
    missing = missing | (counts == np.iinfo(np.int64).min)
    counts = np.where(missing, 0, counts)
    # A column keeps the nanoseconds that a coordinate can do without.
    is_fine = attrs["units"].startswith("nano") and counts.dtype.kind != "f"
    if (times := as_instants(counts * 0 if is_fine else counts, attrs)) is None:
        raise ValueError("a time is out of range")
    cells = pa.array(times, mask=missing)
    if is_fine:
        return pc.add_checked(cells.cast(pa.timestamp("ns")), pa.array(counts.astype("m8[ns]")))
    return cells
