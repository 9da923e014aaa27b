"""Every chunk against its checksum, and every halo against the nodes that it repeats.

A task reads one row of tiles, compares them with each other, and keeps only its rim: the few
rows of the grid that it shares with the rows of tiles above and below, or with itself over a pole.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import AccessError, MissingError
from sphpipe.files.location import CONCURRENT_REQUESTS
from sphpipe.grids.lattice import NodeAxis
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import HALO, LocalKernel
from sphpipe.models.bounds import rounding_ratios
from sphpipe.query.accuracy import size_in_shell
from sphpipe.store.root import ROOT, StoredTerm
from sphpipe.store.tiled_array import DamagedChunk, checksum_of
from sphpipe.threads import map_in_order
from sphpipe.verify.fault import Fault

# Stands for a missing node, so that two are equal, and NaN is left to mean an unreadable tile.
_GAP = 1e300

Gaps = dict[tuple[int, int], float]
"""The largest difference beyond rounding, by the tile of the halo and the tile that it repeats."""


def _wrapped(axis: NodeAxis, columns: IntArray) -> IntArray:
    """The columns, with those that continue a closed axis as the ones that they repeat."""
    if not axis.closed[0]:
        return columns
    nodes = axis.array
    distinct = int(np.abs(nodes - nodes[0] - 360).argmin())
    beyond = (columns < HALO) | ((len(nodes) - HALO <= columns) & (columns < len(nodes)))
    return np.where(beyond, HALO + (columns - HALO) % distinct, columns)


@dataclass(frozen=True, eq=False)
class Seams:
    """The nodes that tiles share along one axis, as arrays of shape (tile, place in the tile).

    `nodes` counts from the first node that the grid holds, after wrapping and folding. `own`
    marks a tile's interior, and `copied` the places that repeat some tile's interior. `turned`
    marks those that are seen from across a pole.
    """

    nodes: IntArray
    own: BoolArray
    copied: BoolArray
    turned: BoolArray

    @classmethod
    def of_rows(cls, tiling: Tiling) -> Seams:
        """The seams in latitude, with rows beyond a pole folded back."""
        rows = np.array([tiling.rows(k) for k in range(tiling.counts[0])])
        # A regional source's rows reach no pole, and a lattice's need be no copies beyond one.
        folded, turned = rows, np.zeros(rows.shape, bool)
        if tiling.grid.lat.origin == -90 and not tiling.grid.lat.period % 2:
            folded, turned = tiling.grid.fold(rows)
        tiles = range(0, tiling.count, tiling.counts[1])
        inner, axis = [tiling.interior(tile)[0] for tile in tiles], tiling.grid.lat
        return cls._of(folded - axis.start, axis.count, inner, turned)

    @classmethod
    def of_columns(cls, tiling: Tiling) -> Seams:
        """The seams in longitude, with columns wrapped round the globe."""
        tiles, axis = range(tiling.counts[1]), tiling.grid.lon
        nodes = np.array([tiling.columns(k) for k in tiles]) - axis.start
        if isinstance(axis, NodeAxis):
            nodes = _wrapped(axis, nodes + axis.start) - axis.start
        elif axis.period % 1 == 0:
            nodes %= int(axis.period)
        inner = [tiling.interior(tile)[1] for tile in tiles]
        return cls._of(nodes, axis.count, inner, np.zeros(nodes.shape, bool))

    @classmethod
    def _of(cls, nodes: IntArray, count: int, inner: list[slice], turned: BoolArray) -> Seams:
        own = np.zeros(nodes.shape, bool)
        for index, part in enumerate(inner):
            own[index, part] = True
        return cls(nodes, own, ~own & (nodes >= 0) & (nodes < count), turned)

    @cached_property
    def repeated(self) -> IntArray:
        """The nodes that have copies, in order."""
        return np.unique(self.nodes[self.copied])

    @cached_property
    def original(self) -> BoolArray:
        """The places in a tile's interior that have copies."""
        return self.own & np.isin(self.nodes, self.repeated)


@dataclass(frozen=True, eq=False)
class Band:
    """The faults found in a row of tiles, and the rows of the grid that it shares with others.

    `rim` has those rows by their place in the padded tile, with NaN in unreadable tiles.
    """

    damage: list[Fault]
    gaps: Gaps
    rim: dict[int, FloatArray]


def _read(stored: StoredTerm, layer: int, tile: int, checksum: int | None) -> FloatArray | Fault:
    array, accuracy = stored.term.array, stored.term.accuracy
    try:
        chunk = stored.location.child(array.chunk_key(layer, tile)).read()
        values = array.values(
            array.decode(chunk, checksum_of(chunk) if checksum is None else checksum)
        )
    except MissingError:
        return Fault.in_chunk(array, layer, tile, "is missing")
    except DamagedChunk as error:
        return Fault.in_chunk(array, layer, tile, str(error))
    gaps = np.isnan(values) & isinstance(array.kernel, LocalKernel)
    if gaps[array.tiling.interior(tile)].any() and not _has_gaps(stored):
        return Fault.in_chunk(array, layer, tile, "has gaps, and its source had none")
    values = np.where(gaps, 0, values) if gaps.any() else values
    if not np.isfinite(values[array.tiling.under_stencils(tile)]).all():
        return Fault.in_chunk(array, layer, tile, "holds values that are not finite")
    peak: Any = accuracy.peak
    if accuracy.layer_peaks:
        peak = np.reshape(accuracy.layer_peaks, (-1, *array.node_shape))[layer]
    excess = accuracy.node_error + accuracy.step_error
    if array.kernel.lat.prefilter_radius:
        excess = accuracy.node_error + accuracy.bound(array.kernel)
    if (np.abs(array.at_nodes(values, tile)) > peak + excess).any():
        return Fault.in_chunk(array, layer, tile, "exceeds the peak on which the bound rests")
    return np.where(gaps, _GAP, values) if gaps.any() else values


def _has_gaps(stored: StoredTerm) -> bool:
    return bool(stored.term.description.provenance.missing_nodes)


def _slack(stored: StoredTerm, turned: bool) -> float:
    """How far two copies of a node may differ."""
    term, accuracy = stored.term, stored.term.accuracy
    rounding = accuracy.node_error
    if accuracy.layer_peaks and term.array.kernel.lat.prefilter_radius:
        # Most of a shell's node error is the same in every copy, and a prefilter's gain is large.
        rounding = min(rounding, rounding_ratios(term.description.degree)[-1] * size_in_shell(term))
    before = 2 * rounding + turned * accuracy.pole_error
    # Two roundings to integers may be one step apart, but not two.
    return float(term.array.kernel.gain * before + 1.5 * (term.array.step or 0))


def _note(gaps: Gaps, tiles: IntArray, others: IntArray, sizes: FloatArray) -> None:
    for tile, other, size in zip(tiles.tolist(), others.tolist(), sizes.tolist(), strict=True):
        gaps[tile, other] = max(gaps.get((tile, other), 0.0), size)


def check_band(stored: StoredTerm, layer: int, tile_row: int, checksums: list[int] | None) -> Band:
    """Read and check a row of tiles. Without `checksums`, each chunk is held to its own."""
    if not stored.location.child(ROOT).exists():
        raise AccessError(
            f"{stored.location}: a worker cannot see this store. Verify it without a cluster, "
            "or put it where every worker can reach it."
        )
    tiling, stack = stored.term.array.tiling, stored.term.array.node_shape
    rows, columns = Seams.of_rows(tiling), Seams.of_columns(tiling)
    first = tile_row * tiling.counts[1]
    shared = np.flatnonzero(rows.copied[tile_row] | rows.original[tile_row])
    rim = np.full((len(shared), tiling.grid.lon.count, *stack), np.nan)
    originals = np.full((tiling.padded_shape[0], len(columns.repeated), *stack), np.nan)
    damage, copies = [], {}

    def read(k: int) -> FloatArray | Fault:
        return _read(stored, layer, first + k, checksums[k] if checksums else None)

    for k, values in enumerate(map_in_order(read, range(tiling.counts[1]), CONCURRENT_REQUESTS)):
        if isinstance(values, Fault):
            damage.append(values)
            continue
        nodes, own, original = columns.nodes[k], columns.own[k], columns.original[k]
        rim[:, nodes[own]] = values[shared][:, own]
        originals[:, np.searchsorted(columns.repeated, nodes[original])] = values[:, original]
        copies[k] = values[:, columns.copied[k]]

    gaps: Gaps = {}
    for k, copy in copies.items():
        nodes = columns.nodes[k, columns.copied[k]]
        sizes = np.abs(copy - originals[:, np.searchsorted(columns.repeated, nodes)]).max(axis=0)
        sizes = sizes.max(axis=tuple(range(1, sizes.ndim)))
        bad = sizes > _slack(stored, False)
        others = first + nodes[bad] // tiling.tile_shape[1]
        _note(gaps, np.full_like(others, first + k), others, sizes[bad])
    return Band(damage, gaps, dict(zip(shared.tolist(), rim, strict=True)))


def layer_faults(
    stored: StoredTerm, layer: int, bands: Iterable[Band]
) -> tuple[list[Fault], list[Fault]]:
    """The unreadable chunks of a layer and its wrong halos, from its bands in order."""
    array, rows = stored.term.array, Seams.of_rows(stored.term.array.tiling)
    uses = Counter(rows.nodes[rows.copied].tolist())
    originals: dict[int, FloatArray] = {}
    copies: dict[int, list[tuple[int, bool, FloatArray]]] = defaultdict(list)
    damage: list[Fault] = []
    gaps: Gaps = {}
    for tile_row, band in enumerate(bands):
        damage += band.damage
        for pair, size in band.gaps.items():
            gaps[pair] = max(gaps.get(pair, 0.0), size)
        for place, values in band.rim.items():
            node = int(rows.nodes[tile_row, place])
            if rows.own[tile_row, place]:
                originals[node] = values
            else:
                copies[node].append((tile_row, bool(rows.turned[tile_row, place]), values))
        for node in copies.keys() & originals.keys():
            for copy in copies.pop(node):
                _compare_row(stored, gaps, node, originals[node], *copy)
                uses[node] -= 1
            if not uses[node]:
                del originals[node]
    return damage, [
        Fault.in_chunk(array, layer, tile, _halo_problem(size, array.chunk_key(layer, other)))
        for (tile, other), size in sorted(gaps.items())
    ]


def _halo_problem(size: float, other: str) -> str:
    if _GAP / 2 < size < 2 * _GAP:
        return f"has other gaps in its halo than {other}"
    return f"has a halo that is {size:.2g} off {other}"


def _compare_row(
    stored: StoredTerm,
    gaps: Gaps,
    node: int,
    original: FloatArray,
    tile_row: int,
    turned: bool,
    copy: FloatArray,
) -> None:
    tiling = stored.term.array.tiling
    period, (height, width) = int(tiling.grid.lon.period) or len(copy), tiling.tile_shape
    opposite = (np.arange(len(copy)) + turned * (period // 2)) % period
    here = np.flatnonzero(opposite < len(copy))
    there = opposite[here]
    sizes = np.abs(copy[here] - (-1 if turned and stored.term.array.odd else 1) * original[there])
    sizes = sizes.max(axis=tuple(range(1, sizes.ndim)))
    bad = sizes > _slack(stored, turned)
    tiles = tile_row * tiling.counts[1] + here[bad] // width
    _note(gaps, tiles, node // height * tiling.counts[1] + there[bad] // width, sizes[bad])
