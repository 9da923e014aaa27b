"""From a sampler's rows to tiles: bands of latitude, cut and passed through the prefilter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.builder.sources.sampling import Sampler
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.prefilter import filter_tile
from sphpipe.store.tiled_array import TiledArray


def raw_tiling(array: TiledArray) -> Tiling:
    """The tiles with the wider halos that the kernel's prefilter needs."""
    halo, kernel = array.tiling.halo, array.kernel
    return replace(
        array.tiling,
        halo=(halo[0] + kernel.lat.prefilter_radius, halo[1] + kernel.lon.prefilter_radius),
    )


def rows_of(array: TiledArray, tile_rows: Sequence[int]) -> IntArray:
    """The grid's rows from which these rows of tiles are made, in order."""
    tiling = raw_tiling(array)
    return np.unique([tiling.rows(tile_row) for tile_row in tile_rows])


def bands(
    sampler: Sampler, array: TiledArray, layers: range, tile_rows: Sequence[int]
) -> Iterator[tuple[int, int, FloatArray]]:
    """For each layer and row of tiles: both, and values of shape (padded y, column)."""
    tiling, rows = raw_tiling(array), rows_of(array, tile_rows)
    for layer, values in zip(layers, sampler.sample(layers, rows), strict=True):
        for tile_row in tile_rows:
            first = int(np.searchsorted(rows, tiling.rows(tile_row)[0]))
            yield layer, tile_row, values[first : first + tiling.padded_shape[0]]


def fill_tile(array: TiledArray, band: FloatArray, tile: int, out: FloatArray) -> FloatArray:
    """Fill a tile from its band. Returns the tile of `raw_tiling`, before the prefilter."""
    tiling, kernel = raw_tiling(array), array.kernel
    values = out if out.shape == tiling.padded_shape else np.empty(tiling.padded_shape)
    tiling.cut(band, tile % tiling.counts[1], values)
    if values is not out:
        filter_tile(values, kernel.lat.prefilter, kernel.lon.prefilter, out)
    return values


def measured_tile(array: TiledArray, band: FloatArray, tile: int, out: FloatArray) -> float:
    """Fill a tile from its band. Returns the largest of the field's own values in it."""
    inner = fill_tile(array, band, tile, out)[raw_tiling(array).interior(tile)]
    if isinstance(array.kernel, LocalKernel):
        return float(np.fmax.reduce(np.abs(inner), axis=None, initial=0.0))
    return float(np.maximum(inner.max(), -inner.min()))
