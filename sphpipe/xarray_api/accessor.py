"""``DataArray.sph`` and ``Dataset.sph``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.errors import InputError, PointError
from sphpipe.field.accuracy import check_eps
from sphpipe.field.plain import linear_in_time
from sphpipe.grids.coordinates import find_coordinates
from sphpipe.query.evaluator import check_times
from sphpipe.query.points import as_floats
from sphpipe.store.description import Dimension
from sphpipe.xarray_api.slices import Slices, at_all_targets, at_own_times, whole_slices

Targets = Mapping[Hashable, xr.DataArray]


class SphereAccessor:
    """Operations on fields that cover the sphere."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def interp(self, *, lat: Any, lon: Any, time: Any = None, eps: float = 1e-7) -> Any:
        """Like xarray's ``interp``, but within a stated error, poles and date line included.

        Each slice is taken as the band-limited function through its values, by §5 of Ivanov and
        Petrushev, *Highly effective stable evaluation of bandlimited functions on the sphere*.

        Parameters
        ----------
        lat, lon : float, one-dimensional array or DataArray
            Degrees north and east. Arrays make a grid, and DataArrays that share a dimension
            make points along it. They are read at once, even if they are lazy.
        time : likewise, optional
            ``datetime64``, or decimal years. Slices are interpolated linearly, and a time
            outside theirs raises.
        eps : float
            The largest error, as a fraction of each slice's largest absolute value.

        Returns
        -------
        DataArray or Dataset
            With the same attributes, the targets as coordinates, and lazy if the data is.
        """
        data: Any = self._data
        north, east = find_coordinates(data, type(data).__name__)
        asked = {north.name: lat, east.name: lon}
        if time is not None:
            asked[_time_name(data)] = time
        try:
            arrays = [_target(name, values) for name, values in asked.items()]
            targets = dict(zip(asked, xr.align(*arrays, join="exact"), strict=True))
        except InputError:
            raise
        except ValueError:
            raise InputError("The targets differ in the size or labels of a dimension.") from None
        if isinstance(data, xr.DataArray):
            return _interpolated(data, targets, check_eps(eps))
        horizontal, replaced = {*north.dims, *east.dims}, {d for n in asked for d in data[n].dims}
        variables = {}
        for name, variable in data.data_vars.items():
            if horizontal <= set(variable.dims):
                own = {key: target for key, target in targets.items() if key in variable.coords}
                variables[name] = _interpolated(variable, own, check_eps(eps))
            elif not replaced & set(variable.dims):
                variables[name] = variable
        return xr.Dataset(variables, attrs=data.attrs)


def _time_name(data: Any) -> Hashable:
    dated = [name for name in data.dims if name in data.coords and data[name].dtype.kind == "M"]
    if "time" not in data.dims and len(dated) != 1:
        raise InputError(f"Cannot tell the time dimension among {list(data.dims)}. Name it 'time'.")
    return "time" if "time" in data.dims else dated[0]


def _target(name: Hashable, values: Any) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values.compute()
    if np.ndim(values) > 1:
        raise InputError(f"The target for {name} has no dimension names. Make it a DataArray.")
    array = np.asarray(values.filled(np.nan) if np.ma.is_masked(values) else values)
    if array.dtype.kind in "UO":
        try:
            array = array.astype("M8[ns]")
        except ValueError:
            raise InputError(f"The target for {name} holds neither numbers nor dates.") from None
    return xr.DataArray(array, dims=[name] * array.ndim)


def _interpolated(data: xr.DataArray, targets: Targets, eps: float) -> xr.DataArray:
    names, (lat, lon, *times) = list(targets), (each.variable for each in targets.values())
    horizontal = list(dict.fromkeys(data[names[0]].dims + data[names[1]].dims))
    replaced = {*horizontal, *names[2:]}
    others = [dim for dim in data.dims if dim not in replaced]
    sizes = {dim: size for target in targets.values() for dim, size in target.sizes.items()}
    if shared := [dim for dim in others if dim in sizes]:
        raise InputError(f"Both the data and the targets have {shared[0]!r}. Rename one.")
    on_grid = bool(lat.ndim and lon.ndim) and not set(lat.dims) & set(lon.dims)
    paired = bool(times) and bool(set(times[0].dims) & {*lat.dims, *lon.dims})
    on_grid &= not paired
    space = sizes if paired else {dim: sizes[dim] for dim in (*lat.dims, *lon.dims)}

    def flat(target: xr.Variable) -> Any:
        return (target if on_grid else target.set_dims(space)).values.ravel()

    first = dict.fromkeys((dim for dim in data.dims if dim not in horizontal), 0)
    template = data.isel(first, drop=True).transpose(*horizontal)
    template = template.copy(deep=False, data=np.broadcast_to(data.dtype.type(0), template.shape))
    slices = Slices(
        template, eps, as_floats("lat", flat(lat)), as_floats("lon", flat(lon)), on_grid
    )
    variable, leading = data.variable, others
    if paired:
        values = whole_slices(variable.transpose(*others, names[2], ...), horizontal)
        values = at_own_times(slices, values, *_time_weights(data[names[2]], flat(times[0])))
    elif times:
        epochs, weights = _time_weights(data[names[2]], times[0].values.ravel())
        used, where = np.unique(epochs, return_inverse=True)
        variable = variable.isel({names[2]: used}).transpose(names[2], *others, ...)
        values = at_all_targets(slices, whole_slices(variable, horizontal))
        factors = weights.reshape(2, -1, *(1,) * (values.ndim - 1))
        values = sum(values[k] * w for k, w in zip(where.reshape(2, -1), factors, strict=True))
        leading = [*times[0].dims, *others]
    else:
        values = at_all_targets(slices, whole_slices(variable, horizontal))

    dims = [*leading, *space]
    shape = tuple({**data.sizes, **sizes}[dim] for dim in dims)
    # Each replaced dimension gives its place to those of its target.
    by_dim: dict[Hashable, list[Hashable]] = {dim: [] for dim in replaced}
    for name, target in targets.items():
        by_dim[data[name].dims[0]] += target.dims
    order = dict.fromkeys(new for dim in data.dims for new in by_dim.get(dim, [dim]))
    coords = {k: v.variable for target in targets.values() for k, v in target.coords.items()}
    coords |= {k: v.variable for k, v in data.coords.items() if not replaced & set(v.dims)}
    for name, target in targets.items():
        coords[name] = xr.Variable(target.dims, target.values, data[name].attrs)
    return xr.DataArray(values.reshape(shape), coords, dims, data.name, data.attrs).transpose(
        *order
    )


def _time_weights(axis: xr.DataArray, times: Any) -> tuple[Any, Any]:
    """The two slices around each time, and their weights."""
    law, order = linear_in_time(Dimension(str(axis.name), axis.size, axis.values, axis.attrs))
    numbers = law.clock.numbers(times)
    try:
        check_times(numbers, law)
    except PointError as error:
        raise InputError(error.without_place()) from None
    first, weights = law.weights(numbers)
    return order[np.array([first, first + 1])], weights
