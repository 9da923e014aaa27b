"""Reads a user's DataArray as two-dimensional layers, checked for gaps and put in order."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cf_missing import DEFAULT_FILLS, MissingValues, unpacked
from sphpipe.errors import GridError, InputError, RegionalError
from sphpipe.grids.recognition.axes import (
    find_coordinates,
    warn_of_own_calendar,
    warn_of_westward_system,
)
from sphpipe.grids.recognition.layout import (
    Layout,
    Patch,
    recognise_layout,
    recognise_patch,
    recognise_points,
)
from sphpipe.grids.recognition.projected import check_from_greenwich, projected_axes

if TYPE_CHECKING:
    import xarray as xr

    from sphpipe.grids.recognition.rectilinear import Rectilinear

_BATCH_BYTES = 32 * 2**20
# What NetCDF and GIS programs leave in empty cells without declaring it.
_UNDECLARED_FILLS = (DEFAULT_FILLS["f4"], float(np.finfo(np.float32).max))
_LARGEST_VALUE = 1e290

Nodes = TypeVar("Nodes", Layout, Patch, "Rectilinear")


def find_layers(data: xr.DataArray, place: str, *, odd: bool, regional: bool) -> Layers[Any]:
    """Recognise a DataArray's grid, and return its `Layers` with any CF packing undone.

    Only the coordinates are read. `place` names the data in messages, and `odd` marks a vector
    component, which changes sign across the poles.

    With `regional`, a grid that is not global gets a `Patch` as its layout; otherwise it raises.
    """
    if projected_axes(data, place):
        raise GridError(f"{place}: the grid is projected", "Use a local method, such as linear.")
    lat, lon = find_coordinates(data, place)
    recognise = recognise_points if lat.dims == lon.dims else recognise_layout
    layout: Any
    try:
        layout = replace(recognise(lat.values, lon.values, place), odd=odd)
    except RegionalError:
        if not regional:
            raise
        layout = recognise_patch(lat.values, lon.values, place, odd)
    return layers_on(data, layout, lat, lon, place)


def layers_on(
    data: xr.DataArray, layout: Any, lat: xr.DataArray, lon: xr.DataArray, place: str
) -> Layers[Any]:
    """The `Layers` of a DataArray whose coordinates `lat` and `lon` have this layout."""
    check_from_greenwich(data, place)
    warn_of_westward_system(data, lon, place)
    warn_of_own_calendar(data, place)
    if data.dtype.kind not in "biuf":
        raise InputError(
            f"{place}: the values are of type {data.dtype}. Convert them to real numbers."
        )
    if data.size == 0:
        raise InputError(f"{place}: no values, as its sizes are {dict(data.sizes)}.")
    horizontal = dict.fromkeys(lat.dims + lon.dims)
    variable = unpacked(data.variable).transpose(..., *horizontal)
    leading = variable.dims[: -len(horizontal)]
    return Layers(variable, layout, place, leading, (lat.values, lon.values))


@dataclass(frozen=True, eq=False)
class Layers(Generic[Nodes]):
    """The slices of a grid, counted in C order over the `leading` dimensions.

    ``variable`` ends in latitude and longitude, or in one dimension of points. With `takes_gaps`,
    a missing value reads as NaN.
    """

    variable: xr.Variable
    layout: Nodes
    place: str
    leading: tuple[Hashable, ...]
    coordinates: tuple[NDArray[Any], NDArray[Any]]
    takes_gaps: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Sizes of the leading dimensions."""
        return self.variable.shape[: len(self.leading)]

    def batches(self) -> list[range]:
        """Ranges of layer numbers, each one block of the array that is small enough to hold."""
        most = max(_BATCH_BYTES // (8 * math.prod(self.variable.shape[len(self.leading) :])), 1)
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
        """Load a batch, and yield each layer as `checked` returns it."""
        indices = [np.unravel_index(layer, self.shape) for layer in layers]
        low, high = np.min(indices, axis=0), np.max(indices, axis=0)
        box = tuple(slice(int(start), int(end) + 1) for start, end in zip(low, high, strict=True))
        block = self.variable[box].values
        for index in indices:
            yield self.checked(block[tuple(np.subtract(index, low))], self._name(index))

    def checked(self, values: NDArray[Any], name: object) -> FloatArray:
        """One layer as float64, ordered by the layout's `arrange`. Gaps or a bad seam may raise."""
        values = self._missing.masked(values)
        gaps = find_gaps(values)
        if self.takes_gaps:
            return self.layout.arrange(values if gaps is None else np.where(gaps, np.nan, values))
        if gaps is not None:
            node = np.unravel_index(gaps.argmax(), gaps.shape)
            found = (
                f"{name}: missing values (NaN, infinite or a fill value) at "
                f"{gaps.sum():,} of {gaps.size:,} nodes, first at {self._node(node[0], node[-1])}"
            )
            cure = "A band-limited function needs every node. Fill the gaps, or"
            if gaps.ndim == 1:
                # No local method can take over, as there are no rows and columns.
                raise InputError(f"{found}. {cure} regrid the values, for example with xESMF.")
            raise GridError(
                found, f"{cure} leave out method and degree, so that a local method is used."
            )
        if getattr(self.layout, "repeats_column", False):
            self._check_seam(values, name)
        return self.layout.arrange(values)

    @cached_property
    def _missing(self) -> MissingValues:
        return MissingValues.of(self.variable)

    def seam_rounding(self, seam: NDArray[Any], peak: float) -> float:
        """How far two computations of the values in `seam` may differ, once both are rounded."""
        with np.errstate(over="ignore"):
            single = np.array_equal(seam.astype(np.float32), seam, equal_nan=True)
        return peak * (2.0**-21 if single else 1e-11) + 1.001 * self._packing_step()

    def _check_seam(self, values: NDArray[Any], name: object) -> None:
        first, last = values[:, 0].astype(np.float64), values[:, -1].astype(np.float64)
        peak = max(float(values.max()), -float(values.min()))
        allowed = self.seam_rounding(np.concatenate([first, last]), peak)
        row = int(np.abs(first - last).argmax())
        if abs(first[row] - last[row]) > allowed:
            raise GridError(
                f"{name}: the last column lies on the first, but they disagree: "
                f"{first[row]:.12g} and {last[row]:.12g} at {self._node(row, 0)}",
                "Check the longitudes, or drop the last column.",
            )

    def _packing_step(self) -> float:
        encoding = self.variable.encoding
        if np.dtype(encoding.get("dtype", self.variable.dtype)).kind not in "iu":
            return 0.0
        return float(np.abs(encoding.get("scale_factor", 1.0)).max())

    def _name(self, index: tuple[Any, ...]) -> str:
        names: list[str] = [f"{dim}[{k}]" for dim, k in zip(self.leading, index, strict=True)]
        return ", ".join([self.place, *names])

    def _node(self, row: Any, column: Any) -> str:
        lat, lon = self.coordinates
        return f"latitude {lat[row]:g}°, longitude {lon[column]:g}°"


def find_gaps(values: NDArray[Any]) -> NDArray[np.bool_] | None:
    """Which nodes are NaN, infinite or a fill value; None if none is."""
    if max(float(values.max()), -float(values.min())) < min(_UNDECLARED_FILLS):
        return None
    size = np.abs(values, dtype=np.float64)
    gaps = ~(size < _LARGEST_VALUE)
    for fill in _UNDECLARED_FILLS:
        gaps |= size == fill
    return gaps if gaps.any() else None
