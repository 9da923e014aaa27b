"""The ``eval`` command."""

import os
import sys
from typing import Annotated, Any

import typer

from sphpipe.cli import source_options as flags
from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.log import log_on_terminal
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.cli.table_options import AngleFormat, Encoding, HeightUnit, Sheet, column_option


def evaluate(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE",
            help="A store; a name from sphpipe models; a model or a grid; or one model per epoch.",
        ),
    ],
    points: Annotated[
        str,
        typer.Argument(
            metavar="POINTS",
            help="CSV, Parquet, Excel, GeoPackage, GeoJSON, GPX, ICARTT, RTKLIB's .pos, NetCDF, "
            "HDF5 or Zarr; a quoted pattern; or - for standard input.",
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
    lat: Annotated[str | None, column_option("latitude")] = None,
    lon: Annotated[str | None, column_option("longitude")] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs", metavar="CRS", help="The system of points that state none, as EPSG:32632."
        ),
    ] = None,
    x: Annotated[str | None, column_option("easting or geocentric X")] = None,
    y: Annotated[str | None, column_option("northing or geocentric Y")] = None,
    z: Annotated[str | None, column_option("system's height or geocentric Z")] = None,
    height: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|METRES",
            help="Height above the ellipsoid: a column's name, or a constant.",
        ),
    ] = None,
    height_unit: HeightUnit = None,
    time: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|TIME",
            help="A column's name, several with commas, or a date or decimal year.",
        ),
    ] = None,
    angle_format: AngleFormat = None,
    date_format: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="How times are written: %d/%m/%Y, mjd, unix, UTC+2…"),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The value column. Default: the field's name."),
    ] = None,
    eps: Annotated[
        float | None,
        typer.Option(
            help="Largest error, relative to the largest value; for a store, a looser one."
        ),
    ] = None,
    outside: Annotated[
        str, typer.Option(metavar="raise|nan", help="What a point outside a regional field gets.")
    ] = "raise",
    encoding: Encoding = None,
    sheet: Sheet = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing output.")
    ] = False,
    plan: Annotated[
        str,
        typer.Option(
            help="auto; local (points stay in place) or shuffle (by tile); or, without a store, "
            "direct, transform or tiles."
        ),
    ] = "auto",
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Say which plan runs and why, as on a cluster.")
    ] = False,
    quantity: flags.Quantity = None,
    degree: flags.Degree = None,
    min_degree: flags.MinDegree = None,
    epochs: flags.Epochs = None,
    variable: flags.Variable = None,
    vector: flags.Vector = None,
    method: flags.Method = None,
    gaps: flags.Gaps = None,
    derivative: flags.Derivative = None,
    format: flags.Format = None,
    tolerance: flags.Tolerance = None,
    ellipsoid: flags.Ellipsoid = None,
    tide_system: flags.TideSystem = None,
    correction: flags.Correction = None,
    correction_units: flags.CorrectionUnits = None,
    offset: flags.Offset = None,
    mean: flags.Mean = None,
    smoothing: flags.Smoothing = None,
    love_numbers: flags.LoveNumbers = None,
    kind: flags.Kind = None,
    gm: flags.Gm = None,
    radius: flags.Radius = None,
    normalization: flags.Normalization = None,
    csphase: flags.Csphase = False,
    source_tide_system: flags.SourceTideSystem = None,
    heights: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="Allow heights far from a body or deep inside it."),
    ] = None,
    storage_option: StorageOption = None,
) -> None:
    """Append the values of a store, a model or a grid to a table of points."""
    arguments = dict(locals())
    from sphpipe.on_demand.stores import built_field, split_plan
    from sphpipe.streaming.evaluate_table import TableOptions, evaluate_table
    from sphpipe.streaming.output import choose_target
    from sphpipe.streaming.sampling import table_demand

    of_source, of_blocks = split_plan(plan)
    storage = storage_options(storage_option)
    given = flags.build_options(arguments, storage)
    stated = dict.fromkeys(flag[2:] for flag in flags.stated_flags(arguments))
    source: Any = built_field(sources[0], given | stated, of_source) if len(sources) == 1 else None
    built = source is not None
    reading = TableOptions(
        lat,
        lon,
        height,
        time,
        angle_format,
        date_format,
        encoding,
        sheet,
        x,
        y,
        z,
        crs,
        height_unit,
    )
    opened = reading.open(points, storage)
    target = choose_target(output, opened.is_dataset, overwrite, storage)
    if not built:
        from sphpipe.on_demand.source import Source, options_of

        options = options_of(given)
        source = Source.read(flags.as_stated(sources, options, arguments), options)
    table = reading.ready(opened, source._dependence if built else source.dependence)
    talkative = verbose or of_blocks != "auto" or workers is not None or scheduler is not None
    try:
        with connect(workers, scheduler) as client, log_on_terminal(talkative):
            evaluate_table(
                source if built else source.field(table_demand(table), of_source),
                table,
                opened.name,
                target,
                name=name,
                outside=outside,
                eps=eps if built else None,
                plan=of_blocks,
                client=client,
            )
    except BrokenPipeError:
        # The reader has all that it wants. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
