"""The needlet sum on a grid's own nodes, for a field whose degree the user states."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import GridError, InputError, warn
from sphpipe.grids.fourier.band_limit import FEWEST_NODES, round_trip
from sphpipe.grids.geometry import Axis, Grid
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import recognise_patch
from sphpipe.grids.recognition.rectilinear import Rectilinear
from sphpipe.grids.tiling import Tiling
from sphpipe.in_place.stencils import Cleaner, Edges, LatticeStencils, PolarCap, SliceReader
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.local import HALO
from sphpipe.query.accuracy import rounded_up
from sphpipe.query.points import read_only
from sphpipe.query.tile_sum import TileSum
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import MemoryTiles

_LEAST_OVERSAMPLING = 1.1


@dataclass(frozen=True, eq=False)
class Needlet(SliceReader):
    """Sums the nodes within δ of each point: Ivanov and Petrushev (2016), eq. 5.12.

    The slice is one padded tile, of which only the part under the points' windows is filled. For
    each of its rows, `rows` has the array's own and `turned` says if it lies across a pole. For
    each column, `columns` has the array's own and the opposite one. The windows begin at `first`.
    """

    count: int
    placed: BoolArray
    array: TiledArray
    degree: int
    stencils: LatticeStencils
    lat: FloatArray
    lon: FloatArray
    first: IntArray
    rows: IntArray
    turned: BoolArray
    columns: IntArray
    _tested: list[None] = field(default_factory=list)

    @classmethod
    def of(
        cls, layers: Layers[Rectilinear], stencils: LatticeStencils, degree: int, eps: float
    ) -> Needlet:
        """The needlet for a field of this degree, whose error is `eps` of its largest node."""
        layout, even = layers.layout, _even_grid(layers)
        lat, lon, ratios = even.lat, even.lon, _ratios(even, degree)
        kernel = design_kernel(eps, ratios) if min(ratios) >= _LEAST_OVERSAMPLING else None
        if kernel is None or kernel.error > eps:
            most = math.floor(degree * min(ratios) / _LEAST_OVERSAMPLING)
            cure = f"Give eps={rounded_up(kernel.error)}" if kernel else f"It allows {most} at most"
            raise InputError(
                f"{layers.place}: degree={degree} is too near the limit of a grid with steps of "
                f"{lat.step:g}° by {lon.step:g}°. {cure}, or leave out the degree."
            )
        # A row more at each end holds the points between the last row and a pole.
        grid = Grid(Axis(lat.origin - lat.step, lat.period, 0, lat.count + 2), lon)
        tiling = Tiling(grid, (grid.lat.count, lon.count), (kernel.lat.halo, kernel.lon.halo))
        rows, turned = _rows(layout, lat, tiling.rows(0) - 1)
        own, closed = tiling.columns(0), layout.grid.lon.closed[0]
        columns = layout.columns[np.array([own, own + lon.count // 2]) % lon.count]
        columns[:, ((own < 0) | (own >= lon.count)) & (not closed)] = -1
        # The lattice's positions are the same nodes, counted from its halo.
        y = np.interp(stencils.y, np.arange(lat.count + 2 * HALO), layout.grid.lat.array)
        x = np.interp(stencils.x, np.arange(len(layout.grid.lon.array)), layout.grid.lon.array)
        steps = np.array([(y - grid.lat.origin) / lat.step, (x - lon.origin) % 360 / lon.step])
        # With a node to spare, since the sum may round a point on a node into either cell.
        first = np.rint(np.nan_to_num(steps)).astype(np.int64)
        array, placed = TiledArray("", (), tiling, kernel), stencils.placed.copy()
        for table, start, window in zip(
            (rows, columns[0]), first, (kernel.lat, kernel.lon), strict=True
        ):
            ends = np.minimum(start + window.taps, len(table) - 1)
            placed &= (table.take(start, mode="clip") >= 0) & (table[ends] >= 0)
        return cls(len(y), placed, array, degree, stencils, y, x, first, rows, turned, columns)

    @cached_property
    def _caps(self) -> list[PolarCap]:
        return [PolarCap(self.stencils, side) for side in range(2)]

    def _under(self, axis: int, points: Any) -> IntArray:
        """The rows or columns of the tile that these points' windows cover."""
        size, taps = self.array.tiling.padded_shape[axis], 2 * self.array.tiling.halo[axis] + 1
        starts = np.bincount(self.first[axis, points], minlength=1) > 0
        return np.flatnonzero(np.convolve(starts, np.ones(taps))[:size])

    def _poles(self, rows: IntArray) -> list[int]:
        """The poles whose sign must be found, for windows that cover these rows of the tile."""
        over = rows[self.turned[rows]] if self.stencils.odd is None else rows[:0]
        return np.unique(2 * over > len(self.rows)).astype(int).tolist()

    def chunks(self, points: IntArray, edges: Edges) -> list[tuple[int, ...]]:
        down = 2 * (edges[0].searchsorted(self.rows, "right") - 1) + self.turned
        across = edges[1].searchsorted(self.columns, "right") - 1
        # Points whose windows begin and end in the same chunks touch the same ones.
        spans = []
        for axis, changes in enumerate((np.diff(down) != 0, np.diff(across).any(axis=0))):
            runs, start = np.r_[0, changes.cumsum()], self.first[axis, points]
            stop = start + 2 * self.array.tiling.halo[axis]
            spans.append(runs[start] * len(runs) + runs.take(stop, mode="clip"))
        found = set[tuple[int, ...]]()
        for point in points[np.unique(spans[0] * len(across[0]) ** 2 + spans[1], True)[1]]:
            rows, columns = self._under(0, [point]), self._under(1, [point])
            for number in np.unique(down[rows]).tolist():
                found.update(
                    product([number // 2], np.unique(across[number % 2, columns]).tolist())
                )
            for side in self._poles(rows):
                found.update(self._caps[side].chunks(points, edges))
        return sorted(found)

    def values(
        self, given: Any, points: IntArray | None, clean: Cleaner, place: object
    ) -> FloatArray:
        some = slice(None) if points is None else points
        rows, columns = self._under(0, some), self._under(1, some)
        signs = np.full(2, -1.0 if self.stencils.odd else 1.0)
        for side in self._poles(rows):
            signs[side] = -1.0 if self._caps[side].changes_sign(given, clean) else 1.0
        tile = np.empty(self.array.tiling.padded_shape)
        for turned in (0, 1):
            own = rows[self.turned[rows] == turned]
            values = clean(given[self.rows[own]].take(self.columns[turned, columns], axis=1))
            sign = signs[(2 * own > len(self.rows)).astype(int), None] if turned else 1
            tile[own[:, None], columns] = values * sign if turned else values
        self._test_degree(tile, np.arange(self.count)[some][0], place)
        tiles = MemoryTiles(self.array, tile[None, None], "")
        return TileSum(tiles, self.array.kernel)(
            read_only(self.lat[some]), read_only(self.lon[some])
        )[0]

    def _test_degree(self, tile: FloatArray, point: int, place: object) -> None:
        """Warn if the first window shows that the field is not of the stated degree."""
        (top, left), kernel = self.first[:, point], self.array.kernel
        window = tile[top : top + kernel.lat.taps + 1, left : left + kernel.lon.taps + 1]
        if self._tested or min(window.shape) < FEWEST_NODES or not np.ptp(window) > 0:
            return
        self._tested.append(None)
        misfit = round_trip(window, _ratios(self.array.tiling.grid, self.degree))[1]
        if misfit > kernel.error * np.abs(window).max():
            warn(
                f"{place}: the values are not those of a field of degree {self.degree}: shifting "
                f"them by half a step and back changes them by up to {misfit:.2g}, so the error "
                "bound does not hold. State a higher degree, or leave it out."
            )


def _ratios(grid: Grid, degree: int) -> tuple[float, float]:
    return grid.lat.period / (2 * max(degree, 1)), grid.lon.period / (2 * max(degree, 1))


def _even_grid(layers: Layers[Rectilinear]) -> Grid:
    """The equiangular grid of the lattice's own nodes."""
    lattice, cure = layers.layout.grid, "Leave out the degree."
    if lattice.crs:
        raise InputError(f"{layers.place}: degree= is for latitudes and longitudes. {cure}")
    lat, lon = (axis.array[HALO:-HALO] for axis in (lattice.lat, lattice.lon))
    try:
        grid = recognise_patch(lat, lon[: layers.layout.distinct], layers.place, False).grid
    except GridError as error:
        raise InputError(f"{error.cause}, and degree= needs even steps. {cure}") from None
    south = float(grid.lat.degrees(np.array(grid.lat.start)))
    return Grid(Axis(south, grid.lat.period, 0, grid.lat.count), grid.lon)


def _rows(layout: Rectilinear, lat: Axis, wanted: IntArray) -> tuple[IntArray, BoolArray]:
    """The array's row for each row from the south on, or −1; and which lie across a pole."""
    own, turned = wanted.copy(), np.zeros(len(wanted), bool)
    # The mirror rule needs a column opposite each column, and a row that mirrors each row.
    for closed, pole in zip(layout.grid.lat.closed, (-90, 90), strict=True):
        twice = 2 * (pole - lat.origin) / lat.step
        if closed and layout.distinct % 2 == 0 and abs(twice - round(twice)) < 1e-6:
            over = (2 * wanted - round(twice)) * pole > 0
            own[over], turned[over] = round(twice) - wanted[over], True
    inside = (own >= 0) & (own < lat.count)
    return np.where(inside, layout.rows.take(own, mode="clip"), -1), turned & inside
