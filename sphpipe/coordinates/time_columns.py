"""Finding the columns that make up a time, and how each is written."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cache

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.clock_columns import Clocks
from sphpipe.coordinates.columns import Kind, listed, plain
from sphpipe.coordinates.dates import COMPACT_DATES, Dates, has_clock, is_clock, is_date
from sphpipe.coordinates.names import find_column, several_columns
from sphpipe.coordinates.numbers import sample_numbers
from sphpipe.coordinates.time_units import (
    COUNTS,
    DateFormat,
    TimePart,
    can_date_a_row,
    count_of,
    part_of,
    scale_of,
    step_of,
    zone_of,
)
from sphpipe.coordinates.times import (
    USUAL_YEARS,
    Calendar,
    ClockPart,
    Counts,
    DateColumns,
    Instants,
    TimeReader,
    Years,
    unix_step,
)
from sphpipe.errors import InputError

_TYPED = (Kind.DATE, Kind.TIMESTAMP, Kind.ZONED)
_CALENDAR = (TimePart.YEAR, TimePart.MONTH, TimePart.DAY, TimePart.DAY_OF_YEAR)
_BY_POSITION = (
    TimePart.YEAR,
    TimePart.MONTH,
    TimePart.DAY,
    TimePart.HOUR,
    TimePart.MINUTE,
    TimePart.SECOND,
)
_BY_CODE = dict(zip("YmdHMSjb", (*_BY_POSITION, TimePart.DAY_OF_YEAR, TimePart.MONTH), strict=True))


class Content(Enum):
    """The kind of time that a column's first cells hold."""

    INSTANTS = auto()
    DATES = auto()
    CLOCKS = auto()
    NUMBERS = auto()
    OTHER = auto()


def find_time(
    head: TableHead, choice: int | Sequence[int] | None, stated: DateFormat, taken: Collection[int]
) -> TimeReader:
    """The reader of a table's time.

    One column that is the `choice` is joined by those that hold the rest of its time. A list
    names all that are to be read. Columns that are `taken` hold another coordinate.
    """
    if choice is None or isinstance(choice, int):
        parts = {i: _part(head, i) for i in range(len(head.names)) if i not in taken or i == choice}
        return _TimeColumns(head, parts, stated, False).reader(choice)
    return _TimeColumns(head, _listed_parts(head, choice, stated), stated, True).reader(choice[0])


class _TimeColumns:
    """The columns that may belong to a time, each with the part that its name stands for."""

    def __init__(
        self, head: TableHead, parts: dict[int, TimePart | None], stated: DateFormat, listed: bool
    ) -> None:
        self.head, self.parts, self.stated, self.listed = head, parts, stated, listed
        self.content = cache(lambda index: _content(head, index))
        self.numbers = cache(lambda index: sample_numbers(head.sample(index)))
        clocks = lambda index: self.content(index) is Content.CLOCKS  # noqa: E731
        self.clocks = Clocks(head, parts, stated, clocks)

    def reader(self, choice: int | None) -> TimeReader:
        main = self._dating_column() if choice is None else choice
        self.head.sample(main, search=True)
        clock = None
        if self._is_time_of_day(main):
            clock, main = main, self._dating_column(beside=main)
        if self.parts[main] in _CALENDAR[1:] and self.content(main) is not Content.DATES:
            main = self._year_beside(main)
        self.head.check_kind(main, "time", "dates or years", *_TYPED)
        source = self._source(main)
        parts: tuple[ClockPart, ...] = ()
        if self.parts[main] is TimePart.WEEK and isinstance(source, Counts):
            parts = self.clocks.of_week(main)
        elif self._lacks_time_of_day(main, source):
            parts = self.clocks.of_day(main, clock, self.listed)
        used = [main, *(part.index for part in parts)]
        if isinstance(source, Counts):
            # A count is from an origin in UTC, or on the scale that it names.
            scale, offset = source.count.scale, self.stated.offset or 0.0
            if self.parts[main] is TimePart.WEEK and isinstance(
                zone := zone_of(self.head.columns[main]), float
            ):
                offset = offset or zone
            source = replace(source, count=replace(source.count, scale="utc"))
        else:
            scales = {scale_of(self.head.columns[index]) for index in used} - {"utc"}
            scale = next(iter(scales), "utc")
            offset = 0.0 if isinstance(source, Years) else self.clocks.offset(used)
        return TimeReader(main, source, parts, offset, scale, self.head.syntax)

    def _named(self, *parts: TimePart) -> list[int]:
        return [index for index, part in self.parts.items() if part in parts]

    def _dating_columns(self, beside: int | None) -> list[int]:
        """The best columns to give the date: the most complete that the table has."""
        head, content = self.head, self.content
        marked = [i for i in self.parts if head.columns[i].standard_name == "time"]
        usual = self._named(TimePart.TIME, TimePart.DATE, TimePart.DAY, TimePart.DECIMAL_YEAR)
        counted = [i for i in self.parts if self._count(i) or self.parts[i] is TimePart.WEEK]
        tiers = (
            marked,
            [i for i in usual if content(i) is Content.INSTANTS],
            [i for i in self._named(TimePart.DECIMAL_YEAR) if beside is None and len(usual) == 1],
            counted[:1],
            [i for i in usual if content(i) is Content.DATES],
            self._named(TimePart.DATE),
            self._named(TimePart.DECIMAL_YEAR) if beside is None else [],
            self._named(TimePart.YEAR) if self._named(*_CALENDAR[1:]) else [],
            self._named(TimePart.TIME, TimePart.YEAR) if beside is None else [],
        )
        return next((found for tier in tiers if (found := [i for i in tier if i != beside])), [])

    def _dating_column(self, beside: int | None = None) -> int:
        head = self.head
        found = self._dating_columns(beside)
        if len(found) > 1:
            raise self._several(found)
        if found:
            return found[0]
        if beside is None:
            return find_column(
                head.names, "time", None, range(len(head.names)), head.source, head.syntax
            )
        if dated := self._other_dates(beside):
            both = head.syntax.option("time", [head.names[dated[0]], head.names[beside]])
            raise self._doubt(beside, f"may be a time of day. If it is, pass {both}", "year")
        raise InputError(
            f"{head.source}: time {head.names[beside]!r} has no date. Add a column 'date', or "
            f"give {head.syntax.flag('time')} a date if the day is close enough."
        )

    def _other_dates(self, index: int) -> list[int]:
        return [i for i in self.parts if i != index and self.content(i) is Content.DATES]

    def _is_time_of_day(self, index: int) -> bool:
        """Whether a column needs another for its date. A number may, however like a year it is."""
        part, content = self.parts[index], self.content(index)
        if content is Content.CLOCKS or (
            self.clocks.can_be_one(index) and part is not TimePart.TIME
        ):
            return content not in (Content.DATES, Content.INSTANTS)
        if content is not Content.NUMBERS or part not in (TimePart.TIME, None):
            return False
        if self.stated.years or self.stated.count or self._count(index):
            return False
        beside = [i for i in self._dating_columns(index) if self.content(i) is not Content.INSTANTS]
        numbers = self.numbers(index)
        if not (beside := beside or self._other_dates(index)) or numbers.max() > 240_000:
            return False
        years = set(re.findall(r"\d{4}", " ".join(self.head.sample(beside[0]))))
        if (numbers % 1).any() and {f"{x:.0f}" for x in np.floor(numbers)} <= years:
            return False
        if part is None and not self.stated.clock and not self.clocks.is_named_as_one(index):
            if (numbers % 1).any() and USUAL_YEARS[0] <= numbers.min() <= USUAL_YEARS[1]:
                return False
            both = self.head.syntax.option("time", [self.head.names[i] for i in (beside[0], index)])
            raise self._doubt(index, f"may be a time of day. If it is, pass {both}", "year")
        return True

    def _year_beside(self, index: int) -> int:
        years = self._named(TimePart.YEAR)
        if len(years) == 1:
            return years[0]
        if self.stated.date or self.stated.count or self.stated.years:
            return index
        raise InputError(
            f"{self.head.source}: column {self.head.names[index]!r} holds a part of a date, and "
            "needs one column named 'year' beside it. Add that."
        )

    def _count(self, index: int) -> Counts | None:
        """The reader of a column whose name or units make its numbers a count from an origin."""
        column = self.head.columns[index]
        if (count := count_of(column)) is None or np.isnan(self.numbers(index)[:1]).any():
            return None
        # Many call the day of the year a Julian day.
        if count.origin == COUNTS["jd"].origin and (self.numbers(index) < 367).any():
            return None
        return Counts(index, count, "since" in f"{column.name} {column.units}".lower())

    def _source(self, index: int) -> DateColumns:
        head, stated, content = self.head, self.stated, self.content(index)
        if head.columns[index].kind in _TYPED:
            return Instants(index)
        if stated.years:
            return Years(index, stated=True)
        counts = Counts(index, stated.count, True) if stated.count else self._count(index)
        if self.parts[index] is TimePart.WEEK and not counts:
            counts = Counts(index, replace(COUNTS["gps"], seconds=7 * 86_400))
        if counts:
            size = float(np.nanmax(np.abs(self.numbers(index)), initial=0))
            step = counts.count.seconds or unix_step(size)
            return replace(counts, count=replace(counts.count, seconds=step))
        is_number = content is Content.NUMBERS
        if self.parts[index] is TimePart.YEAR and is_number and (calendar := self._calendar(index)):
            return calendar
        if stated.date:
            own = stated.date if self.clocks.exist(index) and not self._is_whole(index) else ""
            return Instants(index, Dates.stated(own or stated.codes, head.syntax))
        if _is_compact(head, index):
            return Instants(index, COMPACT_DATES)
        if not is_number:
            return Instants(index, Dates.find(head.blocks(), index, head.syntax))
        self._check_years(index)
        return Years(index)

    def _is_whole(self, index: int) -> bool:
        """Whether a column's cells hold the time of day as well as the date."""
        sample = self.head.sample(index)
        return any(has_clock(x) or (x.isdigit() and len(x) > 8) for x in sample)

    def _calendar(self, year: int) -> Calendar | None:
        """The reader that joins a column of years to those of month and day, if there are any."""
        if (self.numbers(year) % 1 > 0).any():
            return None
        julian = [i for i in self.parts if re.fullmatch("jd|julian(day|date)?", self._plain(i))]
        months, days = self._named(TimePart.MONTH), self._named(TimePart.DAY)
        ordinals = self._named(TimePart.DAY_OF_YEAR) + julian
        for found in (months, days, ordinals):
            if len(found) > 1:
                raise self._several(found)
        if months and (days or not ordinals):
            return Calendar(year, months[0], days[0] if days else None)
        of_year = "%j" in self.stated.codes or any((self.numbers(i) > 31).any() for i in days)
        if days and not ordinals and not of_year:
            raise self._doubt(days[0], "has no month beside it", "%Y %j")
        return Calendar(year, None, (ordinals + days)[0]) if ordinals + days else None

    def _plain(self, index: int) -> str:
        return plain(self.head.names[index])

    def _check_years(self, index: int) -> None:
        """Raise if numbers that are taken for years may count something else."""
        head, column = self.head, self.head.columns[index]
        step = step_of(column)
        if marked := re.search(r"(?i)since|(?<![a-z])m?jd|julian", f"{column.name} {column.units}"):
            raise self._doubt(index, f"is marked {marked[0]!r}", "days since 2000-01-01", "year")
        if step:
            raise self._doubt(
                index, f"is marked {step[0]!r}", f"{step[0]} since 2000-01-01", "year"
            )
        after = self.numbers(index + 1) if index + 1 in self.parts else np.empty(0)
        unnamed = len(after) and head.columns[index + 1].is_unnamed
        if unnamed and _are_whole(self.numbers(index), 1, 9999) and _are_whole(after, 1, 366):
            names = head.syntax.option("time", head.names[index : index + 3])
            problem = f"may go on in the next columns. If it does, list them, as in {names}"
            raise self._doubt(index, problem, "year")

    def _lacks_time_of_day(self, index: int, source: DateColumns) -> bool:
        if isinstance(source, Years) or (isinstance(source, Calendar) and source.day is None):
            return False
        if isinstance(source, Counts):
            return source.count.seconds == 86_400 and not (self.numbers(index) % 1 > 0).any()
        if self.content(index) is Content.INSTANTS:
            return self.listed
        return (
            isinstance(source, Calendar)
            or not self._is_whole(index)
            or self.listed
            or (self.head.columns[index].kind in _TYPED)
        )

    def _several(self, found: list[int]) -> InputError:
        return several_columns(self.head.names, "time", found, self.head.source, self.head.syntax)

    def _doubt(self, index: int, problem: str, *formats: str) -> InputError:
        options = " or ".join(self.head.syntax.option("date_format", each) for each in formats)
        return InputError(
            f"{self.head.source}: the time column {self.head.names[index]!r} {problem}. "
            f"{'Otherwise, say' if 'If' in problem else 'Say'} what it holds, as in {options}."
        )


def _part(head: TableHead, index: int) -> TimePart | None:
    """The part of a time that a column's name stands for. ``mm`` depends on the name before it."""
    if head.columns[index].standard_name == "time":
        return TimePart.TIME
    part = part_of(head.names[index])
    if plain(head.names[index]) == "mm":
        beside = [part_of(name) for name in head.names[max(index - 1, 0) : index + 2]]
        if beside[0] is TimePart.HOUR:
            return TimePart.MINUTE
        return part if {TimePart.YEAR, TimePart.DAY} & set(beside) else None
    return part


def _listed_parts(
    head: TableHead, indices: Sequence[int], stated: DateFormat
) -> dict[int, TimePart | None]:
    """The parts of columns that the user listed: by the format's codes, their names or order."""
    codes = re.findall("%(.)", stated.codes)
    if len(codes) == len(indices) > 1 and set(codes) <= set(_BY_CODE):
        return {index: _BY_CODE[code] for index, code in zip(indices, codes, strict=True)}
    parts = {index: _part(head, index) for index in indices}
    if len(indices) == 1 or None not in parts.values():
        return parts
    first = sample_numbers(head.sample(indices[0]))
    by_year = parts[indices[0]] is TimePart.YEAR or (len(first) and _are_whole(first, 1000, 9999))
    usual: Sequence[TimePart] = _BY_POSITION if by_year else (TimePart.DATE, *_BY_POSITION[3:])
    if len(indices) == (4 if by_year else 2):
        usual = (*usual[: len(indices) - 1], TimePart.TIME)
    if len(indices) > len(usual) or (by_year and len(indices) == 2):
        raise InputError(
            f"{head.source}: cannot tell which part of the time is in each of "
            f"{listed([head.names[i] for i in indices])}. Give a code for each, as in "
            f"{head.syntax.option('date_format', '%Y %j')}."
        )
    return {index: parts[index] or part for index, part in zip(indices, usual, strict=False)}


def _content(head: TableHead, index: int) -> Content:
    column = head.columns[index]
    kind, sample = column.kind, head.sample(index, search=can_date_a_row(column.name))
    if kind is Kind.CLOCK:
        return Content.CLOCKS
    if kind in _TYPED:
        # pandas and spreadsheets keep a date as its midnight.
        midnight = all(re.fullmatch(r"[^ T]*([ T][0:.]*Z?)?", text) for text in sample)
        by_day = part_of(head.names[index]) is not TimePart.TIME
        return Content.DATES if kind is Kind.DATE or (midnight and by_day) else Content.INSTANTS
    if not sample:
        return Content.OTHER
    if _is_compact(head, index):
        return Content.DATES
    if not np.isnan(sample_numbers(sample[:1])[0]):
        return Content.NUMBERS
    if is_clock(sample[0]):
        return Content.CLOCKS
    if is_date(sample[0]):
        return Content.INSTANTS if any(map(has_clock, sample)) else Content.DATES
    return Content.OTHER


def _is_compact(head: TableHead, index: int) -> bool:
    """Whether dates are as 20240131. No day-first date has a year that is such an mmdd."""
    sample, compact = head.sample(index), r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
    dated = part_of(head.names[index]) in (TimePart.DATE, TimePart.DAY)
    return dated and bool(sample) and all(re.fullmatch(compact, x) for x in sample)


def _are_whole(numbers: FloatArray, low: int, high: int) -> bool:
    return bool(((numbers % 1 == 0) & (low <= numbers) & (numbers <= high)).all())
