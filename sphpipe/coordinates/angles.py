"""From the cells of a latitude or longitude, in one column or several, to signed degrees."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.angle_units import DEGREES, PACKED, SEXAGESIMAL, AngleUnit, Sense
from sphpipe.coordinates.buffers import to_flags
from sphpipe.coordinates.cells import Cells, by_word
from sphpipe.coordinates.columns import Syntax
from sphpipe.coordinates.names import NOUNS
from sphpipe.coordinates.numbers import (
    bare_text,
    captured_numbers,
    cast_numbers,
    is_number,
    read_numbers,
    trimmed,
)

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

# A pole in radians that were rounded to three decimals lies this many degrees beyond it.
_PAST_THE_POLE = 0.03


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


@dataclass(frozen=True)
class AngleReader:
    """Reads one angle: its column, and those of its minutes, seconds and hemisphere."""

    role: str
    index: int
    unit: AngleUnit = DEGREES
    parts: tuple[int, ...] = ()
    hemisphere: int | None = None
    syntax: Syntax = Syntax.COMMAND

    @property
    def is_plain(self) -> bool:
        """Whether the column's numbers are signed degrees as they stand."""
        return self.unit == DEGREES and not self.parts and self.hemisphere is None

    def read(self, cells: Cells) -> FloatArray:
        """Degrees north or east, NaN where the cell is empty."""
        numbers: FloatArray | None
        if cells.holds_numbers(self.index):
            numbers = cells.numbers(self.index, self.role, "")
        else:
            numbers = cast_numbers(text := cells.text(self.index))
        if numbers is not None and self.is_plain:
            return numbers
        if numbers is None:
            angles = self._parsed(text, cells)
        else:
            none = np.zeros(len(numbers), bool)
            angles = Angles(numbers, none, np.zeros(len(numbers)), none, none)
        degrees = self._with_parts(self._in_degrees(angles, cells), cells)
        return self._signed(degrees, angles.hemisphere, cells)

    def _parsed(self, text: pa.Array, cells: Cells) -> Angles:
        numbers, others = read_numbers(text)
        angles = parse_angles(text, self.role)
        swap = f"{self.syntax.flag('lat')} and {self.syntax.flag('lon')}"
        self._refuse(
            cells,
            others & angles.misplaced,
            f"has the other angle's letter. If the columns are swapped, name them with {swap}.",
        )
        self._refuse(
            cells,
            others & angles.unreadable,
            "is not a number or an angle. Write it as -33.9, 33.9S or 33°54'00\"S, or leave it "
            "empty.",
        )
        return angles._replace(
            number=np.where(others, angles.number, numbers), has_minutes=others & angles.has_minutes
        )

    def _in_degrees(self, angles: Angles, cells: Cells) -> FloatArray:
        unit = self.unit.unit
        if unit == SEXAGESIMAL:
            self._refuse(
                cells,
                ~angles.has_minutes & (np.abs(angles.number) > 0),
                "is one number, in a column of degrees and minutes. Say how it holds them, with "
                f"{self._option('dd.mmss')}, or with ddmm, ddmmss, dd.mm or degrees.",
            )
        degrees = np.where(angles.has_minutes, angles.number, self.unit.size(angles.number))
        if unit not in ("degrees", SEXAGESIMAL):
            most = 180 if self.unit.sense is Sense.COLATITUDE else 90 if self.role == "lat" else 720
            slack = 0 if unit in PACKED else _PAST_THE_POLE
            self._refuse(
                cells,
                np.abs(degrees) > most + slack,
                f"cannot be in {unit}. If it is in degrees, pass {self._option('degrees')}.",
            )
            degrees = degrees.clip(-most, most)
        return degrees

    def _with_parts(self, degrees: FloatArray, cells: Cells) -> FloatArray:
        if not self.parts:
            return degrees
        cure = "Write minutes and seconds as plain numbers."
        parts = [cells.numbers(i, f"a part of the {NOUNS[self.role]},", cure) for i in self.parts]
        minutes, seconds = parts[0], parts[1] if len(parts) > 1 else np.zeros(len(degrees))
        size, wrong = join_parts(np.abs(degrees), np.abs(minutes), np.abs(seconds))
        # Within a degree of zero, the sign is on the first part that is not zero.
        negative = (minutes < 0) | (seconds < 0)
        self._refuse(
            cells,
            wrong | (negative & (degrees > 0)),
            "does not go with the minutes or seconds beside it. Correct them, or if those are "
            f"something else, pass {self._option('degrees')}.",
        )
        size = np.where(np.isnan(minutes) & (degrees % 1 == 0), np.nan, size)
        return np.where(np.signbit(degrees) | negative, -size, size)

    def _signed(self, degrees: FloatArray, letters: FloatArray, cells: Cells) -> FloatArray:
        signed = self._option("signed")
        if self.hemisphere is not None:
            beside = by_word(cells.text(self.hemisphere), lambda x: hemisphere_of(x, self.role))
            lacking = ~(np.abs(beside) == 1) & (letters == 0) & (degrees > 0)
            cells.refuse(
                lacking | (beside * letters < 0) | ((beside < 0) & (degrees > 180)),
                self.hemisphere,
                f"the hemisphere {{}} does not fit the {NOUNS[self.role]}. Correct it, or if the "
                f"numbers have their own signs, pass {signed}.",
            )
            letters = np.where(letters == 0, np.nan_to_num(beside), letters)
        self._refuse(
            cells,
            (letters != 0) & (np.abs(degrees) > 360),
            f"is beyond 360°. If it is degrees and minutes, pass {self._option('ddmm')}.",
        )
        if self.unit.sense is Sense.HEMISPHERE:
            way = "south" if self.role == "lat" else "west"
            self._refuse(
                cells,
                (degrees < 0) & (letters == 0),
                f"is negative, in a column marked {way}. If that means {way}, pass {signed}; if "
                f"it means the opposite, {self._option(way)}.",
            )
        if self.unit.sense is Sense.COLATITUDE:
            self._refuse(
                cells,
                (degrees < 0) | (degrees > 180) | (letters != 0),
                f"is no colatitude, from 0° to 180°. If it is a latitude, pass {signed}.",
            )
        # A minus sign beside S or W says the same thing twice.
        lettered = np.where(letters < 0, -np.abs(degrees), degrees)
        return np.where(letters == 0, self.unit.north_or_east(degrees), lettered)

    def _option(self, value: str) -> str:
        return self.syntax.option("angle_format", value)

    def _refuse(self, cells: Cells, wrong: BoolArray, problem: str) -> None:
        cells.refuse(wrong, self.index, f"{NOUNS[self.role]} {{}} {problem}")
