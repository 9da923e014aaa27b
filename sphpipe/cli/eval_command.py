"""The ``eval`` command."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import typer

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.flags import Flags, Given, with_flags
from sphpipe.cli.source_options import ModelFlags, as_stated, source_options
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.in_place.options import DatasetOptions
from sphpipe.sources.options import OF_A_STORE, Options
from sphpipe.streaming.options import ColumnOptions, ReferenceOptions


@with_flags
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
    columns: Annotated[Given, Flags(ColumnOptions)],
    given: Annotated[Given, Flags(Options, without=(*OF_A_STORE, "storage_options"))],
    stated: Annotated[Given, Flags(ModelFlags)],
    against: Annotated[Given, Flags(ReferenceOptions)],
    of_dataset: Annotated[Given, Flags(DatasetOptions)],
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
    name: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The value column. Default: the field's name."),
    ] = None,
    outside: Annotated[
        str, typer.Option(metavar="raise|nan", help="What a point outside a regional field gets.")
    ] = "raise",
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
    storage_option: StorageOption = None,
) -> None:
    """Append the values of a store, a model or a grid to a table of points."""
    from sphpipe.field.combined import Reference
    from sphpipe.on_demand.evaluate import built_field, dataset_in_place, split_plan
    from sphpipe.streaming.evaluate_table import evaluate_table
    from sphpipe.streaming.input import TableOptions
    from sphpipe.streaming.output import Form, choose_target
    from sphpipe.streaming.sampling import table_summary

    of_source, of_blocks = split_plan(plan)
    storage = storage_options(storage_option)
    given = source_options(given, storage)
    reading, dataset = TableOptions(**columns), None
    asked = (sampling := DatasetOptions(**of_dataset)).given(reading.at)
    source: Any = None
    if len(sources) == 1:
        source = built_field(sources[0], given | stated | asked, of_source)
    built = source is not None
    opened = reading.open(points, storage)
    target = choose_target(output, opened.is_dataset, overwrite, storage)
    identity = None
    if target and target.form is Form.DATASET:
        from sphpipe.streaming.identity import job_identity

        own = {"name": name, "outside": outside, "plan": of_source, **of_dataset, **against}
        identity = job_identity(sources, points, columns | given | stated | own, storage)
    if not built and (asked or not stated):
        source = dataset = dataset_in_place(sources, given, sampling, reading.at, of_source)
    if source is None:
        from sphpipe.on_demand.quantities import Quantities

        source = Quantities.read(lambda options: as_stated(sources, options, stated), given)
    dependence = source._dependence if built else source.dependence
    radius, names = against.get("geocentric_radius"), opened.table.names
    reference, height = Reference(against.get("geoid"), against.get("frame")).in_table(
        names, reading.height, radius, reading.crs, dependence
    )
    table = replace(reading, height=height).ready(opened, dependence, reference.above)
    talkative = verbose or of_blocks != "auto" or workers is not None or scheduler is not None
    try:
        with connect(workers, scheduler) as client, log_on_terminal(talkative):
            if dataset:
                reference.refuse()
                source = dataset.field(table.reader.units)
            elif built:
                source = source._against(reference, storage)
            else:
                source = source.field(table_summary(table), of_source, reference)
            evaluate_table(
                source,
                table,
                opened.name,
                target,
                name=name,
                outside=outside,
                eps=given.get("eps") if built else None,
                plan=of_blocks,
                client=client,
                identity=identity,
            )
    except BrokenPipeError:
        # The reader has all that it wants. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def log_on_terminal(wanted: bool) -> Iterator[None]:
    """Print what the library logs, on standard error."""
    log, handler = logging.getLogger("sphpipe"), logging.StreamHandler(sys.stderr)
    level = log.level
    if wanted:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
