"""Tables whose rows a library hands over as typed columns: sheets and layers of features."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest, Coordinates
from sphpipe.coordinates.totals import without_total
from sphpipe.errors import InputError, warn
from sphpipe.formats.tables.chain import Chain
from sphpipe.formats.tables.geometry_column import (
    Geometry,
    check_alike,
    locating_geometry,
)
from sphpipe.formats.tables.table import PointTable

BLOCK_ROWS = 1 << 16
Place = Callable[[int], str]
_PLAIN = {bool, int, float, str, date, datetime, time}


class Origin(Protocol):
    """The workbook sheet or GIS layer of a table, kept so as to write the same format back."""

    @property
    def name(self) -> str:
        """Its name within the file; empty if it has none."""

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        """The rows in order, with the place of each."""


@dataclass(frozen=True)
class TypedTable:
    """A `PointTable` of an `Origin`. ``names`` ends with the geometry's coordinates, if used."""

    origin: Origin
    source: str
    schema: pa.Schema
    extent: int
    units: Sequence[str] = ()
    # The error to raise if a coordinate needs one of these columns.
    unreadable: Mapping[int, str] = field(default_factory=dict)
    geometry: Geometry | None = None
    reader: CoordinateReader = field(default_factory=CoordinateReader)
    # The titles above the header, and the negative index of a last row of totals.
    notes: str = ""
    total: int | None = None

    def finding(self, angles: Choices) -> "TypedTable":
        """The same table, with its columns of latitude and longitude identified."""
        geometry, angles = locating_geometry(self.schema, angles, self.source, self._first_rows)
        table = replace(self, geometry=geometry)
        reader = CoordinateReader.of_angles(table.names, angles, self.source)
        return replace(table, reader=reader)

    def including(self, request: CoordinateRequest) -> "TypedTable":
        if self.geometry:
            return replace(self, reader=self.geometry.reader(self.reader, self.head, request))
        return replace(self, reader=self.reader.including(self.head, request))

    @property
    def head(self) -> TableHead:
        head = TableHead.of_schema(self._seen, self.source, self._cells, self.units)
        return replace(head, notes=self.notes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._seen.names)

    @property
    def columns(self) -> dict[str, int]:
        return self.reader.columns

    def blocks(self) -> Iterator[Callable[[], "TypedBlock"]]:
        left = self.extent
        for rows, place in self.origin.batches():
            left -= rows.num_rows
            total = max(self.total + left, -rows.num_rows) if self.total else 0
            if rows.num_rows:
                yield partial(self._block, rows, place, total if total < 0 else None)

    @property
    def _seen(self) -> pa.Schema:
        return self.geometry.with_axes(self.schema) if self.geometry else self.schema

    def _block(self, rows: pa.Table, place: Place, total: int | None) -> "TypedBlock":
        if not rows.schema.equals(self.schema):
            try:
                rows = rows.cast(self.schema)
            except pa.ArrowException as error:
                raise InputError(
                    f"{self.source}: a column does not fit the type that it has in the other "
                    f"files ({error}). Evaluate the files one by one."
                ) from None
        return TypedBlock(
            self, self.geometry.extended(rows, place) if self.geometry else rows, place, total
        )

    def _first_rows(self) -> pa.Table | None:
        return next((rows for rows, _ in self.origin.batches()), None)

    def _cells(self) -> Iterator[Cells]:
        blocks = (load() for load in self.blocks())
        return (Cells(block.stored_column, block.place) for block in blocks)


@dataclass(frozen=True)
class TypedBlock:
    """A `Block` of a `TypedTable`."""

    table: TypedTable
    rows: pa.Table
    place_of: Place
    total: int | None

    @property
    def extent(self) -> int:
        return self.rows.num_rows

    @property
    def cells(self) -> Cells:
        return without_total(Cells(self.column, self.place), self.total)

    def coordinates(self) -> Coordinates:
        return self.table.reader.coordinates(self.cells)

    def place(self, index: int) -> str:
        return self.place_of(index)

    def to_arrow(self) -> pa.Table:
        return self.rows.select(range(len(self.table.schema)))

    def column(self, index: int) -> pa.Array:
        if index in self.table.unreadable:
            raise InputError(self.table.unreadable[index])
        return self.stored_column(index)

    def stored_column(self, index: int) -> pa.Array:
        """A column as it is stored, without the check for unreadable cells."""
        return self.rows.column(index).combine_chunks()


def batches_of(rows: pa.Table, place: Place) -> Iterator[tuple[pa.Table, Place]]:
    """Split an Arrow table into blocks, each with a function that names its rows in messages."""
    for start in range(0, rows.num_rows, BLOCK_ROWS):
        yield rows.slice(start, BLOCK_ROWS), partial(lambda at, index: place(at + index), start)


def choose_part(
    names: Sequence[str], with_points: Callable[[], Sequence[str]], choice: str | None,
    noun: str, source: str,
) -> str:  # fmt: skip
    """The sheet or layer that the user named, or else the only one that has points."""
    if choice is not None:
        loose = [name for name in names if name.strip().casefold() == choice.strip().casefold()]
        if choice in names or len(loose) == 1:
            return choice if choice in names else loose[0]
        problem, listed = f"has no {noun} {choice!r}", names
    elif not names:
        raise InputError(f"{source} has no {noun} with rows. Name a file of points.")
    elif len(found := names if len(names) == 1 else with_points()) == 1:
        return found[0]
    elif found:
        problem, listed = f"has points in {len(found)} {noun}s", found
    else:
        problem, listed = f"has no {noun} in which points were found", names
    raise InputError(
        f"{source} {problem}. Choose with --sheet from {', '.join(map(repr, listed))}."
    )


def typed_column(cells: Sequence[Any], text: Callable[[Any], str]) -> pa.Array:
    """A column of the one type that holds all the cells exactly, or else of their ``text``."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {int, float} or (len(kinds) <= 1 and kinds <= _PLAIN):
        # Arrow refuses an integer that its type would round.
        with suppress(pa.ArrowInvalid, OverflowError):
            return pa.array(cells)
    return pa.array([None if cell is None else text(cell) for cell in cells], pa.string())


def unused_name(name: str, taken: Sequence[str]) -> str:
    """The name, numbered if need be to differ from the others in more than case."""
    folded = {each.casefold() for each in taken}
    tried = (f"{name}_{number}" if number else name for number in range(len(taken) + 1))
    return next(each for each in tried if each.casefold() not in folded)


def in_common_types(tables: Mapping[str, PointTable], angles: Choices) -> Mapping[str, PointTable]:
    """The tables with one type for each column, since a file's types depend on its cells."""
    typed = {name: table for name, table in tables.items() if isinstance(table, TypedTable)}
    schemas = [table.schema for table in typed.values()]
    if len(typed) < len(tables) or any(each.names != schemas[0].names for each in schemas):
        return tables
    check_alike(schemas, list(typed))
    fields = [_common_field(column) for column in zip(*schemas, strict=True)]
    return {
        name: replace(table, schema=pa.schema(fields, table.schema.metadata)).finding(angles)
        for name, table in typed.items()
    }


def _common_field(fields: Sequence[pa.Field]) -> pa.Field:
    with suppress(pa.ArrowException):
        schemas = [pa.schema([each]) for each in fields]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0)
    return pa.field(fields[0].name, pa.string())


def origins(table: PointTable) -> list[Origin]:
    """The sheet or layer in each of the table's files; none for other formats."""
    return [each.origin for each in _typed_tables(table)]


def warn_of_gaps(table: PointTable) -> None:
    """Warn of the cells that a conversion to another format must leave empty."""
    for each in _typed_tables(table):
        for index, message in each.unreadable.items():
            if index not in each.columns.values():
                warn(f"{message} Until then, such cells are empty in the output.")


def _typed_tables(table: PointTable) -> list[TypedTable]:
    tables = table.tables.values() if isinstance(table, Chain) else [table]
    return [each for each in tables if isinstance(each, TypedTable)]
