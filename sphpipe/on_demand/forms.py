"""A source's field in each of its two forms: summed directly, or read from computed tiles."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sphpipe.builder.plan import BuildPlan
from sphpipe.errors import InputError, Unattainable
from sphpipe.field.field import Field
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.on_demand.budget import PROBED, OnDemandBudget
from sphpipe.on_demand.computed_tiles import ComputedTiles, Keeper, plan_term
from sphpipe.on_demand.direct import DerivativeSum, SurfaceSum
from sphpipe.on_demand.shells import ShellSum
from sphpipe.query.accuracy import rounded_up
from sphpipe.query.local_sum import tile_sum_of
from sphpipe.query.term_sum import Batch, Summand, TermSum
from sphpipe.sources.from_geoid import Geoid
from sphpipe.sources.from_series import SphereSeries
from sphpipe.sources.options import Options
from sphpipe.sources.protocol import grid_source
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest


class Forms(Protocol):
    """The ways to a source's values. Each raises `Unattainable` if it cannot meet the error."""

    @property
    def passes(self) -> list[tuple[int, int]] | None:
        """The degree and the number of series of each pass of a direct sum; None for a grid."""

    def direct(self) -> Field:
        """The field that sums the series at each point."""

    def tiled(self, keeper: Keeper) -> Field:
        """The field that computes the tiles that it needs."""

    def built(self) -> Field | None:
        """The whole field in memory, whose measured peak allows a tighter error than `tiled`.

        None for a potential, whose shells may not fit.
        """


def terms_at(summands: Iterable[Summand], points: Batch) -> Iterator[tuple[TermSum, Batch]]:
    """Each tiled term that any of these points needs, and its points."""
    for summand in summands:
        if isinstance(summand, ShellSum):
            yield from ((term, own) for term, _, own in summand.terms_at(points))
        elif isinstance(summand, TermSum):
            yield summand, points


@dataclass(frozen=True, eq=False)
class SurfaceForms:
    """The `Forms` of a field of one term: a grid, a static series or a static geoid."""

    source: SampledGrid | SphereSeries | Geoid
    options: Options

    @property
    def passes(self) -> list[tuple[int, int]] | None:
        source = self.source
        return None if isinstance(source, SampledGrid) else [(x.degree, 1) for x in source.series]

    def direct(self) -> Field:
        source, options = self.source, self.options
        if isinstance(source, SampledGrid):
            raise InputError("A grid has no series to sum. Choose the plan transform or tiles.")
        _check_direct(source.rounding, lambda: float(np.abs(source(*PROBED)).max()), options)
        description = source.description
        return _field(description, None, source.rounding, SurfaceSum(source, description.layers))

    def tiled(self, keeper: Keeper) -> Field:
        source, sampled = self.source, self._sampled
        known = sampled.description.provenance.to_json()
        about = f"{known.pop('source')}: {sampled.description.name}"
        if isinstance(source, SampledGrid):
            identity = repr((sorted(known.items()), sampled.odd))
        elif isinstance(source, Geoid):
            potential = source.potential
            identity = _identity(
                source.series, potential.ellipsoid, potential.radius, source.offset
            )
        else:
            identity = _identity(source.series)
        # A sampler chooses its recurrence or its filter by these.
        options = self.options
        identity += repr(
            (options.degree, options.relative_error, options.tolerance, options.ceiling)
        )
        plan = plan_term(sampled, options)
        tiles = ComputedTiles(plan, keeper, identity, about)
        term = TermSum.of_layers(tile_sum_of(tiles, plan.array.kernel))
        return _field(sampled.description, None, plan.a_priori_bound, term)

    def built(self) -> Field:
        source, options = self.source, replace(self.options, a_priori=False, ceiling=math.inf)
        sampled = source if isinstance(source, SampledGrid) else source.sampled(options)
        return BuildPlan(grid_source(sampled, options)).in_memory(lambda _: None)

    @cached_property
    def _sampled(self) -> SampledGrid:
        source = self.source
        return source if isinstance(source, SampledGrid) else source.sampled(self.options)


@dataclass(frozen=True, eq=False)
class PotentialForms:
    """The `Forms` of a quantity that has components, heights or times."""

    budget: OnDemandBudget

    @property
    def passes(self) -> list[tuple[int, int]]:
        formula = self.budget.split.formula
        axes, basis = QUANTITIES[formula.quantity].derivatives, formula.time_basis
        shared = [sum(x[:-1] == each for x in axes) for each in {x[:-1] for x in axes}]
        return [
            (part.series[0].degree, series)
            for part in self.budget.parts
            for series in shared * (basis.width if basis and part.timed else 1)
        ]

    def direct(self) -> Field:
        budget, split = self.budget, self.budget.split
        bound = budget.direct_error
        _check_direct(bound, lambda: budget.peak(split.formula.heights[0]), budget.options)
        terms = [DerivativeSum(split)] if budget.parts else []
        return _field(split.description, split.formula, bound, *terms)

    def tiled(self, keeper: Keeper) -> Field:
        split = self.budget.split
        identity = _identity((split.static, *split.sets))
        shells = ShellSum(self.budget, keeper, identity)
        if shells.fails_at_depth():
            shells = ShellSum(self.budget.without_ceiling(), keeper, identity)
        return _field(split.description, split.formula, shells.error_bound, shells)

    def built(self) -> None:
        return None


def _field(
    description: Description, formula: Formula | None, bound: float, *terms: Summand
) -> Field:
    return Field(Manifest(description, (), formula, None, None, 0.0, bound), (), computed=terms)


def _check_direct(bound: float, peak: Callable[[], float], options: Options) -> None:
    """Refuse a stated error below the rounding of a direct sum. `peak` is a lower bound."""
    # The default is far above rounding, and the peak costs as much as a sum at a few points.
    if not options.states_error:
        return
    word, asked, best = "tolerance", options.tolerance, bound
    if asked is None:
        word, asked, best = "eps", options.relative_error, bound / max(peak(), 1e-300)
    if best > asked:
        raise Unattainable(
            f"{word}={asked:g} cannot be had by a direct sum: rounding forbids it. The best that "
            f"can be had is {word}={rounded_up(best)}."
        )


def _identity(series: Iterable[Series], *settings: Any) -> str:
    """A checksum of series as they are summed, and so of their source and every option."""
    checksum = hashlib.sha256(repr(settings).encode())
    for each in series:
        checksum.update(f"{each.degree}:".encode())
        checksum.update(each.alm.data)
    return checksum.hexdigest()
