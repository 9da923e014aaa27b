"""Any grid of rows and columns, as a `SampledGrid` of its own nodes for a local method."""

from __future__ import annotations

import hashlib
import logging
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.leave_out import LeaveOut, changes_sign_locally
from sphpipe.grids.local_choice import (
    best_method,
    check_seam,
    defines_datum,
    limit_reached,
    limit_reason,
    stated_choice,
    trial,
)
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.rectilinear import Rectilinear, find_rectilinear_layers
from sphpipe.kernels.local import METHODS, LocalKernel
from sphpipe.sources.grid_description import (
    describe_grid,
    warn_of_mixed_signs,
    without_grid_mapping,
)
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid, Sampler
from sphpipe.store.description import Provenance

if TYPE_CHECKING:
    import xarray as xr

LOG = logging.getLogger("sphpipe")
_TRIED_LAYERS = 16
_METRES_IN_A_DEGREE = 111e3


@dataclass(frozen=True, eq=False)
class LocalSampler(Sampler):
    """Hands out a grid's own rows, continued over the poles and round the globe, or else as NaN."""

    layers: Layers[Rectilinear]
    odd: bool
    degree: int

    def batches(self) -> Sequence[range]:
        return self.layers.batches()

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        for values in self.layers.read(layers):
            extended = self.layers.layout.extended(values, self.odd, self.degree)
            if rows[-1] < len(extended) and rows[-1] - rows[0] == len(rows) - 1:
                yield extended[rows[0] : rows[-1] + 1]
                continue
            picked = extended.take(rows, axis=0, mode="clip")
            picked[rows >= len(extended)] = np.nan
            yield picked


@dataclass(frozen=True)
class _Survey:
    """What one pass over all layers shows. `signs` is as `Survey.sign_changes`."""

    low: float
    high: float
    missing: int
    signs: set[bool | None]
    left_out: LeaveOut
    digest: bytes
    limit: float | None


def sample_by_method(
    data: xr.DataArray, options: Options, source: str, reason: str = ""
) -> SampledGrid:
    """The sampled grid for ``options.method``, or for the local method that suits the data.

    The truth is that method's interpolant. `reason` says why no band-limited one can be had.
    """
    _check_options(options)
    if defines_datum(data.attrs) and "scale_factor" in data.encoding:
        # PROJ rounds what it unpacks, by up to 4e-6 m.
        data = data.astype(np.float32)
    layers = find_rectilinear_layers(data, source)
    survey, grid = _survey(layers), layers.layout.grid
    if survey.low > survey.high:
        raise InputError(f"{source}: every node is missing. Check the variable and its fill value.")
    method, gaps, why = stated_choice(data.attrs, options.method, options.gaps, source)
    if method is None and survey.limit is not None:
        method, why = "linear", limit_reason(survey.limit)
    elif method is None:
        method, why = best_method(survey.left_out), "it predicts left-out nodes best"
    if options.method is None:
        LOG.info("%s. It gets method=%r and gaps=%r, as %s.", reason or source, method, gaps, why)

    odd = options.vector is not None or bool(options.odd)
    if not odd and options.odd is None and True in survey.signs:
        odd = False not in survey.signs
        if not odd:
            warn_of_mixed_signs(source)
    peak, degree = max(survey.high, -survey.low), METHODS.index(method)
    dtype = _integer_type(data, layers) if method == "nearest" and not survey.missing else None
    if dtype and peak >= 2**53:
        raise InputError(f"{source}: integers of 2**53 or more lose digits. Renumber them.")
    provenance = Provenance(
        method=method,
        gaps=gaps,
        missing_nodes=survey.missing,
        error_estimate=survey.left_out.estimate(degree + 1),
        dtype=dtype,
    )
    step = min(grid.lat.step, grid.lon.step)
    limit = round(180 / step * (1 if grid.lon.turn else _METRES_IN_A_DEGREE))
    description = describe_grid(data, layers, options, survey.digest, limit, provenance)
    attrs = without_grid_mapping(description.attrs)
    return SampledGrid(
        replace(description, attrs=attrs),
        grid,
        (limit, limit),
        LocalSampler(layers, odd, degree),
        least_peak=peak,
        most_peak=peak,
        node_error=0.0,
        odd=odd,
        kernel=LocalKernel.of(method, gaps, (grid.lat.array, grid.lon.array)),
    )


def _integer_type(data: xr.DataArray, layers: Layers[Rectilinear]) -> str | None:
    """The grid's integer type, also if it was read as floats to allow for gaps."""
    if layers.variable.dtype.kind in "biu":
        return layers.variable.dtype.name
    stored = np.dtype(data.encoding.get("dtype", data.dtype))
    if stored.kind not in "iu" or data.encoding.keys() & {"scale_factor", "add_offset"}:
        return None
    # An encoding can outlive the values that it was for.
    values = (layer for batch in layers.batches() for layer in layers.read(batch))
    with np.errstate(invalid="ignore"):
        return stored.name if all((x.astype(stored) == x).all() for x in values) else None


def _check_options(options: Options) -> None:
    unused = {
        "degree": options.degree is not None,
        "compact": options.compact,
        "kernel": options.kernel not in (None, "needlet"),
        "oversampling": options.oversampling not in (None, Options().grid_oversampling),
    }
    for name in (name for name, given in unused.items() if given):
        raise InputError(
            f"{name} has no meaning for a local method, which keeps the grid's own nodes and "
            "values. Drop it."
        )


def _survey(layers: Layers[Rectilinear]) -> _Survey:
    layout, count = layers.layout, int(np.prod(layers.shape))
    digest = hashlib.sha256(repr((layers.shape, layout.grid)).encode())
    tried = set(np.linspace(0, count - 1, _TRIED_LAYERS).round().tolist())
    low, high, missing, signs, trials = np.inf, -np.inf, 0, set(), []
    seam, worst, limit = 0.0, None, None
    for batch in layers.batches():
        for layer, values in zip(batch, layers.read(batch), strict=True):
            digest.update(np.ascontiguousarray(values, "<f8").data)
            low = float(np.fmin.reduce(values, axis=None, initial=low))
            high = float(np.fmax.reduce(values, axis=None, initial=high))
            missing += int(np.count_nonzero(np.isnan(values)))
            limit = limit_reached(values) if limit is None else limit
            if (own := layout.seam(values)) > seam:
                seam, worst = own, values
            if any(layout.grid.lat.closed):
                signs.add(changes_sign_locally(layout.extended(values, False, 3), layout.grid))
            if layer in tried:
                trials.append(trial(values, layout.grid))
    if worst is not None:
        check_seam(layers, worst, layers.place)
    return _Survey(low, high, missing, signs, reduce(operator.or_, trials), digest.digest(), limit)
