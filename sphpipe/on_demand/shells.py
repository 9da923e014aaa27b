"""The tiles of a potential, in shells that are planned when a point first lies in them.

The shells' heights depend only on the model, so that one run can use the tiles of another.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import Unattainable
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.on_demand.budget import OnDemandBudget
from sphpipe.on_demand.computed_tiles import ComputedTiles, Keeper, with_low_tiles
from sphpipe.query.local_sum import tile_sum_of
from sphpipe.query.term_sum import Batch, TermSum
from sphpipe.sources.potential.parts import Part
from sphpipe.sources.potential.split import widest_heights
from sphpipe.sources.shells import ShellPlan, Truncated
from sphpipe.store.tiles import TileReader

# Across the first shell the top degree falls by at most e to this power.
_THICKNESS = 3.5
# On the Earth it reaches from below the Dead Sea to above Everest.
_FIRST, _BELOW = 10_000.0, 0.05
# At the lowest height that unseen points may have, the top degree has grown by e to this power.
_DEEPEST = 4.0
_PLANNING = threading.Lock()


def usual_depth(ellipsoid: Ellipsoid, degree: int) -> float:
    """The metres below the ellipsoid that are allowed for points whose heights are unknown."""
    return ellipsoid.polar_radius * _DEEPEST / (degree + 1)


def shell_edges(ellipsoid: Ellipsoid, degree: int) -> FloatArray:
    """The radial heights between shells, in metres, from the deepest up.

    Upwards each shell is twice as thick as the last, since the top degrees die away. Downwards
    they grow, so there the thickness is bounded.
    """
    radius, share = ellipsoid.polar_radius, _THICKNESS / (degree + 1)
    first, (lowest, highest) = min(_FIRST, share * radius), widest_heights(ellipsoid)
    up, down = [-_BELOW * first], [-_BELOW * first]
    while up[-1] < highest:
        up.append(up[-1] + first * 2 ** (len(up) - 1))
    while down[-1] > lowest:
        down.append(
            down[-1] - min(first * 2 ** min(len(down) - 1, 60), share * (radius + down[-1]))
        )
    return np.array(down[:0:-1] + up)


class ShellSum:
    """The `Summand` of all that a potential's formula leaves, from tiles.

    If all points have one height, there is one shell, of that height alone. `identity` says what
    the potential is.
    """

    def __init__(self, budget: OnDemandBudget, keeper: Keeper, identity: str) -> None:
        self.budget, self.keeper, self.formula = budget, keeper, budget.split.formula
        self.identity = identity
        self.heights = self.formula.heights
        self._edges = shell_edges(self.formula.ellipsoid, budget.potential.degree)
        self._first = int(np.searchsorted(self._edges, 0.0)) - 1
        self._terms: dict[int, list[TermSum]] = {}

    @cached_property
    def error_bound(self) -> float:
        """The error that is allowed in the lowest shell. The others keep to it as well."""
        return self.budget.allowed(self._probed_height(self._lowest))

    @property
    def tiles(self) -> TileReader | None:
        planned = self._terms or {0: self._planned(max(self._lowest, self._first))}
        return next((term.tiles for terms in planned.values() for term in terms), None)

    def __call__(self, points: Batch) -> FloatArray:
        sums = np.zeros((len(self.formula.gains), len(points.lat)))
        for term, members, own in self.terms_at(points):
            sums[:, members] += term(own)
        return sums

    def terms_at(self, points: Batch) -> Iterator[tuple[TermSum, Any, Batch]]:
        """Each term that any point needs, those points' index, and the points as it reads them."""
        if self._is_level:
            yield from ((term, slice(None), points) for term in self._planned(self._lowest))
            return
        points = points.at_feet(self.formula.ellipsoid)
        height = points.height
        assert height is not None
        known = ~np.isnan(height + points.lon)
        shell = np.searchsorted(self._edges, height) - 1
        for k in np.flatnonzero(np.bincount(shell[known])).tolist():
            members: Any = known & (shell == k)
            members = slice(None) if members.all() else np.flatnonzero(members)
            yield from ((term, members, points.picked(members)) for term in self._planned(k))

    def fails_at_depth(self) -> bool:
        """Whether the heights go unusually deep, and rounding forbids the error there."""
        try:
            if self._is_deep:
                self._planned(self._lowest)
        except Unattainable:
            return True
        return False

    @property
    def _is_deep(self) -> bool:
        degree = self.budget.potential.provenance.top_degree
        return bool(self.heights[0] < -usual_depth(self.formula.ellipsoid, degree))

    @property
    def _is_level(self) -> bool:
        return self.heights[0] == self.heights[1]

    @property
    def _lowest(self) -> int:
        low = self.heights[0] * (
            1 if self.heights[0] < 0 else 1 - self.formula.ellipsoid.flattening
        )
        return int(np.searchsorted(self._edges, low)) - 1

    def _probed_height(self, k: int) -> float:
        if self._is_level:
            return self.heights[0]
        # Depths that may only be assumed must not loosen the error of points on the surface.
        return float(self._edges[(k if self._is_deep else max(k, self._first)) + 1])

    def _planned(self, k: int) -> list[TermSum]:
        with _PLANNING:
            if k not in self._terms:
                self._terms[k] = self._plan(k)
            return self._terms[k]

    def _plan(self, k: int) -> list[TermSum]:
        """A shell's terms: as accurate as its own weaker field asks, if rounding lets them."""
        if (own := self.budget.allowed(self._probed_height(k))) < self.error_bound:
            with suppress(Unattainable):
                return self._plan_within(k, own)
        return self._plan_within(k, self.error_bound)

    def _plan_within(self, k: int, allowed: float) -> list[TermSum]:
        formula, budget = self.formula, self.budget
        shell = RadialShell(formula.ellipsoid, formula.radius, *self._edges[k : k + 2].tolist())
        if self._is_level:
            shell = RadialShell.level(formula.ellipsoid, formula.radius, self.heights[0])
        # Steps keep the tiles the same where the formula's share differs a little between runs.
        left = (allowed - budget.formula_error) / allowed if allowed else 0.0
        try:
            if left <= 0:
                raise Unattainable
            spare = (0.95 if left > 0.95 else 2.0 ** math.floor(math.log2(left))) * allowed
            spare /= budget.spread * len(budget.parts)
            terms = [self._plan_term(part, shell, spare / part.weight) for part in budget.parts]
        except Unattainable:
            raise Unattainable(
                f"Tiles cannot give an error of {allowed:.2g} {budget.potential.units} at "
                f"{shell.low:.0f} m: rounding forbids it. Give a larger eps or tolerance, or try "
                "the direct sum: plan='direct' (--plan direct)."
            ) from None
        return [term for term in terms if term]

    def _plan_term(self, part: Part, shell: RadialShell, allowed: float) -> TermSum | None:
        """The tiles of one part in one shell, or None if it is too small there to count."""
        if not (truncated := Truncated.of(part, shell, allowed)):
            return None
        formula, basis = self.formula, self.formula.time_basis
        plan = with_low_tiles(ShellPlan.of(truncated, self.budget.options, probing=False).terms[0])
        scaled = QUANTITIES[formula.quantity].derivatives, formula.gains, part.factors
        where = f"{shell.low:.0f} m" if shell.is_level else f"{shell.low:.0f} to {shell.high:.0f} m"
        tiles = ComputedTiles(
            plan,
            self.keeper,
            repr((self.identity, part.timed, scaled, shell, truncated.degree)),
            f"{self.budget.potential.provenance.source}: {formula.quantity} at {where}",
        )
        scales = basis.inverse_sizes if basis and part.timed else None
        return TermSum.of_shell(tile_sum_of(tiles, plan.array.kernel), plan.heights, scales)
