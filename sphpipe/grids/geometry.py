"""The regular grid on which a field is stored."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray

_FEWEST_STEPS = 8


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
        """Positions of nodes, which may lie beyond those held."""
        return self.origin + nodes * 360.0 / self.period

    def nodes(self) -> IntArray:
        """Numbers of the nodes held."""
        return np.arange(self.start, self.start + self.count)


@dataclass(frozen=True)
class Grid:
    """Rows from south to north, columns from west to east."""

    lat: Axis
    lon: Axis

    @classmethod
    def whole(cls, steps: int, columns: int, west: float = 0.0) -> Grid:
        """The grid (2.6) of the paper: `steps` from pole to pole, and an even `columns`."""
        assert columns % 2 == 0
        return cls(Axis(-90.0, 2 * steps, 0, steps + 1), Axis(west, columns, 0, columns))

    @classmethod
    def for_band(cls, band: tuple[int, int], oversampling: float, west: float = 0.0) -> Grid:
        """A small whole grid that oversamples these degrees in latitude and longitude."""
        from scipy.fft import next_fast_len

        steps, half = (
            next_fast_len(max(math.ceil(oversampling * degree), _FEWEST_STEPS)) for degree in band
        )
        return cls.whole(steps, 2 * half, west)

    def fold(self, rows: IntArray) -> tuple[IntArray, BoolArray]:
        """The rows between the poles that rows beyond them repeat, by equation (5.2).

        Also says which of them are seen from across a pole, and so are turned by 180°.
        """
        period = int(self.lat.period)
        rows = rows % period
        turned = rows > period // 2
        return np.where(turned, period - rows, rows), turned
