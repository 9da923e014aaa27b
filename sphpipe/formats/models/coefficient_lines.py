"""Checks and parsers that the readers of time-dependent models share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.formats.models.number_scan import Rows
from sphpipe.formats.models.request import Request
from sphpipe.formats.text import Text
from sphpipe.models.timing.bases import Pieces
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

CUT_SHORT = "If the file was cut short, fetch it again."

OPEN_SPAN = (1900.0, 2100.0)
"""The years for which a trend is taken to hold if its file sets no limits."""


def plain_spaces(data: bytes) -> bytes:
    """Replace the no-break spaces that a header gets when it is copied from a web page."""
    return data.replace("\u00a0".encode(), b" ")


def refuse(text: Text, lines: IntArray, faults: BoolArray, problem: str) -> None:
    """Raise at the first line that is at fault, if any is."""
    if faults.any():
        raise text.error(int(lines[faults].min()), problem)


@contextmanager
def at_line(text: Text, line: int) -> Iterator[None]:
    """Add the file and the line to input errors that are raised within the block."""
    try:
        yield
    except InputError as error:
        raise text.error(line, str(error)) from None


def chosen(rows: Rows, which: BoolArray | IntArray | slice) -> Rows:
    """The rows that `which` selects."""
    parts = (rows.lines, rows.keys, rows.counts, rows.starts)
    lines, keys, counts, starts = (part[which] for part in parts)
    return Rows(lines, keys, counts, starts, rows.numbers)


def degrees_and_orders(text: Text, rows: Rows, degree: int) -> tuple[IntArray, IntArray]:
    """n and m from the first two columns, checked against the model's degree."""
    n, m = rows.column(0), rows.column(1)
    refuse(
        text,
        rows.lines,
        (n != np.floor(n)) | (m != np.floor(m)) | (m < 0) | (m > n) | (n > degree),
        f"n and m must be whole numbers with 0 ≤ m ≤ n ≤ {degree}, the model's degree. Correct "
        "the line.",
    )
    return n.astype(np.int64), m.astype(np.int64)


def trend(text: Text, rates: Rows, degree: int, origins: FloatArray) -> Variation:
    """The variation from rows ``n m Ċ Ṡ``, each of which counts from its calendar year."""
    n, m = degrees_and_orders(text, rates, degree)
    repeated = np.ones(len(n), bool)
    repeated[np.unique(n * (n + 1) // 2 + m, return_index=True)[1]] = False
    refuse(text, rates.lines, repeated, "this rate was given before. Remove one of the two.")
    c, s = np.zeros((2, 2, n.max() + 1, n.max() + 1))
    for sets, column in ((c, 2), (s, 3)):
        with np.errstate(over="ignore"):
            sets[:, n, m] = rates.column(column) * (origins[0] - origins), rates.column(column)
    return Variation(Pieces(Clock("calendar"), OPEN_SPAN, (origins[0],)), c, s)


def instants(text: Text, lines: IntArray, stamps: FloatArray) -> Any:
    """Convert dates written as the number yyyymmdd.hhmm to datetime64."""
    scaled = stamps.clip(0, 1e8) * 1e4
    digits = np.rint(scaled).astype(np.int64)
    year = digits // 10**8
    month, day, hour, minute = (digits // 10**power % 100 for power in (6, 4, 2, 0))
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    faults = (year < 1000) | (month < 1) | (month > 12) | (days.astype("M8[M]") != months)
    # Published files round up to minute 60.
    faults |= (minute > 60) | (hour * 60 + minute > 1440) | (abs(scaled - digits) > 0.01)
    if faults.any():
        row = np.argmax(faults)
        raise text.error(
            lines[row],
            f"{stamps[row]:.14g} is not a date of the form yyyymmdd or yyyymmdd.hhmm. Correct "
            f"it. {CUT_SHORT}",
        )
    return days + (hour * 60 + minute).astype("m8[m]")


def check_conventions(request: Request, normalization: str) -> None:
    """Refuse options that contradict a format with this normalisation and no (−1)^m."""
    if request.normalization not in (None, normalization) or request.csphase:
        option = "csphase=True" if request.csphase else f"normalization={request.normalization!r}"
        raise InputError(
            f"{request.text.place}: the file has normalization {normalization!r} and no "
            f"Condon–Shortley phase, which contradicts {option}. Leave the option out."
        )
