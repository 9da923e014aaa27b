"""Time bases: the functions of time that weight a model's sets of coefficients."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.models.timing.clock import Clock

MAX_ORDER = 20

# A spline's bounds come from this many parts of each interval; their excess falls as the square.
_PARTS = 16
# Covers the rounding of the weights, so that the bounds hold for the computed ones.
_MARGIN = 1 + 2.0**-44
# In usual steps: a monthly series has a long gap where four months in a row are missing.
_LONG_GAP = 4.5
_MOST_GAPS_NAMED = 3


@dataclass(frozen=True)
class TimeBasis(ABC):
    """Functions of time that weight sets of coefficients: Σⱼ weights[j] × sets[first + j].

    `breaks`, and all arguments called `numbers`, are times on `clock`.
    """

    clock: Clock
    breaks: tuple[float, ...]

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The first and last valid time, on `clock`."""

    @property
    @abstractmethod
    def count(self) -> int:
        """How many sets of coefficients there are."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many consecutive sets bear on one instant."""

    @property
    @abstractmethod
    def sizes(self) -> FloatArray:
        """For each set, a tight bound on the absolute value of its weight within the span."""

    @abstractmethod
    def weights(self, numbers: FloatArray) -> tuple[IntArray, FloatArray]:
        """For n times: each one's first set, of shape (n,), and weights of shape (width, n).

        NaN gives NaN weights and a valid ``first``. The caller refuses what is outside the span.
        """

    @abstractmethod
    def combined_size(self, per_set: FloatArray) -> float:
        """A tight bound, over the span, on Σⱼ |weights[j]| × per_set[first + j]; per_set ≥ 0."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """The time basis as a JSON object, which `from_json` reads."""

    @staticmethod
    def from_json(data: dict[str, Any]) -> "TimeBasis":
        """The time basis, of either kind, that `to_json` described."""
        try:
            clock = Clock.from_json(data["clock"])
            if data["kind"] == "spline":
                return Spline(clock, data["breaks"], data["order"])
            if data["kind"] == "pieces":
                return Pieces(clock, data["breaks"], data["origins"], data["periods"])
            problem = f"unknown kind {data['kind']!r}"
        except (KeyError, TypeError, ValueError) as error:
            problem = repr(error)
        raise InputError(f"The time basis is damaged ({problem}). Build the store again.")

    def matrix(self, numbers: FloatArray) -> FloatArray:
        """The weight of every set at each of n times, of shape (n, count)."""
        first, weights = self.weights(numbers)
        matrix = np.zeros((len(numbers), self.count))
        np.put_along_axis(matrix, first[:, None] + np.arange(self.width), weights.T, axis=1)
        return matrix

    def mean_weights(self, start: float, stop: float) -> FloatArray:
        """The mean weight of every set from `start` to `stop`, which lie within the span."""
        edges = np.unique(np.clip([start, *self.breaks, stop], start, stop))
        nodes, shares = np.polynomial.legendre.leggauss(MAX_ORDER)
        total = np.zeros(self.count)
        for left, right in pairwise(edges):
            # Gauss's rule is exact for a spline, and to rounding for one turn of a wave.
            parts = math.ceil((right - left) / min(getattr(self, "periods", ()) or [right - left]))
            times = left + (right - left) / parts * (np.arange(parts)[:, None] + (nodes + 1) / 2)
            total += np.tile(shares, parts) @ self.matrix(times.ravel()) * (right - left) / parts
        return total / (2 * (stop - start))

    @cached_property
    def inverse_sizes(self) -> FloatArray:
        """1 / `sizes`, kept finite even for a set that never has weight."""
        return 1 / np.maximum(self.sizes, 1e-300)

    @property
    def gaps(self) -> dict[int, tuple[float, float]]:
        """The start and end of each long gap between epochs, keyed by the break before it."""
        return {}

    def gaps_at(self, numbers: FloatArray) -> frozenset[int]:
        """The keys of the `gaps` in which any of these times lie."""
        if not self.gaps:
            return frozenset()
        places = np.searchsorted(np.ravel(list(self.gaps.values())), np.ravel(numbers))
        counts = np.bincount(places, minlength=2 * len(self.gaps) + 1)[1::2]
        return frozenset(index for index, count in zip(self.gaps, counts, strict=True) if count)

    def gap_notice(self, gaps: Collection[int]) -> str:
        """The warning for times in some of `gaps`."""
        spans = [
            f"from {self.clock.text(self.breaks[k])} to {self.clock.text(self.breaks[k + 1])}"
            for k in sorted(gaps)[:_MOST_GAPS_NAMED]
        ]
        if len(gaps) > len(spans):
            spans.append(f"in {len(gaps) - len(spans)} more gap(s)")
        return (
            f"The series has no epoch {', nor '.join(spans)}. A time in such a gap gets a straight "
            "line between its ends, which no data support. Leave those times out, or use a series "
            "that covers them."
        )

    @property
    def time_span(self) -> tuple[np.datetime64, np.datetime64]:
        """The span as instants, rounded inwards to milliseconds."""
        first, last = map(self.clock.instant, self.span)
        early = int(self.clock.numbers(first) < self.span[0])
        late = int(self.clock.numbers(last) > self.span[1])
        return first + np.timedelta64(early, "ms"), last - np.timedelta64(late, "ms")

    @property
    def span_text(self) -> str:
        """The span for a message."""
        return " to ".join(self.clock.text(float(self.clock.numbers(x))) for x in self.time_span)


@dataclass(frozen=True)
class Spline(TimeBasis):
    """B-splines with simple knots at the breaks: de Boor (2001), ch. IX.

    Order 2 is piecewise linear, with one set for each break. Order 1 has one for each break too,
    which holds until the next.
    """

    order: int

    def __post_init__(self) -> None:
        self.__dict__.update(breaks=_rising(self.breaks))
        if not isinstance(self.order, int) or not 1 <= self.order <= MAX_ORDER:
            raise InputError(f"A spline's order must be from 1 to {MAX_ORDER}, not {self.order}.")

    @classmethod
    def linear(cls, clock: Clock, epochs: ArrayLike) -> "Spline":
        """Linear interpolation between one set at each epoch. The epochs are times on `clock`."""
        return cls(clock, _rising(epochs), 2)

    @property
    def span(self) -> tuple[float, float]:
        return self.breaks[0], self.breaks[-1]

    @property
    def count(self) -> int:
        return len(self.breaks) + max(self.order - 2, 0)

    @property
    def width(self) -> int:
        return self.order

    @cached_property
    def gaps(self) -> dict[int, tuple[float, float]]:
        steps = np.diff(self.breaks)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        # Three like steps in a row are a coarser part of the series, as before the satellites.
        alike = np.pad(abs(steps[1:] / steps[:-1] - 1) < 0.1, 2)
        runs = alike[:-1] & alike[1:]
        regular = runs[:-2] | runs[1:-1] | runs[2:]
        long = (steps > _LONG_GAP * usual) & ~regular & (self.order == 2)
        # An epoch stands for half a step to either side, as a monthly mean does.
        return {
            k: (self.breaks[k] + usual / 2, self.breaks[k + 1] - usual / 2)
            for k in np.flatnonzero(long).tolist()
        }

    @cached_property
    def knots(self) -> FloatArray:
        """The breaks, with both ends repeated."""
        return np.pad(self.breaks, (self.order - 1, max(self.order - 1, 1)), "edge")

    @property
    def sizes(self) -> FloatArray:
        first, weights = self._hull()
        sizes = np.zeros(self.count)
        for j in range(self.order):
            np.maximum.at(sizes, first + j, weights[j])
        return sizes * _MARGIN

    def weights(self, numbers: FloatArray) -> tuple[IntArray, FloatArray]:
        first = np.searchsorted(self.knots[self.order : self.count], numbers, "right")
        weights = self._blossom(first, [numbers] * (self.order - 1))
        if self.order == 1:
            weights[0, np.isnan(numbers)] = np.nan
        return first, weights

    def combined_size(self, per_set: FloatArray) -> float:
        first, weights = self._hull()
        sums = sum(weights[j] * per_set[first + j] for j in range(self.order))
        return float(np.max(sums)) * _MARGIN

    def to_json(self) -> dict[str, Any]:
        shape = {"breaks": list(self.breaks), "order": self.order}
        return {"kind": "spline", "clock": self.clock.to_json(), **shape}

    def _blossom(self, first: IntArray, arguments: Sequence[FloatArray]) -> FloatArray:
        """The Cox–de Boor recurrence, with an argument of its own at each level."""
        knots = [self.knots[first + 1 + j] for j in range(2 * self.order - 2)]
        weights = np.zeros((self.order, len(first)))
        weights[0] = 1
        for level, t in enumerate(arguments, 1):
            for j in reversed(range(level)):
                left, right = knots[self.order - 1 - level + j], knots[self.order - 1 + j]
                weights[j + 1] += weights[j] * ((t - left) / (right - left))
                weights[j] *= (right - t) / (right - left)
        return weights

    def _hull(self) -> tuple[IntArray, FloatArray]:
        """The weights of Bézier points, of which those at any time are a convex combination."""
        parts = _PARTS if self.order > 2 else 1
        shape = (self.count - self.order + 1, parts, self.order)
        first, part, point = (index.ravel() for index in np.indices(shape))
        left, right = self.knots[first + self.order - 1], self.knots[first + self.order]
        ends = [left + (right - left) * (k / parts) for k in (part, part + 1)]
        start, stop = ends[0], np.where(part + 1 == parts, right, ends[1])
        arguments = [np.where(level < point, stop, start) for level in range(self.order - 1)]
        return first, self._blossom(first, arguments)


@dataclass(frozen=True)
class Pieces(TimeBasis):
    """A piecewise trend with periodic terms: 1, τ, and cos 2πτ/p and sin 2πτ/p for each period p.

    τ is the time since the piece's origin. A break belongs to the piece that it begins.
    """

    origins: tuple[float, ...]
    periods: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        origins, periods = tuple(map(float, self.origins)), tuple(map(float, self.periods))
        self.__dict__.update(breaks=_rising(self.breaks), origins=origins, periods=periods)
        if len(origins) != len(self.breaks) - 1 or not np.isfinite(origins).all():
            raise InputError("Each piece of a time basis needs one finite origin.")
        if not all(0 < period < np.inf for period in periods):
            raise InputError(f"Periods must be positive, not {periods}.")

    @property
    def span(self) -> tuple[float, float]:
        return self.breaks[0], self.breaks[-1]

    @property
    def count(self) -> int:
        return len(self.origins) * self.width

    @property
    def width(self) -> int:
        return 2 + 2 * len(self.periods)

    @property
    def sizes(self) -> FloatArray:
        ends = np.array([self.breaks[:-1], self.breaks[1:]]) - self.origins
        sizes = np.maximum(abs(self._terms(ends[0])), abs(self._terms(ends[1])))
        for k, period in enumerate(self.periods):
            # |cos| peaks at whole half periods, and |sin| midway between them.
            for row, shift in ((2 + 2 * k, 0.0), (3 + 2 * k, 0.5)):
                start, stop = 2 * ends / period - shift
                sizes[row, np.ceil(start) <= stop] = 1
        return sizes.T.ravel() * _MARGIN

    def weights(self, numbers: FloatArray) -> tuple[IntArray, FloatArray]:
        piece = np.searchsorted(np.array(self.breaks[1:-1]), numbers, "right")
        return piece * self.width, self._terms(numbers - np.array(self.origins)[piece])

    def combined_size(self, per_set: FloatArray) -> float:
        given = np.reshape(per_set, (-1, self.width))
        alone = given * self.sizes.reshape(given.shape)
        # A cosine and its sine never peak together.
        amplitudes = np.hypot(given[:, 2::2], given[:, 3::2]) * _MARGIN
        waves = np.minimum(amplitudes, alone[:, 2::2] + alone[:, 3::2])
        return float((alone[:, :2].sum(axis=1) + waves.sum(axis=1)).max())

    def to_json(self) -> dict[str, Any]:
        shape = {key: list(getattr(self, key)) for key in ("breaks", "origins", "periods")}
        return {"kind": "pieces", "clock": self.clock.to_json(), **shape}

    def _terms(self, elapsed: FloatArray) -> FloatArray:
        terms = np.empty((self.width, len(elapsed)))
        terms[0], terms[1] = np.where(np.isnan(elapsed), np.nan, 1), elapsed
        for k, period in enumerate(self.periods):
            turns = elapsed / period
            phase = 2 * np.pi * (turns - np.rint(turns))
            terms[2 + 2 * k], terms[3 + 2 * k] = np.cos(phase), np.sin(phase)
        return terms


def _rising(numbers: ArrayLike) -> tuple[float, ...]:
    array = np.asarray(numbers, np.float64)
    if array.ndim != 1 or len(array) < 2 or not np.isfinite(array).all():
        raise InputError("A time basis needs two or more epochs, none of them missing.")
    if (array[1:] <= array[:-1]).any():
        raise InputError("The epochs must rise. Sort them, and give each of them once.")
    return tuple(array.tolist())
