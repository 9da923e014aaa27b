"""Recognises a regional equiangular grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import RegionalError, UnevenError
from sphpipe.grids.geometry import Axis, Grid
from sphpipe.grids.recognition.layout import recognise_columns
from sphpipe.grids.recognition.rounded import (
    EXACT,
    USE_QUASI,
    check_even,
    fits,
    numbers,
    rounding_of,
    unwrap,
)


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
