"""Writing all the tiles of a source into a store."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sphpipe.builder.jobs import Work, fill_store
from sphpipe.display import size_text
from sphpipe.errors import InputError, Overflow
from sphpipe.field.field import Field
from sphpipe.files.location import Location
from sphpipe.sources.filling import Advance, attempt, shares
from sphpipe.sources.terms import TermPlan
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.description import Description
from sphpipe.store.manifest import Term
from sphpipe.store.manifest_json import Json, description_json, digest
from sphpipe.store.metadata import root_of_terms
from sphpipe.store.root import ROOT, open_store, open_term
from sphpipe.store.tile_writer import TileWriter, recall_term
from sphpipe.store.tiles import Built
from sphpipe.store.transaction import Transaction, pending_build
from sphpipe.version import __version__

LOG = logging.getLogger("sphpipe")


def write_store(
    source: TileSource, location: Location, overwrite: bool, advance: Advance = lambda _: None
) -> Field:
    """The field, with its tiles in a store. An interrupted build of the same is resumed."""
    source = _interrupted(source, location)
    attempt(source, lambda source, own: _write(source, location, overwrite, own), advance)
    return Field(*Built.of(open_store(location)))


def size_notice(source: TileSource, location: Location) -> str:
    """A line that says how large the store will be."""
    arrays = [plan.array for plan in source.terms]
    if not arrays:
        return f"{location} will hold only coefficients, which are summed at each point"
    size = size_text(sum(array.most_bytes for array in arrays))
    size = "at most " * any(array.is_compressed for array in arrays) + size
    chunks = sum(array.chunks for array in arrays)
    return f"{location} will take {size}, in {chunks:,} chunk{'s' * (chunks > 1)}"


def _write(source: TileSource, location: Location, overwrite: bool, advance: Advance) -> bool:
    """Write the store, unless its measured error bound misses the target."""
    LOG.info("%s", size_notice(source, location))
    if _is_plain(source):
        _write_term(source.terms[0], location, overwrite, advance)
        return True
    names, arrays = [plan.name for plan in source.terms], [x.array for x in source.terms]
    transaction = Transaction.begin(location, names, _identity(source), overwrite, arrays)
    terms = []
    for term, share in zip(source.terms, shares(source, advance), strict=True):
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
        return False
    groups = {name: transaction.location.child(f"{name}/{ROOT}").read() for name in names}
    transaction.commit({ROOT: root_of_terms(manifest, groups)}, names)
    return True


def _is_plain(source: TileSource) -> bool:
    return source.formula is None and len(source.terms) == 1


def _interrupted(source: TileSource, location: Location) -> TileSource:
    """The source as replanned from bounds if that one's unfinished store is here, or as it is."""
    if (pending := pending_build(location).get("build")) not in (None, _identity(source)):
        with suppress(InputError):
            if _identity(replanned := source.replanned_from_bounds()) == pending:
                return replanned
    return source


def _identity(source: TileSource) -> str:
    """A digest that is the same for builds that write the same store."""
    terms = [_term_identity(plan) for plan in source.terms]
    if _is_plain(source):
        return terms[0]
    formula = source.formula and [source.formula.heights, str(source.formula.region)]
    return digest([__version__, _given(source.description), formula, *terms])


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
