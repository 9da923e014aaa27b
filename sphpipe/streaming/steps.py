"""Evaluating one block or piece of a table, in whichever thread or process gets it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.reader import Coordinates
from sphpipe.errors import InputError, PointError
from sphpipe.formats.tables.dataset import Parts, write_parquet
from sphpipe.formats.tables.edit import ArrowEncoder, Change
from sphpipe.formats.tables.parquet import Piece
from sphpipe.formats.tables.table import Block
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.query.evaluator import Evaluator, count_lacking
from sphpipe.query.points import no_value_notice

T = TypeVar("T")

# Tracks that cross a seam stay within this many degrees, and fill values do not.
_FAR = 720
# Gives an array of shape (value columns, points).
ValuesOf = Callable[[Coordinates], FloatArray]


@dataclass(frozen=True)
class FieldValues:
    """The `ValuesOf` that sums the field in the process that calls it."""

    evaluator: Evaluator

    def __call__(self, coordinates: Coordinates) -> FloatArray:
        values = self.evaluator(coordinates).astype(np.float64, copy=False)
        return values.reshape(self.evaluator.outputs, len(coordinates["lat"]))


@dataclass(frozen=True)
class RowCounts:
    """How much of the table is done, and its rows with an empty coordinate or a far longitude.

    ``gaps`` are those of the field's time basis in which any row lies. ``lacking`` rows have all
    their coordinates, and no value.
    """

    extent: int = 0
    empty: int = 0
    far: int = 0
    gaps: frozenset[int] = frozenset()
    lacking: int = 0

    def __add__(self, other: RowCounts) -> RowCounts:
        counts = self.extent + other.extent, self.empty + other.empty, self.far + other.far
        return RowCounts(*counts, self.gaps | other.gaps, self.lacking + other.lacking)

    def to_json(self) -> dict[str, Any]:
        """The counts as a part's receipt keeps them."""
        counts = asdict(self)
        return {k: sorted(map(int, x)) if k == "gaps" else int(x) for k, x in counts.items()}

    @classmethod
    def of_json(cls, note: dict[str, Any]) -> RowCounts:
        """The counts in a part's receipt."""
        return replace(cls(**note), gaps=frozenset(note["gaps"]))

    def notices(self) -> Iterator[str]:
        """The warnings about rows with an empty coordinate or a far longitude."""
        if self.empty:
            yield f"{_rows_have(self.empty)} an empty coordinate, and so an empty value."
        if self.lacking:
            yield no_value_notice(self.lacking, "row")
        if self.far:
            yield (
                f"{_rows_have(self.far)} a longitude beyond ±{_FAR}°, which is taken modulo 360°. "
                "If it stands for a missing value, as -999 does, leave the cell empty."
            )


def _rows_have(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


def evaluate_rows(
    block: Block,
    values_of: Callable[[Coordinates], T],
    swap: str,
    time_basis: TimeBasis | None = None,
) -> tuple[T, RowCounts]:
    """The values of a block's rows, and their tally. An error names the row.

    `swap` holds the options that exchange the columns of latitude and longitude.
    """
    coordinates = block.coordinates()
    try:
        values = values_of(coordinates)
    except PointError as error:
        if error.limit in ("height", "time"):
            raise InputError(f"{block.place(error.index)}: {error.problem}") from None
        # The error's own cure speaks of arguments, not of columns.
        lat, lon = (abs(coordinates[role][error.index]) for role in ("lat", "lon"))
        cure = error.cure if error.limit == "region" else "Correct it, or leave it empty."
        if lon <= 90 < lat <= 360:
            cure = f"If the columns are swapped, pass {swap}."
        elif 90 < lat <= 9000 and lat % 100 < 60:
            cure = "If it is degrees and minutes, pass --angle-format ddmm. " + cure
        raise InputError(f"{block.place(error.index)}: {error.cause}. {cure}") from None
    empty = np.logical_or.reduce([np.isnan(column) for column in coordinates.values()])  # NaT too
    far = np.abs(coordinates["lon"]) > _FAR
    gaps = (
        time_basis.gaps_at(time_basis.clock.numbers(coordinates["time"]))
        if time_basis and time_basis.gaps
        else frozenset()
    )
    lacking = count_lacking(values, coordinates) if isinstance(values, np.ndarray) else 0
    return values, RowCounts(
        block.extent, int(np.count_nonzero(empty)), int(np.count_nonzero(far)), gaps, lacking
    )


@dataclass(frozen=True)
class PartTask:
    """A piece of the input, and the part of the output that it becomes."""

    piece: Piece
    number: int
    parts: Parts
    encoder: ArrowEncoder
    swap: str
    time_basis: TimeBasis | None

    def __call__(self, values_of: ValuesOf) -> RowCounts:
        """Write the part. ``values_of`` is called for each block of the piece, in order."""
        tallies = []

        def tables() -> Iterator[pa.Table]:
            for block in self.piece.blocks():
                values, tally = evaluate_rows(block, values_of, self.swap, self.time_basis)
                tallies.append(tally)
                yield self.encoder.encode(Change(block, values))

        with self.parts.create(self.piece.folder, self.number) as file:
            write_parquet(file, self.encoder.schema, tables())
        total = sum(tallies, RowCounts())
        self.parts.record(self.piece.folder, self.number, total.to_json())
        return total
