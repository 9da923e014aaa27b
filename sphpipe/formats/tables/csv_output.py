"""A table with its values appended, as text."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.buffers import from_numbers, joined, scalar, segments
from sphpipe.coordinates.numbers import format_numbers
from sphpipe.errors import InputError
from sphpipe.formats.tables.chain import Chain
from sphpipe.formats.tables.csv import TextBlock, TextTable
from sphpipe.formats.tables.parquet_output import ArrowEncoder
from sphpipe.formats.tables.records import WHITESPACE
from sphpipe.formats.tables.table import Block, PointTable

if TYPE_CHECKING:
    from sphpipe.formats.tables.flat import Flattener

Text = Sequence[bytes | memoryview]


class CsvEncoder(Protocol):
    """Turns blocks into text, in any thread."""

    def header(self) -> bytes:
        """The bytes that come before the first block."""

    def encode(self, block: Block, values: FloatArray) -> Text:
        """The block's rows, each with its column of ``values``."""


def csv_encoder(table: PointTable, names: Sequence[str]) -> CsvEncoder:
    """An encoder that appends to the input's own text if it can, and else converts to CSV."""
    table = table.first if isinstance(table, Chain) else table
    if isinstance(table, TextTable):
        return _Appender(table, names)
    from sphpipe.formats.tables.flat import Flattener

    flattener = Flattener.of(table)
    for field in flattener.schema:
        try:
            _written(pa.Table.from_arrays([pa.nulls(1, field.type)], names=[field.name]))
        except pa.ArrowException:
            raise InputError(
                f"Column {field.name!r} holds {field.type}, which CSV cannot. "
                "Write Parquet, as in -o values.parquet."
            ) from None
    return _Converter(flattener, ArrowEncoder.of(flattener.schema, names))


def byte_order_mark(table: PointTable) -> bytes:
    """The mark by which a spreadsheet knows UTF-8, if the input had one or was converted."""
    table = table.first if isinstance(table, Chain) else table
    marked = isinstance(table, TextTable) and (table.file.mark or table.file.codec)
    return codecs.BOM_UTF8 if marked else b""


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

    def encode(self, block: Block, values: FloatArray) -> Text:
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
class _Converter:
    """Writes typed columns as RFC 4180 text."""

    flattener: "Flattener"
    arrow: ArrowEncoder

    def header(self) -> bytes:
        return b",".join(_quoted(name, b",") for name in self.arrow.schema.names) + b"\n"

    def encode(self, block: Block, values: FloatArray) -> Text:
        table = self.arrow.append(self.flattener.rows(block), values)
        try:
            return [_written(table)]
        except pa.ArrowException as error:
            raise InputError(
                f"{block.place(0)} or later: a cell cannot be written as text ({error}). "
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
