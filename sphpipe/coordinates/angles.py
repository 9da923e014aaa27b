"""From the cells of a latitude or longitude, in one column or several, to signed degrees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.angle_units import DEGREES, PACKED, SEXAGESIMAL, AngleUnit, Sense
from sphpipe.coordinates.cells import Cells, by_word
from sphpipe.coordinates.columns import Syntax
from sphpipe.coordinates.names import NOUNS
from sphpipe.coordinates.numbers import cast_numbers, read_numbers
from sphpipe.coordinates.sexagesimal import Angles, hemisphere_of, join_parts, parse_angles

# A pole in radians that were rounded to three decimals lies this many degrees beyond it.
_PAST_THE_POLE = 0.03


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
