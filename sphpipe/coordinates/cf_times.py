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
_COUNT = re.compile(r"(?i)(\w+?)s?\s+(?:since|after|from)\s+(.+)")
_MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12}
_SECONDS = {"week": 604_800.0, "nanosecond": 1e-9, "ns": 1e-9, "us": 1e-6}


def as_instants(values: NDArray[Any], attrs: Mapping[Any, Any]) -> NDArray[np.datetime64] | None:
    """CF's counts or cftime's dates as ``datetime64``; None unless they are real dates.

    Months and years are the calendar's own, as CDO and those who write them take them.
    """
    if values.dtype == object:
        return _of_dates(values)
    found = _COUNT.fullmatch(str(attrs.get("units")).strip())
    calendar = str(attrs.get("calendar") or "standard").lower()
    if not found or calendar not in REAL_CALENDARS or values.dtype.kind not in "iuf":
        return None
    import cftime

    with suppress(ValueError, OverflowError, TypeError), warnings.catch_warnings(action="ignore"):
        unit, epoch = found[1].lower(), _whole_date(found[2])
        unit = unit + "s" if unit in ("m", "n", "u") else unit
        origin = cftime.num2date(0, f"days since {epoch}", calendar)
        start, counts = _of_dates(np.array(origin, object)), np.nan_to_num(values)
        assert start is not None
        if unit in _MONTHS:
            times = _after_months(start, counts * _MONTHS[unit])
        else:
            step = (
                _SECONDS.get(unit)
                or (cftime.num2date(1, f"{unit} since {epoch}", calendar) - origin).total_seconds()
            )
            times = start + _microseconds(counts, 1e6 * step)
        return np.where(np.isnan(values), np.datetime64("NaT", "us"), times)
    return None


def _whole_date(epoch: str) -> str:
    """An epoch with the month and day that it may leave out."""
    return re.sub(r"^(-?\d{1,4})(-\d\d?)?(?= |$)", lambda x: f"{x[1]}{x[2] or '-1'}-1", epoch)


def _microseconds(counts: NDArray[Any], step: float) -> NDArray[np.timedelta64]:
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
