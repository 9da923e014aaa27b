"""The stored numbers of a raster's heights, and those numbers once they are shifted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.errors import InputError
from sphpipe.heights.conversion import Affine, Conversion


@dataclass(frozen=True)
class Coding:
    """A height is ``number × scale + offset``, unless the number is `nodata`."""

    dtype: np.dtype[Any]
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0

    def converted(self, conversion: Conversion, wide: bool = False) -> Coding:
        """The coding of the result. Integers become plain float32, or float64 if `wide`."""
        request, nodata = conversion.request, self.nodata
        if self.dtype.kind not in "iuf":
            raise InputError(f"{conversion.place} holds {self.dtype}, not heights. Give a DEM.")
        if self.dtype.kind == "f" or not request.keep_type:
            nodata = np.nan if nodata is None and request.outside == "nan" else nodata
            if self.dtype.kind == "f":
                return Coding(self.dtype, nodata, self.scale, self.offset)
            dtype = np.dtype("f8" if wide else "f4")
            return Coding(dtype, None if nodata is None else float(dtype.type(nodata)))
        if nodata is None and request.outside == "nan":
            raise InputError(
                f"{conversion.place} has no nodata value for pixels outside the geoid. Give it "
                "one, or drop keep_type= (--keep-type)."
            )
        return self

    def known(self, numbers: Any) -> BoolArray | None:
        """Which numbers are heights; None if all are."""
        missing: Any = np.isnan(numbers) if self.dtype.kind == "f" else np.False_
        if self.nodata is not None and not np.isnan(self.nodata):
            with np.errstate(over="ignore"):
                missing = missing | (numbers == np.array(self.nodata).astype(self.dtype))
        return ~missing if missing.any() else None


def shifted(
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
