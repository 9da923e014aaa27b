"""The days or months that a file's name or header says its data cover."""

import re

import numpy as np

Period = tuple[np.datetime64, np.datetime64]
"""The first instant of some data, and the instant at which they end."""

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_YEAR, _MONTH, _DAY = r"(?:19[5-9]|20\d)\d", r"0[1-9]|1[0-2]", r"0[1-9]|[12]\d|3[01]"
_MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# The longest spelling first. 2010.04 is left out, as it may be a month or a decimal year.
_DATE = re.compile(
    rf"""(?ix)
    (?<!\d) (?P<year>{_YEAR}) (?:
        (?P<mark>[-_./]?) (?P<month>{_MONTH}) (?P=mark) (?P<day>{_DAY})
            (?: T (?P<hour>[01]\d|2[0-3]) :? (?P<minute>[0-5]\d) (?: :? (?P<second>[0-5]\d) )? )?
      | -? (?P<day_of_year>[0-3]\d\d)
      | [-_/m]? (?P<lone_month>{_MONTH})
      | [-_\ ]? (?P<month_name>{_MONTH_NAME}) (?![a-z])
    ) (?!\d)
    | (?<![a-z]) (?P<name_first>{_MONTH_NAME}) [-_\ ]? (?P<year_last>{_YEAR}) (?!\d)
    """
)
_UNTIL = re.compile(r"(?i)[-_–/ \t]+(?:to[-_ \t]+)?")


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
