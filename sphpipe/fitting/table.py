"""The sums of a fit over a file of points, which is read block by block."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

from sphpipe.arrays import FloatArray
from sphpipe.cluster import ClusterExecutor
from sphpipe.coordinates.columns import listed, named, position
from sphpipe.errors import InputError, PointError, warn
from sphpipe.fitting.sums import NormalSums, usable_rows
from sphpipe.formats.tables.parquet import ParquetTable, Piece
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.progress import delayed_progress
from sphpipe.threads import cores, map_in_order


@dataclass(frozen=True)
class Observations:
    """The columns of a table that hold the values, and perhaps their weights."""

    values: int
    weights: int | None
    decimal: bytes

    @classmethod
    def find(cls, table: PointTable, source: str, values: str, weights: str | None) -> Observations:
        """From the columns' names, or their numbers from 1."""

        def index(text: str, flag: str) -> int:
            found = named(table.names, text) or [k for k in [position(text)] if k is not None]
            if len(found) != 1 or found[0] >= len(table.names):
                lack = "several columns" if len(found) > 1 else "no column"
                raise InputError(
                    f"{source}: found {lack} {text!r} among {listed(table.names)}. Give {flag} a "
                    "name, or a number from 1."
                )
            return found[0]

        weighted = None if weights is None else index(weights, "--weights")
        return cls(index(values, "--values"), weighted, table.head.decimal)

    def rows(self, block: Block) -> tuple[FloatArray, int]:
        """A block as `usable_rows` gives it. An error names the row."""
        at, cells = block.coordinates(), block.cells
        values = cells.measures(self.values, "value", self.decimal)
        weights = (
            1.0 if self.weights is None else cells.measures(self.weights, "weight", self.decimal)
        )
        try:
            return usable_rows(at["lat"], at["lon"], values, weights)
        except PointError as error:
            raise InputError(f"{block.place(error.index)}: {error.problem}") from None

    def of_piece(self, piece: Piece, degree: int) -> NormalSums:
        """The sums over a piece of Parquet."""
        return NormalSums.of_blocks(map(self.rows, piece.blocks()), degree)


def table_sums(table: PointTable, columns: Observations, degree: int, client: Any) -> NormalSums:
    """The sums over a whole table. With a Dask `client`, its workers read the pieces of Parquet."""
    with delayed_progress("Reading") as advance:

        def rows(load: Any) -> tuple[FloatArray, int]:
            block = load()
            advance(block.extent / table.extent if table.extent else 0)
            return columns.rows(block)

        if client and isinstance(table, ParquetTable):
            executor = ClusterExecutor(degree, client, "fit")

            def of_piece(piece: Piece) -> NormalSums:
                sums = executor.call(partial(columns.of_piece, piece))
                advance(1 / len(table.pieces))
                return sums

            # In order, so that the total has the same bits in every run.
            parts = map_in_order(of_piece, table.pieces, executor.width, executor.stopped)
            return reduce(add, parts, NormalSums())
        if client:
            warn("Workers can share out only Parquet, so this process reads the table by itself.")
        return NormalSums.of_blocks(map_in_order(rows, table.blocks(), cores()), degree)
