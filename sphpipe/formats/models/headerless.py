"""Plain text: a line ``n m C S`` or ``n m C S σC σS`` for each term, below any title."""

import math
import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import check_counts, fill_triangle
from sphpipe.formats.number_scan import (
    COMMENT,
    Rows,
    check_last_number,
    parse_number,
    read_rows,
)
from sphpipe.formats.text import Text, quoted
from sphpipe.models.bodies import is_known_body
from sphpipe.models.coefficients import MAX_DEGREE
from sphpipe.models.model import Model

SKIP_HEADER = (
    "Put # before this line, and pass gm= and radius= (in SI units) and normalization= to "
    "read_model."
)

_EARTH_C20 = {"4pi": -4.8417e-4, "unnorm": -1.08263e-3}
# Binary files and ICGEM's grids may hold lines of numbers too.
_FOREIGN = re.compile(rb"[\x00-\x08]|end_of_head")
_OTHER_NORMALIZATION = re.compile(
    rb"schmidt|(?:un|non|semi|quasi)-?normali[sz]ed|orthonormal", re.I
)


def recognises(head: bytes) -> bool:
    """Whether the first line of numbers begins with what could be a degree and an order."""
    start, line = first_row(head)
    values = [parse_number(field) for field in _fields(line)]
    foreign = _FOREIGN.search(head, 0, start + len(line))
    indices = all(x is not None and x >= 0 and x.is_integer() for x in values[:2])
    count = len(values)
    if count == 3 and values[1] == 0:
        # Three columns throughout are a table of points.
        count = max(len(numbers_of(x)) for x in COMMENT.sub(b"", head[start:]).split(b"\n"))
    return not foreign and indices and 4 <= count <= 8


def read(file: ModelFile) -> Model:
    """Read the table, with the user's conventions or else those usual for its kind."""
    text = file.text
    start, _ = first_row(text.data)
    check_title(file, text.data[:start])
    kind = file.kind
    c, s = read_table(text, start, gravity=kind == "gravity")
    # NGA's tables state nothing, but the Earth's flattening gives them away.
    if kind != "magnetic":
        found = earth_normalization(file, c)
        if kind is None and found == normalization_for(file):
            kind, c[0, 0] = "gravity", 1
    return file.model(
        c,
        s,
        normalization=normalization_for(file),
        csphase=bool(file.csphase),
        kind=kind,
        name=PurePath(file.location.name).stem,
    )


def earth_normalization(file: ModelFile, c: FloatArray) -> str | None:
    """The normalisation in which C20 is the Earth's, if any. The user must confirm "unnorm"."""
    if len(c) <= 2 or c[0, 0] not in (0, 1):
        return None
    found = next((x for x, c20 in _EARTH_C20.items() if abs(c[2, 0] - c20) < 1e-7), None)
    if found == "unnorm" and file.normalization is None:
        raise InputError(
            f"{file.text.place}: C20 = {c[2, 0]:g} is that of the Earth's gravity, "
            "unnormalised. Pass normalization='unnorm' to read_model, or '4pi' if that is chance."
        )
    return found


def read_nga(file: ModelFile) -> Model:
    """Read one of NGA's plain tables (EGM96, EGM2008) as a gravity model."""
    return read(replace(file, kind="gravity"))


def read_table(
    text: Text, start: int, degree: int | None = None, order: int | None = None, *, gravity: bool
) -> tuple[FloatArray, FloatArray]:
    """The arrays ``c`` and ``s`` from the rows at ``start``, and any header's degree and order."""
    rows = read_rows(text, start, separator=_separator(first_row(text.data, start)[1]))
    rows = _with_zonal_sines(rows)
    check_counts(text, rows, (4, 6), "n m C S [σC σS]")
    _check_deviations(text, rows)
    c, s = fill_triangle(text, rows, degree, stated_order=order)
    check_last_number(text, start)
    # Gravity tables leave out the term of the whole mass, which is 1 by the definition of GM.
    if gravity and rows.column(0).min() > 0:
        c[0, 0] = 1
    return c, s


def normalization_for(file: ModelFile) -> str:
    """The user's normalisation, or else the one that is usual for the stated kind."""
    return file.normalization or ("schmidt" if file.kind == "magnetic" else "4pi")


def header_numbers(data: bytes) -> list[float]:
    """The first line of numbers, if it holds constants and a table follows; else none."""
    start, line = first_row(data)
    values = numbers_of(line)
    if len(values) < 2 or values[0] <= 0:
        return []
    radius, second = values[:2]
    term = _is_row(values) and radius.is_integer() and second.is_integer()
    if term and second <= radius <= MAX_DEGREE and not has_constants_last(values):
        return []
    below = numbers_of(first_row(data, next_row(data, start))[1])
    # Rows of a table of points may look like such a header, but not also like a first term.
    opens = _is_row(below) and below[0] in (0, 1, 2) and below[1] == 0
    return values if opens and not _FOREIGN.search(data, 0, start) else []


def has_constants_last(values: list[float]) -> bool:
    """Whether a line is a degree and an order, then GM and the radius of a known body."""
    if len(values) != 4:
        return False
    radius, gm = sorted(values[2:])
    return radius > 0 and (is_known_body(gm, radius) or is_known_body(1e9 * gm, 1e3 * radius))


def _is_row(values: list[float]) -> bool:
    """Whether a line has as many numbers as a term. One of order 0 may lack S and σS."""
    return len(values) in (4, 6) or (len(values) in (3, 5) and values[1] == 0)


def _with_zonal_sines(rows: Rows) -> Rows:
    """The rows, with zeros after C in those of order 0 that leave out S, as SHTOOLS allows."""
    zonal = rows.counts >= 3
    zonal[zonal] = rows.column(1, zonal) == 0
    width = int(np.argmax(np.bincount(rows.counts[~zonal]))) if (~zonal).any() else 4
    short = zonal & (rows.counts < width) & (width in (4, 6))
    # `check_counts` takes these as they are.
    short[short] = (rows.counts[short] != 4) | (rows.column(0, short) > 1)
    if short.any() and (rows.counts[zonal] == width).any():
        # Among whole rows, a lone 0 may as well be an S that has lost its C.
        short[short] = (rows.column(2, short) != 0) | (rows.column(0, short) <= 1)
    if not short.any():
        return rows
    added = np.zeros((np.count_nonzero(short), width))
    added[:, 0], added[:, 2] = rows.column(0, short), rows.column(2, short)
    starts = rows.starts.copy()
    starts[short] = len(rows.numbers) + width * np.arange(len(added))
    counts = np.where(short, width, rows.counts)
    return Rows(rows.lines, rows.keys, counts, starts, np.append(rows.numbers, added))


def numbers_of(line: bytes) -> list[float]:
    """A line's fields, if all are finite numbers; else none."""
    comma = b"." if b";" in line else b","
    values = [parse_number(field.replace(b",", comma)) for field in _fields(line)]
    finite = [x for x in values if x is not None and math.isfinite(x)]
    return finite if len(finite) == len(values) else []


def next_row(data: bytes, start: int) -> int:
    """The offset of the row that follows the one at ``start``, below any names of columns."""
    return first_row(data, data.find(b"\n", start) + 1 or len(data))[0]


def _fields(line: bytes) -> list[bytes]:
    return re.findall(rb'[^\s;"]+' if b";" in line else rb'[^\s,"]+', line)


def first_row(data: bytes, start: int = 0) -> tuple[int, bytes]:
    """The offset and text of the first line that is not a title.

    A line that is mostly numbers counts as a row, so that a damaged one is reported, not skipped.
    """
    for match in re.compile(rb"[^\n]+").finditer(data, start):
        line = COMMENT.sub(b"", match[0][:2000])
        numeric = [parse_number(x.replace(b",", b".")) is not None for x in _fields(line)]
        enough = max(2 if line.lstrip()[:1].isdigit() else 3, 0.6 * len(numeric))
        if numeric and (all(numeric[:2]) or sum(numeric) >= enough):
            return match.start(), line
    return len(data), b""


def _separator(line: bytes) -> bytes:
    if b";" in line:
        return b";"
    # In "2 0 1,5 0,0" the commas are decimal marks, and must not split the numbers.
    return b"," if re.match(rb'[\s,"]*[^\s,"]+[\s"]*,', line) else b""


def check_title(file: ModelFile, title: bytes) -> None:
    """Check the title for another order of columns or another normalisation."""
    text = file.text
    for number, line in enumerate(title.lower().split(b"\n"), 1):
        names = _fields(line.lstrip(b"#%! "))
        if [x[:1] for x in names[2:4]] == [b"s", b"c"] and names[0] in (b"n", b"l", b"degree"):
            raise text.error(number, "the column S comes before C. Reorder them as 'n m C S'.")
    assumed = file.normalization is None and file.kind != "magnetic"
    if assumed and (match := _OTHER_NORMALIZATION.search(title)):
        warn(
            f"{text.place}, line {text.line_at(match.start())} says {quoted(match[0])}, but the "
            "coefficients are read as 4π-normalised. State the normalization to settle it."
        )


def _check_deviations(text: Text, rows: Rows) -> None:
    """Refuse negative numbers in the columns of standard deviations.

    Magnetic models have rates of change in these columns, which must not be dropped.
    """
    full = rows.counts == 6
    negative = (rows.column(4, full) < 0) | (rows.column(5, full) < 0)
    text.refuse(
        rows.lines[full],
        negative,
        "columns 5 and 6 must be standard deviations, but one is negative. If they are "
        "something else, such as rates of change, remove them to read C and S alone.",
    )
