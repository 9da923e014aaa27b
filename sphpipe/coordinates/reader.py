"""`CoordinateReader`: from the columns of any table to degrees, metres and UTC."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.angle_columns import find_angles
from sphpipe.coordinates.angle_units import AngleFormat, rank
from sphpipe.coordinates.buffers import segments, to_flags
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import Column, Syntax, named, plain
from sphpipe.coordinates.heights import HeightReader
from sphpipe.coordinates.levels import Level, LevelReader
from sphpipe.coordinates.names import ANGLES, AXES, Choices, find_column, find_columns
from sphpipe.coordinates.numbers import is_number
from sphpipe.coordinates.stated import Unit
from sphpipe.coordinates.systems import WGS84, Shape, System
from sphpipe.coordinates.time_units import DateFormat
from sphpipe.errors import InputError, PointError, warn

_OTHER_AXIS = {"x": ("northing", "lat"), "y": ("easting", "lon")}

# WGS 84's degrees need no conversion.
_OTHER_SYSTEM = re.compile(r"(?i)\bEPSG\W{0,3}(?!4326|4979)\d{4,5}\b")
# Keyed by the keyword that `Field.evaluate` takes. All are float64, but times may be datetime64.
Coordinates = dict[str, NDArray]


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


class Reader(Protocol):
    """Reads one coordinate from its own column, `index`, and perhaps from others."""

    @property
    def index(self) -> int: ...

    @property
    def is_plain(self) -> bool:
        """Whether that column holds the coordinate as `Field.evaluate` takes it."""

    def read(self, cells: Cells) -> NDArray: ...


@dataclass(frozen=True)
class CoordinateRequest:
    """The coordinates to read besides latitude and longitude, and the user's format options.

    Attributes
    ----------
    columns
        For ``height`` and ``time``: a column's index, or None to find it by its name. A list of
        them holds the parts of a time.
    constants
        Coordinates that are the same in every row, as 0-d arrays.
    system
        The points' reference system, unless they are in degrees that need no conversion.
    shape
        The ellipsoid for geocentric points, if it is not WGS 84.
    takes_z
        Whether a z gives the height, where none is chosen.
    levels
        The source's other coordinates, from ``--at``.
    above
        What the heights are measured from: the ellipsoid, the geoid or the centre.
    """

    columns: Mapping[str, int | Sequence[int] | None] = field(default_factory=dict)
    constants: Mapping[str, NDArray] = field(default_factory=dict)
    date_format: str | None = None
    angle_format: str | None = None
    system: System | None = None
    shape: Shape | None = None
    takes_z: bool = False
    height_unit: str | None = None
    levels: Sequence[Level] = ()
    above: str = "ellipsoid"

    @classmethod
    def of_options(
        cls,
        options: Choices,
        names: Sequence[str],
        source: str,
        date_format: str | None = None,
        angle_format: str | None = None,
    ) -> CoordinateRequest:
        """Parse the command's options, each a column's name, several with commas, or a constant."""
        columns: dict[str, int | Sequence[int] | None] = {}
        constants = {}
        for role, text in options.items():

            def index(name: str, role: str = role) -> int:
                return find_column(names, role, name, (), source, Syntax.COMMAND)

            if text is None or named(names, text):
                columns[role] = None if text is None else index(text)
            elif role == "time" and "," in text and named(names, text.split(",")[0]):
                columns[role] = [index(name) for name in text.split(",") if name]
            elif is_number(text.encode(errors="replace")) or (
                role == "time" and re.search(r"\d\d.*\d\d", text)
            ):
                constants[role] = _constant(role, text, date_format)
            else:
                columns[role] = index(text)
        return cls(columns, constants, date_format, angle_format)


@dataclass(frozen=True)
class CoordinateReader:
    """Which columns hold the coordinates, and how their cells are read."""

    # The index of the own column of ``lat`` and ``lon``, or of ``y`` and ``x``; and perhaps ``z``.
    angles: Mapping[str, int] = field(default_factory=dict)
    # Empty until `including` has been called.
    readers: Mapping[str, Reader] = field(default_factory=dict)
    constants: Mapping[str, NDArray] = field(default_factory=dict)
    system: System | None = None
    shape: Shape | None = None
    z_is_height: bool = False
    # For the key of each of the request's `levels`, the unit that is stated for it.
    units: Mapping[str, str | None] = field(default_factory=dict)

    @classmethod
    def of_angles(cls, names: Sequence[str], choices: Choices, source: str) -> CoordinateReader:
        """A reader that knows where latitude and longitude are, but not yet how to read them."""
        return cls(find_columns(names, choices, source))

    def including(self, head: TableHead, request: CoordinateRequest) -> CoordinateReader:
        """A complete reader for the angles and the `request`, inferred from the table's head.

        Raises `InputError`, with the option that settles it, for whatever stays in doubt.
        """
        angles, system, flag = self.angles, request.system, head.syntax.flag
        head = replace(head, anchor=next(iter(angles.values())))
        readers: dict[str, Reader] = {}
        taken = set(angles.values())
        if "lat" in angles:
            if system is None and (code := _OTHER_SYSTEM.search(head.notes)):
                warn(
                    f"{head.source}: the text above the rows names {code[0]}, which is not "
                    f"applied. If it is the points' system, pass it as {flag('crs')}."
                )
            stated = AngleFormat.parse(request.angle_format, head.syntax)
            found = find_angles(head, {role: angles[role] for role in ANGLES}, stated)
            readers |= found
            taken |= {index for x in found.values() for index in x.parts}
        chosen = request.columns.get("height") is not None or "height" in request.constants
        z_is_height = "z" in angles and request.takes_z and not chosen
        if request.height_unit and (z_is_height or not (chosen or "height" in request.columns)):
            raise InputError(
                f"{head.source}: {flag('height_unit')} is the unit of {flag('height')}, and no "
                "such heights are read. Name their column, or leave it out."
            )
        if system:
            system.with_heights(request.above)
            if z_is_height:
                system.check_z(flag("z"), flag("height"))
            elif "height" in request.columns:
                system.check_height(flag("z"), flag("height"))
            used = AXES if z_is_height or system.is_geocentric else AXES[:2]
            readers |= {x: AxisReader.find(head, x, angles[x], system) for x in used if x in angles}
        of_levels = {level.index for level in request.levels if level.index is not None}
        if "height" in request.columns and not z_is_height:
            choice = request.columns["height"]
            index = choice if isinstance(choice, int) else _height_column(head, taken | of_levels)
            if index in taken:
                raise InputError(
                    f"{head.source}: column {head.names[index]!r} cannot hold two coordinates. "
                    f"Give {head.syntax.flag('height')} another."
                )
            readers["height"] = HeightReader.find(
                head, index, choice is not None, request.height_unit, request.above
            )
            taken.add(index)
        if "time" in request.columns:
            times = DateFormat.parse(request.date_format, head.syntax)
            # Imported late, as most tables do without the many readers of times.
            from sphpipe.coordinates.time_columns import find_time

            readers["time"] = find_time(head, request.columns["time"], times, taken | of_levels)
            taken.add(readers["time"].index)
        constants = dict(request.constants)
        if request.height_unit and "height" in constants:
            unit = Unit.named(str(request.height_unit), flag("height_unit"))
            constants["height"] = unit.in_metres(constants["height"])
        units = {level.key: level.unit for level in request.levels}
        for level in request.levels:
            if level.index is None:
                constants[level.key] = np.array(level.value, float)
            else:
                readers[level.key] = own = LevelReader.find(head, level.name, level.index, taken)
                units[level.key] = own.unit
        return CoordinateReader(
            angles, readers, constants, system, request.shape, z_is_height, units
        )

    @property
    def columns(self) -> dict[str, int]:
        """The index of each coordinate's own column; for x, y and z, by what they become."""
        own = {**self.angles, **{role: reader.index for role, reader in self.readers.items()}}
        becomes = {"y": "lat", "x": "lon", "z": "height" if self.z_is_height else "z"}
        return {becomes.get(role, role): index for role, index in own.items()}

    def coordinates(self, cells: Cells) -> Coordinates:
        """The coordinates of a block's rows, NaN or NaT where they are empty."""
        found = self.located(self.as_written(cells), cells.place)
        rows = len(found["lat"])
        return found | {role: np.full(rows, value) for role, value in self.constants.items()}

    def as_written(self, cells: Cells) -> Coordinates:
        """The coordinates in the table's own reference system."""
        return {role: reader.read(cells) for role, reader in self.readers.items()}

    def located(
        self, written: Coordinates, place: Callable[[int], str], geographic: str = WGS84
    ) -> Coordinates:
        """Those coordinates with ``lat``, ``lon`` and ``height`` for ``y``, ``x`` and ``z``."""
        if self.system is None:
            return written
        y, x = (written[role] for role in (ANGLES if "lat" in written else AXES[:2]))
        try:
            found = self.system.located(x, y, written.get("z"), self.shape, geographic)
        except PointError as error:
            raise InputError(f"{place(error.index)}: {error.problem}") from None
        if not self.z_is_height:
            found.pop("height", None)
        return {role: x for role, x in written.items() if role not in AXES} | found


def _height_column(head: TableHead, taken: Collection[int]) -> int:
    """The column that CF marks as the height above the ellipsoid, or else has a usual name."""
    cf_name = "height_above_reference_ellipsoid"
    marked = [i for i, column in enumerate(head.columns) if column.standard_name == cf_name]
    if len(marked) == 1:
        return marked[0]
    return find_column(head.names, "height", None, taken, head.source, head.syntax)


def _constant(role: str, text: str, date_format: str | None) -> NDArray:
    """An option's value, read as a column of one cell."""
    from sphpipe.coordinates.time_columns import find_time

    data = text.encode(errors="replace")
    cells = Cells(lambda _: segments(data, np.array([0, len(data)])), lambda _: f"--{role}")
    head = TableHead([Column(role)], f"--{role}", lambda: [cells])
    if role == "height":
        return HeightReader(0).read(cells).reshape(())
    return (
        find_time(head, 0, DateFormat.parse(date_format, head.syntax), ()).read(cells).reshape(())
    )
