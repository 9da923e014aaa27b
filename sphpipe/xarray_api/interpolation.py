"""One variable at its targets: on the sphere within each slice, and linearly between slices."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import IntArray
from sphpipe.errors import RegionalError, UnevenError
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.query.refinement import AtPoints, OnGrid, Refinement
from sphpipe.xarray_api.blends import Blend, corners
from sphpipe.xarray_api.chunks import Selections, VariableBlocks
from sphpipe.xarray_api.slices import Selection, Slices
from sphpipe.xarray_api.targets import Targets

Sizes = Mapping[Hashable, int]


def interpolated(
    array: xr.DataArray, targets: Targets, linear: Sequence[Blend], eps: float, place: str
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
    # Only the slices in use are read.
    compacted = [each.compacted() for each in blends]
    array = array.isel({each.dim: used for each, used in compacted})
    space, paired, apart = _pairing(targets, [each for each, _ in compacted])
    values = _on_sphere(array, targets, space, paired, eps, place)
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
    result.attrs = dict(array.attrs)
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


def _on_sphere(
    array: xr.DataArray,
    targets: Targets,
    space: Sizes,
    paired: Sequence[Blend],
    eps: float,
    place: str,
) -> Any:
    """Values at the targets, of shape (*leading dimensions that are not paired, point)."""
    grid, last = _grid_of(array, targets, place), [each.dim for each in paired]
    leading = [*(dim for dim in array.dims if dim not in (*targets.horizontal, *last)), *last]
    count, refinement = math.prod(space.values()), Refinement.of(grid.layout, eps)
    if paired or set(targets.lat.dims) & set(targets.lon.dims):
        lat, lon = (_flat(each, space).astype(np.float64) for each in (targets.lat, targets.lon))
        where: AtPoints | OnGrid = AtPoints(refinement, lat, lon)
    else:
        lat, lon = (each.values.ravel().astype(np.float64) for each in (targets.lat, targets.lon))
        where = OnGrid(refinement, lat, lon)
    labels = {dim: array[dim].values for dim in leading}
    fills = [np.ravel(array.attrs.get(key, [])) for key in ("_FillValue", "missing_value")]
    slices = Slices(grid, where, eps, labels, tuple(x for each in fills for x in each))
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


def _grid_of(array: xr.DataArray, targets: Targets, place: str) -> Layers[Layout]:
    """The variable's grid, recognised from a slice of zeros so that no data is read.

    Packed values stay packed, since the result keeps their attributes.
    """
    shape = [array.sizes[dim] for dim in targets.horizontal]
    zeros = xr.Variable(targets.horizontal, np.broadcast_to(array.dtype.type(0), shape))
    coords = {each.name: each.variable for each in (targets.north, targets.east)}
    try:
        grid = find_layers(xr.DataArray(zeros, coords), place, odd=False, regional=False)
    except RegionalError as error:
        cure = "Use .interp, or its global grid, or sphpipe.build(data, degree=...)."
        raise RegionalError(error.cause, cure) from None
    except UnevenError as error:
        cure = 'Use .interp, or for a global grid sphpipe.build(data, method="quasi").'
        raise UnevenError(error.cause, cure) from None
    attrs = {"units": array.attrs.get("units", "")}
    return replace(grid, variable=xr.Variable(zeros.dims, zeros.data, attrs, array.encoding))
