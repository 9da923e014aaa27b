"""Values of a layered field: low degrees summed directly, plus shells, through a formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES, magnetic_elements
from sphpipe.models.solid import solid_sums
from sphpipe.query.block import BlockSum, check_positions, find_tiles
from sphpipe.query.evaluator import Evaluator, blend, by_interval, check_heights, check_times
from sphpipe.query.points import Flat, known_latitudes, read_only
from sphpipe.store.layered import Formula, Part
from sphpipe.store.tiles import Tiles
from sphpipe.threads import map_on_threads

# A large batch shares the reading of tiles; a small piece keeps NumPy's temporaries in cache.
_BATCH, _PIECE = 1 << 21, 1 << 13


@dataclass(frozen=True, eq=False)
class LayeredEvaluator(Evaluator):
    """`sums` has the tiles of each of `parts`. `elements` adds those of a magnetic field."""

    formula: Formula
    parts: tuple[Part, ...]
    sums: tuple[BlockSum, ...]
    elements: bool = False

    @property
    def sources(self) -> Sequence[Tiles]:
        return [each.tiles for each in self.sums]

    def tiles_of(self, points: Flat) -> Any:
        lat = self._checked(points)[0]
        if not self.sums:
            return np.zeros(len(lat), np.int32)
        return find_tiles(self.sums[0].tiles.array, lat, points["lon"])[0]

    def values(self, points: Flat) -> FloatArray:
        (lat, height), lon = self._checked(points), points["lon"]
        out = np.empty((self.outputs, len(lat)))
        for start in range(0, len(lat), _BATCH):
            some = slice(start, start + _BATCH)
            times = points["clock"][some] if self.time_basis else None
            self._fill(lat[some], lon[some], height[some], times, out[:, some])
        return out

    def _checked(self, points: Flat) -> tuple[FloatArray, FloatArray]:
        check_positions(points["lat"], points["lon"], self.formula.region)
        height = points["height"] if "height" in points else np.zeros(len(points["lat"]))
        check_heights(height, *self.formula.heights)
        if self.time_basis:
            check_times(points["clock"], self.time_basis)
        return known_latitudes(points), height

    def _fill(
        self,
        lat: FloatArray,
        lon: FloatArray,
        height: FloatArray,
        times: FloatArray | None,
        out: FloatArray,
    ) -> None:
        formula = self.formula
        first, weights = np.zeros(len(lat), np.int64), np.empty((0, len(lat)))
        if self.time_basis and times is not None:
            first, weights = self.time_basis.weights(times)
        derivatives = np.zeros((len(formula.gains), len(lat)))
        for part, block_sum in zip(self.parts, self.sums, strict=True):
            # A height between two shells belongs to the lower one.
            inside = (height > part.low) | (part.low == formula.heights[0])
            inside &= height <= part.high
            members: Any = slice(None) if inside.all() else np.flatnonzero(inside)
            own = lat[members], lon[members], height[members], first[members], weights[:, members]
            derivatives[:, members] += self._of_part(part, block_sum, *own)

        gains, finish = np.array(formula.gains)[:, None], QUANTITIES[formula.quantity].finish

        def finish_piece(table: Any, some: Any) -> None:
            place = Place.of(lat[some], lon[some], height[some])
            low = solid_sums(table, formula.radius, *place.cartesian(formula.ellipsoid))
            static, *sets = low.reshape(-1, *derivatives[:, some].shape)
            total = derivatives[:, some] + static
            if sets:
                total += blend(np.array(sets), weights[:, some])
            values = list(finish(total / gains, place, formula.ellipsoid))
            out[:, some] = values + magnetic_elements(*values) if self.elements else values

        for start, group in by_interval(first):
            map_on_threads(
                partial(finish_piece, self._low_degrees(start, len(weights))), _pieces(group)
            )
        out += np.where(np.isnan(lat + lon), np.nan, formula.offset)

    def _low_degrees(self, first: int, width: int) -> Any:
        table, count = self.formula.low_degrees, len(self.formula.gains)
        return np.concatenate([table[:count], table[(1 + first) * count :][: width * count]])

    def _of_part(
        self,
        part: Part,
        block_sum: BlockSum,
        lat: FloatArray,
        lon: FloatArray,
        height: FloatArray,
        first: IntArray,
        weights: FloatArray,
    ) -> FloatArray:
        sets, count, terms = block_sum.tiles.array.shape
        layers = np.arange(sets * count * terms).reshape(sets, count, terms)
        along = _chebyshev(part, terms, height)
        if self.time_basis and part.timed:
            # Each set is stored times the largest weight that it gets.
            weights = (
                weights * self.time_basis.inverse_sizes[first + np.arange(len(weights))[:, None]]
            )
        else:
            first, weights = np.zeros(len(lat), np.int64), np.ones((1, len(lat)))
        out = np.empty((count, len(lat)))
        for start, some in by_interval(first):
            own = along[:, some]
            if part.timed:
                own = (weights[:, None, some] * own).reshape(-1, own.shape[1])
            used = layers[start : start + len(weights)].transpose(1, 0, 2).reshape(count, -1)
            out[:, some] = block_sum.blended(read_only(lat[some]), read_only(lon[some]), used, own)
        return out


def _chebyshev(part: Part, terms: int, heights: FloatArray) -> FloatArray:
    """The weight of each term at each height."""
    weights = np.ones((terms, len(heights)))
    if terms > 1:
        weights[1] = (2 * heights - (part.low + part.high)) / (part.high - part.low)
    for k in range(2, terms):
        weights[k] = 2 * weights[1] * weights[k - 1] - weights[k - 2]
    return weights


def _pieces(index: Any) -> list[Any]:
    if isinstance(index, slice):
        return [
            slice(k, min(k + _PIECE, index.stop)) for k in range(index.start, index.stop, _PIECE)
        ]
    return [index[k : k + _PIECE] for k in range(0, len(index), _PIECE)]
