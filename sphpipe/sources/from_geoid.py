"""A static height anomaly or geoid on the ellipsoid, sampled as one grid of itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import SeriesBounds, rounding_ratios
from sphpipe.models.ellipsoid import Ellipsoid, Place
from sphpipe.models.model import Model
from sphpipe.models.point_sums import Positions, Sums, point_sums
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import Potential, series_of
from sphpipe.sources.potential.shell_plan import probe_rows
from sphpipe.sources.potential.split import normal_range
from sphpipe.sources.sampling import SampledGrid, Sampler, series_checksum
from sphpipe.store.description import Description

_BAND_SHARE = 0.005
_METRES = {"m": 1.0, "cm": 0.01}
# The root mean square of the Earth's correction is about 0.2 m.
_LARGEST_CORRECTION = 3.0


@dataclass(frozen=True, eq=False)
class GeoidSeries:
    """Bruns's T / γ on the ellipsoid, plus an offset and a correction at geocentric latitude.

    All three are in metres.
    """

    potential: Potential
    correction: Series | None
    offset: float

    @classmethod
    def of(cls, potential: Potential, options: Options) -> GeoidSeries:
        return cls(potential, _correction(options), options.offset or 0.0)

    @property
    def description(self) -> Description:
        provenance = self.potential.provenance
        return Description(
            self.potential.quantity, "m", provenance.top_degree, provenance=provenance
        )

    @property
    def series(self) -> tuple[Series, ...]:
        return (self.potential.static, *([self.correction] if self.correction else []))

    def sampled(self, options: Options) -> SampledGrid:
        """The geoid on a grid."""
        return _sample(self, options)

    def __call__(self, lat: FloatArray, lon: FloatArray, *, sums: Sums = point_sums) -> FloatArray:
        """The direct sum at points, of shape (1, point); or on a grid, by `row_sums`."""
        potential, shape = self.potential, self.potential.ellipsoid
        where = Positions.geodetic(lat, lon, 0.0, shape, potential.radius or 1.0)
        values = sums(potential.static, where)
        values /= shape.normal_gravity(Place.of(lat, 0 * lat, 0.0))
        if self.correction:
            values += sums(self.correction, where._replace(ratios=np.ones(len(lat))))
        return values + self.offset

    @property
    def direct_error(self) -> float:
        """Bound on the error of a direct sum, in metres."""
        own = sum(float(rounding_ratios(len(each) - 1) @ each) for each in self.sizes)
        return own + _normal_rounding(self.potential.ellipsoid)

    @cached_property
    def sizes(self) -> list[FloatArray]:
        """Bounds by degree on each of the three parts, in metres."""
        potential, shape = self.potential, self.potential.ellipsoid
        peaks = SeriesBounds(potential.static.peaks, potential.radius or 1.0, shape, 0, 0).sizes
        correction = [self.correction.peaks] if self.correction else []
        return [peaks / normal_range(shape, 0, 0).least, np.abs([self.offset]), *correction]


@dataclass(frozen=True, eq=False)
class GeoidSampler(Sampler):
    """Synthesises a `GeoidSeries` on the rows of a grid."""

    geoid: GeoidSeries
    grid: Grid
    by_band = True

    @property
    def passes(self) -> Sequence[tuple[int, int]]:
        return [(series.degree, 1) for series in self.geoid.series]

    @property
    def checksum(self) -> str:
        return series_checksum(self.geoid.series)

    def batches(self) -> Sequence[range]:
        return [range(1)]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        geoid, potential, grid = self.geoid, self.geoid.potential, self.grid
        shape = potential.ellipsoid
        (values,) = RadialShell.level(shape, potential.radius, 0.0).rings(
            potential.static, [""], grid, rows
        )
        lat = np.abs(grid.lat.degrees(grid.fold(rows)[0]))
        values /= shape.normal_gravity(Place.of(lat, 0 * lat, 0.0))[:, None]
        if geoid.correction:
            values += next(
                RadialShell.level(shape, None, 0.0).rings(geoid.correction, [""], grid, rows)
            )
        values += geoid.offset
        yield values


def _normal_rounding(shape: Ellipsoid) -> float:
    """T is a difference from the normal field, whose flattening term is rounded too."""
    return 16 * ROUNDOFF * shape.radius * float(np.abs(shape.zonals[1:]).sum())


def _sample(geoid: GeoidSeries, options: Options) -> SampledGrid:
    potential, correction, shape = geoid.potential, geoid.correction, geoid.potential.ellipsoid
    assert potential.radius
    gravity = normal_range(shape, 0, 0).least
    bounds = SeriesBounds(potential.static.peaks / gravity, potential.radius, shape, 0, 0)
    surface = np.abs([geoid.offset]) if correction is None else correction.peaks + 0.0
    degree = max(bounds.degree, len(surface) - 1, 1)
    coarse = Grid.for_band((degree, degree), 2)
    (probed,) = GeoidSampler(geoid, coarse).sample(range(1), probe_rows(coarse, 31))
    rough = 0.999 * float(np.abs(probed).max())
    aliased = max(_BAND_SHARE * options.negligible(rough), 1e-300)
    band = max(bounds.band(aliased, surface), 1), degree
    grid = Grid.for_band(band, options.grid_oversampling)
    sampler = GeoidSampler(geoid, grid)
    (probed,) = sampler.sample(range(1), probe_rows(grid, 31))
    least, normal = 0.999 * float(np.abs(probed).max()), _normal_rounding(shape)
    aliased = aliased if rough else 0.0
    return SampledGrid(
        geoid.description,
        grid,
        band,
        sampler,
        least,
        node_error=geoid.direct_error - normal + aliased,
        node_error_ratio=float(rounding_ratios(degree)[-1]) + aliased / (least or 1.0),
        source_error=aliased + (normal if rough else 0.0),
        most_peak=1.001 * sum(float(each.sum()) for each in geoid.sizes),
    )


def _correction(options: Options) -> Series | None:
    """The correction series in metres, or None if the options have none."""
    model: Model | None = options.correction
    if model is None:
        return None
    units = options.correction_units or "m"
    if units not in _METRES or model.units not in ("", units) or model.kind or model.c.ndim > 2:
        raise InputError(
            "The correction must be one plain series in the units that correction_units states: "
            "m or cm."
        )
    series = series_of(model, model.c, model.s, model.degree).scaled(_METRES[units])
    if not model.units and (size := np.linalg.norm(series.spectrum)) > _LARGEST_CORRECTION:
        raise InputError(
            f"The correction would be {size:.2g} m on average. NGA's is in centimetres: pass "
            'correction_units="cm". If it is right, make it a Model with units="m".'
        )
    return series
