"""From the cells of a column of heights to metres."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cells import Cells, TableHead, by_word
from sphpipe.coordinates.columns import Column, Kind, plain, words
from sphpipe.coordinates.height_units import noted_unit, surface_of, unit_of
from sphpipe.coordinates.stated import METRE, Unit
from sphpipe.errors import InputError, warn_client

_UNIT_WORD = "units?|uom"


@dataclass(frozen=True)
class HeightReader:
    """Reads heights in one unit, or in the unit that another column gives for each row."""

    index: int
    # None if nothing states it.
    unit: Unit | None = None
    unit_index: int | None = None
    decimal: bytes = b"."

    @classmethod
    def of(cls, head: TableHead, index: int, given: str | None) -> HeightReader:
        """The reader in the `given` unit, or else in the one that the table states."""
        column, where = head.columns[index], (head.source, head.syntax)
        if given is not None:
            return cls(
                index, Unit.named(str(given), head.syntax.flag("height_unit")), None, head.decimal
            )
        unit = unit_of(column, *where)
        units = None if unit else _unit_column(head, index)
        if not unit and units is None:
            unit = noted_unit(column, head.notes, *where)
        return cls(index, unit, units, head.decimal)

    @classmethod
    def find(
        cls, head: TableHead, index: int, chosen: bool, unit: str | None, above: str = "ellipsoid"
    ) -> HeightReader:
        """The reader for heights `above` a surface, in a column that the user may have `chosen`."""
        column = head.columns[index]
        head.check_kind(index, "height", "metres")
        if above == "centre":
            columns = [as_length(x) if k == index else x for k, x in enumerate(head.columns)]
            return cls.of(replace(head, columns=columns, notes=""), index, unit)
        meaning = f"{column.standard_name} {column.long_name}"
        datum = re.search(r"(?i)sea.level|geoid|\ba?msl|ground|surface", meaning)
        if datum and not chosen and above == "ellipsoid":
            raise InputError(
                f"{head.source}: {column.name} is measured from the {datum[0]}, not the ellipsoid. "
                f"If that is close enough, pass {head.syntax.option('height', column.name)}."
            )
        warn_of_surface(column, head.notes, head.source, above)
        return cls.of(head, index, unit)

    @property
    def is_plain(self) -> bool:
        """Whether the column's numbers are metres as they stand."""
        return self.unit in (None, METRE) and self.unit_index is None

    def read(self, cells: Cells) -> FloatArray:
        """Metres, NaN where the cell is empty."""
        heights = self.as_written(cells)
        if self.unit_index is not None:
            return heights * self.row_units(cells, heights)
        return (self.unit or METRE).in_metres(heights)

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


def as_length(column: Column) -> Column:
    """A column of radii, without the word that would be taken for their unit."""
    return replace(column, name=re.sub("(?i)radius", "height", column.name), long_name="")


def warn_of_surface(column: Column, notes: str, source: str, above: str = "ellipsoid") -> None:
    """Warn of heights that are taken as `above` one surface, though they state another."""
    meaning = f"{column.name} {column.standard_name} {column.long_name}"
    if is_above_ground(column):
        surface, cure = "the ground", "Add the ground's own height."
    elif above == "geoid" and surface_of(column, notes) == "ellipsoidal":
        surface, cure = "the ellipsoid", "If they are, drop geoid."
    elif above == "ellipsoid" and surface_of(column, notes) == "orthometric":
        surface = "sea level, which is up to 106 m from it on the Earth"
        cure = "Name their geoid= (--geoid), or convert them with sphpipe heights."
    elif re.search(r"(?i)(barometric|pressure|geopotential)[ _]?(alt|height)", meaning):
        surface, cure = "sea level, in a model of the air or of gravity", "Use GNSS heights."
    else:
        return
    warn_client(
        f"{source}: the heights in {column.name or 'height='!r} are taken as above the {above}, "
        f"but are stated to be above {surface}. {cure}"
    )


def is_above_ground(column: Column) -> bool:
    """Whether a column states that its heights are above the ground."""
    # So CF defines the name, but ICESat-2 gives it to heights that it describes as ellipsoidal.
    if column.standard_name == "height" and not surface_of(column):
        return True
    text = " ".join(words(f"{column.name} {column.long_name}"))
    return re.search(r"\bagl\b|above (the )?(ground|terrain)", text) is not None


def _unit_column(head: TableHead, index: int) -> int | None:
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
        unit = unit_of(Column("", units=word), "") if len(words(word)) == 1 else None
    except InputError:
        unit = None
    return unit.metres if unit else np.nan
