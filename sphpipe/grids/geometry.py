"""The regular grid on which a field is stored, and a box that cuts out a part of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import InputError

_FEWEST_STEPS = 8

# Degrees by which rounding may put a point of the edge outside.
_SLACK = 1e-10


@dataclass(frozen=True)
class Axis:
    """Equally spaced nodes on a circle: node k lies at ``origin + 360 k / period`` degrees.

    The grid holds ``count`` of them, from node ``start``.
    """

    origin: float
    period: float
    start: int
    count: int

    @property
    def step(self) -> float:
        """Distance between nodes, in degrees."""
        return 360 / self.period

    def degrees(self, nodes: IntArray) -> FloatArray:
        """The angles of these node numbers, in degrees. They may lie beyond the nodes held."""
        return self.origin + nodes * 360.0 / self.period

    def nodes(self) -> IntArray:
        """The node numbers that the grid holds."""
        return np.arange(self.start, self.start + self.count)


@dataclass(frozen=True)
class Grid:
    """An equiangular grid, with rows from south to north and columns from west to east."""

    lat: Axis
    lon: Axis

    @classmethod
    def whole(cls, steps: int, columns: int, west: float = 0.0) -> Grid:
        """The global grid with `steps` from pole to pole, and an even number of `columns`.

        It has both poles, as in Ivanov and Petrushev (2016), eq. 2.6.
        """
        assert columns % 2 == 0
        return cls(Axis(-90.0, 2 * steps, 0, steps + 1), Axis(west, columns, 0, columns))

    @classmethod
    def for_band(cls, band: tuple[int, int], oversampling: float, west: float = 0.0) -> Grid:
        """A global grid that oversamples the degrees `band` (lat, lon), sized for fast FFTs."""
        from scipy.fft import next_fast_len

        steps, half = (
            next_fast_len(max(math.ceil(oversampling * degree), _FEWEST_STEPS)) for degree in band
        )
        return cls.whole(steps, 2 * half, west)

    def fold(self, rows: IntArray) -> tuple[IntArray, BoolArray]:
        """Map rows of the double Fourier sphere to the rows between the poles that they repeat.

        Also returns which of them lie across a pole, and so are turned by 180° in longitude: Ivanov
        and Petrushev (2016), eq. 5.2.
        """
        period = int(self.lat.period)
        rows = rows % period
        turned = rows > period // 2
        return np.where(turned, period - rows, rows), turned


@dataclass(frozen=True)
class Region:
    """A box of longitudes and latitudes, in degrees. `east` exceeds `west` by at most 360."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, box: Any) -> Region:
        """From a user's (west, east, south, north), with east < west across the date line."""
        try:
            west, east, south, north = map(float, () if isinstance(box, str) else box)
        except (TypeError, ValueError):
            raise InputError(
                f"region={box!r} is not four numbers. Give west, east, south, north in degrees."
            ) from None
        width = east - west if east > west else (east - west) % 360
        if not (-90 <= south < north <= 90 and 0 < width <= 360 and abs(west) <= 360):
            raise InputError(
                f"region={box!r} is not a box. Give west, east, south, north in degrees, with "
                "south below north, both within ±90°, and east at most 360° from west."
            )
        return cls(west, east if east > west else west + width, south, north)

    @classmethod
    def inside(
        cls, grid: Grid, open_edges: tuple[bool, bool, bool], halo: tuple[int, int]
    ) -> Region:
        """The box within which every stencil lies on a regional grid.

        `open_edges` is as in `Patch`, and `halo` is in rows and columns.
        """
        (south, north), (west, east) = (
            axis.degrees(np.array([axis.start + margin, axis.start + axis.count - 1 - margin]))
            for axis, margin in zip((grid.lat, grid.lon), halo, strict=True)
        )
        region = cls(
            *((float(west), float(east)) if open_edges[2] else (0.0, 360.0)),
            float(south) if open_edges[0] else -90.0,
            float(north) if open_edges[1] else 90.0,
        )
        if region.west >= region.east or region.south >= region.north:
            raise InputError(
                f"Nothing is left of this grid {halo[0]} rows and {halo[1]} columns inside its "
                "edges, which is how far the sum reaches. Use a larger cut-out or a looser eps."
            )
        return region

    def __str__(self) -> str:
        return (
            f"longitudes {self.west:g}° to {self.east:g}°, "
            f"latitudes {self.south:g}° to {self.north:g}°"
        )

    def excludes(self, lat: FloatArray, lon: FloatArray) -> BoolArray:
        """Which points lie outside. One with a NaN does not."""
        beside = (lon - self.west + _SLACK) % 360 > self.east - self.west + 2 * _SLACK
        return (beside | (lat < self.south - _SLACK) | (lat > self.north + _SLACK)) & ~np.isnan(
            lat + lon
        )

    def holds(self, other: Region) -> bool:
        """Whether another box lies wholly within this one."""
        offset = (other.west - self.west + _SLACK) % 360
        along = offset + other.east - other.west <= self.east - self.west + 2 * _SLACK
        across = self.south - _SLACK <= other.south and other.north <= self.north + _SLACK
        return across and (along or self.east - self.west == 360)

    def crop(self, grid: Grid) -> Grid:
        """The nodes of a grid that cover this region, which must lie within it."""
        lat, lon = grid.lat, grid.lon
        if lon.count == lon.period:
            turns = 0
        else:
            turns = math.floor((self.west - lon.origin + _SLACK) / 360)
        columns = _covering(lon, self.west - 360 * turns, self.east - 360 * turns)
        return Grid(_covering(lat, self.south, self.north), min(lon, columns, key=_count))


def _covering(axis: Axis, low: float, high: float) -> Axis:
    first = math.floor((low - axis.origin + _SLACK) / axis.step)
    last = math.ceil((high - axis.origin - _SLACK) / axis.step)
    return replace(axis, start=first, count=max(last - first, 0) + 1)


def _count(axis: Axis) -> int:
    return axis.count
