"""Planning the tiles of one shell of heights: its degree, Chebyshev terms, grid and kernel."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import Unattainable
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import SeriesBounds, rounding_ratios
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.sources.options import Options
from sphpipe.sources.potential.split import Part
from sphpipe.sources.sampling import SampledGrid, Sampler, series_checksum
from sphpipe.sources.terms import TermPlan
from sphpipe.store.description import Description, Dimension, Provenance
from sphpipe.store.manifest import Accuracy, Term

# Shares of the allowed error. What they do not use is for the window sum and rounding.
_CUT, _BAND, _HEIGHT, _LATER = 0.05, 0.002, 0.5, 0.25
# The later terms get an array of their own if it has so many values at a node.
_WORTH_A_TERM = 8
# One ring in so many is probed, and those miss the peaks of a field by about the margin.
_PROBED, _FEWEST_PROBED, _MARGIN = 14, 33, 2.0
# The terms are not the field's own values, so they may be filtered, on a grid that is coarse.
# A finer one needs a milder filter, which rounds less.
_FILTERED = ("nufft", 1.5), ("nufft", 2.0)
# Relative errors below this are out of the coarse one's reach, which takes 0.5 s to find out.
_TIGHT = 1e-9


def probe_rows(grid: Grid, count: int) -> IntArray:
    """Rows from pole to pole, unevenly spaced and in mirrored pairs, which share their sums."""
    steps = grid.lat.count - 1
    south = (np.linspace(0, 1, count // 2 + 1) ** 1.2 * (steps // 2)).astype(int)
    return np.union1d(south, steps - south)


@dataclass(frozen=True, eq=False)
class ShellSampler(Sampler):
    """Synthesises the Chebyshev terms of each derivative of each series, times both's factors."""

    series: tuple[Series, ...]
    factors: Sequence[float]
    axes: tuple[str, ...]
    gains: tuple[float, ...]
    shell: RadialShell
    grid: Grid
    by_band = True

    @property
    def passes(self) -> Sequence[tuple[int, int]]:
        return [(self.series[0].degree, len(self.axes) * self.shell.layers)]

    @property
    def checksum(self) -> str:
        return series_checksum(self.series, self.factors, self.axes, self.gains, self.shell)

    def batches(self) -> Sequence[range]:
        size = len(self.axes) * self.shell.layers
        return [range(k * size, (k + 1) * size) for k in range(len(self.series))]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        k, pairs = layers.start // len(layers), zip(self.axes, self.gains, strict=True)
        for (_, gain), alike in groupby(pairs, lambda pair: (pair[0][:-1], pair[1])):
            axes = [each for each, _ in alike]
            yield from self.shell.rings(
                self.series[k], axes, self.grid, rows, gain * self.factors[k]
            )


@dataclass(frozen=True, eq=False)
class Truncated:
    """A part in a shell, cut at the degree and Chebyshev term beyond which little is left.

    ``sizes[k, n]`` bounds degree n of Chebyshev term k of any derivative, and `left_out` the
    degrees that were dropped. `aliased` bounds what lies beyond `band` in latitude. Peaks are
    measured on grids of at least this `oversampling`.
    """

    part: Part
    shell: RadialShell
    series: tuple[Series, ...]
    sizes: FloatArray
    left_out: float
    band: tuple[int, int]
    aliased: float
    allowed: float
    oversampling: float = 1.5

    @classmethod
    def of(cls, part: Part, shell: RadialShell, allowed: float) -> Truncated | None:
        """The part for an error of `allowed` in each derivative; None if all of it is less."""
        formula, sizes = part.formula, part.sizes(shell)
        # The top degrees are dropped from the series, so a derivative loses them from its own on.
        orders = [len(each) for each in QUANTITIES[formula.quantity].derivatives]
        tails = _tails(sizes)
        if not sizes[: (needed := int(np.argmax(tails <= _CUT * allowed)))].any():
            return None
        series = tuple(
            x.resized(min(max(needed - 1 - min(orders), 0), x.degree)) for x in part.series
        )
        degree = max(x.degree for x in series) + max(orders)
        by_layer = np.abs(shell.weights(degree))
        by_layer *= (sizes if shell.is_level else part.on_ellipsoid)[: degree + 1]
        layers = max(int(np.argmax(_tails(by_layer.sum(axis=1)) <= _HEIGHT * allowed)), 1)

        peaks, level = part.on_sphere[: degree + 1], shell.low if shell.is_level else 0.0
        peaks = peaks if shell.is_level else peaks * shell.growth(degree)
        bounds = SeriesBounds(peaks, formula.radius, formula.ellipsoid, level, level)
        band = max(bounds.band(_BAND * allowed), 1), max(degree, 1)
        aliased = _BAND * allowed if formula.ellipsoid.flattening else 0.0
        shell = replace(shell, layers=layers)
        return cls(part, shell, series, by_layer, float(tails[needed]), band, aliased, allowed)

    @property
    def degree(self) -> int:
        return self.sizes.shape[1] - 1

    def sampler(self, grid: Grid, own: range) -> ShellSampler:
        """The sampler of these Chebyshev terms."""
        formula, shell = self.part.formula, replace(self.shell, first=own.start, layers=len(own))
        axes = QUANTITIES[formula.quantity].derivatives
        return ShellSampler(self.series, self.part.factors, axes, formula.gains, shell, grid)

    def probed_peaks(self) -> FloatArray:
        """Likely peaks of as few Chebyshev terms as will do, from their values on some rings."""
        grid, layers = Grid.for_band(self.band, 1.2), self.shell.layers
        rows = probe_rows(grid, max(grid.lat.count // _PROBED, _FEWEST_PROBED))
        sampler = self.sampler(grid, range(layers))
        found = [max(x.max(), -x.min()) for k in sampler.batches() for x in sampler.sample(k, rows)]
        peaks = _MARGIN * np.reshape(found, (-1, layers)).max(axis=0)
        peaks = np.minimum(peaks, self.sizes[:layers].sum(axis=1))
        enough = (k for k in range(3, layers) if self._beyond(peaks[:k]) <= _HEIGHT * self.allowed)
        return peaks[: next(enough, layers)]

    def accuracy(self, own: range, layers: int, peaks: FloatArray | None) -> Accuracy:
        """The errors of a derivative from some of `layers` terms, whose `peaks` may be known.

        The errors of the terms add up, so they count as one layer of their total size. All that
        is left out counts with the first term.
        """
        kept, ratios = self.sizes[own].sum(axis=0), rounding_ratios(self.degree)
        size, rounding, beyond = kept.sum(), ratios @ kept, self.sizes[layers:].sum()
        if peaks is not None:
            size, beyond = peaks[own].sum(), self._beyond(peaks)
            rounding = min(rounding, ratios[-1] * size)
        of_source = self.aliased + (0.0 if own.start else self.left_out + float(beyond))
        return Accuracy(float(size), float(rounding) + self.aliased, of_source, 0.0)

    def _beyond(self, peaks: FloatArray) -> float:
        """The sum of the Chebyshev terms after those with these peaks."""
        ratio = self.shell.tail_ratio(self.degree, len(peaks), self.oversampling)
        from_last = peaks[-1] * ratio if peaks[-1] else np.inf
        return float(min(from_last, self.sizes[len(peaks) :].sum()))


@dataclass(frozen=True, eq=False)
class ShellPlan:
    """The tiles of one part in one shell: one term, and perhaps another for the later polynomials.

    Those are so small that 16 bits and a narrow window will do.
    """

    truncated: Truncated
    terms: tuple[TermPlan, ...]

    @classmethod
    def of(cls, truncated: Truncated, options: Options, probing: bool) -> ShellPlan:
        """Plan the tiles. Raises `Unattainable` if rounding forbids their error.

        With `probing`, sizes are taken from some rings, which gives fewer terms, taps and bits
        than the bounds by degree do. The computed tiles show whether that was enough.
        """
        truncated = replace(truncated, oversampling=min(options.grid_oversampling, 1.5))
        peaks = truncated.probed_peaks() if probing else None
        size = truncated.sizes.sum() if peaks is None else peaks.sum()
        choices = _FILTERED[bool(truncated.allowed < _TIGHT * size) :]
        for choice in choices if options.kernel is None and not options.compact else ():
            with suppress(Unattainable):
                return cls._of(truncated, options.preferring(*choice), peaks)
        return cls._of(truncated, options, peaks)

    @classmethod
    def _of(cls, truncated: Truncated, options: Options, peaks: FloatArray | None) -> ShellPlan:
        layers = truncated.shell.layers if peaks is None else len(peaks)

        def plan(own: range, share: float) -> TermPlan:
            within = replace(
                options.with_tolerance(share * truncated.allowed), a_priori=peaks is None
            )
            return _plan_term(truncated, own, truncated.accuracy(own, layers, peaks), within)

        last = layers - math.ceil(_WORTH_A_TERM / len(truncated.part.formula.gains))
        for first in range(1, min(last, layers - 2) + 1) if peaks is not None else ():
            # No kernel is designed for terms that are plainly too large for 16 bits.
            if peaks is not None and peaks[first] < 2**16 * _LATER * truncated.allowed:
                with suppress(Unattainable):
                    if (later := plan(range(first, layers), _LATER)).array.dtype == np.int16:
                        return cls(truncated, (plan(range(first), 1 - _LATER), later))
        return cls(truncated, (plan(range(layers), 1.0),))

    def bound(self, terms: Sequence[Term]) -> float:
        """The error of any derivative in this shell, once its terms' tiles are computed."""
        by_term = [np.reshape(x.accuracy.layer_peaks, (-1, x.description.shape[-1])) for x in terms]
        peaks, total = np.concatenate([each.max(axis=0) for each in by_term]), 0.0
        for plan, term in zip(self.terms, terms, strict=True):
            own = range(term.first_polynomial, term.first_polynomial + term.description.shape[-1])
            # What lies outside a region was not measured.
            accuracy = self.truncated.accuracy(
                own, len(peaks), None if term.array.region else peaks
            )
            total += plan.with_packing(accuracy).bound(term.array.kernel)
        return total


def _plan_term(truncated: Truncated, own: range, accuracy: Accuracy, options: Options) -> TermPlan:
    """The plan of the array that holds these Chebyshev terms."""
    grid, shell = Grid.for_band(truncated.band, options.grid_oversampling), truncated.shell
    sampler = truncated.sampler(grid, own)
    shape = {"set": len(sampler.series), "derivative": len(sampler.axes), "chebyshev": len(own)}
    dimensions, heights = tuple(map(Dimension, shape, shape.values())), (shell.low, shell.high)
    sampled = SampledGrid(
        Description(
            "terms", "", truncated.degree, dimensions, {}, Provenance(heights=list(heights))
        ),
        grid,
        truncated.band,
        sampler,
        least_peak=0.0 if options.a_priori else accuracy.peak / _MARGIN,
        node_error=accuracy.node_error,
        source_error=accuracy.source_error,
        most_peak=accuracy.peak,
        summed=len(own),
    )
    term, timed = TermPlan.of(sampled, options, "terms"), truncated.part.timed
    return replace(term, heights=heights, timed=timed, first_polynomial=own.start)


def _tails(sizes: FloatArray) -> FloatArray:
    """The sum of the sizes from each one on, and then 0."""
    return np.append(np.cumsum(sizes[::-1])[::-1], 0)
