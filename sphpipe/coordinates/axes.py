"""From the cells of a column of x, y or z to numbers in the unit of their reference system."""

from __future__ import annotations

from dataclasses import dataclass

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.angle_units import rank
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
        return cls(role, index, system.scale(head.columns[index], role, head.source))

    @property
    def is_plain(self) -> bool:
        """Whether the column's numbers are in the system's unit as they stand."""
        return self.scale == 1

    def read(self, cells: Cells) -> FloatArray:
        """The numbers, NaN where the cell is empty."""
        cure = "Write the number alone, without thousands separators, or leave it empty."
        return cells.numbers(self.index, self.role, cure) * self.scale
