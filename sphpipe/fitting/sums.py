"""`NormalSums`: all that a least-squares fit needs of its points, added up block by block."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.errors import PointError
from sphpipe.models.series import Series
from sphpipe.models.synthesis import adjoint_at_points
from sphpipe.query.points import check_positions
from sphpipe.threads import usable_threads

TRANSFORM_ERROR = 1e-10
"""The relative error of the transforms from points."""
# Fewer points in a transform waste its fixed cost, and more take memory.
_BATCH = 1 << 20
_FILLS, _HUGE_FILL = (999.0, 999.9, 9999.0, 9999.9, 32767.0, 32768.0, 99999.0, 999999.0), 1e20
_NOTHING = Series.zonal([0.0])


def _fills(values: FloatArray) -> BoolArray:
    """Which values are usual marks of a missing one, and lie far beyond all the others."""
    sizes = np.abs(values)
    if not np.fmax.reduce(sizes, initial=0.0) >= min(_FILLS):
        return np.zeros(len(values), bool)
    marked = np.isin(sizes, _FILLS) | (sizes >= _HUGE_FILL)
    return marked & (sizes > 2 * np.fmax.reduce(sizes[~marked], initial=0.0)) & (~marked).any()


def usable_rows(lat: Any, lon: Any, values: Any, weights: Any) -> tuple[FloatArray, int]:
    """The rows that count, of shape (4, point), and the number of those that lack a number.

    Raises `PointError` for a row that cannot be meant.
    """
    rows = np.array(np.broadcast_arrays(lat, lon, values, weights), np.float64).reshape(4, -1)
    check_positions(rows[0], rows[1], None)
    if (bad := np.isinf(rows[2]) | _fills(rows[2]) & (rows[3] > 0)).any():
        k, cure = int(bad.argmax()), "If it is missing, use NaN or leave it empty."
        raise PointError(k, "values", f"the value is {rows[2, k]:g}", cure)
    if (bad := np.isinf(rows[3]) | (rows[3] < 0)).any():
        k = int(bad.argmax())
        raise PointError(k, "weights", f"the weight is {rows[3, k]}", "Give 1 / variance, or 0.")
    lacking = np.isnan(rows).any(axis=0)
    kept = ~lacking & (rows[3] > 0)
    return rows if kept.all() else rows[:, kept], int(np.count_nonzero(lacking))


@dataclass(frozen=True, eq=False)
class NormalSums:
    """Sums over points with weights w and values v, for a fit of degree N.

    Values are counted from their `mean`, so that a large constant costs no digits.

    Attributes
    ----------
    count, skipped
        The points that were used, and those that lack a number.
    weight, squares
        Σ w, and Σ w (v − mean)².
    of_values, of_weights
        Σ w (v − mean) Y* to degree N, and Σ w Y* to degree 2N, for orthonormal harmonics Y.
    """

    count: int = 0
    skipped: int = 0
    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    of_values: Series = _NOTHING
    of_weights: Series = _NOTHING

    @classmethod
    def of_blocks(cls, blocks: Iterable[tuple[FloatArray, int]], degree: int) -> NormalSums:
        """The sums over blocks of any size, each as `usable_rows` gives it."""
        return reduce(add, (cls._of(*each, degree) for each in _batches(blocks)), cls())

    @classmethod
    def _of(cls, rows: FloatArray, skipped: int, degree: int) -> NormalSums:
        lat, lon, values, weights = rows
        if not len(lat):
            return cls(skipped=skipped)
        places = np.empty((len(lat), 2))
        places[:, 0], places[:, 1] = (
            np.radians(90 - lat),
            np.radians(lon - 360 * np.floor(lon / 360)),
        )
        weight = float(weights.sum())
        mean = float((weights * values).sum()) / weight
        weighted = weights * (values - mean)
        transforms = (
            adjoint_at_points(each, places, top, TRANSFORM_ERROR, usable_threads())
            for each, top in ((weighted, degree), (weights, 2 * degree))
        )
        return cls(
            len(lat), skipped, weight, mean, float((weighted * (values - mean)).sum()), *transforms
        )

    def __add__(self, other: NormalSums) -> NormalSums:
        skipped, weight = self.skipped + other.skipped, self.weight + other.weight
        if not (self.count and other.count):
            return replace(self if self.count else other, skipped=skipped)
        mean = self.mean + (other.mean - self.mean) * other.weight / weight
        first, second = self._about(mean), other._about(mean)
        return NormalSums(
            self.count + other.count,
            skipped,
            weight,
            mean,
            math.fsum([first.squares, second.squares]),
            first.of_values + second.of_values,
            self.of_weights + other.of_weights,
        )

    def _about(self, mean: float) -> NormalSums:
        """The sums with values counted from another number."""
        shift = self.mean - mean
        moved = self.of_values + self.of_weights.resized(self.of_values.degree).scaled(shift)
        return replace(self, squares=self.squares + shift**2 * self.weight, of_values=moved)


def _batches(blocks: Iterable[tuple[FloatArray, int]]) -> Iterator[tuple[FloatArray, int]]:
    """The blocks, joined or cut to about `_BATCH` points."""
    held, size, skipped = [np.empty((4, 0))], 0, 0
    for rows, lacking in blocks:
        skipped += lacking
        for first in range(0, rows.shape[1], _BATCH):
            held.append(rows[:, first : first + _BATCH])
            if (size := size + held[-1].shape[1]) > _BATCH // 2:
                yield held[1] if len(held) == 2 else np.hstack(held), 0
                held, size = held[:1], 0
    yield np.hstack(held), skipped
