"""A static height anomaly or geoid on the ellipsoid, sampled as one grid of itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray, IntArray
from sphpipe.builder.options import Options
from sphpipe.builder.sources.potential.budget import normal_range
from sphpipe.builder.sources.potential.combination import series_of
from sphpipe.builder.sources.potential.potential import Potential
from sphpipe.builder.sources.sampling import SampledGrid
from sphpipe.builder.sources.shells import probe_rows, rounding_ratios
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import SeriesBounds
from sphpipe.models.ellipsoid import Place
from sphpipe.models.model import Model
from sphpipe.models.series import Series
from sphpipe.models.shell import Shell
from sphpipe.store.description import Description

_BAND_SHARE = 0.005
_METRES = {"m": 1.0, "cm": 0.01}
# The root mean square of the Earth's correction is about 0.2 m.
_LARGEST_CORRECTION = 3.0


@dataclass(frozen=True, eq=False)
class GeoidSampler:
    """Samples Bruns's T / γ in metres, plus an offset and a correction at geocentric latitude."""

    potential: Potential
    correction: Series | None
    offset: float
    grid: Grid
    by_band = True

    def batches(self) -> Sequence[range]:
        return [range(1)]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        shape, grid = self.potential.ellipsoid, self.grid
        (values,) = Shell(shape, self.potential.radius, 0, 0, 1).rings(
            self.potential.static, grid, rows
        )
        lat = np.abs(grid.lat.degrees(grid.fold(rows)[0]))
        values /= shape.normal_gravity(Place.of(lat, 0 * lat, 0.0))[:, None]
        if self.correction:
            values += next(Shell(shape, None, 0, 0, 1).rings(self.correction, grid, rows))
        values += self.offset
        yield values


def sample_geoid(potential: Potential, options: Options) -> SampledGrid:
    """The sampled grid of a static geoid or height anomaly on the ellipsoid, in metres."""
    assert potential.radius
    shape, correction = potential.ellipsoid, _correction(options)
    gravity = normal_range(shape, 0, 0).least
    bounds = SeriesBounds(potential.static.peaks / gravity, potential.radius, shape, 0, 0)
    surface = np.abs([options.offset]) if correction is None else correction.peaks + 0.0
    degree = max(bounds.degree, len(surface) - 1, 1)

    def least_peak(grid: Grid) -> float:
        sampler = GeoidSampler(potential, correction, options.offset, grid)
        return 0.999 * float(np.abs(next(sampler.sample(range(1), probe_rows(grid, 33)))).max())

    rough = least_peak(Grid.for_band((degree, degree), 2))
    aliased = max(_BAND_SHARE * options.allowed_error(rough), 1e-300)
    band = max(bounds.band(aliased, surface), 1), degree
    grid = Grid.for_band(band, options.oversampling)
    sizes = [bounds.sizes, surface, np.abs([options.offset])]
    rounding = sum(float(rounding_ratios(len(each) - 1) @ each) for each in sizes)
    # T is a difference from the normal field, whose flattening term is rounded too.
    normal = 16 * ROUNDOFF * shape.radius * float(np.abs(shape.zonals[1:]).sum())
    least, provenance = least_peak(grid), potential.provenance
    aliased = aliased if rough else 0.0
    return SampledGrid(
        Description(
            potential.quantity, "m", potential.provenance["degrees"][1], provenance=provenance
        ),
        grid,
        band,
        GeoidSampler(potential, correction, options.offset, grid),
        least,
        node_error=rounding + aliased,
        node_error_ratio=float(rounding_ratios(degree)[-1]) + aliased / (least or 1.0),
        source_error=aliased + (normal if rough else 0.0),
        most_peak=1.001 * sum(float(each.sum()) for each in sizes),
    )


def _correction(options: Options) -> Series | None:
    """The correction series in metres, or None if the options have none."""
    model: Model | None = options.correction
    if model is None:
        return None
    units = options.correction_units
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
