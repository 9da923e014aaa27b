"""CF's times (§4.4) as instants: in any unit, from any epoch, and in any century."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_JULIAN_DAY_OF_1970 = 2_440_588
_COUNT = re.compile(r"(?i)(\w+)\s+(?:since|after|from)\s+(.+)")
_EPOCH = re.compile(
    r"(?i)(-?\d{1,4})(?:[-/]?(\d\d?)(?:[-/]?(\d\d?))?)?"
    r"(?:(?:T|_| +)(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([+-]|(?<= ))(\d\d?):?(\d\d)?)?"
)
SECONDS = {
    "weeks?": 604_800.0,
    "d|days?": 86_400.0,
    "h|hrs?|hours?": 3600.0,
    "mins?|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millis|millisec(?:ond)?s?": 1e-3,
    "[uμ]s|usecs?|micros|microsec(?:ond)?s?": 1e-6,
    "ns|nanos|nanoseconds?": 1e-9,
}
MONTHS = {"months?|mons?": 1, "years?|yrs?": 12}


def as_instants(values: NDArray[Any], attrs: Mapping[Any, Any]) -> NDArray[np.datetime64] | None:
    """CF's counts or cftime's dates as ``datetime64``; None unless they are real dates.

    Months and years are the calendar's own, as CDO and those who write them take them.
    """
    if values.dtype == object:
        return _of_dates(values)
    found = _COUNT.fullmatch(str(attrs.get("units")).strip())
    if not found or values.dtype.kind not in "iuf":
        return None
    start = origin_of(found[2], str(attrs.get("calendar") or ""))
    seconds, months = size_of(found[1], SECONDS), size_of(found[1], MONTHS)
    if start is not None and (seconds or months):
        with suppress(OverflowError):
            return after(start, values, seconds, months)
    return None


def size_of(unit: str, table: Mapping[str, float]) -> float:
    """The number of `SECONDS` or `MONTHS` in a unit; 0 if it is not among them."""
    return next((x for name, x in table.items() if re.fullmatch(name, unit.lower())), 0)


def origin_of(epoch: str, calendar: str) -> np.datetime64 | None:
    """The instant that follows "since"; None unless it is one, in a calendar of real days."""
    # cftime would pass over a zone that it cannot parse, such as the -6:00 of CF's own example.
    found, calendar = _EPOCH.fullmatch(epoch.strip()), calendar.lower() or "standard"
    if not found or calendar not in REAL_CALENDARS:
        return None
    import cftime

    year, month, day, hour, minute, second, sign, zone_hours, zone_minutes = found.groups()
    ahead = (int(zone_hours or 0) * 60 + int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    seconds = (int(hour or 0) * 60 + int(minute or 0) - ahead) * 60 + float(second or 0)
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        date = cftime.num2date(0, f"days since {year}-{month or 1}-{day or 1}", calendar)
        days = date.toordinal() - _JULIAN_DAY_OF_1970
        return np.datetime64(days, "D") + np.timedelta64(round(seconds * 1e6), "us")
    return None


def after(
    start: np.datetime64, counts: NDArray[Any], seconds: float, months: float = 0
) -> NDArray[np.datetime64]:
    """The instants so many steps after a start, each of `months` or else `seconds`; NaT for NaN."""
    start, known = start.astype("M8[us]"), np.nan_to_num(counts)
    if months:
        times = _after_months(start, known.astype(np.float64) * months)
    else:
        times = start + _microseconds(known, 1e6 * seconds)
    return np.where(np.isnan(counts), np.datetime64("NaT", "us"), times)


def _microseconds(counts: NDArray[Any], step: float) -> NDArray[np.timedelta64]:
    counts = counts.astype(np.float64 if counts.dtype.kind == "f" else np.int64)
    if np.abs(counts).max(initial=0) * step > 4e18:
        raise OverflowError
    if step < 1:
        return np.rint(counts * step).astype("m8[us]")
    # Whole steps go apart from their fraction, which keeps every digit.
    ticks = np.floor(counts).astype(np.int64) * round(step) + np.rint(counts % 1 * step).astype(int)
    return ticks.astype("m8[us]")


def _after_months(start: Any, months: NDArray[Any]) -> NDArray[np.datetime64]:
    first = start.astype("M8[M]")
    low, high = ((first + np.floor(months).astype(np.int64) + k).astype("M8[us]") for k in (0, 1))
    return low + (start - first) + (high - low) * (months % 1)


def _of_dates(dates: NDArray[Any]) -> NDArray[np.datetime64] | None:
    if not dates.size or any(getattr(x, "calendar", "") not in REAL_CALENDARS for x in dates.flat):
        return None
    seconds = [
        (x.toordinal() - _JULIAN_DAY_OF_1970) * 86_400 + x.hour * 3600 + x.minute * 60 + x.second
        for x in dates.flat
    ]
    ticks = np.array(seconds, np.int64) * 10**6 + [x.microsecond for x in dates.flat]
    return ticks.astype("M8[us]").reshape(dates.shape)
