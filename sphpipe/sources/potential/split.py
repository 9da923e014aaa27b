"""Splitting a potential into the low degrees, which go into its `Formula`, and the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.errors import InputError
from sphpipe.models.bounds import SeriesBounds, derivative_peaks, largest_by_degree, rounding_ratios
from sphpipe.models.ellipsoid import Ellipsoid, Place
from sphpipe.models.quantities import QUANTITIES, NormalRange
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative, stacked
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import Potential
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Formula

ALL_DIRECT = 20
"""Up to this degree a direct sum at each point is faster than tiles with heights."""
# Of a longer series, the large smooth part: the core field, or the mass and the flattening.
_SMOOTH = {"magnetic": 15, "gravity": 2}
FINISH = 32 * ROUNDOFF
"""The formula's own rounding, relative to what it works on."""


@dataclass(frozen=True, eq=False)
class Part:
    """The static series, or all sets of the time basis, with bounds on their derivatives.

    The bounds are by degree, and count each derivative's gain and each set's largest weight.
    `weight` is the most by which the time basis can multiply an error in them.
    """

    series: tuple[Series, ...]
    formula: Formula
    timed: bool

    @property
    def factors(self) -> Sequence[float]:
        """What each series is stored times: the largest weight that it gets."""
        basis = self.formula.time_basis
        return basis.sizes.tolist() if basis and self.timed else [1.0]

    @property
    def weight(self) -> float:
        basis = self.formula.time_basis
        return basis.combined_size(basis.inverse_sizes) if basis and self.timed else 1.0

    @cached_property
    def on_ellipsoid(self) -> FloatArray:
        return SeriesBounds(self.on_sphere, self.formula.radius, self.formula.ellipsoid, 0, 0).sizes

    def sizes(self, shell: RadialShell) -> FloatArray:
        """The bounds that hold throughout a shell."""
        sizes = self.on_ellipsoid * shell.growth(len(self.on_ellipsoid) - 1)
        if sizes.max() > 1e60:
            raise InputError(
                f"The series diverges at {shell.low:g} m. Raise the lowest height, or check the "
                "heights' units."
            )
        return sizes

    @cached_property
    def on_sphere(self) -> FloatArray:
        formula, gains = self.formula, dict[int, float]()
        for axes, gain in zip(QUANTITIES[formula.quantity].derivatives, formula.gains, strict=True):
            gains[len(axes)] = max(gain, gains.get(len(axes), 0.0))
        return largest_by_degree(
            [
                size * gain * derivative_peaks(series, order, formula.radius)
                for series, size in zip(self.series, self.factors, strict=True)
                for order, gain in gains.items()
            ]
        )


def widest_heights(ellipsoid: Ellipsoid) -> tuple[float, float]:
    """The heights, in metres, between which all others must lie."""
    return -0.6 * ellipsoid.polar_radius, 100 * ellipsoid.radius


def normal_range(ellipsoid: Ellipsoid, low: float, high: float) -> NormalRange:
    """Bounds on normal gravity and its relative change with height, from `low` to `high` metres."""
    last = len(ellipsoid.zonals) - 1
    ratio = ellipsoid.radius / (ellipsoid.polar_radius + low)
    if last and abs(ellipsoid.zonals[-1]) * ratio**last > ROUNDOFF:
        raise InputError(
            f"The normal field's series does not reach down to {low:g} m. Raise the lowest "
            "height, or build gravitation."
        )
    lat, height = (
        x.ravel() for x in np.meshgrid(np.linspace(0, 90, 31), np.linspace(low, high, 65))
    )
    place = Place.of(lat, 0 * lat, height)
    up = -ellipsoid.normal_field(place)[2]
    if (up < ellipsoid.gm / (ellipsoid.radius + height) ** 2 / 2).any():
        raise InputError(
            "These heights come close to the stationary orbit, where normal gravity vanishes. "
            "Lower them, or build gravitation."
        )
    slope = np.abs(-ellipsoid.normal_field(place.lowered(np.ones_like(up)))[2] / up - 1)
    return NormalRange(0.999 * float(up.min()), 1.1 * float(slope.max()))


@dataclass(frozen=True, eq=False)
class Split:
    """A potential as a formula, and the series that are left for its terms.

    `rounding` is the error that the formula brings to a derivative times its gain, apart from
    `FINISH` of the result. There are no `parts` if the formula holds all.
    """

    potential: Potential
    description: Description
    formula: Formula
    parts: Sequence[Part]
    rounding: float

    @classmethod
    def of(cls, potential: Potential, options: Options) -> Split:
        """Split a potential for the heights of the options."""
        row, shape = QUANTITIES[potential.quantity], potential.ellipsoid
        radius, heights = potential.radius or 1.0, options.heights or (0.0, 0.0)
        lowest, highest = widest_heights(shape)
        if not (lowest < heights[0] and heights[1] < highest):
            raise InputError("heights must be in metres, from −0.6 to 100 radii of the body.")
        normal = normal_range(shape, *heights) if row.disturbing else NormalRange(1.0, 1.0)
        gains, basis = tuple(map(float, row.gains(normal))), potential.time_basis
        place = potential.quantity, shape, radius, heights, basis, options.box
        formula = Formula(*place, gains, options.offset or 0.0, np.empty(0, complex))

        smooth = -1 if row.disturbing or row.on_sphere else _SMOOTH[row.kind or ""]
        pairs = [each.split(smooth, ALL_DIRECT) for each in (potential.static, *potential.sets)]
        lows = [derivatives(formula, low) for low, _ in pairs]
        static, *sets = (high for _, high in pairs)
        formula = replace(formula, low_degrees=stacked([x for each in lows for x in each]))

        sizes = np.array([_rounding(formula, each) for each in lows])
        rounding = sizes[0] + (basis.combined_size(sizes[1:]) if basis else 0.0)
        # T is a difference from the normal field, whose flattening term is rounded too.
        if row.disturbing:
            normal_part = Series.zonal(shape.zonals * shape.gm / radius).split(0, 0)[1]
            rounding += _rounding(formula, derivatives(formula, normal_part)) / 4
        if potential.quantity == "gravity_anomaly":
            rounding += FINISH * gains[0] * shape.gm / (shape.polar_radius + heights[0]) ** 2
        groups = Part((static,), formula, False), Part(tuple(sets), formula, True)
        parts = [part for part in groups if any(each.spectrum.any() for each in part.series)]
        return cls(potential, _describe(potential, options), formula, parts, float(rounding))

    @property
    def spread(self) -> float:
        """The most by which the quantity magnifies an error in each derivative."""
        return QUANTITIES[self.formula.quantity].spread

    @cached_property
    def most_rounding(self) -> float:
        """`rounding`, with `FINISH` of a bound on the result."""
        formula, shape = self.formula, self.formula.ellipsoid
        # The formula's rounding by degree already allows FINISH for the low degrees.
        size = self.rounding / FINISH + sum(weight * x.sum() for weight, x in self._lowest_sizes)
        if formula.quantity == "gravity":
            size += shape.spin**2 * (shape.radius + formula.heights[1])
        return float(self.rounding + FINISH * (size + abs(formula.offset)))

    @property
    def direct_error(self) -> float:
        """Bound on the error of the quantity from a direct sum."""
        of_sums = sum(weight * rounding_ratios(len(x) - 1) @ x for weight, x in self._lowest_sizes)
        return float(self.spread * (self.most_rounding + of_sums))

    @cached_property
    def _lowest_sizes(self) -> list[tuple[float, FloatArray]]:
        formula = self.formula
        shell = RadialShell.level(formula.ellipsoid, formula.radius, formula.heights[0])
        return [(part.weight, part.sizes(shell)) for part in self.parts]


def derivatives(formula: Formula, series: Series, factor: float = 1.0) -> list[Series]:
    """The derivatives of a series that a formula takes, each times its gain and `factor`."""
    axes = QUANTITIES[formula.quantity].derivatives
    return [
        derivative(series, each, formula.radius).scaled(factor * gain)
        for each, gain in zip(axes, formula.gains, strict=True)
    ]


def common_bounds(formula: Formula, series: Sequence[Series]) -> SeriesBounds:
    """Bounds by degree that hold for every one of the series, at the formula's heights."""
    peaks = largest_by_degree([each.peaks for each in series])
    return SeriesBounds(peaks, formula.radius, formula.ellipsoid, *formula.heights)


def _rounding(formula: Formula, series: Sequence[Series]) -> float:
    bounds = common_bounds(formula, series)
    return float(rounding_ratios(bounds.degree) @ bounds.sizes)


def _describe(potential: Potential, options: Options) -> Description:
    labels = QUANTITIES[potential.quantity].components
    dimensions = (Dimension("component", len(labels), np.array(labels)),) if labels else ()
    provenance = replace(potential.provenance, heights=list(options.heights or (0.0, 0.0)))
    degree = provenance.top_degree
    return Description(potential.quantity, potential.units, degree, dimensions, {}, provenance)
