"""One variable at its targets: on the sphere within each slice, and linearly between slices."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import BoolArray, IntArray
from sphpipe.coordinates.cf_missing import VALID_ATTRS, MissingValues
from sphpipe.errors import GridError
from sphpipe.grids.local_choice import stated_choice
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.recognition.rectilinear import (
    Rectilinear,
    find_rectilinear_layers,
    projected_layers,
)
from sphpipe.query.refinement import AtPoints, OnGrid, Refinement
from sphpipe.xarray_api.blends import Blend, corners
from sphpipe.xarray_api.chunks import Selections, VariableBlocks
from sphpipe.xarray_api.local_slices import LocalTargets
from sphpipe.xarray_api.slices import Selection, Slices
from sphpipe.xarray_api.targets import Targets

Sizes = Mapping[Hashable, int]


@dataclass(frozen=True)
class Rule:
    """The options of ``interp``. `lacking` marks targets without a value, by their dimensions."""

    eps: float
    method: str | None
    gaps: str | None
    nan_outside: bool
    lacking: dict[tuple[Hashable, ...], BoolArray] = field(default_factory=dict)

    def note(self, space: Sizes, lacking: BoolArray) -> None:
        """Add the targets at which one variable has no value."""
        self.lacking[tuple(space)] = self.lacking.get(tuple(space), False) | lacking

    @property
    def count(self) -> int:
        """The number of targets at which some variable has no value."""
        return max((int(np.count_nonzero(each)) for each in self.lacking.values()), default=0)


def interpolated(
    array: xr.DataArray, targets: Targets, linear: Sequence[Blend], rule: Rule, place: str
) -> xr.Variable:
    """One variable's values at the targets.

    As in xarray, each interpolated dimension gives its place to those of its target.
    """
    order = [new for dim in array.dims for new in targets.replaced.get(dim, [dim])]
    blends = [each for each in linear if each.dim in array.dims]
    blends += [
        Blend.matching(dim, array.sizes[dim])
        for dim in array.dims
        if dim not in targets.replaced and order.count(dim) > 1
    ]
    may_lack = array.attrs.keys() & {"_FillValue", "missing_value", *VALID_ATTRS}
    keeps_type = rule.method == "nearest" and array.dtype.kind in "biu" and not may_lack
    if keeps_type and array.chunks:
        # Lazy integers that declare no gaps stay integers, so a default fill is handed on as it is.
        array = array.drop_encoding()
    # Only the slices in use are read.
    compacted = [each.compacted() for each in blends]
    array = array.isel({each.dim: used for each, used in compacted})
    space, paired, apart = _pairing(targets, [each for each, _ in compacted])
    slices = _slices(array, targets, space, paired, rule, place)
    values = _on_sphere(array, slices, targets, space, paired)
    if (local := slices.local) and not slices.grid:
        rule.note(space, local.outside)
    if slices.in_gaps is not None:
        rule.note(space, slices.in_gaps)
    free = [dim for dim in array.dims if dim not in (*targets.horizontal, *(x.dim for x in paired))]
    # A target may have a dimension of the same name as the one that it replaces.
    stand_ins = {each.dim: f"slices of {each.dim}" for each in apart}
    result = xr.Variable(
        [*(stand_ins.get(dim, dim) for dim in free), *space],
        values.reshape(*values.shape[:-1], *space.values()) if free or space else values[0],
    )
    if apart:
        terms = (
            result[dict(zip(stand_ins.values(), nodes, strict=True))] * weight
            for nodes, weight in corners(apart)
        )
        result = reduce(add, terms)
    result = result.transpose(*dict.fromkeys(order))
    if keeps_type and (slices.in_gaps is None or not slices.in_gaps.any()):
        timely = all(weight.notnull().all() for each in blends for weight in each.weights)
        if local and local.placed.all() and timely:
            result = result.astype(array.dtype)
    result.attrs = dict(array.attrs)
    if "scale_factor" in array.encoding:
        # Such a range may be in stored numbers, which the result no longer has.
        result.attrs = {k: v for k, v in result.attrs.items() if k not in VALID_ATTRS}
    return result


def _pairing(targets: Targets, blends: Sequence[Blend]) -> tuple[Sizes, list[Blend], list[Blend]]:
    """The dimensions of the points, the blends that differ from point to point, and the others."""
    space, paired, apart = {**targets.lat.sizes, **targets.lon.sizes}, [], list(blends)
    while found := [each for each in apart if space.keys() & set(each.dims)]:
        for each in found:
            space |= each.nodes[0].sizes
            paired.append(each)
            apart.remove(each)
    return space, paired, apart


def _slices(
    array: xr.DataArray,
    targets: Targets,
    space: Sizes,
    paired: Sequence[Blend],
    rule: Rule,
    place: str,
) -> Slices:
    """How each of a variable's slices gives its values."""
    shared = set(targets.lat.dims) & set(targets.lon.dims)
    crossed = not (paired or shared or (targets.projection and targets.projection.crs))
    lat, lon = (
        (each.values.ravel() if crossed else _flat(each, space)).astype(np.float64, copy=False)
        for each in (targets.lat, targets.lon)
    )
    grid, rows_and_columns = _grids_of(array, targets, rule.method, place)
    where = local = None
    if grid:
        where = (OnGrid if crossed else AtPoints)(Refinement.of(grid.layout, rule.eps), lat, lon)
    if rows_and_columns:
        method, gaps, _ = stated_choice(array.attrs, rule.method, rule.gaps, place)
        local = LocalTargets(rows_and_columns, lat, lon, crossed, method, gaps)
        if not (rule.nan_outside or grid):
            local.check_inside()
    last = [each.dim for each in paired]
    leading = [*(dim for dim in array.dims if dim not in (*targets.horizontal, *last)), *last]
    labels = {dim: array[dim].values for dim in leading}
    in_gaps = np.zeros(math.prod(space.values()), bool) if array.chunks is None else None
    return Slices(place, grid, where, local, rule.eps, labels, MissingValues.of(array), in_gaps)


def _on_sphere(
    array: xr.DataArray, slices: Slices, targets: Targets, space: Sizes, paired: Sequence[Blend]
) -> Any:
    """Values at the targets, of shape (*leading dimensions that are not paired, point)."""
    leading, last = list(slices.labels), [each.dim for each in paired]
    count = math.prod(space.values())
    if not count:
        return np.empty((*(array.sizes[dim] for dim in leading if dim not in last), 0))
    if not paired:
        blocks = VariableBlocks.of(array.variable, leading, targets.horizontal, count)
        return blocks.interpolated(slices, {(): [Selection(())]})
    terms = list(corners(paired))
    shape = [array.sizes[dim] for dim in last]
    numbers = np.array(
        [np.ravel_multi_index([_flat(x, space) for x in n], shape) for n, _ in terms]
    )
    busiest = int(np.unique(numbers, return_counts=True)[1].max())
    blocks = VariableBlocks.of(array.variable, leading, targets.horizontal, busiest)
    selections, places = _selections(numbers, shape, blocks.edges[-len(last) :])
    values = blocks.interpolated(slices, selections)
    parts = (values[..., own] * _flat(w, space) for own, (_, w) in zip(places, terms, strict=True))
    return reduce(add, parts)


def _flat(variable: xr.Variable, space: Sizes) -> Any:
    return variable.set_dims(dict(space)).values.ravel()


def _selections(
    numbers: IntArray, shape: list[int], edges: list[Any]
) -> tuple[Selections, IntArray]:
    """Group the points by the slice that they need, and the slices by block.

    `numbers`, of shape (corner, point), has each one's flat index of a slice. Returns the
    selections, and an array of that shape with each value's place among their results.
    """
    order = np.argsort(numbers, axis=None, kind="stable")
    used, starts = np.unique(numbers.ravel()[order], return_index=True)
    by_block = defaultdict(list)
    for number, members in zip(used, np.split(order, starts[1:]), strict=True):
        index = np.unravel_index(number, shape)
        block = [int(x.searchsorted(k, "right")) - 1 for x, k in zip(edges, index, strict=True)]
        inner = tuple(int(k - x[b]) for x, k, b in zip(edges, index, block, strict=True))
        by_block[tuple(block)].append((inner, members))
    places = np.empty(numbers.size, np.int64)
    in_order = np.concatenate([members for each in by_block.values() for _, members in each])
    places[in_order] = np.arange(numbers.size)
    selections = {
        block: [Selection(inner, members % numbers.shape[1]) for inner, members in each]
        for block, each in by_block.items()
    }
    return selections, places.reshape(numbers.shape)


def _grids_of(
    array: xr.DataArray, targets: Targets, method: str | None, place: str
) -> tuple[Layers[Layout] | None, Layers[Rectilinear] | None]:
    """The variable's grid as a global one, and as rows and columns, as far as it is either.

    They are recognised from a slice of zeros, so that no data is read. Packed values stay packed,
    since the result keeps their attributes.
    """
    shape = [array.sizes[dim] for dim in targets.horizontal]
    zeros = xr.Variable(targets.horizontal, np.broadcast_to(array.dtype.type(0), shape))
    own = xr.Variable(
        zeros.dims, zeros.data, {"units": array.attrs.get("units", "")}, array.encoding
    )
    if axes := targets.projection:
        y, x = (
            xr.DataArray(z.values, dims=[dim]) for z, dim in zip(axes[:2], zeros.dims, strict=True)
        )
        layers = projected_layers(xr.DataArray(zeros), axes._replace(y=y, x=x), place)
        return None, replace(layers, variable=own)
    coords = {each.name: each.variable for each in (targets.north, targets.east)}
    bare = xr.DataArray(
        zeros, coords | {k: x.variable for k, x in array.coords.items() if not x.ndim}
    )
    grid = None
    if method is None:
        with suppress(GridError):
            grid = replace(find_layers(bare, place, odd=False, regional=False), variable=own)
    if grid and grid.layout.reduced:
        return grid, None
    return grid, replace(find_rectilinear_layers(bare, place), variable=own)
