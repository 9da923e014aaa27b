"""What is known about the points before they are evaluated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.field.inputs.kinds import is_lazy
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import Flat, Points, as_floats, broadcast_shape, numbers, read_only

_SAMPLE = 50_000


@dataclass(frozen=True)
class PointSummary:
    """The number, extent and height range of the points, where known without computing any.

    Attributes
    ----------
    count
        Their number, or an estimate; infinite if it is unknown.
    heights
        The lowest and the highest, in metres, or None if they are unknown.
    known
        The coordinates of all or some of them, which broadcast; None for lazy points.
    streamed
        Whether they will come in blocks.
    """

    count: float
    heights: tuple[float, float] | None
    known: Points | None
    streamed: bool

    @classmethod
    def of_points(cls, points: Points) -> PointSummary:
        """From the arguments of `Field.evaluate`, in degrees and metres."""
        height = points.get("height", 0.0)
        heights = None if is_lazy(height) else _range(height)
        if any(hasattr(values, "divisions") for values in points.values()):
            return cls(math.inf, heights, None, True)
        labelled = {name: values for name, values in points.items() if hasattr(values, "coords")}
        dims = list(dict.fromkeys(dim for values in labelled.values() for dim in values.dims))
        plain = {**points, **{k: x.variable.set_dims(dims).data for k, x in labelled.items()}}
        if is_lazy(*plain.values()):
            shapes = [np.shape(values) for values in plain.values()]
            unknown = any(math.isnan(size) for shape in shapes for size in shape)
            return cls(
                math.inf if unknown else math.prod(broadcast_shape(plain)), heights, None, True
            )
        return cls(math.prod(broadcast_shape(plain)), heights, plain, False)

    @classmethod
    def of_blocks(
        cls, blocks: Sequence[Points], count: float, varying_height: bool
    ) -> PointSummary:
        """From the first blocks of a table of `count` rows."""
        if not blocks:
            return cls(0, (0.0, 0.0), None, True)
        known = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        settled = count == len(known["lat"]) or not varying_height
        return cls(count, _range(known.get("height", 0.0)) if settled else None, known, True)

    def sample(self, clock: Clock) -> Flat | None:
        """Some of the known points, spread over all of them."""
        if self.known is None:
            return None
        arrays = dict(numbers(name, values, clock) for name, values in self.known.items())
        shape = broadcast_shape(arrays)
        size = math.prod(shape)
        some: Any = slice(None)
        if size > _SAMPLE:
            # An even stride could follow one column of a grid.
            some = np.sort(np.random.default_rng(0).integers(0, size, _SAMPLE))
        # Indexing `flat` is slow, and needed only for an array that has to be broadcast.
        flat = {
            k: x.reshape(-1) if x.size == size else np.broadcast_to(x, shape).flat
            for k, x in arrays.items()
        }
        return {k: read_only(x[some]) for k, x in flat.items()}


def _range(heights: Any) -> tuple[float, float]:
    values = as_floats("height", heights).ravel()
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return (float(low), float(high)) if low <= high else (0.0, 0.0)
