"""A user's grid, measured and resampled by FFT, as a `SampledGrid`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import GridError, UnresolvedWarning, warn
from sphpipe.grids.fourier.band_limit import unresolved_text
from sphpipe.grids.fourier.spectrum import Spectrum, transform_rounding
from sphpipe.grids.fourier.survey import Peak, Survey, survey_layers
from sphpipe.grids.geometry import Grid
from sphpipe.grids.local_choice import has_flags, limit_reached
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout, Patch
from sphpipe.sources.from_patch import sample_patch
from sphpipe.sources.grid_description import describe_grid, warn_of_mixed_signs
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid, Sampler
from sphpipe.store.description import Provenance

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class GridSampler(Sampler):
    """Resamples the layers of a user's grid by FFT."""

    layers: Layers[Layout]
    grid: Grid
    band: tuple[int, int]

    def batches(self) -> Sequence[range]:
        return self.layers.batches()

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        for spectrum in self.spectra(layers):
            yield spectrum.on_grid(self.grid, self.band, rows)

    def spectra(self, layers: range) -> Iterator[Spectrum]:
        """The spectrum of each of these layers on the double Fourier sphere."""
        layout = self.layers.layout
        for values in self.layers.read(layers):
            yield Spectrum.of(layout.equiangular(values), layout)


def sample_grid(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    """Measure a user's grid, and return the sampled grid that is stored for it.

    The truth is the trigonometric interpolant of the values on the double Fourier sphere:
    Ivanov and Petrushev (2016), §2 and eq. 5.2.

    Parameters
    ----------
    data
        The values, with latitude and longitude in degrees among their coordinates.
    options
        Dropped terms take at most a quarter of the error allowed. With a degree, terms beyond it
        in either angle are cut, and what remains is the truth. A regional grid needs one.
    source
        What to call the data in messages and in the store.
    """
    degree = options.degree
    odd = options.vector is not None or bool(options.odd)
    layers = find_layers(data, source, odd=odd, regional=degree is not None)
    if isinstance(layers.layout, Patch):
        return sample_patch(data, layers, options)
    may_be_local = not (options.method or options.asks_band_limited or layers.layout.reduced)
    if may_be_local and has_flags(data.attrs):
        raise GridError(f"{source} holds flags", "Use the nearest node.")
    survey, digest = survey_layers(layers, degree, _refuse_limit if may_be_local else None)
    if not odd and options.odd is None and True in survey.sign_changes:
        if False not in survey.sign_changes:
            return sample_grid(data, replace(options, odd=True), source)
        warn_of_mixed_signs(source)
    measured = survey.band_limit.degree
    kept = measured if degree is None else min(measured, degree)
    units = str(layers.variable.attrs.get("units", ""))
    caveat = _warn_of_losses(
        layers, survey, options.allowed_error(survey.source_peak), degree, units
    )
    provenance = replace(measured_provenance(layers, survey), caveat=caveat)
    description = describe_grid(data, layers, options, digest, kept, provenance)

    peak = survey.peak.size
    while True:
        band, source_error = survey.narrowest_band(options.negligible(peak) / 4)
        grid = _stored_grid(layers.layout, band, options)
        sampler = GridSampler(layers, grid, band)
        node_error = transform_rounding(layers.layout, grid) * survey.source_peak
        least_peak = max(_stored_peak(sampler, survey.peak) - 2 * node_error, 0.0)
        if source_error <= options.allowed_error(least_peak) / 4:
            break
        # The stored nodes miss the source's peak, so less may be dropped.
        peak = 0.9 * least_peak
    most_peak = survey.ceiling
    if options.tolerance is not None or options.compact or options.region is not None:
        # Only these builds rest on the upper bound, so only they pay for another pass.
        most_peak = _whole_peak(sampler)
        least_peak = max(most_peak - survey.mirror_error - 4 * node_error, least_peak)
    return SampledGrid(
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


def measured_provenance(layers: Layers[Layout], survey: Survey) -> Provenance:
    """What a survey has found of a grid's spectrum."""
    return Provenance(
        band_limit=survey.band_limit.degree,
        highest_degree=max(layers.layout.limit) - 1,
        noise_floor=survey.band_limit.noise_floor,
        error_estimate=survey.band_limit.error_estimate,
    )


def _refuse_limit(values: FloatArray, place: str) -> None:
    if limit_reached(values) is not None:
        raise GridError(f"{place} has a least or greatest value", "Use the linear method.")


def _whole_peak(sampler: GridSampler) -> float:
    """The largest absolute value of all stored layers, on the double Fourier sphere."""
    rows = np.arange(int(sampler.grid.lat.period))
    halves = np.array_split(rows, 2)
    return max(
        float(max(values.max(), -values.min()))
        for batch in sampler.batches()
        for spectrum in sampler.spectra(batch)
        for values in (spectrum.on_grid(sampler.grid, sampler.band, half) for half in halves)
    )


def _stored_grid(layout: Layout, band: tuple[int, int], options: Options) -> Grid:
    """The grid to store: the source's spacing on each axis where that is fine enough."""
    oversampling = options.grid_oversampling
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
    layers: Layers[Layout], survey: Survey, negligible: float, degree: int | None, units: str
) -> str | None:
    """Warn if the degree cuts the spectrum, or if the grid is too coarse for its detail.

    Returns a caveat that repeats the second warning for later users of the store.
    """
    if survey.cut > negligible:
        size = f"{survey.cut:.2g} {units}".strip()
        warn(
            f"{layers.place}: cutting the spectrum at degree {degree} changes values by up to "
            f"{size}, as it reaches degree {survey.band_limit.degree}. The error bound holds for "
            "the filtered field. Leave out the degree to keep the values as they are."
        )
    elif survey.band_limit.unresolved > negligible:
        text = unresolved_text(layers.layout, survey.band_limit.unresolved, units)
        warn(f"{layers.place}: {text}", UnresolvedWarning)
        size = f"{survey.band_limit.unresolved:.2g} {units}".strip()
        coarse = "the grid is too coarse to fix the values between its nodes"
        return f"{coarse}: its finest detail is as strong as noise of {size}"
    return None
