"""A user's DataArray as a run of checked two-dimensional layers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.coordinates import find_coordinates
from sphpipe.grids.layout import Layout, recognise_layout

if TYPE_CHECKING:
    import xarray as xr

_BATCH_BYTES = 32 * 2**20
# What NetCDF and GIS programs leave in empty cells without declaring it.
_UNDECLARED_FILLS = (9.969209968386869e36, float(np.finfo(np.float32).max))
_LARGEST_VALUE = 1e290


@dataclass(frozen=True, eq=False)
class Layers:
    """The slices of a grid, counted in C order. ``variable`` ends in latitude and longitude."""

    variable: xr.Variable
    layout: Layout
    place: str

    @classmethod
    def of(cls, data: xr.DataArray, place: str, odd: bool = False) -> Layers:
        """Recognise the grid, and undo any CF packing. Reads coordinates only."""
        import xarray as xr

        if data.dtype.kind not in "biuf":
            raise InputError(
                f"{place}: the values are of type {data.dtype}. Convert them to real numbers."
            )
        lat, lon = find_coordinates(data, place)
        layout = replace(recognise_layout(lat.values, lon.values, place), odd=odd)
        if data.size == 0:
            raise InputError(f"{place}: no values, as its sizes are {dict(data.sizes)}.")
        bare = xr.Dataset({"__values__": data.variable.to_base_variable()})
        decoded = xr.decode_cf(
            bare, decode_times=False, decode_timedelta=False, decode_coords=False
        )
        variable = decoded.variables["__values__"]
        return cls(variable.transpose(..., lat.dims[0], lon.dims[0]), layout, place)

    @property
    def shape(self) -> tuple[int, ...]:
        """Sizes of the leading dimensions."""
        return self.variable.shape[:-2]

    def batches(self) -> list[range]:
        """All layers, in runs that are each one block of the array, and small enough to hold."""
        most = max(_BATCH_BYTES // (8 * math.prod(self.variable.shape[-2:])), 1)
        total, inner = math.prod(self.shape), 1
        for axis in reversed(range(len(self.shape))):
            whole = inner * self.shape[axis]
            if whole > most:
                count = most // inner
                if self.variable.chunks and 0 < (chunk := self.variable.chunks[axis][0]) <= count:
                    count -= count % chunk
                return [
                    range(outer + start, outer + min(start + count * inner, whole))
                    for outer in range(0, total, whole)
                    for start in range(0, whole, count * inner)
                ]
            inner = whole
        return [range(total)]

    def read(self, layers: range) -> Iterator[FloatArray]:
        """Each layer of a run, as `Layout.arrange` orders it."""
        indices = [np.unravel_index(layer, self.shape) for layer in layers]
        low, high = np.min(indices, axis=0), np.max(indices, axis=0)
        box = tuple(slice(int(start), int(end) + 1) for start, end in zip(low, high, strict=True))
        block = self.variable[box].values
        for index in indices:
            values = block[tuple(np.subtract(index, low))]
            self._check_complete(values, index)
            if self.layout.repeats_column:
                self._check_seam(values, index)
            yield self.layout.arrange(values)

    def _check_complete(self, values: NDArray[Any], index: tuple[Any, ...]) -> None:
        peak = max(float(values.max()), -float(values.min()))
        if peak < min(_UNDECLARED_FILLS):
            return
        size = np.abs(values, dtype=np.float64)
        gaps = ~(size < _LARGEST_VALUE) | np.isin(size, _UNDECLARED_FILLS)
        if gaps.any():
            row, column = np.unravel_index(gaps.argmax(), gaps.shape)
            raise InputError(
                f"{self._name(index)}: missing values (NaN, infinite or a fill value) at "
                f"{gaps.sum():,} of {gaps.size:,} nodes, first at {self._node(row, column)}. "
                "Every node needs a value: fill the gaps, for example with interpolate_na."
            )

    def _check_seam(self, values: NDArray[Any], index: tuple[Any, ...]) -> None:
        first, last = values[:, 0].astype(np.float64), values[:, -1].astype(np.float64)
        peak = max(float(values.max()), -float(values.min()))
        seam = np.concatenate([first, last])
        single = peak < min(_UNDECLARED_FILLS) and (seam.astype(np.float32) == seam).all()
        # Two computations of one value may differ, and then round to neighbouring numbers.
        allowed = peak * (2.0**-21 if single else 1e-11) + 1.001 * self._packing_step()
        row = int(np.abs(first - last).argmax())
        if abs(first[row] - last[row]) > allowed:
            raise InputError(
                f"{self._name(index)}: the last column lies on the first, but they disagree: "
                f"{first[row]:.12g} and {last[row]:.12g} at {self._node(row, 0)}. Check the "
                "longitudes, or drop the last column."
            )

    def _packing_step(self) -> float:
        encoding = self.variable.encoding
        if np.dtype(encoding.get("dtype", self.variable.dtype)).kind not in "iu":
            return 0.0
        return float(np.abs(encoding.get("scale_factor", 1.0)).max())

    def _name(self, index: tuple[Any, ...]) -> str:
        pairs = zip(self.variable.dims, index, strict=False)
        return ", ".join([self.place, *(f"{name}[{number}]" for name, number in pairs)])

    def _node(self, row: Any, column: Any) -> str:
        layout = self.layout
        lat = layout.latitude(row) * (-1 if layout.southward else 1) + 0.0
        lon = layout.west + column * (-360 if layout.westward else 360) / layout.columns
        return f"latitude {lat:g}°, longitude {lon:g}°"
