"""Which of a variable's values are missing, by the CF conventions (§2.5.1) and NetCDF's guide."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import BoolArray
from sphpipe.coordinates.stated import Stated

if TYPE_CHECKING:
    import xarray as xr

VALID_ATTRS = ("valid_range", "valid_min", "valid_max")
# What NetCDF leaves in cells that were never written. Bytes are exempt: they need all their values.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class MissingValues:
    """What a variable states of its stored numbers, and how xarray has unpacked those.

    xarray masks only a ``_FillValue`` or ``missing_value`` of the variable's own type. This covers
    the rest, before or after it has decoded the variable.
    """

    stated: Stated
    stored: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, variable: xr.Variable | xr.DataArray) -> MissingValues:
        """From a variable's attributes and encoding. Reads none of its values."""
        attrs, encoding = variable.attrs, variable.encoding
        known, stored = {**encoding, **attrs}, np.dtype(encoding.get("dtype", variable.dtype))
        if stored.kind not in "iuf":
            return cls(Stated(), stored)
        signed, packing = stored, _packing(known)
        if str(known.get("_Unsigned")).lower() == "true" and stored.kind == "i":
            stored = np.dtype(f"u{stored.itemsize}")
        marks = [x for key in ("_FillValue", "missing_value") for x in _numbers(known.get(key))]
        if stored.kind != "f":
            # A mark that the type cannot hold is one of the unpacked values.
            marks = [x if _fits(x, signed) else np.rint(_packed(x, *packing)) for x in marks]
        if "_FillValue" not in known and _is_from_netcdf(encoding):
            marks += _numbers(DEFAULT_FILLS.get(signed.str[1:]))
        # Arithmetic drops the encoding, and keeps a range that no longer holds.
        is_as_read = "dtype" in encoding or packing != (1, 0) or "_FillValue" in attrs
        valid = _valid(attrs, signed, *packing) if is_as_read else Stated.valid
        if stored != signed:
            turn = 256**stored.itemsize
            marks = [x % turn for x in marks]
            valid = (valid[0], valid[1] % turn if valid[1] < 0 else valid[1])
        stated = Stated(missing=tuple(x for x in marks if not math.isnan(x)), valid=valid)
        return cls(stated, stored, *_packing(encoding))

    def __bool__(self) -> bool:
        return self.stated != Stated()

    def among(self, values: NDArray[Any]) -> BoolArray:
        """Which of the variable's values, as xarray holds them, stand for none."""
        with np.errstate(all="ignore"):
            if (self.scale, self.offset) != (1, 0):
                values = _packed(values.astype(np.float64), self.scale, self.offset)
                if self.stored.kind != "f":
                    return self.stated.is_missing(np.rint(values))
                # Unpacking has rounded the marks too.
                for mark in self.stated.missing:
                    values = np.where(np.isclose(values, mark, rtol=1e-6, atol=0), mark, values)
            if self.stored.kind == "f":
                values = values.astype(self.stored, copy=False)
            return self.stated.is_missing(values)

    def masked(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values with NaN for those that stand for none; the same array if there are none."""
        if not self or not (missing := self.among(values)).any():
            return values
        return np.where(missing, np.nan, values)


def unpacked(variable: xr.Variable) -> xr.Variable:
    """A variable with its packing undone, lazily. `MissingValues` finds what is left to mask."""
    import xarray as xr

    variable, attrs = variable.to_base_variable(), dict(variable.attrs)
    # xarray would compare this with the values in its own type, which may be text.
    marks = {"missing_value": attrs.pop("missing_value")} if "missing_value" in attrs else {}
    variable.attrs, encoding = attrs, variable.encoding
    if not (marks or attrs.keys() & {"scale_factor", "add_offset", "_FillValue", "_Unsigned"}):
        return variable
    variable.encoding = {}
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        (variable,) = xr.decode_cf(
            xr.Dataset({"": variable}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        ).variables.values()
    if "dtype" not in encoding:
        # Only a file has a default fill.
        variable.encoding.setdefault("_FillValue", None)
    variable.encoding = encoding | variable.encoding | marks
    return variable


def masked(variable: xr.Variable) -> xr.Variable:
    """A variable unpacked, with NaN in its gaps, and nothing left that says to mask it again."""
    variable = unpacked(variable)
    missing = MissingValues.of(variable)
    with np.errstate(all="ignore"):
        if variable.chunks is None:
            values = missing.masked(variable.values)
        elif missing:
            values = variable.data * np.float32(1)
            values = values.map_blocks(missing.masked, meta=values._meta)
        else:
            values = variable.data
    variable = variable.copy(deep=False, data=values)
    variable.attrs = {k: v for k, v in variable.attrs.items() if k not in VALID_ATTRS}
    variable.encoding.setdefault("_FillValue", None)
    return variable


def _is_from_netcdf(encoding: Mapping[Any, Any]) -> bool:
    return "dtype" in encoding and not encoding.keys() & {"rasterio_dtype", "compressors"}


def _packing(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    scale, offset = _numbers(attrs.get("scale_factor")), _numbers(attrs.get("add_offset"))
    return scale[0] if scale else 1.0, offset[0] if offset else 0.0


def _packed(values: Any, scale: float, offset: float) -> Any:
    return (values - offset) / (scale or math.nan)


def _numbers(attribute: Any) -> list[float]:
    """An attribute's numbers, also if it spells them out, as converters from GrADS and HDF do."""
    if isinstance(attribute, str | bytes):
        text = attribute if isinstance(attribute, str) else attribute.decode(errors="replace")
        attribute = [word.rstrip("fF") for word in text.replace(",", " ").split()]
    try:
        return [] if attribute is None else np.ravel(attribute).astype(float).tolist()
    except (TypeError, ValueError):
        return []


def _fits(number: float, dtype: np.dtype[Any]) -> bool:
    """Whether an integer type can hold a number, be it read as signed or not."""
    return float(number).is_integer() and np.iinfo(dtype).min <= number < 256**dtype.itemsize


def _valid(
    attrs: Mapping[Any, Any], stored: np.dtype[Any], scale: float, offset: float
) -> tuple[float, float]:
    """The valid range in stored numbers. NCEP's packed files state it in unpacked ones."""
    low, high = (*_numbers(attrs.get("valid_min")), -math.inf)[0], math.inf
    high = (*_numbers(attrs.get("valid_max")), high)[0]
    if len(both := _numbers(attrs.get("valid_range"))) == 2:
        low, high = both
    if low > high and min(low, -high) >= 1e19:
        # NEMO's older files keep the starting values of a search for their range.
        return Stated.valid
    in_floats = any(np.asarray(attrs.get(key, 0)).dtype.kind == "f" for key in VALID_ATTRS)
    if stored.kind == "f" or not in_floats or (scale, offset) == (1, 0):
        return low, high
    limits = [x for x in (low, high) if math.isfinite(x)]
    # Whole numbers, far beyond what the packing can give, are stored ones in the wrong type.
    reach = 2 * 256**stored.itemsize
    if all(_fits(x, stored) for x in limits) and any(
        abs(_packed(x, scale, offset)) > reach for x in limits
    ):
        return low, high
    low, high = sorted(_packed(x, scale, offset) for x in (low, high))
    # Packing rounds, and so may put a value at the limit just beyond it.
    return low - 0.51, high + 0.51
