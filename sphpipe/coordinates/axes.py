"""From the cells of a column of x, y or z to numbers in the unit of their reference system."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow.compute as pc

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.angle_units import rank
from sphpipe.coordinates.buffers import to_flags
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import plain
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError

_OTHER_AXIS = {"x": ("northing", "lat"), "y": ("easting", "lon")}


@dataclass(frozen=True)
class AxisReader:
    """Reads one of x, y and z."""

    role: str
    index: int
    scale: float
    # The marks that could separate thousands, as a pattern; empty for angles.
    grouping: str

    @classmethod
    def find(cls, head: TableHead, role: str, index: int, system: System) -> AxisReader:
        """The reader for a column, unless its name says that it holds something else."""
        head.check_kind(index, role, "numbers")
        name = head.names[index]
        if role in _OTHER_AXIS:
            word, angle = _OTHER_AXIS[role]
            if word in plain(name) or rank(name, angle):
                raise InputError(
                    f"{head.source}: column {name!r} is given as {role}, but x is the easting or "
                    f"longitude. Exchange {head.syntax.flag('x')} and {head.syntax.flag('y')}."
                )
        if role == "x" and not name.startswith("geometry.") and plain(name)[:1] != "e":
            system.warn_of_order()
        other = "," if head.decimal == b"." else r"\."
        grouping = other if system.metres else ""
        return cls(role, index, system.scale(head.columns[index], role, head.source), grouping)

    @property
    def is_plain(self) -> bool:
        """Whether the column's numbers are in the system's unit as they stand."""
        return self.scale == 1

    def read(self, cells: Cells) -> FloatArray:
        """The numbers, NaN where the cell is empty."""
        cure = "Write the number alone, without thousands separators, or leave it empty."
        numbers, text = cells.ungrouped(self.index, self.role)
        if self.grouping and text is not None and (abs(numbers) < 1000).any():
            # A comma within quotes is read as a decimal mark, which "691,000" is not.
            marks = f'(?:{self.grouping}\\d\\d\\d\\D*|,\\d\\d\\d"\\s*)'
            grouped = pc.match_substring_regex(text, rf"^\D*[1-9]\d?\d?{marks}$")
            cells.refuse(
                to_flags(pc.and_kleene(grouped, text.is_valid())),
                self.index,
                f"in {self.role} {{}} the mark could separate thousands or decimals. {cure}",
            )
        return numbers * self.scale
