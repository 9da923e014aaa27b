"""Choosing between evaluating points where they lie and shuffling them by tile."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.arrays import IntArray
from sphpipe.display import size_text
from sphpipe.errors import InputError, PointError
from sphpipe.files.local import LocalPath
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points
from sphpipe.store.cache import cache_limit
from sphpipe.threads import cores

PLANS = ("auto", "local", "shuffle")
SAMPLED_BLOCKS = 4
LOG = logging.getLogger("sphpipe")

# Seconds of one thread. docs/clusters.md says where these come from.
SHUFFLE_PER_POINT = 6.1e-7
SHUFFLE_PER_BLOCK = 0.05
READ_PER_BYTE = {"disk": 1.36e-9, "bucket": 1 / 1e8}


def current_client() -> Any:
    """The Dask client that ``compute()`` would use now, or None for a local scheduler."""
    if distributed := sys.modules.get("distributed"):
        from dask.base import get_scheduler

        with suppress(RuntimeError):
            owner = getattr(get_scheduler(), "__self__", None)
            if isinstance(owner, distributed.Client):
                return owner
    return None


@dataclass(frozen=True)
class Cluster:
    """Where a graph will run: on the workers of `client`, or else in this process."""

    client: Any
    threads: int
    cache: int

    @classmethod
    def of(cls, client: Any) -> Cluster:
        """The threads and cache of a client's workers, or of this process for None."""
        if client is None:
            return cls(None, cores(), cache_limit())
        limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
        threads = max(sum(client.nthreads().values()), 1)
        return cls(client, threads, cache_limit(min(filter(None, limits), default=None)))

    @classmethod
    def current(cls) -> Cluster:
        """The scheduler that ``compute()`` would use now."""
        return cls.of(current_client())

    @property
    def blocks_per_round(self) -> int:
        """How many blocks one shuffle takes. It makes up to the square of this many shards."""
        return min(max(256, self.threads), 4096)


@dataclass(frozen=True)
class Footprint:
    """The number of points in a block, and the tiles that they touch."""

    points: int
    tiles: IntArray


def footprint(evaluator: Evaluator, points: Points) -> Footprint:
    """The footprint of a block of points; an empty one if any point is refused."""
    try:
        tiles = evaluator.tiles_of(evaluator.flat(points))
    except PointError:
        # The evaluation itself will say where the bad point is.
        return Footprint(0, np.empty(0, np.int64))
    return Footprint(len(tiles), np.unique(tiles[tiles < evaluator.tile_count]).astype(np.int64))


def sample_indices(blocks: int) -> list[int]:
    """The indices of up to `SAMPLED_BLOCKS` blocks, spread evenly over the input."""
    count = min(blocks, SAMPLED_BLOCKS)
    return [(2 * k + 1) * blocks // (2 * count) for k in range(count)]


def check_plan(plan: str) -> None:
    """Raise `InputError` unless `plan` is one of `PLANS`."""
    if plan not in PLANS:
        raise InputError(f"Unknown plan {plan!r}. The choices are: {', '.join(PLANS)}.")


def should_shuffle(
    plan: str,
    evaluator: Evaluator,
    cluster: Cluster,
    sample: Callable[[], tuple[int, Sequence[Footprint]]],
) -> bool:
    """Whether to use the shuffle plan. The reason is logged.

    `sample` gives the number of blocks and the footprints of a few. It is called only if the
    store's size does not settle the matter.
    """
    check_plan(plan)
    cluster = replace(cluster, cache=min(cluster.cache, evaluator.most_cached or cluster.cache))
    cache = size_text(cluster.cache)
    if plan != "auto":
        shuffle, reason = plan == "shuffle", "as asked"
    elif evaluator.location is None:
        shuffle, reason = False, "the field is in memory"
    elif evaluator.nbytes <= cluster.cache:
        shuffle = False
        reason = f"the store, {size_text(evaluator.nbytes)}, fits a worker's cache of {cache}"
    else:
        shuffle, reason = _compare_costs(evaluator, cluster, *sample())
    LOG.info("Plan %s: %s.", "shuffle" if shuffle else "local", reason)
    return shuffle


def _compare_costs(
    evaluator: Evaluator, cluster: Cluster, blocks: int, sample: Sequence[Footprint]
) -> tuple[bool, str]:
    if blocks < 2 or not sample:
        return False, "the points are one block, which reads each tile once"
    tile_bytes, count = evaluator.nbytes / evaluator.tile_count, evaluator.tile_count
    per_block = sum(len(each.tiles) for each in sample) / len(sample)
    seen = len(np.unique(np.concatenate([each.tiles for each in sample])))
    # The tiles that one block in the sample has alone tell how many more each further one brings.
    uses = np.bincount(np.concatenate([each.tiles for each in sample]), minlength=1)
    in_use = min(seen + (uses == 1).sum() / len(sample) * (blocks - len(sample)), count)
    misses = max(1 - cluster.cache / max(in_use * tile_bytes, 1), 0)
    local = max(blocks * per_block * misses, in_use) * tile_bytes
    rounds = -(-blocks // cluster.blocks_per_round)
    shuffled = min(rounds * in_use, blocks * per_block) * tile_bytes
    points = blocks * sum(each.points for each in sample) / len(sample)
    moving = points * SHUFFLE_PER_POINT + blocks * SHUFFLE_PER_BLOCK
    speed = READ_PER_BYTE["disk" if isinstance(evaluator.location, LocalPath) else "bucket"]
    saved = max(local - shuffled, 0) * speed
    return saved > moving, (
        f"a block touches about {per_block:.0f} of {count} tiles, so it takes {size_text(local)} "
        f"of reading in place and {size_text(shuffled)} after a shuffle, which saves about "
        f"{saved:.2g} s of work and costs {moving:.2g} s"
    )
