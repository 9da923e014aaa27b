"""The `TileSource` of a quantity that has components, heights or times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.errors import InputError, Unattainable
from sphpipe.models.radial_shell import RadialShell
from sphpipe.query.accuracy import LOOSEST, rounded_up
from sphpipe.sources.options import Options
from sphpipe.sources.potential.budget import Budget
from sphpipe.sources.potential.parts import Part
from sphpipe.sources.potential.potential import Potential
from sphpipe.sources.shells import ShellPlan, Truncated
from sphpipe.sources.terms import TermPlan
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest, Term

# Across a shell its top degree falls by e to this power. Thicker ones have more terms to sum.
_THICKNESS = 6.0
# Of the radius: far more than the rounding of a radial height.
_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class ShellStack:
    """The shells of one part, from the lowest up. `left_out` bounds the part above them."""

    part: Part
    shells: list[ShellPlan]
    left_out: float

    @classmethod
    def of(cls, part: Part, allowed: float, options: Options, probing: bool) -> ShellStack:
        formula, shells = part.formula, list[ShellPlan]()
        low, top = _radial_range(formula)
        while True:
            shell = RadialShell(formula.ellipsoid, formula.radius, low, top)
            if low < top:
                # The degree that counts in a thin shell sets the thickness.
                thin = replace(shell, high=low + (top - low) * 1e-6)
                degree = (Truncated.of(part, thin, allowed) or part.series[0]).degree
                step = (formula.ellipsoid.polar_radius + low) * min(_THICKNESS / (degree + 1), 0.4)
                # The last shell may be a little thicker, rather than leave a thin one.
                shell = replace(shell, high=top if low + 1.25 * step >= top else low + step)
            else:
                shell = RadialShell.level(formula.ellipsoid, formula.radius, low)
            if not (truncated := Truncated.of(part, shell, allowed)):
                return cls(part, shells, float(part.sizes(shell).sum()))
            own = replace(options, region=_region_of_feet(formula, shell))
            shells.append(ShellPlan.of(truncated, own, probing))
            if (low := shell.high) == top:
                return cls(part, shells, 0.0)


@dataclass(frozen=True, eq=False)
class Shells:
    """A potential's derivatives as terms: one for each shell of heights, static or timed."""

    budget: Budget
    stacks: tuple[ShellStack, ...]
    options: Options
    probed: bool

    @classmethod
    def of(cls, potential: Potential, options: Options) -> Shells:
        """Plan the shells of a potential, with sizes probed on a few rings."""
        return cls.within(Budget.of(potential, options), options, probing=True)

    @classmethod
    def within(cls, budget: Budget, options: Options, probing: bool) -> Shells:
        """Plan shells that meet the budget. Raises `Unattainable` if rounding forbids that."""
        probing = probing and not options.compact and options.region is None
        target = budget.target
        while True:
            # Where rounding forbids the aim, settle for the promise; past that, find the advice.
            try:
                stacks = tuple(
                    ShellStack.of(part, target / len(budget.parts) / part.weight, options, probing)
                    for part in budget.parts
                )
                break
            except Unattainable:
                target = min(2 * target, budget.spare) if target < budget.spare else 1.5 * target
        if target > budget.spare:
            best, word = budget.error_with(target), "tolerance" if options.tolerance else "eps"
            if not options.tolerance and best > 0.9 * LOOSEST * budget.peak:
                raise Unattainable(
                    "This quantity is zero everywhere, or too close to it for an error relative "
                    f"to its size. In place of eps, give tolerance={rounded_up(best)} or more."
                )
            raise Unattainable(
                f"{word}={options.tolerance or options.relative_error:g} cannot be had for this "
                "quantity: rounding forbids it. The best that can be had is "
                f"{word}={rounded_up(best if options.tolerance else best / budget.peak)}."
            )
        return cls(budget, stacks, options, probing)

    @property
    def description(self) -> Description:
        return self.budget.description

    @property
    def formula(self) -> Formula:
        formula = self.budget.formula
        return replace(formula, radial=bool(self.terms) and formula.heights[0] < formula.heights[1])

    @cached_property
    def terms(self) -> Sequence[TermPlan]:
        return [
            replace(term, name=f"{'varying' if term.timed else 'shell'}_{k}{suffix}")
            for stack in self.stacks
            for k, shell in enumerate(stack.shells)
            for term, suffix in zip(shell.terms, ("", "_later"), strict=False)
        ]

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        measured, of_tiles = iter(terms), 0.0
        for stack in self.stacks:
            bounds = (x.bound([next(measured) for _ in x.terms]) for x in stack.shells)
            worst = max(bounds, default=0.0)
            of_tiles += stack.part.weight * max(worst, stack.left_out)
        budget, tolerance = self.budget, self.options.tolerance
        eps, bound = None if tolerance else self.options.relative_error, budget.error_with(of_tiles)
        return Manifest(
            self.description, tuple(terms), self.formula, eps, tolerance, budget.peak, bound
        )

    def meets_target(self, manifest: Manifest) -> bool:
        return manifest.error_bound <= self.budget.allowed

    def cautious(self) -> Shells:
        """The shells planned from bounds by degree, for a field whose peaks the probing missed."""
        if not self.probed:
            raise InputError("The error bound came out above eps. Choose a looser one.")
        return self.within(self.budget, self.options, probing=False)


def _radial_range(formula: Formula) -> tuple[float, float]:
    """The radial heights between which all of a formula's heights lie, or else its one height."""
    (low, high), shape = formula.heights, formula.ellipsoid
    if low == high:
        return low, high
    reached = shape.foot(np.repeat(np.linspace(0, 90, 181), 2), np.tile([low, high], 181))[1]
    # The ends are at a pole and the equator. This leaves room for any that are not.
    slack = _SLACK * (shape.radius + high) + 1e-3 * shape.flattening * np.abs([low, high])
    return float(reached.min() - slack[0]), float(reached.max() + slack[1])


def _region_of_feet(formula: Formula, shell: RadialShell) -> Any:
    """The box that holds the formula's region, and the feet of all points in it; or None."""
    if (box := formula.region) is None or shell.is_level:
        return box and astuple(box)
    edges, heights = np.repeat([box.south, box.north], 3), np.tile([0.0, *formula.heights], 2)
    lat = formula.ellipsoid.foot(edges, heights)[0]
    return box.west, box.east, max(lat.min() - 1e-9, -90), min(lat.max() + 1e-9, 90)
