"""Choosing the cheapest way to a source's values: a direct sum, a transform, or cached tiles."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sphpipe.errors import PointError, Unattainable
from sphpipe.field.field import Field
from sphpipe.files.sizes import size_text
from sphpipe.on_demand.computed_tiles import ComputedTiles, Keeper
from sphpipe.on_demand.costs import TileWork, direct_seconds, planning_seconds
from sphpipe.on_demand.demand import Demand
from sphpipe.on_demand.disk_cache import DiskCache
from sphpipe.on_demand.forms import Forms, SurfaceForms, terms_at
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.limits import check_positions
from sphpipe.query.points import read_only
from sphpipe.query.term_sum import Batch
from sphpipe.query.tile_sum import BATCH, find_tiles
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.cache import cache_limit

LOG = logging.getLogger("sphpipe")

# Tiles go to the disk, for the next run, if this one then takes at most so many times as long.
_WORTH_KEEPING = 1.25
# Memory for tiles that are each needed once.
_PASSING_BYTES = 1 << 27
# Points of unknown extent are taken to lie anywhere.
_ANYWHERE: Any = {"lat": np.linspace(-90, 90, 10_000), "lon": np.arange(10_000) * 137.5 % 360}


def planned_field(forms: Forms, demand: Demand, plan: str) -> Field:
    """The field by the cheapest plan for these points, or by the one asked for. It is logged."""
    plan, reason, field = _choose(forms, demand, plan)
    LOG.info("Plan %s: %s.", plan, reason)
    return field


def own_nodes_field(forms: SurfaceForms, grid: SampledGrid, demand: Demand, plan: str) -> Field:
    """The field of a local method. Its tiles are the source's own values, so none is cached."""
    if plan == "direct":
        return forms.direct()
    size = 8 * grid.description.layers * grid.grid.lat.count * grid.grid.lon.count
    whole = bool(grid.nested) or size <= cache_limit() // 4
    read = "all its layers are read" if whole else "the layers in use are read"
    LOG.info("Plan transform: a local method keeps the grid's own values, and %s.", read)
    return forms.built() if whole else forms.tiled(Keeper(demand.streamed))


def _choose(forms: Forms, demand: Demand, plan: str) -> tuple[str, str, Field]:
    if forms.passes == []:
        return "direct", "the degree is so low that tiles would be slower", forms.direct()
    if plan == "direct":
        return plan, "as asked", forms.direct()
    points = _points_text(demand.count)
    direct, summed = _direct(forms, demand) if plan == "auto" else (None, math.inf)
    degree = max((degree for degree, _ in forms.passes or ()), default=0)
    if direct and summed <= 2 * planning_seconds(degree):
        return "direct", f"summing at {points} takes about {summed:.2g} s", direct

    keeper, disk = Keeper(demand.streamed), DiskCache.current()
    try:
        field = forms.tiled(keeper)
        work = _tile_work(field, demand, disk)
    except Unattainable:
        if whole := forms.built():
            return "transform", "this accuracy takes the whole field", whole
        if direct is None:
            raise
        return "direct", "rounding keeps tiles from this accuracy", direct

    costs = {"direct": summed, "transform": work.transform, "tiles": work.tiles}
    # Blocks come back to their tiles, and workers share them only through the disk.
    if demand.streamed and (demand.known is None or work.needed > cache_limit()):
        costs["transform"] = math.inf
    elif work.needed > disk.limit:
        costs["tiles"] = math.inf
    reason = "as asked"
    if plan == "auto":
        plan = min(costs, key=costs.__getitem__)
        if plan == "transform" and costs["tiles"] <= _WORTH_KEEPING * costs[plan]:
            plan = "tiles"
        shown = [f"{name} {seconds:.2g} s" for name, seconds in costs.items() if seconds < math.inf]
        reason = f"for {points}, the estimates are {', '.join(shown)}"
    if plan == "direct" and direct:
        return plan, reason, direct
    keeper.once = plan == "transform"
    keeper.disk = disk if plan == "tiles" and disk.limit else None
    if not demand.streamed and (demand.count <= BATCH // 2 or work.needed > cache_limit()):
        keeper.most_memory = _PASSING_BYTES
    if plan == "tiles" and demand.known is not None:
        reason += f"; {size_text(work.cached)} of {size_text(work.needed)} of tiles are cached"
    return plan, reason, field


def _points_text(count: float) -> str:
    if count == math.inf:
        return "an unknown number of points"
    return f"{count:,.0f} point{'s' * (count != 1)}"


def _direct(forms: Forms, demand: Demand) -> tuple[Field | None, float]:
    """The field by direct sums and its seconds, if there is one."""
    if forms.passes is None:
        return None, math.inf
    try:
        field = forms.direct()
    except Unattainable:
        return None, math.inf
    rings, sample = demand.count, _sample(field, demand)[1]
    if demand.known is not None and sample is not None:
        # Points of one latitude and height share a ring, as those of a grid do.
        height = 0.0 if sample.height is None else sample.height
        places = np.sort(np.abs(sample.lat) + np.pi * height)
        distinct = 1 + int(np.count_nonzero(np.diff(places)))
        rings = distinct if 2 * distinct < len(sample.lat) else rings
    return field, direct_seconds(forms.passes, rings, demand.count)


def _sample(field: Field, demand: Demand) -> tuple[Evaluator, Batch | None]:
    """The field's evaluator, and points like those to come; None if the evaluator refuses them."""
    manifest, axis = field._manifest, field._dependence.time_axis
    evaluator = Evaluator.of_source(manifest, field._computed or (), "")
    if axis and not axis.fault and "time" in (demand.known or ()):
        evaluator = evaluator.along(axis)
    points = dict(demand.sample(evaluator.clock) or _ANYWHERE)
    count = len(points["lat"])
    points.setdefault("height", np.full(count, np.clip(0.0, *manifest.heights)))
    if evaluator.time_basis:
        points.setdefault("clock", np.full(count, evaluator.time_basis.span[0]))
    try:
        check_positions(points["lat"], points["lon"], None)
        return evaluator, evaluator.batch(points)
    except PointError:
        # The evaluation itself will say where the bad point is.
        return evaluator, None


def _tile_work(field: Field, demand: Demand, disk: DiskCache) -> TileWork:
    """The work for a sample of the points, with the sums scaled to all of them."""
    (evaluator, sample), work = _sample(field, demand), TileWork()
    if sample is None or not len(sample.lat):
        return work
    count = demand.count if demand.count < math.inf else len(sample.lat)
    for term, points in terms_at(evaluator.terms, sample):
        own, width = term.tiles, 1 if points.set_weights is None else len(points.set_weights)
        assert isinstance(own, ComputedTiles)
        whole = replace(own.array, region=None)
        found = find_tiles(whole, read_only(points.lat), read_only(points.lon))[0]
        tiles = np.flatnonzero(np.bincount(found)[: whole.tiling.count])
        each = term.layers[0].size * (width if term.set_scales is not None else 1)
        sums = each * len(points.lat) * count / len(sample.lat)
        work += TileWork.of(own, tiles, term.layers_at(points), sums, disk)
    return work.with_points(count)
