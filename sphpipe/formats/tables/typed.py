"""Tables whose rows a library hands over as typed columns: sheets and layers of features."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from sphpipe.coordinates.names import Choices
from sphpipe.errors import InputError, warn
from sphpipe.formats.tables.chain import Chain
from sphpipe.formats.tables.geometry_column import check_alike
from sphpipe.formats.tables.table import ArrowBlock, ArrowTable, Place, PointTable

BLOCK_ROWS = 1 << 16
_PLAIN = {bool, int, float, str, date, datetime, time}


class Origin(Protocol):
    """The workbook sheet or GIS layer of a table, kept so as to write the same format back."""

    @property
    def name(self) -> str:
        """Its name within the file; empty if it has none."""

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        """The rows in order, with the place of each."""


@dataclass(frozen=True)
class TypedTable(ArrowTable):
    """The table of an `Origin`. `unreadable` and `total` are as in an `ArrowBlock`."""

    origin: Origin
    unreadable: Mapping[int, str] = field(default_factory=dict)
    total: int | None = None

    def blocks(self) -> Iterator[Callable[[], ArrowBlock]]:
        left = self.extent
        for rows, place in self.origin.batches():
            left -= rows.num_rows
            total = max(self.total + left, -rows.num_rows) if self.total else 0
            if rows.num_rows:
                yield partial(self._block, rows, place, total if total < 0 else None)

    def _block(self, rows: pa.Table, place: Place, total: int | None) -> ArrowBlock:
        if not rows.schema.equals(self.schema):
            try:
                rows = rows.cast(self.schema)
            except pa.ArrowException as error:
                raise InputError(
                    f"{self.source}: a column does not fit the type that it has in the other "
                    f"files ({error}). Evaluate the files one by one."
                ) from None
        return ArrowBlock(rows, place, self.reader, self.geometry, self.unreadable, total)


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
