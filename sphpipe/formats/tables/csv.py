"""Tables in delimited text: CSV and its kin."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.coordinates.angles import is_angle
from sphpipe.coordinates.buffers import Flags, to_flags
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import NOTES_TAG, Column
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.numbers import format_numbers, is_empty, read_numbers, without
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest, Coordinates
from sphpipe.coordinates.stated import Stated
from sphpipe.coordinates.totals import LABEL, TAIL, find_total, warn_of_total, without_total
from sphpipe.errors import InputError
from sphpipe.formats.tables.dialect import Dialect, find_dialect
from sphpipe.formats.tables.encoding import TextFile
from sphpipe.formats.tables.header import decoded
from sphpipe.formats.tables.icartt import icartt_dialect
from sphpipe.formats.tables.records import (
    WHITESPACE,
    Records,
    count_lines,
    runaway_quote,
    whole_records,
)
from sphpipe.formats.tables.rtklib import rtklib_dialect

BLOCK_BYTES = 8 << 20
HEAD_BYTES = 1 << 20
MAX_RECORD_BYTES = 32 << 20
_SAMPLE_BYTES = 1 << 16

_LAST_TOTAL = re.compile(rb"%s\b[^\r\n]*[\r\n][\s,;|\x1a]*\Z" % LABEL.encode())
_NAME_ENCODING = "is not UTF-8, as Parquet needs. Name the code page, as in --encoding cp1252."


@dataclass(frozen=True)
class TextTable:
    """A `PointTable` in a text file."""

    file: TextFile
    dialect: Dialect
    reader: CoordinateReader
    # What ends the last line above the rows.
    line_end: bytes
    # The rows that the user has been warned of, since a block may be sampled before it is read.
    noticed: set[str] = field(default_factory=set, compare=False)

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
        given = head, wanted, str(file.location)
        dialect = icartt_dialect(*given) or rtklib_dialect(*given) or find_dialect(*given)
        above = len(dialect.preamble + dialect.units)
        end = re.match(rb"[ \t]*(\r\n?|\n)", head[above:]) if above else None
        return cls(file, dialect, CoordinateReader(dialect.columns), end[0] if end else b"")

    def including(self, request: CoordinateRequest) -> "TextTable":
        return replace(self, reader=self.reader.including(self.head, request))

    @property
    def head(self) -> TableHead:
        dialect, stated = self.dialect, Stated(missing=self.dialect.missing)
        pairs = zip(self.names, self.units, strict=True)
        columns = [Column(name, units=units, stated=stated) for name, units in pairs]
        columns[: len(dialect.described)] = [
            replace(x, name=name) for x, name in zip(dialect.described, self.names, strict=False)
        ]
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

    def without_header(self) -> "TextTable":
        """This table with its text from the first row on, so that it can follow another's."""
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
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(
                f"{source}: two columns are named {twice[0]!r}, which Parquet readers refuse. "
                "Rename one, or write CSV."
            )
        head = self.head
        fields = [pa.field(x.name, pa.string(), metadata=x.attrs or None) for x in head.columns]
        return pa.schema(fields, {NOTES_TAG: head.notes} if head.notes else None)

    @property
    def extent(self) -> int:
        return self.file.location.size() - len(self.file.mark) if self.file.sized else 0

    def blocks(self, size: int | None = None) -> Iterator[Callable[[], "TextBlock"]]:
        preamble, separator = self.dialect.preamble + self.dialect.units, self.dialect.separator
        skip, line, rest, extent = len(preamble), 1 + count_lines(preamble), b"", 0
        fresh: list[bytes] = []
        for chunk, taken in self.file.chunks(size or BLOCK_BYTES):
            fresh.append(chunk[skip:])
            skip, extent = max(0, skip - len(chunk)), extent + taken
            # The last chunk waits for the end. An unfinished row is scanned again only once it has
            # doubled, which keeps the time linear.
            gained = sum(map(len, fresh))
            if extent < (size or BLOCK_BYTES) or gained < len(rest) <= MAX_RECORD_BYTES - gained:
                continue
            data, fresh = b"".join([rest, *fresh]), []
            cut = whole_records(data, separator)
            # A row of totals waits, as it is one only if no point follows.
            if total := _LAST_TOTAL.search(data, max(0, cut - 4096), cut):
                cut = whole_records(data[: total.start() + 1], separator)
            data, rest = data[:cut], data[cut:]
            if data:
                yield partial(TextBlock.parse, self, data, line, extent)
                line, extent = line + count_lines(data), 0
            if len(rest) > MAX_RECORD_BYTES:
                raise InputError(
                    f"{self.file.location}, row {line}: the row is longer than "
                    f"{MAX_RECORD_BYTES >> 20} MiB. Look for a quote that is never closed."
                )
        rest = b"".join([rest, *fresh])
        # The last line may lack its end, even if it is the header.
        if rest or (extent and not preamble.endswith((b"\r", b"\n"))):
            ending = b"\r\n" if b"\r\n" in preamble else b"\n"
            ended = rest if rest.endswith((b"\r", b"\n")) else rest + ending
            yield partial(TextBlock.parse, self, ended, line, extent, is_last=True)


@dataclass(frozen=True)
class TextBlock:
    """A `Block` of text. Comments and blank lines are in ``rows.data``, but not among ``rows``."""

    table: TextTable
    rows: Records
    first_line: int
    extent: int
    total: int | None = None

    @classmethod
    def parse(
        cls, table: TextTable, data: bytes, first_line: int, extent: int, is_last: bool = False
    ) -> "TextBlock":
        records = Records.split(data, table.dialect.separator)
        block = cls(table, records.select(_are_rows(records, table.dialect)), first_line, extent)
        if (offset := runaway_quote(data, table.dialect.separator)) is not None:
            raise InputError(
                f"{block._place_at(offset)}: a quote is opened and not closed. "
                "Close it, and double any quote within quoted text."
            )
        block._check_widths()
        tail = range(len(block.rows))[-TAIL:] if is_last else ()
        has_rows_above = first_line > 1 + count_lines(table.dialect.preamble + table.dialect.units)
        total = find_total([map(decoded, block.rows.fields(row)) for row in tail], has_rows_above)
        if total and (place := block.place(tail[total])) not in table.noticed:
            table.noticed.add(place)
            warn_of_total(place)
        return replace(block, total=total)

    def coordinates(self) -> Coordinates:
        return self.table.reader.coordinates(self.cells)

    @property
    def cells(self) -> Cells:
        return without_total(Cells(self._column, self.place), self.total)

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

    def _column(self, index: int) -> pa.Array:
        """A column's text, with the missing values and the scale that the header declares."""
        cells, own = self.rows.column(index), self.table.dialect.described[index : index + 1]
        stated = own[0].stated if own else Stated(missing=self.table.dialect.missing)
        if not stated.missing:
            return cells
        numbers, others = read_numbers(cells)
        if own and own[0].scale != 1:
            scaled = format_numbers(numbers * own[0].scale, b".", b"")
            cells = pc.if_else(pa.array(others), cells, scaled)
        return without(cells, pa.array(stated.is_missing(numbers)))

    def _text(self, index: int) -> pa.Array:
        cells = self._column(index)
        if b'"' in self.rows.data:
            inner = pc.replace_substring_regex(cells, r'(?s)^ ?"(.*)" *$', r"\1")
            unquoted = pc.replace_substring(inner, '""', '"')
            cells = pc.if_else(pc.equal(inner, cells), cells, unquoted)
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            row = next(i for i, cell in enumerate(cells.to_pylist()) if not _is_utf8(cell or b""))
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
        # A spreadsheet's error, such as #DIV/0!, stands for a cell.
        return is_empty(fields[0]) or re.fullmatch(rb"#[A-Z/0]+[!?]", fields[0]) is not None
    cells = [fields[i] for i in columns]
    return any(map(is_angle, cells)) or all(map(is_empty, cells))


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text
