"""Recognises a global grid whose latitudes and longitudes are unevenly spaced."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.grids.recognition.layers import Layers, layers_on
from sphpipe.grids.recognition.rounded import SINGLE_SLACK, check_within_poles, numbers

if TYPE_CHECKING:
    import xarray as xr

# A gap is a hole in the globe beyond so many usual steps, held within this range of degrees.
_HOLE_STEPS, _HOLE_DEGREES = 4.0, (45.0, 150.0)


@dataclass(frozen=True, eq=False)
class UnevenAxis:
    """Rising angles in radians, the `order` that sorts the source so, and the gaps around them.

    ``gaps`` has one entry more than ``angles``. The first and last cross a pole or the meridian 0.
    """

    angles: FloatArray
    order: IntArray
    gaps: FloatArray

    @property
    def cells(self) -> FloatArray:
        """The width of each node's cell, in radians."""
        return (self.gaps[:-1] + self.gaps[1:]) / 2

    @property
    def largest_gap(self) -> float:
        """The widest gap between neighbouring nodes, in degrees."""
        return float(np.degrees(self.gaps.max()))


@dataclass(frozen=True, eq=False)
class Uneven:
    """The colatitudes and longitudes of a user's grid."""

    rows: UnevenAxis
    columns: UnevenAxis
    repeats_column: bool

    def arrange(self, values: NDArray[Any]) -> FloatArray:
        """One layer, from north to south and eastward from 0°, with each column once."""
        return values[np.ix_(self.rows.order, self.columns.order)].astype(np.float64, copy=False)


def find_uneven_layers(data: xr.DataArray, place: str) -> Layers[Any]:
    """The `Layers` of a global DataArray with uneven spacing. Their layout is an `Uneven`."""
    lat, lon = find_coordinates(data, place)
    if lat.dims == lon.dims:
        raise InputError(
            f"{place}: latitude and longitude run along one dimension, as a list of points. "
            'method="quasi" needs a value at every pair of them: unstack or regrid the points.'
        )
    return layers_on(data, _recognise(lat.values, lon.values, place), lat, lon, place)


def _recognise(lat: NDArray[Any], lon: NDArray[Any], place: str) -> Uneven:
    lat, lon = numbers(lat, "latitude", 3, place), numbers(lon, "longitude", 4, place)
    check_within_poles(lat, SINGLE_SLACK, place)
    if np.ptp(lon) > 360 + SINGLE_SLACK:
        raise InputError(
            f"{place}: the longitudes run from {lon.min():g}° to {lon.max():g}°, more than once "
            "round. Drop the columns that overlap."
        )
    repeats = bool(abs((lon[-1] - lon[0] + 180) % 360 - 180) <= SINGLE_SLACK)
    south, east = 90 - lat.clip(-90, 90), lon[: len(lon) - repeats] % 360
    rows = _axis(south, (-south.min(), 360 - south.max()), "latitudes", place)
    columns = _axis(east, (east.max() - 360, east.min() + 360), "longitudes", place)
    return Uneven(rows, columns, repeats)


def _axis(degrees: FloatArray, beyond: tuple[float, float], what: str, place: str) -> UnevenAxis:
    """The axis of these nodes, whose next neighbours on the circle lie at `beyond`."""
    order = np.argsort(degrees)
    gaps = np.diff(np.concatenate([beyond[:1], degrees[order], beyond[1:]]))
    if gaps[1:-1].min() == 0:
        raise InputError(f"{place}: some {what} occur twice. Drop the duplicates.")
    if gaps.max() > np.clip(_HOLE_STEPS * np.median(gaps[1:-1]), *_HOLE_DEGREES):
        raise InputError(
            f"{place}: the {what} leave a gap of {gaps.max():.4g}° on the globe, so the grid is "
            'regional. method="quasi" needs a global grid, with coordinates in degrees.'
        )
    return UnevenAxis(np.radians(degrees[order]), order, np.radians(gaps))
