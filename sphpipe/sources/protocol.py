"""`TileSource`: what every kind of input becomes before a tile is computed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from sphpipe.errors import InputError
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.sources.terms import TermPlan
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest, Term
from sphpipe.store.metadata import array_name


class TileSource(Protocol):
    """A field before its tiles are computed: a plan for each term, and its error bound."""

    @property
    def description(self) -> Description: ...

    @property
    def terms(self) -> Sequence[TermPlan]: ...

    @property
    def formula(self) -> Formula | None:
        """What turns the sums of the terms into values; None if a term is the field."""

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        """The field's manifest, with its error bound, from terms whose peaks are measured."""

    def meets_target(self, manifest: Manifest) -> bool:
        """Whether the manifest's bound is within the one asked for. If not, build `cautious`."""

    def cautious(self) -> TileSource:
        """The same field planned from bounds alone. Raises `InputError` if it already is."""


@dataclass(frozen=True, eq=False)
class SingleTerm:
    """The `TileSource` of a field whose values are those of one sampled grid."""

    term: TermPlan
    formula = None

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options) -> SingleTerm:
        """Plan the one term, with its array named after the field."""
        description = sampled.description
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        return cls(TermPlan.of(sampled, options, key))

    @property
    def description(self) -> Description:
        return self.term.sampled.description

    @property
    def terms(self) -> Sequence[TermPlan]:
        return [self.term]

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        return Manifest.of_term(terms[0])

    def meets_target(self, manifest: Manifest) -> bool:
        # `TermPlan.measured` has seen to that.
        return True

    def cautious(self) -> TileSource:
        plan = self.term
        if not plan.array.step:
            raise InputError("The source changed during the build. Build again once it is at rest.")
        return SingleTerm(plan.without_integers())


@dataclass(frozen=True, eq=False)
class NestedGrids:
    """The `TileSource` of several grids of one field, with a term for each, the finest first."""

    description: Description
    terms: Sequence[TermPlan]
    formula = None

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options) -> NestedGrids:
        grids = sorted((sampled, *sampled.nested), key=lambda x: x.grid.lat.step * x.grid.lon.step)
        terms = (SingleTerm.of(each, options).term for each in grids)
        return cls(sampled.description, [replace(x, name=f"grid_{k}") for k, x in enumerate(terms)])

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        plain = [Manifest.of_term(term) for term in terms]
        peak, bound = max(x.peak for x in plain), max(x.error_bound for x in plain)
        asked = terms[0].eps, terms[0].tolerance
        return Manifest(self.description, tuple(terms), None, *asked, peak, bound)

    def meets_target(self, manifest: Manifest) -> bool:
        return True

    def cautious(self) -> TileSource:
        return SingleTerm(self.terms[0]).cautious()


def grid_source(sampled: SampledGrid, options: Options) -> TileSource:
    """The tile source of a sampled grid, and of any that are nested with it."""
    return (NestedGrids if sampled.nested else SingleTerm).of(sampled, options)
