"""A grid under an isotropic low-pass filter, as a `SampledGrid`.

The filter is the needlet operator of Ivanov and Petrushev (2015), used as an approximation (§4.3).
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.errors import InputError, RegionalError, SphpipeWarning, muted
from sphpipe.grids.fourier.spectrum import Spectrum
from sphpipe.grids.fourier.survey import survey_layers
from sphpipe.grids.geometry import Grid
from sphpipe.grids.leave_out import root_mean_square
from sphpipe.grids.recognition.layers import find_layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.methods.spherical_needlets import Cubature, NeedletKernel
from sphpipe.models.synthesis import zonal_filter
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.grid_description import describe_grid
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.description import Provenance

if TYPE_CHECKING:
    import xarray as xr

_METHOD = 'method="spherical-needlet"'
_COMPARED_ROWS = 128


def apply_operator(
    spectrum: Spectrum, multipliers: FloatArray, shape: tuple[int, int]
) -> FloatArray:
    """Φ_N of a grid's interpolant, on an equiangular grid of `shape` with both poles.

    This is Ivanov and Petrushev (2015), eq. 2.29. The cubature is fine enough to give the integral
    of eq. 2.21 exactly, so nothing is aliased.
    """
    layout, top = spectrum.layout, len(multipliers) - 1
    # Orders beyond the kernel's degree add nothing.
    band = layout.steps, min(layout.columns // 2, top)
    grid = Grid.for_band((band[0] + top + 1, top + 1), 1.0, layout.west)
    cubature = Cubature("clenshaw-curtis", grid.lat.count - 1, grid.lon.count)
    weighted = spectrum.on_grid(grid, band, grid.lat.nodes())
    weighted *= cubature.weights[:, None] / cubature.columns
    return zonal_filter(weighted, multipliers, shape)


def operator_rounding(top_degree: int) -> float:
    """Allowance for rounding in `apply_operator`, relative to the largest value.

    Near a pole, the Legendre recurrence loses as the square of the degree.
    """
    return 2 * (top_degree + 16) ** 2 * ROUNDOFF


def _removed(source: Spectrum, filtered: FloatArray) -> float:
    """The root mean square of what the filter took from a layer, on some of its parallels."""
    both = source, Spectrum.of(filtered, Layout(*filtered.shape))
    bands = [(each.layout.steps, each.layout.columns // 2) for each in both]
    top, values = int(np.max(bands)) + 1, []
    for spectrum, band in zip(both, bands, strict=True):
        # Each counts longitudes from its own first column, and those lie on one meridian.
        grid = Grid.for_band((top, top), 1.0, spectrum.layout.west)
        rows = grid.lat.nodes()[:: max(grid.lat.count // _COMPARED_ROWS, 1)]
        values.append(spectrum.on_grid(grid, band, rows))
    return root_mean_square(values[0] - values[1])


def sample_by_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    """The sampled grid that keeps degrees up to N = ``options.degree``, and fades out N to 2N.

    The truth is Φ_N, with τ = 1, of the band-limited function through the grid's values. Its
    cutoff is that for ε = 1e-7 whatever the options ask, so that `eps` never changes the truth.
    """
    import xarray as xr

    if not options.degree:
        raise InputError(
            f"{_METHOD} is a low-pass filter. Say up to which degree it keeps the field, from 1 "
            "(degree= or --degree)."
        )
    if options.vector is not None:
        raise InputError(
            f"{_METHOD} filters scalars, and east and north components are none. Drop vector, or "
            "the method."
        )
    try:
        layers = find_layers(data, source, odd=False, regional=False)
    except RegionalError as error:
        raise InputError(
            f"{source}: the grid is regional, and {_METHOD} needs the whole sphere. Use the "
            "global grid, with region= to store a part."
        ) from error
    layout = layers.layout
    if options.degree > (limit := max(layout.limit)):
        raise InputError(
            f"{source}: degree={options.degree} is beyond the grid's limit of {limit}. Choose a "
            "lower one, or drop the method."
        )
    kernel = NeedletKernel(options.degree, tau=1.0, eps=1e-7)
    survey, digest = survey_layers(layers, None)
    grid = Grid.for_band((kernel.top_degree + 2,) * 2, 1.0, layout.west)
    shape = grid.lat.count, grid.lon.count
    values = np.empty((*layers.shape, *shape))
    given = (layer for batch in layers.batches() for layer in layers.read(batch))
    estimate = survey.band_limit.error_estimate
    for filtered, layer in zip(values.reshape(-1, *shape), given, strict=True):
        spectrum = Spectrum.of(layout.equiangular(layer), layout)
        filtered[:] = apply_operator(spectrum, kernel.multipliers, shape)
        estimate = max(estimate, _removed(spectrum, filtered))

    axes = {"lat": grid.lat.degrees(grid.lat.nodes()), "lon": grid.lon.degrees(grid.lon.nodes())}
    smooth = xr.DataArray(values, axes, [*(f"axis_{k}" for k in range(values.ndim - 2)), *axes])
    # This grid holds the polynomial exactly, however near its limit the spectrum ends.
    with muted(SphpipeWarning):
        sampled = sample_grid(smooth, replace(options, degree=None), source)
    provenance = Provenance(
        method="spherical-needlet", pass_degree=kernel.degree, error_estimate=estimate
    )
    rounding = (operator_rounding(kernel.top_degree) + layout.rounding()) * survey.source_peak
    return replace(
        sampled,
        description=describe_grid(data, layers, options, digest, kernel.top_degree, provenance),
        source_error=sampled.source_error + rounding,
    )
