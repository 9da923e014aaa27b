"""One variable of a NetCDF file or Zarr store as a column, by the CF conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray

from sphpipe.coordinates.buffers import from_numbers
from sphpipe.formats.grids.variables import Stored

_STANDARD_NAMES = {
    "lat": "latitude",
    "lon": "longitude",
    "height": "height_above_reference_ellipsoid",
    "time": "time",
}
_UNITS = {"lat": "degrees?_?(north|n|south|s)", "lon": "degrees?_?(east|e|west|w)"}
_KEPT = ("units", "calendar", "standard_name", "long_name", "positive")


def marks(role: str, attrs: Mapping[str, Any]) -> int:
    """Score CF attributes as a coordinate's: 2 by standard name, 1 by units or axis, or 0."""
    if "standard_name" in attrs:
        return 2 * (
            str(attrs["standard_name"])
            == _STANDARD_NAMES.get(role, f"projection_{role}_coordinate")
        )
    if role in _UNITS:
        return int(re.fullmatch(_UNITS[role], str(attrs.get("units")).lower()) is not None)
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
    """A variable as it is stored, and the epoch and step of its numbers if they are times."""

    name: str
    variable: Stored
    clock: tuple[np.datetime64, int] | None

    @classmethod
    def of(cls, name: str, variable: Stored) -> "VariableColumn":
        return cls(name, variable, _clock(variable.attrs))

    def field(self) -> pa.Field:
        attrs = self.variable.attrs
        kept = _KEPT[2:] if self.clock else _KEPT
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
        missing = np.isnan(values)
        for key in ("_FillValue", "missing_value"):
            if (fill := np.asarray(attrs.get(key, ""))).dtype.kind in "iuf":
                missing |= np.isin(
                    values, fill.astype(values.dtype) if values.dtype.kind == "f" else fill
                )
        if str(attrs.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
            values = values.view(f"u{values.itemsize}")
        if "scale_factor" in attrs or "add_offset" in attrs:
            scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
            values = values.astype(np.float64) * scale + offset
        if self.clock:
            return pa.array(
                _times(np.where(missing, 0, values), *self.clock, missing), from_pandas=True
            )
        return from_numbers(values, missing)


def _clock(attrs: Mapping[str, Any]) -> tuple[np.datetime64, int] | None:
    """The epoch and step of CF time units; None for other units, and if they are not Gregorian."""
    if " since " not in (units := str(attrs.get("units"))):
        return None
    counts = xr.Variable("t", [0, 1], {k: attrs[k] for k in ("units", "calendar") if k in attrs})
    coder = xr.coders.CFDatetimeCoder(False, "ns" if units.startswith("nano") else "us")
    try:
        epoch, after = coder.decode(counts).values
    except (ValueError, OverflowError):
        return None
    return epoch, int((after - epoch).astype(np.int64))


def _times(counts: NDArray, epoch: np.datetime64, step: int, missing: NDArray) -> NDArray:
    # xarray writes NaT as the lowest integer, with no fill value.
    missing = missing | (counts == np.iinfo(np.int64).min)
    counts = np.where(missing, 0, counts)
    if (np.abs(counts.astype(np.float64) * step + epoch.astype(np.int64)) > 9e18).any():
        raise ValueError("a time is out of range")
    whole = counts.astype(np.int64)
    ticks = whole * step
    if counts.dtype.kind == "f":
        ticks += np.rint((counts.astype(np.float64) - whole) * step).astype(np.int64)
    times = epoch + ticks
    times[missing] = "NaT"
    return times
