"""A regional grid of a stated degree, as a `SampledGrid` of its own nodes."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError, warn
from sphpipe.grids.fourier.band_limit import FEWEST_NODES, round_trip
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Patch
from sphpipe.kernels.design import FAMILIES
from sphpipe.sources.grid_description import describe_grid
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid, Sampler
from sphpipe.store.description import Provenance

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class PatchSampler(Sampler):
    """Hands out the rows of a regional grid, mirrored at a closed pole and NaN beyond an edge."""

    layers: Layers[Patch]

    def batches(self) -> Sequence[range]:
        return self.layers.batches()

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        patch = self.layers.layout
        axis, (south, north, _) = patch.grid.lat, patch.open_edges
        over_south, over_north = (rows < 0) & (not south), (2 * rows > axis.period) & (not north)
        own = np.select([over_south, over_north], [-rows, int(axis.period) - rows], rows)
        own -= axis.start
        held, turned = (own >= 0) & (own < axis.count), over_south | over_north
        for values in self.layers.read(layers):
            result = np.full((len(rows), values.shape[1]), np.nan)
            result[held] = values[own[held]]
            result[turned] = _across_pole(result[turned], patch)
            yield result


def _across_pole(rows: FloatArray, patch: Patch) -> FloatArray:
    return np.roll(-rows if patch.odd else rows, rows.shape[1] // 2, axis=1)


def sample_patch(data: xr.DataArray, layers: Layers[Patch], options: Options) -> SampledGrid:
    """The sampled grid of a regional grid, as in Ivanov and Petrushev (2016), §4.

    The truth is a field of the stated degree that has these values, and is no larger outside the
    region than inside. The data cannot prove that there is one, but can speak against it.
    """
    patch, degree = layers.layout, options.degree
    assert degree is not None
    ratios = _oversampling(patch, degree, layers.place)
    digest = hashlib.sha256(repr((layers.shape, patch)).encode())
    poles = [row for row, is_open in zip((0, -1), patch.open_edges, strict=False) if not is_open]
    peak = pole_error = noise_floor = misfit = 0.0
    for batch in layers.batches():
        for values in layers.read(batch):
            digest.update(values.astype("<f8", copy=False).data)
            peak = max(peak, float(np.abs(values).max()))
            broken = np.abs(values[poles] - _across_pole(values[poles], patch))
            pole_error = max(pole_error, float(broken.max(initial=0)))
            noise, unexplained = round_trip(values, ratios)
            noise_floor, misfit = max(noise_floor, noise), max(misfit, unexplained)
    provenance = Provenance(
        assumed_degree=degree,
        assumed_peak=peak,
        noise_floor=noise_floor,
        error_estimate=noise_floor,
    )
    if misfit > options.allowed_error(peak):
        size = f"{misfit:.2g} {layers.variable.attrs.get('units', '')}".strip()
        caveat = f"the bound fails between the nodes: the grid is not of degree {degree}"
        provenance = replace(provenance, caveat=caveat)
        warn(
            f"{layers.place}: the values are not those of a field of degree {degree}: shifting "
            f"them by half a step and back changes them by up to {size}. They are reproduced at "
            "the nodes, but the error bound does not hold between them. State a higher degree, "
            "or use a finer grid or the global one."
        )
    return SampledGrid(
        describe_grid(data, layers, options, digest.digest(), degree, provenance),
        patch.grid,
        (degree, degree),
        PatchSampler(layers),
        least_peak=peak,
        most_peak=peak,
        node_error=0.0,
        pole_error=pole_error,
        odd=patch.odd,
        open_edges=patch.open_edges,
    )


def _oversampling(patch: Patch, degree: int, place: str) -> tuple[float, float]:
    lat, lon, least = patch.grid.lat, patch.grid.lon, FAMILIES["needlet"].least_oversampling
    if min(lat.count, lon.count) < FEWEST_NODES:
        raise InputError(
            f"{place}: a regional grid of {lat.count} × {lon.count} nodes has no inside to "
            "interpolate in. Cut out a larger region."
        )
    highest = math.floor(min(lat.period, lon.period) / (2 * least) + 1e-9)
    if max(degree, 1) > highest:
        raise InputError(
            f"{place}: steps of {lat.step:g}° in latitude and {lon.step:g}° in longitude are too "
            f"coarse for a regional grid of degree {degree}. They allow degree {highest} at most. "
            "Use a finer grid or the global one."
        )
    return lat.period / (2 * max(degree, 1)), lon.period / (2 * max(degree, 1))
