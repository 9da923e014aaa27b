"""The error of a potential that is evaluated on demand, bounded before any tile is computed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.options import Options
from sphpipe.builder.sources.potential.potential import Potential
from sphpipe.builder.sources.potential.split import FINISH, Split
from sphpipe.errors import InputError
from sphpipe.models.bounds import SeriesBounds, derivative_peaks, largest_by_degree, rounding_ratios
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.on_demand.direct import derivative_sums
from sphpipe.query.term_sum import Batch
from sphpipe.store.manifest import Formula

# Sixteen rings, in both hemispheres, cost as much as one.
_PROBED_LAT, _PROBED_LON = PROBED = tuple(
    each.ravel()
    for each in np.meshgrid(np.outer([-1, 1], np.linspace(2, 88, 16)), np.linspace(3, 352, 24))
)


@dataclass(frozen=True, eq=False)
class Part:
    """The static series, or all sets of the time basis, with bounds on their derivatives.

    The bounds are by degree, and count each derivative's gain and each set's largest weight.
    `weight` is the most by which the time basis can multiply an error in them.
    """

    series: tuple[Series, ...]
    formula: Formula
    timed: bool

    @property
    def weight(self) -> float:
        basis = self.formula.time_basis
        return basis.combined_size(basis.inverse_sizes) if basis and self.timed else 1.0

    @cached_property
    def on_ellipsoid(self) -> FloatArray:
        return SeriesBounds(self.on_sphere, self.formula.radius, self.formula.ellipsoid, 0, 0).sizes

    def sizes(self, shell: RadialShell) -> FloatArray:
        """The bounds that hold throughout a shell."""
        sizes = self.on_ellipsoid * shell.growth(len(self.on_ellipsoid) - 1)
        if sizes.max() > 1e60:
            raise InputError(f"The series diverges at {shell.low:g} m. Check the heights' units.")
        return sizes

    @cached_property
    def on_sphere(self) -> FloatArray:
        formula, basis, gains = self.formula, self.formula.time_basis, dict[int, float]()
        for axes, gain in zip(QUANTITIES[formula.quantity].derivatives, formula.gains, strict=True):
            gains[len(axes)] = max(gain, gains.get(len(axes), 0.0))
        sizes = basis.sizes if basis and self.timed else [1.0]
        return largest_by_degree(
            [
                size * gain * derivative_peaks(series, order, formula.radius)
                for series, size in zip(self.series, sizes, strict=True)
                for order, gain in gains.items()
            ]
        )


@dataclass(frozen=True, eq=False)
class OnDemandBudget:
    """What rounding costs a potential's quantity, and the error that is allowed at each height."""

    potential: Potential
    split: Split
    options: Options
    _peaks: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, potential: Potential, options: Options) -> OnDemandBudget:
        budget = cls(potential, Split.of(potential, options), options)
        if options.ceiling < math.inf and 20 * budget.formula_error > options.ceiling:
            # The field of a giant planet, or of the core, is too strong for the default's ceiling.
            return budget.without_ceiling()
        return budget

    def without_ceiling(self) -> OnDemandBudget:
        """The budget in which `eps` alone sets the error."""
        return replace(self, options=replace(self.options, ceiling=math.inf))

    @cached_property
    def parts(self) -> list[Part]:
        split = self.split
        groups = [((split.static,), False), (split.sets, True)]
        return [
            Part(series, split.formula, timed)
            for series, timed in groups
            if any(each.spectrum.any() for each in series)
        ]

    @property
    def spread(self) -> float:
        return QUANTITIES[self.split.formula.quantity].spread

    @cached_property
    def formula_error(self) -> float:
        """Bound on the error that the formula alone brings to the quantity."""
        formula, shape = self.split.formula, self.split.formula.ellipsoid
        # The formula's rounding by degree already allows FINISH for the low degrees.
        size = self.split.rounding / FINISH + sum(
            x.weight * self._sizes(x).sum() for x in self.parts
        )
        if formula.quantity == "gravity":
            size += shape.spin**2 * (shape.radius + formula.heights[1])
        return float(self.spread * (self.split.rounding + FINISH * (size + abs(formula.offset))))

    @cached_property
    def direct_error(self) -> float:
        """Bound on the error of the quantity from a direct sum."""
        sizes = [(part.weight, self._sizes(part)) for part in self.parts]
        of_sums = sum(weight * float(rounding_ratios(len(x) - 1) @ x) for weight, x in sizes)
        return self.formula_error + self.spread * of_sums

    def allowed(self, height: float) -> float:
        """The error that is allowed in the quantity up to this height, in its units."""
        return self.options.tolerance or self.options.allowed_error(self.peak(height))

    def peak(self, height: float) -> float:
        """A lower bound on the quantity's largest absolute value at a height."""
        if height not in self._peaks:
            formula = self.split.formula
            points = Batch(_PROBED_LAT, _PROBED_LON, np.full(len(_PROBED_LAT), height))
            place, finish = Place.of(*points[:2], height), QUANTITIES[formula.quantity].finish
            values = [
                finish(derivative_sums(formula, series, points), place, formula.ellipsoid)
                for series in self.potential.instants()
            ]
            self._peaks[height] = float(np.abs(np.add(values, formula.offset)).max())
        return self._peaks[height]

    def _sizes(self, part: Part) -> FloatArray:
        formula = self.split.formula
        return part.sizes(RadialShell.level(formula.ellipsoid, formula.radius, formula.heights[0]))
