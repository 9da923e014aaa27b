"""The indices, rates and dates in the rows of a model that depends on time."""

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.formats.number_scan import Rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.timing.bases import Pieces
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

OPEN_SPAN = (1900.0, 2100.0)
"""The years for which a trend is taken to hold if its file sets no limits."""


def degrees_and_orders(text: Text, rows: Rows, degree: int) -> tuple[IntArray, IntArray]:
    """n and m from the first two columns, checked against the model's degree."""
    n, m = rows.column(0), rows.column(1)
    text.refuse(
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
    text.refuse(rates.lines, repeated, "this rate was given before. Remove one of the two.")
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
