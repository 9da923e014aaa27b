"""Shards: the points or values that one task of a shuffle sends to another, as bytes.

A DataFrame shuffle costs far more per row than the sum does per point. So its rows are whole
shards, which hold each point's coordinates (or values) and its place in its block.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sphpipe.arrays import FloatArray
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points

_GOLDEN = (5**0.5 - 1) / 2


def frame(shards: Iterable[tuple[int, int, bytes]]) -> pd.DataFrame:
    """A table with a row for each shard, from (receiver, sender, content)."""
    to, sender, content = tuple(zip(*shards, strict=True)) or ((), (), ())
    return pd.DataFrame(
        {
            "to": np.array(to, np.int64),
            "sender": np.array(sender, np.int64),
            "content": pd.Series(content, dtype=object),
        }
    )


def _pack(columns: Sequence[FloatArray] | FloatArray, places: Any) -> bytes:
    return b"".join([*(column.tobytes() for column in columns), places.astype("u4").tobytes()])


def _unpack(content: bytes, columns: int) -> tuple[FloatArray, Any]:
    count = len(content) // (8 * columns + 4)
    values = np.frombuffer(content, np.float64, columns * count).reshape(columns, count)
    return values, np.frombuffer(content, "u4", offset=values.nbytes)


def dispatch(
    evaluator: Evaluator, points: Points, sender: int, senders: int, receivers: int
) -> pd.DataFrame:
    """Split a block of points by the shuffle partition that holds their tiles."""
    points = evaluator.flat(points)
    tiles = evaluator.tiles_of(points)
    # Steps of the golden ratio deal any run of tiles evenly over the tasks, and so the workers.
    owners = (np.arange(evaluator.tile_count + 1) * _GOLDEN % 1 * receivers).astype(np.int64)
    loads = np.bincount(owners, np.bincount(tiles, minlength=len(owners)), receivers)
    # Points that would swamp their owner go to a task of their block's own, and so do NaNs.
    crowded = loads[owners] > min(2 / senders, 0.75) * len(tiles)
    crowded[-1] = True
    owners[crowded] = sender * receivers // senders
    to = owners.astype(np.uint16)[tiles]
    counts = np.bincount(to, minlength=receivers)
    groups = np.split(np.argsort(to, kind="stable"), np.cumsum(counts)[:-1])
    return frame(
        (receiver, sender, _pack([points[name][group] for name in sorted(points)], group))
        for receiver, group in enumerate(groups)
        if len(group)
    )


def answer(evaluator: Evaluator, shards: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Evaluate a partition's points together, and split the values by the block they came from."""
    if not len(shards):
        return frame([])
    columns, places = zip(*(_unpack(c, len(names)) for c in shards["content"]), strict=True)
    points = dict(zip(sorted(names), np.concatenate(columns, axis=1), strict=True))
    values = evaluator(points).reshape(evaluator.outputs, -1).astype(np.float64, copy=False)
    parts = np.split(values, np.cumsum([len(each) for each in places])[:-1], axis=1)
    return frame(
        (sender, 0, _pack(part, place))
        for sender, part, place in zip(shards["sender"], parts, places, strict=True)
    )


def collect(shards: pd.DataFrame, outputs: int, dtype: Any) -> FloatArray:
    """A block's values, of shape (output, point), back in the order of its points."""
    parts = [_unpack(content, outputs) for content in shards["content"]]
    values = np.full((outputs, sum(len(places) for _, places in parts)), np.nan)
    for part, places in parts:
        values[:, places] = part
    return values if np.isnan(values).any() else values.astype(dtype, copy=False)
