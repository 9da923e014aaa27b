"""Values as integers: plain ones of 32 or 16 bits, or compressed ones in a compact store.

Zarr's own codecs can undo each step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray

# Third differences along a row are smallest for fields like the geoid, above all near the poles.
_DIFFERENCES = 3
# Added to them, so that their upper bytes do not all repeat the sign.
_BIAS = 0x8080
_LEVEL = 9
# The differences are up to eight times as large, and must pass through a float64 unchanged.
_LARGEST = {"int32": 2**27, "int64": 2**49}


@dataclass(frozen=True)
class Packing:
    """Stores values as whole multiples of `step`, in integers of `dtype`.

    Unless they are `compressed`, they stay integers in memory, and none stands for NaN.
    """

    step: float
    dtype: str
    compressed: bool = True

    @classmethod
    def fitting(cls, step: float, peak: float) -> Packing | None:
        """The packing with the narrowest integers that reach `peak`; None if none do."""
        fits = (cls(step, dtype) for dtype, limit in _LARGEST.items() if peak < step * (limit - 1))
        return next(fits, None)

    @property
    def missing(self) -> int:
        """The integer that stands for NaN, at a node beyond the edge of a regional source."""
        return -_LARGEST[self.dtype] if self.compressed else int(np.iinfo(self.dtype).min)

    @property
    def _stored(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    def encode(self, values: FloatArray) -> bytes:
        """The values rounded, differenced, shuffled and compressed."""
        from numcodecs import Shuffle, Zstd

        counts = np.nan_to_num(np.rint(values.ravel() / self.step), nan=self.missing)
        numbers = counts.astype(self._stored)
        for _ in range(_DIFFERENCES):
            numbers[1:] = np.diff(numbers)
        numbers += _BIAS
        return bytes(Zstd(_LEVEL).encode(Shuffle(numbers.itemsize).encode(numbers)))

    def decode(self, body: bytes) -> FloatArray:
        """The values that `encode` packed, as a flat array."""
        from numcodecs import Shuffle, Zstd

        content = Shuffle(self._stored.itemsize).decode(Zstd().decode(body))
        numbers = np.frombuffer(content, self._stored) - _BIAS
        for _ in range(_DIFFERENCES):
            np.cumsum(numbers, out=numbers, dtype=numbers.dtype)
        return np.where(numbers == self.missing, np.nan, numbers * self.step)

    def zarr_options(self) -> dict[str, Any]:
        """The same steps, as arguments of Zarr's ``create_array``."""
        from zarr.codecs import Crc32cCodec, ZstdCodec, numcodecs

        if not self.compressed:
            return {"dtype": self.dtype, "fill_value": self.missing}
        kind = self._stored.str
        bias = numcodecs.FixedScaleOffset(offset=-_BIAS, scale=1, dtype=kind, astype=kind)
        shuffle = numcodecs.Shuffle(elementsize=self._stored.itemsize)
        return {
            "dtype": self.dtype,
            "fill_value": self.missing,
            "filters": [*[numcodecs.Delta(dtype=kind)] * _DIFFERENCES, bias],
            "compressors": [shuffle, ZstdCodec(level=_LEVEL), Crc32cCodec()],
        }
