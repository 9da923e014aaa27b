"""A grid's interpolant at points, as a sum over its nodes that needs no Fourier transform."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.recognition.rings import LONG_PI, Rings
from sphpipe.kernels.needlet import needlet
from sphpipe.kernels.window import Kernel
from sphpipe.sources.from_patch import PatchSampler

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
