"""A global grid with unevenly spaced latitudes and longitudes, as a `SampledGrid`."""

from __future__ import annotations

import hashlib
import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.grids.leave_out import root_mean_square
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.uneven import Uneven, find_uneven_layers
from sphpipe.methods.quasi import CircleOperator, QuasiInterpolant, on_sphere
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.grid_description import describe_grid
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.description import Provenance

LOG = logging.getLogger("sphpipe")

# With the cells as weights, a fit is stable while no gap reaches half its shortest wave.
_GAP_IN_HALF_WAVES = 0.9
_LARGE_RESIDUAL = 1e-3
_LARGE_GAIN, _MOST_GAIN = 100.0, 1e6


@dataclass(frozen=True, eq=False)
class _Fit:
    """The operator V on the layers of a user's grid."""

    layers: Layers[Any]
    rows: CircleOperator
    columns: CircleOperator
    odd: bool

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of an equiangular grid on which the spectrum ends before the limit."""
        steps, half = (
            fft.next_fast_len(max(2 * each.degree + 2, 16), real=True)
            for each in (self.rows, self.columns)
        )
        return steps + 1, 2 * half

    def of(self, values: FloatArray) -> QuasiInterpolant:
        return on_sphere(values, self.rows, self.columns, odd=self.odd)

    def resample(self, batch: range) -> FloatArray:
        rows, columns = self.shape
        fits = map(self.of, self.layers.read(batch))
        return np.stack([fit.equiangular(rows - 1, columns) for fit in fits])


def sample_by_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    """The sampled grid of a grid's quasi-interpolant, against which the error is bounded.

    It is V of Ganesh and Mhaskar (2006b), eq. 2.12, with each node weighted by the width of its
    cell. ``options.degree`` is its degree in both angles; without one, each angle takes
    the degree that its largest gap allows.
    """
    layers = find_uneven_layers(data, source)
    rows, columns, gain = _operators(layers.layout, options.degree, source)
    fit = _Fit(layers, rows, columns, options.vector is not None)
    residual, relative, typical, digest = _measure(fit)
    sampled = sample_grid(_equiangular(fit), replace(options, degree=None), source)
    degrees = [rows.degree, columns.degree]
    # The fit smooths, so it misses the field between the nodes by about as much as on them.
    provenance = Provenance(
        quasi_degrees=degrees,
        node_residual=residual,
        lebesgue_constant=gain,
        error_estimate=typical,
    )
    degree = min(sampled.description.degree, max(degrees))
    description = describe_grid(data, layers, options, digest, degree, provenance)

    size = f"{residual:.2g} {description.units}".strip()
    report = (
        f"{source}: the quasi-interpolant, of degree {rows.degree} in latitude and "
        f"{columns.degree} in longitude, misses the values at the nodes by up to {size}"
    )
    LOG.info("%s.", report)
    if relative > _LARGE_RESIDUAL:
        warn(
            f"{report} ({100 * relative:.2g} % of their range). It keeps detail whole only up to "
            "half its degree, and the error bound holds for the smoothed field. Give a higher "
            "degree, or use a grid with smaller gaps."
        )
    return replace(sampled, description=description)


def _operators(
    nodes: Uneven, degree: int | None, place: str
) -> tuple[CircleOperator, CircleOperator, float]:
    """The operators T in colatitude and longitude, and the product of their Lebesgue constants."""
    rows, columns = nodes.rows, nodes.columns
    poles = int(np.isin(rows.angles, (0, np.pi)).sum())
    most = min(len(rows.angles) - max(poles, 1), (len(columns.angles) - 1) // 2)
    n, m = (math.floor(_GAP_IN_HALF_WAVES * 180 / axis.largest_gap) for axis in (rows, columns))
    cure = (
        f"The largest gaps, {rows.largest_gap:.3g}° in latitude and {columns.largest_gap:.3g}° in "
        f"longitude, suit degrees {n} and {m}. Leave out the degree to use those."
    )
    if degree is not None:
        if degree > most:
            raise InputError(f"{place}: degree={degree} is more than the nodes fix, {most}. {cure}")
        n = m = degree
    # Far too high a degree overflows in the gaps, which the gain then shows.
    with np.errstate(all="ignore"):
        down = CircleOperator.mirrored(rows.angles, n, rows.cells)
        along = CircleOperator.anywhere(columns.angles, m, columns.cells)
        gain = down.lebesgue_constant() * along.lebesgue_constant()
    if not gain <= _MOST_GAIN:
        raise InputError(f"{place}: degree={degree} leaves the field free in the gaps. {cure}")
    if gain > _LARGE_GAIN:
        warn(
            f"{place}: at degree {max(n, m)}, noise in the values can grow {gain:.0f} times "
            f"between the nodes. {cure}"
        )
    return down, along, gain


def _measure(fit: _Fit) -> tuple[float, float, float, bytes]:
    """The worst residuals, and the data's SHA-256.

    They are the largest, the largest relative to its layer's range, and a layer's root mean square.
    """
    layers = fit.layers
    angles = layers.layout.rows.angles, layers.layout.columns.angles
    digest = hashlib.sha256(repr((layers.shape, *map(len, angles), fit.odd)).encode())
    digest.update(np.concatenate(angles).astype("<f8").tobytes())
    residual = relative = typical = 0.0
    for batch in layers.batches():
        for values in layers.read(batch):
            digest.update(values.astype("<f8", copy=False).tobytes())
            misses = np.abs(fit.of(values).on_grid(*angles) - values)
            miss = float(misses.max())
            typical = max(typical, root_mean_square(misses))
            residual = max(residual, miss)
            # A constant layer has no range, and is missed by rounding alone.
            scale = max(float(np.ptp(values)), 1e-6 * float(np.abs(values).max()))
            relative = max(relative, miss / scale if scale else 0.0)
    return residual, relative, typical, digest.digest()


def _equiangular(fit: _Fit) -> xr.DataArray:
    """All layers' quasi-interpolants, along one dimension. Lazy if they are many."""
    batches, (rows, columns) = fit.layers.batches(), fit.shape
    values: Any
    if len(batches) == 1:
        values = fit.resample(batches[0])
    else:
        import dask.array as da
        from dask.delayed import delayed

        resample = delayed(fit.resample, pure=False)
        values = da.concatenate(
            [da.from_delayed(resample(b), (len(b), rows, columns), np.float64) for b in batches]
        )
    coords = {"lat": np.linspace(90, -90, rows), "lon": np.arange(columns) * 360 / columns}
    return xr.DataArray(values, coords, ("layer", "lat", "lon"))
