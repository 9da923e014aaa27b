"""``DataArray.sph`` and ``Dataset.sph``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.errors import InputError, positional_error
from sphpipe.grids.recognition.axes import warn_of_own_calendar
from sphpipe.grids.recognition.mesh import has_rows, polygon_names, refuse_without_mesh
from sphpipe.grids.recognition.projected import is_grid_mapping, projected_axes, with_grid_mapping
from sphpipe.in_place.mesh import mesh_place, mesh_surface
from sphpipe.in_place.options import DatasetOptions
from sphpipe.in_place.surface import Method, Surface
from sphpipe.kernels.local import METHODS
from sphpipe.models.derivatives import check_derivative
from sphpipe.query.points import check_outside
from sphpipe.sources.options import Options
from sphpipe.xarray_api.interpolation import Interpolation
from sphpipe.xarray_api.targets import (
    Targets,
    in_degrees,
    targets_like,
    unprojected,
    with_stand_ins,
)

_VALUES = "<the DataArray>"


class SphereAccessor:
    """Operations on fields on the sphere."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def interp(
        self,
        coords: Mapping[Any, Any] | None = None,
        method: str | None = None,
        *,
        lat: Any = None,
        lon: Any = None,
        time: Any = None,
        gaps: str | None = None,
        outside: str = "nan",
        eps: float = 1e-7,
        assume_sorted: bool = False,
        pressure: Any = None,
        vertical: str | None = None,
        degree: int | None = None,
        mesh: Any = None,
        **dims: Any,
    ) -> Any:
        """Like xarray's ``interp``, but within a stated error, poles and date line included.

        By default a global slice without gaps is taken as the band-limited function through its
        values, as in Ivanov and Petrushev (2016), §5. Any other gets a local method, as in `build`.
        East and north components are told by their change of sign across the poles.

        Parameters
        ----------
        coords : dict, optional
            Targets by name, in place of keywords.
        method : {"nearest", "linear", "biquadratic", "cubic"}, optional
            The local method for all slices. Along other dimensions, all but nearest are linear.
        lat, lon : float, one-dimensional array or DataArray
            Degrees north and east, unless a DataArray's ``units`` say otherwise. Arrays make a
            grid, and DataArrays that share a dimension make points along it. Such points may
            be lazy.
        time : likewise, optional
            Dates, or decimal years. Slices are interpolated linearly. A time outside theirs gives
            NaN, with a warning. A real date stands for the same date in a model's calendar.
        pressure : likewise, optional
            In Pa, or in a DataArray's own ``units``: on pressure, hybrid or sigma levels.
        vertical : {"linear", "log"}, optional
            Between levels, interpolate in their coordinate or in its logarithm.
        degree : int, optional
            The field's degree, if it is known. Only the nodes within δ of a target are then read,
            and summed with a needlet: Ivanov and Petrushev (2016), eq. 5.12.
        mesh : Dataset or path, optional
            The coordinates of a curvilinear or unstructured mesh, if the data lacks them. On a
            mesh the default method is linear.
        gaps : {"nan", "fill"}, optional
            As for `build`.
        outside : {"nan", "raise"}
            What a target outside a regional grid gets. A warning counts those that have no value.
        assume_sorted : bool
            Has no effect: it is here for calls that were written for xarray.
        eps : float
            The largest error, as a fraction of the largest absolute value of a slice's function.
        **dims : likewise
            Targets under the data's own names: ``latitude=`` in place of `lat`, or a dimension
            such as ``level=``, which is interpolated as time is. A variable along one more
            dimension will do too, such as a height that differs from column to column.

        Returns
        -------
        DataArray or Dataset
            With the same attributes, and the targets as coordinates. Lazy if the data is chunked.
            In float64, except that ``"nearest"`` keeps integers if every target has a value.

        Raises
        ------
        SphpipeError
            If the data has no positions, or a latitude is beyond ±90°.
        """
        if coords is not None and not isinstance(coords, Mapping):
            raise positional_error("interp", [], [coords, *[method] * (method is not None)])
        if method is not None and (not isinstance(method, str) or method not in METHODS):
            raise InputError(
                f"Unknown method {method!r}. Choose {', '.join(METHODS)}, or leave it out."
            )
        options = Options(gaps=gaps, eps=eps, degree=degree)
        if method and degree is not None:
            raise InputError("degree has no meaning for a local method. Drop one of the two.")
        rule = Method(method, gaps or "", options.relative_error, options.degree)
        named = {"lat": lat, "lon": lon, "time": time, "pressure": pressure} | dims
        asked = {key: values for key, values in named.items() if values is not None}
        if twice := asked.keys() & (coords or {}).keys():
            raise InputError(f"There are two targets for {twice.pop()!r}. Drop one.")
        asked, own = {**(coords or {}), **asked}, DatasetOptions(vertical, mesh)
        result = _interpolated(self._dataset, asked, rule, own, check_outside(outside), self._place)
        if isinstance(self._data, xr.Dataset):
            # A grid mapping was a coordinate only so that each variable would carry it.
            return result.reset_coords(
                [
                    k
                    for k in self._data.data_vars
                    if k in result.coords and is_grid_mapping(result[k])
                ]
            )
        array = result[_VALUES]
        array.name = self._data.name
        return array

    def interp_like(
        self,
        other: xr.DataArray | xr.Dataset,
        method: str | None = None,
        *,
        gaps: str | None = None,
        outside: str = "nan",
        eps: float = 1e-7,
        assume_sorted: bool = False,
    ) -> Any:
        """`interp` at the coordinates of another object, whatever they are called.

        Parameters
        ----------
        other : DataArray or Dataset
            A grid, which may be projected or curvilinear, or points. Its labels of any other
            dimension that the data has, such as time, are targets too.
        method, gaps, outside, eps, assume_sorted
            As for `interp`.

        Returns
        -------
        DataArray or Dataset
            With the dimensions and coordinates of `other`, under its names.
        """
        if not isinstance(other, xr.DataArray | xr.Dataset):
            raise InputError(f"other is a {type(other).__name__}. Give a DataArray or a Dataset.")
        other = with_grid_mapping(other) if isinstance(other, xr.Dataset) else other
        asked = targets_like(self._dataset, other)
        result = self.interp(asked, method, gaps=gaps, outside=outside, eps=eps)
        dims = {dim for each in asked.values() for dim in each.dims}
        theirs = {
            name: each.variable
            for name, each in other.coords.items()
            if (each.ndim and set(each.dims) <= dims) or is_grid_mapping(each)
        }
        # The targets also stand under the data's own names.
        kept = {*theirs, *other.coords, *(k for k, x in self._dataset.coords.items() if not x.ndim)}
        own = [k for k, x in result.coords.items() if dims & set(x.dims) and k not in theirs]
        own += [k for k, x in result.coords.items() if not x.ndim and k not in kept]
        return _in_system_of(other, result.drop_vars(own)).assign_coords(theirs)

    def derivative(
        self,
        kind: str,
        radius: float | None = None,
        *,
        vector: tuple[str, str] | None = None,
        degree: int | None = None,
    ) -> Any:
        """A horizontal derivative of each global slice, at the data's own nodes.

        Parameters
        ----------
        kind, radius
            As for `Field.derivative`.
        vector : (str, str), optional
            For the divergence or vorticity of a Dataset: its east and north components. By default
            they are found by their CF or usual names.
        degree : int, optional
            Leave out all degrees above this one, such as those of noise.

        Returns
        -------
        DataArray or Dataset
            Lazy if the data is chunked. A Dataset gives one array for a vector, and else the
            derivative of each variable. A gradient has the new first dimension ``component``.
        """
        from sphpipe.xarray_api.derivatives import dataset_derivative, derivative_of

        check_derivative(kind)
        options = Options(derivative=kind, radius=radius, vector=vector, degree=degree)
        if isinstance(self._data, xr.Dataset):
            return dataset_derivative(self._dataset, options)
        if vector:
            raise InputError("vector= names two variables. Use the Dataset that has both.")
        return derivative_of(self._data, options, self._place)

    @property
    def _dataset(self) -> xr.Dataset:
        data = self._data
        return with_grid_mapping(
            data if isinstance(data, xr.Dataset) else data.to_dataset(name=_VALUES)
        )

    @property
    def _place(self) -> str:
        if isinstance(self._data, xr.Dataset):
            return "Dataset"
        return "DataArray" if self._data.name is None else str(self._data.name)


def _in_system_of(other: xr.DataArray | xr.Dataset, result: Any) -> Any:
    """The result with its variables naming the grid mapping of `other`, if that has one."""
    names = [name for name, each in other.coords.items() if is_grid_mapping(each)]
    if not names:
        return result
    fields = getattr(result, "data_vars", {})
    old = [name for name, each in {**result.coords, **fields}.items() if is_grid_mapping(each)]
    result = result.drop_vars(old).copy(deep=False)
    for each in result.data_vars.values() if isinstance(result, xr.Dataset) else [result]:
        if each.attrs.pop("grid_mapping", None) and len(names) == 1:
            each.attrs["grid_mapping"] = names[0]
    return result


def _interpolated(
    data: xr.Dataset,
    asked: dict[str, Any],
    method: Method,
    options: DatasetOptions,
    nan_outside: bool,
    place: str,
) -> xr.Dataset:
    """The result for each of the data's meshes, or for its one grid."""
    warn_of_own_calendar(data, place)
    other, meshes = options.mesh_dataset(), defaultdict[Any, list[Any]](list)
    local = bool(method.name or (asked.keys() - {"lat", "lon", "time", *data.coords}))
    for name in data.data_vars:
        called = place if name == _VALUES else str(name)
        meshes[mesh_place(data, name, other, local, called)].append(name)
    rest, results = meshes.pop(None, []), []
    # Beside fields on rows and columns, a list of places is of stations, and no mesh.
    if not meshes or (other is None and any(has_rows(data[name]) for name in rest)):
        refuse_without_mesh(data, other, place)
        return _on_grid(data, asked, method, options, nan_outside, place)
    taken = {dim for where in meshes for dim in where.dims}
    apart = [name for name in rest if taken & set(data[name].dims)] + polygon_names(data)
    stating = {name for where in meshes for name in where.names}
    for where, names in meshes.items():
        if not (fields := [x for x in names if x not in stating and x not in apart]):
            continue
        surface = mesh_surface(data, fields[0], other, where, place)
        dropped = [x for x in data.data_vars if x not in fields and (x in apart or x not in rest)]
        own, dims = with_stand_ins(data.drop_vars(dropped), where.dims, asked)
        given = dict(zip(where.names, ("lat", "lon"), strict=False))
        renamed = {given.get(key, key): values for key, values in asked.items()}
        if len(renamed) < len(asked):
            raise InputError("There are two targets for latitude or longitude. Drop one.")
        own = own.drop_dims(taken & set(own.dims) - set(dims))
        surface = replace(surface, dims=dims)
        results.append(_on_grid(own, renamed, method, options, nan_outside, place, surface))
    if not results:
        raise InputError(f"{place} holds a mesh, and no values on it. Give it as mesh=.")
    return xr.merge(results, "override", "exact", combine_attrs="override")


def _on_grid(
    data: xr.Dataset,
    asked: dict[str, Any],
    method: Method,
    options: DatasetOptions,
    nan_outside: bool,
    place: str,
    mesh: Surface | None = None,
) -> xr.Dataset:
    if projection := None if mesh else projected_axes(data, place):
        data, projection = unprojected(data, asked, projection)
    elif not mesh:
        data = in_degrees(data, asked, place)
    targets, data = Targets.of(data, asked, place, projection, options.vertical, mesh)
    if targets.column:
        data = data.drop_vars(targets.column.name, errors="ignore")
    interpolation, nearest = (
        Interpolation(data, targets, method, nan_outside),
        method.name == "nearest",
    )
    fields = {
        name: (place if name == _VALUES else str(name), array)
        for name, array in data.data_vars.items()
        if name == _VALUES
        or (
            set(targets.horizontal) <= set(array.dims)
            and array.dtype.kind in "fiuc" + "b" * nearest
        )
    }
    new = interpolation.variables(fields)
    if not targets.is_lazy:
        new |= _by_xarray(data.drop_vars(list(new)), interpolation, nearest)
    result = data.drop_dims(list(targets.replaced))
    taken = {*result.variables, *result.dims, *new, *targets.arrays}
    brought = xr.Dataset()
    for array in targets.arrays.values():
        brought = brought.coords.merge(array.drop_vars(taken, errors="ignore").coords)
    result = result.assign_coords(brought.coords)
    result = result.assign_coords({name: array.variable for name, array in targets.arrays.items()})
    result = result.assign(new).set_coords([name for name in new if name in data.coords])
    ordered = {name: result.variables[name] for name in data.data_vars if name in result}
    return xr.Dataset(ordered, result.coords, data.attrs)


def _by_xarray(
    data: xr.Dataset, interpolation: Interpolation, nearest: bool
) -> dict[Hashable, xr.Variable]:
    """The variables that are not fields, such as bounds and zonal means, through ``.interp``."""
    targets = interpolation.targets
    north, east = targets.north, targets.east
    wanted = {name: array.variable for name, array in targets.arrays.items()}
    if targets.column:
        data = data.drop_dims([targets.column.dim], errors="ignore")
    for dim, axis in interpolation.axes.items():
        # xarray takes no real dates in a model's calendar.
        if wanted[dim].dtype.kind != data[dim].dtype.kind and axis.clock:
            data = data.assign_coords({dim: axis.known[np.argsort(axis.order)]})
            wanted[dim] = interpolation.numbers[dim]
    if north.dims == east.dims or not targets.has_own_axes:
        data = data.drop_dims(targets.horizontal)
        del wanted[north.name], wanted[east.name]
    elif not targets.projection:
        data = data.assign_coords({each.name: each.variable for each in (north, east)})
        data = data.swap_dims({x.dims[0]: x.name for x in (north, east) if x.dims[0] != x.name})
    names = [
        name
        for name, variable in data.variables.items()
        if wanted.keys() & set(variable.dims) and name not in (*wanted, *targets.replaced)
    ]
    if not names or not all(each.notnull().any() for each in wanted.values()):
        return {}
    if east.name in wanted and not targets.projection:
        west = float(east.min())
        wanted[east.name] = west + (targets.lon.to_base_variable() - west) % 360
    wanted = {name: each for name, each in wanted.items() if name in data.dims}
    found = data.interp(wanted, "nearest" if nearest else "linear")
    return {name: found.variables[name] for name in names if name in found.variables}
