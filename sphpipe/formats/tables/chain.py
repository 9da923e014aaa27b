"""Several tables with the same columns, one after the other."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa

from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest
from sphpipe.coordinates.stated import METRE
from sphpipe.errors import InputError
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.table import Block, PointTable


@dataclass(frozen=True)
class Chain:
    """A `PointTable` that concatenates others, keyed by name. The first gives the header."""

    tables: Mapping[str, PointTable]

    def __post_init__(self) -> None:
        for name, table in self.tables.items():
            if difference := _difference(table, self.first):
                raise InputError(
                    f"{name} differs from {next(iter(self.tables))} in {difference}. "
                    "Narrow the pattern, or evaluate the files one by one."
                )

    @property
    def first(self) -> PointTable:
        return next(iter(self.tables.values()))

    @property
    def names(self) -> tuple[str, ...]:
        return self.first.names

    @property
    def columns(self) -> dict[str, int]:
        return self.first.columns

    @property
    def reader(self) -> CoordinateReader:
        return self.first.reader

    @property
    def head(self) -> TableHead:
        return self.first.head

    @property
    def schema(self) -> pa.Schema:
        return self.first.schema

    @property
    def extent(self) -> int:
        extents = [table.extent for table in self.tables.values()]
        return sum(extents) if all(extents) else 0

    def including(self, request: CoordinateRequest) -> "Chain":
        return Chain({name: table.including(request) for name, table in self.tables.items()})

    def blocks(self) -> Iterator[Callable[[], Block]]:
        for number, table in enumerate(self.tables.values()):
            if number and isinstance(table, TextTable):
                yield from table.without_header().blocks()
            else:
                yield from table.blocks()


def text_of(table: PointTable) -> TextTable | None:
    """The table, or the first of a chain, if that is text."""
    first = table.first if isinstance(table, Chain) else table
    return first if isinstance(first, TextTable) else None


def _difference(table: PointTable, first: PointTable) -> str | None:
    if type(table) is not type(first):
        return "its format"
    if table.names != first.names:
        return f"its columns, which are {', '.join(table.names)[:200]}"
    if table.columns != first.columns or _units(table) != _units(first):
        return "its coordinates or their units"
    if isinstance(table, TextTable) and isinstance(first, TextTable):
        if table.dialect.described != first.dialect.described:
            return "the date, units or surface that its header states"
        return None if table.dialect.separator == first.dialect.separator else "its separator"
    return None if table.schema.equals(first.schema) else "the types of its columns"


def _units(table: PointTable) -> list[object]:
    """What a text table's row of units and its comments say of the coordinates, to compare."""
    if not isinstance(table, TextTable):
        return []
    length = getattr(table.reader.readers.get("height"), "unit", None) or METRE
    return [length, *(table.units[i].lower() for i in table.columns.values())]
