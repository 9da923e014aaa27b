"""From the cells of a time, in one column or several, to UTC or to decimal years."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.buffers import to_floats, to_times
from sphpipe.coordinates.cells import Cells, by_word, kind_of
from sphpipe.coordinates.columns import Kind, Syntax
from sphpipe.coordinates.dates import Dates, instants, is_clock, number_of_word, parse_clock
from sphpipe.coordinates.numbers import sample_numbers
from sphpipe.coordinates.time_units import COUNTS, Count, to_utc

# Other numbers are more likely to count something else.
USUAL_YEARS = (1500, 2200)
_DAY = 86_400


@dataclass(frozen=True)
class Years:
    """A column of decimal years; any number is one if the user has `stated` it."""

    index: int
    stated: bool = False

    def read(self, cells: Cells, syntax: Syntax) -> NDArray:
        years = cells.numbers(self.index, "time", "Give all rows decimal years, or all rows dates.")
        wrong = (years < USUAL_YEARS[0]) | (years > USUAL_YEARS[1])
        if not self.stated and wrong.any():
            cure = count_cure(float(years[wrong.argmax()]), syntax)
            cells.refuse(wrong, self.index, f"time {{}} does not look like a year. {cure}")
        return years


@dataclass(frozen=True)
class Counts:
    """A column of steps from an origin, such as Modified Julian dates or Unix seconds."""

    index: int
    count: Count
    stated: bool = False

    def read(self, cells: Cells, syntax: Syntax) -> NDArray:
        numbers = cells.numbers(self.index, "time", "Write the number alone, or leave it empty.")
        times = self.count.instants(numbers)
        first, last = (np.datetime64(str(year)) for year in USUAL_YEARS)
        wrong = np.isinf(numbers) if self.stated else (times < first) | (times > last)
        if wrong.any():
            cure = count_cure(float(numbers[wrong.argmax()]), syntax)
            cells.refuse(wrong, self.index, f"time {{}} does not fit the column's unit. {cure}")
        return times


@dataclass(frozen=True)
class Instants:
    """A column of dates or timestamps: typed, or as text in a known spelling."""

    index: int
    spelling: Dates | None = None

    def read(self, cells: Cells, syntax: Syntax) -> NDArray:
        if self.spelling is None:
            return to_times(cells.typed(self.index))
        text = cells.text(self.index)
        times, wrong = self.spelling.parse(text)
        if wrong.any() and is_clock(text[int(wrong.argmax())].as_py().decode("latin-1").strip()):
            cells.refuse(wrong, self.index, "time {} has no date. Write the date before it.")
        cells.refuse(
            wrong,
            self.index,
            "time {} is not a date, or not in the column's form. Write dates as 2024-12-31T23:59, "
            f"or give their form, as in {syntax.option('date_format', '%d/%m/%y')}.",
        )
        return times


@dataclass(frozen=True)
class Calendar:
    """A year with its month and day, or with its day of the year. The day may have a fraction."""

    year: int
    month: int | None
    day: int | None

    def read(self, cells: Cells, syntax: Syntax) -> NDArray:
        cure = "Write the number alone, or leave it empty."
        year = cells.numbers(self.year, "year", cure)
        cells.refuse(
            (year < 1000) | (year > 9999) | (year % 1 > 0),
            self.year,
            "year {} is not a whole year of four digits. Write it so.",
        )
        day = np.ones(len(year)) if self.day is None else cells.numbers(self.day, "day", cure)
        month = np.ones(len(year))
        if self.month is not None:
            month = by_word(cells.text(self.month), _month)
        empty = np.isnan(year + month + day)
        whole = np.floor(day.clip(-1, 999))
        parts = {"j": whole} if self.month is None else {"m": month, "d": whole}
        times, good = instants({"Y": year, **parts}, len(year))
        last = self.day if self.day is not None else self.month
        cells.refuse(
            ~(good | empty),
            self.year if last is None else last,
            "{} does not make a date with the columns beside it. Correct it, or name the time's "
            f"columns with {syntax.flag('time')}.",
        )
        return _later(times, np.where(empty, np.nan, day % 1 * _DAY))


DateColumns = Years | Counts | Instants | Calendar
"""The columns of a date or a whole time. Each reads ``datetime64[us]``, or decimal years."""


@dataclass(frozen=True)
class ClockPart:
    """A column that adds to the date: steps of `seconds`, or digits as ``%H%M``, or text."""

    index: int
    seconds: float | None = None
    codes: str = ""
    # The most that it may add, in seconds.
    limit: float = _DAY + 1

    def read(self, cells: Cells, syntax: Syntax) -> FloatArray:
        """Seconds, NaN where the cell is empty."""
        typed = cells.typed(self.index)
        if kind_of(typed.type) is Kind.CLOCK:
            unit = pa.duration("us") if pa.types.is_duration(typed.type) else pa.time64("us")
            micros = typed.cast(unit, safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
            return to_floats(micros) / 1e6
        if self.seconds is None and self.codes not in ("%H%M", "%H%M%S"):
            seconds, wrong = parse_clock(cells.text(self.index), self.codes)
        else:
            numbers = cells.numbers(self.index, "time of day", "Write it as a number in all rows.")
            seconds = numbers * self.seconds if self.seconds else _unpacked(numbers, self.codes)
            wrong = (seconds < 0) | (seconds > self.limit)
        forms = " or ".join(syntax.option("date_format", x) for x in ("%H%M%S", "seconds"))
        cells.refuse(
            wrong,
            self.index,
            f"{{}} is not a time of day, or not in the column's form. Correct it, or give its "
            f"form, as in {forms}.",
        )
        return seconds


@dataclass(frozen=True)
class TimeReader:
    """Reads a time: its date, the parts of its time of day, and its zone and scale."""

    index: int
    source: DateColumns
    clock: tuple[ClockPart, ...] = ()
    # Seconds ahead of UTC.
    offset: float = 0.0
    scale: str = "utc"
    syntax: Syntax = Syntax.COMMAND

    @property
    def is_plain(self) -> bool:
        """Whether one column holds the whole time, in UTC or in decimal years."""
        alone = not self.clock and not self.offset and self.scale == "utc"
        if isinstance(self.source, Instants):
            return alone and (self.source.spelling is None or self.source.spelling.includes_iso)
        return alone and isinstance(self.source, Years)

    def read(self, cells: Cells) -> NDArray:
        """``datetime64[us]`` in UTC or decimal years, NaT or NaN where a cell is empty."""
        times = self.source.read(cells, self.syntax)
        if times.dtype.kind != "M":
            return times
        if self.clock:
            seconds = sum(part.read(cells, self.syntax) for part in self.clock)
            # A date that brings its own time of day keeps it.
            times = _later(times, np.where(times == times.astype("M8[D]"), seconds, 0))
        if self.offset:
            times = _later(times, np.full(len(times), -self.offset))
        return to_utc(times, self.scale)


def count_cure(number: float, syntax: Syntax) -> str:
    """Advice for a message: the values of ``date_format`` that make this number a recent time."""
    fitting = ["%Y%m%d"] if 1800_01_01 <= number <= 2200_00_00 else []
    for name, count in COUNTS.items():
        step = count.seconds or unix_step(number)
        time = Count(count.origin, step).instants(np.array([number]))[0]
        if np.datetime64("1971") < time < np.datetime64("2050") and abs(number) > 366:
            fitting.append(name)
    forms = [*fitting[:3], "seconds since 2000-01-01", "year"]
    return f"Say what it is: {', '.join(syntax.option('date_format', x) for x in forms)}."


def unix_step(number: float) -> float:
    """Guess the unit of a Unix time from its size, in seconds. 1e11 s would be the year 5138."""
    return next((step for step in (1, 1e-3, 1e-6) if abs(number) * step < 1e11), 1e-9)


def _later(times: NDArray, seconds: FloatArray) -> NDArray:
    return times + np.rint(seconds * 1e6).astype("m8[us]")


def _unpacked(numbers: FloatArray, codes: str) -> FloatArray:
    """Seconds from hhmm or hhmmss; infinite where the minutes or seconds pass 59 or 60."""
    rest, seconds = np.divmod(numbers, 100) if codes == "%H%M%S" else (numbers, 0 * numbers)
    hours, minutes = np.divmod(rest, 100)
    return np.where(
        (minutes >= 60) | (seconds >= 61), np.inf, hours * 3600 + minutes * 60 + seconds
    )


def _month(word: str) -> float:
    """The number of a month; 0 for a word that is none, and NaN for an empty cell."""
    if word.lower() in ("", "nan", "na", "n/a", "null", "none"):
        return np.nan
    number = float(np.fmax(sample_numbers([word])[0], number_of_word(word.rstrip("."))))
    return number if number % 1 == 0 and 1 <= number <= 12 else 0.0
