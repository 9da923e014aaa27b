"""The header of an ICARTT file, by the ICARTT File Format Standards V2.0 (format index 1001)."""

import re
from dataclasses import replace

from sphpipe.coordinates.columns import Column
from sphpipe.coordinates.height_units import STEMS, surface_of
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.stated import Stated
from sphpipe.errors import InputError, warn
from sphpipe.formats.tables.dialect import Dialect, dialect_below
from sphpipe.formats.tables.header import decoded

# The number of header lines and the format's index; five lines on, the dates of data and revision.
_START = re.compile(
    rb" *(\d+) *, *(\d{4}) *(?:,.*)?\r?\n(?:.*\n){5} *(\d{4}) *, *(\d\d?) *, *(\d\d?) *, *\d{4} *,"
)
_NASA_AMES = re.compile(rb"\s*\d+[ \t]+[1-4]\d\d[01]\s*\n(?:.*\n){5}\s*\d{4}(?:[ \t]+\d+){5}\s")
_DETECTION_FLAG = re.compile(r"(?m)^\s*[UL]LOD_FLAG\s*:\s*(-[78]+)\b")


def icartt_dialect(head: bytes, wanted: Choices, source: str) -> Dialect | None:
    """The dialect with each variable's unit, scale and missing values; None for other text."""
    # With LF for a lone CR, every offset stays the same.
    text = re.sub(rb"\r(?!\n)", b"\n", head)
    if _NASA_AMES.match(text):
        warn(
            f"{source} has a NASA Ames header, whose units, scale factors and missing values are "
            "not applied. If the coordinates have any, save the points as ICARTT or CSV."
        )
    if not (start := _START.match(text)):
        return None
    if start[2] != b"1001":
        raise InputError(
            f"{source} is an ICARTT file of format {start[2].decode()}, which has several lines "
            "for each point. Only format 1001 is read: save the points as CSV."
        )
    lines = text.split(b"\n", int(start[1]))[:-1]
    try:
        columns = _columns(list(map(decoded, lines)), b"-".join(start.groups()[2:]).decode())
    except (ValueError, IndexError):
        raise InputError(
            f"{source}: the ICARTT header lacks a scale factor, a missing value or a line for one "
            "of its variables, or its count of lines is wrong. Correct lines 1 and 10 to 12."
        ) from None
    if other := re.match(rb"(?i)[^,]*,\s*(?:\w+[ _])?(days?|hours?|minutes?)\b", lines[8]):
        warn(
            f"{source}: the first column is in {other[1].decode()}, but is read as ICARTT's "
            "seconds. Give its unit and origin, as in --date-format 'hours since 2024-03-15'."
        )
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
    comments = re.sub(r"(?m)^[A-Z_]+:", "", "\n".join(lines[12 + count : -1]))
    for line, scale, mark in zip(lines[12 : 12 + count], scales, marks, strict=True):
        name, units, *meaning = (x.strip() for x in f"{line},".split(","))
        # The stop and the middle of each interval count from the same midnight as its start.
        is_time = re.search("(?i)stop|end|mid", name) and re.match(r"(?i)s(ec|$)", units)
        units = since if is_time else re.sub("(?i)^(none|n/a|unitless)$", "", units)
        column = Column(name, units=units, long_name=" ".join(meaning).strip(), scale=scale)
        is_height = not surface_of(column) and re.search("|".join(STEMS), name.lower())
        surface = surface_of(column, comments) if is_height else None
        columns.append(replace(column, stated=Stated(surface, missing=(mark, *flags))))
    return columns
