"""A grid's interpolant at points, in NumPy and with no tiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.grids.lattice import NodeAxis
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.recognition.rings import LONG_PI, Rings
from sphpipe.kernels.local import METHODS
from sphpipe.kernels.needlet import needlet
from sphpipe.kernels.window import Kernel
from sphpipe.sources.from_local import LocalSampler
from sphpipe.sources.from_patch import PatchSampler
from sphpipe.sources.sampling import SampledGrid

_POINTS_AT_ONCE = 512


def global_sum(
    layers: Layers[Layout], cut: int | None, lat: FloatArray, lon: FloatArray
) -> FloatArray:
    """A global grid's interpolant, cut at degree `cut`, of shape (layer, point).

    It is the trigonometric one on the double Fourier sphere. The points are in degrees.
    """
    layout, parts = layers.layout, []
    spread = _ring_weights(layout.rings) if layout.rings else None
    for first in range(0, len(lat), _POINTS_AT_ONCE):
        north, east = (x[first : first + _POINTS_AT_ONCE].astype(np.longdouble) for x in (lat, lon))
        near, far = _along_meridian(layout, spread, north, cut)
        turns = (east - layout.west) / 360
        totals = []
        for batch in layers.batches():
            values = np.array(list(layers.read(batch)))
            total = np.zeros((len(batch), len(north)))
            for rows, rings in _equal_rings(layout, values):
                count = rings.shape[-1]
                for weights, turn in ((near, 0), (far, 0.5)):
                    across = _dirichlet((turns + turn) * count, count, cut)
                    total += [((weights[:, rows] @ x) * across).sum(axis=1) for x in rings]
            totals.append(total)
        parts.append(np.concatenate(totals))
    return np.concatenate(parts, axis=1)


def _equal_rings(layout: Layout, values: FloatArray) -> Iterator[tuple[Any, FloatArray]]:
    """Rows of one length, and their values by layer, row and column."""
    if layout.reduced is None:
        yield slice(None), values
        return
    counts = np.array(layout.reduced.counts)
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        yield rows, values[:, starts[rows, None] + np.arange(count)]


def _along_meridian(
    layout: Layout, spread: tuple[FloatArray, FloatArray] | None, lat: Any, cut: int | None
) -> tuple[FloatArray, FloatArray]:
    """Each source row's weight on a point's own meridian, and on the opposite one."""
    along = _dirichlet((lat + 90) * layout.steps / 180 - layout.centred / 2, 2 * layout.steps, cut)
    near, far = along[:, : layout.rows], along[:, : layout.rows - 1 : -1]
    if not layout.centred:
        # The poles do not come again on the far side.
        far = np.pad(far, ((0, 0), (1, 1)))
    if spread:
        cosine, sine = (near + far) @ spread[0], (near - far) @ spread[1]
        near, far = (cosine + sine) / 2, (cosine - sine) / 2
    return near, -far if layout.odd else far


def _ring_weights(rings: Rings) -> tuple[FloatArray, FloatArray]:
    """The rings' weights on the equiangular rows, by solving for cosine and sine coefficients."""
    nodes, rows = rings.angles(), np.arange(rings.steps + 1) * LONG_PI / rings.steps
    shared = rings.shared_rows()
    inner = np.abs(np.sin(nodes)) > 1e-12
    cosine, sine = np.zeros((2, len(rows), rings.count))
    for weights, wave, first, used in ((cosine, np.cos, 0, inner | True), (sine, np.sin, 1, inner)):
        degrees = first + np.arange(used.sum())[:, None]
        known, wanted = (wave(degrees * x).astype(np.float64) for x in (nodes[used], rows))
        weights[:, used] = np.linalg.solve(known, wanted).T
        if len(shared):
            # A pole's row is kept as it is, even if it holds several values.
            weights[shared] = np.eye(rings.count)
    return cosine, sine


def _dirichlet(places: Any, count: int, cut: int | None) -> FloatArray:
    """Weights of `count` nodes on a circle, at places given in steps, for degrees up to `cut`."""
    degree = count // 2 if cut is None else min(cut, count // 2)
    weights = np.empty((len(places), count))
    for row, place in zip(weights, places, strict=True):
        steps = place - np.arange(count)
        half = (steps - count * np.round(steps / count)) * LONG_PI / count
        limit = np.full_like(half, 2 * degree + 1)
        total = np.divide(np.sin((2 * degree + 1) * half), np.sin(half), limit, where=half != 0)
        # The two terms at the nodes' limit are one and the same.
        row[:] = (total - np.cos(count * half) if 2 * degree == count else total) / count
    return weights


def regional_sum(
    sampler: PatchSampler, kernel: Kernel, lat: FloatArray, lon: FloatArray
) -> FloatArray:
    """The exact needlet's sum over a regional grid's own values, of shape (layer, point).

    This is Ivanov and Petrushev (2016), eq. 5.12. The points are in degrees.
    """
    grid, taps = sampler.layers.layout.grid, []
    middle = grid.lon.origin + (grid.lon.count - 1) * grid.lon.step / 2
    lon = lon - 360 * np.round((lon - middle) / 360)
    for degrees, axis, window in ((lat, grid.lat, kernel.lat), (lon, grid.lon, kernel.lon)):
        places = (degrees.astype(np.longdouble) - axis.origin) * axis.period / 360
        nodes = np.floor(places).astype(int)[:, None] + np.arange(1 - window.halo, window.halo + 1)
        distances = (places[:, None] - nodes).astype(np.float64)
        taps.append((nodes, needlet(distances, window.oversampling, window.steepness)))
    (rows, along), (columns, across) = taps
    needed, rows = np.unique(rows, return_inverse=True)
    rows, columns = rows.reshape(along.shape), columns % grid.lon.count
    # On the very edge of the valid region, a node of no weight may lie outside the data.
    return np.array(
        [
            [
                y @ np.nan_to_num(values[np.ix_(i, j)]) @ x
                for i, j, y, x in zip(rows, columns, along, across, strict=True)
            ]
            for batch in sampler.batches()
            for values in sampler.sample(batch, needed)
        ]
    )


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
