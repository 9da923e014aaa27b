"""How points get their values from one slice: from a few nodes each, or from the slice at large."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.errors import InputError
from sphpipe.grids.healpix import UNSEEN
from sphpipe.grids.lattice import Lattice, NodeAxis
from sphpipe.grids.leave_out import changes_sign_locally
from sphpipe.grids.recognition.layers import find_gaps
from sphpipe.grids.recognition.rectilinear import Rectilinear
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels import gather
from sphpipe.kernels.gather import Indices
from sphpipe.kernels.local import HALO, METHODS, LocalKernel
from sphpipe.query.local_sum import PIECE, LocalSum
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import MemoryTiles
from sphpipe.threads import map_on_threads

Edges = Sequence[IntArray]
"""The edges of the chunks along the rows, and along the columns."""
_CAP_ROWS = 4


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Turns a variable's values into floats with NaN in their gaps, and notes their `peak`."""

    place: str
    missing: MissingValues
    peaks: list[float]

    def __call__(self, values: Any) -> Any:
        values = self.missing.masked(values)
        exact = values.dtype.kind in "iu"
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(np.float64)
        low, high = (each.reduce(values, None, initial=0.0) for each in (np.minimum, np.maximum))
        if not (peak := max(float(high), -float(low))) < 1e30:
            if (gaps := find_gaps(values)) is not None:
                values = np.where(gaps, np.nan, values)
            values = np.where(np.abs(values / UNSEEN - 1) < 1e-5, np.nan, values)
            peak = float(np.fmax.reduce(np.abs(values), None, initial=0.0))
        if exact and peak >= 2**53:
            raise InputError(f"{self.place}: integers of 2**53 or more lose digits. Renumber them.")
        self.peaks.append(peak)
        return values


class SliceReader(ABC):
    """Gives points their values from a slice whose chunks are joined."""

    count: int
    placed: BoolArray
    """Which points lie on the grid."""

    def chunks(self, points: IntArray, edges: Edges) -> list[tuple[int, ...]]:
        """The chunks of a slice that these points need. The rest of it is left as zeros."""
        return list(product(*(range(len(each) - 1) for each in edges)))

    @abstractmethod
    def values(
        self, given: Any, points: IntArray | None, clean: Cleaner, place: object
    ) -> FloatArray | None:
        """The values at these points, or at all; None for a slice that has no value anywhere."""


class Stencils(ABC):
    """Gives each point its value from `size` nodes. A mesh's nodes all count as rows."""

    count: int
    size: int
    placed: BoolArray
    """Which points lie on the grid."""

    @abstractmethod
    def nodes(self, points: IntArray) -> tuple[Indices, Indices]:
        """The rows and columns of these points' nodes, of shape (point, node); row −1 for none."""

    @abstractmethod
    def sum(self, values: Any, points: IntArray) -> FloatArray:
        """The values, of shape (layer, point), from those of shape (layer, point, node)."""

    @abstractmethod
    def at_nodes(self) -> tuple[Stencils, IntArray]:
        """A stencil of one node for each distinct node, and those of each point; −1 for none."""

    @abstractmethod
    def picked(self, points: IntArray) -> Stencils:
        """The stencils of these points."""

    def as_scalar(self) -> Stencils:
        """The stencils for values that keep their sign across a pole."""
        return self

    @property
    def others(self) -> list[tuple[BoolArray, SliceReader]]:
        """The points that need more than their own nodes, and what reads those."""
        return []


@dataclass(frozen=True, eq=False)
class LatticeStencils(Stencils):
    """The windows of a local method on rows and columns, at the fractional positions `y` and `x`.

    `odd` says whether the values change sign across a pole; None leaves that to each slice.
    `degree` is that with which rows go on over a pole, if it is not the method's.
    """

    layout: Rectilinear
    y: FloatArray
    x: FloatArray
    method: str
    gaps: str
    odd: bool | None = None
    degree: int | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.y)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._taps**2

    @cached_property
    def placed(self) -> BoolArray:  # type: ignore[override]
        return ~np.isnan(self.y + self.x)

    @property
    def _taps(self) -> int:
        return {"nearest": 1 + (self.gaps == "fill"), "linear": 2}.get(self.method, 4)

    def nodes(self, points: IntArray) -> tuple[Indices, Indices]:
        return self._window(points, *self.layout.source_indices)

    def _window(self, points: IntArray, *tables: Indices) -> tuple[Indices, Indices]:
        rows, columns = np.empty((2, len(points), self.size), np.int32)
        limits = self.layout.grid.limits
        gather.window_nodes(self.y, self.x, points, *tables, limits, self._taps, rows, columns)
        return rows, columns

    def sum(self, values: Any, points: IntArray) -> FloatArray:
        if self.size == 1:
            return values[..., 0].astype(np.float64)
        out, grid = np.empty(values.shape[:2]), self.layout.grid
        nodes = grid.lat.array, grid.lon.array, grid.limits
        rule = METHODS.index(self.method), self.gaps == "fill"
        gather.sum_gathered(
            np.ascontiguousarray(values), self.y, self.x, points, *nodes, *rule, out
        )
        return out

    def at_nodes(self) -> tuple[Stencils, IntArray]:
        axes, found = (self.layout.grid.lat, self.layout.grid.lon), np.flatnonzero(self.placed)
        tables = [np.arange(len(axis.array), dtype=np.int32) for axis in axes]
        for table, (first, last) in zip(tables, (axis.usable for axis in axes), strict=True):
            table[:first] = table[last + 1 :] = -1
        rows, columns = self._window(found, *tables)
        numbers, own = np.full((self.count, self.size), -1), rows >= 0
        flat = rows[own].astype(np.int64) * len(tables[1]) + columns[own]
        distinct, inverse = np.unique(flat, return_inverse=True)
        numbers[found.repeat(self.size)[own.ravel()], own.nonzero()[1]] = inverse
        y, x = (each.astype(np.float64) for each in np.divmod(distinct, len(tables[1])))
        degree = METHODS.index(self.method)
        return replace(self, y=y, x=x, method="nearest", gaps="nan", degree=degree), numbers

    def picked(self, points: IntArray) -> LatticeStencils:
        return replace(self, y=self.y[points], x=self.x[points])

    def as_scalar(self) -> LatticeStencils:
        return replace(self, odd=False)

    @property
    def others(self) -> list[tuple[BoolArray, SliceReader]]:
        lat, found = self.layout.grid.lat, list[tuple[BoolArray, SliceReader]]()
        # The windows that reach over a pole.
        reach, last = (self._taps - 2) / 2, len(lat.array) - 1 - HALO
        south = self.y <= HALO - 0.5 if reach < 0 else self.y < HALO + reach
        north = self.y > last + 0.5 if reach < 0 else self.y >= last - reach
        for side, near in enumerate((south, north)):
            if lat.closed[side] and near.any():
                found.append((near & self.placed, PolarCap(self, side)))
        return found

    def in_slice(self, arranged: FloatArray, points: IntArray | None, shift: int = 0) -> FloatArray:
        """The values at some points in a whole slice, whose first row is `shift` of the grid."""
        layout, grid = self.layout, self.layout.grid
        degree = METHODS.index(self.method) if self.degree is None else self.degree
        extended = layout.extended(arranged, bool(self.odd), degree)
        if self.odd is None and any(grid.lat.closed) and changes_sign_locally(extended, grid):
            extended = layout.extended(arranged, True, degree)
        kernel = LocalKernel.stored(self.method, self.gaps, 0.0)
        tiling = Tiling(grid, (grid.lat.count, grid.lon.count), (HALO, HALO))
        tiles = MemoryTiles(TiledArray("", (), tiling, kernel), extended[None, None], "")
        summed, out = (
            LocalSum(tiles, kernel),
            np.empty(self.count if points is None else len(points)),
        )

        def piece(first: int) -> None:
            some = slice(first, first + PIECE) if points is None else points[first : first + PIECE]
            summed.at_positions(self.y[some] - shift, self.x[some], tiles.origins, out[None], first)

        map_on_threads(piece, range(0, len(out), PIECE))
        return out


@dataclass(frozen=True, eq=False)
class PolarCap(SliceReader):
    """The rows around a pole. They show whether a slice changes sign there, as a wind does."""

    stencils: LatticeStencils
    side: int

    @cached_property
    def _own(self) -> slice:
        """The cap's rows, counted from the south."""
        count = self.stencils.layout.grid.lat.count
        return (
            slice(max(count - _CAP_ROWS, 0), count)
            if self.side
            else slice(0, min(_CAP_ROWS, count))
        )

    @property
    def rows(self) -> IntArray:
        """The cap's rows in the array."""
        return self.stencils.layout.rows[self._own]

    @cached_property
    def layout(self) -> Rectilinear:
        """The cap as a grid of its own."""
        whole, own = self.stencils.layout, self._own
        nodes, closed = whole.grid.lat.array[own.start : own.stop + 2 * HALO], not self.side
        lat = NodeAxis.of(nodes, whole.grid.lat.extent, (closed, not closed), 0.0)
        return replace(whole, grid=Lattice(lat, whole.grid.lon), rows=np.arange(lat.count))

    def chunks(self, points: IntArray, edges: Edges) -> list[tuple[int, ...]]:
        down = np.unique(edges[0].searchsorted(self.rows, "right") - 1)
        return list(product(down.tolist(), range(len(edges[1]) - 1)))

    def values(
        self, given: Any, points: IntArray | None, clean: Cleaner, place: object
    ) -> FloatArray:
        arranged = self.layout.arrange(clean(given[self.rows]))
        return replace(self.stencils, layout=self.layout).in_slice(
            arranged, points, self._own.start
        )

    def changes_sign(self, given: Any, clean: Cleaner) -> bool:
        """Whether a slice plainly changes sign across this pole."""
        extended = self.layout.extended(self.layout.arrange(clean(given[self.rows])), False, 3)
        return bool(changes_sign_locally(extended, self.layout.grid))
