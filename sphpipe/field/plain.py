"""The field of a plain store, whose layers are its values."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import IntArray
from sphpipe.errors import InputError, warn
from sphpipe.field.field import Field, Request
from sphpipe.grids.region import Region
from sphpipe.kernels.window import Kernel
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.timing.bases import Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.query.accuracy import check_within, kernel_for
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
        return () if self._time_axis is None or self._cannot_follow else ("time",)

    @cached_property
    def _cannot_follow(self) -> dict[str, str]:
        if self._time_axis is None:
            return {}
        dimension = self._manifest.description.dimensions[self._time_axis]
        if not (fault := _time_fault(dimension)):
            return {}
        return {
            "time": f"The field's {dimension.name!r} {fault}. Without a time you get all its "
            "layers; to interpolate, build from a grid with two or more distinct datetime64 times."
        }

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
        return {None: self._manifest.array.kernel}

    def _kernel(self, eps: float | None) -> Kernel:
        if eps is not None and eps not in self._kernels:
            own, accuracy = self._kernels[None], self._manifest.accuracy
            check_within(eps, self.error_bound, accuracy.peak)
            allowed = eps * accuracy.peak
            kernel = kernel_for(
                allowed, accuracy, (own.lat.oversampling, own.lon.oversampling), own.name
            )
            # A prefilter is part of the stored values, and goes with one window only.
            fits = (
                not own.lat.prefilter_radius
                and kernel.lat.taps <= own.lat.taps
                and kernel.lon.taps <= own.lon.taps
            )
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
        if request.timed and self._cannot_follow:
            raise InputError(self._cannot_follow["time"])
        # A static model holds at any time, but a grid may be a snapshot.
        if (
            request.timed
            and axis is None
            and description.provenance.get("quantity") not in QUANTITIES
        ):
            warn("The field's grid has no time axis, so every time gets the same value.")
        if not request.timed or axis is None:
            return SurfaceEvaluator(description, None, token, block_sum)
        dimension = description.dimensions[axis]
        time_basis, order = linear_in_time(dimension)
        layers = np.moveaxis(np.arange(description.layers).reshape(description.shape), axis, 0)
        others = tuple(each for each in description.dimensions if each is not dimension)
        return SurfaceEvaluator(
            replace(description, dimensions=others),
            time_basis,
            f"{token}-timed",
            block_sum,
            layers.reshape(dimension.size, -1)[order],
        )

    @property
    def _region(self) -> Region | None:
        return self._manifest.array.region

    def _grid(self) -> xr.DataArray:
        from sphpipe.field.inputs.data_arrays import plain_grid

        return plain_grid(self._home, self._manifest.description, self.error_bound)


def _holds_instants(dimension: Dimension) -> bool:
    return dimension.labels is not None and dimension.labels.dtype.kind == "M"


def _time_fault(dimension: Dimension) -> str | None:
    """Why a dimension cannot be interpolated in time, if it cannot."""
    labels, units = dimension.labels, str(dimension.attrs.get("units", "")).lower()
    if labels is None or not (
        labels.dtype.kind == "M"
        or (
            labels.dtype.kind in "fiu"
            and units in ("", "year", "years", "yr", "a")
            and not ((labels <= 1000) | (labels >= 3000)).any()
        )
    ):
        return "holds neither dates nor decimal years"
    if np.isnan(labels).any():
        return "has a missing time"
    if len(labels) < 2:
        return "holds only one time"
    return "holds a time twice" if len(np.unique(labels)) < len(labels) else None


def linear_in_time(dimension: Dimension) -> tuple[Spline, IntArray]:
    """Straight lines between a dimension's times, and the order that sorts those."""
    if fault := _time_fault(dimension):
        raise InputError(f"{dimension.name!r} {fault}. Give it two or more distinct datetime64s.")
    labels: Any = dimension.labels
    clock = Clock.seconds_from(labels.min()) if labels.dtype.kind == "M" else Clock()
    numbers = clock.numbers(labels)
    return Spline.linear(clock, np.sort(numbers)), np.argsort(numbers)
