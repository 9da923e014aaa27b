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
