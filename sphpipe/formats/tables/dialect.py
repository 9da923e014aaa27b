"""The separator, header and decimal mark of a text table, found from its first lines."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from sphpipe.coordinates.angle_units import is_unit
from sphpipe.coordinates.angles import is_angle
from sphpipe.coordinates.columns import Column, position
from sphpipe.coordinates.names import Choices, candidates, find_columns
from sphpipe.coordinates.numbers import is_empty
from sphpipe.errors import InputError
from sphpipe.formats.tables.header import (
    Header,
    decoded,
    headers,
    is_comment,
    names_columns,
    unquoted,
)
from sphpipe.formats.tables.records import WHITESPACE, Records

# Where two separators fit equally well, the earlier wins: a comma may be a decimal mark.
SEPARATORS = (b"\t", b";", b"|", b",", WHITESPACE)
MAX_TITLE_LINES = 1000
_SAMPLE_ROWS = 20
# Only numbers that look like such a mark, as "missing values: 12" is a count.
_MISSING = re.compile(
    r"(?i)(?:missing|no[ _-]?data|fill[ _]?value|bad[ _]?flag)[a-z_ ]{0,30}[\s:=,;\"']*"
    r"(-\d{2,}(?:\.\d+)?|9{3,}(?:\.\d+)?|-?\d(?:\.\d*)?e\+?\d\d)(?!\.?\d)"
)


@dataclass(frozen=True)
class Dialect:
    """A text table's dialect: its separator, header, decimal mark and coordinate columns."""

    separator: bytes
    decimal: bytes
    names: tuple[str, ...]
    columns: dict[str, int]
    # All that comes before the rows, up to the header's last character.
    preamble: bytes
    # From there to the last character of a row of units, if one follows the header.
    units: bytes
    # The header's fields, unquoted; none if no line names all the columns.
    header: tuple[bytes, ...]
    # Separators that follow every row's last field, though not the header's.
    spare: int
    # The first columns, without their names, as the header of a known format describes them.
    described: tuple[Column, ...] = ()

    @property
    def notes(self) -> str:
        """The titles and comments above the header, unless those have been parsed."""
        above = b"\n".join(self.preamble.splitlines()[: -1 if self.header else None])
        return "" if self.described else decoded(above)

    @cached_property
    def missing(self) -> tuple[float, ...]:
        """The numbers that the `notes` declare to stand for no value."""
        return tuple(map(float, _MISSING.findall(self.notes)))


@dataclass(frozen=True)
class _Reading:
    """One candidate interpretation of a table's first lines."""

    separator: bytes
    header: list[bytes]
    columns: list[int]
    width: int
    end: int
    rows: list[list[bytes]]
    # The share of the rows that have numbers as coordinates, and as many fields as the header.
    fit: float
    commented: bool
    units: bytes = b""


def find_dialect(head: bytes, wanted: Choices, source: str) -> Dialect:
    """The dialect of the table that begins with ``head``, which ends with a line end."""
    numbered = all(position(choice) is not None for choice in wanted.values())
    read = _read_by_position if numbered else _read_by_name
    splits = {separator: Records.split(head, separator) for separator in SEPARATORS}
    readings = [read(records, separator, wanted) for separator, records in splits.items()]
    found = [reading for reading in readings if reading]
    if not found:
        raise _explain(splits, wanted, source)
    best = max(found, key=lambda reading: (reading.fit, not reading.commented))
    width = best.width
    names = _names(best.header + [b""] * (width - len(best.header)))
    columns = find_columns(names, wanted, source)
    padded = all(len(row) > width and not b"".join(row[width:]).strip() for row in best.rows)
    return Dialect(
        separator=best.separator,
        decimal=_decimal(best.rows, list(columns.values())),
        names=names,
        columns=columns,
        preamble=head[: best.end],
        units=best.units,
        header=tuple(best.header) if len(best.header) == width else (),
        spare=min((len(row) - width for row in best.rows), default=0) if padded else 0,
    )


def dialect_below(head: bytes, end: int, names: bytes, wanted: Choices, source: str) -> Dialect:
    """The dialect of the rows after offset `end`, as if the line of `names` were their header."""
    return replace(find_dialect(names + head[end:], wanted, source), preamble=head[:end])


def _read_by_name(records: Records, separator: bytes, wanted: Choices) -> _Reading | None:
    """Find the header: the first line that names the coordinates and has numbers below it."""
    found = None
    for record in range(min(len(records), MAX_TITLE_LINES + 1)):
        fields = records.fields(record)
        commented = is_comment(fields)
        if len(fields) < len(wanted):
            continue
        reading = _as_header(records, record, separator, wanted)
        if reading is None:
            if found and not found.commented and sum(map(is_angle, fields)) >= len(wanted):
                break
            continue
        rows, fit = reading.rows, reading.fit
        if not commented and rows and any(map(is_angle, _cells(rows[0], reading.columns))):
            return reading
        if not found or not commented or (found.commented and fit >= found.fit):
            found = reading
    return found


def _as_header(records: Records, record: int, separator: bytes, wanted: Choices) -> _Reading | None:
    """The reading with this line as the header, if it names the coordinates' columns."""
    fields = records.fields(record)
    for header in headers(fields, separator):
        matches = [candidates(_names(header.names), *each) for each in wanted.items()]
        if not all(matches):
            continue
        columns = [match[0] for match in matches]
        last = record + _has_units(records, record, columns)
        rows, end = _sample(records, last + 1), records.end(record)
        if not names_columns(header, columns, rows, separator):
            continue
        width = max(len(header.names), len(rows[0]) if header.labelled and rows else 0)
        units, fit = records.data[end : records.end(last)], _fit(rows, columns, width)
        return _Reading(
            separator, header.names, columns, width, end, rows, fit, is_comment(fields), units
        )
    return None


def _read_by_position(records: Records, separator: bytes, wanted: Choices) -> _Reading | None:
    """Start the rows at the first numbers. The line above is the header if it is as wide."""
    columns = [position(choice) or 0 for choice in wanted.values()]
    for record in range(min(len(records), MAX_TITLE_LINES + 2)):
        fields = records.fields(record)
        if len(fields) <= max(columns) or is_comment(fields):
            continue
        cells = _cells(fields, columns)
        if not (any(map(is_angle, cells)) or (any(fields) and all(map(is_empty, cells)))):
            continue
        rows = _sample(records, record)
        if not all(map(is_angle, cells)) and any(len(row) != len(fields) for row in rows[1:2]):
            # A title with a number in it.
            continue
        above = headers(records.fields(record - 1), separator)[0].names if record else []
        whole = len(above) == len(fields) and names_columns(Header(above), columns, rows, separator)
        header = above if whole else []
        end, fit = records.end(record - 1) if record else 0, _fit(rows, columns, len(fields))
        return _Reading(separator, header, columns, len(fields), end, rows, fit, False)
    return None


def _has_units(records: Records, header: int, columns: list[int]) -> bool:
    below = records.fields(header + 1) if header + 1 < len(records) else []
    cells = [decoded(unquoted(cell.strip())) for cell in _cells(below, columns)]
    return all(is_unit(x) or re.fullmatch(r"\W?(k?m|ft|met(er|re)s?)\W?", x) for x in cells)


def _names(header: list[bytes]) -> tuple[str, ...]:
    return tuple(decoded(name) or f"column_{i + 1}" for i, name in enumerate(header))


def _sample(records: Records, first: int) -> list[list[bytes]]:
    rows = []
    for record in range(first, min(len(records), first + MAX_TITLE_LINES)):
        fields = records.fields(record)
        if b"".join(fields).strip() and not is_comment(fields):
            rows.append(fields)
            if len(rows) == _SAMPLE_ROWS:
                break
    return rows


def _cells(row: list[bytes], columns: list[int]) -> list[bytes]:
    return [row[i] if i < len(row) else b"" for i in columns]


def _fit(rows: list[list[bytes]], columns: list[int], width: int) -> float:
    numeric = [row for row in rows if all(map(is_angle, _cells(row, columns)))]
    return sum(1 if len(row) == width else 0.5 for row in numeric) / max(len(rows), 1)


def _decimal(rows: list[list[bytes]], columns: list[int]) -> bytes:
    """The decimal mark in the coordinates or, if they are whole, in the other numbers."""
    coordinates = [cell for row in rows for cell in _cells(row, columns)]
    others = [cell for row in rows for cell in row if b'"' not in cell]
    for cells in (coordinates, others):
        if mark := re.search(rb"[.,]", b"".join(cell for cell in cells if is_angle(cell))):
            return mark[0]
    return b"."


def _explain(splits: dict[bytes, Records], wanted: Choices, source: str) -> InputError:
    """The error for a table with no usable header, from the line above the first numbers."""
    if not len(splits[WHITESPACE]):
        return InputError(f"{source} is empty. It needs a header and a row for each point.")
    header, numbers = None, "--x 1 --y 2" if "x" in wanted else "--lat 1 --lon 2"
    for separator, records in splits.items():
        lines = (records.fields(i) for i in range(min(len(records), MAX_TITLE_LINES)))
        first = next((i for i, row in enumerate(lines) if sum(map(is_angle, row)) > 1), None)
        if first is None:
            continue
        header = headers(records.fields(first - 1), separator)[0].names if first else []
        if len(header) > 1:
            break
        if any(position(choice) is not None for choice in wanted.values()):
            header = [b""] * len(records.fields(first))
        else:
            return InputError(
                f"{source} has no header to tell which column is which. Give their numbers, "
                f"as in {numbers}."
            )
        break
    if header is None:
        header = max((records.fields(0) for records in splits.values() if len(records)), key=len)
    try:
        find_columns(_names(header), wanted, source)
    except InputError as error:
        return error
    return InputError(
        f"{source}: none of the first {MAX_TITLE_LINES} lines names the columns, one by one. "
        f"Give their numbers, as in {numbers}."
    )
