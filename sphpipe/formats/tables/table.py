"""What every table of points offers, whatever its format."""

from collections.abc import Callable, Iterator
from typing import Protocol

import pyarrow as pa

from sphpipe.arrays import FloatArray

# Keyed by the keyword that `Field.evaluate` takes: "lat", "lon".
Coordinates = dict[str, FloatArray]


class Block(Protocol):
    """Consecutive rows, few enough to hold in memory."""

    @property
    def extent(self) -> int:
        """This block's share of the table's `extent`."""

    def coordinates(self) -> Coordinates:
        """The coordinates of each row, NaN where they are empty."""

    def place(self, index: int) -> str:
        """The file and row of a point, for a message."""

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
        """The table's size, in a unit of its own, for showing progress."""

    def blocks(self) -> Iterator[Callable[[], Block]]:
        """The blocks in order, each as a call that any thread can make to finish reading it."""
