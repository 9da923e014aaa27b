"""Recognises a global equiangular grid from its latitudes and longitudes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError

_EXACT = 1e-9
# Gaussian latitudes lie up to a quarter step from cell centres, and must not pass as rounded.
_MOST_ROUNDING_IN_STEPS = 0.1


@dataclass(frozen=True)
class Layout:
    """Where the nodes of a user's grid lie, and in which order it holds them.

    ``columns`` does not count a last column that repeats the first. ``odd`` values change sign
    across a pole, as east and north components do.
    """

    rows: int
    columns: int
    west: float = 0.0
    centred: bool = False
    southward: bool = False
    westward: bool = False
    repeats_column: bool = False
    odd: bool = False

    @property
    def steps(self) -> int:
        """Steps from pole to pole."""
        return self.rows if self.centred else self.rows - 1

    @property
    def limit(self) -> tuple[int, int]:
        """The highest degrees in latitude and longitude that the nodes can show."""
        return self.steps, self.columns // 2

    @property
    def sine_orders(self) -> slice:
        """The orders in longitude that are sine series in colatitude, and vanish at the poles."""
        return slice(0 if self.odd else 1, None, 2)

    def latitude(self, row: int) -> float:
        """Latitude of a row, counted from the south, in degrees."""
        return -90 + (row + self.centred / 2) * 180 / self.steps

    def arrange(self, values: NDArray[Any]) -> FloatArray:
        """One layer, from south to north and eastward from `west`, with each column once."""
        values = values[:: -1 if self.southward else 1, : self.columns]
        if self.westward:
            values = np.roll(values[:, ::-1], 1, axis=1)
        return np.ascontiguousarray(values, dtype=np.float64)


def recognise_layout(lat: NDArray[Any], lon: NDArray[Any], place: str) -> Layout:
    """The global equiangular grid that has these coordinates, in degrees, up to their rounding."""
    lat, lon = _numbers(lat, "latitude", 2, place), _numbers(lon, "longitude", 3, place)
    southward = bool(lat[0] > lat[-1])
    centred = _is_centred(lat[::-1] if southward else lat, place)
    unwrapped = lon - 360 * np.round((lon - np.unwrap(lon, period=360)) / 360)
    westward = bool(unwrapped[0] > unwrapped[-1])
    sign = -1 if westward else 1
    for columns in (len(lon), len(lon) - 1):
        first = _first_longitude(sign * unwrapped, 360 / columns, _rounding(lon))
        if first is not None:
            west = sign * first + 0.0
            return Layout(len(lat), columns, west, centred, southward, westward, columns < len(lon))
    _check_even(unwrapped, _rounding(lon), "longitudes", place)
    span = abs(unwrapped[-1] - unwrapped[0])
    step = span / (len(lon) - 1)
    found = f"{place}: the {len(lon)} longitudes run from {lon[0]:g}° to {lon[-1]:g}°"
    if span > 360 + step / 2:
        raise InputError(f"{found}, more than once round. Drop the columns that overlap.")
    if span > 360 - 1.5 * step:
        raise InputError(f"{found}, in steps of {step:.9g}°, which do not divide 360°. {_REGRID}")
    raise InputError(f"{found}, so the grid is regional. {_USE_GLOBAL}")


_REGRID = (
    "If the nodes are evenly spaced and only their coordinates are imprecise, assign exact ones; "
    "otherwise regrid to a global equiangular grid."
)
_USE_GLOBAL = "Use the global grid that it was cut from, with coordinates in degrees."


def _numbers(values: NDArray[Any], what: str, fewest: int, place: str) -> FloatArray:
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{place}: not every {what} is a finite number. Give them in degrees.")
    if len(values) < fewest:
        raise InputError(
            f"{place}: a global grid has at least {fewest} {what}s, not {len(values)}. "
            + _USE_GLOBAL
        )
    return values.astype(np.float64)


def _rounding(degrees: FloatArray) -> float:
    """How far coordinates may have moved when they were saved as float32 or as text."""
    single = degrees.astype(np.float32)
    largest = np.abs(single).max()
    slack = 4 * float(np.spacing(largest)) if (single == degrees).all() else 0.0
    noise = np.abs(degrees) * 2.0**-23 if slack else 1e-12
    for decimals in range(1, 10):
        if (np.abs(degrees - degrees.round(decimals)) <= noise).all():
            slack += 0.5 * 10.0**-decimals
            break
    # Text with a fixed number of digits, as %g writes it, has fewest decimals where it is largest.
    for digits in range(6, 12):
        if all(float(f"{value:.{digits}g}") == value for value in degrees):
            slack = max(slack, 0.5 * 10.0 ** (len(str(int(largest))) - digits))
            break
    return slack + _EXACT


def _fits(offsets: FloatArray, step: float, rounding: float) -> bool:
    return bool(np.abs(offsets).max() <= min(rounding, _MOST_ROUNDING_IN_STEPS * step))


def _is_centred(lat: FloatArray, place: str) -> bool:
    """Whether rising latitudes are cell centres, rather than nodes from pole to pole."""
    rounding, rows = _rounding(lat), len(lat)
    for centred in (False, True):
        step = 180 / (rows - 1 + centred)
        if _fits(lat + 90 - (np.arange(rows) + centred / 2) * step, step, rounding):
            return centred
    found = f"{place}: the {rows} latitudes run from {lat[0]:g}° to {lat[-1]:g}°"
    if np.abs(lat).max() > 90 + rounding:
        raise InputError(
            f"{found}, beyond ±90°. If they are colatitudes, assign 90 minus them; if they are "
            "longitudes, swap the names."
        )
    # The zeros of a Legendre polynomial are within a fiftieth of a step of these.
    step = 180 / (rows + 0.5)
    if np.abs(lat + 90 - (np.arange(rows) + 0.75) * step).max() < 0.04 * step:
        raise InputError(
            f"{found}, unevenly, as on a Gaussian grid. Regrid to a global equiangular grid, or "
            "build from the field's coefficients."
        )
    _check_even(lat, rounding, "latitudes", place)
    if max(lat[0] + 90, 90 - lat[-1]) < 1.01 * (lat[1] - lat[0]):
        raise InputError(
            f"{found}: neither from pole to pole, nor from half a step inside each pole. Add the "
            "rows that are missing, or regrid to a global equiangular grid."
        )
    raise InputError(f"{found}, so the grid is regional. {_USE_GLOBAL}")


def _first_longitude(lon: FloatArray, step: float, rounding: float) -> float | None:
    """Where rising longitudes began before rounding, if they have this step."""
    starts = lon - np.arange(len(lon)) * step
    first = float(lon[0])
    if _fits(starts - first, step, _EXACT):
        return first
    # Nearly all grids have a node or a cell's edge at Greenwich or at the date line.
    likely = round(2 * first / step) * step / 2
    middle = float(starts.min() + starts.max()) / 2
    for start in (likely, float(f"{first:.7g}"), middle):
        if _fits(starts - start, step, rounding):
            return start
    return None


def _check_even(degrees: FloatArray, rounding: float, what: str, place: str) -> None:
    steps = np.diff(degrees)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"{place}: the {what} are out of order, or some occur twice. Sort them with sortby, "
            "and drop the duplicates."
        )
    steps = np.abs(steps)
    if np.ptp(steps) > min(4 * rounding, _MOST_ROUNDING_IN_STEPS * steps.min()):
        raise InputError(
            f"{place}: the {what} are uneven, with steps from {steps.min():.9g}° to "
            f"{steps.max():.9g}°. {_REGRID}"
        )
