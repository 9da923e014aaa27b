"""Choosing the cheapest way to a source's values: a direct sum, a transform, or cached tiles."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sphpipe.display import size_text
from sphpipe.errors import InputError, PointError, Unattainable
from sphpipe.field.field import Field
from sphpipe.on_demand.costs import TileWork, direct_seconds, planning_seconds
from sphpipe.on_demand.direct import direct_field, passes_of
from sphpipe.on_demand.disk_cache import DiskCache
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.on_demand.tiled import ComputedTiles, TileCache, terms_at, tiled_field
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import current_client
from sphpipe.query.points import check_positions, read_only
from sphpipe.query.term_sum import Batch
from sphpipe.query.tile_sum import BATCH, find_tiles
from sphpipe.sources.choose import tile_source
from sphpipe.sources.filling import in_memory
from sphpipe.sources.from_models import Harmonics
from sphpipe.sources.options import Options
from sphpipe.sources.potential.split import Split
from sphpipe.sources.sampling import SampledGrid
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.cache import cache_limit

LOG = logging.getLogger("sphpipe")

# Tiles go to the disk, for the next run, if this one then takes at most so many times as long.
_WORTH_KEEPING = 1.1
# The time and the least size of a build's shells, beside all the same tiles as bounds have them.
_MEASURED_TIME, _MEASURED_SIZE = 0.45, 0.15
# Memory for tiles that are each needed once.
_ONCE_BYTES = 1 << 27
# Points of unknown extent are taken to lie anywhere.
_ANYWHERE: Any = {"lat": np.linspace(-90, 90, 10_000), "lon": np.arange(10_000) * 137.5 % 360}


def planned_field(
    content: Harmonics | SampledGrid, options: Options, points: PointSummary, plan: str
) -> Field:
    """The field by the cheapest plan for these points, or by the one asked for. It is logged."""
    plan, reason, field = _choose(content, options, points, plan)
    LOG.info("Plan %s: %s.", plan, reason)
    return field


def _measured(content: Harmonics | SampledGrid, options: Options) -> TileSource:
    """The tiles as a build plans them."""
    return tile_source(content, replace(options, a_priori=False))


def _choose(
    content: Harmonics | SampledGrid, options: Options, points: PointSummary, plan: str
) -> tuple[str, str, Field]:
    direct, summed, text = None, math.inf, _points_text(points.count)
    if isinstance(content, SampledGrid):
        if plan == "direct":
            raise InputError("A grid has no series to sum. Choose the plan transform or tiles.")
        if content.kernel:
            return "transform", *_own_nodes(content, options, points)
    elif plan == "direct" or not (passes := passes_of(content)):
        low = "the degree is so low that tiles would be slower"
        return "direct", "as asked" if plan == "direct" else low, direct_field(content, options)
    elif plan == "auto":
        with suppress(Unattainable):
            direct = direct_field(content, options)
            summed = direct_seconds(passes, _rings(direct, points), points.count)
        if direct and summed <= 2 * planning_seconds(max(degree for degree, _ in passes)):
            return "direct", f"summing at {text} takes about {summed:.2g} s", direct

    cache, disk = TileCache(points.streamed), DiskCache.current()
    try:
        field = tiled_field(tile_source(content, options), cache)
        work = _tile_work(field, points, disk)
    except Unattainable:
        # The shells of a potential may not fit in memory.
        if not isinstance(content, Split):
            whole = Field(*in_memory(_measured(content, options)))
            return "transform", "this accuracy takes the whole field", whole
        if direct is None:
            raise
        return "direct", "rounding keeps tiles from this accuracy", direct

    costs = {"direct": summed, "transform": work.transform, "tiles": work.tiles}
    # Blocks come back to their tiles, and workers share them only through the disk.
    if points.streamed and (points.known is None or work.needed > cache_limit()):
        costs["transform"] = math.inf
    elif work.needed > disk.limit:
        costs["tiles"] = math.inf
    reason = "as asked"
    if plan == "auto":
        if built := _whole(content, options, points, work, min(costs.values())):
            return "transform", f"{text} touch most tiles, so all are made as in a build", built
        plan = min(costs, key=costs.__getitem__)
        if plan == "transform" and costs["tiles"] <= _WORTH_KEEPING * costs[plan]:
            plan = "tiles"
        shown = [f"{name} {seconds:.2g} s" for name, seconds in costs.items() if seconds < math.inf]
        reason = f"for {text}, the estimates are {', '.join(shown)}"
    if plan == "direct" and direct:
        return plan, reason, direct
    cache.once = plan == "transform"
    cache.disk = disk if plan == "tiles" and disk.limit else None
    if not points.streamed and (points.count <= BATCH // 2 or work.needed > cache_limit()):
        cache.most_memory = _ONCE_BYTES
    if plan == "tiles" and points.known is not None:
        reason += f"; {size_text(work.cached)} of {size_text(work.needed)} of tiles are cached"
    return plan, reason, field


def _points_text(count: float) -> str:
    if count == math.inf:
        return "an unknown number of points"
    return f"{count:,.0f} point{'s' * (count != 1)}"


def _own_nodes(grid: SampledGrid, options: Options, points: PointSummary) -> tuple[str, Field]:
    """The field of a local method. Its tiles are the source's own values, so none is cached."""
    reason = "a local method keeps the grid's own values, and"
    size = 8 * grid.description.layers * grid.grid.lat.count * grid.grid.lon.count
    if grid.nested or size <= cache_limit() // 4:
        return f"{reason} all its layers are read", Field(*in_memory(_measured(grid, options)))
    field = tiled_field(tile_source(grid, options), TileCache(points.streamed))
    return f"{reason} the layers in use are read", field


def _whole(
    content: Harmonics | SampledGrid,
    options: Options,
    points: PointSummary,
    work: TileWork,
    otherwise: float,
) -> Field | None:
    """The field as a build in memory makes it, if that takes less than `otherwise` seconds.

    A build measures the field, so its shells have far fewer terms than bounds call for.
    """
    seen = points.known is not None and bool(points.heights or options.heights)
    time, size = (_MEASURED_TIME, _MEASURED_SIZE) if isinstance(content, Split) else (1.0, 1.0)
    if not seen or time * work.everything >= otherwise or size * work.all_bytes > cache_limit():
        return None
    # The tiles would have to travel to every worker.
    if points.streamed and current_client():
        return None
    with suppress(Unattainable):
        source = _measured(content, options)
        if sum(term.array.nbytes for term in source.terms) <= cache_limit():
            return Field(*in_memory(source))
    return None


def _rings(field: Field, points: PointSummary) -> float:
    """The number of Legendre sums that a direct sum takes."""
    rings, sample = points.count, _sample(field, points)[1]
    if points.known is not None and sample is not None:
        # Points of one latitude and height share a ring, as those of a grid do.
        height = 0.0 if sample.height is None else sample.height
        places = np.sort(np.abs(sample.lat) + np.pi * height)
        distinct = 1 + int(np.count_nonzero(np.diff(places)))
        rings = distinct if 2 * distinct < len(sample.lat) else rings
    return rings


def _sample(field: Field, points: PointSummary) -> tuple[Evaluator, Batch | None]:
    """The field's evaluator, and points like those to come; None if the evaluator refuses them."""
    manifest, axis = field._manifest, field._dependence.time_axis
    evaluator = Evaluator.of_source(manifest, field._computed or (), "")
    if axis and not axis.fault and "time" in (points.known or ()):
        evaluator = evaluator.along(axis)
    flat = dict(points.sample(evaluator.clock) or _ANYWHERE)
    count = len(flat["lat"])
    flat.setdefault("height", np.full(count, np.clip(0.0, *manifest.heights)))
    if evaluator.time_basis:
        flat.setdefault("clock", np.full(count, evaluator.time_basis.span[0]))
    try:
        check_positions(flat["lat"], flat["lon"], None)
        return evaluator, evaluator.batch(flat)
    except PointError:
        # The evaluation itself will say where the bad point is.
        return evaluator, None


def _tile_work(field: Field, points: PointSummary, disk: DiskCache) -> TileWork:
    """The work for a sample of the points, with the sums scaled to all of them."""
    (evaluator, sample), work = _sample(field, points), TileWork()
    if sample is None or not len(sample.lat):
        return work
    count = points.count if points.count < math.inf else len(sample.lat)
    for term, batch in terms_at(evaluator, sample):
        own, width = term.tiles, 1 if batch.set_weights is None else len(batch.set_weights)
        assert isinstance(own, ComputedTiles)
        whole = replace(own.array, region=None)
        found = find_tiles(whole, read_only(batch.lat), read_only(batch.lon))[0]
        tiles = np.flatnonzero(np.bincount(found)[: whole.tiling.count])
        each = term.layers[0].size * (width if term.set_scales is not None else 1)
        sums = each * len(batch.lat) * count / len(sample.lat)
        work += TileWork.of(own, tiles, term.layers_at(batch), sums, disk)
    return work.with_points(count)
