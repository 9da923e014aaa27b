"""Writing a table as an Excel workbook."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime
from importlib import import_module
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.chain import text_of
from sphpipe.formats.tables.edit import Addition, Change, Edit, Replacement, new_numbers
from sphpipe.formats.tables.flat import Flattener
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.typed import origins, warn_of_gaps
from sphpipe.formats.tables.workbook import Sheet
from sphpipe.formats.tables.xlsx import MAX_COLUMNS, MAX_ROWS, escaped
from sphpipe.formats.tables.xlsx_edit import write_edited

_OTHER_FORMAT = "End the output in .csv or .parquet."
# Excel counts a day too many before this, and cuts longer text.
_FIRST_DAY, _LONGEST = date(1900, 3, 1), 32_767
# XML has no way to write these.
_CONTROL = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
# Not 007 or +49, and no more than the 15 digits that Excel keeps of a whole number.
_NUMBER = r"^(-?(0|[1-9]\d{0,14})(%s\d{1,20}([eE][+-]?\d\d?)?)?)?$"


def write_workbook(
    target: Location, table: PointTable, edit: Edit, changes: Iterable[Change]
) -> None:
    """Write an edited copy of the input if it is an .xlsx file, or else a new workbook."""
    sheets = [each for each in origins(table) if isinstance(each, Sheet)]
    copied = sheets[0] if len(sheets) == 1 and sheets[0].xlsx else None
    _check_ending(target, copied)
    if copied:
        names = edit.names if isinstance(edit, Addition) else []
        _check_size(target, 0, copied.free + len(names))
        # An Excel table is damaged if its columns' names differ only in case.
        if taken := [x for x in table.names if x.casefold() in map(str.casefold, names)]:
            raise InputError(
                f"{copied.source} already has a column {taken[0]!r}. Name the values otherwise "
                "with --name."
            )
        with written(target) as file:
            write_edited(file, copied, edit, new_numbers(changes))
        return
    openpyxl = needed("openpyxl", "excel", target, "writing")
    if sheets:
        warn(
            f"{target} gets only the table in {sheets[0].name!r}, without formulas and styles. "
            "The whole workbook is kept if the input is a single .xlsx file."
        )
    warn_of_gaps(table)
    whole = _gathered(target, table, edit, changes)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(sheets[0].name[:31] if sheets else "points")
    mark = text.dialect.decimal.decode() if (text := text_of(table)) else None
    _check_text(pa.array(whole.schema.names), "the header", target, first_row=1)
    placing = {table.names[index] for index in table.columns.values()}
    # New numbers have a point, whatever the file's own mark.
    marks = {edit.name: "."} if mark and isinstance(edit, Replacement) else {}
    columns = [
        _cells(
            cells,
            name,
            marks.get(name, mark) if name in placing or not _are_labels(cells) else None,
            target,
        )
        for name, cells in zip(whole.schema.names, whole.columns, strict=True)
    ]

    def cell(content: Any) -> Any:
        if not isinstance(content, tuple):
            return content
        made = openpyxl.cell.WriteOnlyCell(sheet, content[0])
        made.data_type = content[1]
        if content[2]:
            made.number_format = content[2]
        return made

    # openpyxl keeps the sheet in a temporary file, of whose faults lxml tells in its own way.
    faults = (import_module("lxml.etree").LxmlError,) if openpyxl.LXML else ()
    with written(target, _has_whole_sheet, faults) as file:
        try:
            sheet.freeze_panes = "A2"
            sheet.append([cell(_text(name)) for name in whole.schema.names])
            for row in zip(*columns, strict=True):
                sheet.append(list(map(cell, row)))
            sheet.close()
        finally:
            # Left open after a failure, these would print tracebacks as they are collected.
            for stream in (sheet._rows, sheet._writer):
                with suppress(Exception):
                    stream.close()
        with ZipFile(file, "w", ZIP_DEFLATED) as package:
            openpyxl.writer.excel.ExcelWriter(book, package).write_data()


def _has_whole_sheet(path: Path) -> bool:
    with ZipFile(path) as package, package.open("xl/worksheets/sheet1.xml") as sheet:
        sheet.seek(-32, io.SEEK_END)
        return b"</worksheet>" in sheet.read()


def _check_ending(target: Location, copied: Sheet | None) -> None:
    """Refuse a file ending that contradicts the content, as Excel would not open the file."""
    ending = ".xlsx"
    if copied and copied.xlsx:
        with ZipFile(io.BytesIO(copied.xlsx)) as package:
            ending = (
                ".xlsm" if b"macroEnabled.main" in package.read("[Content_Types].xml") else ending
            )
    if not target.name.lower().endswith(ending):
        has = "may hold" if ending == ".xlsm" else "holds no"
        raise InputError(f"{target}: the workbook {has} macros. End the output in {ending}.")


def _check_size(target: Location, rows: int, columns: int) -> None:
    for count, limit, noun in ((rows, MAX_ROWS - 1, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(
                f"{target}: a sheet holds {limit:,} {noun} of points, and there are more. "
                + _OTHER_FORMAT
            )


def _gathered(
    target: Location, table: PointTable, edit: Edit, changes: Iterable[Change]
) -> pa.Table:
    """Collect all rows with their new numbers, since a column's type depends on all its cells."""
    encoder = Flattener.of(table, edit)
    for field in encoder.schema:
        if pa.types.is_nested(field.type):
            raise InputError(
                f"Column {field.name!r} holds {field.type}, which a workbook cannot. "
                "Write Parquet, as in -o values.parquet."
            )
    # The extent of text is in bytes, so its rows are counted as they come.
    _check_size(target, 0 if text_of(table) else table.extent, len(encoder.schema))
    tables, count = [encoder.schema.empty_table()], 0
    for change in changes:
        count += change.values.shape[1]
        _check_size(target, count, 0)
        tables.append(encoder.encode(change))
    return pa.concat_tables(tables)


def _cells(cells: pa.ChunkedArray, name: str, mark: str | None, target: Location) -> Iterator[Any]:
    """Yield each cell for openpyxl: a plain value, or its text, type and number format.

    ``mark`` is the decimal mark of a text file, whose columns of plain numbers become numbers.
    """
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    convert: Callable[[Any], Any] | None = None
    if pa.types.is_floating(kind):
        convert = _float
    elif pa.types.is_boolean(kind) or _are_dates(cells):
        cells = cells.cast(pa.timestamp("ms")) if pa.types.is_timestamp(kind) else cells
    elif pa.types.is_time(kind) and kind.unit != "ns":
        pass
    else:
        try:
            cells = cells.cast(pa.string())
        except pa.ArrowException:
            raise InputError(
                f"Column {name!r} holds {kind}, which a workbook cannot. "
                "Write Parquet, as in -o values.parquet."
            ) from None
        _check_text(cells, f"column {name!r}", target)
        mark = "." if pa.types.is_integer(kind) or pa.types.is_decimal(kind) else mark
        numeric = mark and _all(pc.match_substring_regex(cells, _NUMBER % re.escape(mark)))
        convert = _number if numeric else _text
    return _converted(cells, convert)


def _converted(cells: pa.ChunkedArray, convert: Callable[[Any], Any] | None) -> Iterator[Any]:
    for start in range(0, len(cells), 4096):
        for cell in cells.slice(start, 4096).to_pylist():
            yield None if cell in (None, "") else convert(cell) if convert else cell


def _all(flags: pa.ChunkedArray) -> bool:
    return pc.all(flags).as_py() is not False


def _are_labels(cells: pa.ChunkedArray) -> bool:
    """Whether text has both 1.9 and 1.10, as no way of writing measures does."""
    patterns = (r"^\d+[.,]\d$", r"^\d+[.,][1-9]\d*0$")
    return cells.type == pa.string() and all(
        pc.any(pc.match_substring_regex(cells, x)).as_py() for x in patterns
    )


def _are_dates(cells: pa.ChunkedArray) -> bool:
    """Whether Excel's dates hold them: in no zone or UTC, from 1900 on, and to the millisecond."""
    if pa.types.is_timestamp(cells.type):
        held = cells.cast(pa.timestamp("ms", cells.type.tz), safe=False)
        if cells.type.tz not in (None, "UTC") or not held.cast(cells.type).equals(cells):
            return False
        cells = held
    elif not pa.types.is_date(cells.type):
        return False
    first = pc.min(cells).as_py() or _FIRST_DAY
    return (first.date() if isinstance(first, datetime) else first) >= _FIRST_DAY


def _check_text(cells: pa.ChunkedArray, where: str, target: Location, first_row: int = 2) -> None:
    long = pc.greater(pc.utf8_length(cells), _LONGEST)
    index = pc.index(pc.or_(long, pc.match_substring_regex(cells, _CONTROL)), True).as_py()
    if index >= 0:
        raise InputError(
            f"{target}, {where}, cell {index + first_row}: a workbook cannot hold control "
            f"characters, nor more than {_LONGEST:,} characters in a cell. {_OTHER_FORMAT}"
        )


def _float(number: float) -> tuple[str, str, None] | None:
    # Left to itself, openpyxl writes 16 digits, and a float may need 17.
    return None if math.isnan(number) else (repr(number), "s" if math.isinf(number) else "n", None)


def _number(text: str) -> tuple[str, str, str | None]:
    """The number, with a format that shows its trailing zeros."""
    text = text.replace(",", ".")
    decimals = re.search(r"\.(\d*0)$", text)
    return text, "n", f"0.{'0' * len(decimals[1])}" if decimals else None


def _text(text: str) -> tuple[str, str, None]:
    # Left to itself, openpyxl makes a formula of =1+1.
    return escaped(text), "s", None
