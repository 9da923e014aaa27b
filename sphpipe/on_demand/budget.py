"""The error of a potential that is evaluated on demand, bounded before any tile is computed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.models.bounds import rounding_ratios
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.on_demand.direct import derivative_sums
from sphpipe.query.term_sum import Batch
from sphpipe.sources.options import Options
from sphpipe.sources.potential.parts import Part
from sphpipe.sources.potential.potential import Potential
from sphpipe.sources.potential.split import FINISH, Split

# Sixteen rings, in both hemispheres, cost as much as one.
_PROBED_LAT, _PROBED_LON = PROBED = tuple(
    each.ravel()
    for each in np.meshgrid(np.outer([-1, 1], np.linspace(2, 88, 16)), np.linspace(3, 352, 24))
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
        return Part.all_of(self.split)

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
