"""The direct plan: a model's series summed term by term at each point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.models.point_sums import Positions, point_sums
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.query.limits import check_positions
from sphpipe.query.term_sum import Batch, by_interval
from sphpipe.sources.potential.split import Split
from sphpipe.store.manifest import Formula


@dataclass(frozen=True, eq=False)
class SurfaceSum:
    """The `Summand` of a field with no formula: `values` gives its layers at finite degrees."""

    values: Callable[[FloatArray, FloatArray], FloatArray]
    layers: int
    heights = (0.0, 0.0)
    tiles = None

    def __call__(self, points: Batch) -> FloatArray:
        check_positions(points.lat, points.lon, None)
        return _where_known(lambda own: self.values(own.lat, own.lon), points, self.layers)


@dataclass(frozen=True, eq=False)
class DerivativeSum:
    """The `Summand` of all that a potential's formula leaves: its derivatives times their gains."""

    split: Split
    tiles = None

    @property
    def heights(self) -> tuple[float, float]:
        return self.split.formula.heights

    def __call__(self, points: Batch) -> FloatArray:
        return _where_known(self._sums, points, len(self.split.formula.gains))

    def _sums(self, points: Batch) -> FloatArray:
        formula, sets = self.split.formula, self.split.sets
        sums = derivative_sums(formula, self.split.static, points)
        if sets and points.first_set is not None and points.set_weights is not None:
            for first, some in by_interval(points.first_set):
                own = points.picked(some)
                for series, weights in zip(sets[first:], points.set_weights, strict=False):
                    sums[:, some] += weights[some] * derivative_sums(formula, series, own)
        return sums * np.array(formula.gains)[:, None]


def derivative_sums(formula: Formula, series: Series, points: Batch) -> FloatArray:
    """The derivatives that a formula takes, without gains, of shape (derivative, point)."""
    height = 0.0 if points.height is None else points.height
    where = Positions.geodetic(points.lat, points.lon, height, formula.ellipsoid, formula.radius)
    return point_sums(series, where, QUANTITIES[formula.quantity].derivatives, formula.radius)


def _where_known(values: Callable[[Batch], FloatArray], points: Batch, outputs: int) -> FloatArray:
    out = np.full((outputs, len(points.lat)), np.nan)
    if len(known := np.flatnonzero(~np.isnan(points.lat + points.lon))):
        out[:, known] = values(points.picked(known))
    return out
