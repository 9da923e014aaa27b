"""Opening a command's table of points, and finding its coordinates by the options."""

import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sphpipe.coordinates.columns import Syntax, position
from sphpipe.coordinates.levels import Level, parse_levels
from sphpipe.coordinates.names import Choices, candidates, position_choices
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError, warn
from sphpipe.field.dependence import Dependence
from sphpipe.files.locate import locate
from sphpipe.formats.tables.chain import matches
from sphpipe.formats.tables.crs import LAT, warn_of_datum
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.open_table import Pipe, open_table, open_tables
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.table import PointTable
from sphpipe.streaming.options import ColumnOptions


@dataclass(frozen=True)
class Input:
    """An open table, and its name for messages."""

    table: PointTable
    name: str
    is_dataset: bool = False


@dataclass(frozen=True)
class TableOptions(ColumnOptions):
    """Finds the coordinates of a table by a command's options."""

    @cached_property
    def system(self) -> System | None:
        """The reference system that the user gave."""
        return None if self.crs is None else System.of(self.crs, "--crs")

    @property
    def positions(self) -> Choices:
        """The columns that place the points."""
        return position_choices(vars(self), self.system, Syntax.COMMAND)

    def open(self, points: str, storage_options: Mapping[str, Any] | None) -> Input:
        """The table at a path, URL, pattern or ``-``, with its latitudes and longitudes found."""
        how = self.positions, self.encoding, self.sheet
        if files := matches(points, storage_options):
            first, more = next(iter(files.values())), len(files) - 1
            name = f"{first} (and {more:,} more)" if more else str(first)
            opened = Input(open_tables(files, name, *how), name)
        else:
            stdin = Pipe(sys.stdin.buffer, "standard input") if points == "-" else None
            location = stdin or locate(points, storage_options)
            table = open_table(location, *how)
            is_dataset = isinstance(table, ParquetTable) and location.is_folder()
            opened = Input(table, str(location), is_dataset)
        self._check_constant(opened.table.names)
        return opened

    def ready(self, points: Input, dependence: Dependence, above: str = "ellipsoid") -> PointTable:
        """The table, ready to give all the coordinates that a field uses."""
        names = points.table.names
        given = {"height": self.column(self.height, names), "time": self.column(self.time, names)}
        levels = self._levels(points)
        taken = {level.index for level in levels}
        free = ["" if index in taken else name for index, name in enumerate(names)]
        used = (*dependence.needs, *(x for x in dependence.takes if candidates(free, x)))
        asked = {role: text for role, text in given.items() if text is not None or role in used}
        formats = self.date_format, self.angle_format
        request = CoordinateRequest.of_options(asked, names, points.name, *formats)
        takes_z = "height" in dependence.takes
        request = replace(request, system=self.system, shape=dependence.shape, takes_z=takes_z)
        table = points.table.including(
            replace(request, height_unit=self.height_unit, levels=levels, above=above)
        )
        if table.reader.system is None and table.names[table.columns["lat"]] == LAT:
            geometry = Geometry.of(table.schema, points.name)
            warn_of_datum(geometry.crs if geometry else None, points.name)
        if takes_z and "height" not in (*asked, *table.columns):
            warn(
                f"{points.name} has no column of heights, so the values are on the {above}. "
                "Name one with --height, or pass --height 0 if the surface is what you want."
            )
        dependence.warn_of_columns(free, table.columns["lat"], asked, above)
        return table

    def column(self, choice: str | None, names: tuple[str, ...]) -> str | None:
        """A column's name, from a choice that may begin with the HDF5 group of ``--lat``."""
        group, slash, _ = (self.lat or "").lstrip("/").rpartition("/")
        if choice is None or choice in names or not group:
            return choice
        return choice.lstrip("/").removeprefix(group + slash)

    def _levels(self, points: Input) -> tuple[Level, ...]:
        names, parts = points.table.names, (text.partition("=") for text in self.at or ())
        options = [f"{name}{sign}{self.column(choice, names)}" for name, sign, choice in parts]
        return parse_levels(options, names, points.name)

    def _check_constant(self, names: tuple[str, ...]) -> None:
        """Beside columns that are given by number, a small whole height may be meant as one too."""
        height, angles = self.height, self.positions.values()
        index, numbered = position(height), any(position(each) is not None for each in angles)
        if (
            numbered
            and index is not None
            and index < len(names)
            and height not in (*names, *angles)
        ):
            raise InputError(
                f"--height {height} could be metres or a column's number. Write --height "
                f"{height}.0 for the one, or --height {shlex.quote(names[index])} for the other."
            )
