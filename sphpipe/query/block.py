"""Values at one block of points in memory: group by tile, sum, restore the order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import PointError
from sphpipe.kernels import tile_sum
from sphpipe.kernels.window import Kernel
from sphpipe.store.sheet import Sheet
from sphpipe.store.tiles import Tiles

# More points in a batch share more of each tile; fewer keep the scratch arrays small.
_BATCH = 1 << 22
_LAYERS_AT_ONCE = 16


def find_tiles(
    sheet: Sheet, lat: FloatArray, lon: FloatArray, first: int = 0
) -> tuple[tile_sum.Slots, FloatArray]:
    """Each point's tile, or ``tiling.count`` for a NaN, and longitudes fit for the sum.

    Points are numbered from `first` in errors.
    """
    tiling, tiles = sheet.tiling, np.empty(lat.size, np.int32)
    if tile_sum.find_tiles(lat, lon, tiling.rulers, tiling.counts[1], tiling.count, tiles):
        bad = (np.abs(lat) > 90) | np.isinf(lon)
        if bad.any():
            k = int(bad.argmax())
            raise PointError(first + k, _problem(float(lat[k]), float(lon[k])))
        far = np.abs(lon) > tile_sum.LARGEST_LONGITUDE
        lon = np.where(far, np.fmod(lon, 360), lon)
        lon.flags.writeable = False
        return find_tiles(sheet, lat, lon, first)
    if sheet.region and (outside := sheet.region.excludes(lat, lon)).any():
        k = int(outside.argmax())
        raise PointError(
            first + k,
            f"latitude {lat[k]}, longitude {lon[k]} is outside the stored region, {sheet.region}. "
            "Build a store that covers it.",
        )
    return tiles, lon


def _problem(lat: float, lon: float) -> str:
    if abs(lat) > 90:
        return f"latitude {lat} is beyond ±90°. Check that latitude and longitude are not swapped."
    return f"longitude {lon} is not finite. Use NaN for a point without a position."


@dataclass(frozen=True, eq=False)
class BlockSum:
    """The window sum of equation (5.12) over the tiles of one sheet."""

    tiles: Tiles
    kernel: Kernel

    @cached_property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        return tile_sum.kernel_arguments(self.kernel)

    def __call__(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        """Values of shape (layer, point) for contiguous one-dimensional coordinates."""
        layers, count = self.tiles.sheet.layers, lat.size
        out = np.empty((layers, count))
        batches = -(-count // (_BATCH // min(layers, 4))) or 1
        size = -(-count // batches) or 1
        grouped, values = np.empty((size, 2)), np.empty((min(layers, _LAYERS_AT_ONCE), size))
        for first in range(0, count, size):
            batch = slice(first, first + size)
            self._fill(lat[batch], lon[batch], first, grouped, values, out[:, batch])
        return out

    def _fill(
        self,
        lat: FloatArray,
        lon: FloatArray,
        first: int,
        grouped: FloatArray,
        values: FloatArray,
        out: FloatArray,
    ) -> None:
        tiling = self.tiles.sheet.tiling
        slots, lon = find_tiles(self.tiles.sheet, lat, lon, first)
        starts = tile_sum.group_points(lat, lon, tiling.count, slots, grouped)
        touched = (starts[1:-1] != starts[:-2]).nonzero()[0]
        values[:, starts[-2] : starts[-1]] = np.nan
        stride, kernel = tiling.padded_shape[1], self._kernel_arguments
        for layer in range(0, len(out), _LAYERS_AT_ONCE):
            layers = range(layer, min(layer + _LAYERS_AT_ONCE, len(out)))
            for tiles, origins in self.tiles.batches(touched, layers):
                tile_sum.sum_groups(
                    grouped, starts, tiles, origins, stride, tiling.rulers, values, *kernel
                )
            for k in layers:
                tile_sum.restore_order(values[k - layer], slots, out[k])
