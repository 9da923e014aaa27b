"""Times as people write them: dates in UTC, or decimal years."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sphpipe.errors import InputError
from sphpipe.formats.tables.buffers import Flags, to_flags, to_floats, to_times
from sphpipe.formats.tables.numbers import is_number, parse_numbers, trimmed, without

Place = Callable[[int], str]
# Other numbers are more likely to count days or seconds.
USUAL_YEARS = (1500, 2200)

_MONTHS = "january february march april may june july august september october november december"
_ZONE = r"(?:Z|UTC|GMT|(?P<zh>[+-]\d\d)(?::?(?P<zm>\d\d))?)"
_CLOCK = (
    r"(?:(?:[T_]|,? +)(?P<H>\d\d?)(?::(?P<M>\d\d)(?::(?P<S>\d\d(?:[.,]\d+)?))?)?"
    rf" ?(?P<p>[AP]M)? ?{_ZONE}?|Z)?"
)
_CODES = {
    "Y": r"(?P<Y>\d{4})",
    "y": r"(?P<y>\d\d)",
    "j": r"(?P<j>\d{1,3})",
    "S": r"(?P<S>\d\d?(?:[.,]\d+)?)",
    "p": "(?P<p>[AP]M)",
    "z": _ZONE,
    **{code: rf"(?P<{code}>\d\d?)" for code in "mdHM"},
    **dict.fromkeys("bB", r"(?P<b>[a-z]{3,9})\.?"),
    "I": r"(?P<H>\d\d?)",
}
_Y, _M, _D, _B = (_CODES[code] for code in "Ymdb")
_YEAR_FIRST = f"{_Y}[-/.]{_M}[-/.]{_D}{_CLOCK}"
_DAY_FIRST = f"{_D}[-/.]{_M}[-/.]{_Y}{_CLOCK}"
_MONTH_FIRST = f"{_M}[-/.]{_D}[-/.]{_Y}{_CLOCK}"
_PLAIN = (
    _YEAR_FIRST,
    rf"{_D}\.?[-/ ]?{_B}[-/, ]*{_Y}{_CLOCK}",
    f"{_B}[-/ ]{_D}[-/, ]+{_Y}{_CLOCK}",
    f"{_Y}[-/ ]{_B}[-/ ]{_D}{_CLOCK}",
    rf"{_Y}(?P<m>\d\d)(?P<d>\d\d)T(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d(?:[.,]\d+)?)?{_ZONE}?",
)
_SPELL_OUT = "Write dates as 2024-12-31T23:59, or give their form, as in --date-format %d/%m/%y."


@dataclass(frozen=True)
class Years:
    """A column of decimal years."""

    limits: tuple[float, float] = USUAL_YEARS

    def read(self, cells: pa.Array, place: Place) -> NDArray:
        cure = "Give all rows decimal years, or all rows dates."
        years = parse_numbers(cells, "time", place, cure)
        wrong = (years < self.limits[0]) | (years > self.limits[1])
        if wrong.any():
            index = int(wrong.argmax())
            raise InputError(
                f"{place(index)}: time {years[index]:.15g} does not look like a year. Pass "
                "--date-format %Y%m%d for dates such as 20240131, or --date-format year if it is "
                "one. Convert counts of days or seconds to dates."
            )
        return years


@dataclass(frozen=True)
class Dates:
    """A column of dates, each spelled as one of the patterns."""

    patterns: tuple[str, ...]

    def read(self, cells: pa.Array, place: Place) -> NDArray:
        if _YEAR_FIRST in self.patterns:
            for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
                with suppress(pa.ArrowInvalid):
                    # A cast that fails is slow, so the first few cells try it out.
                    cells[:64].view(pa.string()).cast(kind)
                    return to_times(cells.view(pa.string()).cast(kind))
        bare, empty = trimmed(cells)
        times, done = np.full(len(cells), "NaT", "datetime64[us]"), to_flags(empty)
        for pattern in self.patterns:
            if not done.all():
                found, good = _instants(_parts(bare, pattern), len(cells))
                times, done = np.where(good, found, times), done | good
        if not done.all():
            index = int(done.argmin())
            text = _shown(bare, index)
            if re.fullmatch(r"\d\d?:\d\d[\d:.,]* ?([AP]M|Z)?", text):
                raise InputError(
                    f"{place(index)}: time {text!r} has no date. Join date and time of day in one "
                    "column, or name the dates with --time if the day is close enough."
                )
            raise InputError(
                f"{place(index)}: time {text!r} is not a date, or not in the column's form. "
                + _SPELL_OUT
            )
        return times


def stated_spelling(date_format: str) -> Years | Dates:
    """The spelling that ``--date-format`` gives: ``year``, or the codes of `strptime`."""
    if date_format == "year":
        return Years((-np.inf, np.inf))
    # Seconds always take their fraction along.
    pieces = re.findall("(?s)%.|.", re.sub("%S[.,]%f", "%S", date_format))
    codes = {piece[1] for piece in pieces if len(piece) == 2}
    pattern = "".join(_CODES.get(p[1], "") if len(p) == 2 else re.escape(p) for p in pieces)
    pattern += "" if codes & set("HI") else _CLOCK
    groups = re.findall(r"\?P<(\w+)>", pattern)
    date = "".join(sorted(set(groups) & set("Yymbdj"), key="Yymbdj".index))
    if (
        codes - set(_CODES)
        or not re.fullmatch("[Yy]([mb]d|j)", date)
        or len(set(groups)) < len(groups)
        or ("I" in codes and "p" not in codes)
    ):
        raise InputError(
            f"--date-format {date_format} does not spell out one date. Use %Y or %y, with %m or %b "
            "and %d, or with %j, and any of %H %I %p %M %S %z, as in '%d/%m/%Y %H:%M'."
        )
    return Dates((pattern,))


def find_spelling(blocks: Iterable[tuple[pa.Array, Place]]) -> Years | Dates:
    """How a column is spelled. It is read only as far as it takes to tell day from month."""
    doubt, dated = None, False
    for cells, place in blocks:
        bare, empty = trimmed(cells)
        if (blank := to_flags(empty)).all():
            continue
        if not dated and is_number(bare[int(blank.argmin())].as_py()):
            return Years()
        dated = True
        parts = _parts(bare, _DAY_FIRST)
        first, second = parts["d"], parts["m"]
        if (telling := (first > 12) | (second > 12)).any():
            return Dates((_DAY_FIRST if first[telling.argmax()] > 12 else _MONTH_FIRST, *_PLAIN))
        if doubt is None and (differ := np.abs(first - second) > 0).any():
            index = int(differ.argmax())
            doubt = place(index), _shown(bare, index)
        if doubt is None and np.isnan(first).all():
            return Dates(_PLAIN)
    if doubt:
        mark = re.findall("[-/.]", doubt[1])[0]
        raise InputError(
            f"{doubt[0]}: in {doubt[1]!r} the day or the month could come first, and no row tells. "
            f"Pass --date-format %d{mark}%m{mark}%Y or --date-format %m{mark}%d{mark}%Y."
        )
    return Dates((_DAY_FIRST, *_PLAIN))


def _shown(cells: pa.Array, index: int) -> str:
    return cells[index].as_py().decode(errors="replace")[:40]


def _parts(cells: pa.Array, pattern: str) -> dict[str, NDArray]:
    """The number in each group of the pattern, NaN where the group or the pattern is unmatched."""
    found = pc.extract_regex(cells, f"(?i)^{pattern}$")
    parts = {}
    for field, text in zip(found.type, found.flatten(), strict=True):
        if field.name in ("b", "p"):
            words = pc.ascii_lower(text.view(pa.string())).dictionary_encode()
            numbers = np.array([*map(_word, words.dictionary.to_pylist()), np.nan])
            index = np.nan_to_num(to_floats(words.indices.cast(pa.float64())), nan=-1)
            parts["m" if field.name == "b" else "p"] = numbers[index.astype(np.intp)]
        else:
            text = without(text, pc.invert(pc.binary_length(text).cast(pa.bool_())))
            parts[field.name] = to_floats(pc.replace_substring(text, ",", ".").cast(pa.float64()))
    return parts


def _word(word: str) -> float:
    """The number of a month, or the hour at which a half of the day begins."""
    if len(word) < 3:
        return {"am": 0, "pm": 12}.get(word, np.nan)
    return next((i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), np.nan)


def _instants(parts: dict[str, NDArray], count: int) -> tuple[NDArray, Flags]:
    """The times in UTC, and which of them are in the calendar."""

    def part(name: str, default: int = 0) -> NDArray:
        return np.nan_to_num(parts.get(name, np.full(count, np.nan)), nan=default)

    # Two digits stand for 1969 to 2068, as in POSIX.
    year = parts["Y"] if "Y" in parts else (parts["y"] - 69) % 100 + 1969
    month, day = (np.ones(count), part("j")) if "j" in parts else (part("m"), part("d"))
    start = ((np.nan_to_num(year) - 1970) * 12 + month - 1).astype(np.int64).view("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1).astype(np.int64)
    span = "datetime64[Y]" if "j" in parts else "datetime64[M]"
    good = ~np.isnan(year) & (month >= 1) & (month <= 12)
    good &= date.astype(span) == start.astype(span)
    hour, minute, second, half = part("H"), part("M"), part("S"), part("p", -1)
    good &= (half < 0) | ((hour >= 1) & (hour <= 12))
    hour = np.where(half < 0, hour, hour % 12 + half)
    # A leap second, and 24:00, run on into what follows.
    good &= ((hour < 24) & (minute < 60) & (second < 61)) | ((hour == 24) & (minute + second == 0))
    good &= (np.abs(part("zh")) < 24) & (part("zm") < 60)
    offset = part("zh") * 60 + np.copysign(part("zm"), part("zh"))
    micros = np.rint(((hour * 60 + minute - offset) * 60 + second) * 1e6).astype(np.int64)
    return date.astype("datetime64[us]") + micros, good
