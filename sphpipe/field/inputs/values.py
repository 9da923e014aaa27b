"""Evaluating at points of any kind, with the values returned in the same kind of object."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.inputs import kinds, tables
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points, broadcast_shape
from sphpipe.store.description import Description, Dimension

_COLUMN = "<the fields>"


def values_at(evaluator: Evaluator, points: Points, plan: str, bound: float) -> Any:
    """The values at points of xarray, pandas or Dask, in the same kind of object.

    `bound` becomes the ``error_bound`` attribute of a DataArray.
    """
    on_arrays = partial(values_in_arrays, evaluator, plan)
    if evaluator.parts and not any(hasattr(each, "divisions") for each in points.values()):
        joined = _labelled(on_arrays, _as_labelled(points), evaluator.description, bound)
        return _as_dataset(joined, evaluator.parts)
    if kinds.is_labelled(*points.values()):
        return _labelled(on_arrays, points, evaluator.description, bound)
    if kinds.is_series(*points.values()):
        return tables.evaluate_series(evaluator, points, plan)
    return on_arrays(points)


def joined_description(parts: Sequence[Description], several: bool = True) -> Description:
    """The description of `several` fields as one, with a layer for each column of their table."""
    if not several:
        return parts[0]
    names = [name for part in parts for name in tables.value_columns(part, None)]
    if len(set(names)) < len(names):
        raise InputError(f"{max(names, key=names.count)!r} is asked for twice. Drop one.")
    return Description("", "", 0, (Dimension(_COLUMN, len(names), np.array(names)),))


def _as_labelled(points: Points) -> Points:
    """The points as DataArrays: along the index of a Series, or else along ``point``."""
    import xarray as xr

    if kinds.is_labelled(*points.values()):
        return points
    if kinds.is_series(*points.values()):
        table, constants = tables.joined(points)
        index = xr.DataArray(table.iloc[:, 0].rename_axis(table.index.name or "index")).coords
        plain = {
            k: np.asarray(x, f"M8[{x.dt.unit}]" if hasattr(x.dtype, "tz") else None)
            for k, x in table.items()
        }
        return {**{k: xr.DataArray(x, index, index.dims) for k, x in plain.items()}, **constants}
    ndim = len(broadcast_shape(points))
    dims = ["point"] if ndim == 1 else [f"point_{k}" for k in range(ndim)]
    shape = dict(zip(dims, broadcast_shape(points), strict=True))
    arrays = {k: x if kinds.is_lazy(x) else np.asanyarray(x) for k, x in points.items()}
    return {
        name: xr.DataArray(
            np.broadcast_to(x, tuple(shape.values()), subok=True)
            if x.shape != tuple(shape.values())
            else x,
            dims=dims,
        )
        if x.ndim or name == "lat"
        else points[name]
        for name, x in arrays.items()
    }


def _as_dataset(joined: Any, parts: Sequence[Description]) -> Any:
    """A variable for each field, from the DataArray that has them one after the other."""
    import xarray as xr

    from sphpipe.store.metadata import value_attrs

    dataset, start = xr.Dataset(coords=joined.drop_vars(_COLUMN).coords), 0
    for part in parts:
        values = joined.data[start : start + part.layers].reshape(*part.shape, *joined.shape[1:])
        dims = [*(each.name for each in part.dimensions), *joined.dims[1:]]
        attrs = joined.attrs | value_attrs(part)
        dataset[part.name] = xr.DataArray(values, leading_coords(part), dims, attrs=attrs)
        start += part.layers
    return dataset


def values_in_arrays(evaluator: Evaluator, plan: str, points: Points) -> Any:
    """The values at points in arrays of NumPy or Dask."""
    if not kinds.is_lazy(*points.values()):
        return evaluator(points)[()]
    from sphpipe.query.graph import aligned_arrays, evaluate_arrays

    return evaluate_arrays(evaluator, aligned_arrays(evaluator.clock, points), plan)


def leading_coords(description: Description) -> dict[str, Any]:
    """The xarray coordinates of those of the field's leading dimensions that have labels."""
    return {
        dimension.name: (dimension.name, dimension.labels, dict(dimension.attrs))
        for dimension in description.dimensions
        if dimension.labels is not None
    }


def _labelled(
    evaluate: Callable[[Points], Any], points: Points, description: Description, bound: float
) -> Any:
    """The values as a DataArray with the points' coordinates, broadcast by dimension name."""
    import xarray as xr

    from sphpipe.store.metadata import value_attrs

    labelled = kinds.aligned(points)
    arrays = list(labelled.values())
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
    plain = {name: array.variable.set_dims(list(sizes)).data for name, array in labelled.items()}
    result = xr.DataArray(
        evaluate({**points, **plain}),
        dims=(*leading, *sizes),
        coords=coords,
        name=description.name,
        attrs=value_attrs(description) | {"error_bound": bound},
    )
    return result.assign_coords(leading_coords(description))
