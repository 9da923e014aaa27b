"""The header of an ICARTT file, by the ICARTT File Format Standards V2.0 (format index 1001)."""

import re
from dataclasses import replace

from sphpipe.coordinates.columns import Column
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.stated import Stated
from sphpipe.errors import InputError
from sphpipe.formats.tables.dialect import Dialect, dialect_below
from sphpipe.formats.tables.header import decoded

# The number of header lines and the format's index; five lines on, the dates of data and revision.
_START = re.compile(
    rb" *(\d+) *, *(\d{4}) *(?:,.*)?\r?\n(?:.*\n){5} *(\d{4}) *, *(\d\d?) *, *(\d\d?) *, *\d{4} *,"
)
_DETECTION_FLAG = re.compile(r"(?m)^\s*[UL]LOD_FLAG\s*:\s*(-[78]+)\b")


def icartt_dialect(head: bytes, wanted: Choices, source: str) -> Dialect | None:
    """The dialect with each variable's unit, scale and missing values; None for other text."""
    if not (start := _START.match(head)):
        return None
    if start[2] != b"1001":
        raise InputError(
            f"{source} is an ICARTT file of format {start[2].decode()}, which has several lines "
            "for each point. Only format 1001 is read: save the points as CSV."
        )
    lines = head.split(b"\n", int(start[1]))[:-1]
    try:
        columns = _columns(list(map(decoded, lines)), b"-".join(start.groups()[2:]).decode())
    except (ValueError, IndexError):
        raise InputError(
            f"{source}: the ICARTT header lacks a scale factor, a missing value or a line for one "
            "of its variables, or its count of lines is wrong. Correct lines 1 and 10 to 12."
        ) from None
    end = len(b"\n".join(lines).rstrip())
    dialect = dialect_below(head, end, lines[-1].rstrip(), wanted, source)
    return replace(dialect, described=tuple(columns))


def _columns(lines: list[str], date: str) -> list[Column]:
    count = int(lines[9].strip(" ,\r"))
    scales, marks = ([float(x) for x in line.replace(",", " ").split()] for line in lines[10:12])
    flags = tuple(map(float, _DETECTION_FLAG.findall("\n".join(lines))))
    if lines[-1].count(",") < count:
        raise ValueError
    since = f"seconds since {date}"
    columns = [Column("", units=since, standard_name="time")]
    for line, scale, mark in zip(lines[12 : 12 + count], scales, marks, strict=True):
        name, units, *meaning = (x.strip() for x in f"{line},".split(","))
        # The stop and the middle of each interval count from the same midnight as its start.
        is_time = re.search("(?i)stop|end|mid", name) and re.match(r"(?i)s(ec|$)", units)
        units = since if is_time else re.sub("(?i)^(none|n/a|unitless)$", "", units)
        column = Column("", units=units, long_name=" ".join(meaning).strip())
        columns.append(replace(column, stated=Stated(missing=(mark, *flags)), scale=scale))
    return columns
