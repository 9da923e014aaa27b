"""`DatasetEvaluator`: a dataset as a function of points, for Dask blocks and tables alike."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import PointError, warn_client
from sphpipe.files.local import LocalPath
from sphpipe.in_place.axes import LACKING, Calendar, LeadingAxis
from sphpipe.in_place.chunked import CACHED_BYTES
from sphpipe.in_place.sampling import Result, Sampling, Targets
from sphpipe.in_place.surface import Method, Positions
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.local_sum import outside_error
from sphpipe.query.points import (
    Flat,
    Points,
    check_heights,
    check_positions,
    flat_points,
    no_value_notice,
)

# A shuffle tells so many groups of chunks apart.
_MOST_TILES = 1 << 14
# A point takes some 600 bytes on its way, so those of a large block go in batches, chunk by chunk.
_BATCH = 1 << 17
_TRIED = 1024
_NODE = Method("nearest", "nan", 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class DatasetEvaluator(Evaluator):
    """Gives the values of a `Sampling`'s variables, one after the other.

    `roles` has, for each flat coordinate beside the position, its dimension and the factor to that
    one's units. `peaks` collects the largest node that each call has met, and on a mesh `tried`
    holds some of the last call's points.
    """

    sampling: Sampling
    roles: Mapping[str, tuple[Hashable, float]]
    integers: np.dtype[Any] | None = None
    peaks: list[list[float]] = field(default_factory=list)
    tried: list[Targets] = field(default_factory=list)

    def __call__(self, points: Points) -> FloatArray:
        flat, shape = flat_points(points, self.clock)
        targets = self._targets(flat)
        first = self.sampling.variables[0]
        batched = first.array.cached and first.method.name and not first.array.in_memory
        if batched and targets.positions.count > _BATCH:
            order = np.argsort(self.tiles_of(flat).astype(np.uint16), kind="stable")
            batches = np.array_split(order, math.ceil(len(order) / _BATCH))
            result = self.sampling.in_pieces(targets, batches, map)
        else:
            result = self.sampling(targets)
        if not self.nan_outside and result.outside.any():
            place = int(result.outside.argmax())
            raise outside_error(flat["lat"], flat["lon"], place, str(self.sampling.surface))
        for notice in self._notices(targets, result) if self.warns else ():
            warn_client(notice)
        self.peaks[:] = [np.max([result.peaks, *self.peaks], axis=0).tolist()]
        count = targets.positions.count
        if self.sampling.surface.is_mesh:
            self.tried[:] = [targets.picked(np.arange(0, count, count // _TRIED + 1))]
        rows = [each.reshape(math.prod(each.shape[:-1]), count) for each in result.values]
        values = rows[0] if len(rows) == 1 else np.concatenate(rows)
        if self.dtype != values.dtype and not np.isnan(values).any():
            values = values.astype(self.dtype)
        return values.reshape(self.shape + shape)

    def estimates(self) -> list[float]:
        """On a mesh, each variable's typical error, from nodes left out near the last points."""
        if not self.tried:
            return []
        variables = [
            replace(x, method=replace(x.method, left_out=True)) for x in self.sampling.variables
        ]
        errors = replace(self.sampling, variables=variables)(self.tried[0]).values
        known = [each[~np.isnan(each)] for each in errors]
        return [float(np.sqrt(np.mean(each**2))) if each.size else math.nan for each in known]

    def _targets(self, points: Flat) -> Targets:
        """The points as the sampling takes them. Raises `PointError` for one that is refused."""
        check_positions(points["lat"], points["lon"], None)
        if "height" in points:
            check_heights(points["height"], 0.0, 0.0, stored=False)
        along = {
            dim: points[role] if scale == 1 else points[role] * scale
            for role, (dim, scale) in self.roles.items()
        }
        column = self.sampling.column
        level = along.pop(column.dim) if column else None
        if (axis := self._time) and not self.nan_outside:
            _check_times(axis, along[axis.dim])
        return Targets(Positions(points["lat"], points["lon"]), along, level)

    def _notices(self, targets: Targets, result: Result) -> Iterator[str]:
        for dim, wanted in targets.along.items():
            yield from self.sampling.axes[dim].notices(wanted)
        if self.sampling.column and (count := int(result.beyond.sum())):
            yield self.sampling.column.beyond_notice(count)
        if count := int((result.outside | result.in_gaps).sum()):
            yield no_value_notice(count)

    def tiles_of(self, points: Flat) -> Any:
        """Check the points, and number each one's chunk in time and on the sphere."""
        targets, surface = self._targets(points), self.sampling.surface
        variable, tiles = self.sampling.variables[0], np.zeros(len(points["lat"]), np.int64)
        indices = {}
        if (axis := self._time) and axis.dim in variable.array.dims:
            indices[axis.dim] = axis.bracket(targets.along[axis.dim], False).slices[0]
        if self._is_local:
            stencils = surface.stencils(targets.positions, _NODE)
            placed, nodes = np.flatnonzero(stencils.placed), np.zeros((2, len(tiles)), np.int64)
            nodes[:, placed] = np.maximum([each[:, 0] for each in stencils.nodes(placed)], 0)
            indices |= zip(surface.dims, nodes, strict=False)
        for dim, own in indices.items():
            edges = variable.array.along(dim)
            tiles = tiles * (len(edges) - 1) + edges.searchsorted(own, "right") - 1
        return (tiles % self.tile_count).astype(np.int32)

    @property
    def _time(self) -> LeadingAxis | None:
        return self.sampling.axes[self.roles["clock"][0]] if "clock" in self.roles else None

    @property
    def _is_local(self) -> bool:
        method = self.sampling.variables[0].method
        return bool(method.name or method.degree is not None)

    @property
    def tile_count(self) -> int:
        array, time = self.sampling.variables[0].array, self._time
        dims = [*self.sampling.surface.dims * self._is_local, *([time.dim] if time else [])]
        return min(array.count([dim for dim in dims if dim in array.dims]), _MOST_TILES)

    @property
    def most_cached(self) -> int:
        return CACHED_BYTES

    @property
    def nbytes(self) -> int:
        arrays = (each.array for each in self.sampling.variables)
        return sum(x.dtype.itemsize * math.prod(int(y[-1]) for y in x.edges) for x in arrays)

    @property
    def location(self) -> LocalPath | None:
        """Not None if chunks must be read, which the planner takes to be as from a disk."""
        return (
            None if all(x.array.in_memory for x in self.sampling.variables) else LocalPath.of(".")
        )

    @property
    def clock(self) -> Any:
        return self._time.clock if self._time else Calendar()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.integers if self.integers and not self.nan_outside else np.dtype(np.float64)


def _check_times(axis: LeadingAxis, wanted: FloatArray) -> None:
    if (outside := axis.outside(wanted)).any():
        k, cure = int(outside.argmax()), 'take NaN there: outside="nan" (--outside nan).'
        if wanted[k] == LACKING and isinstance(axis.clock, Calendar):
            cause = f"its date is one that the {axis.clock.name} calendar lacks"
            raise PointError(k, "time", cause, f"Move it by a day, or {cure}")
        cause = f"its time is outside the stored times, {axis.span}"
        cure = f"A number is read as a decimal year. Use a source that covers it, or {cure}"
        raise PointError(k, "time", cause, cure)
