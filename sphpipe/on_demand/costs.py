"""Estimates of the seconds that each plan takes on one thread. Only their ratios matter.

The constants come from ``python -m benchmarks.on_demand``: see docs/evaluate.md.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from sphpipe.arrays import IntArray
from sphpipe.kernels.legendre_block import COLUMNS, RINGS
from sphpipe.on_demand.disk_cache import DiskCache
from sphpipe.on_demand.tiled import ComputedTiles
from sphpipe.sources.filling import rows_of

# For each coefficient: once in a pass, and again for each series that the pass sums.
_PASS, _SERIES = 5e-9, 2.5e-9
# For each coefficient and ring: the recurrence, each group of three series, and ducc0's whole sum.
_RING, _GROUP, _DUCC_RING = 0.5e-9, 0.25e-9, 0.15e-9
# A whole transform, beside the same rings in bands.
_WHOLE = 0.7
# For each order of each series at a point.
_ORDER = 2e-9
# For each node of a layer: its transform from coefficients or from a grid, and its part of a tile.
_FFT, _RESAMPLE, _CUT = 6e-9, 15e-9, 8e-9
_WRITE_BYTE, _READ_BYTE, _FILE = 2e-9, 0.6e-9, 3e-4
# For each point of a sum over tiles, and for each of its taps in each layer.
_POINT, _TAP = 5e-8, 0.2e-9
# Choosing a kernel, and the passes over the coefficients that bound them.
_PLANNING, _PLANNING_PASSES = 0.03, 6


def _coefficients(degree: int) -> float:
    return (degree + 1) * (degree + 2) / 2


def _legendre(degree: int, rings: float, series: int) -> float:
    """One pass of `shared_ring_sums`."""
    per_ring = _RING + _GROUP * math.ceil(2 * series / COLUMNS)
    return _coefficients(degree) * (_PASS + _SERIES * min(series, 3) + per_ring * max(rings, RINGS))


def direct_seconds(passes: Iterable[tuple[int, int]], rings: float, points: float) -> float:
    """The direct sum, whose passes each have a degree and a number of series."""
    return sum(
        _legendre(degree, rings, series) + _ORDER * points * (degree + 1) * series
        for degree, series in passes
    )


def planning_seconds(degree: int) -> float:
    """What it takes to plan tiles, and so to estimate their cost."""
    return _PLANNING + _PLANNING_PASSES * _legendre(degree, RINGS, 1)


@dataclass(frozen=True)
class TileWork:
    """What tiles cost for some points, in seconds, without the disk and with it.

    `needed` bytes are those of the tiles that the points touch, of which `cached` are on disk.
    All tiles of the terms that the points touch take `everything` seconds and `all_bytes`.
    """

    transform: float = 0.0
    tiles: float = 0.0
    needed: int = 0
    cached: int = 0
    everything: float = 0.0
    all_bytes: int = 0

    def __add__(self, other: TileWork) -> TileWork:
        return TileWork(*map(operator.add, astuple(self), astuple(other)))

    @classmethod
    def of(
        cls, own: ComputedTiles, tiles: IntArray, layers: IntArray, sums: float, disk: DiskCache
    ) -> TileWork:
        """The work of making these tiles of these layers, and of this many window sums in them."""
        kernel, on_disk = own.array.kernel, disk.names(own.key)
        summing = sums * own.array.depth * _TAP * kernel.lat.taps * kernel.lon.taps
        whole = own.array.layers * _making(own, np.arange(own.array.tiling.count), True)
        work = cls(summing, summing, everything=summing + whole, all_bytes=own.array.nbytes)
        for layer in np.unique(layers).tolist():
            size = own.array.tile_bytes
            found = np.array(
                [own.tile_name(layer, tile) in on_disk for tile in tiles.tolist()], bool
            )
            cached, missing = size * int(found.sum()), tiles[~found]
            files = _FILE * len(tiles) + _READ_BYTE * cached + _WRITE_BYTE * size * len(missing)
            seconds = _making(own, tiles, True), _making(own, missing, False) + files
            work += cls(*seconds, size * len(tiles), cached)
        return work

    def with_points(self, count: float) -> TileWork:
        return self + TileWork(_POINT * count, _POINT * count, everything=_POINT * count)


def _making(own: ComputedTiles, tiles: IntArray, once: bool) -> float:
    cutting = _CUT * len(tiles) * math.prod(own.array.tile_shape)
    bands = sum(_band(own, own.array.depth, band) for band in own.bands(tiles, once))
    return cutting + bands * (_WHOLE if own.is_whole(once) else 1)


def _band(own: ComputedTiles, layers: int, tile_rows: Sequence[int]) -> float:
    sampler, grid, degree = own.sampler, own.array.tiling.grid, own.plan.sampled.band[1]
    if not sampler.by_band:
        return _RESAMPLE * layers * grid.lat.count * grid.lon.count
    rings, fourier = (
        own.rings(tile_rows),
        _FFT * len(rows_of(own.array, tile_rows)) * grid.lon.count,
    )
    if sampler.by_ducc:
        return _coefficients(degree) * (_PASS + _DUCC_RING * rings) + fourier
    return sum(_legendre(own, rings, series) + series * fourier for own, series in sampler.passes)
