"""The field of a plain store, whose layers are its values."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.accuracy import check_within, kernel_for
from sphpipe.field.field import Field, Request
from sphpipe.kernels.window import Kernel
from sphpipe.models.timing_clock import Clock
from sphpipe.models.timing_laws import Spline
from sphpipe.query.block import BlockSum
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.surface import SurfaceEvaluator
from sphpipe.store.description import Dimension
from sphpipe.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

_TIME_NAMES = ("time", "valid_time", "t", "year", "epoch")


class PlainField(Field):
    """See `Field`."""

    _manifest: Manifest
    _needs: tuple[str, ...] = ()

    @property
    def _takes(self) -> tuple[str, ...]:
        axis = self._time_axis
        dimensions = self._manifest.description.dimensions
        return ("time",) if axis is not None and _clock(dimensions[axis]) else ()

    @cached_property
    def _time_axis(self) -> int | None:
        """The leading dimension that looks most like time, if any does."""
        ranks = [
            (dimension.name.lower() in _TIME_NAMES) + 2 * _holds_instants(dimension)
            for dimension in self._manifest.description.dimensions
        ]
        return ranks.index(max(ranks)) if any(ranks) else None

    @cached_property
    def _kernels(self) -> dict[float | None, Kernel]:
        return {None: self._manifest.sheet.kernel}

    def _kernel(self, eps: float | None) -> Kernel:
        if eps is not None and eps not in self._kernels:
            own, accuracy = self._kernels[None], self._manifest.accuracy
            check_within(eps, self.error_bound, accuracy.peak)
            allowed = eps * accuracy.peak
            kernel = kernel_for(allowed, accuracy, (own.lat.oversampling, own.lon.oversampling))
            fits = kernel.lat.taps <= own.lat.taps and kernel.lon.taps <= own.lon.taps
            useful = self.error_bound < accuracy.bound(kernel) <= allowed
            self._kernels[eps] = kernel if fits and useful else own
        return self._kernels[eps]

    def _bound(self, eps: float | None) -> float:
        return self._manifest.accuracy.bound(self._kernel(eps))

    def _new_evaluator(self, request: Request, tiles: Any) -> Evaluator:
        description, axis = self._manifest.description, self._time_axis
        block_sum, token = (
            BlockSum(tiles, self._kernel(request.eps)),
            f"{tiles.token}-{request.eps}",
        )
        if not request.timed or axis is None:
            return SurfaceEvaluator(description, None, token, block_sum)
        dimension = description.dimensions[axis]
        if not (clock := _clock(dimension)):
            raise InputError(
                f"The field's {dimension.name!r} holds neither dates nor decimal years. Leave out "
                "time= to get all its layers, or build from a grid with datetime64 times."
            )
        numbers = clock.numbers(dimension.labels)
        order = np.argsort(numbers)
        layers = np.moveaxis(np.arange(description.layers).reshape(description.shape), axis, 0)
        others = tuple(each for each in description.dimensions if each is not dimension)
        return SurfaceEvaluator(
            replace(description, dimensions=others),
            Spline.linear(clock, numbers[order]),
            f"{token}-timed",
            block_sum,
            layers.reshape(dimension.size, -1)[order],
        )

    def _grid(self) -> xr.DataArray:
        from sphpipe.field.labelled import plain_grid

        return plain_grid(self._home, self._manifest.description, self.error_bound)


def _holds_instants(dimension: Dimension) -> bool:
    return dimension.labels is not None and dimension.labels.dtype.kind == "M"


def _clock(dimension: Dimension) -> Clock | None:
    """The clock in which to interpolate along a dimension of two or more times."""
    labels = dimension.labels
    if labels is None or len(labels) < 2:
        return None
    if labels.dtype.kind == "M":
        return Clock.seconds_from(labels.min())
    units = str(dimension.attrs.get("units", "")).lower()
    in_years = units in ("year", "years", "yr", "a") or (not units and labels.dtype.kind in "fiu")
    return (
        Clock() if in_years and labels.dtype.kind in "fiu" and 1000 < labels.min() < 3000 else None
    )
