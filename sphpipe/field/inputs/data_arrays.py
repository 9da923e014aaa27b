"""Points and their values as xarray objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.errors import InputError
from sphpipe.query.points import Points
from sphpipe.store.description import Description
from sphpipe.store.metadata import value_attrs


def leading_coords(description: Description) -> dict[str, Any]:
    """The xarray coordinates of those of the field's leading dimensions that have labels."""
    return {
        dimension.name: (dimension.name, dimension.labels, dict(dimension.attrs))
        for dimension in description.dimensions
        if dimension.labels is not None
    }


def evaluate_labelled(
    evaluate: Callable[[Points], Any], points: Points, description: Description, bound: float
) -> xr.DataArray:
    """The values as a DataArray with the points' coordinates, broadcast by dimension name."""
    labelled = {name: v for name, v in points.items() if isinstance(v, xr.DataArray)}
    try:
        arrays = xr.align(*labelled.values(), join="exact", copy=False)
    except ValueError:
        raise InputError(
            f"{' and '.join(labelled)} differ in the size or the labels of a dimension that they "
            "share. Give one value of each per point, or different dimensions for a grid."
        ) from None
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
    coords: Any = arrays[0].coords
    for array in arrays[1:]:
        coords = coords.merge(array.coords).coords
    for name, values in points.items():
        if name not in labelled and np.shape(values) not in ((), tuple(sizes.values())):
            raise InputError(
                f"{name} has shape {np.shape(values)} and no dimension names, beside points of "
                f"shape {tuple(sizes.values())}. Make it a DataArray too."
            )
    leading = [dimension.name for dimension in description.dimensions]
    if shared := [name for name in leading if name in sizes or name in coords]:
        along = ", or pass it as time= to interpolate" if shared[0] == "time" else ""
        raise InputError(
            f"Both the field and the points have {shared[0]!r}. "
            f"Rename or drop it on the points{along}."
        )
    # Axes of length 1 stand for the dimensions that an array lacks.
    plain = {
        name: array.variable.set_dims(list(sizes)).data
        for name, array in zip(labelled, arrays, strict=True)
    }
    result = xr.DataArray(
        evaluate({**points, **plain}),
        dims=(*leading, *sizes),
        coords=coords,
        name=description.name,
        attrs=value_attrs(description) | {"error_bound": bound},
    )
    return result.assign_coords(leading_coords(description))
