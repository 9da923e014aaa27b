"""`evaluate_table`: a field's values appended to a table of points that is read in blocks."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import Any

import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.cluster import ClusterExecutor, Executor
from sphpipe.coordinates.reader import Coordinates
from sphpipe.errors import InputError, warn
from sphpipe.field.combined import Combined
from sphpipe.field.field import Field
from sphpipe.field.inputs.tables import value_columns
from sphpipe.formats.tables.crs import radius_in
from sphpipe.formats.tables.dataset import create_dataset, write_parts
from sphpipe.formats.tables.edit import Addition, ArrowEncoder, Change
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.progress import delayed_progress
from sphpipe.query.planner import Cluster
from sphpipe.streaming.output import MAX_BLOCKS_AT_ONCE, Form, Target, parquet_encoder, write_table
from sphpipe.streaming.shuffling import Shuffling
from sphpipe.streaming.steps import FieldValues, PartTask, RowCounts, ValuesOf, evaluate_rows
from sphpipe.threads import map_in_order


def evaluate_table(
    field: Field | Combined,
    table: PointTable,
    source: str,
    target: Target | None,
    *,
    name: str | None = None,
    outside: str = "raise",
    eps: float | None = None,
    plan: str = "auto",
    client: Any = None,
    identity: str | None = None,
) -> None:
    """Write the table with the field's values to `target`, or else to standard output.

    `source` names the table in messages. The other arguments are those of `Field.assign`, and the
    Dask client to run on; without one, the work is shared among this process's threads.
    A dataset resumes from the parts of an interrupted run with the same `identity`.
    """
    system, geometry = table.reader.system, getattr(table, "geometry", None)
    radius = system.radius if system else radius_in(geometry and geometry.crs)
    field._dependence.warn_of_body(radius, f"The points of {source}")
    timed = "time" in (*table.columns, *table.reader.constants)
    evaluator = replace(field._evaluator(eps, timed, table=True, outside=outside), warns=False)
    names = value_columns(evaluator.description, name)
    _check_names(table, names, source)
    values_of, total = FieldValues(evaluator), RowCounts()
    shuffling = Shuffling(evaluator, Cluster.of(client))
    shuffle = shuffling if shuffling.is_wanted(plan, table) else None
    executor = ClusterExecutor(values_of, client, "eval") if client else Executor(values_of)
    # Rows that are printed on the terminal would tear the bar apart.
    with delayed_progress("Evaluating", target is not None or not sys.stdout.isatty()) as advance:

        def report(tally: RowCounts) -> None:
            nonlocal total
            total += tally
            advance(tally.extent / table.extent if table.extent else 0)

        _TableJob(table, names, executor, report, shuffle, evaluator.time_basis).run(
            target, identity
        )
    if evaluator.time_basis and total.gaps:
        warn(f"{source}: {evaluator.time_basis.gap_notice(total.gaps)}")
    for notice in total.notices():
        warn(f"{source}: {notice}")


def _check_names(table: PointTable, names: Sequence[str], source: str) -> None:
    """Refuse value columns that could be mistaken for the table's own."""
    for name in names:
        if not name.strip():
            raise InputError("--name is empty. Give the value column a name.")
        if name in table.names:
            raise InputError(
                f"{source} already has a column {name!r}. Name the values otherwise with --name."
            )


@dataclass(frozen=True)
class _TableJob:
    """Writes one table with its values. `report` gets the tally of each finished block or part.

    The value that the `executor` shares is the field's `ValuesOf`.
    """

    table: PointTable
    names: Sequence[str]
    executor: Executor
    report: Callable[[RowCounts], None]
    shuffling: Shuffling | None = None
    time_basis: TimeBasis | None = None

    def run(self, target: Target | None, identity: str | None = None) -> None:
        """Write the result to `target`, whole or not at all; for None, to standard output."""
        if not target or target.form is not Form.DATASET:
            write_table(target, self.table, Addition(self.names), self._encoded)
        elif isinstance(self.table, ParquetTable):
            self._write_pieces(self.table, target, identity)
        else:
            self._write_blocks(target, identity)

    def _write_blocks(self, target: Target, identity: str | None) -> None:
        """From a table that is read in order to a dataset, after the parts that are done."""
        encoder = parquet_encoder(target, self.table, Addition(self.names))
        tallies: list[RowCounts] = []

        def report(tally: RowCounts) -> None:
            tallies.append(tally)
            self.report(tally)

        def note() -> tuple[int, dict[str, Any]]:
            blocks, total = len(tallies), sum(tallies, RowCounts())
            tallies.clear()
            return blocks, total.to_json()

        with create_dataset(target.location, identity, target.overwrite) as parts:
            notes = parts.finished()
            done = [notes[k] for k in range(next(k for k in count() if k not in notes))]
            self._recall([counts for _, counts in done])
            skipped = sum(blocks for blocks, _ in done)
            with closing(replace(self, report=report)._encoded(encoder.encode, skipped)) as tables:
                write_parts(parts, encoder.schema, tables, len(done), note)

    def _recall(self, notes: Sequence[dict[str, Any]], total: int | None = None) -> None:
        """Count in the parts that an earlier run has finished, and say how many they are."""
        if notes:
            share = f"{len(notes):,} of {total:,}" if total else f"{len(notes):,}"
            verb = "part was" if share == "1" else "parts were"
            print(f"{share} {verb} done before.", file=sys.stderr)
            self.report(sum(map(RowCounts.of_json, notes), RowCounts()))

    def _write_pieces(self, table: ParquetTable, target: Target, identity: str | None) -> None:
        """From Parquet to a dataset, each worker reads and writes by itself."""
        # Partition columns stay where they were, in the names of the folders.
        stored = [field for field in table.schema if field.name not in table.partition_names]
        encoder = ArrowEncoder.of(pa.schema(stored, table.schema.metadata), Addition(self.names))
        swap = self._swap()
        with create_dataset(target.location, identity, target.overwrite) as parts:
            done = parts.finished()
            self._recall(list(done.values()), len(table.pieces))
            tasks = [
                PartTask(piece, i, parts, encoder, swap, self.time_basis)
                for i, piece in enumerate(table.pieces)
                if i not in done
            ]
            with closing(self._run(tasks)) as tallies:
                for tally in tallies:
                    self.report(tally)

    def _run(self, tasks: Sequence[PartTask]) -> Generator[RowCounts, None, None]:
        executor = self.executor
        if self.shuffling and tasks:
            return self.shuffling.run(tasks)
        if isinstance(executor, ClusterExecutor):
            return executor.run(tasks)
        return map_in_order(
            lambda task: task(self._values), tasks, executor.width, executor.stopped
        )

    def _values(self, coordinates: Coordinates) -> FloatArray:
        return self.executor.call(partial(_at, coordinates))

    def _encoded(
        self, encode: Callable[[Change], Any], skipped: int = 0
    ) -> Generator[Any, None, None]:
        """The blocks after the `skipped` ones, with their values, encoded, in order."""
        swap, executor = self._swap(), self.executor
        loads = islice(self.table.blocks(), skipped, None)

        def encoded(block: Block, values: FloatArray, tally: RowCounts) -> tuple[Any, RowCounts]:
            return encode(Change(block, values)), tally

        def work(load: Callable[[], Block]) -> tuple[Any, RowCounts]:
            block = load()
            return encoded(block, *evaluate_rows(block, self._values, swap, self.time_basis))

        threads = min(executor.width, MAX_BLOCKS_AT_ONCE)
        if self.shuffling:
            valued = self.shuffling.values(loads, swap)
            results = map_in_order(lambda each: encoded(*each), valued, threads, executor.stopped)
        else:
            results = map_in_order(work, loads, threads, executor.stopped)
        with closing(results):
            for result, tally in results:
                self.report(tally)
                yield result

    def _swap(self) -> str:
        lat, lon = (self._option(self.table.columns[role]) for role in ("lat", "lon"))
        return f"--lat {lon} --lon {lat}"

    def _option(self, index: int) -> str:
        name = self.table.names[index]
        return str(index + 1) if name == f"column_{index + 1}" else shlex.quote(name)


def _at(coordinates: Coordinates, values_of: ValuesOf) -> FloatArray:
    return values_of(coordinates)
