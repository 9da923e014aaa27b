"""Evaluating at points of any kind, with the values returned in the same kind of object."""

from __future__ import annotations

from functools import partial
from typing import Any

from sphpipe.coordinates.labelled import plain_coordinates
from sphpipe.errors import InputError
from sphpipe.field.inputs import tables
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points


def checked(points: Points) -> Points:
    """The points converted to degrees, metres and UTC from the units that they state."""
    check_columns(points)
    return plain_coordinates(dict(points))


def check_columns(points: Points) -> None:
    """Refuse a whole table or Dataset as one coordinate."""
    for name, values in points.items():
        if hasattr(type(values), "assign"):
            raise InputError(f"{name} is a whole {type(values).__name__}. Pass one column.")


def evaluate(evaluator: Evaluator, points: Points, plan: str, bound: float) -> Any:
    """The values at points of xarray, pandas or Dask, in the same kind of object.

    `bound` becomes the ``error_bound`` attribute of a DataArray.
    """
    on_arrays = partial(_on_arrays, evaluator, plan)
    if any(hasattr(values, "coords") for values in points.values()):
        from sphpipe.field.inputs.data_arrays import evaluate_labelled

        return evaluate_labelled(on_arrays, points, evaluator.description, bound)
    if any(hasattr(values, "iloc") or hasattr(values, "divisions") for values in points.values()):
        columns = tables.value_columns(evaluator.description, None)
        return tables.evaluate_series(evaluator, points, columns, plan)
    return on_arrays(points)


def _on_arrays(evaluator: Evaluator, plan: str, points: Points) -> Any:
    if not is_lazy(*points.values()):
        return evaluator(points)[()]
    from sphpipe.query.graph import aligned_arrays, evaluate_arrays

    return evaluate_arrays(evaluator, aligned_arrays(evaluator.clock, points), plan)


def is_lazy(*collections: Any) -> bool:
    """Whether any of these is a Dask collection, or a DataArray that holds one."""
    held = (each.variable.data if hasattr(type(each), "coords") else each for each in collections)
    return any(hasattr(type(each), "__dask_graph__") for each in held)
