"""The shuffle plan: bring each tile's points to one task, and send the values back.

A DataFrame shuffle costs far more per row than the sum does per point. So its rows are whole
shards, which hold each point's coordinates (or values) and its place in its block.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.base import tokenize

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.query.dask_blocks import Blocks
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import Cluster
from sphpipe.query.points import Points, flat_names

_GOLDEN = (5**0.5 - 1) / 2

_FEWEST_RECEIVERS = 16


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


def shuffled_values(
    evaluator: Evaluator, points: Blocks, names: Sequence[str], cluster: Cluster
) -> Blocks:
    """Lazy values of shape (output, point) for each block of coordinates with these names."""
    rounds = -(-len(points) // cluster.blocks_per_round)
    edges = [len(points) * k // rounds for k in range(rounds + 1)]
    return Blocks.joined(
        [
            _round(
                evaluator,
                points.picked(range(*edges[k : k + 2])),
                tuple(flat_names(names)),
                cluster,
            )
            for k in range(rounds)
        ]
    )


def with_field(blocks: Blocks, evaluator: Evaluator) -> Blocks:
    """As many blocks as `blocks`, each of them the evaluator, which is in the graph once."""
    return blocks.repeating(f"sphpipe-field-{tokenize(evaluator)}", evaluator)


def _round(evaluator: Evaluator, points: Blocks, names: Sequence[str], cluster: Cluster) -> Blocks:
    senders = len(points)
    receivers = max(senders, min(evaluator.tile_count, max(_FEWEST_RECEIVERS, cluster.threads)))
    sent = points.map(
        _dispatch,
        with_field(points, evaluator),
        sender=list(range(senders)),
        senders=senders,
        receivers=receivers,
    )
    arrived = _deliver(sent, receivers, cluster)
    answers = with_field(arrived, evaluator).map(answer, arrived, names=names)
    return _deliver(answers, senders, cluster).map(
        collect, outputs=evaluator.outputs, dtype=evaluator.dtype
    )


def _dispatch(points: Points, evaluator: Evaluator, **place: int) -> Any:
    try:
        return dispatch(evaluator, points, **place)
    except PointError as error:
        raise InputError(error.without_place()) from None


def _deliver(blocks: Blocks, receivers: int, cluster: Cluster) -> Blocks:
    """Shuffle the shards, so that block k of the result holds those addressed to k."""
    method = "tasks" if cluster.client is None else "p2p"
    table = blocks.to_frame(frame([]))
    table = table.set_index("to", divisions=list(range(receivers + 1)), shuffle_method=method)
    delivered = Blocks.of(table.optimize())
    assert len(delivered) == receivers
    return delivered
