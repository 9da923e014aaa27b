"""The stored numbers of a raster's heights, and those numbers once they are shifted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.coordinates.stated import Stated, Unit
from sphpipe.errors import InputError
from sphpipe.heights.conversion import Affine, Conversion, ShiftCounts

_NONE_MISSING = MissingValues(Stated(), np.dtype("f8"))
_VOIDS = (-9999, -32767, -32768, -99999, -999999, 32767, 65535)


@dataclass(frozen=True)
class Coding:
    """A height is ``number × scale + offset``, unless the number is `nodata` or `missing`.

    A raster `is_tagged` if it states which number stands for no value.
    """

    dtype: np.dtype[Any]
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: MissingValues = _NONE_MISSING
    is_tagged: bool = False

    def converted(self, conversion: Conversion, wide: bool = False) -> Coding:
        """The coding of the result. Integers become plain float32, or float64 if `wide`."""
        request, nodata = conversion.request, self.nodata
        if self.dtype.kind not in "iuf":
            raise InputError(f"{conversion.place} holds {self.dtype}, not heights. Give a DEM.")
        has_gaps = request.outside == "nan" or bool(self.missing)
        if self.dtype.kind == "f" or not request.keep_type:
            nodata = np.nan if nodata is None and has_gaps else nodata
            if self.dtype.kind == "f":
                return Coding(self.dtype, nodata, self.scale, self.offset)
            dtype = np.dtype("f8" if wide else "f4")
            return Coding(dtype, None if nodata is None else float(dtype.type(nodata)))
        nodata = next(iter(self.missing.stated.missing), None) if nodata is None else nodata
        if nodata is None and has_gaps:
            raise InputError(
                f"{conversion.place} has no nodata value for pixels outside the geoid or its valid "
                "range. Give it one, or drop keep_type= (--keep-type)."
            )
        return replace(self, nodata=nodata)

    def voids(self, numbers: Any, unit: Unit) -> Any:
        """Which numbers are a usual code for no value, in a raster that states none."""
        stored = self.missing.stored if self.missing.scale != 1 else self.dtype
        if self.is_tagged or stored.itemsize == 1 or not numbers.size:
            return np.False_
        low, high = (x.reduce(numbers, axis=None) for x in (np.fmin, np.fmax))
        if stored == self.dtype and float(low) > -9999 and float(high) < 32767:
            return np.False_
        limits: Any = np.finfo(stored) if stored.kind == "f" else np.iinfo(stored)
        # In steps as fine as centimetres, the other codes are ordinary heights.
        is_coarse = abs(self.scale * self.missing.scale) * unit.metres > 0.3
        codes = (*filter(None, (limits.min, limits.max)), *_VOIDS * is_coarse)
        return replace(self.missing, stated=Stated(missing=codes), stored=stored).among(numbers)

    def gaps(self, numbers: Any) -> Any:
        """Which numbers are NaN or nodata."""
        missing: Any = np.isnan(numbers) if self.dtype.kind == "f" else np.False_
        if self.nodata is not None and not np.isnan(self.nodata):
            with np.errstate(over="ignore"):
                missing = missing | (numbers == np.array(self.nodata).astype(self.dtype))
        return missing


def states_nodata(attrs: Mapping[Any, Any]) -> bool:
    """Whether CF's attributes name a number for no value. NaN, which xarray writes, is none."""
    marks = (attrs.get(key) for key in ("_FillValue", "missing_value"))
    return any(str(x).lower() not in ("none", "nan") for x in marks)


def convert_pixels(
    numbers: Any,
    mask: Any,
    geoid: FloatArray,
    position: Callable[[int], tuple[float, float]],
    old: Coding,
    new: Coding,
    conversion: Conversion,
) -> tuple[Any, ShiftCounts]:
    """The numbers in the new coding, and their tally. Those where a `mask` is 0 stay."""
    gaps = old.gaps(numbers) | (False if mask is None else mask == 0)
    blank = old.missing.among(numbers) if old.missing else np.False_
    voids = old.voids(numbers, conversion.unit) & ~(gaps | blank)
    known = ~left if (left := gaps | blank | voids).any() else None
    tally = conversion.tally(geoid, known, position)
    out = _shifted(numbers, known, geoid, old, new, conversion, bool(tally.outside))
    if blank.any():
        out[blank] = new.nodata
    return out, replace(tally, voids=int(np.count_nonzero(voids)))


def _shifted(
    numbers: Any,
    known: BoolArray | None,
    geoid: FloatArray,
    old: Coding,
    new: Coding,
    conversion: Conversion,
    any_outside: bool,
) -> Any:
    """The numbers in the new coding. `geoid` holds N in metres, and is overwritten."""
    lacking = np.isnan(geoid) if any_outside or known is not None else None
    if lacking is not None:
        geoid[lacking] = 0
    values = geoid
    if (factor := conversion.factor / old.scale) != 1:
        values *= factor
    values += numbers
    if (new.scale, new.offset) != (old.scale, old.offset):
        values = values * old.scale + old.offset
    if known is not None:
        values[~known] = 0
    if new.dtype.kind != "f":
        np.rint(values, out=values)
        _check_fit(values if known is None else values[known], new, conversion)
    out = values.astype(new.dtype, copy=False)
    if new.dtype.kind == "f" and new.nodata is not None and (hit := out == new.nodata).any():
        # A height must not turn into a gap, as it would where nodata is 0.
        out[hit] = np.nextafter(new.dtype.type(new.nodata), new.dtype.type(np.inf))
    if known is not None:
        out[~known] = numbers[~known]
    if lacking is not None and conversion.request.outside == "nan":
        out[lacking if known is None else lacking & known] = new.nodata
    return out


def _check_fit(values: FloatArray, coding: Coding, conversion: Conversion) -> None:
    limits = np.iinfo(coding.dtype)
    if values.size and (
        values.min() < limits.min or values.max() > limits.max or (values == coding.nodata).any()
    ):
        raise InputError(
            f"{conversion.place}: a shifted height does not fit {coding.dtype}, or falls on its "
            "nodata value. Drop keep_type= (--keep-type)."
        )


def middle_of(pixels: Affine, rows: range, columns: range, flat: int) -> tuple[float, float]:
    """The x and y of a pixel, from its flat index among these, in any number of bands."""
    (a, b, c, d, e, f), (j, i) = pixels, divmod(flat % (len(rows) * len(columns)), len(columns))
    return a * columns[i] + b * rows[j] + c, d * columns[i] + e * rows[j] + f
