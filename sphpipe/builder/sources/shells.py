"""Cutting a range of heights into shells, and planning the tiles of each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.builder.options import Options
from sphpipe.builder.sources.sampling import SampledGrid
from sphpipe.builder.sources.terms import TermPlan
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import SeriesBounds, rounding_ratios
from sphpipe.models.series import Series
from sphpipe.models.shell import Shell
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Term

# Shares of the allowed error. The rest is for the window sum and rounding.
_CUT, _BAND, _HEIGHT = 0.05, 0.002, 0.35
# Across a shell its top degree falls by e to this power. Thicker ones have more layers to sum.
_THICKNESS = 6.0
_MOST_LAYERS = 40
_PROBED_RINGS = 33


def probe_rows(grid: Grid, count: int) -> IntArray:
    """Rows from pole to pole, unevenly spaced and in mirrored pairs, which share their sums."""
    steps = grid.lat.count - 1
    south = (np.linspace(0, 1, count // 2 + 1) ** 1.2 * (steps // 2)).astype(int)
    return np.union1d(south, steps - south)


@dataclass(frozen=True, eq=False)
class ShellSampler:
    """Synthesises the Chebyshev terms of each series."""

    series: tuple[Series, ...]
    shell: Shell
    grid: Grid
    by_band = True

    def batches(self) -> Sequence[range]:
        terms = self.shell.layers
        return [range(k * terms, (k + 1) * terms) for k in range(len(self.series))]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        return self.shell.rings(self.series[layers.start // self.shell.layers], self.grid, rows)


@dataclass(frozen=True, eq=False)
class ShellPlan:
    """The tiles of one shell. `aliased` bounds what lies beyond the grid's band in latitude."""

    term: TermPlan
    bounds: SeriesBounds
    layers: int
    aliased: float

    def bound(self, term: Term) -> float:
        """The error of any of the series in this shell, once its tiles are computed."""
        array, bounds = term.array, self.bounds
        peaks = np.reshape(term.accuracy.layer_peaks, (-1, self.layers)).max(axis=0)
        step = array.packing.step if array.packing else 0.0
        height = bounds.error_from_last(self.layers, peaks[-1])
        if array.region:
            # What lies outside the region was not measured.
            peaks, height = bounds.layer_sizes(self.layers), bounds.height_error(self.layers)
        at_nodes = (
            _at_nodes(bounds, self.layers, peaks.sum(), self.aliased) + self.layers * step / 2
        )
        of_sum = array.kernel.error * (peaks.sum() + at_nodes) + array.kernel.norm * at_nodes
        return float(of_sum + _lebesgue(self.layers) * self.aliased + height)


def _lebesgue(layers: int) -> float:
    return 1 + 2 / math.pi * math.log(layers)


def _at_nodes(bounds: SeriesBounds, layers: int, peak: float, aliased: float) -> float:
    """The error at a node of the grid, at any height."""
    ratios = rounding_ratios(bounds.degree)
    return _lebesgue(layers) * (min(float(ratios @ bounds.sizes), ratios[-1] * peak) + aliased)


def plan_shells(
    series: Sequence[Series],
    whole: SeriesBounds,
    sets: int,
    allowed: float,
    margin: float | None,
    options: Options,
) -> tuple[list[ShellPlan], float]:
    """Shells from the lowest height up, and the most that any leaves out of the top degrees.

    With a `margin`, sizes are taken from a few rings and multiplied by it, which gives fewer
    layers and taps than the bounds by degree do. The computed tiles show whether it was enough.
    """
    shells: list[ShellPlan] = []
    left_out, low = 0.0, whole.low
    while True:
        bounds, tail = replace(whole, low=low).cut(_CUT * allowed)
        left_out = max(left_out, tail)
        if not bounds.peaks.any():
            return shells, left_out
        if bounds.sizes.max() > 1e100:
            raise InputError(f"The series diverges at {low:g} m. Raise the lowest height.")
        thickness = (whole.ellipsoid.polar_radius + low) * min(
            _THICKNESS / (bounds.degree + 1), 0.4
        )
        # The last shell may be a little thicker, rather than leave a thin one.
        high = whole.high if low + 1.25 * thickness >= whole.high else low + thickness
        cut = tuple(each.resized(bounds.degree) for each in series)
        shells.append(_plan_shell(cut, replace(bounds, high=high), sets, allowed, margin, options))
        if high == whole.high:
            return shells, left_out
        low = high


def _plan_shell(
    series: tuple[Series, ...],
    bounds: SeriesBounds,
    sets: int,
    allowed: float,
    margin: float | None,
    options: Options,
) -> ShellPlan:
    budget = _HEIGHT * allowed
    enough = (k for k in range(1, _MOST_LAYERS) if bounds.height_error(k) <= budget)
    layers = next(enough, _MOST_LAYERS)
    band = max(bounds.band(_BAND * allowed), 1), max(bounds.degree, 1)
    grid = Grid.for_band(band, options.oversampling)
    shell = Shell(bounds.ellipsoid, bounds.radius, bounds.low, bounds.high, layers)
    peaks = bounds.layer_sizes(layers)
    if margin:
        rows = probe_rows(grid, _PROBED_RINGS)
        probed = [[np.abs(v).max() for v in shell.rings(each, grid, rows)] for each in series]
        peaks = np.minimum(peaks, margin * np.max(probed, axis=0))
        enough = (
            k for k in range(3, layers) if bounds.error_from_last(k, 2 * peaks[k - 1]) <= budget
        )
        layers = next(enough, layers)

    # The errors of the layers add up, so each gets its share.
    size, aliased = (
        float(peaks[:layers].sum()),
        _BAND * allowed if bounds.ellipsoid.flattening else 0.0,
    )
    shape = {"set": sets, "derivative": len(series) // sets, "chebyshev": layers}
    provenance = {"heights": [bounds.low, bounds.high]}
    sampled = SampledGrid(
        Description(
            "terms", "", bounds.degree, tuple(map(Dimension, shape, shape.values())), {}, provenance
        ),
        grid,
        band,
        ShellSampler(series, replace(shell, layers=layers), grid),
        least_peak=0.0,
        node_error=_at_nodes(bounds, layers, size, aliased) / layers,
        source_error=_lebesgue(layers) * aliased / layers,
        most_peak=float(peaks.max()) if options.compact else size / layers,
    )
    own = options.with_tolerance((1 - _CUT - _HEIGHT) * allowed / layers)
    term = replace(TermPlan.of(sampled, own, "terms"), heights=(bounds.low, bounds.high))
    return ShellPlan(term, bounds, layers, aliased)
