"""`fit`: the series that fits values at scattered points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import PointError, by_keyword
from sphpipe.field.inputs import kinds, tables
from sphpipe.fitting.solution import check_request, fitted_model
from sphpipe.fitting.sums import NormalSums, usable_rows
from sphpipe.models.model import Model
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import Points, as_floats, broadcast_shape

_ROLES = "lat", "lon", "values", "weights"
_BLOCK, _FAN_IN = 1 << 20, 4


@by_keyword
def fit(
    *, lat: Any, lon: Any, values: Any, degree: int, weights: Any = None, damping: float = 0
) -> Model:
    """The spherical-harmonic series that fits values at scattered points by least squares.

    It minimises the weighted mean of (f − value)², plus `damping` times the mean over the sphere
    of (f − the values' mean)². This is the reconstruction of Ivanov and Petrushev (2015), §4.3. The
    points are read once, block by block, so Dask points of any number fit in bounded memory.

    Parameters
    ----------
    lat, lon : array, DataArray or Series, also of Dask
        Degrees north and east, on the sphere. They broadcast with the values and weights. Points
        with a NaN are left out, with a warning.
    values : likewise
        The field at the points. Their name and ``units`` pass on to the model.
    degree : int
        The highest degree. It takes at least (degree + 1)² points, and is best with several times
        as many.
    weights : likewise, optional
        One over each value's variance. Only their ratios count.
    damping : float
        Lets the points have gaps, at the price of a field that is too small by about this
        fraction where they are evenly spread. 1e-3 is a usual choice.

    Returns
    -------
    Model
        4π-normalised. Its ``fit_report`` has the residual, and says whether the fit converged.

    Raises
    ------
    SphpipeError
        If the points do not fix a series of this degree. The message names one that they do.

    Warns
    -----
    SphpipeWarning
        If they fix it so weakly that noise is magnified more than tenfold somewhere.
    """
    check_request(degree, damping)
    degree, given = int(degree), {"values": values, "weights": 1.0 if weights is None else weights}
    kinds.check_columns(given)
    points = _paired({**kinds.checked({"lat": lat, "lon": lon}), **given})
    sums = _lazy_sums(points, degree) if kinds.is_lazy(*points.values()) else _sums(points, degree)
    name = values.name if kinds.is_labelled(values) or kinds.is_series(values) else None
    units = getattr(values, "attrs", {}).get("units", "")
    return fitted_model(sums, degree, float(damping), "" if name is None else str(name), str(units))


def _paired(points: Points) -> Points:
    """NumPy or Dask arrays in which the labelled inputs match point by point."""
    if kinds.is_labelled(*points.values()):
        import xarray as xr

        labelled = kinds.aligned(points)
        arrays = xr.broadcast(*labelled.values())
        return {**points, **{name: x.data for name, x in zip(labelled, arrays, strict=True)}}
    if kinds.is_series(*points.values()):
        table, constants = tables.joined(points)
        return {**constants, "table": table} if kinds.is_lazy(table) else {**constants, **table}
    return points


def _sums(points: Points, degree: int) -> NormalSums:
    arrays = {name: as_floats(name, points[name]) for name in _ROLES}
    shape = broadcast_shape(arrays)
    # Slicing `flat` copies only a block of an array that has to be broadcast.
    flat = [
        x.reshape(-1) if x.shape == shape else np.broadcast_to(x, shape).flat
        for x in arrays.values()
    ]

    def blocks() -> Iterator[tuple[FloatArray, int]]:
        for first in range(0, int(np.prod(shape)), _BLOCK):
            some = slice(first, first + _BLOCK)
            try:
                yield usable_rows(
                    *(
                        x[some] if own.ndim else own
                        for x, own in zip(flat, arrays.values(), strict=True)
                    )
                )
            except PointError as error:
                raise error.after(first) from None

    return NormalSums.of_blocks(blocks(), degree)


def _partition_sums(table: Any, constants: Points, degree: int) -> NormalSums:
    return _sums({**constants, **table}, degree)


def _total(*parts: NormalSums) -> NormalSums:
    return reduce(add, parts)


def _lazy_sums(points: Points, degree: int) -> NormalSums:
    """One reduction over the blocks of a Dask table or of Dask arrays."""
    from dask import delayed

    from sphpipe.query.graph import aligned_arrays

    if (table := points.get("table")) is not None:
        constants = {name: points[name] for name in _ROLES if name in points}
        parts = [delayed(_partition_sums)(each, constants, degree) for each in table.to_delayed()]
    else:
        arrays = aligned_arrays(Clock(), points)
        constants = {name: x for name, x in arrays.items() if not kinds.is_lazy(x)}
        lazy = {name: x.to_delayed().ravel() for name, x in arrays.items() if name not in constants}
        blocks = (dict(zip(lazy, own, strict=True)) for own in zip(*lazy.values(), strict=True))
        parts = [delayed(_sums)(constants | each, degree) for each in blocks]
    while len(parts) > 1:
        parts = [delayed(_total)(*parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()
