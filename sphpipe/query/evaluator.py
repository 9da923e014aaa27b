"""A field as one picklable function of coordinates: what a Dask task runs."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import PointError, SphpipeWarning, warn
from sphpipe.files.location import Location
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.models.timing.clock import Clock
from sphpipe.progress import delayed_progress, is_watched
from sphpipe.query.block import BATCH
from sphpipe.query.points import Flat, Points, flat_points
from sphpipe.store.description import Description
from sphpipe.store.tiles import StoredTiles, Tiles


@dataclass(frozen=True, eq=False)
class Evaluator(ABC):
    """Gives values with the dimensions of `description` first, then those of the points.

    `token` differs between evaluators that give different values. `warns_of_gaps` is off for a
    caller that makes many calls, and warns once itself.
    """

    description: Description
    time_basis: TimeBasis | None
    token: str
    warns_of_gaps: bool = field(default=True, kw_only=True)

    @property
    @abstractmethod
    def sources(self) -> Sequence[Tiles]:
        """All the tiles that it may read, the finest first."""

    @abstractmethod
    def tiles_of(self, points: Flat) -> Any:
        """Check points, and give each one's tile in the finest source: `tile_count` for a NaN."""

    @abstractmethod
    def values(self, points: Flat) -> FloatArray:
        """Values of shape (output, point)."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.description.shape

    @property
    def outputs(self) -> int:
        """The number of values for each point."""
        return self.description.layers

    @property
    def tile_count(self) -> int:
        return self.sources[0].array.tiling.count if self.sources else 1

    @property
    def nbytes(self) -> int:
        return sum(tiles.array.nbytes for tiles in self.sources)

    @property
    def location(self) -> Location | None:
        """Where the tiles are read from; None if the evaluator holds all that it needs."""
        first = next(iter(self.sources), None)
        return first.location if isinstance(first, StoredTiles) else None

    @property
    def clock(self) -> Clock:
        return self.time_basis.clock if self.time_basis else _ANY_CLOCK

    def __dask_tokenize__(self) -> str:
        return self.token

    def flat(self, points: Points) -> Flat:
        return flat_points(points, self.clock)[0]

    def __call__(self, points: Points) -> FloatArray:
        flat, shape = flat_points(points, self.clock)
        if len(flat["lat"]) * self.outputs >= _WORTH_A_BAR and is_watched():
            values = self._values_with_progress(flat)
        else:
            values = self.values(flat)
        if (
            self.time_basis
            and self.warns_of_gaps
            and (gaps := self.time_basis.gaps_at(flat["clock"]))
        ):
            _warn_user(self.time_basis.gap_notice(gaps))
        return values.reshape(self.shape + shape)

    def _values_with_progress(self, points: Flat) -> FloatArray:
        # A step is one of the sum's batches, so that no tile is read more often for the bar.
        count, step = len(points["lat"]), BATCH // min(self.outputs, 2)
        with delayed_progress("Evaluating") as advance:
            if count <= step:
                return self.values(points)
            out = np.empty((self.outputs, count))
            for first in range(0, count, step):
                some = slice(first, first + step)
                try:
                    out[:, some] = self.values({name: x[some] for name, x in points.items()})
                except PointError as error:
                    raise PointError(first + error.index, error.problem) from None
                advance(min(step, count - first) / count)
        return out


_WORTH_A_BAR = 1 << 17
_ANY_CLOCK = Clock()
_FIRST_LIKELY, _LAST_LIKELY = np.datetime64("1000", "ms"), np.datetime64("3000", "ms")


def _warn_user(message: str) -> None:
    """Warn here or, from a worker of a cluster, in the process of its client."""
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(message, SphpipeWarning)
            return
    warn(message)


def check_heights(heights: FloatArray, low: float, high: float) -> None:
    if (outside := (heights < low) | (heights > high)).any():
        k = int(outside.argmax())
        stored = f"the stored heights, {low:g} to {high:g} m" if low or high else "the surface"
        cure = "Build the store with heights=(low, high) that cover it."
        if not (low or high):
            cure = (
                "A grid or geoid takes no height, so leave it out. A gravity or magnetic quantity "
                "must be built with heights=(low, high)."
            )
        raise PointError(k, f"height {heights[k]} m is outside {stored}. {cure}")


def check_times(numbers: FloatArray, time_basis: TimeBasis) -> None:
    if (outside := (numbers < time_basis.span[0]) | (numbers > time_basis.span[1])).any():
        k = int(outside.argmax())
        number, cure = float(numbers[k]), "Use a source that covers it."
        if not _FIRST_LIKELY < time_basis.clock.instant(number) < _LAST_LIKELY:
            cure = (
                "A number is read as a decimal year: convert days or seconds to dates, or say what "
                "a table's column counts, as in date_format='mjd'."
            )
        raise PointError(
            k,
            f"time {time_basis.clock.text(number)} is outside the stored times, {time_basis.span_text}. {cure}",
        )


def by_interval(first: IntArray) -> Iterator[tuple[int, Any]]:
    """Each first set that points use, and an index of those points."""
    if not len(first):
        return
    ordered = bool((first[1:] >= first[:-1]).all())
    order = np.arange(0) if ordered else np.argsort(first, kind="stable")
    first = first if ordered else first[order]
    edges = [0, *(np.flatnonzero(first[1:] != first[:-1]) + 1).tolist(), len(first)]
    for start, stop in pairwise(edges):
        yield int(first[start]), slice(start, stop) if ordered else order[start:stop]


def blend(layers: FloatArray, weights: FloatArray) -> FloatArray:
    """Σⱼ weights[j] × layers[j], in one fixed order of operations for any number of points."""
    total = layers[0] * weights[0]
    for layer, weight in zip(layers[1:], weights[1:], strict=True):
        total += layer * weight
    return total
