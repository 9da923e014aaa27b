"""Writing a table as text. Rows that came from text keep all their other bytes."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sphpipe.coordinates.buffers import from_numbers, joined, scalar, segments, spans
from sphpipe.coordinates.columns import KIND_TAG
from sphpipe.coordinates.numbers import format_numbers
from sphpipe.errors import InputError
from sphpipe.formats.tables.chain import text_of
from sphpipe.formats.tables.csv import TextBlock, TextTable
from sphpipe.formats.tables.edit import Addition, Change, Edit, Replacement
from sphpipe.formats.tables.flat import Flattener
from sphpipe.formats.tables.records import WHITESPACE, Records
from sphpipe.formats.tables.rtklib import restated
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.typed import warn_of_gaps

Text = Sequence[bytes | memoryview]


def csv_encoder(table: PointTable, edit: Edit) -> "_Appender | _Replacer | _Converter":
    """An encoder that edits the input's own text if it can, and else converts to CSV.

    Its ``header`` comes before the first block. Any thread may ``encode`` a block.
    """
    if text := text_of(table):
        return _Appender(text, edit.names) if isinstance(edit, Addition) else _Replacer(text, edit)
    warn_of_gaps(table)
    flattener = Flattener.of(table, edit)
    for field in flattener.schema:
        try:
            _written(pa.Table.from_arrays([pa.nulls(1, field.type)], names=[field.name]))
        except pa.ArrowException:
            raise InputError(
                f"Column {field.name!r} holds {field.type}, which CSV cannot. "
                "Write Parquet, as in -o values.parquet."
            ) from None
    return _Converter(flattener)


def byte_order_mark(table: PointTable) -> bytes:
    """The mark by which a spreadsheet knows UTF-8, if the input had one or was converted."""
    text = text_of(table)
    return codecs.BOM_UTF8 if text and (text.file.mark or text.file.codec) else b""


@dataclass(frozen=True)
class _Appender:
    """Copies the input's bytes, and slips the values in after each row's last field."""

    table: TextTable
    names: Sequence[str]

    def header(self) -> bytes:
        dialect = self.table.dialect
        names = [_quoted(name, dialect.separator) for name in self.names if dialect.header]
        units = dialect.units + dialect.separator * len(names) if dialect.units else b""
        return dialect.separator.join([dialect.preamble, *names]) + units

    def encode(self, change: Change) -> Text:
        block, values, _ = change
        assert isinstance(block, TextBlock)
        dialect, rows = block.table.dialect, block.rows
        separator, width = scalar(dialect.separator), len(dialect.names)
        cuts = np.append(0, rows.ends[rows.first + np.minimum(rows.counts, width) - 1])
        text = segments(rows.data, cuts)
        if (rows.counts < width).any():
            lacking = from_numbers(np.maximum(width - rows.counts, 0))
            text = _join([text, pc.binary_repeat(separator, lacking)])
        missing = b"NaN" if dialect.separator == WHITESPACE else b""
        cells = [format_numbers(column, dialect.decimal, missing) for column in values]
        if dialect.decimal == dialect.separator:
            cells = [_join([scalar(b'"'), column, scalar(b'"')]) for column in cells]
        return [joined(pc.binary_join_element_wise(text, *cells, separator)), rows.data[cuts[-1] :]]


@dataclass(frozen=True)
class _Replacer:
    """Copies the input's bytes, but for one column's name and its changed cells."""

    table: TextTable
    new: Replacement

    def header(self) -> bytes:
        return _renamed(self.table, self.new) + self.table.dialect.units

    def encode(self, change: Change) -> Text:
        block, (values,), changed = change
        assert isinstance(block, TextBlock)
        dialect, rows = block.table.dialect, block.rows
        column = block.table.head.columns[self.new.index]
        marks = column.stated.missing
        missing = b"%.15g" % marks[0] if marks else b"NaN" * (dialect.separator == WHITESPACE)
        fields = rows.first[changed] + self.new.index
        cells = format_numbers(values[changed] / column.scale, dialect.decimal, missing)
        quote = scalar(b'"' * (dialect.decimal == dialect.separator))
        resumed = np.append(0, rows.ends[fields])
        before = spans(rows.data, resumed[:-1], rows.starts[fields])
        return [joined(_join([before, quote, cells, quote])), rows.data[resumed[-1] :]]


def _renamed(table: TextTable, new: Replacement) -> bytes:
    """The titles and the header, with the column's new name."""
    dialect = table.dialect
    text = dialect.preamble
    if not dialect.header or not dialect.header[new.index]:
        return text
    lines = Records.split(text + b"\n", dialect.separator)
    start = end = lines.start(len(lines) - 1)
    # A comment mark, a label or a unit may be a field of its own, so the names are sought in turn.
    for name in filter(None, dialect.header[: new.index + 1]):
        spelled = rb"\s+".join(map(re.escape, name.split())).replace(b'"', b'""?')
        found = re.compile(rb"(?<!\w)%s(?!\w)" % spelled).search(text, end)
        assert found, "the names were read from this line"
        start, end = found.span()
    old = dialect.header[new.index]
    name = new.name.encode("utf-8" if old.decode(errors="ignore").encode() == old else "cp1252")
    above = text[:start]
    if dialect.described:
        # ICARTT names each variable on a line of its own too, and RTKLIB states the surface.
        above = re.sub(rb"(?<![^\r\n])%s(?= *,)" % re.escape(old), lambda _: name, above)
        above = restated(above, new.tags[KIND_TAG])
    return above + (name.replace(b'"', b'""') if b'""' in text[start:end] else name) + text[end:]


@dataclass(frozen=True)
class _Converter:
    """Writes typed columns as RFC 4180 text."""

    flattener: Flattener

    def header(self) -> bytes:
        return b",".join(_quoted(name, b",") for name in self.flattener.schema.names) + b"\n"

    def encode(self, change: Change) -> Text:
        table = self.flattener.encode(change)
        try:
            return [_written(table)]
        except pa.ArrowException as error:
            raise InputError(
                f"{change.block.place(0)} or later: a cell cannot be written as text ({error}). "
                "Write Parquet, as in -o values.parquet."
            ) from None


def _written(table: pa.Table) -> memoryview:
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False))
    return memoryview(sink.getvalue())


def _join(parts: list[pa.Array | pa.Scalar]) -> pa.Array:
    return pc.binary_join_element_wise(*parts, scalar(b""))


def _quoted(name: str, separator: bytes) -> bytes:
    text = name.encode()
    if separator in text or re.search(rb'["\r\n\t]', text):
        return b'"' + text.replace(b'"', b'""') + b'"'
    return text
