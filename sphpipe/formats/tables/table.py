"""The `PointTable` and `Block` that every format gives, and their form for typed columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Protocol, Self

import pyarrow as pa

from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest, Coordinates
from sphpipe.coordinates.totals import without_total
from sphpipe.errors import InputError, SphpipeError
from sphpipe.formats.tables.geometry_column import Geometry, locating_geometry

Place = Callable[[int], str]


class Block(Protocol):
    """Consecutive rows, few enough to hold in memory."""

    @property
    def extent(self) -> int:
        """This block's share of the table's `extent`."""

    @property
    def cells(self) -> Cells:
        """The cells of each column in the table's `names`."""

    def coordinates(self) -> Coordinates:
        """The coordinates of each row, NaN or NaT where they are empty."""

    @property
    def place(self) -> Callable[[int], str]:
        """Gives the file and row of a point, for a message."""

    def to_arrow(self) -> pa.Table:
        """Every column, in the table's `schema`."""


class PointTable(Protocol):
    """A table whose columns are known and whose rows are yet to be read."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all columns."""

    @property
    def columns(self) -> dict[str, int]:
        """The position in `names` of each coordinate."""

    @property
    def schema(self) -> pa.Schema:
        """The columns' types, and the metadata."""

    @property
    def extent(self) -> int:
        """The table's size, in a unit of its own, for showing progress; 0 if it is unknown."""

    @property
    def reader(self) -> CoordinateReader:
        """The reader that turns this table's cells into coordinates."""

    @property
    def head(self) -> TableHead:
        """The columns in `names`, with their units and first cells."""

    def including(self, request: CoordinateRequest) -> "PointTable":
        """The same table, set up to read latitude, longitude and the requested coordinates."""

    def blocks(self) -> Iterator[Callable[[], Block]]:
        """Yield one function for each block, in order. Any thread can call it to get the block."""


@contextmanager
def explained(
    place: object,
    kind: str,
    cure: str = "Write or copy it again.",
    faults: tuple[type[Exception], ...] = (Exception,),
) -> Iterator[None]:
    """Turn a library's `faults` on a damaged file, which may be of any kind, into one error."""
    try:
        yield
    except (SphpipeError, MemoryError):
        raise
    except faults as error:
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{place} cannot be read as {kind}: {reason}. {cure}") from error


@dataclass(frozen=True)
class ArrowBlock:
    """A `Block` of typed columns. A `geometry` that places the points adds its coordinates."""

    rows: pa.Table
    place: Place
    reader: CoordinateReader
    geometry: Geometry | None = None
    # The error to raise if a coordinate needs one of these columns.
    unreadable: Mapping[int, str] = field(default_factory=dict)
    # The negative index of a last row of totals.
    total: int | None = None

    @property
    def extent(self) -> int:
        return self.rows.num_rows

    @property
    def cells(self) -> Cells:
        rows = self.geometry.extended(self.rows, self.place) if self.geometry else self.rows
        return without_total(Cells(partial(_column, rows, self.unreadable), self.place), self.total)

    def coordinates(self) -> Coordinates:
        return self.reader.coordinates(self.cells)

    def to_arrow(self) -> pa.Table:
        return self.rows


def _column(rows: pa.Table, unreadable: Mapping[int, str], index: int) -> pa.Array:
    if index in unreadable:
        raise InputError(unreadable[index])
    cells = rows.column(index)
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def row_place(source: object, first: int, index: int) -> str:
    """The `Place` of rows that are counted from 1, in a block that has `first` rows before it."""
    return f"{source}, row {first + index + 1}"


@dataclass(frozen=True)
class ArrowTable(ABC):
    """A `PointTable` of typed columns. ``names`` ends with the geometry's coordinates, if used."""

    source: str
    schema: pa.Schema
    extent: int
    _: KW_ONLY
    geometry: Geometry | None = None
    reader: CoordinateReader = field(default_factory=CoordinateReader)
    # A sheet's row of units, and the titles above its header.
    units: Sequence[str] = ()
    notes: str = ""

    @abstractmethod
    def blocks(self) -> Iterator[Callable[[], ArrowBlock]]:
        """Yield one function for each block, in order."""

    def finding(self, angles: Choices) -> Self:
        """The same table, with its columns of latitude and longitude identified."""
        geometry, angles = locating_geometry(self.schema, angles, self.source, self._first_rows)
        table = replace(self, geometry=geometry)
        return replace(table, reader=CoordinateReader.of_angles(table.names, angles, self.source))

    def including(self, request: CoordinateRequest) -> Self:
        if self.geometry:
            return replace(self, reader=self.geometry.reader(self.reader, self.head, request))
        return replace(self, reader=self.reader.including(self.head, request))

    @property
    def head(self) -> TableHead:
        head = TableHead.of_schema(self._seen, self.source, self._stored_cells, self.units)
        return replace(head, notes=self.notes or head.notes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._seen.names)

    @property
    def columns(self) -> dict[str, int]:
        return self.reader.columns

    @property
    def _seen(self) -> pa.Schema:
        return self.geometry.with_axes(self.schema) if self.geometry else self.schema

    def _first_rows(self) -> pa.Table | None:
        return next((load().rows for load in self.blocks()), None)

    def _stored_cells(self) -> Iterator[Cells]:
        return (replace(load(), unreadable={}, total=None).cells for load in self.blocks())
