"""``DataArray.sph`` and ``Dataset.sph``."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from sphpipe.errors import by_keyword
from sphpipe.query.accuracy import check_eps
from sphpipe.xarray_api.blends import Blend
from sphpipe.xarray_api.interpolation import interpolated
from sphpipe.xarray_api.targets import Targets, in_degrees

_VALUES = "<the DataArray>"


class SphereAccessor:
    """Operations on fields that cover the sphere."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    @by_keyword
    def interp(
        self, *, lat: Any = None, lon: Any = None, time: Any = None, eps: float = 1e-7, **dims: Any
    ) -> Any:
        """Like xarray's ``interp``, but within a stated error, poles and date line included.

        Each slice is taken as the band-limited function through its values, as in Ivanov and
        Petrushev (2016), §5. East and north components are told by their change of sign across
        the poles.

        Parameters
        ----------
        lat, lon : float, one-dimensional array or DataArray
            Degrees north and east, unless a DataArray's ``units`` say otherwise. Arrays make a
            grid, and DataArrays that share a dimension make points along it. They are read at
            once, even if they are lazy.
        time : likewise, optional
            Dates, or decimal years. Slices are interpolated linearly. A time outside theirs gives
            NaN, with a warning.
        eps : float
            The largest error, as a fraction of the largest absolute value of a slice's function.
        **dims : likewise
            Targets under the data's own names: ``latitude=`` in place of `lat`, or a dimension
            such as ``level=``, which is interpolated as time is.

        Returns
        -------
        DataArray or Dataset
            In float64, with the same attributes and the targets as coordinates. Lazy if the data
            is chunked.

        Raises
        ------
        SphpipeError
            If the grid is not global, a slice has gaps, or a latitude is beyond ±90°.
        """
        data, usual = self._data, {"lat": lat, "lon": lon, "time": time}
        asked = {key: values for key, values in (usual | dims).items() if values is not None}
        if isinstance(data, xr.Dataset):
            return _interpolated(data, asked, check_eps(eps), "Dataset")
        place = "DataArray" if data.name is None else str(data.name)
        result = _interpolated(data.to_dataset(name=_VALUES), asked, check_eps(eps), place)[_VALUES]
        result.name = data.name
        return result


def _interpolated(data: xr.Dataset, asked: dict[str, Any], eps: float, place: str) -> xr.Dataset:
    data = in_degrees(data, asked, place)
    targets = Targets.of(data, asked, place)
    blends = [Blend.linear(data[name], targets.arrays[name].variable) for name in targets.linear]
    new = {
        name: interpolated(array, targets, blends, eps, place if name == _VALUES else str(name))
        for name, array in data.data_vars.items()
        if name == _VALUES or (set(targets.horizontal) <= set(array.dims) and _is_number(array))
    }
    new |= _by_xarray(data.drop_vars(list(new)), targets)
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


def _is_number(array: xr.DataArray) -> bool:
    return array.dtype.kind in "fiuc"


def _by_xarray(data: xr.Dataset, targets: Targets) -> dict[Hashable, xr.Variable]:
    """The variables that are not fields, such as bounds and zonal means, through ``.interp``."""
    north, east = targets.north, targets.east
    wanted = {name: array.variable for name, array in targets.arrays.items()}
    if north.dims == east.dims:
        data = data.drop_dims(north.dims)
        del wanted[north.name], wanted[east.name]
    else:
        west = float(east.min())
        wanted[east.name] = west + (targets.lon.to_base_variable() - west) % 360
        data = data.assign_coords({each.name: each.variable for each in (north, east)})
        data = data.swap_dims({x.dims[0]: x.name for x in (north, east) if x.dims[0] != x.name})
    names = [
        name
        for name, variable in data.variables.items()
        if wanted.keys() & set(variable.dims) and name not in (*wanted, *targets.replaced)
    ]
    if not names or not all(each.notnull().any() for each in wanted.values()):
        return {}
    found = data.interp({name: each for name, each in wanted.items() if name in data.dims})
    return {name: found.variables[name] for name in names if name in found.variables}
