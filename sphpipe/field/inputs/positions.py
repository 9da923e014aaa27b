"""Points in any reference system as degrees and metres, in the same kind of object."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.columns import Column, Kind, Syntax
from sphpipe.coordinates.names import position_choices
from sphpipe.coordinates.systems import Shape, System
from sphpipe.errors import InputError, KeywordError, PointError, warn
from sphpipe.field.dependence import Dependence
from sphpipe.field.inputs import kinds, tables
from sphpipe.query.points import Points, as_floats, broadcast_shape, check_numeric

_LOCATED = ("lat", "lon", "height")


def stated(given: Points, crs: Any, above: str = "ellipsoid") -> tuple[Points, System | None]:
    """The coordinates that were given, checked against each other, and their system."""
    system = None if crs is None else System.of(crs)
    system = system and system.with_heights(above)
    placing = position_choices(given, system, Syntax.PYTHON)
    if lacking := [role for role, values in placing.items() if values is None]:
        others = "; or x= and y= with crs=" * (system is None)
        wanted = " and ".join(f"{role}=" for role in placing)
        raise KeywordError(f"The points lack {lacking[0]}=. Give {wanted}{others}.")
    axes = {role: values for role, values in placing.items() if role in "xyz"}
    kinds.check_columns(axes)
    others_given = {k: x for k, x in given.items() if x is not None and k not in axes}
    return {**axes, **kinds.checked(others_given, above)}, system


def located(points: Points, system: System | None, dependence: Dependence) -> Points:
    """`stated` points in degrees and metres. A z is the height if the field takes one."""
    if system is None:
        return points
    dependence.warn_of_body(system.radius, "The points")
    points = dict(points)
    z_is_height = "z" in points and "height" not in points and "height" in dependence.takes
    if z_is_height:
        system.check_z("z=", "height=")
    elif "height" in points:
        if np.ndim(points["height"]) or kinds.is_lazy(points["height"]) or points["height"]:
            system.check_height("z=", "height=")
    elif "z" in points and "height" in dependence.ignores:
        warn(f"The points' heights are not used. {dependence.ignores['height']}")
    if "x" in points:
        system.warn_of_order()
    else:
        points["x"], points["y"] = points.pop("lon"), points.pop("lat")
    axes = {role: points.pop(role) for role in "xyz" if role in points}
    if not (z_is_height or system.is_geocentric):
        axes.pop("z", None)
    scales = [
        system.scale(Column.with_attrs(role, Kind.NUMBER, values.attrs), role, "The points")
        if kinds.is_labelled(values)
        else 1.0
        for role, values in axes.items()
    ]
    locator = _Locator(system, dependence.shape, tuple(scales), _LOCATED[: 2 + z_is_height])
    return dict(zip(locator.roles, locator.like(axes), strict=True)) | points


@dataclass(frozen=True)
class _Locator:
    """Gives the coordinates `roles` from x, y and perhaps z, which are first scaled."""

    system: System
    shape: Shape | None
    scales: tuple[float, ...]
    roles: tuple[str, ...]

    def like(self, axes: Points) -> tuple[Any, ...]:
        if kinds.is_labelled(*axes.values()):
            return self._of_labelled(axes)
        if kinds.is_series(*axes.values()):
            return self._of_series(axes)
        return self._of_arrays(*axes.values())

    def stacked(self, *axes: Any) -> FloatArray:
        named = {role: as_floats(role, x) for role, x in zip("xyz", axes, strict=False)}
        shape = broadcast_shape(named)
        x, y, *z = (
            (np.broadcast_to(values, shape) * scale).ravel()
            for values, scale in zip(named.values(), self.scales, strict=True)
        )
        found = self.system.located(x, y, z[0] if z else None, self.shape)
        return np.array([found[role].reshape(shape) for role in self.roles])

    def _of_arrays(self, *axes: Any) -> tuple[Any, ...]:
        if not kinds.is_lazy(*axes):
            return tuple(self.stacked(*axes))
        import dask.array as da

        arrays = [da.asanyarray(each) for each in axes]
        for role, array in zip("xyz", arrays, strict=False):
            check_numeric(role, array.dtype)
        if not any(np.isnan(each.shape).any() for each in arrays):
            broadcast_shape(dict(zip("xyz", arrays, strict=False)))
        dims = tuple(range(1, 1 + max(each.ndim for each in arrays)))
        paired = [x for each in arrays for x in (each, dims[len(dims) - each.ndim :])]
        meta, count = np.empty((0,) * (1 + len(dims))), len(self.roles)
        stack = da.blockwise(self._block, (0, *dims), *paired, new_axes={0: count}, meta=meta)
        return tuple(stack[k] for k in range(count))

    def _block(self, *axes: Any) -> FloatArray:
        try:
            return self.stacked(*axes)
        except PointError as error:
            raise InputError(error.without_place()) from None

    def _of_labelled(self, axes: Points) -> tuple[Any, ...]:
        import xarray as xr

        kinds.aligned(axes)
        found = xr.apply_ufunc(
            self._of_arrays, *axes.values(), dask="allowed", output_core_dims=[()] * len(self.roles)
        )
        return tuple(found)

    def _of_series(self, axes: Points) -> tuple[Any, ...]:
        table, constants = tables.joined(axes)
        if kinds.is_lazy(table):
            meta = self._partition(table._meta, constants)
            table = table.map_partitions(self._partition, constants, meta=meta)
        else:
            table = self._partition(table, constants)
        return tuple(table[role] for role in self.roles)

    def _partition(self, table: Any, constants: Points) -> Any:
        axes = [constants[x] if x in constants else table[x] for x in "xyz"[: len(self.scales)]]
        try:
            return table[[]].assign(**dict(zip(self.roles, self.stacked(*axes), strict=True)))
        except PointError as error:
            raise InputError(f"row {table.index[error.index]}: {error.problem}") from None
