"""Which of a dataset's dimensions each target is for, and the `Sampling` that follows from that."""

from __future__ import annotations

import logging
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from sphpipe.errors import InputError
from sphpipe.in_place.axes import LeadingAxis, holds_dates
from sphpipe.in_place.sampling import GriddedVariable, Sampling
from sphpipe.in_place.surface import Method, Surface
from sphpipe.in_place.vertical import Column, is_vertical, named_column, pressure_of

LOG = logging.getLogger("sphpipe")


def time_dimension(data: xr.Dataset, dims: Collection[Hashable]) -> Hashable | None:
    """The one of these dimensions that ``time=`` is for, if there is one."""
    dated = [dim for dim in dims if holds_dates(data[dim])]
    return "time" if "time" in dims else dated[0] if len(dated) == 1 else None


def coordinates_for(
    data: xr.Dataset, names: Collection[Any], dims: Sequence[Hashable], place: str
) -> dict[Any, xr.DataArray | Column]:
    """For each target's name, a coordinate along one of `dims`, or one that differs by column."""
    found: dict[Any, xr.DataArray | Column] = {}
    left = list(dims)
    # Those that are a dimension go first, and show which is left for the others.
    for name in sorted(names, key=lambda name: name not in dims and name != "time"):
        own = time_dimension(data, dims) if name == "time" else None
        own = name if own is None else own
        each: xr.DataArray | Column | None = None
        if own in dims or (own in data.variables and set(data[own].dims) & set(dims)):
            each = data[own]
        elif name == "pressure":
            each = pressure_of(data, left, place)
        if isinstance(each, xr.DataArray) and each.ndim > 1:
            each = named_column(data, each.name, left, place)
        if each is None:
            others = [x for x in data.coords if x not in dims and set(data[x].dims) & set(dims)]
            choices = ", ".join(map(repr, ["lat", "lon", *dims, *others]))
            raise InputError(
                f"{name!r} is not a dimension to interpolate along. The choices are {choices}, or "
                "a variable that gives the levels of each column."
            )
        dim = each.dim if isinstance(each, Column) else each.dims[0]
        if dim not in left or sum(isinstance(x, Column) for x in (each, *found.values())) > 1:
            raise InputError(f"There are two targets for {dim!r}. Drop {name}=.")
        found[name] = each
        left.remove(dim)
    return {name: found[name] for name in names}


def target_attrs(name: Any, attrs: Mapping[Any, Any], coordinate: xr.DataArray | Column) -> Any:
    """What a target states of itself. ``pressure=`` is in Pa, unless the data has one so called."""
    own = coordinate.name == name and getattr(coordinate, "offsets", None) is None
    return attrs if own or name != "pressure" or attrs.get("units") else {**attrs, "units": "Pa"}


def logarithmic_dims(
    data: xr.Dataset, coordinates: Collection[xr.DataArray | Column], vertical: str | None
) -> list[Hashable]:
    """The dimensions that are interpolated in the logarithm of their coordinate."""
    if vertical != "log":
        return []
    plain = [x for x in coordinates if isinstance(x, xr.DataArray) and x.dtype.kind in "fiu"]
    dims = [x.dims[0] for x in plain if not holds_dates(x) and x.name != "time"]
    columns = [x.dim for x in coordinates if isinstance(x, Column)]
    if not (found := columns or [dim for dim in dims if is_vertical(data, dim)] or dims):
        raise InputError('vertical="log" is for a target among levels, and there is none. Drop it.')
    return found


def sampling_of(
    variables: Mapping[str, xr.DataArray],
    surface: Surface,
    method: Method,
    axes: Collection[LeadingAxis],
    column: Column | None,
    logarithmic: bool,
    cached: bool = False,
) -> Sampling:
    """The sampling of variables, which are given by what messages call them."""
    gridded, coordinate = [], None
    for place, data in variables.items():
        each = GriddedVariable.of(data, surface, method, place, cached)
        if column and column.dim in data.dims:
            if extra := set(column.variable.dims) - set(data.dims):
                raise InputError(
                    f"{column.name!r} varies along {extra.pop()!r}, and {place} does not. Select "
                    "one index, or bring both to the same nodes."
                )
            if each.method.name is None:
                LOG.info("%s gets method='linear', as its levels differ by column.", place)
                each = replace(each, method=replace(each.method, name="linear"))
        gridded.append(each)
    if column and (users := [x for x in variables.values() if column.dim in x.dims]):
        values = column.variable
        if not set(surface.dims) <= set(values.dims):
            values = values.compute().set_dims(
                {**{x: users[0].sizes[x] for x in surface.dims}, **values.sizes}
            )
        array = xr.DataArray(values)
        array.encoding = values.encoding
        coordinate = GriddedVariable.of(
            array, surface, Method("nearest", "nan", 0.0), column.name, cached
        )
    vectors, lone = _vectors(variables, method) if surface.is_mesh else ([], [])
    for k in (k for pair in vectors for k in pair):
        gridded[k] = replace(gridded[k], method=replace(gridded[k].method, odd=True))
    along = {axis.dim: axis for axis in axes}
    return Sampling(surface, gridded, along, column, coordinate, logarithmic, vectors, lone)


def _vectors(variables: Mapping[str, xr.DataArray], method: Method) -> tuple[list[Any], list[str]]:
    """The pairs of variables that say that they are east and north components, and lone ones."""
    if method.odd:
        return [(0, 1)], []
    stated = [x.attrs.get("standard_name") or x.attrs.get("long_name") for x in variables.values()]
    keys = [(str(x).lower(), y.dims) for x, y in zip(stated, variables.values(), strict=True)]
    pairs, lone = [], []
    for k, (place, (title, dims)) in enumerate(zip(variables, keys, strict=True)):
        for east, north in ("eastward", "northward"), ("zonal", "meridional"):
            other = title.replace(east, north) if east in title else title.replace(north, east)
            if other != title and keys.count((other, dims)) == 1 == keys.count(keys[k]):
                pairs += [(k, keys.index((other, dims)))] * (east in title)
            elif other != title:
                lone.append(place)
    return pairs, lone
