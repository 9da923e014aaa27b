"""The ``eval`` command."""

import os
import sys
from typing import Annotated

import typer

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.log import log_on_terminal
from sphpipe.cli.storage import StorageOption, storage_options


def _column(noun: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=f"The {noun} column, by name or number from 1.")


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
    from sphpipe.field.field import open_field
    from sphpipe.query.planner import check_plan
    from sphpipe.streaming.evaluate_table import TableOptions, evaluate_table
    from sphpipe.streaming.output import choose_target

    check_plan(plan)
    storage = storage_options(storage_option)
    field = open_field(store, storage_options=storage)
    reading = TableOptions(lat, lon, height, time, angle_format, date_format, encoding, sheet)
    opened = reading.open(points, storage)
    table = reading.ready(opened, field._dependence)
    target = choose_target(output, opened.is_dataset, overwrite, storage)
    talkative = verbose or plan != "auto" or workers is not None or scheduler is not None
    try:
        with connect(workers, scheduler) as client, log_on_terminal(talkative):
            evaluate_table(
                field, table, opened.name, target, name=name, eps=eps, plan=plan, client=client
            )
    except BrokenPipeError:
        # The reader has all that it wants. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
