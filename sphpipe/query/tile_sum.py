"""The window sum over a tiled array: group the points by tile, sum, restore their order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import PointError
from sphpipe.kernels import grouping
from sphpipe.kernels.vector import size_tag
from sphpipe.kernels.window import Kernel
from sphpipe.kernels.window_sum import kernel_arguments, sum_stacks, sum_stencils, whole_table
from sphpipe.query.points import check_positions, read_only
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import Addressable, MemoryTiles, TileReader
from sphpipe.threads import map_on_threads, usable_threads

# More points in a batch share more of each tile; fewer keep the scratch arrays small.
BATCH = 1 << 22
_LAYERS_AT_ONCE = 16
# Waking a thread takes as long as about a thousand sums.
_FEWEST_FOR_A_THREAD = 2000
# Or as sorting this many points, with the two further hand-overs that it takes.
_FEWEST_TO_SHARE = 1 << 16
# Points are ordered for the cache at most this many at a time.
_SLAB = 1 << 16
# Points that are in order are planned so many at a time.
_RUN = 1 << 13


def find_tiles(
    array: TiledArray, lat: FloatArray, lon: FloatArray, first: int = 0
) -> tuple[grouping.Slots, FloatArray]:
    """Each point's tile, or ``tiling.count`` for a NaN, and the longitudes with huge ones wrapped.

    Points are numbered from `first` in errors.
    """
    tiling, tiles = array.tiling, np.empty(lat.size, np.int32)
    if grouping.find_tiles(lat, lon, tiling.tiled_axes, tiling.counts[1], tiling.count, tiles):
        check_positions(lat, lon, None, first)
        far = np.abs(lon) > grouping.LARGEST_LONGITUDE
        return find_tiles(array, lat, read_only(np.where(far, np.fmod(lon, 360), lon)), first)
    if array.region:
        check_positions(lat, lon, array.region, first)
    return tiles, lon


def _parts(array: Any) -> list[Any]:
    """An array with one entry for each point, as a part for each thread that is worth waking."""
    if (most := len(array) // _FEWEST_TO_SHARE) < 2:
        return [array]
    return np.array_split(array, min(most, usable_threads()))


def _touched(starts: IntArray) -> IntArray:
    """The tiles that have any points."""
    return (starts[1:-1] != starts[:-2]).nonzero()[0]


class Groups(NamedTuple):
    """A batch of points sorted by tile, with room for their values. A `StackSum` adds heights."""

    span: slice
    slots: grouping.Slots
    starts: IntArray
    points: FloatArray
    values: FloatArray
    heights: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class TileSum:
    """Sums the layers of one tiled array at points: Ivanov and Petrushev (2016), eq. 5.12."""

    tiles: TileReader
    kernel: Kernel

    @cached_property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        array = self.tiles.array
        return *kernel_arguments(self.kernel), array.step or 1.0, size_tag(array.dtype.itemsize)

    def __call__(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        """Values of shape (layer, point), for flat, read-only coordinates in degrees."""
        layers = range(self.tiles.array.layers)
        out = np.empty((len(layers), lat.size))
        if self._sum_unsorted(lat, lon, out):
            return out
        for groups in self._groups(lat, lon, len(layers)):
            for first, values in self._sums(groups, layers):
                for k, layer in enumerate(values, first):
                    slots, own = _parts(groups.slots), _parts(out[k, groups.span])
                    map_on_threads(grouping.restore_order, [layer] * len(own), slots, own)
        return out

    def _sum_unsorted(self, lat: FloatArray, lon: FloatArray, out: FloatArray) -> bool:
        """Fill `out` from tiles in memory, if the points are few or in order; else return False."""
        tiles, count, tiling = self.tiles, lat.size, self.tiles.array.tiling
        if not isinstance(tiles, MemoryTiles) or tiles.array.region or count >> 31:
            return False
        if count > _FEWEST_FOR_A_THREAD and not grouping.is_in_order(lat, lon, tiling.tiled_axes):
            return False
        stride = tiling.padded_shape[1]
        layout = tiling.tiled_axes, tiling.counts[1], stride

        def sum_span(start: int, stop: int) -> bool:
            size = min(stop - start, _RUN)
            room = np.empty((size, 2)), np.empty((size, 5), np.int32)
            for first in range(start, stop, _RUN):
                some = slice(first, min(first + _RUN, stop))
                own = room[0][: some.stop - first], room[1][: some.stop - first]
                if not grouping.plan_in_order(lat[some], lon[some], first, *layout, *own):
                    return False
                sum_stencils(*own, tiles.origins, stride, out, *self._kernel_arguments)
            return True

        if (threads := min(out.size // _FEWEST_FOR_A_THREAD, count)) < 2:
            return sum_span(0, count)
        threads = min(threads, usable_threads())
        edges = [count * k // threads for k in range(threads + 1)]
        return all(map_on_threads(sum_span, edges[:-1], edges[1:]))

    def blended(
        self, lat: FloatArray, lon: FloatArray, layers: IntArray, weights: FloatArray
    ) -> FloatArray:
        """Weighted sums of layers, of shape (output, point), for flat, read-only degrees.

        `layers` has shape (output, j) and `weights` (j, point). Each output is Σⱼ weights[j, point]
        × the value in ``layers[output, j]``.
        """
        out = np.zeros((len(layers), lat.size))
        for groups in self._groups(lat, lon, layers.shape[1]):
            own = np.ascontiguousarray(weights[:, groups.span])
            for row, total in zip(layers.tolist(), out[:, groups.span], strict=True):
                for first, values in self._sums(groups, row):
                    grouping.blend_in_order(values, groups.slots, own[first:], total)
        return out

    def locate(
        self, lat: FloatArray, lon: FloatArray, first: int = 0
    ) -> tuple[grouping.Slots, FloatArray, FloatArray]:
        """Each point's tile as in `find_tiles`, and its two coordinates as the sum takes them."""
        tiles, lon = find_tiles(self.tiles.array, lat, lon, first)
        return tiles, lat, lon

    def _groups(self, lat: FloatArray, lon: FloatArray, layers: int) -> Iterator[Groups]:
        count = lat.size
        batches = -(-count // (BATCH // min(layers, 2))) or 1
        size = -(-count // batches) or 1
        points, values = np.empty((size, 2)), np.empty((min(layers, _LAYERS_AT_ONCE), size))
        for first in range(0, count, size):
            span = slice(first, first + size)
            slots, starts = self._group(lat[span], lon[span], first, points)
            values[:, starts[-2] : starts[-1]] = np.nan
            yield Groups(span, slots, starts, points, values)

    def _group(
        self, lat: FloatArray, lon: FloatArray, first: int, points: FloatArray
    ) -> tuple[grouping.Slots, IntArray]:
        """Sort a batch into `points`. Returns each one's slot, and each tile's first slot."""
        lats, lons = _parts(lat), _parts(lon)
        counts = np.zeros((len(lats), self.tiles.array.tiling.count + 1), np.int64)

        def counted(k: int) -> tuple[grouping.Slots, FloatArray, FloatArray]:
            located = self.locate(lats[k], lons[k], first)
            grouping.count_by_tile(located[0], counts[k])
            return located

        try:
            found = map_on_threads(counted, range(len(lats)))
        except PointError:
            # Name the first bad point of all, whichever thread met one.
            self.locate(lat, lon, first)
            raise
        tiles, north, east = zip(*found, strict=True)
        starts = grouping.first_slots(counts)
        map_on_threads(grouping.group_points, north, east, counts, tiles, [points] * len(tiles))
        return tiles[0] if len(tiles) == 1 else np.concatenate(tiles), starts

    def _sums(self, groups: Groups, layers: Sequence[int]) -> Iterator[tuple[int, FloatArray]]:
        """Yield a few layers at a time: their start in `layers`, and values by (layer, slot)."""
        for first in range(0, len(layers), _LAYERS_AT_ONCE):
            some = layers[first : first + _LAYERS_AT_ONCE]
            self._sum_layers(groups, some)
            yield first, groups.values[: len(some)]

    def _sum_layers(self, groups: Groups, layers: Sequence[int]) -> None:
        for ready, run in self.tiles.runs(_touched(groups.starts), layers):
            self._sum_run(groups, ready, run, layers)

    def _sum_run(
        self, groups: Groups, ready: Addressable, run: range, layers: Sequence[int]
    ) -> None:
        """Fill ``groups.values`` for the points in a run of tiles."""
        low, high = int(groups.starts[run.start]), int(groups.starts[run.stop])

        def sum_slots(start: int, stop: int) -> None:
            own = np.minimum(np.maximum(groups.starts, start), stop)
            for tiles, origins in ready.batches(_touched(own), layers):
                self._sum_tiles(groups, own, tiles, origins)

        sums = (high - low) * len(layers) * self.tiles.array.depth
        threads = min(sums // _FEWEST_FOR_A_THREAD, high - low)
        if threads < 2 or (threads := min(threads, usable_threads())) == 1:
            sum_slots(low, high)
            return
        # Each thread takes a run of slots, so that it reads its own part of the grid.
        edges = [low + (high - low) * k // threads for k in range(threads + 1)]
        map_on_threads(sum_slots, edges[:-1], edges[1:])

    def one_point(self, lat: float, lon: float) -> FloatArray | None:
        """Values of shape (layer, 1) at one point, without grouping.

        None unless the tiles are global and in memory, and the point needs no check or wrapping.
        """
        tiles = self.tiles
        ordinary = abs(lat) <= 90 and abs(lon) <= grouping.LARGEST_LONGITUDE
        if not (ordinary and isinstance(tiles, MemoryTiles)) or tiles.array.region:
            return None
        tiling, out = tiles.array.tiling, np.empty((len(tiles.values), 1))
        places, stencils = np.empty((1, 2)), np.zeros((1, 5), np.int32)
        stride = tiling.padded_shape[1]
        grouping.plan_stencil(
            lat, lon, tiling.tiled_axes, tiling.counts[1], stride, places, stencils
        )
        sum_stencils(places, stencils, tiles.origins, stride, out, *self._kernel_arguments)
        return out

    def _sum_tiles(
        self, groups: Groups, starts: IntArray, tiles: IntArray, origins: IntArray
    ) -> None:
        """Fill ``groups.values`` for the points of these tiles, whose slots are consecutive."""
        tiling, halo = self.tiles.array.tiling, self.kernel.lat.halo
        stride, slots = tiling.padded_shape[1], starts.take(tiles + 1)
        first, stop = int(starts[tiles[0]]), int(slots[-1])
        size = min(stop - first, _SLAB)
        all_places, all_stencils = np.empty((size, 2)), np.empty((size, 5), np.int32)
        while first < stop:
            # A slab ends with a tile where it can, as each part of a cut tile sweeps all of it.
            end = stop
            if first + _SLAB // 8 < stop:
                end = min(int(slots[slots.searchsorted(first + _SLAB // 8)]), first + _SLAB)
            places, stencils = all_places[: end - first], all_stencils[: end - first]
            grouping.plan_stencils(
                groups.points,
                starts,
                tiles,
                first,
                tiling.tiled_axes,
                stride,
                halo,
                64 // self.tiles.array.dtype.itemsize,
                places,
                stencils,
            )
            self._sum_stencils(groups, places, stencils, origins, stride)
            first = end

    def _sum_stencils(self, groups: Groups, *stencils: Any) -> None:
        sum_stencils(*stencils, groups.values, *self._kernel_arguments)


@dataclass(frozen=True, eq=False)
class StackSum(TileSum):
    """Sums an array with the node shape (output, Chebyshev polynomial). Layers are sets in time."""

    first_polynomial: int = 0

    def stacked(
        self,
        lat: FloatArray,
        lon: FloatArray,
        heights: FloatArray,
        layers: range,
        weights: FloatArray | None,
    ) -> FloatArray:
        """The Chebyshev series at `heights` from −1 to 1, of shape (output, point).

        Several layers are added up with `weights`, of shape (layer, point).
        """
        outputs = self.tiles.array.node_shape[0]
        out = np.zeros((outputs, lat.size))
        for groups in self._groups(lat, lon, outputs):
            in_order = np.empty(len(groups.slots))
            in_order[groups.slots] = heights[groups.span]
            for k, layer in enumerate(layers):
                self._sum_layers(groups._replace(heights=in_order), [layer])
                for values, total in zip(groups.values, out[:, groups.span], strict=True):
                    if weights is None:
                        grouping.restore_order(values, groups.slots, total)
                    else:
                        own = np.ascontiguousarray(weights[k : k + 1, groups.span])
                        grouping.blend_in_order(values[None], groups.slots, own, total)
        return out

    def one_point(self, lat: float, lon: float) -> None:
        return None

    @cached_property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        array, lat, lon = self.tiles.array, self.kernel.lat, self.kernel.lon
        windows = whole_table(lat), lat.taps, whole_table(lon), lon.taps
        polynomials = self.first_polynomial, array.node_shape[1]
        return *polynomials, array.step or 1.0, *windows, size_tag(array.dtype.itemsize)

    def _sum_stencils(self, groups: Groups, *stencils: Any) -> None:
        sum_stacks(*stencils, groups.heights, groups.values, *self._kernel_arguments)
