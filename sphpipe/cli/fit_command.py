"""``sphpipe fit``."""

import sys
from typing import Annotated

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.flags import Flags, Given, with_flags
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError
from sphpipe.streaming.options import ColumnOptions


@with_flags
def fit(
    points: Annotated[str, Argument(metavar="POINTS", help="Any table that sphpipe eval reads.")],
    values: Annotated[str, Option(metavar="COLUMN", help="The values, by name or number from 1.")],
    degree: Annotated[int, Option(metavar="N", help="The highest degree of the series.")],
    output: Annotated[
        str, Option("--output", "-o", metavar="MODEL", help="The text file of coefficients.")
    ],
    reading: Annotated[
        Given, Flags(ColumnOptions, ("lat", "lon", "angle_format", "encoding", "sheet"))
    ],
    weights: Annotated[str | None, Option(metavar="COLUMN", help="One over each variance.")] = None,
    damping: Annotated[float, Option(help="Lets the points have gaps; try 1e-3.")] = 0.0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing model.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Fit a spherical-harmonic series to values at scattered points, by least squares."""
    from sphpipe.coordinates.reader import CoordinateRequest
    from sphpipe.files.locate import locate
    from sphpipe.fitting.solution import check_request, fitted_model
    from sphpipe.fitting.table import Observations, table_sums
    from sphpipe.models.coefficient_file import check_name, write_model
    from sphpipe.streaming.input import TableOptions

    check_request(degree, damping)
    storage = storage_options(storage_option)
    target = locate(output, storage)
    target.check_writable()
    check_name(target, is_gravity=False)
    if target.is_folder() or (target.exists() and not overwrite):
        raise InputError(f"{target} exists. Name another file, or pass --overwrite to replace one.")
    opened = TableOptions(**reading).open(points, storage)
    table = opened.table.including(CoordinateRequest(angle_format=reading.get("angle_format")))
    columns = Observations.find(table, opened.name, values, weights)
    with connect(workers, scheduler) as client:
        sums = table_sums(table, columns, degree, client)
    model = fitted_model(sums, degree, damping, table.names[columns.values], "")
    write_model(model, target)
    print(f"{target}: degree {degree}. {model.fit_report}", file=sys.stderr)
