"""`TileSource`: what every kind of input becomes before a tile is computed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sphpipe.errors import InputError, Unattainable
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.sources.terms import TermPlan
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest, Term
from sphpipe.store.metadata import array_name


class TileSource(ABC):
    """A field before its tiles are computed: a plan for each term, and its error bound.

    A build takes all `terms`, and gets its bound from `manifest` once their peaks are measured.
    With the option `a_priori`, `promised_error` holds before any tile is computed. Only the terms
    at the heights of the points need then be planned, and only their tiles be computed.
    """

    @property
    @abstractmethod
    def description(self) -> Description: ...

    @property
    @abstractmethod
    def terms(self) -> Sequence[TermPlan]: ...

    @abstractmethod
    def manifest(self, terms: Sequence[Term]) -> Manifest:
        """The field's manifest, with its error bound, from terms whose peaks are measured."""

    @property
    def formula(self) -> Formula | None:
        """What turns the sums of the terms into values; None if a term is the field."""
        return None

    @property
    def heights(self) -> Sequence[tuple[float, float]]:
        """The ranges of height, in metres, in each of which some terms are added."""
        return [(0.0, 0.0)]

    def terms_in(self, index: int) -> Sequence[TermPlan]:
        """The terms in one of the ranges of `heights`."""
        return self.terms

    @property
    def promised_error(self) -> float:
        """The error bound that holds whatever the tiles' values turn out to be."""
        return max(term.a_priori_bound for term in self.terms)

    def meets_target(self, manifest: Manifest) -> bool:
        """Whether a measured bound is within the one asked for. `TermPlan.measured` checks one."""
        return True

    def replanned_from_bounds(self) -> TileSource:
        """The same field, for one whose peaks are higher than its sample showed.

        Raises `InputError` if it was planned from bounds already.
        """
        (plan, *others) = self.terms
        if others or not plan.array.step:
            raise InputError("The source changed during the build. Build again once it is at rest.")
        return SingleTerm(plan.without_integers())


@dataclass(frozen=True, eq=False)
class SingleTerm(TileSource):
    """A field whose values are those of one sampled grid."""

    term: TermPlan

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options) -> SingleTerm:
        """Plan the one term, with its array named after the field."""
        description = sampled.description
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        # Nobody reads tiles that are not stored, so they may be filtered for the fastest kernel.
        if options.a_priori and not (options.kernel or any(sampled.open_edges) or sampled.kernel):
            with suppress(Unattainable):
                return cls(TermPlan.of(sampled, options.preferring("nufft"), key))
        return cls(TermPlan.of(sampled, options, key))

    @property
    def description(self) -> Description:
        return self.term.sampled.description

    @property
    def terms(self) -> Sequence[TermPlan]:
        return [self.term]

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        return Manifest.of_term(terms[0])


@dataclass(frozen=True, eq=False)
class NestedGrids(TileSource):
    """Several grids of one field, with a term for each, the finest first."""

    sampled: SampledGrid
    plans: Sequence[TermPlan]

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options) -> NestedGrids:
        grids = sorted((sampled, *sampled.nested), key=lambda x: x.grid.lat.step * x.grid.lon.step)
        terms = (SingleTerm.of(each, options).term for each in grids)
        return cls(sampled, [replace(x, name=f"grid_{k}") for k, x in enumerate(terms)])

    @property
    def description(self) -> Description:
        return self.sampled.description

    @property
    def terms(self) -> Sequence[TermPlan]:
        return self.plans

    def manifest(self, terms: Sequence[Term]) -> Manifest:
        plain = [Manifest.of_term(term) for term in terms]
        peak, bound = max(x.peak for x in plain), max(x.error_bound for x in plain)
        asked = terms[0].eps, terms[0].tolerance
        return Manifest(self.description, tuple(terms), None, *asked, peak, bound)
