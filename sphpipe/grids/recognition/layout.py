"""Recognises a global grid, or a regional equiangular one, from its coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.errors import GridError, InputError, RegionalError, UnevenError
from sphpipe.grids.geometry import Axis, Grid
from sphpipe.grids.recognition.rings import Reduced, Rings, Spacing, recognise_reduced
from sphpipe.grids.recognition.rounded import (
    EXACT,
    USE_QUASI,
    check_even,
    check_within_poles,
    fits,
    numbers,
    rounding_of,
    unwrap,
)

# Models compute their Gaussian latitudes to all sorts of precision.
_GAUSSIAN_SLACK_IN_STEPS = 1e-4
_REGIONAL = (
    "Leave out the method, use the global grid that it was cut from, with coordinates in degrees, "
    "or state the field's degree (degree= or --degree)."
)


@dataclass(frozen=True)
class Layout:
    """Where the nodes of a user's grid lie, and in which order it holds them.

    Attributes
    ----------
    rows, columns
        Of the equiangular grid, with both poles or `centred`, that `equiangular` gives. A last
        column that repeats the first does not count.
    odd
        Whether values change sign across a pole, as east and north components do.
    rings
        The source's own rows, if they are not those.
    reduced
        The source's own columns, if it is a list of points.
    """

    rows: int
    columns: int
    west: float = 0.0
    centred: bool = False
    southward: bool = False
    westward: bool = False
    repeats_column: bool = False
    odd: bool = False
    rings: Rings | None = None
    reduced: Reduced | None = None

    @property
    def steps(self) -> int:
        """Steps from pole to pole."""
        return self.rows if self.centred else self.rows - 1

    @property
    def degrees(self) -> tuple[int, int]:
        """The highest degrees in colatitude of the cosine and of the sine orders."""
        if self.rings:
            return self.rings.degrees
        return self.steps - self.centred, self.steps - (not self.centred)

    @property
    def limit(self) -> tuple[int, int]:
        """The highest degrees in latitude and longitude that the nodes can show."""
        return max(self.degrees), self.columns // 2

    @property
    def sine_orders(self) -> slice:
        """The orders in longitude that are sine series in colatitude, and vanish at the poles."""
        return slice(0 if self.odd else 1, None, 2)

    def latitude(self, row: int) -> float:
        """Latitude of a row, counted from the south, in degrees."""
        return -90 + (row + self.centred / 2) * 180 / self.steps

    def arrange(self, values: NDArray[Any]) -> FloatArray:
        """One layer, from south to north and eastward from `west`, with each column once."""
        if self.reduced:
            return values[self.reduced.order].astype(np.float64)
        values = values[:: -1 if self.southward else 1, : self.columns]
        if self.westward:
            values = np.roll(values[:, ::-1], 1, axis=1)
        return np.ascontiguousarray(values, dtype=np.float64)

    def equiangular(self, values: FloatArray) -> FloatArray:
        """Resample a layer from `arrange` to the equiangular grid of shape (rows, columns)."""
        if self.reduced:
            values = self.reduced.fill(values)
        return self.rings.resample(values, self.odd) if self.rings else values

    def rounding(self) -> float:
        """Allowance for rounding in `equiangular`, relative to the largest value."""
        filling = 4 * math.log2(self.columns) * ROUNDOFF if self.reduced else 0.0
        if self.rings is None:
            return filling
        return filling + self.rings.rounding(self.columns) * (2 if self.reduced else 1)


def recognise_layout(lat: NDArray[Any], lon: NDArray[Any], place: str) -> Layout:
    """The global grid that has these rows and columns, in degrees, up to their rounding."""
    lat, lon = numbers(lat, "latitude", 2, place), numbers(lon, "longitude", 3, place)
    southward = bool(lat[0] > lat[-1])
    rows, centred, rings = _recognise_rows(lat[::-1] if southward else lat, place)
    try:
        columns, west, westward = recognise_columns(lon, place)
    except RegionalError as error:
        if rings and rings.spacing is Spacing.GAUSSIAN:
            raise GridError(
                f"{place}: the latitudes are Gaussian, but the longitudes run only from "
                f"{lon[0]:g}° to {lon[-1]:g}°",
                "Use the global grid that it was cut from.",
            ) from error
        raise
    repeats = columns < len(lon)
    return Layout(rows, columns, west, centred, southward, westward, repeats, rings=rings)


def recognise_points(lat: NDArray[Any], lon: NDArray[Any], place: str) -> Layout:
    """The global reduced grid that has these points, in degrees, up to their rounding."""
    reduced, latitudes, west = recognise_reduced(lat, lon, place)
    try:
        rows, centred, rings = _recognise_rows(latitudes, place)
    except RegionalError as error:
        raise InputError(
            f"{place}: the rings of this list of points run only from {latitudes[0]:g}° to "
            f"{latitudes[-1]:g}°. Use the global grid that it was cut from, or unstack it."
        ) from error
    return Layout(rows, max(reduced.counts), west, centred, rings=rings, reduced=reduced)


def recognise_columns(lon: FloatArray, place: str) -> tuple[int, float, bool]:
    """The number of longitudes round the globe, the first, and whether they run westward."""
    unwrapped = unwrap(lon)
    westward = bool(unwrapped[0] > unwrapped[-1])
    sign = -1 if westward else 1
    for columns in (len(lon), len(lon) - 1):
        first = _first_longitude(sign * unwrapped, 360 / columns, rounding_of(lon))
        if first is not None:
            return columns, sign * first + 0.0, westward
    check_even(unwrapped, rounding_of(lon), "longitudes", place)
    span = abs(unwrapped[-1] - unwrapped[0])
    step = span / (len(lon) - 1)
    found = f"{place}: the {len(lon)} longitudes run from {lon[0]:g}° to {lon[-1]:g}°"
    if span > 360 + step / 2:
        raise GridError(f"{found}, more than once round", "Drop the columns that overlap.")
    if span > 360 - 1.5 * step:
        raise UnevenError(f"{found}, in steps of {step:.9g}°, which do not divide 360°", USE_QUASI)
    raise RegionalError(f"{found}, so the grid is regional", _REGIONAL)


def _recognise_rows(lat: FloatArray, place: str) -> tuple[int, bool, Rings | None]:
    """`Layout.rows`, `centred` and `rings` for rising latitudes."""
    rounding, rows = rounding_of(lat), len(lat)
    for centred in (False, True):
        step = 180 / (rows - 1 + centred)
        if fits(lat + 90 - (np.arange(rows) + centred / 2) * step, step, rounding):
            return rows, centred, None
    for spacing in Spacing:
        rings, step = Rings(spacing, rows), 180 / rows
        slack = _GAUSSIAN_SLACK_IN_STEPS * step if spacing is Spacing.GAUSSIAN else 0.0
        near = fits(lat - rings.roughly(), step, step)
        if near and fits(lat - rings.latitudes(), step, max(rounding, slack)):
            return rings.steps + 1, False, rings
    check_within_poles(lat, rounding, place)
    check_even(lat, rounding, "latitudes", place)
    found = f"{place}: the {rows} latitudes run from {lat[0]:g}° to {lat[-1]:g}°"
    raise RegionalError(f"{found}, so the grid is regional", _REGIONAL)


def _first_longitude(lon: FloatArray, step: float, rounding: float) -> float | None:
    """Where rising longitudes began before rounding, if they have this step."""
    starts = lon - np.arange(len(lon)) * step
    first = float(lon[0])
    if fits(starts - first, step, EXACT):
        return first
    # Nearly all grids have a node or a cell's edge at Greenwich or at the date line.
    likely = round(2 * first / step) * step / 2
    middle = float(starts.min() + starts.max()) / 2
    for start in (likely, float(f"{first:.7g}"), middle):
        if fits(starts - start, step, rounding):
            return start
    return None


@dataclass(frozen=True)
class Patch:
    """Where the nodes of a regional grid lie, and in which order it holds them.

    ``open_edges`` says whether the data end in the south, in the north, and in the west and east.
    """

    grid: Grid
    open_edges: tuple[bool, bool, bool]
    southward: bool
    westward: bool
    repeats_column: bool
    odd: bool

    def arrange(self, values: NDArray[Any]) -> FloatArray:
        """One layer, from south to north and from west to east, with each column once."""
        values = values[:: -1 if self.southward else 1, :: -1 if self.westward else 1]
        return np.ascontiguousarray(values[:, : self.grid.lon.count], dtype=np.float64)


def recognise_patch(lat: NDArray[Any], lon: NDArray[Any], place: str, odd: bool) -> Patch:
    """The regional grid that has these coordinates, in degrees, up to their rounding."""
    lat, lon = numbers(lat, "latitude", 2, place), numbers(lon, "longitude", 3, place)
    southward, westward = bool(lat[0] > lat[-1]), bool(unwrap(lon)[0] > unwrap(lon)[-1])
    lat, lon = lat[:: -1 if southward else 1], lon[:: -1 if westward else 1]
    rows = _axis(lat, rounding_of(lat), "latitudes", place)
    try:
        count, west, _ = recognise_columns(lon, place)
        columns, closed = Axis(west, count, 0, count), True
    except RegionalError:
        columns, closed = _axis(unwrap(lon), rounding_of(lon), "longitudes", place), False
    south = north = False
    # The mirror rule needs a column opposite each column, and a row on the pole.
    if closed and columns.count % 2 == 0 and rows.period % 2 == 0:
        start = round((rows.origin + 90) / rows.step)
        if abs(start * rows.step - 90 - rows.origin) <= EXACT:
            rows = Axis(-90.0, rows.period, start, rows.count)
            south, north = start == 0, start + rows.count - 1 == rows.period // 2
    edges = (not south, not north, not closed)
    return Patch(Grid(rows, columns), edges, southward, westward, columns.count < len(lon), odd)


def _axis(degrees: FloatArray, rounding: float, what: str, place: str) -> Axis:
    """The simplest axis that rising coordinates may have been rounded from."""
    check_even(degrees, rounding, what, place)
    nodes = np.arange(len(degrees))
    step, origin = (float(x) for x in np.polyfit(nodes, degrees - degrees[0], 1))
    origin += degrees[0]
    first, last = (float(f"{x:.7g}") for x in degrees[[0, -1]])
    whole = max(round(360 / step), 1)
    candidates = [
        (round(origin * whole / 180) * 180 / whole, whole),
        (first, whole),
        (first, 360 * nodes[-1] / (last - first) if last > first else whole),
        (float(degrees[0]), whole),
        (float(degrees[0]), 360 * nodes[-1] / (degrees[-1] - degrees[0])),
        (origin, 360 / step),
    ]
    # Coordinates that are even as they stand are never moved, however few their decimals.
    single = 2 * float(np.spacing(np.abs(degrees).max().astype(np.float32)))
    for slack in (EXACT, min(single, rounding), rounding):
        for start, period in candidates[: None if slack == rounding else -1]:
            if fits(degrees - start - nodes * 360 / period, step, slack):
                return Axis(start + 0.0, float(period), 0, len(degrees))
    raise UnevenError(f"{place}: the {what} are uneven: their step drifts", USE_QUASI)
