"""The gravity fields of GRGS in Toulouse, such as GRIM4 and GRIM5: fixed columns, with rates."""

import math
import re
from dataclasses import replace

import numpy as np

from sphpipe.formats.models.headerless import numbers_of
from sphpipe.formats.models.model_file import ModelFile, trend
from sphpipe.formats.models.triangle import check_counts, check_degree_at, fill_triangle
from sphpipe.formats.number_scan import Rows, check_last_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text, quoted
from sphpipe.models.model import Model

_CONSTANTS = re.compile(rb"(?im)^[ \t]*AE[ \t]+1/F[ \t]+GM[ \t]+OMEGA\b.*\n\s*(.*)")
_NAME = re.compile(rb"(?im)^[ \t]*FIELD[ \t]*-[ \t]*([^,\n]*)")
_DATE = re.compile(rb"(?im)^[ \t]*REFERENCE[ \t]+DATE[ \t]*:[ \t]*(\d{4}(?:\.\d*)?)(?!\S)")
_DEGREE = re.compile(rb"(?im)^[ \t]*MAXIMAL[ \t]+DEGREE[ \t]*:[ \t]*(\d{1,9})(?!\S)")
_TITLES = re.compile(rb"(?im)^[ \t]*L[ \t]+M[ \t]+DOT[ \t]+CBAR[ \t]+SBAR\b.*\n?")

# Fortran's fixed columns leave no space before a number that fills its own.
_JOINED_NUMBER = re.compile(rb"([EeDd][+-]\d\d)(?=[+-]?\d?\.)")
_JOINED_ORDER = re.compile(rb"(?m)^[ \t]*(\d{3})(\d{3})(?![\d.])")
_RATE = re.compile(rb"(?im)^([ \t]*\d+[ \t]+\d+)[ \t]*DOT")
_OTHER_TERM = re.compile(rb"(?im)^[ \t]*\d+[ \t]+\d+[ \t]*(?!DOT)([A-Z]\w\w)")


def recognises(head: bytes) -> bool:
    """Whether the text has the titles 'AE 1/F GM OMEGA'."""
    return bool(_CONSTANTS.search(head))


def read(file: ModelFile) -> Model:
    """Read the lines ``n m C S σC σS``, and those with DOT, which are rates per year."""
    text = file.text
    start = _find(text, _TITLES, "L M DOT CBAR SBAR SIGMA C SIGMA S").end()
    header = Text(text.data[:start], text.place)
    radius, gm = _constants(header)
    stated = _find(header, _DEGREE, "MAXIMAL DEGREE : 120")
    degree = int(stated[1])
    check_degree_at(text, text.line_at(stated.start()), degree)

    body = _JOINED_ORDER.sub(rb"\1 \2", _JOINED_NUMBER.sub(rb"\1 ", text.data[start:]))
    if other := _OTHER_TERM.search(body):
        raise text.error(
            text.line_at(start) + body.count(b"\n", 0, other.start()),
            f"only DOT terms can be read, and this is {quoted(other[1])}. Use the model's ICGEM "
            "file, or remove such lines to do without them.",
        )
    first = text.line_at(start)
    rate_lines = [k for k, line in enumerate(body.split(b"\n"), first) if _RATE.match(line)]
    text = Text(header.data + _RATE.sub(rb"\1 ", body), text.place)
    rows = read_rows(text, start)
    is_rate = np.isin(rows.lines, rate_lines)
    values, rates = rows[~is_rate], rows[is_rate]
    # The last column, LIB, is a flag that a file may have on only some of its lines.
    for some in (values, rates) if is_rate.any() else (values,):
        counts = np.where(some.counts == 7, 6, some.counts)
        check_counts(text, replace(some, counts=counts), (6,), "n m [DOT] C S σC σS [LIB]")
    c, s = fill_triangle(text, _with_axis_term(values) if degree >= 2 else values, degree)
    check_last_number(text, start)
    if values.column(0).min() > 0:
        c[0, 0] = 1

    variation = None
    if is_rate.any():
        origin = float(_find(header, _DATE, "REFERENCE DATE : 1997.00")[1])
        variation = trend(text, rates, degree, np.full(len(rates), origin))
    name = _NAME.search(header.data)
    return file.model(
        c,
        s,
        kind="gravity",
        name=name[1].strip().decode(errors="replace") if name else "",
        gm=gm,
        radius=radius,
        _variation=variation,
    )


def _find(text: Text, pattern: re.Pattern[bytes], example: str) -> re.Match[bytes]:
    match = pattern.search(text.data)
    if not match:
        raise text.error_at_end(
            f"the GRGS header has no line like '{example}'. Add it. {CUT_SHORT}",
        )
    return match


def _constants(header: Text) -> tuple[float, float]:
    """The radius and GM from the header. The series needs neither flattening nor rotation."""
    match = _find(header, _CONSTANTS, "AE 1/F GM OMEGA")
    values = numbers_of(_JOINED_NUMBER.sub(rb"\1 ", match[1]))
    if len(values) != 4 or not all(0 < x < math.inf for x in values[::2]):
        raise header.error(
            header.line_at(match.start(1)),
            "expected the four numbers AE, 1/F, GM and OMEGA, in SI units. Correct the line.",
        )
    return values[0], values[2]


def _with_axis_term(rows: Rows) -> Rows:
    """The rows, with zeros for n = 2, m = 1 if it is absent: GRIM4 fixes the axis that way."""
    if ((rows.column(0) == 2) & (rows.column(1) == 1)).any():
        return rows
    added = rows.lines[-1], 0, 4, len(rows.numbers)
    parts = rows.lines, rows.keys, rows.counts, rows.starts
    lines, keys, counts, starts = map(np.append, parts, added)
    return Rows(lines, keys, counts, starts, np.append(rows.numbers, [2, 1, 0, 0]))
