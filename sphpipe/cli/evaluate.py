"""The ``eval`` command."""

import os
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.progress import progress
from sphpipe.errors import warn


def _column(noun: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=f"The {noun} column, by name or number from 1.")


def evaluate(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A store from sphpipe build.")],
    points: Annotated[
        str, typer.Argument(metavar="POINTS", help="A CSV file, a Parquet file or a dataset.")
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="x.csv, x.parquet, or x/ for a Parquet dataset. Default: CSV on standard output.",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    lat: Annotated[str | None, _column("latitude")] = None,
    lon: Annotated[str | None, _column("longitude")] = None,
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
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing output.")
    ] = False,
) -> None:
    """Append the field's values to a table of points."""
    import numpy as np

    from sphpipe import open_field
    from sphpipe.cli.table_job.job import Job, check_names
    from sphpipe.cli.table_job.plans import ClusterPlan, Plan, ThreadPlan
    from sphpipe.cli.table_job.steps import FieldValues, Tally
    from sphpipe.cli.table_job.target import choose_target
    from sphpipe.files.locate import locate
    from sphpipe.formats.tables.read import open_table

    field, source = open_field(store), locate(points)
    table = open_table(source, {"lat": lat, "lon": lon}, encoding)
    names = field._columns(name)
    check_names(table, names, str(source))
    target = choose_target(output, source, overwrite)
    values_of = FieldValues(field, eps)
    # An impossible eps is refused here, before a cluster starts.
    values_of({role: np.empty(0) for role in table.columns})
    empty = 0

    # Rows that are printed on the terminal would tear the bar apart.
    shown = progress("Evaluating", table.extent) if target or not sys.stdout.isatty() else None
    try:
        with connect(workers, scheduler) as client, shown or nullcontext() as advance:

            def report(tally: Tally) -> None:
                nonlocal empty
                empty += tally.empty
                if advance:
                    advance(tally.extent)

            plan: Plan = ThreadPlan(values_of) if client is None else ClusterPlan(values_of, client)
            Job(table, names, plan, report).run(target)
    except BrokenPipeError:
        # The reader has all that it wants. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if empty:
        rows = "1 row has" if empty == 1 else f"{empty:,} rows have"
        warn(f"{source}: {rows} an empty coordinate, and so an empty value.")
