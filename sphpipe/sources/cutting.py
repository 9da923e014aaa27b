"""From a sampler's rows to tiles: cut, measured, filtered, rounded and interleaved."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import Overflow
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels import tile_values
from sphpipe.kernels.fitted import ORDERS
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.prefilter import filter_tile
from sphpipe.sources.sampling import Sampler
from sphpipe.store.tiled_array import Tile, TiledArray
from sphpipe.threads import map_on_threads


class Made(NamedTuple):
    """A finished tile, with the largest absolute value of each place in its nodes' stacks.

    For a fitted kernel, its largest differences follow, by axis and order.
    """

    layer: int
    tile: int
    values: Tile
    peaks: list[float]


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
    rows = np.sort([tiling.rows(tile_row) for tile_row in tile_rows], axis=None)
    return rows[np.append(True, rows[1:] != rows[:-1])]


def layer_batches(sampler: Sampler, array: TiledArray) -> list[range]:
    """The sampler's batches as layers of the array, each of which may stack several of its."""
    return [range(x.start // array.depth, x.stop // array.depth) for x in sampler.batches()]


def make_tiles(
    sampler: Sampler,
    array: TiledArray,
    layers: range,
    tiles: Mapping[int, Sequence[int]],
    place: Callable[[int, int], Tile] | None = None,
) -> Iterator[list[Made]]:
    """Make some layers of `tiles`, which are listed by their row. Yields one row at a time.

    ``place(layer, tile)`` is where a tile goes; by default a new array. Raises `Overflow` if the
    array's integers cannot hold a value.
    """
    raw, depth, rows = raw_tiling(array), array.depth, rows_of(array, sorted(tiles))
    planes, begun = range(layers.start * depth, layers.stop * depth), dict[int, list[Made]]()

    def begin(layer: int, tile: int) -> Made:
        values = place(layer, tile) if place else np.empty(array.tile_shape, array.dtype)
        return Made(layer, tile, values, [])

    for plane, values in zip(planes, sampler.sample(planes, rows), strict=True):
        layer, k = divmod(plane, depth)
        for row, own in tiles.items():
            if not k:
                begun[row] = [begin(layer, tile) for tile in own]
            first = int(np.searchsorted(rows, raw.rows(row)[0]))
            band = values[first : first + raw.padded_shape[0]]
            map_on_threads(partial(_fill_plane, array, raw, band, k), begun[row])
            if k == depth - 1:
                yield begun.pop(row)


def _fill_plane(array: TiledArray, raw: Tiling, band: FloatArray, k: int, made: Made) -> None:
    """Fill place k of a tile's stacks. The places lie one after another until the last is in."""
    planes = made.values.reshape(array.depth, *array.tiling.padded_shape)
    kernel, out = array.kernel, planes[k]
    final = np.empty(out.shape) if array.step else out
    values = final if final.shape == raw.padded_shape else np.empty(raw.padded_shape)
    raw.cut(band, made.tile % raw.counts[1], values)
    made.peaks.extend(_measure(array, values, raw.interior(made.tile)))
    if values is not final:
        filter_tile(values, kernel.lat.prefilter, kernel.lon.prefilter, final)
    if (
        array.step
        and tile_values.round_to_steps(final.ravel(), array.step, out.ravel())
        > np.iinfo(array.dtype).max
    ):
        raise Overflow("The field's values exceed their own bound. Build again once it is at rest.")
    if 0 < k == array.depth - 1:
        flat = planes.reshape(array.depth, -1)
        tile_values.interleave(flat.copy(), made.values.reshape(-1, array.depth))


def _measure(array: TiledArray, values: FloatArray, inner: tuple[slice, slice]) -> list[float]:
    if isinstance(array.kernel, LocalKernel):
        return [float(np.fmax.reduce(np.abs(values[inner]), axis=None, initial=0.0))]
    box = inner[0].start, inner[0].stop, inner[1].start, inner[1].stop
    differences = np.empty((2 * (array.kernel.name == "fitted"), len(ORDERS)))
    if differences.size:
        tile_values.largest_differences(values, *box, differences)
    return [tile_values.largest_value(values, *box), *differences.ravel().tolist()]
