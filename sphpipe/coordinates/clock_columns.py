"""Finding the columns that add the time of day to a date, and the zone that it is in."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.columns import Column, Kind, plain, words
from sphpipe.coordinates.dates import has_zone, is_date
from sphpipe.coordinates.names import several_columns
from sphpipe.coordinates.numbers import sample_numbers
from sphpipe.coordinates.time_units import DateFormat, TimePart, step_of, zone_of
from sphpipe.coordinates.times import ClockPart
from sphpipe.errors import InputError, warn

_WHOLE = (TimePart.TIME, TimePart.CLOCK, TimePart.SECOND_OF_DAY)
# Each part after the hour, with its seconds and the most that it can add.
_FINER = {TimePart.MINUTE: (60, 3600), TimePart.SECOND: (1, 61), TimePart.MILLISECOND: (1e-3, 1)}
_TIME_WORDS = {"time", "utc", "gmt", "ut", "zeit", "uhrzeit", "hora", "heure"}
_ZONE_NAMES = "tz|timezone|(?:utc|gmt|tz|timezone)offset(?:h|hours?|minutes?)?"
_ABOUT_TIMES = re.compile(r"(?i)\b(time(s|stamps?|[ _]?zone)?|tz)\b")
_UTC = r"(?i)(etc/)?(utc|gmt|z|zulu)?([+-]?0+([:.]0+)?)?"


@dataclass(frozen=True)
class Clocks:
    """The columns that may hold a time of day.

    `parts` has the part that each name stands for, and `shows_clock` tells cells like 19:30.
    """

    head: TableHead
    parts: Mapping[int, TimePart | None]
    stated: DateFormat
    shows_clock: Callable[[int], bool]

    def can_be_one(self, index: int) -> bool:
        """Whether a column has a usual name of a time of day or of its hour."""
        return self.parts[index] in (*_WHOLE, TimePart.HOUR, TimePart.SECOND_OF_WEEK)

    def is_named_as_one(self, index: int) -> bool:
        """Whether a name has a word for time among others, as ``obs_time`` has."""
        return bool(_TIME_WORDS & set(words(self.head.names[index])))

    def exist(self, date: int) -> bool:
        """Whether the table has a time of day for this column of dates."""
        return bool(self._candidates(date))

    def of_day(self, date: int, chosen: int | None, listed: bool) -> tuple[ClockPart, ...]:
        """The columns that add to a date: the `chosen` one, or else those with the usual names."""
        found = self._candidates(date) if chosen is None else [chosen]
        if len(found) > 1:
            raise several_columns(
                self.head.names, "time", found, self.head.source, self.head.syntax
            )
        if not found:
            if not listed:
                self._check_doubtful(date)
            return ()
        first = self._reader(found[0])
        parts = [first]
        for part, (seconds, limit) in _FINER.items():
            matches = [i for i, each in self.parts.items() if each is part and i > first.index]
            if not matches or first.seconds != 3600:
                break
            parts.append(ClockPart(matches[0], seconds, limit=limit))
        return tuple(parts)

    def of_week(self, week: int) -> tuple[ClockPart, ...]:
        """The column of seconds that goes with a GPS week."""
        for wanted in ((TimePart.SECOND_OF_WEEK,), (TimePart.TIME, TimePart.SECOND)):
            for index, part in self.parts.items():
                if part in wanted and not self.shows_clock(index):
                    step = step_of(self.head.columns[index])
                    seconds = step[1] if step and step[1] < 1 else 1
                    return (ClockPart(index, seconds, limit=7 * 86_400),)
        raise InputError(
            f"{self.head.source}: the GPS week {self.head.names[week]!r} has no seconds beside it. "
            "Name their column 'tow'."
        )

    def offset(self, used: Sequence[int]) -> float:
        """The seconds by which the time in these columns is ahead of UTC."""
        head = self.head
        last = head.columns[used[-1]]
        if last.kind is Kind.ZONED or any(map(has_zone, head.sample(used[-1])[:1])):
            return 0.0
        if self.stated.offset is not None:
            return self.stated.offset
        zones = [zone for i in reversed(used) if (zone := zone_of(head.columns[i])) is not None]
        if zones and not isinstance(zones[0], str):
            return zones[0]
        problem = f"is marked {zones[0]!r}" if zones else ""
        for index in () if zones else self.parts:
            is_zone = re.fullmatch(_ZONE_NAMES, plain(head.names[index]))
            for zone in set(head.sample(index)) if is_zone else ():
                if not re.fullmatch(_UTC, zone):
                    problem = f"may be in the zone {zone!r} of column {head.names[index]!r}"
        if problem:
            options = [head.syntax.option("date_format", zone) for zone in ("UTC+2", "UTC")]
            raise InputError(
                f"{head.source}: the time column {last.name!r} {problem}. Give its offset, as in "
                f"{options[0]}, or {options[1]} if it has none."
            )
        about = () if zones else filter(_ABOUT_TIMES.search, head.notes.splitlines())
        if noted := next((line for line in about if zone_of(Column(line))), None):
            warn(
                f"{head.source}: the times are taken as UTC, but the text above the rows says "
                f"{noted.strip()[:80]!r}. Give their offset, as in "
                f"{head.syntax.option('date_format', 'UTC+2')}."
            )
        return 0.0

    def _candidates(self, date: int) -> list[int]:
        """The best columns for the time of day: a whole one before an hour, UTC before local."""
        head = self.head
        usable = [
            i for i in self.parts if i != date and (self._is_filled(i) or self.shows_clock(i))
        ]
        twin = re.sub("date|day", "time", plain(head.names[date]))
        next_unnamed = [i for i in usable if i == date + 1 and head.columns[i].is_unnamed]
        tiers = (
            [i for i in usable if self.parts[i] in _WHOLE or plain(head.names[i]) == twin],
            [i for i in usable if self.parts[i] is TimePart.HOUR],
            [i for i in next_unnamed if self.shows_clock(i)],
        )
        found = next((tier for tier in tiers if tier), [])
        return [i for i in found if not isinstance(zone_of(head.columns[i]), str)] or found

    def _is_filled(self, index: int) -> bool:
        """Whether a column that is named as a time has cells, and they are not dates."""
        named = self.can_be_one(index) or self.is_named_as_one(index)
        sample = self.head.sample(index, search=True) if named else []
        return bool(sample) and not is_date(sample[0])

    def _check_doubtful(self, date: int) -> None:
        """Raise if a column beside a date could be either its time of day or a duration."""
        head = self.head
        for index in (i for i in self.parts if i != date):
            by_name = plain(head.names[index]) in ("hours", "seconds", "secs")
            if by_name or (self.is_named_as_one(index) and self.shows_clock(index)):
                both = [head.names[date], head.names[index]]
                raise InputError(
                    f"{head.source}: column {both[1]!r} may hold the time of day. If it does, pass "
                    f"{head.syntax.option('time', both)}; if not, "
                    f"{head.syntax.option('time', both[:1])}."
                )

    def _reader(self, index: int) -> ClockPart:
        column, part, stated = self.head.columns[index], self.parts[index], self.stated.clock
        if part is TimePart.HOUR and re.fullmatch("%H(?: %M(?: %S)?)?", stated):
            stated = "hours"
        if stated:
            seconds: float | None = {"hours": 3600, "%H": 3600, "seconds": 1}.get(stated)
            return ClockPart(index, seconds, "" if seconds else re.sub("[.,]%f", "", stated))
        if self.shows_clock(index) or np.isnan(sample_numbers(self.head.sample(index)[:1])).any():
            return ClockPart(index)
        if digits := re.search("hh?mm(ss)?|hourminute|hrmn", plain(column.name + column.units)):
            return ClockPart(index, codes="%H%M%S" if digits[1] else "%H%M")
        step = step_of(column)
        usual = {TimePart.HOUR: 3600, TimePart.SECOND_OF_DAY: 1}
        seconds = usual[part] if part in usual else step[1] if step else None
        if seconds:
            # A flight that passes midnight goes on counting.
            return ClockPart(index, seconds, limit=2 * 86_400)
        return ClockPart(index, codes=self._digits(index))

    def _digits(self, index: int) -> str:
        """``%H%M`` or ``%H%M%S``, if the numbers can be nothing else that a clock writes."""
        head = self.head
        sample = head.sample(index)
        numbers, widths = sample_numbers(sample), {len(re.split("[.,]", x)[0]) for x in sample}
        if widths == {6} and (numbers.min() >= 100_000 or sample[numbers.argmin()][0] == "0"):
            return "%H%M%S"
        whole = not (numbers % 1).any() and (numbers % 100 < 60).all()
        if head.whole and whole and max(widths) in (3, 4) and numbers.max() <= 2400:
            return "%H%M"
        if numbers.max() > 86_400 and max(widths) == 6:
            return "%H%M%S"
        forms = ("%H%M", "%H%M%S", "seconds", "hours")
        raise InputError(
            f"{head.source}: {sample[0]!r} in column {head.names[index]!r} is a time of day in one "
            f"of several forms. Say which: "
            f"{', '.join(head.syntax.option('date_format', form) for form in forms)}."
        )
