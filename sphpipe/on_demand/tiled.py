"""The field of a `TileSource` whose tiles are computed when points first need them."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.field.field import Field
from sphpipe.files.local import LocalPath
from sphpipe.grids import tiling as tilings
from sphpipe.models.radial_shell import DistinctRings
from sphpipe.on_demand.disk_cache import DiskCache
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.local_sum import tile_sum_of
from sphpipe.query.term_sum import Batch, TermSum
from sphpipe.sources.filling import make_tiles, rows_of
from sphpipe.sources.sampling import Sampler
from sphpipe.sources.terms import TermPlan
from sphpipe.sources.tile_source import TileSource
from sphpipe.store.cache import ChunkCache, cache_limit
from sphpipe.store.manifest import Manifest
from sphpipe.store.manifest_json import array_json, digest
from sphpipe.store.tiled_array import Tile, TiledArray
from sphpipe.store.tiles import Addressable, Addresses, TileReader, to_inner
from sphpipe.threads import usable_threads, using_threads
from sphpipe.version import __version__

LOG = logging.getLogger("sphpipe")
# A band's values, for all layers that are computed together, may take this many bytes.
_BAND_BYTES = 160e6
_FEWEST_RINGS = 256
# A plain series is synthesised in bands of so many rings, or whole if its tiles take so many bytes.
_FIXED_RINGS, _WHOLE_BYTES = 600, 1 << 29


@dataclass(eq=False)
class TileCache:
    """Where the tiles of one evaluation are kept. The planner sets this before any is computed.

    Attributes
    ----------
    streamed
        Whether the points come in blocks, of which later ones may need the same bands.
    once
        Whether the plan is a one-off transform.
    most_memory
        Bytes of tiles to keep in memory, if fewer than a process usually does.
    """

    streamed: bool
    disk: DiskCache | None = None
    most_memory: int | None = None
    threads: int | None = field(default_factory=usable_threads)
    once: bool = False

    def __post_init__(self) -> None:
        self.memory: ChunkCache[Tile] = ChunkCache()
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process has its own memory and threads.
        return TileCache, (self.streamed, self.disk, self.most_memory, None, self.once)


@dataclass(frozen=True, eq=False)
class ComputedTiles:
    """The `TileReader` of a term that was never built. `about` names it in the cache's list."""

    plan: TermPlan
    cache: TileCache
    about: str
    _computed_rows: set[tuple[int, int]] = field(default_factory=set)

    @cached_property
    def array(self) -> TiledArray:
        """The plan's array, in tiles of few rows."""
        # A band costs by its rings, and more so for many layers; a tile has a fixed cost as well.
        array, tiling = self.plan.array, self.plan.array.tiling
        parts = 24 if array.node_shape else 12 if self.sampler.passes else 4
        height = max(tilings.TILE_SIDE // parts, 4)
        shape = min(height, tiling.grid.lat.count), tiling.tile_shape[1]
        return replace(array, tiling=replace(tiling, tile_shape=shape))

    @property
    def sampler(self) -> Sampler:
        return self.plan.sampled.sampler

    @property
    def location(self) -> LocalPath | None:
        disk = self.cache.disk
        return LocalPath.of(str(disk.folder)) if disk else None

    @cached_property
    def key(self) -> str:
        """The name of these tiles in the cache."""
        sampled, options = self.plan.sampled, self.plan.options
        known = replace(sampled.description.provenance, source=None).to_json()
        # A sampler chooses its recurrence or its filter by these.
        asked = repr((options.degree, options.relative_error, options.tolerance, options.ceiling))
        values = [known, self.sampler.checksum, sampled.odd, sampled.band, asked]
        return digest([__version__, values, array_json(self.array)])[:32]

    def tile_name(self, layer: int, tile: int) -> str:
        return f"{layer}-{tile}"

    def bands(self, tiles: IntArray, once: bool) -> list[list[int]]:
        """The rows of tiles that are computed together, for all that hold one of these tiles."""
        tiling = self.array.tiling
        tile_rows = np.flatnonzero(np.bincount(tiles // tiling.counts[1])).tolist()
        if not self.sampler.by_band:
            return [tile_rows] if tile_rows else []
        if self.sampler.by_ducc:
            # ducc0's last bits depend on the other rings, so these must not depend on the points.
            fixed = [list(range(tiling.counts[0]))] if self.is_whole(once) else self._fixed_bands
            return [band for band in fixed if not set(band).isdisjoint(tile_rows)]
        most = max(_BAND_BYTES / (16 * self.array.depth * tiling.grid.lon.period), _FEWEST_RINGS)
        return self._grouped(tile_rows, most)

    def is_whole(self, once: bool) -> bool:
        """Whether one transform gives all rows, which ducc0 does in two thirds of the time."""
        fits = self.array.nbytes <= min(_WHOLE_BYTES, cache_limit())
        return once and fits and self.sampler.by_ducc

    @cached_property
    def _fixed_bands(self) -> list[list[int]]:
        return self._grouped(range(self.array.tiling.counts[0]), _FIXED_RINGS)

    def _grouped(self, tile_rows: Sequence[int], most: float) -> list[list[int]]:
        """Rows of tiles in bands of at `most` so many rings."""
        tiling = self.array.tiling
        # A ring and its mirror image across the equator come from one Legendre sum.
        middle = tiling.grid.lat.count / tiling.tile_shape[0] / 2 - 0.5
        grouped: list[list[int]] = []
        for row in sorted(tile_rows, key=lambda row: abs(row - middle)):
            if grouped and self.rings([*grouped[-1], row]) <= most:
                grouped[-1].append(row)
            else:
                grouped.append([row])
        return grouped

    def rings(self, tile_rows: Sequence[int]) -> int:
        """The number of Legendre sums that these rows of tiles take."""
        return len(
            DistinctRings.of(self.array.tiling.grid, rows_of(self.array, tile_rows)).colatitudes
        )

    def runs(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[tuple[Addressable, range]]:
        across = self.array.tiling.counts[1]
        for band in self.bands(tiles, self.cache.once):
            own = tiles[np.isin(tiles // across, band)].tolist()
            held = _Held(self.array, {layer: self._get(layer, own) for layer in set(layers)})
            for row in band:
                yield held, range(row * across, (row + 1) * across)
            # The caller still holds this band while the next one is computed.
            held.layers.clear()

    def _get(self, layer: int, tiles: list[int]) -> dict[int, Tile]:
        """These tiles of a layer."""
        held = {tile: x for tile in tiles if (x := self._recall(layer, tile)) is not None}
        if len(held) < len(tiles):
            # The threads that wait here need the same band, most often, so their cores are free.
            with self.cache.lock, using_threads(self.cache.threads):
                for tile in tiles:
                    if tile not in held and (x := self._recall(layer, tile)) is not None:
                        held[tile] = x
                if missing := [tile for tile in tiles if tile not in held]:
                    held |= self._compute(layer, missing)
        return held

    def _recall(self, layer: int, tile: int) -> Tile | None:
        cache, name = self.cache, self.tile_name(layer, tile)
        values = cache.memory.get((self, name))
        if values is None and cache.disk:
            values = cache.disk.read(self.key, name, self.array.tile_shape, self.array.dtype)
            if values is not None:
                self._remember(name, values)
        return values

    def _remember(self, name: str, values: Tile) -> None:
        most = self.cache.most_memory
        limit = cache_limit() if most is None else min(most, cache_limit())
        self.cache.memory.put((self, name), values, values.nbytes, limit)

    def _compute(self, layer: int, wanted: list[int]) -> dict[int, Tile]:
        cache, by_row = self.cache, self._to_cut(layer, wanted)
        rows = make_tiles(self.sampler, self.array, range(layer, layer + 1), by_row)
        made = {each.tile: each.values for row in rows for each in row}
        LOG.debug("Computed %d tiles of %s.", len(made), self.about)
        named = {self.tile_name(layer, tile): values for tile, values in made.items()}
        if cache.disk and not cache.disk.write(self.key, self.about, named):
            cache.disk = None
        for tile in wanted if cache.disk else made:
            self._remember(self.tile_name(layer, tile), made[tile])
        return {tile: made[tile] for tile in wanted}

    def _to_cut(self, layer: int, wanted: list[int]) -> dict[int, list[int]]:
        """By row, the tiles to cut: those wanted, and those that later blocks are likely to want.

        A row's transform gives all its longitudes. So a stream gets the neighbours with the first
        transform of a row, and the whole row with the second.
        """
        across, by_row = self.array.tiling.counts[1], dict[int, list[int]]()
        for tile in wanted:
            by_row.setdefault(tile // across, []).append(tile)
        cache = self.cache
        for band in self.bands(np.array(wanted), cache.once):
            by_row |= {row: [] for row in band if row not in by_row}
        everything = self.is_whole(cache.once) and cache.most_memory is None
        for row, tiles in by_row.items() if cache.streamed or everything else ():
            whole = everything or (layer, row) in self._computed_rows or 4 * len(tiles) > across
            near = {(tile + step) % across for tile in tiles for step in (-1, 0, 1)}
            by_row[row] = [row * across + k for k in (range(across) if whole else sorted(near))]
            self._computed_rows.add((layer, row))
        return by_row


@dataclass(frozen=True, eq=False)
class _Held:
    """Some tiles by layer, kept alive while they are summed."""

    array: TiledArray
    layers: dict[int, dict[int, Tile]]

    def batches(self, tiles: IntArray, layers: Sequence[int]) -> Iterator[Addresses]:
        if len(tiles):
            starts = [[self.layers[k][tile].ctypes.data for k in layers] for tile in tiles.tolist()]
            yield tiles, np.array(starts) + to_inner(self.array)


def tiled_field(source: TileSource, cache: TileCache) -> Field:
    """The field that keeps the tiles that it computes in `cache`."""
    manifest = Manifest.promising(source.description, source.formula, source.promised_error)
    if not source.formula:
        return Field(manifest, (), computed=[_term_sum(source, source.terms[0], cache)])
    # The shell on the ground is the finest that most points meet.
    main = next((k for k, (_, high) in enumerate(source.heights) if high >= 0), 0)
    shells = [ShellSum(source, k, x, cache, k == main) for k, x in enumerate(source.heights)]
    return Field(manifest, (), computed=shells)


def terms_at(evaluator: Evaluator, points: Batch) -> Iterator[tuple[TermSum, Batch]]:
    """Each term of a `tiled_field` that any of these points needs, and its points."""
    for each, _, own in evaluator.by_height(points):
        for term in each.terms if isinstance(each, ShellSum) else [each]:
            assert isinstance(term, TermSum)
            yield term, own


@dataclass(frozen=True, eq=False)
class ShellSum:
    """The `PartialSum` in one of a source's ranges of height, which is planned at its first use."""

    source: TileSource
    index: int
    heights: tuple[float, float]
    cache: TileCache
    groups_points: bool
    _planned: dict[int, list[TermSum]] = field(default_factory=dict)

    @property
    def terms(self) -> list[TermSum]:
        if not self._planned:
            plans = self.source.terms_in(self.index)
            # Threads must agree on one list, since the cache knows tiles by their reader.
            self._planned.setdefault(0, [_term_sum(self.source, x, self.cache) for x in plans])
        return self._planned[0]

    @property
    def tiles(self) -> TileReader | None:
        return self.terms[0].tiles if self.groups_points and self.terms else None

    def __call__(self, points: Batch) -> FloatArray:
        sums = [term(points) for term in self.terms]
        return sum(sums[1:], sums[0]) if sums else np.zeros((1, len(points.lat)))


def _term_sum(source: TileSource, plan: TermPlan, cache: TileCache) -> TermSum:
    description, formula = source.description, source.formula
    about = f"{description.provenance.source}: {description.name}"
    if formula:
        about += " at " + " to ".join(f"{x:.0f}" for x in dict.fromkeys(plan.heights)) + " m"
    summed = tile_sum_of(ComputedTiles(plan, cache, about), plan.array.kernel)
    if not formula:
        return TermSum.of_layers(summed)
    basis = formula.time_basis if plan.timed else None
    return TermSum.of_shell(summed, plan.heights, basis.inverse_sizes if basis else None)
