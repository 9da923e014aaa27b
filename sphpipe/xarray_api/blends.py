"""Linear interpolation between slices, along time, level or any other dimension."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Blend:
    """Σⱼ weights[j] × the slice ``nodes[j]`` of the dimension `dim`, at each target."""

    dim: Hashable
    nodes: tuple[xr.Variable, ...]
    weights: tuple[xr.Variable, ...]

    @classmethod
    def linear(cls, axis: xr.DataArray, target: xr.Variable, nearest: bool = False) -> Blend:
        """The blend of the two slices around each target, or the `nearest`. Outside gives NaN."""
        known, wanted = _numbers(axis.values, axis.values), _numbers(target.values, axis.values)
        order = np.argsort(known)
        known = known[order]
        if not len(known) or np.isnan(known).any() or not np.diff(known).all():
            raise InputError(
                f"{axis.name!r} is empty, or has a missing or repeated label. Select distinct "
                "ones, as with drop_duplicates."
            )
        inside = (known[0] <= wanted) & (wanted <= known[-1])
        if outside := np.count_nonzero(~inside & ~np.isnan(wanted)):
            warn(
                f"{outside:,} of {wanted.size:,} targets for {axis.name!r} are outside the data's "
                f"{axis.values[order[0]]} to {axis.values[order[-1]]}, and give NaN."
            )
        # A slice is not read for a target that gives NaN, or that lies on its neighbour.
        wanted = np.where(inside, wanted, wanted[inside][0] if inside.any() else known[0])
        low, high = np.searchsorted(known, wanted, "right") - 1, np.searchsorted(known, wanted)
        share = (wanted - known[low]) / np.where(low == high, 1, known[high] - known[low])
        if nearest:
            low = high = np.where(share > 0.5, high, low)
            share = np.zeros_like(share)
        share = np.where(inside, share, np.nan)
        return cls(
            axis.name,
            tuple(xr.Variable(target.dims, order[each]) for each in (low, high)),
            tuple(xr.Variable(target.dims, each) for each in (1 - share, share)),
        )

    @classmethod
    def matching(cls, dim: Hashable, size: int) -> Blend:
        """The blend for a dimension that targets share with the data: each takes its own slice."""
        return cls(dim, (xr.Variable([dim], np.arange(size)),), (xr.Variable((), 1.0),))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the targets."""
        return self.nodes[0].dims

    def compacted(self) -> tuple[Blend, Any]:
        """The blend renumbered to only the slices in use, and the index that picks those."""
        used = np.unique([each.values for each in self.nodes])
        nodes = tuple(xr.Variable(self.dims, used.searchsorted(each.values)) for each in self.nodes)
        if len(used) and used[-1] - used[0] == len(used) - 1:
            return replace(self, nodes=nodes), slice(int(used[0]), int(used[-1]) + 1)
        return replace(self, nodes=nodes), used


def corners(blends: Sequence[Blend]) -> Iterator[tuple[list[xr.Variable], Any]]:
    """For each corner of the blends' cell: its slice in each dimension, and its weight."""
    for terms in product(*(zip(each.nodes, each.weights, strict=True) for each in blends)):
        yield [nodes for nodes, _ in terms], math.prod(weights for _, weights in terms)


def _numbers(values: Any, axis: Any) -> FloatArray:
    """Numbers as they are; dates and durations as seconds from the first of the axis."""
    if values.dtype.kind in "fiu" or not axis.size:
        return values.astype(np.float64)
    since = np.asarray(values - axis[0])
    return (since.astype("m8[us]") if since.dtype == object else since) / np.timedelta64(1, "s")
