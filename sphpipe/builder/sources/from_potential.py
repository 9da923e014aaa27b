"""The `TileSource` of a quantity that has components, heights or times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sphpipe.builder.options import Options
from sphpipe.builder.sources.potential.budget import Budget
from sphpipe.builder.sources.potential.potential import Potential
from sphpipe.builder.sources.potential.split import common_bounds
from sphpipe.builder.sources.shells import ShellPlan, plan_shells
from sphpipe.builder.sources.terms import TermPlan
from sphpipe.errors import InputError, Unattainable
from sphpipe.query.accuracy import LOOSEST, rounded_up
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest, Term

# A few rings miss the peaks of a field by about this much.
_MARGIN = 2.5


@dataclass(frozen=True, eq=False)
class ShellStack:
    """The shells of the static series, or of all sets of the time basis.

    `left_out` bounds the top degrees that the shells drop. `weight` is the most by which the time
    basis can multiply an error in them, and 1 for the static series.
    """

    shells: list[ShellPlan]
    left_out: float
    timed: bool
    weight: float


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
                margin = (_MARGIN if _MARGIN * target > budget.spare else 1.0) if probing else None
                stacks = _stacks(budget, target, margin, options)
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
                f"{word}={options.tolerance or options.eps:g} cannot be had for this quantity: "
                "rounding forbids it. The best that can be had is "
                f"{word}={rounded_up(best if options.tolerance else best / budget.peak)}."
            )
        return cls(budget, stacks, options, probing)

    @property
    def description(self) -> Description:
        return self.budget.description

    @property
    def formula(self) -> Formula:
        return self.budget.formula

    @cached_property
    def terms(self) -> Sequence[TermPlan]:
        return [
            replace(shell.term, name=f"{'varying' if x.timed else 'shell'}_{k}", timed=x.timed)
            for x in self.stacks
            for k, shell in enumerate(x.shells)
        ]

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        measured, of_tiles = iter(terms), 0.0
        for stack in self.stacks:
            worst = max((shell.bound(next(measured)) for shell in stack.shells), default=0.0)
            of_tiles += stack.weight * (worst + stack.left_out)
        budget, tolerance = self.budget, self.options.tolerance
        eps, bound = None if tolerance else float(self.options.eps), budget.error_with(of_tiles)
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


def _stacks(
    budget: Budget, target: float, margin: float | None, options: Options
) -> tuple[ShellStack, ...]:
    time_basis, count = budget.formula.time_basis, len(budget.formula.gains)
    groups = [(budget.static, False, 1.0)]
    if time_basis and budget.sets:
        groups.append((budget.sets, True, time_basis.combined_size(time_basis.inverse_sizes)))
    groups = [group for group in groups if any(series.alm.any() for series in group[0])]
    stacks = []
    for series, timed, weight in groups:
        allowed = target / len(groups) / weight
        shells, left_out = plan_shells(
            series,
            common_bounds(budget.formula, series),
            len(series) // count,
            allowed,
            margin,
            options,
        )
        stacks.append(ShellStack(shells, left_out, timed, weight))
    return tuple(stacks)
