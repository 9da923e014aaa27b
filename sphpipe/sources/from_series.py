"""The plain sum of a model's coefficients, as a `SampledGrid`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import rounding_ratios
from sphpipe.models.coefficients import to_4pi
from sphpipe.models.model import Model
from sphpipe.models.point_sums import Positions, Sums, point_sums
from sphpipe.models.series import Series
from sphpipe.models.synthesis import WIDEST_CAP, rings_rounding, synthesize_rings
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import epoch_of
from sphpipe.sources.sampling import SampledGrid, Sampler, series_checksum
from sphpipe.store.description import Description, Dimension, Provenance
from sphpipe.threads import usable_threads

# The window sum amplifies rounding about fourfold, so this spends a quarter of eps on it.
_ROUNDING_SHARE = 1 / 16
_SIZES = (1e-140, 1e140)


@dataclass(frozen=True, eq=False)
class SeriesSampler(Sampler):
    """Synthesises each layer from its own series."""

    layers: tuple[Series, ...]
    grid: Grid
    cap: float
    by_band = by_ducc = True

    @property
    def checksum(self) -> str:
        return series_checksum(self.layers, self.cap)

    def batches(self) -> Sequence[range]:
        return [range(layer, layer + 1) for layer in range(len(self.layers))]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        for layer in layers:
            yield synthesize_rings(self.layers[layer], self.grid, rows, self.cap, usable_threads())


@dataclass(frozen=True, eq=False)
class SphereSeries:
    """A field that is a plain series on the sphere in each layer. All share one degree."""

    layers: tuple[Series, ...]
    description: Description

    def sampled(self, options: Options) -> SampledGrid:
        """The field on a grid. This is Problem 2 of Ivanov and Petrushev (2016)."""
        return _sample(self.layers, self.description, options)

    def __call__(self, lat: FloatArray, lon: FloatArray, *, sums: Sums = point_sums) -> FloatArray:
        """The direct sums at points, of shape (layer, point); or on a grid, by `row_sums`."""
        where = Positions.on_sphere(lat, lon)
        return np.concatenate([sums(series, where) for series in self.layers])

    @property
    def series(self) -> tuple[Series, ...]:
        return self.layers

    @property
    def direct_error(self) -> float:
        """Bound on the error of a direct sum."""
        return max(float(rounding_ratios(x.degree) @ x.peaks) for x in self.layers)


def plain_series(model: Model, options: Options, read_as: Provenance) -> SphereSeries:
    """A model's series, cut at ``options.degree``, which was read as `read_as` says."""
    degree = options.degree
    if degree is not None and degree > model.degree:
        raise InputError(f"degree={degree} is above the model's own, {model.degree}. Lower it.")
    degree = model.degree if degree is None else degree
    factors = to_4pi(model.normalization, model.csphase, degree)
    shape, cut = model.c.shape[:-2], (slice(degree + 1),) * 2
    layers = tuple(Series.of(model.c[i][cut], model.s[i][cut], factors) for i in np.ndindex(shape))
    description = Description(
        name="series",
        units=model.units,
        degree=degree,
        dimensions=tuple(Dimension(f"layer_{k}", size) for k, size in enumerate(shape)),
        provenance=replace(
            read_as,
            source=model._source,
            quantity="series",
            latitude="spherical",
            epoch=epoch_of(model),
            model_radius=model.radius or None,
        ),
    )
    return SphereSeries(layers, description)


def _sample(layers: tuple[Series, ...], description: Description, options: Options) -> SampledGrid:
    degree, oversampling = layers[0].degree, options.grid_oversampling
    largest = max(float(series.spectrum.max()) for series in layers)
    if not _SIZES[0] < largest < _SIZES[1] and (largest or any(x.alm.any() for x in layers)):
        raise InputError(
            f"The coefficients' size is outside {_SIZES[0]:g} to {_SIZES[1]:g}. "
            "Check their normalization, or use other units."
        )
    band = (max(degree, 1),) * 2
    grid = Grid.for_band(band, oversampling)
    least_peak = _least_peak(layers, grid, options.relative_error)
    most_peak = max(series.most_peak for series in layers)
    assumed = least_peak if options.follows_peak(most_peak) else most_peak

    for cap in (0.0, *(WIDEST_CAP / 2**k for k in range(6, -1, -1))):
        absolute, ratio = np.max([rings_rounding(series, cap) for series in layers], axis=0)
        if min(absolute, ratio * assumed) <= _ROUNDING_SHARE * options.allowed_error(least_peak):
            break
    sampler = SeriesSampler(layers, grid, cap)
    return SampledGrid(
        description,
        grid,
        band,
        sampler,
        least_peak,
        float(absolute),
        node_error_ratio=float(ratio),
        most_peak=most_peak,
    )


def _least_peak(layers: Sequence[Series], grid: Grid, eps: float) -> float:
    """A lower bound on the largest value on the grid."""
    strongest = max(layers, key=lambda series: np.linalg.norm(series.spectrum))
    # A grid of twice the degree integrates the square exactly, with positive weights.
    if grid.lat.count > 2 * strongest.degree and eps > 1e3 * rings_rounding(strongest, 0)[1]:
        return 0.999 * float(np.linalg.norm(strongest.spectrum))
    # Uneven rows, so that no zonal pattern vanishes on them all.
    rows = (np.linspace(0, 1, 16) ** 1.1 * (grid.lat.count - 1)).astype(int)
    return 0.999 * float(np.abs(synthesize_rings(strongest, grid, rows)).max())
