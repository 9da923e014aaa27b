"""The direct plan: a model's series summed term by term at each point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import Unattainable
from sphpipe.field.field import Field
from sphpipe.models.point_sums import Positions, point_sums
from sphpipe.models.quantities import QUANTITIES
from sphpipe.query.accuracy import rounded_up
from sphpipe.query.points import check_positions
from sphpipe.query.term_sum import Batch, by_interval
from sphpipe.sources.from_models import Harmonics
from sphpipe.sources.options import Options
from sphpipe.sources.potential.budget import Budget
from sphpipe.sources.potential.split import Split
from sphpipe.store.manifest import Manifest

# Sixteen rings, in both hemispheres, cost as much as one.
_PROBED = np.meshgrid(np.outer([-1, 1], np.linspace(2, 88, 16)), np.linspace(3, 352, 24))


def direct_field(harmonics: Harmonics, options: Options) -> Field:
    """The field that sums the series at each point. Raises `Unattainable` below its rounding."""
    formula = harmonics.formula if isinstance(harmonics, Split) else None
    bound = harmonics.direct_error
    # The default is far above rounding, and the peak costs as much as a sum at a few points.
    if options.states_error:
        word, asked, best = "tolerance", options.tolerance, bound
        if asked is None:
            peak = max(_least_peak(harmonics, options), 1e-300)
            word, asked, best = "eps", options.relative_error, bound / peak
        if best > asked:
            raise Unattainable(
                f"{word}={asked:g} cannot be had by a direct sum: rounding forbids it. The best "
                f"that can be had is {word}={rounded_up(best)}."
            )
    manifest = Manifest.promising(harmonics.description, formula, bound)
    return Field(manifest, (), computed=[DirectSum(harmonics)] if passes_of(harmonics) else [])


def passes_of(harmonics: Harmonics) -> list[tuple[int, int]]:
    """The degree and the number of series of each pass of a direct sum."""
    if not isinstance(harmonics, Split):
        return [(series.degree, 1) for series in harmonics.series]
    axes, basis = QUANTITIES[harmonics.formula.quantity].derivatives, harmonics.formula.time_basis
    shared = [sum(x[:-1] == each for x in axes) for each in {x[:-1] for x in axes}]
    return [
        (part.series[0].degree, series)
        for part in harmonics.parts
        for series in shared * (basis.width if basis and part.timed else 1)
    ]


def _least_peak(harmonics: Harmonics, options: Options) -> float:
    if isinstance(harmonics, Split):
        return Budget.at(harmonics, options, harmonics.formula.heights[0]).peak
    return float(np.abs(harmonics(*(each.ravel() for each in _PROBED))).max())


@dataclass(frozen=True, eq=False)
class DirectSum:
    """The `PartialSum` of a field's series; of a potential, of all that its formula leaves."""

    harmonics: Harmonics
    tiles = None

    @property
    def heights(self) -> tuple[float, float]:
        return self.harmonics.formula.heights if isinstance(self.harmonics, Split) else (0.0, 0.0)

    def __call__(self, points: Batch) -> FloatArray:
        harmonics, known = self.harmonics, np.flatnonzero(~np.isnan(points.lat + points.lon))
        if isinstance(harmonics, Split):
            out = np.full((len(harmonics.formula.gains), len(points.lat)), np.nan)
            out[:, known] = _derivatives(harmonics, points.picked(known)) if len(known) else 0
            return out
        check_positions(points.lat, points.lon, None)
        out = np.full((harmonics.description.layers, len(points.lat)), np.nan)
        out[:, known] = harmonics(points.lat[known], points.lon[known]) if len(known) else 0
        return out


def _derivatives(split: Split, points: Batch) -> FloatArray:
    """The derivatives that a formula takes, times their gains, of shape (derivative, point)."""
    formula, axes = split.formula, QUANTITIES[split.formula.quantity].derivatives

    def at(own: Batch) -> Positions:
        height = 0.0 if own.height is None else own.height
        return Positions.geodetic(own.lat, own.lon, height, formula.ellipsoid, formula.radius)

    sums = np.zeros((len(axes), len(points.lat)))
    for part in split.parts:
        if not part.timed:
            sums += point_sums(part.series[0], at(points), axes, formula.radius)
        elif points.first_set is not None and points.set_weights is not None:
            for first, some in by_interval(points.first_set):
                where = at(points.picked(some))
                for series, weights in zip(part.series[first:], points.set_weights, strict=False):
                    sums[:, some] += weights[some] * point_sums(series, where, axes, formula.radius)
    return sums * np.array(formula.gains)[:, None]
