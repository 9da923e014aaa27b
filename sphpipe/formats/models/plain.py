"""Plain text: a line ``n m C S`` or ``n m C S σC σS`` for each term, below any title."""

import re
from pathlib import PurePath

import numpy as np

from sphpipe.errors import warn
from sphpipe.formats.models.numbers import COMMENT, Rows, check_last_number, parse_number, read_rows
from sphpipe.formats.models.request import Request
from sphpipe.formats.models.triangle import check_counts, fill_triangle
from sphpipe.formats.text import Text, quoted
from sphpipe.models.model import Model

_OTHER_NORMALIZATION = re.compile(
    rb"schmidt|(?:un|non|semi|quasi)-?normali[sz]ed|orthonormal", re.I
)


def recognizes(head: bytes) -> bool:
    """Whether the first line of numbers begins with what could be a degree and an order."""
    start, line = _first_row(head)
    values = [parse_number(field) for field in _fields(line)]
    # Binary files and ICGEM's grids may hold such a line too.
    foreign = re.search(rb"[\x00-\x08]|end_of_head", head[: start + len(line)])
    indices = all(x is not None and x >= 0 and x.is_integer() for x in values[:2])
    return not foreign and indices and 4 <= len(values) <= 8


def read(request: Request) -> Model:
    """The file states no conventions: they are the user's, or else 4π without the phase."""
    text = request.text
    start, line = _first_row(text.data)
    _check_title(request, text.data[:start])
    rows = read_rows(text, start, separator=_separator(line))
    check_counts(text, rows, (4, 6), "n m C S [σC σS]")
    _check_deviations(text, rows)
    c, s = fill_triangle(text, rows)
    check_last_number(text, start)
    return request.model(
        c,
        s,
        normalization=request.normalization or "4pi",
        csphase=bool(request.csphase),
        name=PurePath(request.file_name).stem,
    )


def _fields(line: bytes) -> list[bytes]:
    line = line.replace("\u00a0".encode(), b" ")
    return re.findall(rb'[^\s;"]+' if b";" in line else rb'[^\s,"]+', line)


def _first_row(data: bytes) -> tuple[int, bytes]:
    """The offset and text of the first line that is not a title.

    A line that is mostly numbers counts as a row, so that a damaged one is reported, not skipped.
    """
    for match in re.finditer(rb"[^\n]+", data):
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


def _check_title(request: Request, title: bytes) -> None:
    text = request.text
    for number, line in enumerate(title.lower().split(b"\n"), 1):
        names = _fields(line.lstrip(b"#%! "))
        if [x[:1] for x in names[2:4]] == [b"s", b"c"] and names[0] in (b"n", b"l", b"degree"):
            raise text.error(number, "the column S comes before C. Reorder them as 'n m C S'.")
    if request.normalization is None and (match := _OTHER_NORMALIZATION.search(title)):
        warn(
            f"{text.place}, line {text.line_at(match.start())} says {quoted(match[0])}, but the "
            "coefficients are read as 4π-normalised. State the normalization to settle it."
        )


def _check_deviations(text: Text, rows: Rows) -> None:
    """Magnetic models have rates of change in these columns, which must not be dropped."""
    full = rows.counts == 6
    negative = (rows.column(4, full) < 0) | (rows.column(5, full) < 0)
    if negative.any():
        raise text.error(
            rows.lines[full][np.argmax(negative)],
            "columns 5 and 6 must be standard deviations, but one is negative. If they are "
            "something else, such as rates of change, remove them to read C and S alone.",
        )
