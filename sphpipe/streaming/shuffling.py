"""The shuffle plan for a table: the values of many blocks at once."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.cluster import completed, explained_failures
from sphpipe.coordinates.cells import Cells
from sphpipe.coordinates.reader import Coordinates
from sphpipe.formats.tables.parquet import Piece
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.query import planner
from sphpipe.query.evaluator import Evaluator, count_lacking
from sphpipe.streaming.sampling import sample_blocks
from sphpipe.streaming.steps import PartTask, RowCounts, evaluate_rows

if TYPE_CHECKING:
    from sphpipe.query.dask_blocks import Blocks

# Rows that this process holds while their values are on the way, when it writes the output itself.
_ROWS_PER_ROUND = 10_000_000


@dataclass(frozen=True)
class Shuffling:
    """Runs the shuffle plan on a cluster, or on this process's threads."""

    evaluator: Evaluator
    cluster: planner.Cluster

    def is_wanted(self, plan: str, table: PointTable) -> bool:
        """Whether to shuffle, as the planner decides from a few blocks of the table."""

        def sample() -> tuple[int, list[planner.Footprint]]:
            count, blocks = sample_blocks(table)
            return count, [planner.footprint(self.evaluator, b.coordinates()) for b in blocks]

        return planner.should_shuffle(plan, self.evaluator, self.cluster, sample)

    def values(
        self, loads: Iterable[Callable[[], Block]], swap: str
    ) -> Generator[tuple[Block, FloatArray, RowCounts], None, None]:
        """Yield each block, its values of shape (output, point), and its tally, in order."""
        check = partial(_checked, self.evaluator)
        for blocks in _rounds(load() for load in loads):
            checked = (evaluate_rows(b, check, swap, self.evaluator.time_basis) for b in blocks)
            points, tallies = zip(*checked, strict=True)
            graph = self._graph([partial(dict, each) for each in points], list(points[0]))
            with explained_failures():
                values = graph.compute(self.cluster.client)
            for block, own, tally, where in zip(blocks, values, tallies, points, strict=True):
                own = own.astype(np.float64, copy=False)
                yield block, own, tally + RowCounts(lacking=count_lacking(own, where))

    def run(self, tasks: Sequence[PartTask]) -> Generator[RowCounts, None, None]:
        """Write each task's part, and yield its tally.

        The workers read each piece twice: for its coordinates, and to write it with values.
        """
        reads = [partial(_piece_points, self.evaluator, task.piece, task.swap) for task in tasks]
        reader = tasks[0].piece.reader
        values = self._graph(reads, [*reader.columns, *reader.constants])
        parts = values.map(_write_part, task=list(tasks))
        if (client := self.cluster.client) is None:
            yield from parts.compute()
            return
        futures = client.get(parts.graph, parts.keys, sync=False)
        with explained_failures(), closing(completed(client, futures, Event())) as results:
            yield from (tally for _, tally in results)

    def _graph(self, reads: Sequence[Callable[[], Coordinates]], names: Sequence[str]) -> Blocks:
        from sphpipe.query.dask_blocks import Blocks
        from sphpipe.query.shuffle import shuffled_values

        points = Blocks.calling(f"sphpipe-read-{uuid.uuid4().hex}", reads)
        return shuffled_values(self.evaluator, points, names, self.cluster)


def _rounds(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    held: list[Block] = []
    rows = 0
    for block in blocks:
        held.append(block)
        rows += len(block.coordinates()["lat"])
        if rows >= _ROWS_PER_ROUND:
            yield held
            held, rows = [], 0
    if held:
        yield held


def _checked(evaluator: Evaluator, coordinates: Coordinates) -> Coordinates:
    """Refuse a bad point now, while its row is still known."""
    evaluator.tiles_of(evaluator.flat(coordinates))
    return coordinates


def _piece_points(evaluator: Evaluator, piece: Piece, swap: str) -> Coordinates:
    parts = [evaluate_rows(b, partial(_checked, evaluator), swap)[0] for b in piece.blocks()]
    if not parts:
        # Even without rows, each coordinate has the type that it has in the other pieces.
        return piece.reader.coordinates(
            Cells(lambda i: pa.nulls(0, piece.schema.field(i).type), str)
        )
    return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}


def _write_part(values: FloatArray, task: PartTask) -> RowCounts:
    done = 0

    def next_values(coordinates: Coordinates) -> FloatArray:
        nonlocal done
        first, done = done, done + len(coordinates["lat"])
        return values[:, first:done].astype(np.float64, copy=False)

    return task(next_values)
