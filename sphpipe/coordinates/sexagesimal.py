"""Angles as text: with a hemisphere letter, or in degrees, minutes and seconds."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import to_flags
from sphpipe.coordinates.cells import by_word
from sphpipe.coordinates.numbers import bare_text, captured_numbers, is_number, trimmed

# Patterns over bytes: each mark comes as UTF-8, as a Western code page, or in ASCII.
_DEGREE = r"(?:\xc3\x82)?\xc2?[\xb0\xba]|\xcb\x9a|\xef\xbf\xbd|\*|deg(?:rees?)?"
_MINUTE = r"'|`|\xc2?\xb4|\x92|\xe2\x80[\xb2\x98\x99]|min"
_SECOND = rf"\x22{{1,2}}|(?:{_MINUTE}){{2}}|\x94|\xe2\x80[\xb3\x9c\x9d]|sec"
_GAP = r"(?:[ \t]|\xc2?\xa0)*"
_NUMBER = r"\d+(?:[.,]\d*)?"
_LETTER = "north|south|east|west|[nsew]"
_ANGLE = (
    rf"(?i)^(?P<before>{_LETTER})?{_GAP}(?P<sign>[+-])?{_GAP}(?P<d>{_NUMBER}|[.,]\d+)"
    rf"(?:(?:{_GAP}(?:{_DEGREE}|[d:_-]){_GAP}|[ \t]+)(?P<m>{_NUMBER})"
    # After 12m, a small s stands for seconds and not for south.
    rf"(?:{_GAP}(?-i:m){_GAP}(?P<s_after_m>{_NUMBER})(?-i:s)?"
    rf"|(?:{_GAP}(?:{_MINUTE}|[:_-]){_GAP}|[ \t]+)(?P<s>{_NUMBER}){_GAP}(?:{_SECOND})?"
    rf"|{_GAP}(?:{_MINUTE}|m))?"
    rf"|{_GAP}(?:{_DEGREE}|d))?{_GAP}(?P<after>{_LETTER})?\.?$"
)
_LETTERS = {"lat": {"n": 1.0, "s": -1.0}, "lon": {"e": 1.0, "w": -1.0}}
_HEMISPHERE = r"(?:(n|s)(?:orth|outh)?(?:ern)?)?[ /_-]?(?:(e|w)(?:ast|est)?(?:ern)?)?\.?"


class Angles(NamedTuple):
    """The parts of each cell of a column, as arrays of its length."""

    # With its sign; NaN for an empty cell.
    number: FloatArray
    # Whether the number was made from degrees and minutes.
    has_minutes: BoolArray
    # 1 for north or east, −1 for south or west, and 0 without a letter.
    hemisphere: FloatArray
    # Cells that are no angle, and those with the other angle's letter.
    unreadable: BoolArray
    misplaced: BoolArray


def is_angle(text: bytes) -> bool:
    """Whether a cell is a number, or an angle that `parse_angles` reads."""
    return is_number(text) or re.match(_ANGLE.encode(), bare_text(text)) is not None


def lettered_digits(text: str) -> tuple[bool, int]:
    """Whether a cell has a hemisphere letter, and the digits before the point of a lone number."""
    found = re.match(_ANGLE.encode(), text.encode())
    if not found:
        return False, 0
    digits = 0 if found["m"] else len(re.split(rb"[.,]", found["d"])[0])
    return bool(found["before"] or found["after"]), digits


def hemisphere_of(word: str, role: str) -> float:
    """1 or −1 for a word such as S, North or SW; 0 for none, and NaN for any other."""
    if not word:
        return 0.0
    found = re.fullmatch(_HEMISPHERE, word.lower())
    return _LETTERS[role].get(found[1 + (role == "lon")], np.nan) if found else np.nan


def parse_angles(cells: pa.Array, role: str) -> Angles:
    """Take apart the cells of a binary array of latitudes or longitudes."""
    bare, empty = trimmed(cells)
    matched = pc.extract_regex(bare, _ANGLE)
    groups = {field.name: text for field, text in zip(matched.type, matched.flatten(), strict=True)}
    degrees, minutes, *seconds = (captured_numbers(groups[x]) for x in ("d", "m", "s", "s_after_m"))
    size, wrong = join_parts(degrees, minutes, np.fmax(*seconds))
    negative = by_word(groups["sign"], lambda sign: sign == "-") == 1
    before, after = (
        by_word(groups[side], lambda word: hemisphere_of(word, role))
        for side in ("before", "after")
    )
    known = to_flags(matched.is_valid())
    misplaced = known & np.isnan(before + after)
    unreadable = (~known & ~to_flags(empty)) | wrong | (np.abs(before * after) == 1)
    hemisphere = np.nan_to_num(before + after)
    return Angles(
        np.where(negative, -size, size), ~np.isnan(minutes), hemisphere, unreadable, misplaced
    )


def join_parts(
    degrees: FloatArray, minutes: FloatArray, seconds: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Decimal degrees from unsigned parts, NaN where absent, and where the parts do not fit."""
    # Rounding can leave 60 itself.
    wrong = (minutes > 60) | (seconds > 60)
    wrong |= ((degrees % 1 > 0) & (minutes > 0)) | ((minutes % 1 > 0) & (seconds > 0))
    return degrees + (np.nan_to_num(minutes) + np.nan_to_num(seconds) / 60) / 60, wrong
