"""A field's values on the rows of a grid, a band at a time, here or on a cluster."""

from __future__ import annotations

import logging
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.cluster import ClusterExecutor
from sphpipe.errors import InputError, PointError
from sphpipe.field.combined import Combined, Reference
from sphpipe.field.field import Field
from sphpipe.gridding.nodes import Nodes
from sphpipe.models.point_sums import Positions
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.row_sums import row_sums
from sphpipe.on_demand.direct import DirectSum
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.on_demand.quantities import Quantities
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points
from sphpipe.query.term_sum import Batch
from sphpipe.sources.choose import Models
from sphpipe.sources.potential.split import Split
from sphpipe.threads import map_in_order

LOG = logging.getLogger("sphpipe")
# An evaluator keeps up to so many points in their order. A band of more layers has fewer.
_NODES, _VALUES = 1 << 21, 1 << 23
# The Legendre sums of so many rows take about 100 MB at degree 2190.
_MOST_ROWS = 320
_SAMPLED = 200


def field_for(
    read: Quantities, nodes: Nodes, constants: Points, plan: str, reference: Reference
) -> Field | Combined:
    """A source's field for these nodes, at the height and time in `constants`."""
    rows, columns = (np.linspace(0, n - 1, min(n, _SAMPLED)).astype(int) for n in nodes.shape)
    some, height = nodes.positions(rows, columns) | dict(constants), constants.get("height", 0.0)
    summary = PointSummary(len(nodes.y) * len(nodes.x), (height, height), some, True)
    (source,) = read.sources
    # The nodes of a row must share their latitude and their height above the ellipsoid.
    in_rings = not nodes.moved and reference.geoid is None
    if not (in_rings and isinstance(source.content, Models) and plan in ("auto", "direct")):
        return read.field(summary, plan, reference)
    field = source.field(summary, "direct")
    if field._computed:
        (direct,) = field._computed
        assert isinstance(direct, DirectSum)
        LOG.info("The nodes of each row share one Legendre sum.")
        field = Field(field._manifest, (), computed=[RowSum(direct.harmonics, nodes.x)])
    return field._against(reference)


@dataclass(frozen=True, eq=False)
class RowSum(DirectSum):
    """The direct sum for whole rows with the longitudes `lon`, at one height and time."""

    lon: FloatArray

    def __call__(self, points: Batch) -> FloatArray:
        rows = points.picked(slice(None, None, len(self.lon)))
        assert (points.lon.reshape(-1, len(self.lon)) == self.lon).all()
        if isinstance(self.harmonics, Split):
            sums = self._derivatives(self.harmonics, rows)
        else:
            sums = self.harmonics(rows.lat, self.lon, sums=row_sums)
        return sums.swapaxes(1, 2).reshape(len(sums), -1)

    def _derivatives(self, split: Split, rows: Batch) -> FloatArray:
        formula, axes = split.formula, QUANTITIES[split.formula.quantity].derivatives
        height = 0.0 if rows.height is None else rows.height
        where = Positions.geodetic(rows.lat, self.lon, height, formula.ellipsoid, formula.radius)
        sums = np.zeros((len(axes), len(rows.lat), len(self.lon))).swapaxes(1, 2)
        for part in split.parts:
            if not part.timed:
                sums += row_sums(part.series[0], where, axes, formula.radius)
            elif rows.first_set is not None and rows.set_weights is not None:
                sets = part.series[rows.first_set[0] :]
                for series, weights in zip(sets, rows.set_weights, strict=False):
                    sums += weights * row_sums(series, where, axes, formula.radius)
        sums *= np.array(formula.gains)[:, None, None]
        return sums


@dataclass(frozen=True, eq=False)
class Bands:
    """An evaluator on the nodes, at the height and time in `constants`."""

    evaluator: Evaluator
    nodes: Nodes
    constants: Points

    def rows(self) -> list[IntArray]:
        """The rows of each band. They do not depend on the workers, so neither do the values."""
        y, width = self.nodes.y, len(self.nodes.x)
        most = min(_NODES, _VALUES // self.evaluator.outputs) // width
        step, order = min(max(most - most % 2, 1), _MOST_ROWS), np.arange(len(y))
        if not self.nodes.moved:
            # A row and its mirror image across the equator come from one Legendre sum.
            order = np.argsort(-np.abs(y), kind="stable")
        return [np.sort(order[first : first + step]) for first in range(0, len(y), step)]

    def values(self, rows: IntArray) -> FloatArray:
        """The values on some rows, of shape (layer, row, column)."""
        points = self.nodes.positions(rows) | dict(self.constants)
        try:
            # Unlike a call, this leaves warnings and the progress bar to the whole grid.
            values = self.evaluator.values(self.evaluator.flat(points))
        except PointError as error:
            cure = error.cure
            if error.limit == "region":
                cure = "Give a --region within the field, or pass --outside nan."
            raise InputError(f"A node of the grid has no value: {error.cause}. {cure}") from None
        return values.astype(float, copy=False).reshape(-1, len(rows), len(self.nodes.x))

    def computed(self, client: Any) -> Generator[tuple[IntArray, FloatArray], None, None]:
        """Yield each band's rows and values, from a Dask `client` if there is one."""
        bands = self.rows()
        if client is None:
            # The sums use all threads themselves, and only one band is then in memory.
            yield from (_band(rows, self) for rows in bands)
            return
        executor = ClusterExecutor(self, client, "grid", len(bands))
        tasks = (partial(_band, rows) for rows in bands)
        yield from map_in_order(executor.call, tasks, executor.width, executor.stopped)


def _band(rows: IntArray, bands: Bands) -> tuple[IntArray, FloatArray]:
    return rows, bands.values(rows)
