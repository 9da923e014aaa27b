"""The conversion of one table's heights, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import COLUMN_TAG, Column
from sphpipe.coordinates.height_units import surface_of
from sphpipe.coordinates.heights import HeightReader, is_above_ground
from sphpipe.coordinates.reader import CoordinateReader
from sphpipe.coordinates.stated import METRE, Stated
from sphpipe.coordinates.systems import WGS84, System, horizontal_part, parse_crs
from sphpipe.errors import InputError
from sphpipe.formats.tables.crs import HEIGHT
from sphpipe.formats.tables.edit import Replacement
from sphpipe.heights import tags
from sphpipe.heights.conversion import Conversion, ConversionOptions, ShiftCounts, formula_of
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.height_column import CF_ATTRS, datum_in, name_for

_FILL_VALUES = (-9999.0, -32767.0, -32768.0, -99999.0, -999999.0)


class Shifted(NamedTuple):
    """The new heights of some rows, which of them have changed, and a likely fill value."""

    values: FloatArray
    changed: BoolArray
    tally: ShiftCounts
    fill: float | None


@dataclass(frozen=True, eq=False)
class TableConversion:
    """A `Conversion` of the column `index`, which is then called `name`."""

    conversion: Conversion
    system: System
    index: int
    name: str

    @classmethod
    def of(
        cls,
        geoid: GeoidField,
        request: ConversionOptions,
        head: TableHead,
        index: int,
        own: Any,
        stated: Mapping[Any, Any],
        keeps_tags: bool,
    ) -> TableConversion:
        """Check a request against a table's `own` system, its tags and its column's name.

        Unless the output `keeps_tags`, the column's name is made to state the kind of height.
        """
        head.check_kind(index, "height", "numbers")
        column, place, to = head.columns[index], head.source, request.to
        is_z = column.name == HEIGHT
        if own is not None:
            # What a geometry's system says of heights holds for its Z alone.
            own = parse_crs(own) if is_z else horizontal_part(parse_crs(own))
        elif request.crs is None:
            own = parse_crs(geoid.geographic or WGS84)
        heights = HeightReader.of(head, index, request.height_unit)
        unit = None if request.height_unit or is_z else heights.unit
        unit = unit if heights.unit_index is None else METRE
        stated = dict(stated) if stated.get(COLUMN_TAG, column.name) == column.name else {}
        if unit:
            stated.pop(tags.UNIT, None)
        kind = surface_of(column, head.notes)
        if kind == to and not (request.force or geoid.old):
            raise InputError(
                f"{place}: the table states that the heights in {column.name!r} are {to} already. "
                "If that is wrong, pass force=True (--force)."
            )
        datum = datum_in(f"{column.name} {column.long_name}") if geoid.old else None
        vertical = tags.stated_in_tags(stated, None, request, own, place) | Stated(
            kind, unit, datum
        )
        conversion = Conversion.of(geoid, request, own, vertical, place)
        if unit and abs(conversion.unit.metres / unit.metres - 1) > 1e-5:
            raise InputError(
                f"{place}: column {column.name!r} is in {unit.name}, and its reference system says "
                f"{conversion.unit.name}. Say which is right: height_unit= (--height-unit)."
            )
        if geoid.old and (noted := datum_in(head.notes)):
            conversion.notes.append(
                f"{place}: the text above the table names {noted}, and is neither checked nor "
                f"changed. The heights are taken by {formula_of(geoid, to)}."
            )
        if is_above_ground(column):
            conversion.notes.append(
                f"{place}: the heights in {column.name!r} are stated to be above the ground, and "
                "are shifted all the same. Add the ground's own height first."
            )
        name, named_kind = column.name, surface_of(Column(column.name))
        # A name such as h_egm96 would go on stating the old datum.
        is_stale = named_kind != to or (geoid.old and datum_in(name))
        if not (is_z or column.is_unnamed) and is_stale and (named_kind or not keeps_tags):
            name = name_for(name, to)
            if name.casefold() in map(str.casefold, head.names):
                raise InputError(
                    f"{place} already has a column {name!r}, which {column.name!r} would become. "
                    "Rename or drop it."
                )
        return cls(conversion, System.of(conversion.crs), index, name)

    @property
    def tags(self) -> dict[str, str]:
        """What the output records of its heights."""
        return tags.tags_of(self.conversion) | {COLUMN_TAG: self.name}

    @property
    def replacement(self) -> Replacement:
        """The edit that gives the column its new heights, name and attributes."""
        return Replacement(self.index, self.name, CF_ATTRS[self.conversion.request.to], self.tags)

    def heights(self, head: TableHead) -> HeightReader:
        """The reader of the heights, in the table that has this head."""
        return HeightReader.of(head, self.index, self.conversion.request.height_unit)

    def shift(self, positions: CoordinateReader, heights: HeightReader, cells: Cells) -> Shifted:
        """Convert some rows. One with a height and no position counts as outside the geoid."""
        conversion, written = self.conversion, positions.as_written(cells)

        def at_rows(own: Conversion) -> FloatArray:
            at = replace(positions, system=self.system).located(
                written, cells.place, own.geoid.geographic or WGS84
            )
            return own.geoid(at["lat"], at["lon"])

        undulation, old = conversion.less_old(at_rows), heights.as_written(cells)
        known, lacking = ~np.isnan(old), np.isnan(undulation)
        x, y = (written[role] for role in (("x", "y") if "x" in written else ("lon", "lat")))
        tally = conversion.tally(undulation, known, lambda k: (x[k], y[k]))
        if tally.outside:
            row = int((known & lacking).argmax())
            example = (
                "which has no position" if np.isnan(x[row] + y[row]) else f"at {tally.example}"
            )
            tally = replace(tally, example=f"{cells.place(row)}, {example}")
        factor: Any = conversion.factor
        if heights.unit_index is not None:
            factor = np.sign(factor) / heights.row_units(cells, old)
        changed = known & ~lacking if conversion.request.outside == "keep" else known
        fills = old[np.isin(old, _FILL_VALUES)]
        new = np.where(changed, old + factor * undulation, old)
        return Shifted(new, changed, tally, float(fills[0]) if len(fills) else None)

    def notes(self, tally: ShiftCounts, fill: float | None) -> list[str]:
        """What to tell the user of these rows. Raises for those outside, unless they may be."""
        notes = self.conversion.outside_notes(tally, "rows", "emptied")
        if fill is not None:
            notes.append(
                f"{self.conversion.place}: a height of {fill:g} was shifted like any other. If it "
                "stands for a missing one, leave such cells empty."
            )
        return notes
