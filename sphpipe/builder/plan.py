"""`BuildPlan`: all the tiles of a source, computed into memory or into a store."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.builder.jobs import Work, fill_memory
from sphpipe.builder.schedule import fill_store
from sphpipe.errors import InputError, Overflow
from sphpipe.field.field import Field, field_of
from sphpipe.files.location import Location
from sphpipe.files.sizes import size_text
from sphpipe.sources.protocol import TileSource
from sphpipe.sources.terms import TermPlan
from sphpipe.store.description import Description
from sphpipe.store.manifest import Term
from sphpipe.store.manifest_json import Json, description_json, digest
from sphpipe.store.metadata import root_of_terms
from sphpipe.store.root import ROOT, open_store, open_term
from sphpipe.store.tile_writer import TileWriter, recall_term
from sphpipe.store.tiles import MemoryTiles, check_memory
from sphpipe.store.transaction import Transaction, pending_build
from sphpipe.version import __version__

LOG = logging.getLogger("sphpipe")
Advance = Callable[[float], None]


@dataclass(frozen=True)
class BuildPlan:
    """Computes the tiles of a `TileSource`, term by term.

    Each method calls `advance` with the fraction of the build that was done since the last call.
    """

    source: TileSource

    def in_memory(self, advance: Advance) -> Field:
        """The field, with its tiles in this process's memory."""
        return self._attempt(lambda plan, own: plan._in_memory(own), advance)

    def write(
        self, location: Location, overwrite: bool, advance: Advance = lambda _: None
    ) -> Field:
        """The field, with its tiles in a store. An interrupted build of the same is resumed."""
        plan = self._interrupted(location)
        return plan._attempt(lambda plan, own: plan._write(location, overwrite, own), advance)

    def _attempt(
        self, run: Callable[[BuildPlan, Advance], Field | None], advance: Advance
    ) -> Field:
        """Run this plan, and the cautious one if the tiles have higher peaks than it allows for."""
        done: list[float] = []

        def counted(amount: float) -> None:
            done.append(amount)
            advance(amount)

        with suppress(Overflow):
            if field := run(self, counted):
                return field
        plan = replace(self, source=self.source.cautious())
        LOG.info("The field has higher peaks than its sample showed: building with more room.")
        advance(-sum(done))
        return plan._attempt(run, advance)

    def _in_memory(self, advance: Advance) -> Field | None:
        check_memory(sum(plan.array.nbytes for plan in self.source.terms))
        tiles = [MemoryTiles.empty(plan.array) for plan in self.source.terms]
        terms = [
            plan.measured(fill_memory(plan.sampled.sampler, own, share))
            for plan, own, share in zip(
                self.source.terms, tiles, self._shares(advance), strict=True
            )
        ]
        manifest = self.source.manifest(terms)
        return Field(manifest, tiles) if self.source.meets_target(manifest) else None

    def _write(self, location: Location, overwrite: bool, advance: Advance) -> Field | None:
        LOG.info("%s", self.size_notice(location))
        source = self.source
        if self._is_plain:
            _write_term(source.terms[0], location, overwrite, advance)
            return field_of(open_store(location))
        names, arrays = [plan.name for plan in source.terms], [x.array for x in source.terms]
        transaction = Transaction.begin(location, names, self._identity, overwrite, arrays)
        terms = []
        for term, share in zip(source.terms, self._shares(advance), strict=True):
            folder = transaction.location.child(term.name)
            if recall_term(folder):
                share(1)
            else:
                try:
                    _write_term(term, folder, False, share)
                except Overflow:
                    transaction.abandon()
                    raise
            terms.append(term.placed(open_term(folder).term))
        manifest = source.manifest(terms)
        if not source.meets_target(manifest):
            transaction.abandon()
            return None
        groups = {name: transaction.location.child(f"{name}/{ROOT}").read() for name in names}
        transaction.commit({ROOT: root_of_terms(manifest, groups)}, names)
        return field_of(open_store(location))

    def size_notice(self, location: Location) -> str:
        """A line that says how large the store will be."""
        arrays = [plan.array for plan in self.source.terms]
        if not arrays:
            return f"{location} will hold only coefficients, which are summed at each point"
        size = size_text(sum(array.most_bytes for array in arrays))
        size = "at most " * any(array.is_compressed for array in arrays) + size
        chunks = sum(array.chunks for array in arrays)
        return f"{location} will take {size}, in {chunks:,} chunk{'s' * (chunks > 1)}"

    @property
    def _identity(self) -> str:
        """A digest that is the same for builds that write the same store."""
        source, terms = self.source, [_term_identity(plan) for plan in self.source.terms]
        if self._is_plain:
            return terms[0]
        formula = source.formula and [source.formula.heights, str(source.formula.region)]
        return digest([__version__, _given(source.description), formula, *terms])

    @property
    def _is_plain(self) -> bool:
        return self.source.formula is None and len(self.source.terms) == 1

    def _interrupted(self, location: Location) -> BuildPlan:
        """The plan to run: the cautious one if its unfinished store is here, and else this one."""
        if (pending := pending_build(location).get("build")) not in (None, self._identity):
            with suppress(InputError):
                if (plan := replace(self, source=self.source.cautious()))._identity == pending:
                    return plan
        return self

    def _shares(self, advance: Advance) -> Sequence[Advance]:
        """For each term, an `advance` that is scaled by the term's share of the bytes."""
        sizes = np.array([plan.array.nbytes for plan in self.source.terms])

        def scaled(share: float) -> Advance:
            return lambda amount: advance(share * amount)

        return [scaled(float(size / sizes.sum())) for size in sizes]


def _given(description: Description) -> Json:
    """A description as JSON, without what was computed from the source's values."""
    return description_json(replace(description, provenance=description.provenance.given()))


def _term_identity(plan: TermPlan) -> str:
    """A digest of a term's source and layout, which no processor's rounding changes."""
    array, tiling, options = plan.array, plan.array.tiling, plan.options
    packing = array.packing and [array.packing.dtype, array.packing.compressed]
    axes = [(axis.start, axis.count) for axis in (tiling.grid.lat, tiling.grid.lon)]
    layout = [axes, tiling.tile_shape, tiling.halo, array.shape, array.node_shape, packing]
    figures = [f"{x:.6g}" for x in (*plan.heights, plan.sampled.least_peak)]
    asked = [
        f"{options.tolerance or options.relative_error:.4g}",
        array.kernel.name,
        str(options.box),
    ]
    given = _given(plan.sampled.description)
    return digest([__version__, given, plan.sampled.band, layout, figures, asked])


def _write_term(plan: TermPlan, location: Location, overwrite: bool, advance: Advance) -> None:
    """Write one term as a whole store."""
    identity, pending = _term_identity(plan), pending_build(location)
    if (packing := plan.array.packing) and pending.get("build") == identity:
        # The tiles that are there count in this step, and ours may differ in its last bits.
        packing = replace(packing, step=pending["step"])
        plan = replace(plan, array=replace(plan.array, packing=packing))
    writer = TileWriter.begin(location, plan.expected, identity, overwrite)
    try:
        checkpoints = fill_store(Work(plan.sampled.sampler, writer), advance)
        peaks = np.zeros((plan.array.layers, len(checkpoints[0].peaks[0])))
        for each in checkpoints:
            np.maximum.at(peaks, [chunk[0] for chunk in each.chunks], each.peaks)
        term: Term = plan.measured(peaks)
    except InputError:
        writer.transaction.abandon()
        raise
    writer.finish(term, checkpoints)
