"""Dates and decimal years on the axis of a time basis, and the periods that files name."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError

_DAY = 86_400.0
_JULIAN_YEAR = 365.25
_DAY_OF_2000 = 10_957
_DECIMAL_YEAR = re.compile(r"\d{1,4}(\.\d*)?")
# What NumPy reads and `datetime` does not: a month alone, and nanoseconds.
_NUMPY_ISO = re.compile(r"\d{4}-\d\d(-\d\d[T ]\d\d:\d\d:\d\d\.\d{7,9})?")
_FORMS = "Give a datetime64, a date such as '2020-03-01T12:00', or a decimal year such as 2020.16."

Period = tuple[np.datetime64, np.datetime64]
"""The first instant of some data, and the instant at which they end."""

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_YEAR, _MONTH, _DAY_OF_MONTH = r"(?:19[5-9]|20\d)\d", r"0[1-9]|1[0-2]", r"0[1-9]|[12]\d|3[01]"
_MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# The longest spelling first. 2010.04 is left out, as it may be a month or a decimal year.
_DATE = re.compile(
    rf"""(?ix)
    (?<!\d) (?P<year>{_YEAR}) (?:
        (?P<mark>[-_./]?) (?P<month>{_MONTH}) (?P=mark) (?P<day>{_DAY_OF_MONTH})
            (?: T (?P<hour>[01]\d|2[0-3]) :? (?P<minute>[0-5]\d) (?: :? (?P<second>[0-5]\d) )? )?
      | -? (?P<day_of_year>[0-3]\d\d)
      | [-_/m]? (?P<lone_month>{_MONTH})
      | [-_\ ]? (?P<month_name>{_MONTH_NAME}) (?![a-z])
    ) (?!\d)
    | (?<![a-z]) (?P<name_first>{_MONTH_NAME}) [-_\ ]? (?P<year_last>{_YEAR}) (?!\d)
    """
)
_UNTIL = re.compile(r"(?i)[-_–/ \t]+(?:to[-_ \t]+)?")


@dataclass(frozen=True)
class Clock:
    """A numeric time axis, in years or seconds. Instants are UTC, and days have 86,400 seconds.

    Attributes
    ----------
    kind : {"calendar", "julian", "seconds"}
        The year plus the fraction of that year that has passed; 2000 plus the years of 365.25
        days since 2000-01-01T00:00; or the seconds since ``origin``.
    origin : str or None
        An ISO instant, for "seconds" alone.
    """

    kind: str = "calendar"
    origin: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("calendar", "julian", "seconds"):
            raise InputError(f"Unknown clock {self.kind!r}. Choose calendar, julian or seconds.")
        if (self.kind == "seconds") != isinstance(self.origin, str):
            raise InputError("A clock of seconds needs an ISO origin, and no other clock has one.")
        if self.origin is not None and not np.isfinite(self._origin()[0]):
            raise InputError(f"The origin {self.origin!r} is not an instant. Give an ISO date.")

    @classmethod
    def seconds_from(cls, instant: np.datetime64) -> "Clock":
        """The clock that shows 0 at an instant."""
        return cls("seconds", str(instant))

    def numbers(self, values: Any) -> FloatArray:
        """Dates or decimal years as floats on this clock, in the same shape; NaN where missing.

        Plain numbers are calendar decimal years, so that they mean one instant on every clock.
        """
        array = _as_array(values)
        if array.dtype.kind in "OUST":
            return self._of_objects(array)
        flat = array.reshape(-1)
        if array.dtype.kind == "M":
            return self._of_days(*_split_instants(flat)).reshape(array.shape)
        if array.dtype.kind not in "fiu":
            raise InputError(f"Values of type {array.dtype} are not times. {_FORMS}")
        years = flat.astype(np.float64)
        if self.kind != "calendar":
            years = self._of_days(*_split_years(years))
        return years.reshape(array.shape)

    def instant(self, number: float) -> np.datetime64:
        """A time on this clock as a datetime64, to the millisecond; NaT if there is none."""
        if self.kind == "calendar":
            days, seconds = (float(part[0]) for part in _split_years(np.array([number], float)))
        elif self.kind == "julian":
            days, seconds = _DAY_OF_2000, (float(number) - 2000) * _JULIAN_YEAR * _DAY
        else:
            days, seconds = self._origin()
            seconds += float(number)
        if not abs(days * _DAY + seconds) < 1e15:
            return np.datetime64("NaT", "ms")
        return np.datetime64(int(days) * 86_400_000 + round(seconds * 1000), "ms")

    def text(self, number: float) -> str:
        """A time on this clock as an ISO date for a message, without trailing zeros."""
        instant = self.instant(number)
        if np.isnat(instant):
            return f"{number:g}"
        return str(instant).removesuffix(".000").removesuffix(":00").removesuffix("T00:00")

    def to_json(self) -> dict[str, Any]:
        """The clock as a JSON object, which `from_json` reads."""
        return {"kind": self.kind, "origin": self.origin}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Clock":
        """The clock that `to_json` described."""
        return cls(data["kind"], data.get("origin"))

    def _origin(self) -> tuple[float, float]:
        origin = np.array([_parse(self.origin)])
        days, seconds = (_split_instants if origin.dtype.kind == "M" else _split_years)(origin)
        return float(days[0]), float(seconds[0])

    def _of_days(self, days: FloatArray, seconds: FloatArray) -> FloatArray:
        """Times on this clock, from days since 1970 and seconds, kept apart for precision."""
        if self.kind == "seconds":
            first_day, first_second = self._origin()
            return (days - first_day) * _DAY + (seconds - first_second)
        if self.kind == "julian":
            return 2000 + (days - _DAY_OF_2000 + seconds / _DAY) / _JULIAN_YEAR
        whole = np.nan_to_num(days).clip(-1e15, 1e15).astype(np.int64)
        year = whole.astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970
        start, length = _year_bounds(year)
        return year + (days - start + seconds / _DAY) / length

    def _of_objects(self, array: Any) -> FloatArray:
        parsed = [_parse(value) for value in array.flat]
        # NumPy would overflow in silence if it brought far dates to the finest unit among them.
        groups: dict[Any, list[int]] = {}
        for index, value in enumerate(parsed):
            groups.setdefault(getattr(value, "dtype", None), []).append(index)
        numbers = np.empty(len(parsed))
        for members in groups.values():
            numbers[members] = self.numbers(np.array([parsed[index] for index in members]))
        return numbers.reshape(array.shape)


def _as_array(values: Any) -> Any:
    dtype: Any = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        # A pandas column with a time zone gives UTC this way, and no object for each row.
        return np.asarray(values, f"M8[{dtype.unit}]")
    if np.ma.is_masked(values):
        if dtype.kind == "M":
            return values.filled(np.datetime64("NaT", "s"))
        return values.astype(float if dtype.kind in "fiu" else object).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The times are not a rectangular array. {_FORMS}") from None
    if isinstance(values, list | tuple) and array.dtype.kind == "M":
        return np.array(values, object)
    return array


def _parse(value: Any) -> np.datetime64 | float:
    """One time, as an instant or a decimal year."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return _parse_text(value.strip())
    if isinstance(value, np.datetime64):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return np.nan
    if hasattr(value, "to_datetime64"):
        return value.to_datetime64()
    if isinstance(value, datetime):
        local = np.datetime64(value.replace(tzinfo=None), "us")
        return local - np.timedelta64(value.utcoffset() or 0, "us")
    if isinstance(value, date):
        return np.datetime64(value, "D")
    if isinstance(value, Real) and not isinstance(value, bool | np.timedelta64):
        return float(value)
    raise InputError(f"{value!r} is not a time. {_FORMS}")


def _parse_text(text: str) -> np.datetime64 | float:
    if text.lower() in ("", "nat", "nan"):
        return np.nan
    if _DECIMAL_YEAR.fullmatch(text):
        return float(text)
    try:
        if _NUMPY_ISO.fullmatch(text):
            return np.datetime64(text, "ns" if "1678" < text < "2262" else "us")
        # Python takes any character for the T, and would read 20200301.12 as noon.
        if not re.match(r"\d{8}[.,\d]|\d{4}-\d\d-\d\d[^Tt ]", text):
            return _parse(datetime.fromisoformat(text))
    except ValueError:
        pass
    raise InputError(f"{text[:60]!r} is not a time. {_FORMS}")


def _split_instants(instants: Any) -> tuple[FloatArray, FloatArray]:
    unit = np.datetime_data(instants.dtype)[0]
    if unit in ("generic", "Y", "M", "W"):
        instants = instants.astype("M8[D]")
    elif unit in ("ps", "fs", "as"):
        instants = instants.astype("M8[ns]")
    days = instants.astype("M8[D]")
    seconds = (instants - days) / np.timedelta64(1, "s")
    return np.where(np.isnat(days), np.nan, days.astype(np.int64)), seconds


def _split_years(years: FloatArray) -> tuple[FloatArray, FloatArray]:
    whole = np.floor(np.nan_to_num(years).clip(-1e9, 1e9))
    start, length = _year_bounds(whole.astype(np.int64))
    with np.errstate(over="ignore"):
        return np.where(np.isnan(years), np.nan, start), (years - whole) * length * _DAY


def _year_bounds(year: Any) -> tuple[Any, Any]:
    """The day since 1970 on which each year begins, and its length in days."""
    start, stop = (
        (year - since).astype("M8[Y]").astype("M8[D]").astype(np.int64) for since in (1970, 1969)
    )
    return start, stop - start


def periods_in(text: str) -> list[Period]:
    """The periods named in a text: a lone date gives its day or month, and a pair their range."""
    periods: list[Period] = []
    matches = list(_DATE.finditer(text))
    while matches:
        first = matches.pop(0)
        if not (period := _period(first)):
            continue
        last = matches[0] if matches else None
        if last and _spelling(last) == _spelling(first):
            until = _UNTIL.fullmatch(text, first.end(), last.start()) and _period(last)
            if until and until[0] >= period[0]:
                # From one first of a month to another is a whole month, without that last day.
                whole = until[0] > period[0] and all(map(_begins_month, (period[0], until[0])))
                periods.append((period[0], until[0 if whole and last["day"] else 1]))
                matches.pop(0)
                continue
        # Alone, seven digits are as likely a version or a count as a year and its day.
        if not first["day_of_year"]:
            periods.append(period)
    return periods


def middle_of(period: Period) -> np.datetime64:
    """The middle of a period, to the millisecond."""
    start, stop = (each.astype("M8[ms]") for each in period)
    return start + (stop - start) // 2


def _spelling(match: re.Match[str]) -> set[str]:
    return {name for name, value in match.groupdict().items() if value is not None}


def _begins_month(instant: np.datetime64) -> bool:
    return bool(instant == instant.astype("M8[M]"))


def _period(match: re.Match[str]) -> Period | None:
    """The day, month or instant of one date; None if the calendar has no such day."""
    year = np.datetime64(match["year"] or match["year_last"], "Y")
    if match["day_of_year"]:
        day = year + np.timedelta64(int(match["day_of_year"]) - 1, "D")
        return (day, day + np.timedelta64(1, "D")) if day.astype("M8[Y]") == year else None
    name = match["month_name"] or match["name_first"]
    index = (
        _MONTHS.index(name[:3].lower()) if name else int(match["month"] or match["lone_month"]) - 1
    )
    month = year + np.timedelta64(index, "M")
    if not match["day"]:
        return month, month + np.timedelta64(1, "M")
    date = month + np.timedelta64(int(match["day"]) - 1, "D")
    if date.astype("M8[M]") != month:
        return None
    if not match["hour"]:
        return date, date + np.timedelta64(1, "D")
    seconds = 3600 * int(match["hour"]) + 60 * int(match["minute"]) + int(match["second"] or 0)
    instant = date + np.timedelta64(seconds, "s")
    return instant, instant
