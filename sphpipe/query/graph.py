"""Lazy values at points in Dask arrays, by the local plan or the shuffle plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.models.timing.clock import Clock
from sphpipe.query.dask_blocks import Blocks
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import Cluster, Footprint, footprint, sample_indices, should_shuffle
from sphpipe.query.points import Points, broadcast_shape, check_numeric, numbers
from sphpipe.query.shuffle import shuffled_values, with_field


def in_graph(evaluator: Evaluator) -> Any:
    """The evaluator as one key of a graph, however many tasks use it."""
    return dask.delayed(evaluator, name=f"sphpipe-field-{tokenize(evaluator)}", traverse=False)


def check_type(values: FloatArray, dtype: np.dtype[Any]) -> FloatArray:
    """A block's values, if they are of the type that the lazy result has promised."""
    if values.dtype != dtype:
        raise InputError(
            f"A point has a NaN coordinate, and the field's values are {dtype}, which "
            'has no NaN. Drop such points, or pass outside="nan" to get floats.'
        )
    return values


def evaluate_block(evaluator: Evaluator, points: Points) -> FloatArray:
    """One block's values. An error omits the point's index, which counts only within the block."""
    try:
        return check_type(evaluator(points), evaluator.dtype)
    except PointError as error:
        raise InputError(error.without_place()) from None


def _array_task(evaluator: Evaluator, names: Sequence[str], *blocks: Any) -> FloatArray:
    return evaluate_block(evaluator, dict(zip(names, blocks, strict=True)))


def aligned_arrays(clock: Clock, points: Points) -> dict[str, Any]:
    """The coordinates as Dask arrays with the same chunks; constants stay as they are."""
    points = dict(
        (name, values) if dask.is_dask_collection(values) else numbers(name, values, clock)
        for name, values in points.items()
    )
    varying = {name: values for name, values in points.items() if values.ndim}
    for name, values in points.items():
        if name != "time":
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


def planned_shuffle(
    plan: str, evaluator: Evaluator, names: Sequence[str], points: Callable[[], Blocks]
) -> Blocks | None:
    """The values of the blocks by the shuffle plan, or None if they should stay in place."""
    cluster = Cluster.current()

    def sample() -> tuple[int, list[Footprint]]:
        blocks = points()
        some = blocks.picked(sample_indices(len(blocks)))
        return len(blocks), with_field(some, evaluator).map(footprint, some).compute()

    if should_shuffle(plan, evaluator, cluster, sample):
        values = shuffled_values(evaluator, points(), names, cluster)
        return values if evaluator.dtype == float else values.map(check_type, dtype=evaluator.dtype)
    return None


def evaluate_arrays(evaluator: Evaluator, points: Points, plan: str) -> da.Array:
    """Lazy values of shape ``evaluator.shape`` + the points', for those of `aligned_arrays`."""
    lazy = {name: values for name, values in points.items() if dask.is_dask_collection(values)}
    model = max(lazy.values(), key=lambda array: array.ndim)

    def blocks() -> Blocks:
        # A lazy scalar is one block, which serves all.
        first, *others = (
            Blocks(each.graph, each.keys * (model.npartitions // len(each)))
            for each in map(Blocks.of, lazy.values())
        )
        constants = {name: values for name, values in points.items() if name not in lazy}
        return first.map(_named, *others, names=tuple(lazy), constants=constants)

    values = planned_shuffle(plan, evaluator, list(points), blocks)
    if values is None:
        return _in_place(evaluator, points)
    sizes = [[-1 if math.isnan(size) else size for size in axis] for axis in model.chunks]
    values = values.map(_reshaped, shape=[evaluator.shape + shape for shape in product(*sizes)])
    name, leading = f"sphpipe-shuffled-{tokenize(values.keys)}", (0,) * len(evaluator.shape)
    for index, key in zip(np.ndindex(model.numblocks), values.keys, strict=True):
        values.graph[(name, *leading, *index)] = values.graph.pop(key)
    chunks = (*((size,) for size in evaluator.shape), *model.chunks)
    return da.Array(values.graph, name, chunks, dtype=evaluator.dtype)


def _named(*blocks: Any, names: Sequence[str], constants: Points) -> Points:
    return {**dict(zip(names, blocks, strict=True)), **constants}


def _reshaped(values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    return values.reshape(shape if values.size else [max(size, 0) for size in shape])


def _in_place(evaluator: Evaluator, points: Points) -> da.Array:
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
        meta=np.empty((0,) * (ndim + len(leading)), evaluator.dtype),
    )
