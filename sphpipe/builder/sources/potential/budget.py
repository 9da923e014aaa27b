"""Splitting a potential into low degrees and the rest, and finding the error left for the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.builder.options import Options
from sphpipe.builder.sources.potential.potential import Potential
from sphpipe.builder.sources.shells import probe_rows, rounding_ratios
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.grids.region import Region
from sphpipe.models.bounds import SeriesBounds
from sphpipe.models.ellipsoid import Ellipsoid, Place
from sphpipe.models.quantities import QUANTITIES, NormalRange
from sphpipe.models.series import Series
from sphpipe.models.shell import Shell
from sphpipe.models.solid import derivative, stacked
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Formula

ALL_DIRECT = 20
"""Up to this degree a direct sum at each point is faster than tiles with heights."""
# Of a longer series, the large smooth part: the core field, or the mass and the flattening.
_SMOOTH = {"magnetic": 15, "gravity": 2}
_PROBED_RINGS, _PROBED_COLUMNS, _PROBED_TIMES = 97, 1024, 5
# The formula's own rounding, in roundoffs of what it works on.
_FINISH = 32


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
class Budget:
    """The series that a quantity's tiles must hold, and the error that is allowed in them.

    Attributes
    ----------
    static, sets
        The derivatives to tile, times their gains; `sets` by set and derivative, each times the
        largest weight that it gets.
    peak, allowed
        A lower bound on the quantity's largest value, and the error that the build promises.
    rounding
        The error of a derivative, times its gain, that is there without any tiles.
    target
        The error to aim for in the tiles. It goes by their own size, not the smooth part's.
    """

    description: Description
    formula: Formula
    static: tuple[Series, ...]
    sets: tuple[Series, ...]
    peak: float
    allowed: float
    rounding: float
    target: float = 0.0

    @classmethod
    def of(cls, potential: Potential, options: Options) -> Budget:
        """Put the low degrees into the formula, and find the error that is left for the rest."""
        row, time_basis, shape = (
            QUANTITIES[potential.quantity],
            potential.time_basis,
            potential.ellipsoid,
        )
        radius, heights = potential.radius or 1.0, options.heights or (0.0, 0.0)
        if not (-0.6 * shape.polar_radius < heights[0] and heights[1] < 100 * shape.radius):
            raise InputError("heights must be in metres, from −0.6 to 100 radii of the body.")
        normal = normal_range(shape, *heights) if row.disturbing else NormalRange(1.0, 1.0)
        gains = tuple(map(float, row.gains(normal)))

        def derivatives(series: Series, factor: float = 1.0) -> Iterator[Series]:
            for axes, gain in zip(row.derivatives, gains, strict=True):
                yield derivative(series, axes, radius).scaled(factor * gain)

        smooth = -1 if row.disturbing or row.on_sphere else _SMOOTH[row.kind or ""]
        (low, high), *sets = (
            each.split(smooth, ALL_DIRECT) for each in (potential.static, *potential.sets)
        )
        lows = [list(derivatives(each)) for each in (low, *(pair[0] for pair in sets))]
        tiled = [pair[1] for pair in sets] if any(pair[1].alm.any() for pair in sets) else []
        table = stacked([series for each in lows for series in each])
        formula = Formula(
            potential.quantity,
            shape,
            radius,
            heights,
            time_basis,
            options.box,
            gains,
            options.offset,
            table,
        )
        budget = cls(
            _describe(potential, options),
            formula,
            tuple(derivatives(high)),
            tuple(
                d
                for k, x in enumerate(tiled)
                if time_basis
                for d in derivatives(x, time_basis.sizes[k])
            ),
            peak=0.0,
            allowed=0.0,
            rounding=0.0,
        )

        sizes = np.array([budget._low_rounding(each) for each in lows])
        rounding = sizes[0] + (time_basis.combined_size(sizes[1:]) if time_basis else 0.0)
        peak = max(budget._probe(list(derivatives(each)), True) for each in _instants(potential))
        # T is a difference from the normal field, whose flattening term is rounded too.
        if row.disturbing:
            normal_part = Series.zonal(shape.zonals * shape.gm / radius).split(0, 0)[1]
            rounding += budget._low_rounding(list(derivatives(normal_part))) / 4
        if potential.quantity == "gravity_anomaly":
            rounding += (
                _FINISH * ROUNDOFF * gains[0] * shape.gm / (shape.polar_radius + heights[0]) ** 2
            )
        rounding += _FINISH * ROUNDOFF * peak
        budget = replace(budget, peak=peak, allowed=options.allowed_error(peak), rounding=rounding)

        own = max(budget._probe(each, False) for each in (budget.static, budget.sets[: len(gains)]))
        aim = options.eps * own if own and not options.tolerance else np.inf
        least = rounding / 100 if budget.spare <= 0 else 0.0
        return replace(budget, target=max(min(aim, budget.spare), least))

    @property
    def spare(self) -> float:
        """The error allowed in the tiles of each derivative, once rounding is taken off."""
        return 0.999 * self.allowed / QUANTITIES[self.formula.quantity].spread - self.rounding

    def error_with(self, of_tiles: float) -> float:
        """The quantity's error bound, if the tiles of each derivative are off by this much."""
        return float(QUANTITIES[self.formula.quantity].spread * (of_tiles + self.rounding))

    def bounds(self, series: Sequence[Series]) -> SeriesBounds:
        """Bounds by degree that hold for every one of the series, at the formula's heights."""
        peaks = np.zeros(max(each.degree for each in series) + 1)
        for each in series:
            peaks[: each.degree + 1] = np.maximum(peaks[: each.degree + 1], each.peaks)
        return SeriesBounds(
            peaks, self.formula.radius, self.formula.ellipsoid, *self.formula.heights
        )

    def _low_rounding(self, series: Sequence[Series]) -> float:
        bounds = self.bounds(series)
        return float(rounding_ratios(bounds.degree) @ bounds.sizes)

    def _probe(self, series: Sequence[Series], finished: bool) -> float:
        """The largest value on some rings at the lowest height: of the quantity, or the series."""
        if not any(each.alm.any() for each in series):
            return 0.0
        formula, low = self.formula, self.formula.heights[0]
        grid = Grid.for_band((max(each.degree for each in series) + 1,) * 2, 2)
        rows, columns = _probed_nodes(grid, formula.region)
        shell = Shell(formula.ellipsoid, formula.radius, low, low, 1)
        with np.errstate(all="ignore"):
            rings = [next(shell.rings(each, grid, rows)) for each in series]
            values: FloatArray = np.take(rings, columns, axis=2, mode="wrap").reshape(
                len(rings), -1
            )
            if finished:
                lat, lon = np.meshgrid(
                    grid.lat.degrees(rows), grid.lon.degrees(columns), indexing="ij"
                )
                place, finish = (
                    Place.of(lat.ravel(), lon.ravel(), low),
                    QUANTITIES[formula.quantity].finish,
                )
                plain = values / np.array(formula.gains)[:, None]
                values = np.array(finish(plain, place, formula.ellipsoid)) + formula.offset
        if not np.abs(values).max() < 1e100:
            raise InputError(f"The series diverges at {low:g} m. Raise the lowest height.")
        return 0.95 * float(np.abs(values).max())


def _probed_nodes(grid: Grid, region: Region | None) -> tuple[np.ndarray, np.ndarray]:
    held = region.crop(grid) if region else grid
    rows = held.lat.start + probe_rows(held, _PROBED_RINGS)
    return rows, held.lon.nodes()[:: -(-held.lon.count // _PROBED_COLUMNS)]


def _instants(potential: Potential) -> Iterator[Series]:
    """The whole series at a few times."""
    if not (time_basis := potential.time_basis):
        yield potential.static
        return
    first, weights = time_basis.weights(np.linspace(*time_basis.span, _PROBED_TIMES))
    for start, own in zip(first, weights.T, strict=True):
        terms = (potential.sets[start + j].scaled(weight) for j, weight in enumerate(own))
        yield sum(terms, potential.static)


def _describe(potential: Potential, options: Options) -> Description:
    labels = QUANTITIES[potential.quantity].components
    dimensions = (Dimension("component", len(labels), np.array(labels)),) if labels else ()
    provenance = potential.provenance | {"heights": list(options.heights or (0.0, 0.0))}
    degree = potential.provenance["degrees"][1]
    return Description(potential.quantity, potential.units, degree, dimensions, {}, provenance)
