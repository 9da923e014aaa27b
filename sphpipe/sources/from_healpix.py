"""A HEALPix map as a `SampledGrid`: its least-squares series, or else a linear interpolant."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, UnresolvedWarning, warn
from sphpipe.grids.fourier.band_limit import storage_noise
from sphpipe.grids.healpix import Healpix
from sphpipe.grids.local_choice import limit_reached
from sphpipe.grids.recognition.healpix import Pixels, is_polarisation
from sphpipe.grids.recognition.layers import Layers, layers_on
from sphpipe.models.bounds import share_at_nodes
from sphpipe.models.series import Series
from sphpipe.models.synthesis import analyse_healpix
from sphpipe.sources import from_local
from sphpipe.sources.from_series import SphereSeries
from sphpipe.sources.grid_description import describe_grid, without_grid_mapping
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.description import Provenance
from sphpipe.threads import usable_threads

# In nsides: the degrees that are tried. Beyond the last, the rings near the poles alias, and the
# equations soon become singular.
_DEGREES = 2.0, 2.5
LEAST_EIGENVALUE = 0.25
"""Of the normal equations up to those degrees. It is an allowance, which a test holds."""
# Of the peak: what the transforms that made a map, and ours, may leave in float64.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class _Analysis:
    """A map's series, and a bound on its distance from the exact least-squares one.

    `residual` and `noise` are root mean squares: of the misfit, and of what rounding explains.
    """

    series: Series
    error: float
    residual: float
    noise: float
    peak: float

    @classmethod
    def of(cls, values: FloatArray, grid: Healpix) -> _Analysis:
        peak, series = float(np.abs(values).max()), Series.zonal([0.0])
        if not peak:
            return cls(series, 0.0, 0.0, 0.0, 0.0)
        noise = max(storage_noise(values, peak)[1], _ROUNDING) * peak
        for share in _DEGREES:
            start = series.resized(int(share * grid.nside))
            series, left, residual = analyse_healpix(values, grid, start, usable_threads())
            if residual <= noise:
                break
        error = (series.degree + 1) * float(np.linalg.norm(left.spectrum)) / LEAST_EIGENVALUE
        return cls(series, error, residual, noise, peak)

    def band_limit(self, count: int) -> int:
        """The last degree that stands out from the noise of so many pixels."""
        floor = 3 * self.noise * np.sqrt((2 * np.arange(self.series.degree + 1) + 1) / count)
        return int(np.flatnonzero(self.series.spectrum > floor).max(initial=0))


def sample_healpix(
    data: xr.DataArray, pixels: Pixels, options: Options, source: str
) -> SampledGrid:
    """The band-limited field of a whole scalar map. Gaps and vectors get the linear method."""
    if any(map(is_polarisation, options.vector or [data.name])):
        raise InputError(
            f"{source}: {' and '.join(options.vector or [str(data.name)])}: the Stokes parameters "
            "Q and U have spin 2, and are neither scalars nor a vector. Take I, or maps of E and B."
        )
    if options.method not in (None, "linear"):
        raise InputError(f'A HEALPix map takes no method but "linear". Drop {options.method}.')
    along = xr.DataArray(np.broadcast_to(0.0, data.sizes[pixels.dim]), dims=[pixels.dim])
    layers = replace(layers_on(data, pixels, along, along, source), takes_gaps=True)

    def needs_linear(values: FloatArray) -> bool:
        limited = not options.asks_band_limited and limit_reached(values) is not None
        return limited or bool(np.isnan(values).any())

    if options.method or options.vector or any(map(needs_linear, _maps(layers))):
        reason = f"{source} is a HEALPix map with gaps or a limit, or of a vector"
        rows = _on_rows(data, layers, pixels)
        return from_local.sample_by_method(rows, replace(options, method="linear"), source, reason)

    digest, found = hashlib.sha256(repr(layers.shape).encode()), []
    for values in _maps(layers):
        digest.update(values.data)
        found.append(_Analysis.of(values, pixels.grid))
    units = str(layers.variable.attrs.get("units", ""))
    measured = max(each.band_limit(pixels.grid.count) for each in found)
    series, dropped = _truncated(found, options, source, units)
    provenance = Provenance(
        healpix_nside=pixels.grid.nside,
        band_limit=measured,
        highest_degree=series[0].degree,
        node_residual=max(each.residual for each in found),
        error_estimate=max(each.residual for each in found),
        caveat=_warn_if_unresolved(found, options, source, units),
    )
    description = describe_grid(
        data, layers, options, digest.digest(), min(measured, series[0].degree), provenance
    )
    description = replace(description, attrs=without_grid_mapping(description.attrs))
    sampled = SphereSeries(series, description).sampled(options)
    error, least = max(each.error for each in found) + dropped, sampled.least_peak
    if options.degree is None:
        # The series is this large at a pixel, and not much smaller at the nodes around it.
        at_pixel = max(x.peak - x.residual * math.sqrt(pixels.grid.count) for x in found) - error
        least = max(least, 0.999 * at_pixel * share_at_nodes(1 / options.grid_oversampling))
    return replace(sampled, source_error=error, least_peak=least, inherits=True)


def _maps(layers: Layers[Any]) -> Iterator[FloatArray]:
    return (values for batch in layers.batches() for values in layers.read(batch))


def _on_rows(data: xr.DataArray, layers: Layers[Any], pixels: Pixels) -> xr.DataArray:
    """The map on its own rings, each with the same longitudes."""
    grid = pixels.grid
    rows = np.empty((math.prod(layers.shape), len(grid.sizes), 8 * grid.nside))
    for own, values in zip(rows, _maps(layers), strict=True):
        own[:] = grid.on_rows(values)
    coords = {name: data[name].variable for name in layers.leading if name in data.coords}
    axes = {
        "lat": 90 - np.degrees(grid.colatitudes),
        "lon": np.arange(8 * grid.nside) * 45 / grid.nside,
    }
    values, attrs = (
        rows.reshape(*layers.shape, *rows.shape[1:]),
        without_grid_mapping(layers.variable.attrs),
    )
    return xr.DataArray(values, {**coords, **axes}, (*layers.leading, *axes), data.name, attrs)


def _truncated(
    found: list[_Analysis], options: Options, source: str, units: str
) -> tuple[tuple[Series, ...], float]:
    """The series without the degrees that are cut or negligible, and the size of the latter."""
    top = max(each.series.degree for each in found)
    peaks = np.array([np.pad(x.series.peaks, (0, top + 1 - x.series.degree)) for x in found])
    tails = np.cumsum(peaks[:, ::-1], axis=1)[:, ::-1].max(axis=0)
    size = max(float(np.linalg.norm(each.series.spectrum)) for each in found)
    needed = max(int(np.argmax(tails <= options.negligible(size) / 8)) - 1, 0)
    degree = needed if options.degree is None else min(needed, options.degree)
    if degree < needed and tails[degree + 1] > options.allowed_error(size):
        amount = f"{tails[degree + 1]:.2g} {units}".strip()
        warn(
            f"{source}: cutting the series at degree {degree} changes values by up to {amount}. "
            "The error bound holds for the filtered field. Leave out the degree to keep them as "
            "they are."
        )
    dropped = float(tails[needed + 1]) if degree == needed else 0.0
    return tuple(each.series.resized(degree) for each in found), dropped


def _warn_if_unresolved(
    found: list[_Analysis], options: Options, source: str, units: str
) -> str | None:
    """Warn of a map that no series meets. Returns a caveat that repeats the warning."""
    negligible = options.allowed_error(max(each.peak for each in found))
    worst = max(found, key=lambda each: each.residual - each.noise)
    if worst.residual <= max(worst.noise, negligible) or options.degree is not None:
        return None
    amount, degree = f"{worst.residual:.2g} {units}".strip(), worst.series.degree
    warn(
        f"{source}: the spectrum has not died away by the map's limit, degree {degree}. The series "
        f"that fits best misses the pixels by {amount} (root mean square), and the error bound is "
        'against that series. For a rough or bounded field, method="linear" (--method linear) '
        "never overshoots.",
        UnresolvedWarning,
    )
    return f"the map is not band-limited: its series misses the pixels by {amount}"
