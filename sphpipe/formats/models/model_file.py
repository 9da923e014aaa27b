"""What the readers of models share: the file, its header of keywords, and its dated rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from re import Match
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.number_scan import Rows
from sphpipe.formats.text import CUT_SHORT, Text, quoted
from sphpipe.models.model import Model
from sphpipe.models.timing.bases import Pieces
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

OPEN_SPAN = (1900.0, 2100.0)
"""The years for which a trend is taken to hold if its file sets no limits."""


@dataclass(frozen=True)
class ModelFile:
    """A file to read. A convention that the user did not state is None."""

    text: Text
    location: Location
    normalization: str | None
    csphase: bool | None
    kind: str | None = None
    radius: float | None = None

    def model(self, c: FloatArray, s: FloatArray, **attributes: Any) -> Model:
        """A `Model` of these arrays, without a copy. Errors name the file."""
        try:
            return Model._adopt(c, s, _source=self.location.name, **attributes)
        except InputError as error:
            raise InputError(f"{self.text.place}: {error}") from None


class Keywords:
    """The values of a header's keywords, in any case. Each match holds a keyword and its value.

    The header ends at the byte `stop`.
    """

    def __init__(self, text: Text, matches: Iterable[Match[bytes]], stop: int) -> None:
        self.text, self.stop = text, stop
        self._entries: dict[str, list[tuple[int, bytes]]] = {}
        for match in matches:
            entry = text.line_at(match.start()), match[2].strip()
            self._entries.setdefault(match[1].decode().lower(), []).append(entry)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._entries

    def line(self, key: str) -> int:
        """The keyword's line, or the header's last if the keyword is absent."""
        if key in self:
            return self._entries[key.lower()][0][0]
        return self.text.line_at(self.stop - 1)

    def value(self, key: str) -> bytes:
        """The keyword's value; empty if it is absent. Raises if the header has two."""
        (first, value), *others = self._entries.get(key.lower(), [(0, b"")])
        for line, other in others:
            if other != value:
                raise self.text.error(
                    line, f"{key} has another value on line {first}. Remove one of the two."
                )
        return value

    def error(self, key: str, problem: str) -> InputError:
        """An error that gives the keyword's value, or says that it is absent, and the `problem`."""
        found = f"{key} is {quoted(self.value(key))}" if key in self else f"the header has no {key}"
        return self.text.error(self.line(key), f"{found}, {problem}")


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
