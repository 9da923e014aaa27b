"""The cells of a table's first rows, and of any block of rows, as Arrow arrays."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import from_numbers, to_flags, to_floats
from sphpipe.coordinates.columns import NOTES_TAG, Column, Kind, Syntax
from sphpipe.coordinates.names import NOUNS
from sphpipe.coordinates.numbers import cast_numbers, parse_numbers, trimmed, ungrouped
from sphpipe.errors import InputError

_SAMPLE_ROWS = 2000
_KINDS = {
    r"u?int\d|(half)?float|double|decimal|null": Kind.NUMBER,
    r"(large_)?(string|binary)": Kind.TEXT,
    r"timestamp.*tz": Kind.ZONED,
    "timestamp": Kind.TIMESTAMP,
    "date": Kind.DATE,
    "time|duration": Kind.CLOCK,
}


@dataclass(frozen=True)
class Cells:
    """A block of rows: `column` gives the cells of a column, and `place` names a row."""

    column: Callable[[int], pa.Array]
    place: Callable[[int], str]

    def typed(self, index: int) -> pa.Array:
        """A column in its own type."""
        cells = self.column(index)
        return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells

    def text(self, index: int) -> pa.Array:
        """A column as a binary array."""
        return as_text(self.typed(index))

    def holds_numbers(self, index: int) -> bool:
        """Whether a column's type casts exactly to the nearest float. Decimal types do not."""
        return not re.search("string|binary|decimal", str(self.column(index).type))

    def numbers(self, index: int, noun: str, cure: str) -> FloatArray:
        """A column as floats, NaN where it is empty."""
        cells = self.typed(index)
        if re.search("string|binary|decimal", str(cells.type)):
            return parse_numbers(as_text(cells), noun, self.place, cure)
        return to_floats(cells.cast(pa.float64(), safe=False))

    def measures(self, index: int, noun: str, decimal: bytes) -> FloatArray:
        """`numbers` that may run to thousands, where only the table's `decimal` mark is safe."""
        numbers, text = self.ungrouped(index, noun)
        if text is not None:
            other = "," if decimal == b"." else r"\."
            grouped = pc.match_substring_regex(text, rf"^\D*[1-9]\d?\d?{other}\d\d\d\D*$")
            self.refuse(
                to_flags(pc.and_kleene(grouped, text.is_valid())),
                index,
                f"in {noun} {{}} the mark could separate thousands or decimals. Write it without a "
                f"thousands separator, and with {decimal.decode()!r} before decimals.",
            )
        return numbers

    def ungrouped(self, index: int, noun: str) -> tuple[FloatArray, pa.Array | None]:
        """`numbers` without the thousands separators that leave no doubt, and their text."""
        cure = "Write the number alone, without thousands separators, or leave it empty."
        if self.holds_numbers(index):
            return self.numbers(index, noun, cure), None
        if (numbers := cast_numbers(text := self.text(index))) is None:
            numbers = parse_numbers(text := ungrouped(text), noun, self.place, cure)
        return numbers, text

    def refuse(self, wrong: BoolArray, index: int, problem: str) -> None:
        """Raise for the first row that is `wrong`, with its cell at the ``{}`` of `problem`."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = as_text(self.typed(index)[row : row + 1])[0].as_py() or b""
            shown = repr(cell.decode(errors="replace").strip()[:40])
            raise InputError(f"{self.place(row)}: {problem.replace('{}', shown)}")


@dataclass(frozen=True)
class TableHead:
    """A table's columns and notes, from which the format of its coordinates is inferred.

    Attributes
    ----------
    blocks
        Reads the table from its start. It is called only where the names leave a doubt.
    notes
        The titles and comments above the header.
    whole
        False for one partition of a table, whose cells may not be typical of the rest.
    """

    columns: Sequence[Column]
    source: str
    blocks: Callable[[], Iterable[Cells]]
    syntax: Syntax = Syntax.COMMAND
    decimal: bytes = b"."
    notes: str = ""
    whole: bool = True
    # The column whose first value shows where the rows begin, as a log's first fix does.
    anchor: int = 0

    @classmethod
    def of_schema(
        cls,
        schema: pa.Schema,
        source: str,
        blocks: Callable[[], Iterable[Cells]],
        units: Sequence[str] = (),
    ) -> TableHead:
        """The head of typed columns, whose metadata or row of `units` may describe them."""
        columns, own = [], stored_tags(schema)
        for i, each in enumerate(schema):
            attrs = stored_tags(each)
            attrs |= {"units": units[i]} if units[i : i + 1] and units[i] else {}
            column = Column.with_attrs(each.name, kind_of(each.type), attrs)
            columns.append(replace(column, dtype=str(each.type)).tagged(own))
        return cls(columns, source, blocks, notes=str(own.get(NOTES_TAG, "")))

    @cached_property
    def names(self) -> list[str]:
        """The names of all columns."""
        return [column.name for column in self.columns]

    def sample(self, index: int, search: bool = False) -> list[str]:
        """The cells of a column that are not empty, among the first rows with a position.

        If those are all empty, it may `search` the table for the column's own first cells.
        """
        if not 0 <= index < len(self.columns) or self.columns[index].kind is Kind.OTHER:
            return []
        if index not in self._samples:
            self._samples[index] = _filled(self._first_rows, index)
        if search and not self._samples[index]:
            self._samples[index] = _filled(self._rows_with(index), index)
        return self._samples[index]

    def check_kind(self, index: int, role: str, meant: str, *others: Kind) -> None:
        """Refuse a column whose type cannot hold its coordinate."""
        column = self.columns[index]
        if column.kind not in (Kind.NUMBER, Kind.TEXT, *others):
            raise InputError(
                f"{self.source}: column {column.name!r} holds {column.dtype or column.kind.value}, "
                f"not {meant}. Name the {NOUNS[role]} column with {self.syntax.flag(role)}."
            )

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    @cached_property
    def _first_rows(self) -> tuple[Cells, pa.Array] | None:
        return self._rows_with(self.anchor)

    def _rows_with(self, index: int) -> tuple[Cells, pa.Array] | None:
        """The first block in which a column has cells, and some of the rows that have them."""
        for cells in self.blocks():
            column = cells.typed(index)
            for first in range(0, len(column), _SAMPLE_ROWS):
                empty = to_flags(trimmed(as_text(column[first : first + _SAMPLE_ROWS]))[1])
                if not empty.all():
                    return cells, from_numbers(first + np.flatnonzero(~empty))
        return None


def stored_tags(owner: pa.Schema | pa.Field) -> dict[str, Any]:
    """A table's or a column's metadata as text, with the ``attrs`` that pandas has left there."""
    items = (owner.metadata or {}).items()
    tags = {k.decode(errors="replace"): v.decode(errors="replace") for k, v in items}
    with suppress(ValueError, TypeError):
        tags |= json.loads(tags.get("PANDAS_ATTRS", "{}"))
    return tags


def _filled(rows: tuple[Cells, pa.Array] | None, index: int) -> list[str]:
    if rows is None:
        return []
    bare, empty = trimmed(as_text(rows[0].typed(index).take(rows[1])))
    return [cell.decode(errors="replace") for cell in bare.filter(pc.invert(empty)).to_pylist()]


def kind_of(kind: pa.DataType) -> Kind:
    """The `Kind` of an Arrow type."""
    text = str(kind.value_type if pa.types.is_dictionary(kind) else kind)
    return next((each for pattern, each in _KINDS.items() if re.match(pattern, text)), Kind.OTHER)


def as_text(cells: pa.Array) -> pa.Array:
    """Cells of any type as a binary array."""
    if pa.types.is_duration(cells.type):
        cells = cells.cast(pa.int64())
    return (cells if "binary" in str(cells.type) else cells.cast(pa.string())).cast(pa.binary())


def by_word(cells: pa.Array, number: Callable[[str], float]) -> FloatArray:
    """Map a binary array to floats, with one call for each distinct word. Null gives NaN."""
    coded = trimmed(cells)[0].dictionary_encode()
    known = [number(word.decode(errors="replace")) for word in coded.dictionary.to_pylist()]
    indices = np.nan_to_num(to_floats(coded.indices.cast(pa.float64())), nan=-1)
    return np.array([*known, np.nan])[indices.astype(np.intp)]
