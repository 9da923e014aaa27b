"""The value of one term: window sums of its layers, weighted by the height and time bases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.query.local_sum import LocalSum, outside_error
from sphpipe.query.points import check_positions, read_only
from sphpipe.query.tile_sum import StackSum, TileSum
from sphpipe.store.tiles import TileReader


class Batch(NamedTuple):
    """Checked points, as flat arrays in degrees and metres, with their weights in time.

    At a point, the sets of the time basis from ``first_set[point]`` on have the weights
    ``set_weights[:, point]``. Both are None without a time basis, and `height` is None for 0.
    """

    lat: FloatArray
    lon: FloatArray
    height: FloatArray | None = None
    first_set: IntArray | None = None
    set_weights: FloatArray | None = None

    def picked(self, index: Any) -> Batch:
        """The batch of the points at `index`, a slice or an array of integers."""
        return Batch(*(None if each is None else each[..., index] for each in self))  # type: ignore[arg-type]

    def at_feet(self, ellipsoid: Ellipsoid) -> Batch:
        """The batch with the latitudes and heights that `Ellipsoid.foot` gives."""
        lat, height = ellipsoid.foot(self.lat, 0 * self.lat if self.height is None else self.height)
        return self._replace(lat=lat, height=height)


class PartialSum(Protocol):
    """One of the parts that an evaluator adds up: a `TermSum`, or a sum from coefficients."""

    @property
    def heights(self) -> tuple[float, float]:
        """The lowest and highest height, in metres, at which it is added."""

    @property
    def tiles(self) -> TileReader | None:
        """The tiles by which points are best grouped, if it has any."""

    def __call__(self, points: Batch) -> FloatArray:
        """Its values, of shape (output, point)."""


@dataclass(frozen=True, eq=False)
class TermSum:
    """Sums one term at points.

    Attributes
    ----------
    layers
        Indices into the array's layers, of shape (set, output, Chebyshev polynomial). If the last
        two are within each node, they have the size 1 here.
    heights
        The heights, in metres, at which the polynomials' argument is −1 and 1.
    set_scales
        For a term that depends on time, the factor that undoes each set's stored scale.
    """

    tile_sum: TileSum
    layers: IntArray
    heights: tuple[float, float] = (0.0, 0.0)
    set_scales: FloatArray | None = None

    @classmethod
    def of_layers(cls, tile_sum: TileSum) -> TermSum:
        """The term whose outputs are simply its array's layers."""
        return cls(tile_sum, np.arange(tile_sum.tiles.array.layers).reshape(1, -1, 1))

    @classmethod
    def of_shell(
        cls, tile_sum: TileSum, heights: tuple[float, float], set_scales: FloatArray | None
    ) -> TermSum:
        """The term of an array that is by set, derivative and Chebyshev polynomial."""
        array = tile_sum.tiles.array
        layers = np.arange(array.layers).reshape((*array.shape, 1, 1)[:3])
        return cls(tile_sum, layers, heights, set_scales)

    @property
    def tiles(self) -> TileReader:
        return self.tile_sum.tiles

    def layers_at(self, points: Batch) -> IntArray:
        """The layers that these points need."""
        if self.set_scales is None or points.first_set is None or points.set_weights is None:
            return self.layers.ravel()
        sets = np.add.outer(np.unique(points.first_set), np.arange(len(points.set_weights)))
        return np.unique(self.layers[sets])

    def __call__(self, points: Batch) -> FloatArray:
        """The term's values, of shape (output, point)."""
        if self.set_scales is None:
            return self._sum(points, range(1), None)
        assert points.first_set is not None
        assert points.set_weights is not None
        outputs = (self.tiles.array.node_shape or self.layers.shape[1:])[0]
        width, out = len(points.set_weights), np.empty((outputs, len(points.lat)))
        for first, some in by_interval(points.first_set):
            in_time = points.set_weights[:, some] * self.set_scales[first : first + width, None]
            own = Batch(*points[:3]).picked(some)
            out[:, some] = self._sum(own, range(first, first + width), in_time)
        return out

    def _sum(self, points: Batch, sets: range, in_time: FloatArray | None) -> FloatArray:
        """The sum of these sets, with their weights of shape (set, point) if there are any."""
        lat, lon = read_only(points.lat), read_only(points.lon)
        if isinstance(self.tile_sum, StackSum):
            return self.tile_sum.stacked(lat, lon, self._argument(points), sets, in_time)
        _, outputs, polynomials = self.layers.shape
        if in_time is None and polynomials == 1:
            return self.tile_sum(lat, lon)
        weights = np.ones((polynomials, len(lat)))
        if polynomials > 1:
            weights[1] = self._argument(points)
        for k in range(2, polynomials):
            weights[k] = 2 * weights[1] * weights[k - 1] - weights[k - 2]
        if in_time is not None:
            weights = (in_time[:, None] * weights).reshape(-1, len(lat))
        used = self.layers[sets.start : sets.stop].transpose(1, 0, 2).reshape(outputs, -1)
        return self.tile_sum.blended(lat, lon, used, weights)

    def _argument(self, points: Batch) -> FloatArray:
        """The argument of the Chebyshev polynomials at each point."""
        low, high = self.heights
        heights = np.zeros(len(points.lat)) if points.height is None else points.height
        return (2 * heights - (low + high)) / (high - low or 1.0)


@dataclass(frozen=True, eq=False)
class NestedSum:
    """The `PartialSum` of nested grids. The first that covers a point gives its value."""

    grids: tuple[TermSum, ...]
    nan_outside: bool
    heights = (0.0, 0.0)

    @property
    def tiles(self) -> TileReader:
        return self.grids[-1].tiles

    def __call__(self, points: Batch) -> FloatArray:
        region = self.tiles.array.region
        check_positions(points.lat, points.lon, None if self.nan_outside else region)
        out = np.full((self.grids[0].layers.shape[1], len(points.lat)), np.nan)
        left = np.flatnonzero(~np.isnan(points.lat + points.lon))
        # As in PROJ, a point just off a fine grid belongs to the grid around that.
        for strictly, term in product((True, False), self.grids):
            assert isinstance(term.tile_sum, LocalSum)
            lat, lon = read_only(points.lat[left]), read_only(points.lon[left])
            if not (covered := term.tile_sum.covers(lat, lon, strictly)).any():
                continue
            out[:, left[covered]] = term(points.picked(left[covered]))
            left = left[~covered]
        if len(left) and not self.nan_outside:
            coarsest = f"{self.tiles.array.tiling.grid}, and those nested with it"
            raise outside_error(points.lat, points.lon, int(left[0]), coarsest)
        return out


def by_interval(first_set: IntArray) -> Iterator[tuple[int, Any]]:
    """Group points by interval of the time basis: yield its first set, and the points' index."""
    if not len(first_set):
        return
    ordered = bool((first_set[1:] >= first_set[:-1]).all())
    order = np.arange(0) if ordered else np.argsort(first_set, kind="stable")
    first = first_set if ordered else first_set[order]
    edges = [0, *(np.flatnonzero(first[1:] != first[:-1]) + 1).tolist(), len(first)]
    for start, stop in pairwise(edges):
        yield int(first[start]), slice(start, stop) if ordered else order[start:stop]
