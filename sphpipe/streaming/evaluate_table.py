"""`evaluate_table`: a field's values appended to a table of points that is read in blocks."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sphpipe.cluster import ClusterExecutor, Executor
from sphpipe.coordinates.columns import Syntax, position
from sphpipe.coordinates.names import Choices, candidates, position_choices
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError, warn
from sphpipe.field.dependence import Dependence
from sphpipe.field.field import Field
from sphpipe.field.inputs.tables import value_columns
from sphpipe.formats.tables.crs import LAT, radius_in, warn_of_datum
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.table import PointTable
from sphpipe.progress import delayed_progress
from sphpipe.query.planner import Cluster
from sphpipe.streaming.input import Input, open_input
from sphpipe.streaming.job import TableJob, check_names
from sphpipe.streaming.options import ColumnOptions
from sphpipe.streaming.output import Target
from sphpipe.streaming.shuffling import Shuffling
from sphpipe.streaming.steps import FieldValues, RowCounts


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
        """The table at a path, URL or pattern, with its latitudes and longitudes found."""
        opened = open_input(points, self.positions, self.encoding, storage_options, self.sheet)
        self._check_constant(opened.table.names)
        return opened

    def ready(self, points: Input, dependence: Dependence) -> PointTable:
        """The table, ready to give all the coordinates that a field uses."""
        names = points.table.names
        given = {"height": self.column(self.height, names), "time": self.column(self.time, names)}
        used = (*dependence.needs, *(x for x in dependence.takes if candidates(names, x)))
        asked = {role: text for role, text in given.items() if text is not None or role in used}
        formats = self.date_format, self.angle_format
        request = CoordinateRequest.of_options(asked, names, points.name, *formats)
        takes_z = "height" in dependence.takes
        request = replace(request, system=self.system, shape=dependence.shape, takes_z=takes_z)
        table = points.table.including(replace(request, height_unit=self.height_unit))
        if table.reader.system is None and table.names[table.columns["lat"]] == LAT:
            geometry = Geometry.of(table.schema, points.name)
            warn_of_datum(geometry.crs if geometry else None, points.name)
        if takes_z and "height" not in (*asked, *table.columns):
            warn(
                f"{points.name} has no column of heights, so the values are on the ellipsoid. "
                "Name one with --height, or pass --height 0 if the surface is what you want."
            )
        dependence.warn_of_columns(names, table.columns["lat"], asked)
        return table

    def column(self, choice: str | None, names: tuple[str, ...]) -> str | None:
        """A column's name, from a choice that may begin with the HDF5 group of ``--lat``."""
        group, slash, _ = (self.lat or "").lstrip("/").rpartition("/")
        if choice is None or choice in names or not group:
            return choice
        return choice.lstrip("/").removeprefix(group + slash)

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


def evaluate_table(
    field: Field,
    table: PointTable,
    source: str,
    target: Target | None,
    *,
    name: str | None = None,
    outside: str = "raise",
    eps: float | None = None,
    plan: str = "auto",
    client: Any = None,
) -> None:
    """Write the table with the field's values to `target`, or else to standard output.

    `source` names the table in messages. The other arguments are those of `Field.assign`, and the
    Dask client to run on; without one, the work is shared among this process's threads.
    """
    system, geometry = table.reader.system, getattr(table, "geometry", None)
    radius = system.radius if system else radius_in(geometry and geometry.crs)
    field._dependence.warn_of_body(radius, f"The points of {source}")
    timed = "time" in (*table.columns, *table.reader.constants)
    evaluator = replace(field._evaluator(eps, timed, table=True, outside=outside), warns=False)
    names = value_columns(evaluator.description, name)
    check_names(table, names, source)
    values_of, total = FieldValues(evaluator), RowCounts()
    shuffling = Shuffling(evaluator, Cluster.of(client))
    shuffle = shuffling if shuffling.is_wanted(plan, table) else None
    executor = ClusterExecutor(values_of, client, "eval") if client else Executor(values_of)
    # Rows that are printed on the terminal would tear the bar apart.
    with delayed_progress("Evaluating", target is not None or not sys.stdout.isatty()) as advance:

        def report(tally: RowCounts) -> None:
            nonlocal total
            total += tally
            advance(tally.extent / table.extent if table.extent else 0)

        TableJob(table, names, executor, report, shuffle, evaluator.time_basis).run(target)
    if evaluator.time_basis and total.gaps:
        warn(f"{source}: {evaluator.time_basis.gap_notice(total.gaps)}")
    for notice in total.notices():
        warn(f"{source}: {notice}")
