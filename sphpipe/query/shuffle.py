"""The shuffle plan: bring each tile's points to one task, and send the values back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dask.base import tokenize

from sphpipe.errors import InputError, PointError
from sphpipe.query import shards
from sphpipe.query.dask_blocks import Blocks
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import Cluster
from sphpipe.query.points import Points, flat_names

_FEWEST_RECEIVERS = 16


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
    answers = with_field(arrived, evaluator).map(shards.answer, arrived, names=names)
    return _deliver(answers, senders, cluster).map(
        shards.collect, outputs=evaluator.outputs, dtype=evaluator.dtype
    )


def _dispatch(points: Points, evaluator: Evaluator, **place: int) -> Any:
    try:
        return shards.dispatch(evaluator, points, **place)
    except PointError as error:
        raise InputError(error.without_place()) from None


def _deliver(blocks: Blocks, receivers: int, cluster: Cluster) -> Blocks:
    """Shuffle the shards, so that block k of the result holds those addressed to k."""
    method = "tasks" if cluster.client is None else "p2p"
    table = blocks.to_frame(shards.frame([]))
    table = table.set_index("to", divisions=list(range(receivers + 1)), shuffle_method=method)
    delivered = Blocks.of(table.optimize())
    assert len(delivered) == receivers
    return delivered
