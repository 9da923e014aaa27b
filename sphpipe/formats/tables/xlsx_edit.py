"""A copy of an .xlsx file with further columns in one sheet, or with new numbers in one column.

Only that sheet's XML is edited. Loading and saving with openpyxl would lose the values of
formulas, the charts and the shapes.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO
from xml.sax.saxutils import escape, quoteattr
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from sphpipe.errors import InputError
from sphpipe.formats.tables.edit import Addition, Edit
from sphpipe.formats.tables.workbook import Sheet
from sphpipe.formats.tables.xlsx import (
    WORKBOOK,
    attribute,
    cells_of,
    column_of,
    escaped,
    letters,
    pieces,
    related,
    sheet_part,
)

_RANGE = rb"""(<(?:\w+:)?(%s)\s[^>]*?\bref=["'][A-Z]+(\d+):)([A-Z]+)"""


def write_edited(
    file: BinaryIO, sheet: Sheet, edit: Edit, values: Iterator[Sequence[float]]
) -> None:
    """Write the sheet's workbook, with ``values`` giving the new numbers of each row in turn."""
    assert sheet.xlsx is not None
    if isinstance(edit, Addition):
        added = _Columns(sheet, edit.names)
    else:
        added = _Replaced(sheet, [edit.name], edit.index)
    with ZipFile(io.BytesIO(sheet.xlsx)) as package, ZipFile(file, "w") as copy:
        part = sheet_part(package, sheet.name)
        tables = [x for x in related(package, part).values() if "/tables/" in x]
        for entry in package.infolist():
            fresh = ZipInfo(entry.filename, entry.date_time)
            fresh.compress_type = ZIP_DEFLATED
            if entry.filename == part:
                size = entry.file_size + 64 * len(added.names) * len(sheet.numbers)
                with copy.open(fresh, "w", force_zip64=size > 1 << 30) as stream:
                    stream.writelines(added.sheet_xml(package, part, values))
            else:
                content = package.read(entry)
                content = added.workbook_xml(content) if entry.filename == WORKBOOK else content
                copy.writestr(
                    fresh, added.table_xml(content) if entry.filename in tables else content
                )


@dataclass(frozen=True)
class _Columns:
    sheet: Sheet
    names: Sequence[str]

    def sheet_xml(
        self, package: ZipFile, part: str, values: Iterator[Sequence[float]]
    ) -> Iterator[bytes]:
        rows = zip(self.sheet.numbers, values, strict=True)
        due = next(rows, None)
        for piece in pieces(package, part):
            if isinstance(piece, bytes):
                yield self._widened(piece)
            elif piece[0] == self.sheet.header:
                yield self._row(*piece, self.names)
            elif due and piece[0] == due[0]:
                yield self._row(*piece, due[1])
                due = next(rows, None)
            else:
                yield piece[1][0]
        assert due is None, "every row that openpyxl read is in the XML"

    def workbook_xml(self, content: bytes) -> bytes:
        return content

    def table_xml(self, content: bytes) -> bytes:
        """Extend an Excel table that ends beside the new columns, so that they sort with it."""
        widened = self._widened(content)
        end = re.search(rb"</((?:\w+:)?)tableColumns>", widened)
        if widened == content or end is None:
            return content
        ids = [int(x) for x in re.findall(rb"""tableColumn\s[^>]*?\bid=["'](\d+)""", content)]
        columns = "".join(
            f'<{end[1].decode()}tableColumn id="{number}" name={quoteattr(name)}/>'
            for number, name in enumerate(self.names, max(ids) + 1)
        )
        widened = widened[: end.start()] + columns.encode() + widened[end.start() :]
        count = str(len(ids) + len(self.names)).encode()
        return re.sub(rb"""(tableColumns\s+count=["'])\d+""", rb"\g<1>" + count, widened)

    def _widened(self, xml: bytes) -> bytes:
        """The XML with the new columns in the sheet's size, and in a filter on the header."""
        last = self.sheet.free + len(self.names) - 1

        def widen(found: re.Match[bytes]) -> bytes:
            if found[2] == b"dimension":
                fits = column_of(found[4]) < last
            else:
                fits = (int(found[3]), column_of(found[4]) + 1) == (
                    self.sheet.header,
                    self.sheet.free,
                )
            return found[1] + letters(last).encode() if fits else found[0]

        return re.sub(_RANGE % b"dimension|autoFilter|table", widen, xml)

    def _row(self, number: int, row: re.Match[bytes], contents: Sequence[float | str]) -> bytes:
        prefix, first, inner = row[1].decode(), self.sheet.free, row[3] or b""
        own = list(cells_of(row))
        before = [cell for column, cell in own if column < first]
        # Cells further right are blank, but may have a style.
        cells = {column: _placed(cell, column, number) for column, cell in own if column >= first}
        style = attribute(before[-1][2], b"s") if before else None
        for column, content in enumerate(contents, first):
            start = f'<{prefix}c r="{letters(column)}{number}"'
            if isinstance(content, str):
                start += f' s="{style.decode()}"' if style else ""
                text = f"<{prefix}is><{prefix}t>{escape(escaped(content))}</{prefix}t></{prefix}is>"
                cells[column] = f'{start} t="inlineStr">{text}</{prefix}c>'.encode()
            elif math.isfinite(content):
                # Without the blank cell's style, which could show the number as a date.
                cells[column] = f"{start}><{prefix}v>{content!r}</{prefix}v></{prefix}c>".encode()
        head, tail = before[-1].end() if before else 0, own[-1][1].end() if own else 0
        attributes = re.sub(rb"""\sspans=["'][^"']*.""", b"", row[2])
        inner = b"".join([inner[:head], *(cells[key] for key in sorted(cells)), inner[tail:]])
        return b"<%srow%s>%s</%srow>" % (row[1], attributes, inner, row[1])


@dataclass(frozen=True)
class _Replaced(_Columns):
    """One of the sheet's own columns, whose cells keep their style."""

    column: int

    def workbook_xml(self, content: bytes) -> bytes:
        """Ask for a recalculation, since formulas may use the column."""
        if attribute(content, b"fullCalcOnLoad") is not None:
            return content
        return re.sub(rb"(<(?:\w+:)?calcPr)\b", rb'\1 fullCalcOnLoad="1"', content)

    def table_xml(self, content: bytes) -> bytes:
        """Rename the column in an Excel table, which must agree with its header."""
        found = re.search(rb"""\bref=["']([A-Z]+)(\d+):""", content)
        names = list(re.finditer(rb"""tableColumn\s[^>]*?\bname=("[^"]*"|'[^']*')""", content))
        if not found or int(found[2]) != self.sheet.header:
            return content
        if not 0 <= (own := self.column - column_of(found[1])) < len(names):
            return content
        start, end = names[own].span(1)
        return content[:start] + quoteattr(self.names[0]).encode() + content[end:]

    def _widened(self, xml: bytes) -> bytes:
        return xml

    def _row(self, number: int, row: re.Match[bytes], contents: Sequence[float | str]) -> bytes:
        cell = next((x for column, x in cells_of(row) if column == self.column), None)
        if cell is None or not contents:
            return row[0]
        if re.search(rb"<(?:\w+:)?f[\s>/]", cell[3] or b""):
            raise InputError(
                f"{self.sheet.source}, cell {letters(self.column)}{number} holds a formula, which "
                "would be lost. Paste the column as values, or end the output in .parquet."
            )
        prefix, (content,) = cell[1].decode(), contents
        start = f"<{prefix}c" + re.sub(r"""\st=["'][^"']*.""", "", cell[2].decode())
        if isinstance(content, str):
            text = escape(escaped(content))
            inner = f' t="inlineStr"><{prefix}is><{prefix}t>{text}</{prefix}t></{prefix}is>'
        else:
            inner = f"><{prefix}v>{content!r}</{prefix}v>" if math.isfinite(content) else ">"
        first, last = (row.start(3) - row.start() + at for at in cell.span())
        return row[0][:first] + f"{start}{inner}</{prefix}c>".encode() + row[0][last:]


def _placed(cell: re.Match[bytes], column: int, number: int) -> bytes:
    """A cell's XML with an explicit reference, which it needs once its neighbours change."""
    if attribute(cell[2], b"r"):
        return cell[0]
    cut = cell.start(2) - cell.start()
    return cell[0][:cut] + f' r="{letters(column)}{number}"'.encode() + cell[0][cut:]
