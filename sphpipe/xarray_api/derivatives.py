"""Derivatives of the slices of a DataArray or Dataset, on their own grid."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, UnresolvedWarning, muted
from sphpipe.field.field import Field
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.models.derivatives import OF_VECTORS, derivative_units
from sphpipe.sources.choose import source_for
from sphpipe.sources.filling import in_memory
from sphpipe.sources.options import Options
from sphpipe.sources.vectors import stacked_components

_COMPONENTS = ["east", "north"]


@dataclass(frozen=True, eq=False)
class _Slices:
    """Takes the derivative of arrays whose last dimensions are those of `like`, slice by slice."""

    like: xr.DataArray
    options: Options
    _warned: list[bool] = field(default_factory=list)

    def __call__(self, values: Any) -> FloatArray:
        inner, (lat, lon) = self.like.shape, find_coordinates(self.like, str(self.like.name))
        axes: Any = {"lat": xr.DataArray(lat.variable), "lon": xr.DataArray(lon.variable)}
        horizontal = [dim for dim in self.like.dims if dim != "component"]
        added = (2,) * (self.options.derivative == "gradient")
        leading = values.shape[: values.ndim - len(inner)]
        out = np.empty((*leading, *added, *(self.like.sizes[dim] for dim in horizontal)))
        for index in np.ndindex(leading):
            source: Any = self.like.copy(data=values[index])
            if names := self.options.vector:
                source = {x: source.isel(component=k, drop=True) for k, x in enumerate(names)}
            with muted(*[UnresolvedWarning] * len(self._warned[:1])):
                built = Field(*in_memory(source_for(source, self.options)))
            if built._manifest.description.provenance.caveat:
                self._warned.append(True)
            out[index] = built.evaluate(**axes).transpose(..., *horizontal).values
        return out


def derivative_of(array: xr.DataArray, options: Options, place: str) -> xr.DataArray:
    """The derivative of a scalar, or of a vector with the dimension ``component``."""
    kind, (lat, lon) = str(options.derivative), find_coordinates(array, place)
    horizontal = [dim for dim in array.dims if dim in (*lat.dims, *lon.dims)]
    is_vector = "component" in array.dims and array["component"].values.tolist() == _COMPONENTS
    if kind in OF_VECTORS and not is_vector:
        raise InputError(
            f"{place} is no vector. Take the {kind} of the Dataset that has both components, with "
            'vector=("u", "v").'
        )
    if kind not in OF_VECTORS and (is_vector or (kind == "gradient" and "component" in array.dims)):
        raise InputError(f"{place} has components. Choose divergence or vorticity.")
    core: list[Hashable] = [*["component"] * is_vector, *horizontal]
    coords = {
        name: each.variable.compute()
        for name, each in array.coords.items()
        if set(each.dims) <= set(core)
    }
    zeros = np.broadcast_to(array.dtype.type(0), [array.sizes[dim] for dim in core])
    like = xr.DataArray(zeros, coords, core, place, array.attrs)
    like.encoding = array.encoding
    added = {"component": 2} if kind == "gradient" else {}
    result = xr.apply_ufunc(
        _Slices(like, replace(options, vector=("u", "v")) if is_vector else options),
        array.chunk(dict.fromkeys(core, -1)) if array.chunks else array,
        input_core_dims=[core],
        output_core_dims=[[*added, *horizontal]],
        dask="parallelized",
        output_dtypes=[np.float64],
        dask_gufunc_kwargs={"output_sizes": added},
    )
    result = result.transpose(*added, *(dim for dim in array.dims if dim in result.dims))
    result.name = kind if is_vector or array.name is None else f"{array.name}_{kind}"
    result.attrs = {"units": derivative_units(str(array.attrs.get("units", "")), kind)}
    return result.assign_coords(component=_COMPONENTS) if added else result


def dataset_derivative(data: xr.Dataset, options: Options) -> xr.DataArray | xr.Dataset:
    """The derivative of the Dataset's one vector, or of each of its variables on the sphere."""
    if options.derivative in OF_VECTORS:
        names = options.vector or _components_in(data)
        return derivative_of(stacked_components(data, names), options, ", ".join(map(str, names)))
    if options.vector:
        raise InputError("vector= is for divergence and vorticity. Drop it.")
    lat, lon = find_coordinates(data, "Dataset")
    fields = (x for x in data.data_vars.values() if {*lat.dims, *lon.dims} <= set(x.dims))
    results = (derivative_of(each, options, str(each.name)) for each in fields)
    return xr.Dataset({each.name: each for each in results}, attrs=data.attrs)


def _components_in(data: xr.Dataset) -> tuple[Any, Any]:
    """The one pair of variables whose standard names or own names say east and north."""
    standard = {x.attrs["standard_name"]: k for k, x in data.items() if "standard_name" in x.attrs}
    pairs = {
        (name, standard.get(text.replace("eastward", "northward")))
        for text, name in standard.items()
        if "eastward" in text
    }
    for name in map(str, data.data_vars):
        if re.fullmatch(r"\d*u(a|o|as|wnd|grd)?\d*m?", name, re.IGNORECASE):
            pairs.add((name, name.replace("u", "v").replace("U", "V")))
    if len(found := [pair for pair in pairs if pair[1] in data.data_vars]) != 1:
        raise InputError(
            f'Say which variables are east and north: vector=("u", "v"), from {list(data)}.'
        )
    return found[0]
