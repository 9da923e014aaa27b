"""Lazy values for Dask collections: each block of points is evaluated where it lies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.query.evaluator import Evaluator, Points, as_floats, broadcast_shape, check_numeric


def in_graph(evaluator: Evaluator) -> Any:
    """The evaluator as one key of a graph, however many tasks use it."""
    return dask.delayed(evaluator, name=f"sphpipe-field-{tokenize(evaluator)}", traverse=False)


def evaluate_block(evaluator: Evaluator, points: Points) -> FloatArray:
    try:
        return evaluator(points)
    except PointError as error:
        # The point's number within its block would only mislead.
        raise InputError(f"At one of the points, {error.problem}") from None


def _array_task(evaluator: Evaluator, names: Sequence[str], *blocks: Any) -> FloatArray:
    return evaluate_block(evaluator, dict(zip(names, blocks, strict=True)))


def aligned_arrays(points: Points) -> dict[str, Any]:
    """The coordinates as Dask arrays with the same chunks; constants stay as they are."""
    points = {
        name: values if dask.is_dask_collection(values) else as_floats(name, values)
        for name, values in points.items()
    }
    varying = {name: values for name, values in points.items() if values.ndim}
    for name, values in points.items():
        check_numeric(name, values.dtype)
    if any(math.isnan(size) for values in varying.values() for size in values.shape):
        if len({getattr(values, "numblocks", None) for values in varying.values()}) > 1:
            raise InputError(
                "The coordinates have chunks of unknown size that do not match. "
                "Call compute_chunk_sizes() on them first."
            )
        return points
    shape = broadcast_shape(points)
    arrays = [da.asarray(values) for values in varying.values()]
    if arrays:
        axes = [range(len(shape) - array.ndim, len(shape)) for array in arrays]
        pairs = (item for pair in zip(arrays, map(tuple, axes), strict=True) for item in pair)
        arrays = da.broadcast_arrays(*da.unify_chunks(*pairs, warn=False)[1])
    return points | dict(zip(varying, arrays, strict=True))


def evaluate_arrays(evaluator: Evaluator, points: Points) -> da.Array:
    """Values for coordinates from `aligned_arrays`."""
    ndim = max(values.ndim for values in points.values())
    axes, leading = tuple(range(ndim)), tuple(range(ndim, ndim + len(evaluator.shape)))
    arguments: list[Any] = [in_graph(evaluator), None, tuple(points), None]
    for values in points.values():
        lazy = dask.is_dask_collection(values)
        arguments += [values, axes[ndim - values.ndim :] if lazy else None]
    return da.blockwise(
        _array_task,
        leading + axes,
        *arguments,
        new_axes=dict(zip(leading, evaluator.shape, strict=True)),
        align_arrays=False,
        token="sphpipe-evaluate",
        meta=np.empty((0,) * (ndim + len(leading))),
    )
