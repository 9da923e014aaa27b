"""A local method's interpolant at points, in NumPy, with no tiles and no compiled sum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.grids.lattice import NodeAxis
from sphpipe.kernels.local import METHODS
from sphpipe.sources.from_local import LocalSampler
from sphpipe.sources.sampling import SampledGrid


def local_sum(grids: Sequence[SampledGrid], lat: FloatArray, lon: FloatArray) -> FloatArray:
    """The values by layer and point, each from the finest grid that covers it; NaN for none."""
    values = np.full((grids[0].description.layers, len(lat)), np.nan)
    left = np.ones(len(lat), bool)
    for each in sorted(grids, key=lambda x: x.grid.lat.step * x.grid.lon.step):
        sampler, kernel = each.sampler, each.kernel
        assert isinstance(sampler, LocalSampler)
        assert kernel
        grid = sampler.layers.layout.grid
        y, x = grid.coordinates_of(lat, lon)
        if grid.lon.turn:
            x = x - 360 * np.floor((x - grid.lon.extent[0]) / 360)
        own = left & _within(grid.lat, y) & _within(grid.lon, x)
        left &= ~own
        axes = (grid.lat, y[own]), (grid.lon, x[own])
        for batch in sampler.batches():
            layers = sampler.sample(batch, np.arange(len(grid.lat.array)))
            for layer, nodes in zip(batch, layers, strict=True):
                taps = METHODS.index(kernel.name) + 1
                values[layer, own] = _interpolant(nodes, axes, taps, kernel.gaps == "fill")
    return values


def _within(axis: NodeAxis, at: FloatArray) -> BoolArray:
    return (axis.extent[0] <= at) & (at <= axis.extent[1])


def _interpolant(
    nodes: FloatArray, axes: Sequence[tuple[NodeAxis, FloatArray]], taps: int, fill: bool
) -> FloatArray:
    """The value from the widest whole window of at most `taps` nodes each way."""
    found, weights = _stencils(nodes, axes, 2)
    weights = np.where(np.isnan(found) & fill, 0, weights)
    if taps == 1:
        return found[weights.argmax(axis=0), np.arange(found.shape[1])]
    with np.errstate(invalid="ignore"):
        values = (weights * np.where(weights == 0, 0, found)).sum(axis=0) / weights.sum(axis=0)
    for width in range(3, taps + 1):
        found, weights = _stencils(nodes, axes, width)
        wider = (found * weights).sum(axis=0)
        values = np.where(np.isnan(wider), values, wider)
    return values


def _stencils(
    nodes: FloatArray, axes: Sequence[tuple[NodeAxis, FloatArray]], taps: int
) -> tuple[FloatArray, FloatArray]:
    """The values and weights in each point's window, of shape (node, point)."""
    (rows, down), (columns, across) = (_window(axis, at, taps) for axis, at in axes)
    shape = taps**2, rows.shape[1]
    return nodes[rows[:, None], columns].reshape(shape), (down[:, None] * across).reshape(shape)


def _window(axis: NodeAxis, at: FloatArray, taps: int) -> tuple[IntArray, FloatArray]:
    """Nodes, and the weights that reproduce each power below `taps`, of shape (tap, point)."""
    nodes = axis.array
    cell = np.searchsorted(nodes, at, "right") - 1
    step, first = nodes[cell + 1] - nodes[cell], cell + 1 - taps // 2
    if taps == 3:
        nearest = cell + (at - nodes[cell] > step / 2)
        first = np.maximum(np.minimum(nearest - 1, axis.usable[1] - 2), axis.usable[0])
    used = first + np.arange(taps)[:, None]
    powers = ((nodes[used] - at) / step).T[:, None] ** np.arange(taps)[:, None]
    return used, np.linalg.inv(powers)[:, :, 0].T
