"""The field of a `TileSource` whose tiles are computed when points first need them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.field.field import Field
from sphpipe.on_demand.computed_tiles import ComputedTiles, TileCache
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.local_sum import tile_sum_of
from sphpipe.query.term_sum import Batch, TermSum
from sphpipe.sources.terms import TermPlan
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.manifest import Manifest
from sphpipe.store.tiles import TileReader


def tiled_field(source: TileSource, cache: TileCache) -> Field:
    """The field that keeps the tiles that it computes in `cache`."""
    manifest = Manifest.promising(source.description, source.formula, source.promised_error)
    if not source.formula:
        return Field(manifest, (), computed=[_term_sum(source, source.terms[0], cache)])
    # The shell on the ground is the finest that most points meet.
    main = next((k for k, (_, high) in enumerate(source.heights) if high >= 0), 0)
    shells = [ShellSum(source, k, x, cache, k == main) for k, x in enumerate(source.heights)]
    return Field(manifest, (), computed=shells)


def terms_at(evaluator: Evaluator, points: Batch) -> Iterator[tuple[TermSum, Batch]]:
    """Each term of a `tiled_field` that any of these points needs, and its points."""
    for each, _, own in evaluator.by_height(points):
        for term in each.terms if isinstance(each, ShellSum) else [each]:
            assert isinstance(term, TermSum)
            yield term, own


@dataclass(frozen=True, eq=False)
class ShellSum:
    """The `PartialSum` in one of a source's ranges of height, which is planned at its first use."""

    source: TileSource
    index: int
    heights: tuple[float, float]
    cache: TileCache
    groups_points: bool
    _planned: dict[int, list[TermSum]] = field(default_factory=dict)

    @property
    def terms(self) -> list[TermSum]:
        if not self._planned:
            plans = self.source.terms_in(self.index)
            # Threads must agree on one list, since the cache knows tiles by their reader.
            self._planned.setdefault(0, [_term_sum(self.source, x, self.cache) for x in plans])
        return self._planned[0]

    @property
    def tiles(self) -> TileReader | None:
        return self.terms[0].tiles if self.groups_points and self.terms else None

    def __call__(self, points: Batch) -> FloatArray:
        sums = [term(points) for term in self.terms]
        return sum(sums[1:], sums[0]) if sums else np.zeros((1, len(points.lat)))


def _term_sum(source: TileSource, plan: TermPlan, cache: TileCache) -> TermSum:
    description, formula = source.description, source.formula
    about = f"{description.provenance.source}: {description.name}"
    if formula:
        about += " at " + " to ".join(f"{x:.0f}" for x in dict.fromkeys(plan.heights)) + " m"
    summed = tile_sum_of(ComputedTiles(plan, cache, about), plan.array.kernel)
    if not formula:
        return TermSum.of_layers(summed)
    basis = formula.time_basis if plan.timed else None
    return TermSum.of_shell(summed, plan.heights, basis.inverse_sizes if basis else None)
