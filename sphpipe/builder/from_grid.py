"""The recipe for a user's global equiangular grid."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.errors import warn
from sphpipe.grids.geometry import Grid
from sphpipe.grids.layers import Layers
from sphpipe.grids.layout import Layout
from sphpipe.grids.spectrum import Spectrum, transform_rounding
from sphpipe.grids.survey import Peak, Survey, survey_layers
from sphpipe.store.description import Description, Dimension

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class GridSampler:
    """Resamples the layers of a user's grid by FFT."""

    layers: Layers
    grid: Grid
    band: tuple[int, int]

    @property
    def by_band(self) -> bool:
        return False

    def batches(self) -> Sequence[range]:
        return self.layers.batches()

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        for values in self.layers.read(layers):
            yield Spectrum.of(values, self.layers.layout).on_grid(self.grid, self.band, rows)


def grid_recipe(data: xr.DataArray, options: Options, source: str) -> Recipe:
    """Measure a user's grid, and plan the grid that is stored for it.

    The truth is the trigonometric interpolant of the values on the doubled sphere: §2 and
    equation (5.2) of the paper on trigonometric needlets.

    Parameters
    ----------
    data
        The values, with latitude and longitude in degrees among their coordinates.
    options
        Dropped terms take at most a quarter of the error allowed. With a degree, terms beyond it
        in either angle are cut, and what remains is the truth.
    source
        What to call the data in messages and in the store.
    """
    goal, degree = options.goal, options.degree
    layers = Layers.of(data, source, odd=options.vector is not None)
    survey, digest = survey_layers(layers, degree)
    description = _describe(data, layers, survey, digest, degree)
    _warn_of_losses(layers, survey, goal.allowed(survey.source_peak), degree, description.units)

    peak = survey.peak.size
    while True:
        band, source_error = survey.narrowest_band(goal.allowed(peak) / 4)
        grid = _stored_grid(layers.layout, band, options)
        sampler = GridSampler(layers, grid, band)
        node_error = transform_rounding(layers.layout, grid) * survey.source_peak
        least_peak = max(_stored_peak(sampler, survey.peak) - 2 * node_error, 0.0)
        if source_error <= goal.allowed(least_peak) / 4:
            break
        # The stored nodes miss the source's peak, so less may be dropped.
        peak = 0.9 * least_peak
    most_peak = survey.ceiling
    if options.tolerance is not None or options.compact or options.region is not None:
        # Only these builds rest on the upper bound, so only they pay for another pass.
        most_peak = _whole_peak(sampler)
        least_peak = max(most_peak - 2 * node_error, least_peak)
    return Recipe(
        description,
        grid,
        band,
        sampler,
        least_peak=least_peak,
        most_peak=most_peak + 2 * node_error,
        node_error=node_error,
        source_error=source_error,
        pole_error=survey.mirror_error + 2 * node_error,
        odd=layers.layout.odd,
    )


def _whole_peak(sampler: GridSampler) -> float:
    """The largest absolute value of all stored layers, on the doubled sphere."""
    rows = np.arange(int(sampler.grid.lat.period))
    halves = np.array_split(rows, 2)
    return max(
        float(max(values.max(), -values.min()))
        for batch in sampler.batches()
        for source in sampler.layers.read(batch)
        for spectrum in [Spectrum.of(source, sampler.layers.layout)]
        for values in (spectrum.on_grid(sampler.grid, sampler.band, half) for half in halves)
    )


def _stored_grid(layout: Layout, band: tuple[int, int], options: Options) -> Grid:
    """The source's own spacing on each axis where it is fine enough, and a finer one elsewhere."""
    oversampling = options.oversampling
    refined = Grid.for_band(band, oversampling, layout.west)
    if options.compact:
        return refined
    steps, columns = refined.lat.count - 1, refined.lon.count
    if layout.steps >= max(oversampling * band[0], 8):
        steps = layout.steps
    if layout.columns % 2 == 0 and layout.columns >= 2 * max(oversampling * band[1], 8):
        columns = layout.columns
    return Grid.whole(steps, columns, layout.west)


def _stored_peak(sampler: GridSampler, peak: Peak) -> float:
    """The largest absolute value in the stored rows around the source's peak."""
    layout, axis = sampler.layers.layout, sampler.grid.lat
    south, north = ((layout.latitude(peak.row + side) + 90) / axis.step for side in (-1, 1))
    rows = np.arange(max(math.floor(south), 0), min(math.ceil(north) + 1, axis.count))
    (values,) = sampler.sample(range(peak.layer, peak.layer + 1), rows)
    return float(np.abs(values).max())


def _warn_of_losses(
    layers: Layers, survey: Survey, negligible: float, degree: int | None, units: str
) -> None:
    limit = layers.layout.limit
    if survey.cut > negligible:
        size = f"{survey.cut:.2g} {units}".strip()
        warn(
            f"{layers.place}: cutting the spectrum at degree {degree} changes values by up to "
            f"{size}, as it reaches degree {survey.band_limit.degree}. The error bound holds for "
            "the filtered field. Leave out the degree to keep the values as they are."
        )
    elif survey.band_limit.unresolved > negligible:
        size = f"{survey.band_limit.unresolved:.2g} {units}".strip()
        warn(
            f"{layers.place}: the spectrum has not died away by the grid's limit (degree "
            f"{limit[0]} in latitude, {limit[1]} in longitude), where it is as strong as noise of "
            f"{size}. The values at the nodes are reproduced, but those between them are not "
            "fixed by the data. Use a finer grid if there is one."
        )


def _describe(
    data: xr.DataArray, layers: Layers, survey: Survey, digest: bytes, degree: int | None
) -> Description:
    dimensions = tuple(_dimension(data, name) for name in layers.variable.dims[:-2])
    checksum = hashlib.sha256(digest)
    for dimension in dimensions:
        labels = None if dimension.labels is None else dimension.labels.astype(str).tolist()
        checksum.update(repr((dimension.name, labels)).encode())
    attrs = _json_attrs(layers.variable.attrs)
    measured = survey.band_limit.degree
    return Description(
        name="value" if data.name is None else str(data.name),
        units=str(attrs.pop("units", "")),
        degree=measured if degree is None else min(measured, int(degree)),
        dimensions=dimensions,
        attrs=attrs,
        facts={
            "source": layers.place,
            "source_checksum": f"sha256:{checksum.hexdigest()}",
            "quantity": "grid",
            "band_limit": measured,
            "noise_floor": survey.band_limit.noise_floor,
        },
    )


def _dimension(data: xr.DataArray, name: Hashable) -> Dimension:
    if name not in data.coords:
        return Dimension(str(name), data.sizes[name])
    labels = data.coords[name].values
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, errors="backslashreplace")
    elif labels.dtype.kind not in "iufUMm":
        labels = np.array([str(label) for label in labels])
    return Dimension(str(name), len(labels), labels, _json_attrs(data.coords[name].attrs))


def _json_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that JSON can hold, with NumPy's numbers as Python's."""
    kept = {}
    for key, value in attrs.items():
        try:
            kept[str(key)] = _json_value(value)
        except TypeError:
            continue
    return kept


def _json_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "Mm":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise TypeError(type(value))
