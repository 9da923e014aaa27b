"""`Shells`: the `TileSource` of a quantity that has components, heights or times."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sphpipe.errors import InputError, Unattainable
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.radial_shell import RadialShell
from sphpipe.query.accuracy import LOOSEST, rounded_up
from sphpipe.sources.options import Options
from sphpipe.sources.potential.budget import Budget
from sphpipe.sources.potential.shell_plan import ShellPlan, Truncated
from sphpipe.sources.potential.split import Part, Split, widest_heights
from sphpipe.sources.terms import TermPlan
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest, Term

# Across a fitted shell its top degree falls by e to this power. Thicker ones have more terms.
_FITTED_THICKNESS = 6.0
# The same for the first standard shell. On the Earth that is from the Dead Sea to above Everest.
_STANDARD_THICKNESS, _FIRST, _BELOW = 3.5, 10_000.0, 0.05
# At the lowest height that unseen points may have, the top degree has grown by e to this power.
_DEEPEST = 4.0
# Of the radius: far more than the rounding of a radial height.
_SLACK = 1e-12

_PLANNING = threading.Lock()


def usual_depth(ellipsoid: Ellipsoid, degree: int) -> float:
    """The metres below the ellipsoid that are allowed for points whose heights are unknown."""
    return ellipsoid.polar_radius * _DEEPEST / (degree + 1)


def fitted_shells(part: Part, allowed: float) -> Iterator[RadialShell]:
    """As few shells as will do for a part with this error, from the lowest up."""
    shape, radius = part.formula.ellipsoid, part.formula.radius
    low, top = _radial_range(part.formula)
    if low == top:
        yield RadialShell.level(shape, radius, low)
    while low < top:
        shell = RadialShell(shape, radius, low, top)
        # The degree that counts in a thin shell sets the thickness.
        if thin := Truncated.of(part, replace(shell, high=low + (top - low) * 1e-6), allowed):
            step = (shape.polar_radius + low) * min(_FITTED_THICKNESS / (thin.degree + 1), 0.4)
            # The last shell may be a little thicker, rather than leave a thin one.
            shell = replace(shell, high=top if low + 1.25 * step >= top else low + step)
        yield shell
        low = shell.high


def standard_shells(formula: Formula, degree: int) -> list[RadialShell]:
    """The shells between `standard_edges` that hold any of a formula's heights."""
    shape, (low, top) = formula.ellipsoid, _radial_range(formula)
    if low == top:
        return [RadialShell.level(shape, formula.radius, low)]
    pairs = pairwise(standard_edges(shape, degree))
    return [RadialShell(shape, formula.radius, *x) for x in pairs if low <= x[1] and x[0] < top]


def standard_edges(ellipsoid: Ellipsoid, degree: int) -> list[float]:
    """Radial heights in metres that depend on the model alone, so that runs can share tiles.

    Upwards each shell is twice as thick as the last, since the top degrees die away. Downwards
    they grow, so there the thickness is bounded.
    """
    radius, share = ellipsoid.polar_radius, _STANDARD_THICKNESS / (degree + 1)
    first, (lowest, highest) = min(_FIRST, share * radius), widest_heights(ellipsoid)
    up, down = [-_BELOW * first], [-_BELOW * first]
    # A radial height can lie a little beyond the height that it stands for.
    while up[-1] < 1.1 * highest:
        up.append(up[-1] + first * 2 ** (len(up) - 1))
    while down[-1] > 1.1 * lowest:
        step = min(first * 2 ** min(len(down) - 1, 60), min(share, 0.5) * (radius + down[-1]))
        down.append(down[-1] - step)
    return down[:0:-1] + up


def _radial_range(formula: Formula) -> tuple[float, float]:
    """The radial heights between which all of a formula's heights lie, or else its one height."""
    (low, high), shape = formula.heights, formula.ellipsoid
    if low == high:
        return low, high
    reached = shape.foot(np.repeat(np.linspace(0, 90, 181), 2), np.tile([low, high], 181))[1]
    # The ends are at a pole and the equator. This leaves room for any that are not.
    slack = _SLACK * (shape.radius + high) + 1e-3 * shape.flattening * np.abs([low, high])
    return float(reached.min() - slack[0]), float(reached.max() + slack[1])


@dataclass(frozen=True, eq=False)
class Shells(TileSource):
    """A potential's derivatives as terms: one for each shell of heights, static or timed.

    A shell is planned when it is first asked for, with an error of `target` in each derivative.
    With `probing`, its sizes are taken from a few rings, and not from bounds.
    """

    budget: Budget
    shells: Sequence[tuple[Part, RadialShell]]
    target: float
    probing: bool
    _plans: dict[int, ShellPlan | None] = field(default_factory=dict)

    @classmethod
    def of(cls, split: Split, options: Options) -> Shells:
        """The shells of a potential. Raises `Unattainable` if rounding forbids the error."""
        formula = split.formula
        if not options.a_priori:
            probing = not options.compact and options.region is None
            return cls._fitted(Budget.at(split, options, formula.heights[0]), probing)
        if 20 * split.spread * split.most_rounding > options.ceiling:
            raise Unattainable
        shells = standard_shells(formula, split.potential.degree)
        budget = Budget.at(split, options, _probed_height(split, shells))
        source = cls(budget, [(x, y) for y in shells for x in split.parts], budget.spare, False)
        if options.ceiling < math.inf and _is_deep(split):
            # Deep in a body the field is so strong that the ceiling may be out of reach.
            for index in range(len(split.parts)):
                source.terms_in(index)
        return source

    @classmethod
    def _fitted(cls, budget: Budget, probing: bool) -> Shells:
        """The fewest shells that cover the heights, all of them planned."""
        target, parts = budget.aim(), budget.split.parts
        while True:
            shells = [(x, y) for x in parts for y in fitted_shells(x, _share(target, x, parts))]
            source = cls(budget, shells, target, probing)
            # Where rounding forbids the aim, settle for the promise; past that, find the advice.
            with suppress(Unattainable):
                for index in range(len(shells)):
                    source.terms_in(index)
                break
            target = min(2 * target, budget.spare) if target < budget.spare else 1.5 * target
        if target > budget.spare:
            raise Unattainable(_advice(budget, target))
        return source

    @property
    def description(self) -> Description:
        return self.budget.split.description

    @property
    def formula(self) -> Formula:
        formula = self.budget.split.formula
        tiled = bool(self.shells if self.budget.options.a_priori else self.terms)
        return replace(formula, radial=tiled and formula.heights[0] < formula.heights[1])

    @property
    def heights(self) -> Sequence[tuple[float, float]]:
        return [(shell.low, shell.high) for _, shell in self.shells]

    @cached_property
    def terms(self) -> Sequence[TermPlan]:
        return [term for index in range(len(self.shells)) for term in self.terms_in(index)]

    def terms_in(self, index: int) -> Sequence[TermPlan]:
        with _PLANNING:
            if index not in self._plans:
                self._plans[index] = self._plan(*self.shells[index])
        plan, part = self._plans[index], self.shells[index][0]
        number = sum(other is part for other, _ in self.shells[:index])
        name = f"{'varying' if part.timed else 'shell'}_{number}"
        named = zip(plan.terms if plan else (), ("", "_later"), strict=False)
        return [replace(term, name=name + suffix) for term, suffix in named]

    @property
    def promised_error(self) -> float:
        return self.budget.allowed

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        measured, budget = iter(terms), self.budget
        worst = dict.fromkeys(budget.split.parts, 0.0)
        for index, (part, shell) in enumerate(self.shells):
            if plan := self._plans[index]:
                bound = plan.bound([next(measured) for _ in plan.terms])
            else:
                bound = float(part.sizes(shell).sum())
            worst[part] = max(worst[part], bound)
        bound = budget.error_with(sum(part.weight * x for part, x in worst.items()))
        tolerance = budget.options.tolerance
        asked = None if tolerance else budget.options.relative_error, tolerance
        return Manifest(self.description, tuple(terms), self.formula, *asked, budget.peak, bound)

    def meets_target(self, manifest: Manifest) -> bool:
        return manifest.error_bound <= self.budget.allowed

    def replanned_from_bounds(self) -> Shells:
        if not self.probing:
            raise InputError("The error bound came out above eps. Choose a looser one.")
        return self._fitted(self.budget, probing=False)

    def _plan(self, part: Part, shell: RadialShell) -> ShellPlan | None:
        """The tiles of one part in one shell, or None if it is too small there to count."""
        split, options = self.budget.split, self.budget.options

        def within(target: float) -> ShellPlan | None:
            if options.a_priori and not target:
                raise Unattainable
            truncated = Truncated.of(part, shell, _share(target, part, split.parts))
            own = replace(options, region=_region_of_feet(split.formula, shell))
            return ShellPlan.of(truncated, own, self.probing) if truncated else None

        # Higher up the field is weaker. A point there keeps its digits, if rounding lets it.
        if options.a_priori and shell.high > _probed_height(split, [x for _, x in self.shells]):
            own = Budget.at(split, options, shell.high)
            with suppress(Unattainable):
                if own.allowed < self.budget.allowed:
                    return within(own.spare)
        try:
            return within(self.target)
        except Unattainable:
            raise Unattainable(
                f"Tiles cannot give an error of {self.budget.allowed:.2g} {split.potential.units} "
                f"at {shell.low:.0f} m: rounding forbids it. Give a larger eps or tolerance, or "
                "try the direct sum: plan='direct' (--plan direct)."
            ) from None


def _share(target: float, part: Part, parts: Sequence[Part]) -> float:
    """The error that one part's tiles may have."""
    return target / len(parts) / part.weight


def _is_deep(split: Split) -> bool:
    depth = usual_depth(split.formula.ellipsoid, split.description.degree)
    return bool(split.formula.heights[0] < -depth)


def _probed_height(split: Split, shells: Sequence[RadialShell]) -> float:
    """The height at which the field sets the error of all standard shells: the lowest one's top."""
    # Depths that may only be assumed must not loosen the error of points on the surface.
    tops = [shell.high for shell in shells if shell.high > 0 or _is_deep(split)]
    return tops[0] if tops else shells[-1].high


def _advice(budget: Budget, target: float) -> str:
    """The refusal of an error that is less than tiles with an error of `target` can give."""
    options, best = budget.options, budget.error_with(target)
    if not options.tolerance and best > 0.9 * LOOSEST * budget.peak:
        return (
            "This quantity is zero everywhere, or too close to it for an error relative "
            f"to its size. In place of eps, give tolerance={rounded_up(best)} or more."
        )
    word = "tolerance" if options.tolerance else "eps"
    return (
        f"{word}={options.tolerance or options.relative_error:g} cannot be had for this quantity: "
        "rounding forbids it. The best that can be had is "
        f"{word}={rounded_up(best if options.tolerance else best / budget.peak)}."
    )


def _region_of_feet(formula: Formula, shell: RadialShell) -> Any:
    """The box that holds the formula's region, and the feet of all points in it; or None."""
    if (box := formula.region) is None or shell.is_level:
        return box and astuple(box)
    edges, heights = np.repeat([box.south, box.north], 3), np.tile([0.0, *formula.heights], 2)
    lat = formula.ellipsoid.foot(edges, heights)[0]
    return box.west, box.east, max(lat.min() - 1e-9, -90), min(lat.max() + 1e-9, 90)
