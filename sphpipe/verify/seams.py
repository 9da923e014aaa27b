"""Which nodes of a padded tile repeat nodes of other tiles, along one axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import BoolArray, IntArray
from sphpipe.grids.lattice import NodeAxis
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import HALO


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
