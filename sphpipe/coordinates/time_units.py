"""What a name or a unit says about a time: its part of a date, its origin, scale and zone."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cf_times import MONTHS, SECONDS, after, origin_of, size_of
from sphpipe.coordinates.columns import Column, Syntax, plain, words
from sphpipe.errors import InputError

_UNIT = "|".join(SECONDS)
_SCALES = "utc|gmt|ut1?|z|gpst?|tai|tt"
_LOCAL = "local|lt|lst|lmt|[cew]es?t|bst|[ecmp][sd]t|ak[sd]t|[hjik]st|ae[sd]t|nz[sd]t|msk|sast"
_ZONE = r"(?i)(?<![a-z])(?:utc|gmt)(?: ?([+−-]) ?(\d\d?)(?::?(\d\d))?(?!\d))?(?![a-z])"
# The days on which UTC fell another second behind GPS time. IERS Bulletin C announces the next.
_LEAPS = np.array(
    """1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01
    1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01""".split(),  # noqa: SIM905
    "M8[us]",
)
_AHEAD_OF_GPS = {"gps": 0.0, "tai": 19.0, "tt": 51.184}


class TimePart(Enum):
    """The part of a time that a column holds, with the usual names of such a column."""

    # A whole time or a time of day: only its cells tell.
    TIME = "time|datetime|timestamp|datetimestamp"
    DATE = "date|yyyymmdd|ymd"
    DECIMAL_YEAR = "epoch|(?:decimal|dec|fractional|frac)(?:year|yr|date)|(?:year|yr)(?:dec|frac)"
    YEAR = "years?|yr|yyyy|yy"
    MONTH = "month|mon|mo|mm"
    DAY = "day|dd|dy|dom"
    DAY_OF_YEAR = "doy|dayofyear|yday|yearday|jday|ddd"
    WEEK = "(?:gps|gnss)(?:week|wk|wn)(?:number|no)?"
    SECOND_OF_WEEK = "(?:gps|gnss)?(?:tow|sow|(?:time|secs?|seconds?)ofweek|weeksec(?:onds?|s)?)s?"
    CLOCK = "timeofday|tod|clock|clocktime|hhmm|hhmmsss*|hms|hourminute|hrmn"
    SECOND_OF_DAY = "sod|(?:secs?|seconds?)(?:ofday|(?:since|after|from|past)midnight)|daysec"
    HOUR = "(?:decimal|dec)?(?:hour|hr|hh)"
    MINUTE = "minutes?|min|mn|mi"
    SECOND = "seconds?|secs?|ss"
    MILLISECOND = "milliseconds?|msec|ms"


@dataclass(frozen=True)
class Count:
    """A time unit such as "days since 2000". A step of None `seconds` is inferred from size."""

    origin: np.datetime64
    seconds: float | None
    scale: str = "utc"
    # The calendar months in a step, which `seconds` then only bounds.
    months: float = 0

    def instants(self, numbers: FloatArray) -> NDArray[np.datetime64]:
        """The instants in UTC, to the microsecond; NaT for NaN."""
        step = self.seconds or 1
        within = numbers.clip(-3e12 / step, 3e12 / step)
        return to_utc(after(self.origin, within, step, self.months), self.scale)


_UNIX = np.datetime64("1970-01-01")
COUNTS = {
    # Right from March 1900 on: spreadsheets take that year for a leap year.
    "excel": Count(np.datetime64("1899-12-30"), 86_400),
    "mjd": Count(np.datetime64("1858-11-17"), 86_400),
    "mjd2000": Count(np.datetime64("2000-01-01"), 86_400),
    "jd": Count(np.datetime64("-4713-11-24T12"), 86_400),
    "unix": Count(_UNIX, None),
    "gps": Count(np.datetime64("1980-01-06"), 1, "gps"),
}
_COUNT_NAMES = {
    "mjd2000": "mjd2000|mjd2k",
    "mjd": "mjd|mod(?:ified)?julian(?:date|day)?",
    "jd": "jd|julian(?:date|day)",
    "unix": f"(?:unix|posix)(?:epoch)?|epoch(?:time)?(?={_UNIT})",
}


@dataclass(frozen=True)
class DateFormat:
    """The parsed ``date_format`` option, which overrules the table's names and units.

    Attributes
    ----------
    codes
        In the manner of `strptime`; empty if there are none.
    clock
        How a time of day is written, if it has a column of its own.
    offset
        Seconds ahead of UTC.
    """

    years: bool = False
    count: Count | None = None
    codes: str = ""
    clock: str = ""
    offset: float | None = None

    @classmethod
    def parse(cls, text: str | None, syntax: Syntax) -> DateFormat:
        rest, offset = str(text or "").strip(), None
        if " since " not in rest and (zone := re.search(rf"{_ZONE}$", rest)):
            rest, offset = rest[: zone.start()].strip(), _offset(zone)
        if clock := re.search(r"(?:^| )(hours|seconds)$", rest):
            return cls(codes=rest[: clock.start()], clock=clock[1], offset=offset)
        if "%" in rest or not rest:
            clock = re.search("%[HI].*", rest)
            return cls(codes=rest, clock=clock[0] if clock else "", offset=offset)
        count = COUNTS.get(rest.lower()) or _since(rest, "proleptic_gregorian")
        if count is None and rest != "year":
            raise InputError(
                f"{syntax.option('date_format', rest)} is not known. Give codes such as %d/%m/%Y, "
                f"or year, {', '.join(COUNTS)}, or a unit and origin: 'seconds since 2000-01-01'."
            )
        return cls(rest == "year", count, offset=offset)

    @property
    def date(self) -> str:
        """The codes of the date alone."""
        return re.sub("[ T_,]*%[HI].*", "", self.codes)


def part_of(name: str) -> TimePart | None:
    """The part of a time that a column's name stands for."""
    bare = re.sub(_ZONE, " utc ", re.sub(r"[(\[{].*", "", name))
    text = re.sub(f"^(?:iso|{_SCALES}|local)(?=.{{3}})", "", plain(bare))
    for candidate in (plain(bare), text):
        for part in TimePart:
            marks = f"in|iso|8601|{_SCALES}|{_LOCAL}"
            marks += f"|decimal|years?|yr|{_UNIT}" if part in (TimePart.TIME, TimePart.DATE) else ""
            marks += "|decimal|years?|yr" if part in (TimePart.YEAR, TimePart.DECIMAL_YEAR) else ""
            if re.fullmatch(f"(?:{part.value})(?:{marks}){{0,3}}", candidate):
                in_years = re.search("(?:time|date|year).*(?:decimal|year|yr)", plain(name))
                return TimePart.DECIMAL_YEAR if in_years and part in _MAY_BE_YEARS else part
    return TimePart.TIME if re.fullmatch(f"(?:utc|ut|gmt|gpst)(?:{_UNIT})?", plain(bare)) else None


_MAY_BE_YEARS = (TimePart.TIME, TimePart.YEAR)


def can_date_a_row(name: str) -> bool:
    """Whether a name is a usual one for a time, or for the part of one that has the year."""
    dating = (TimePart.TIME, TimePart.DATE, TimePart.DECIMAL_YEAR, TimePart.YEAR, TimePart.WEEK)
    return part_of(name) in dating or bool(_named_count(name) or _since(name, ""))


def count_of(column: Column) -> Count | None:
    """The origin and step that a column's units or name state, as ``mjd`` does."""
    for text in (column.units, column.name):
        found = _since(text, column.calendar) or _named_count(text)
        if found:
            scale = scale_of(column)
            return found if scale == "utc" else replace(found, scale=scale)
    return None


def step_of(column: Column) -> tuple[str, float] | None:
    """The word in a column's name or units that is a unit of time, and its seconds."""
    for word in words(re.sub(r"(?i)of.?(day|week)", "", f"{column.name} {column.units}")):
        if seconds := size_of(word, SECONDS):
            return word, seconds
    return None


def scale_of(column: Column) -> str:
    """A column's time scale: "gps", "tai", "tt" or "utc".

    A receiver's ``gps_time`` is nearly always UTC, so only GPST counts as GPS time.
    """
    found = set(words(f"{column.name} {column.units}"))
    return "gps" if "gpst" in found else next((x for x in ("tai", "tt") if x in found), "utc")


def zone_of(column: Column) -> float | str | None:
    """The seconds ahead of UTC that a name or unit states, or its word for a local time."""
    text = f"{column.name} {column.units}"
    if zone := re.search(_ZONE, text):
        return _offset(zone)
    local = (word for word in words(text) if re.fullmatch(f"{_LOCAL}|local(?:time|date)", word))
    return next(local, None)


def to_utc(times: NDArray[np.datetime64], scale: str) -> NDArray[np.datetime64]:
    """UTC from GPS time, TAI or TT, with the leap seconds since 1980."""
    if scale == "utc":
        return times
    gps = times - np.timedelta64(round(_AHEAD_OF_GPS[scale] * 1e6), "us")
    starts = _LEAPS + np.arange(1, len(_LEAPS) + 1).astype("m8[s]")
    return gps - np.searchsorted(starts, gps, "right").astype("m8[s]")


def _offset(zone: re.Match[str]) -> float:
    sign, hours, minutes = zone.groups()
    return (1 if sign == "+" else -1) * (int(hours or 0) * 3600.0 + int(minutes or 0) * 60) + 0.0


def _named_count(name: str) -> Count | None:
    around = f"(?:time|timestamp|date|in|{_SCALES})*"
    for key, pattern in _COUNT_NAMES.items():
        if found := re.fullmatch(f"{around}(?:{pattern}){around}({_UNIT})?{around}", plain(name)):
            known = COUNTS[key]
            return Count(known.origin, size_of(found[1], SECONDS) if found[1] else known.seconds)
    return None


def _since(text: str, calendar: str) -> Count | None:
    """Find CF's "hours since 2000-1-1" in a name or unit; None for a calendar such as 360_day."""
    units = "|".join([*SECONDS, *MONTHS])
    found = re.search(
        rf"(?i)(?<![a-z])({units})[ _]+(?:since|(?:after|from)(?= \d+-))[ _]+(.+?)[)\]]?$",
        text.strip(),
    )
    if not found or (origin := origin_of(found[2], calendar)) is None:
        return None
    if months := size_of(found[1], MONTHS):
        # A name such as years_since_1990 is a duration.
        return None if found[2].isdigit() else Count(origin, months * 31 * 86_400, months=months)
    return Count(origin, size_of(found[1], SECONDS))
