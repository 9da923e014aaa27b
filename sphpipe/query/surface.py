"""Values of a plain field, whose layers are the result or the epochs of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.query.block import BlockSum, find_tiles
from sphpipe.query.evaluator import Evaluator, by_interval, check_heights, check_times
from sphpipe.query.points import Flat, Points, known_latitudes, read_only
from sphpipe.store.tiles import Tiles


@dataclass(frozen=True, eq=False)
class SurfaceEvaluator(Evaluator):
    """With a time basis, ``epochs[k, output]`` is the layer of each output at the k-th time."""

    block_sum: BlockSum
    epochs: IntArray | None = None

    @property
    def sources(self) -> Sequence[Tiles]:
        return [self.block_sum.tiles]

    def __call__(self, points: Points) -> FloatArray:
        lat, lon = points["lat"], points["lon"]
        if len(points) == 2 and isinstance(lat, float | int) and isinstance(lon, float | int):
            values = self.block_sum.one_point(float(lat), float(lon))
            if values is not None:
                return values.reshape(self.shape)
        return super().__call__(points)

    def tiles_of(self, points: Flat) -> Any:
        return find_tiles(self.block_sum.tiles.array, self._latitudes(points), points["lon"])[0]

    def values(self, points: Flat) -> FloatArray:
        if self.time_basis is None or self.epochs is None:
            return self.block_sum(self._latitudes(points), points["lon"])
        # Here a bad point still has its own number.
        self.tiles_of(points)
        lat, lon = known_latitudes(points), points["lon"]
        first, weights = self.time_basis.weights(points["clock"])
        out = np.empty((self.outputs, len(lat)))
        for start, some in by_interval(first):
            layers = self.epochs[start : start + len(weights)]
            own = read_only(lat[some]), read_only(lon[some])
            out[:, some] = self.block_sum.blended(*own, layers.T, weights[:, some])
        return out

    def _latitudes(self, points: Flat) -> FloatArray:
        if len(points) == 2:
            return points["lat"]
        if "height" in points:
            check_heights(points["height"], 0, 0)
        if self.time_basis:
            check_times(points["clock"], self.time_basis)
        return known_latitudes(points)
