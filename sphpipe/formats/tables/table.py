"""The `PointTable` and `Block` protocols, which every format of point table meets."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

import pyarrow as pa

from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest, Coordinates
from sphpipe.errors import InputError, SphpipeError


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
