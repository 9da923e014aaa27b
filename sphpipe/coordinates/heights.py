"""From the cells of a column of heights to metres."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cells import Cells, TableHead, by_word
from sphpipe.coordinates.columns import Column, Kind, plain, words
from sphpipe.coordinates.height_units import metres_per_unit
from sphpipe.errors import InputError

# The tags in which a converted table says of which kind the heights in which column are.
KIND_TAG, COLUMN_TAG = "HEIGHT_TYPE", "HEIGHT_COLUMN"
_UNIT_WORD = "units?|uom"


@dataclass(frozen=True)
class HeightReader:
    """Reads heights in one unit, or in the unit that another column gives for each row."""

    index: int
    metres: Fraction = Fraction(1)
    unit_index: int | None = None
    decimal: bytes = b"."

    @classmethod
    def find(cls, head: TableHead, index: int, chosen: bool) -> HeightReader:
        """The reader for a column of heights. `chosen` says whether the user picked the column."""
        column = head.columns[index]
        head.check_kind(index, "height", "metres")
        meaning = f"{column.standard_name} {column.long_name}"
        datum = re.search(r"(?i)sea.level|geoid|\ba?msl|ground|surface", meaning)
        if datum and not chosen:
            raise InputError(
                f"{head.source}: {column.name} is measured from the {datum[0]}, not the ellipsoid. "
                f"If that is close enough, pass {head.syntax.option('height', column.name)}."
            )
        metres = metres_per_unit(column, head.source)
        units = None if metres else unit_column(head, index)
        return cls(index, metres or Fraction(1), units, head.decimal)

    @property
    def is_plain(self) -> bool:
        """Whether the column's numbers are metres as they stand."""
        return self.metres == 1 and self.unit_index is None

    def read(self, cells: Cells) -> FloatArray:
        """Metres, NaN where the cell is empty."""
        heights = self.as_written(cells)
        if self.unit_index is not None:
            return heights * self.row_units(cells, heights)
        if self.metres == 1:
            return heights
        return heights * self.metres.numerator / self.metres.denominator

    def as_written(self, cells: Cells) -> FloatArray:
        """The numbers in their own unit."""
        return cells.measures(self.index, "height", self.decimal)

    def row_units(self, cells: Cells, heights: FloatArray) -> FloatArray:
        """The metres in each row's unit, from the column of units."""
        assert self.unit_index is not None
        factors = by_word(cells.text(self.unit_index), _factor)
        cells.refuse(
            np.isnan(factors) & ~np.isnan(heights),
            self.unit_index,
            "the height's unit {} is not one of m, km, cm, mm or ft. Write one of those.",
        )
        return factors


def unit_column(head: TableHead, index: int) -> int | None:
    """The column named as the height's unit, or the next one if it is a column of lengths."""
    own = re.escape(plain(head.names[index]))
    for i, column in enumerate(head.columns):
        if column.kind is not Kind.TEXT:
            continue
        if re.fullmatch(f"(?:{own}|height|hgt|alt|altitude)(?:{_UNIT_WORD})", plain(column.name)):
            return i
        if i == index + 1 and (column.is_unnamed or re.fullmatch(_UNIT_WORD, plain(column.name))):
            sample = head.sample(i)
            if sample and not any(np.isnan(_factor(word)) for word in set(sample)):
                return i
    return None


def _factor(word: str) -> float:
    try:
        metres = metres_per_unit(Column("", units=word), "") if len(words(word)) == 1 else None
    except InputError:
        metres = None
    return float(metres or "nan")
