"""Evaluating at points of any kind, with the values returned in the same kind of object."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.inputs import kinds, tables
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points
from sphpipe.store.description import Description


def values_at(evaluator: Evaluator, points: Points, plan: str, bound: float) -> Any:
    """The values at points of xarray, pandas or Dask, in the same kind of object.

    `bound` becomes the ``error_bound`` attribute of a DataArray.
    """
    on_arrays = partial(_on_arrays, evaluator, plan)
    if kinds.is_labelled(*points.values()):
        return _labelled(on_arrays, points, evaluator.description, bound)
    if kinds.is_series(*points.values()):
        return tables.evaluate_series(evaluator, points, plan)
    return on_arrays(points)


def _on_arrays(evaluator: Evaluator, plan: str, points: Points) -> Any:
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
