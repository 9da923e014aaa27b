"""A grid that is given by the coordinates of its rows and columns, for the local methods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.coordinates.systems import parse_crs, to_geographic
from sphpipe.grids.geometry import Axis, Grid, Region
from sphpipe.kernels.local import HALO, place_on_axis

# PROJ takes points this far beyond an edge, in steps. Float32 coordinates are as uncertain.
_SLACK_IN_STEPS, _SLACK_RELATIVE = 3e-5, 1e-7
_EVEN = 4 * np.finfo(float).eps
_MOST_GUIDES = 1 << 20


@dataclass(frozen=True)
class NodeAxis(Axis):
    """An axis of any rising `coordinates`, of which the first and last `HALO` continue it.

    They go on over a pole or round the globe where the axis is `closed`, and have no values at an
    end where it is not. Points have values within `extent`. `turn` is 360 for longitudes, and else
    0. Node numbers index the coordinates.
    """

    coordinates: tuple[float, ...] = ()
    extent: tuple[float, float] = (0.0, 0.0)
    closed: tuple[bool, bool] = (False, False)
    turn: float = 0.0

    @classmethod
    def of(
        cls, nodes: FloatArray, extent: tuple[float, float], closed: tuple[bool, bool], turn: float
    ) -> NodeAxis:
        """The axis that holds all of these nodes, which include those that continue it."""
        count, limits = len(nodes) - 2 * HALO, (float(extent[0]), float(extent[1]))
        return cls(0.0, 0.0, HALO, count, tuple(nodes.tolist()), limits, closed, turn)

    @cached_property
    def array(self) -> FloatArray:
        return np.array(self.coordinates)

    @property
    def step(self) -> float:
        """The mean distance between nodes."""
        own = self.array[HALO:-HALO]
        return float(own[-1] - own[0]) / (len(own) - 1)

    def degrees(self, nodes: IntArray) -> FloatArray:
        inside = np.clip(nodes, 0, len(self.array) - 1)
        return self.array[inside] + (nodes - inside) * self.step

    @property
    def usable(self) -> tuple[int, int]:
        """The first and last node that may have a value."""
        return HALO * (not self.closed[0]), len(self.array) - 1 - HALO * (not self.closed[1])

    def positions(self, given: FloatArray, out: FloatArray) -> int:
        """Write fractional node numbers into `out`. Returns how many lie outside, and got NaN."""
        return place_on_axis(given, self.array, *self._search, out)

    def covering(self, low: float, high: float) -> NodeAxis:
        """The part that holds these coordinates; all of it if they run over its end."""
        ends = np.empty(2)
        if (
            self.positions(np.array([low, high]), ends)
            or not ends[0] < ends[1]
            or high - low >= 360
        ):
            return self
        first, last = np.clip([np.floor(ends[0]) - 1, ends[1] + 1], HALO, HALO + self.count - 1)
        return replace(self, start=int(first), count=int(last) - int(first) + 1)

    @cached_property
    def _search(self) -> tuple[IntArray, FloatArray]:
        nodes, size = self.array, float(np.abs(self.array).max())
        slack = max(_SLACK_IN_STEPS * self.step, _SLACK_RELATIVE * size * _is_single(nodes))
        # No latitude lies beyond a pole.
        slack *= bool(self.turn) or not any(self.closed)
        limits = np.array([*self.extent, slack, self.turn])
        if np.abs(nodes - np.linspace(nodes[0], nodes[-1], len(nodes))).max() <= _EVEN * size:
            return np.empty(0, np.int64), limits
        parts = int(min(2 * (nodes[-1] - nodes[0]) / np.diff(nodes).min(), _MOST_GUIDES))
        # Rounding may pick the next part, so each guide is for a hair before its own.
        edges = np.linspace(nodes[0], nodes[-1], parts + 1) - 4 * _EVEN * size
        return np.maximum(np.searchsorted(nodes, edges, "right") - 1, 0), limits


def _is_single(nodes: FloatArray) -> bool:
    own = nodes[HALO:-HALO]
    return bool((own.astype(np.float32) == own).all() and (own * 64 % 1).any())


@dataclass(frozen=True)
class Lattice(Grid):
    """Rows and columns along parallels and meridians, or along the y and x of the system `crs`."""

    lat: NodeAxis
    lon: NodeAxis
    crs: str | None = None

    def positions(self, lat: FloatArray, lon: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
        """Fractional rows and columns of points in degrees, and whether any lies outside."""
        if self.crs:
            lat, lon = self.coordinates_of(lat, lon)
            lat.flags.writeable = lon.flags.writeable = False
        y, x = np.empty((2, len(lat)))
        return y, x, bool(self.lat.positions(lat, y) + self.lon.positions(lon, x))

    def coordinates_of(self, lat: FloatArray, lon: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The y and x of points in degrees."""
        if not self.crs:
            return lat, lon
        return to_geographic(self.crs).transform(lon, lat, direction="INVERSE")[::-1]

    def degrees_of(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inverse of `coordinates_of`. What is not on the globe is infinite."""
        if not self.crs:
            return y, x
        return to_geographic(self.crs).transform(x, y)[::-1]

    @cached_property
    def limits(self) -> FloatArray:
        """The `layout` of `sum_local` for the whole lattice as one tile."""
        axes = self.lat, self.lon
        return np.array([[x.start, x.count, 1 / x.count, 1, *x.usable] for x in axes])

    @property
    def bounds(self) -> Region:
        """A box of longitudes and latitudes around the grid."""
        if not self.crs:
            return Region(*self.lon.extent, *self.lat.extent)
        y, x = np.meshgrid(*(np.linspace(*axis.extent, 65) for axis in (self.lat, self.lon)))
        lat, lon = self.degrees_of(y.ravel(), x.ravel())
        lat, lon = (each[np.isfinite(lat + lon)] for each in (lat, lon))
        middle = lon[len(lon) // 2]
        lon = middle + (lon - middle + 180) % 360 - 180
        poles = np.array([-90.0, 90.0])
        if len(held := poles[~np.isnan(np.add(*self.positions(poles, np.zeros(2))[:2]))]):
            lat, lon = np.r_[lat, held], np.array([-180, 180])
        return Region(float(lon.min()), float(lon.max()), float(lat.min()), float(lat.max()))

    def covering(self, region: Region) -> Lattice:
        """The rows and columns that a region needs."""
        if self.crs:
            return self
        lat, lon = self.lat.covering(region.south, region.north), self.lon
        return replace(self, lat=lat, lon=lon.covering(region.west, region.east))

    @property
    def is_global(self) -> bool:
        return not self.crs and all(self.lat.closed + self.lon.closed)

    def __str__(self) -> str:
        if not self.crs:
            return str(self.bounds)
        name = parse_crs(self.crs).name
        extent = "x {:.10g} to {:.10g}, y {:.10g} to {:.10g}".format(
            *self.lon.extent, *self.lat.extent
        )
        return f"{extent} of {'its projection' if name in ('undefined', 'unknown') else name}"
