"""Interpolating blocks of whole slices, one slice at a time, so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.builder.build import build
from sphpipe.errors import InputError, PointError, muted
from sphpipe.query.separable import values_on_grid

# A chunk that had to be widened to whole slices holds at most about this much.
_BLOCK_BYTES = 64 << 20


@dataclass(frozen=True, eq=False)
class Slices:
    """How to make a field of a slice, and where it is wanted.

    `template` is a slice with the source's coordinates. With `on_grid`, the targets are all pairs
    of `lat` and `lon`.
    """

    template: xr.DataArray
    eps: float
    lat: FloatArray
    lon: FloatArray
    on_grid: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.lat), len(self.lon)) if self.on_grid else (len(self.lat),)

    def one(self, values: Any, first: bool, points: Any = slice(None)) -> FloatArray:
        # What there is to say about the spectrum is said once, not for every slice.
        with muted(not first):
            field = build(self.template.copy(deep=False, data=values), eps=self.eps)
        try:
            if self.on_grid:
                return values_on_grid(field._tiles, 0, self.lat, self.lon)
            return field.evaluate(lat=self.lat[points], lon=self.lon[points])
        except PointError as error:
            raise InputError(error.without_place()) from None

    def whole(self, block: Any, block_id: Sequence[int] = ()) -> FloatArray:
        """Every slice of a block at every target."""
        leading = block.shape[: block.ndim - self.template.ndim]
        out = np.empty(leading + self.shape)
        for index in np.ndindex(leading):
            out[index] = self.one(block[index], not any((*block_id, *index)))
        return out

    def timed(
        self, block: Any, points: Sequence[IntArray], block_id: Sequence[int] = ()
    ) -> FloatArray:
        """Slice k of the last leading axis at ``points[k]``, one after another."""
        *leading, _ = block.shape[: block.ndim - self.template.ndim]
        out = np.empty((*leading, sum(map(len, points))))
        for index in np.ndindex(*leading):
            parts = (
                self.one(block[(*index, k)], not any((*block_id, *index, k)), own)
                for k, own in enumerate(points)
            )
            out[index] = np.concatenate(list(parts))
        return out


def whole_slices(variable: xr.Variable, horizontal: Sequence[Hashable]) -> Any:
    """The values with the horizontal dimensions last; if lazy, in chunks of whole slices."""
    data = variable.transpose(..., *horizontal).data
    if variable.chunks is None:
        return data
    count = data.ndim - len(horizontal)
    room = max(_BLOCK_BYTES // (data.itemsize * int(np.prod(data.shape[count:]))), 1)
    chunks: dict[int, Any] = dict.fromkeys(range(count, data.ndim), -1)
    for axis in reversed(range(count)):
        if data.chunksize[axis] > room:
            chunks[axis] = room
        room = max(room // data.chunksize[axis], 1)
    return data.rechunk(chunks)


def at_all_targets(slices: Slices, data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return slices.whole(data)
    count = data.ndim - slices.template.ndim
    return data.map_blocks(
        _whole,
        _shared(slices),
        drop_axis=range(count, data.ndim),
        new_axis=range(count, count + len(slices.shape)),
        chunks=(*data.chunks[:count], *((size,) for size in slices.shape)),
        meta=np.empty((0,) * (count + len(slices.shape))),
    )


def at_own_times(slices: Slices, data: Any, epochs: IntArray, weights: FloatArray) -> Any:
    """Σⱼ weights[j, point] × the slice ``epochs[j, point]`` of the last leading axis, at the point.

    Slices that no point needs are not read.
    """
    axis, count = data.ndim - slices.template.ndim - 1, epochs.shape[1]
    if not count:
        return np.empty((*data.shape[:axis], 0))
    order = np.argsort(epochs, axis=None, kind="stable")
    used, starts = np.unique(epochs.ravel()[order], return_index=True)
    points = np.split(order % count, starts[1:])
    if isinstance(data, np.ndarray):
        parts = [
            slices.timed(data.take([k], axis), [own], [n])
            for n, (k, own) in enumerate(zip(used, points, strict=True))
        ]
        values = np.concatenate(parts, axis=-1)
    else:
        data = data[(slice(None),) * axis + (used,)]
        edges = np.cumsum([0, *data.chunks[axis]])
        by_block = [points[a:b] for a, b in pairwise(edges)]
        values = data.map_blocks(
            _timed,
            _shared((slices, by_block)),
            drop_axis=range(axis + 1, data.ndim),
            chunks=(*data.chunks[:axis], tuple(sum(map(len, each)) for each in by_block)),
            meta=np.empty((0,) * (axis + 1)),
        )
    earlier, later = np.argsort(order).reshape(2, count)
    return values[..., earlier] * weights[0] + values[..., later] * weights[1]


def _shared(value: Any) -> Any:
    import dask

    return dask.delayed(value, traverse=False)


def _whole(block: Any, slices: Slices, block_id: Sequence[int]) -> FloatArray:
    return slices.whole(block, block_id)


def _timed(block: Any, shared: Any, block_id: Sequence[int]) -> FloatArray:
    slices, by_block = shared
    return slices.timed(block, by_block[block_id[-1]], block_id)
