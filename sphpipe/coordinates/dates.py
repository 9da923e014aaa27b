"""Dates and times of day as text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sphpipe.coordinates.buffers import Flags, scalar, to_flags, to_times
from sphpipe.coordinates.cells import Cells, by_word
from sphpipe.coordinates.columns import Syntax
from sphpipe.coordinates.numbers import captured_numbers, trimmed, without
from sphpipe.errors import InputError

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
_COMPACT = rf"{_Y}(?P<m>\d\d)(?P<d>\d\d)"
_WIDTHS = {"Y": 4, "j": 3}


@dataclass(frozen=True)
class Dates:
    """The spellings of a column of dates, as regular expressions.

    A date of digits alone is padded to `width`, since a spreadsheet drops its first zero.
    """

    patterns: tuple[str, ...]
    width: int = 0

    @classmethod
    def stated(cls, codes: str, syntax: Syntax) -> "Dates":
        """The date format that `strptime` codes describe."""
        pattern, used = _pattern(codes)
        pattern += "" if used & set("HI") else _CLOCK
        groups = re.findall(r"\?P<(\w+)>", pattern)
        date = "".join(sorted(set(groups) & set("Yymbdj"), key="Yymbdj".index))
        if (
            used - set(_CODES)
            or not re.fullmatch("[Yy]([mb]d|j)", date)
            or len(set(groups)) < len(groups)
            or ("I" in used and "p" not in used)
        ):
            raise InputError(
                f"{syntax.option('date_format', codes)} does not spell out one date. Use %Y or %y, "
                "with %m or %b and %d, or with %j, and any of %H %I %p %M %S %z, as in "
                "'%d/%m/%Y %H:%M'."
            )
        digits = re.fullmatch("(%[YymdjHMS])+", codes)
        return cls((pattern,), sum(_WIDTHS.get(code, 2) for code in used) if digits else 0)

    @classmethod
    def find(cls, blocks: Iterable[Cells], index: int, syntax: Syntax) -> "Dates":
        """Infer a column's date format, reading only as far as it takes to tell day from month."""
        doubt = None
        for cells in blocks:
            bare, empty = trimmed(cells.text(index))
            if to_flags(empty).all():
                continue
            parts = _parts(bare, _DAY_FIRST)
            first, second = parts["d"], parts["m"]
            if (telling := (first > 12) | (second > 12)).any():
                return cls((_DAY_FIRST if first[telling.argmax()] > 12 else _MONTH_FIRST, *_PLAIN))
            if doubt is None and (differ := np.abs(first - second) > 0).any():
                row = int(differ.argmax())
                doubt = cells.place(row), bare[row].as_py().decode(errors="replace")[:40]
            if doubt is None and np.isnan(first).all():
                return cls(_PLAIN)
        if doubt:
            mark = re.findall("[-/.]", doubt[1])[0]
            forms = (mark.join(order) for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y")))
            raise InputError(
                f"{doubt[0]}: in {doubt[1]!r} the day or the month could come first, and no row "
                f"tells. Pass {' or '.join(syntax.option('date_format', x) for x in forms)}."
            )
        return cls((_DAY_FIRST, *_PLAIN))

    @property
    def includes_iso(self) -> bool:
        return _YEAR_FIRST in self.patterns

    def parse(self, cells: pa.Array) -> tuple[NDArray, Flags]:
        """Parse a binary array into instants, in UTC if a zone is stated, and a mask of bad cells.

        An empty cell gives NaT, and does not count as bad.
        """
        if self.includes_iso:
            for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
                with suppress(pa.ArrowInvalid):
                    # A cast that fails is slow, so the first few cells try it out.
                    cells[:64].view(pa.string()).cast(kind)
                    return to_times(cells.view(pa.string()).cast(kind)), np.zeros(len(cells), bool)
        bare, empty = trimmed(cells)
        if self.width:
            bare = pc.ascii_lpad(bare.view(pa.string()), self.width, "0").view(pa.binary())
        times, done = np.full(len(cells), "NaT", "datetime64[us]"), to_flags(empty)
        for pattern in self.patterns:
            if not done.all():
                found, good = instants(_parts(bare, pattern), len(cells))
                times, done = np.where(good, found, times), done | good
        return times, ~done


COMPACT_DATES = Dates((_COMPACT,))


def parse_clock(cells: pa.Array, codes: str = "") -> tuple[NDArray, Flags]:
    """Parse a binary array of times of day into seconds from midnight, and a mask of bad cells."""
    bare, empty = trimmed(cells)
    dated = without(pc.binary_join_element_wise(scalar(b"1970-01-01"), bare, scalar(b" ")), empty)
    form = f"{_Y}-{_M}-{_D} {_pattern(codes)[0]}" if codes else _YEAR_FIRST
    times, wrong = Dates((form,)).parse(dated)
    return (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"), wrong


def is_clock(text: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return re.fullmatch(rf"(?i)\d\d?(:\d\d[\d:.,]* ?([AP]M)?| ?[AP]M) ?{_ZONE}?", text) is not None


def is_date(text: str) -> bool:
    """Whether a cell begins with a date, even one that needs its format stated."""
    usual = (re.fullmatch(f"(?i){pattern}", text) for pattern in _PLAIN)
    return any(usual) or re.match(r"\d\d?([-/.])\w{1,3}\1\d\d", text) is not None


def has_clock(text: str) -> bool:
    """Whether a date is followed by a time of day."""
    return re.search(r"\d:\d\d|\dT\d", text) is not None


def has_zone(text: str) -> bool:
    """Whether a time of day is followed by its offset from UTC."""
    return re.search(rf"(?i)(:\d\d|T\d+)([.,]\d+)? ?([AP]M)? ?{_ZONE}$", text) is not None


def _pattern(codes: str) -> tuple[str, set[str]]:
    """The regular expression for the codes of `strptime`, and their letters."""
    # Seconds always take their fraction along.
    pieces = re.findall("(?s)%.|.", re.sub("%S[.,]%f", "%S", codes))
    pattern = "".join(_CODES.get(p[1], "") if len(p) == 2 else re.escape(p) for p in pieces)
    return pattern, {piece[1] for piece in pieces if len(piece) == 2}


def _parts(cells: pa.Array, pattern: str) -> dict[str, NDArray]:
    """The number in each group of the pattern, NaN where the group or the pattern is unmatched."""
    found = pc.extract_regex(cells, f"(?i)^{pattern}$")
    parts = {}
    for field, text in zip(found.type, found.flatten(), strict=True):
        if field.name in ("b", "p"):
            parts["m" if field.name == "b" else "p"] = by_word(text, number_of_word)
        else:
            parts[field.name] = captured_numbers(text)
    return parts


def number_of_word(word: str) -> float:
    """The number of a month, or the hour at which a half of the day begins."""
    word = word.lower()
    if len(word) < 3:
        return {"am": 0, "pm": 12}.get(word, np.nan)
    return next((i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), np.nan)


def instants(parts: dict[str, NDArray], count: int) -> tuple[NDArray, Flags]:
    """UTC times from parts keyed by `strptime`'s letters, and a mask of those that are valid."""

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
