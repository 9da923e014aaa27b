"""Which kind of object holds some points, told without importing its library."""

from __future__ import annotations

from typing import Any

from sphpipe.coordinates.labelled import plain_coordinates
from sphpipe.errors import InputError
from sphpipe.query.points import Points


def is_labelled(*given: Any) -> bool:
    """Whether any of these is of xarray."""
    return any(hasattr(type(each), "coords") for each in given)


def is_series(*given: Any) -> bool:
    """Whether any of these coordinates is a Series of pandas or Dask."""
    return any(hasattr(type(each), "iloc") or hasattr(type(each), "divisions") for each in given)


def is_table(given: Any) -> bool:
    """Whether this is a whole table: of pandas, Dask, Polars or Arrow."""
    kind = type(given)
    return hasattr(kind, "columns") and (hasattr(kind, "assign") or hasattr(kind, "schema"))


def is_lazy(*collections: Any) -> bool:
    """Whether any of these is a Dask collection, or a DataArray that holds one."""
    held = (each.variable.data if is_labelled(each) else each for each in collections)
    return any(hasattr(type(each), "__dask_graph__") for each in held)


def checked(points: Points, above: str = "ellipsoid") -> Points:
    """The points converted to degrees, metres and UTC from the units that they state."""
    check_columns(points)
    return plain_coordinates(dict(points), above)


def check_columns(points: Points) -> None:
    """Refuse a whole table or Dataset as one coordinate."""
    for name, values in points.items():
        if is_table(values) or hasattr(type(values), "data_vars"):
            raise InputError(f"{name} is a whole {type(values).__name__}. Pass one column.")


def aligned(points: Points) -> dict[str, Any]:
    """The DataArrays among the points. Raises unless they agree in the dimensions they share."""
    import xarray as xr

    labelled = {name: values for name, values in points.items() if is_labelled(values)}
    try:
        return dict(
            zip(labelled, xr.align(*labelled.values(), join="exact", copy=False), strict=True)
        )
    except ValueError:
        raise InputError(
            f"{' and '.join(labelled)} differ in the size or the labels of a dimension that they "
            "share. Give one value of each per point, or different dimensions for a grid."
        ) from None
