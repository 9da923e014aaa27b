"""Tables in delimited text: CSV and its kin."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.coordinates.buffers import Flags, to_flags
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import Column
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.numbers import is_empty
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest
from sphpipe.coordinates.sexagesimal import is_angle
from sphpipe.errors import InputError
from sphpipe.formats.tables.dialect import Dialect, find_dialect
from sphpipe.formats.tables.encoding import TextFile
from sphpipe.formats.tables.header import decoded
from sphpipe.formats.tables.records import (
    WHITESPACE,
    Records,
    count_lines,
    runaway_quote,
    whole_records,
)
from sphpipe.formats.tables.table import Coordinates

BLOCK_BYTES = 8 << 20
HEAD_BYTES = 1 << 20
MAX_RECORD_BYTES = 32 << 20
_SAMPLE_BYTES = 1 << 16

_NAME_ENCODING = "is not UTF-8, as Parquet needs. Name the code page, as in --encoding cp1252."


@dataclass(frozen=True)
class TextTable:
    """A `PointTable` in a text file."""

    file: TextFile
    dialect: Dialect
    reader: CoordinateReader
    # What ends the last line above the rows.
    line_end: bytes

    @classmethod
    def open(cls, file: TextFile, wanted: Choices) -> "TextTable":
        """Infer a text table's dialect from its first lines, and find the `wanted` columns."""
        with closing(file.chunks(HEAD_BYTES)) as chunks:
            head, taken = next(chunks, (b"", 0))
        if taken < HEAD_BYTES:
            head += b"\n"
        elif not re.search(rb"[\r\n]", head):
            raise InputError(
                f"{file.location}: the first line is longer than {HEAD_BYTES >> 20} MiB. "
                "Give a table with a row for each point."
            )
        dialect = find_dialect(head, wanted, str(file.location))
        above = len(dialect.preamble + dialect.units)
        end = re.match(rb"[ \t]*(\r\n?|\n)", head[above:]) if above else None
        return cls(file, dialect, CoordinateReader(dialect.columns), end[0] if end else b"")

    def including(self, request: CoordinateRequest) -> "TextTable":
        return replace(self, reader=self.reader.including(self.head, request))

    @property
    def head(self) -> TableHead:
        columns = [Column(name, units=x) for name, x in zip(self.names, self.units, strict=True)]
        dialect = self.dialect
        return TableHead(
            columns,
            str(self.file.location),
            self._cells,
            decimal=dialect.decimal,
            notes=dialect.notes,
        )

    @property
    def units(self) -> list[str]:
        """For each column, its cell in the row of units; empty without one."""
        below = Records.split(self.dialect.units + b"\n", self.dialect.separator)
        units = [decoded(unit).strip(' "') for unit in below.fields(0)] if len(below) else []
        return [*units, *[""] * len(self.names)][: len(self.names)]

    def as_sequel(self) -> "TextTable":
        """This table, set up so that its text begins at its first row and can follow another's."""
        return replace(
            self, dialect=replace(self.dialect, units=self.dialect.units + self.line_end)
        )

    def _cells(self) -> Iterator[Cells]:
        return (load().cells for load in self.blocks(min(BLOCK_BYTES, _SAMPLE_BYTES)))

    @property
    def names(self) -> tuple[str, ...]:
        return self.dialect.names

    @property
    def columns(self) -> dict[str, int]:
        return self.reader.columns

    @property
    def schema(self) -> pa.Schema:
        source = self.file.location
        if not all(map(_is_utf8, self.dialect.header)):
            raise InputError(f"{source}: the header {_NAME_ENCODING}")
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(
                f"{source}: two columns are named {twice[0]!r}, which Parquet readers refuse. "
                "Rename one, or write CSV."
            )
        return pa.schema([(name, pa.string()) for name in self.names])

    @property
    def extent(self) -> int:
        return self.file.location.size() - len(self.file.mark) if self.file.sized else 0

    def blocks(self, size: int | None = None) -> Iterator[Callable[[], "TextBlock"]]:
        preamble, separator = self.dialect.preamble + self.dialect.units, self.dialect.separator
        skip, line, rest, extent = len(preamble), 1 + count_lines(preamble), b"", 0
        for chunk, taken in self.file.chunks(size or BLOCK_BYTES):
            data, skip = rest + chunk[skip:], max(0, skip - len(chunk))
            cut = whole_records(data, separator)
            data, rest, extent = data[:cut], data[cut:], extent + taken
            if data:
                yield partial(TextBlock.parse, self, data, line, extent)
                line, extent = line + count_lines(data), 0
            if len(rest) > MAX_RECORD_BYTES:
                raise InputError(
                    f"{self.file.location}, row {line}: the row is longer than "
                    f"{MAX_RECORD_BYTES >> 20} MiB. Look for a quote that is never closed."
                )
        # The last line may lack its end, even if it is the header.
        if rest or (extent and not preamble.endswith((b"\r", b"\n"))):
            ending = b"\r\n" if b"\r\n" in preamble else b"\n"
            ended = rest if rest.endswith(b"\r") else rest + ending
            yield partial(TextBlock.parse, self, ended, line, extent)


@dataclass(frozen=True)
class TextBlock:
    """A `Block` of text. Comments and blank lines are in ``rows.data``, but not among ``rows``."""

    table: TextTable
    rows: Records
    first_line: int
    extent: int

    @classmethod
    def parse(cls, table: TextTable, data: bytes, first_line: int, extent: int) -> "TextBlock":
        records = Records.split(data, table.dialect.separator)
        block = cls(table, records.select(_are_rows(records, table.dialect)), first_line, extent)
        if (offset := runaway_quote(data, table.dialect.separator)) is not None:
            raise InputError(
                f"{block._place_at(offset)}: a quote is opened and not closed. "
                "Close it, and double any quote within quoted text."
            )
        block._check_widths()
        return block

    def coordinates(self) -> Coordinates:
        return self.table.reader.coordinates(self.cells)

    @property
    def cells(self) -> Cells:
        return Cells(self.rows.column, self.place)

    def place(self, index: int) -> str:
        return self._place_at(self.rows.start(index))

    def to_arrow(self) -> pa.Table:
        columns = [self._text(index) for index in range(len(self.table.names))]
        return pa.Table.from_arrays(columns, names=list(self.table.names))

    def _place_at(self, offset: int) -> str:
        line = self.first_line + count_lines(self.rows.data[:offset])
        return f"{self.table.file.location}, row {line}"

    def _check_widths(self) -> None:
        """Check each row's count of fields. Only explicit separators allow a short row."""
        dialect, counts = self.table.dialect, self.rows.counts
        width = len(dialect.names)
        wrong = (
            counts != width if dialect.separator == WHITESPACE else counts > width + dialect.spare
        )
        for index in range(width, width + dialect.spare):
            wrong |= to_flags(pc.match_substring_regex(self.rows.column(index), r"\S"))
        if wrong.any():
            index = int(wrong.argmax())
            raise InputError(
                f"{self.place(index)}: found {counts[index]} fields where the table has {width}. "
                "Give each row a field for each column, and quote those that hold the separator."
            )

    def _text(self, index: int) -> pa.Array:
        cells = self.rows.column(index)
        if b'"' in self.rows.data:
            inner = pc.replace_substring_regex(cells, r'(?s)^ ?"(.*)" *$', r"\1")
            unquoted = pc.replace_substring(inner, '""', '"')
            cells = pc.if_else(pc.equal(inner, cells), cells, unquoted)
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            row = next(i for i, cell in enumerate(cells.to_pylist()) if not _is_utf8(cell))
            raise InputError(f"{self.place(row)}: the text {_NAME_ENCODING}") from None


def _are_rows(records: Records, dialect: Dialect) -> Flags:
    """Which records are neither blank nor comments."""
    rows = np.ones(len(records), bool)
    lone = np.flatnonzero(records.counts == 1)
    rows[lone] = to_flags(pc.match_substring_regex(records.select(lone).column(0), r"[^\s\x1a]"))
    if b"#" in records.data:
        marked = np.flatnonzero(to_flags(pc.match_substring_regex(records.column(0), r"^\s*#")))
        rows[marked] = [_is_labelled_row(records.fields(i), dialect) for i in marked.tolist()]
    return rows


def _is_labelled_row(fields: list[bytes], dialect: Dialect) -> bool:
    """Whether a line that begins with # is a row all the same, as ``#12,48.1,11.6`` is."""
    columns = dialect.columns.values()
    if len(fields) <= max(columns) or (dialect.separator == WHITESPACE and fields[0] == b"#"):
        return False
    if 0 in columns:
        return is_empty(fields[0])
    cells = [fields[i] for i in columns]
    return any(map(is_angle, cells)) or all(map(is_empty, cells))


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text
