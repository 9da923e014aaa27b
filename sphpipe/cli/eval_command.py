"""The ``eval`` command."""

import os
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import typer

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.log import log_on_terminal
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, warn


def _column(noun: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=f"The {noun} column, by name or number from 1.")


def _check_constant(height: str | None, names: Sequence[str], angles: set[str | None]) -> None:
    """Beside columns that are given by number, a small whole height may be meant as one too."""
    from sphpipe.coordinates.columns import position

    index = position(height)
    numbered = any(position(each) is not None for each in angles)
    if numbered and index is not None and index < len(names) and height not in (*names, *angles):
        raise InputError(
            f"--height {height} could be metres or a column's number. Write --height {height}.0 "
            f"for the one, or --height {shlex.quote(names[index])} for the other."
        )


def evaluate(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A store from sphpipe build.")],
    points: Annotated[
        str,
        typer.Argument(
            metavar="POINTS",
            help="CSV, Parquet, Excel, GeoPackage, GeoJSON, NetCDF or Zarr; a quoted pattern; "
            "or - for standard input.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="x.csv, x.csv.gz, x.parquet, x.xlsx, x.gpkg, x.geojson, or x/ for a dataset. "
            "Default: standard output.",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    lat: Annotated[str | None, _column("latitude")] = None,
    lon: Annotated[str | None, _column("longitude")] = None,
    height: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|METRES",
            help="Height above the ellipsoid: a column's name, or a constant.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|TIME",
            help="A column's name, several with commas, or a date or decimal year.",
        ),
    ] = None,
    angle_format: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="How angles are written: radians, ddmm, west, signed…"),
    ] = None,
    date_format: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="How times are written: %d/%m/%Y, mjd, unix, UTC+2…"),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The value column. Default: the field's name."),
    ] = None,
    eps: Annotated[
        float | None, typer.Option(help="A looser relative error than the store's, for speed.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The code page of a CSV file, to convert it to UTF-8.")
    ] = None,
    sheet: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A workbook's sheet, or a GeoPackage's layer."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing output.")
    ] = False,
    plan: Annotated[
        str, typer.Option(help="auto, local (points stay in place) or shuffle (by tile).")
    ] = "auto",
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Say which plan runs and why, as on a cluster.")
    ] = False,
    storage_option: StorageOption = None,
) -> None:
    """Append the field's values to a table of points."""
    from sphpipe.coordinates.names import candidates
    from sphpipe.coordinates.reader import Request
    from sphpipe.field.inputs.tables import value_columns
    from sphpipe.field.opening import open_field
    from sphpipe.progress import delayed_progress
    from sphpipe.query.planner import Cluster, check_plan
    from sphpipe.streaming.executors import ClusterPlan, Plan, ThreadPlan
    from sphpipe.streaming.input import open_source
    from sphpipe.streaming.job import Job, check_names
    from sphpipe.streaming.output import choose_target
    from sphpipe.streaming.shuffling import Shuffling
    from sphpipe.streaming.steps import FieldValues, Tally

    check_plan(plan)
    options = storage_options(storage_option)
    field = open_field(store, storage_options=options)
    source = open_source(points, {"lat": lat, "lon": lon}, encoding, options, sheet)
    _check_constant(height, source.table.names, {lat, lon})
    given = {"height": height, "time": time}
    found = [role for role in field._takes if candidates(source.table.names, role)]
    wanted = (*field._needs, *found)
    asked = {role: text for role, text in given.items() if text is not None or role in wanted}
    formats = date_format, angle_format
    table = source.table.including(
        Request.of_options(asked, source.table.names, source.name, *formats)
    )
    evaluator = field._evaluator(eps, "time" in asked, table=True)
    field._warn_of_unused(table.names, asked)
    field._warn_if_geocentric(table.names[table.columns["lat"]])
    names = value_columns(evaluator.description, name)
    check_names(table, names, source.name)
    target = choose_target(output, source.is_dataset, overwrite, options)
    values_of = FieldValues(replace(evaluator, warns_of_gaps=False))
    total = Tally()

    # Rows that are printed on the terminal would tear the bar apart.
    bar = delayed_progress("Evaluating", target is not None or not sys.stdout.isatty())
    try:
        with connect(workers, scheduler) as client, bar as advance:

            def report(tally: Tally) -> None:
                nonlocal total
                total += tally
                advance(tally.extent / table.extent if table.extent else 0)

            shuffling = Shuffling(values_of.evaluator, Cluster.of(client))
            with log_on_terminal(verbose or client is not None or plan != "auto"):
                shuffle = shuffling.is_wanted(plan, table)
            runner: Plan = ClusterPlan(values_of, client) if client else ThreadPlan(values_of)
            Job(
                table, names, runner, report, shuffling if shuffle else None, evaluator.time_basis
            ).run(target)
    except BrokenPipeError:
        # The reader has all that it wants. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if evaluator.time_basis and total.gaps:
        warn(f"{source.name}: {evaluator.time_basis.gap_notice(total.gaps)}")
    for notice in total.notices():
        warn(f"{source.name}: {notice}")
