"""Points in a sheet of a workbook: Excel's formats, and OpenDocument."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any
from zipfile import ZipFile, is_zipfile

import pyarrow as pa

from sphpipe.coordinates.names import Choices, candidates
from sphpipe.coordinates.totals import TAIL, find_total, warn_of_total
from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.tables.dialect import MAX_TITLE_LINES, Dialect, find_dialect
from sphpipe.formats.tables.table import Place, explained
from sphpipe.formats.tables.typed import TypedTable, batches_of, choose_part, typed_column
from sphpipe.formats.tables.xlsx import WORKBOOK, SheetScan, letters, sheet_part

Row = Sequence[Any]
# The titles, the header, and enough rows below it to judge it by.
_HEAD_ROWS = MAX_TITLE_LINES + 50
_SEPARATOR = ";"


@dataclass(frozen=True)
class Sheet:
    """The `Origin` of a workbook's table. Rows are numbered as the spreadsheet shows them."""

    name: str
    source: str
    rows: pa.Table
    numbers: Sequence[int]
    # None if the table has no header.
    header: int | None
    # The first column, from 0, that is free all the way down from the header.
    free: int
    # The whole file, if it is of the kind that can be written back.
    xlsx: bytes | None

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        return batches_of(self.rows, lambda index: f"{self.source}, row {self.numbers[index]}")


@dataclass(frozen=True)
class _Book:
    """The sheets' names, which of them are hidden, and their rows from cell A1 on."""

    names: list[str]
    hidden: set[str]
    rows: Callable[[str], Iterable[Row]]


def open_workbook(location: Location, angles: Choices, choice: str | None) -> TypedTable:
    """The table in the named sheet, or else in the only one that has points."""
    content = location.read()
    with explained(location, "a workbook", "Save it again as .xlsx, without a password."):
        is_xlsx = _is_xlsx(content)
        with (_xlsx_book if is_xlsx else _other_book)(content, location) as book:
            name = choose_part(
                book.names, lambda: _with_points(book, angles), choice, "sheet", str(location)
            )
            rows = [_trimmed(row) for row in book.rows(name)]
        scan = SheetScan()
        if is_xlsx:
            with ZipFile(io.BytesIO(content)) as package:
                scan = SheetScan.of(package, sheet_part(package, name))
    source = f"{location}, sheet {name!r}"
    for number, columns in scan.uncomputed.items():
        rows += [[] for _ in range(number - len(rows))]
        rows[number - 1] = [None if i in columns else x for i, x in enumerate(rows[number - 1])]
    dialect = _dialect(rows[:_HEAD_ROWS], angles, source)
    header = dialect.preamble.count(b"\n") + 1 if dialect.preamble else 0
    above = header + dialect.units.count(b"\n")
    numbers = [n for n in range(above + 1, len(rows) + 1) if rows[n - 1] or n in scan.uncomputed]
    top = header if dialect.header else above + 1
    width = max([*map(len, rows[top - 1 :]), 1 + max(dialect.columns.values())])
    width = max([width, *(max(x) + 1 for n, x in scan.uncomputed.items() if n > above)])
    names = [*dialect.names, *(f"column_{i + 1}" for i in range(len(dialect.names), width))][:width]
    body = [rows[number - 1] for number in numbers]
    table = pa.Table.from_arrays(
        [_column([row[i] if i < len(row) else None for row in body]) for i in range(width)], names
    )
    free = max([width, *(column + 1 for column, last in scan.corners.items() if last >= top)])
    xlsx = content if is_xlsx else None
    sheet = Sheet(name, source, table, numbers, header if dialect.header else None, free, xlsx)
    units = [_text(cell) for cell in rows[above - 1]][:width] if dialect.units else []
    unreadable = _uncomputed(scan, above, source)
    if total := find_total(body[-TAIL:]):
        warn_of_total(f"{source}, row {numbers[total]}")
    found = TypedTable(source, table.schema, len(body), sheet, unreadable, total)
    return replace(found, units=units, notes=dialect.notes).finding(angles)


def _uncomputed(scan: SheetScan, above: int, source: str) -> dict[int, str]:
    """A message for each column that has a formula without a value, about the first such cell."""
    first: dict[int, int] = {}
    for number, columns in scan.uncomputed.items():
        for column in columns if number > above else ():
            first.setdefault(column, number)
    return {
        column: f"{source}, cell {letters(column)}{number}: the formula has not been computed. "
        "Open the workbook in a spreadsheet program, recalculate it and save it."
        for column, number in first.items()
    }


def _is_xlsx(content: bytes) -> bool:
    if not content.startswith(b"PK") or not is_zipfile(io.BytesIO(content)):
        return False
    with ZipFile(io.BytesIO(content)) as package:
        # openpyxl finds no sheets in the strict variant of the format.
        return WORKBOOK in package.namelist() and b"purl.oclc.org" not in package.read(WORKBOOK)


@contextmanager
def _xlsx_book(content: bytes, location: Location) -> Iterator[_Book]:
    load = needed("openpyxl", "excel", location).load_workbook

    def rows(name: str) -> Iterable[Row]:
        # Some programs state a smaller size than the sheet has.
        book[name].reset_dimensions()
        for row in book[name].iter_rows(values_only=True):
            # openpyxl undoes this escape only in shared strings.
            yield [x.replace("_x005F_", "_") if type(x) is str else x for x in row]

    with warnings.catch_warnings():
        # It warns of what it would lose on saving, which is never left to it.
        warnings.filterwarnings("ignore", module="openpyxl")
        options = {"read_only": True, "data_only": True, "keep_links": False}
        with closing(load(io.BytesIO(content), **options)) as book:
            hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
            yield _Book([sheet.title for sheet in book.worksheets], hidden, rows)


@contextmanager
def _other_book(content: bytes, location: Location) -> Iterator[_Book]:
    calamine = needed("python_calamine", "excel", location)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    hidden = {x.name for x in sheets if x.visible != calamine.SheetVisibleEnum.Visible}

    def rows(name: str) -> Iterable[Row]:
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            # These formats have no integers, and an id should not gain a decimal point.
            yield [
                int(x) if type(x) is float and x.is_integer() and abs(x) < 1e15 else x for x in row
            ]

    yield _Book([sheet.name for sheet in sheets], hidden, rows)


def _with_points(book: _Book, angles: Choices) -> list[str]:
    """The sheets that name coordinates. Hidden or empty ones count only if no other does."""
    ranks = {}
    for name in book.names:
        head = [_trimmed(row) for row in islice(book.rows(name), _HEAD_ROWS)]
        try:
            dialect = _dialect(head, angles, name)
            filled = any(head[(dialect.preamble + dialect.units).count(b"\n") + 1 :])
            ranks[name] = filled, name not in book.hidden
        except InputError:
            # A sheet with two latitudes has points too, and must not be passed over.
            lines = ([cell for cell in row if isinstance(cell, str)] for row in head)
            if any(all(candidates(x, role, angles[role]) for role in angles) for x in lines):
                ranks[name] = True, name not in book.hidden
            elif any(head):
                ranks[name] = False, False
    best = max(ranks.values(), default=None)
    if best == (False, False) and len(ranks) > 1:
        return []
    return [name for name, rank in ranks.items() if rank == best]


def _dialect(head: Sequence[Row], angles: Choices, source: str) -> Dialect:
    """Find the header as in a text file, which has a line for each row."""
    width = max(map(len, head), default=0)

    def line(row: Row) -> str:
        # Within quotes, no other separator divides a cell, and # begins no comment.
        cells = [re.sub(r"\s+", " ", _text(cell)).strip().replace('"', '""') for cell in row]
        return _SEPARATOR.join([f'"{x}"' if x else "" for x in cells] + [""] * (width - len(row)))

    text = "".join(f"{line(row) if row else ''}\n" for row in head)
    dialect = find_dialect(text.encode(errors="replace"), angles, source)
    if dialect.separator != _SEPARATOR.encode():
        raise InputError(
            f"{source}: found no row with latitude and longitude in cells of their own. "
            "Give each a column."
        )
    return dialect


def _trimmed(row: Row) -> list[Any]:
    """The cells up to the last that holds something, with None for the blank ones."""
    cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def _column(cells: list[Any]) -> pa.Array:
    """A sheet's cells as an Arrow column.

    A workbook has one kind of date, so a column holds days only if all are at midnight.
    """
    filled = [cell for cell in cells if cell is not None]
    if filled and all(isinstance(cell, date) for cell in filled):
        cells = [datetime.combine(x, time()) if type(x) is date else x for x in cells]
        if all(cell.time() == time() for cell in cells if cell):
            cells = [cell and cell.date() for cell in cells]
    return typed_column(cells, _text)


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        # As [h]:mm:ss shows it. Surveyors keep degrees, minutes and seconds in that form too.
        minutes, rest = divmod(abs(cell), timedelta(minutes=1))
        seconds = f"{rest.total_seconds():09.6f}".rstrip("0").rstrip(".")
        return f"{'-' * (cell < timedelta())}{minutes // 60:02d}:{minutes % 60:02d}:{seconds}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell).upper() if isinstance(cell, bool) else str(cell)
