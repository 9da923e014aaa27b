"""A reduced grid, its rings refined by circular basis functions, as a `SampledGrid`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from xarray.backends import BackendArray
from xarray.core import indexing

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, UnresolvedWarning, muted
from sphpipe.grids.fourier.survey import survey_layers
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.methods.circular import Poisson, fourier_terms
from sphpipe.sources.from_grid import measured_provenance, sample_grid
from sphpipe.sources.grid_description import describe_grid
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid

# With ρ^N = exp(−40) on a ring of N points, constants are reproduced and the interpolant's
# series has ended by order N, both to rounding. No narrower Poisson kernel does that.
_DECAY = 40.0


def sample_by_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    """The sampled grid of a reduced grid that is not band-limited.

    Along each ring the truth is the interpolant of Hubbert and Müller (2006), eq. 1.4, with
    the Poisson kernel of eq. 1.9. Its Lagrange function dies away exponentially, so a sharp
    feature does not ripple round the ring. Across the rings it is the usual polynomial.
    """
    if options.degree is not None:
        raise InputError('method="circular" keeps the values at the nodes, uncut. Drop degree.')
    lat, lon = find_coordinates(data, source)
    if lat.dims != lon.dims:
        raise InputError(
            f'{source}: method="circular" is for a reduced grid, which is one list of points, and '
            "this grid has rows and columns. Drop method."
        )
    layers = find_layers(data, source, odd=options.vector is not None, regional=False)
    survey, digest = survey_layers(layers, None)
    # To choose this method is to know that the spectrum has not died away.
    with muted(UnresolvedWarning):
        refined = _refined(layers)
        sampled = sample_grid(refined, options, source)
    provenance = measured_provenance(layers, survey)
    rounding = replace(layers.layout, columns=refined.shape[-1]).rounding()
    return replace(
        sampled,
        description=describe_grid(
            data, layers, options, digest, sampled.description.degree, provenance
        ),
        node_error=sampled.node_error + rounding * survey.source_peak,
    )


def _refined(layers: Layers[Layout]) -> xr.DataArray:
    """The rings on common longitudes. A layer is computed only when it is read."""
    layout, rings = layers.layout, _RefinedRings(layers)
    rows, columns = rings.shape[-2:]
    lat = layout.rings.latitudes() if layout.rings else [layout.latitude(k) for k in range(rows)]
    dims = [*(f"leading_{axis}" for axis in range(len(layers.shape))), "lat", "lon"]
    return xr.DataArray(
        xr.Variable(dims, indexing.LazilyIndexedArray(rings)),
        {"lat": lat, "lon": layout.west + 360 * np.arange(columns) / columns},
    )


class _RefinedRings(BackendArray):
    """Each ring's interpolant, on twice as many longitudes as the longest ring has."""

    def __init__(self, layers: Layers[Layout]) -> None:
        assert layers.layout.reduced is not None
        self.layers, self.reduced = layers, layers.layout.reduced
        self.shape = (*layers.shape, len(self.reduced.counts), 2 * layers.layout.columns)
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> FloatArray:
        wanted = np.arange(math.prod(self.layers.shape)).reshape(self.layers.shape)[key[:-2]]
        run = range(int(wanted.min()), int(wanted.max()) + 1)
        block = np.array([self._fill(values) for values in self.layers.read(run)])
        return block[wanted - run.start][(..., *key[-2:])]

    def _fill(self, values: FloatArray) -> FloatArray:
        rows, columns = self.shape[-2:]
        orders = np.zeros((rows, columns // 2 + 1), np.complex128)
        for row, ring in zip(orders, self.reduced.split(values), strict=True):
            count = len(ring)
            basis = Poisson(math.exp(-_DECAY / count))
            row[:count] = fourier_terms(basis, ring, count - 1) if count > 1 else ring
        return fft.irfft(orders, columns, norm="forward")
