"""``sphpipe heights``."""

import sys
from typing import Annotated

from typer import Argument, Option

from sphpipe.cli import source_options as flags
from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.cli.table_options import AngleFormat, Encoding, HeightUnit, Sheet, column_option
from sphpipe.errors import warn


def heights(
    geoid: Annotated[
        str,
        Argument(metavar="GEOID", help="A name from sphpipe models, a model, a grid or a store."),
    ],
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT...", help="Rasters, LAS or LAZ files, tables, patterns or folders."
        ),
    ],
    output: Annotated[
        str, Option("--output", "-o", metavar="OUT", help="A file, or a folder for several inputs.")
    ],
    to: Annotated[
        str, Option(metavar="KIND", help="orthometric (above the geoid) or ellipsoidal.")
    ],
    crs: Annotated[
        str | None, Option("--crs", metavar="CRS", help="For files that state none, as EPSG:32632.")
    ] = None,
    height_unit: HeightUnit = None,
    outside: Annotated[
        str,
        Option(
            metavar="raise|nan|keep", help="Where the geoid has no value: stop, blank, or leave."
        ),
    ] = "raise",
    force: Annotated[
        bool, Option("--force", help="Convert a file that states the target kind of height.")
    ] = False,
    keep_type: Annotated[
        bool, Option("--keep-type", help="Round a raster of integers to its own type.")
    ] = False,
    band: Annotated[
        int | None, Option(help="The band of heights, from 1, if a raster has several.")
    ] = None,
    height: Annotated[str | None, column_option("table's height")] = None,
    lat: Annotated[str | None, column_option("latitude")] = None,
    lon: Annotated[str | None, column_option("longitude")] = None,
    x: Annotated[str | None, column_option("easting")] = None,
    y: Annotated[str | None, column_option("northing")] = None,
    angle_format: AngleFormat = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing output.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quantity: flags.Quantity = None,
    degree: flags.Degree = None,
    variable: flags.Variable = None,
    method: flags.Method = None,
    gaps: flags.Gaps = None,
    format: flags.Format = None,
    tolerance: flags.Tolerance = None,
    ellipsoid: flags.Ellipsoid = None,
    tide_system: flags.TideSystem = None,
    correction: flags.Correction = None,
    correction_units: flags.CorrectionUnits = None,
    offset: flags.Offset = None,
    storage_option: StorageOption = None,
) -> None:
    """Convert heights between the ellipsoid and the geoid. Run it again to resume many files."""
    arguments = dict(locals())
    from sphpipe.heights.batch import Batch, plan_tasks
    from sphpipe.heights.conversion import Tally
    from sphpipe.heights.geoid import Geoid
    from sphpipe.heights.point_table import FileRequest
    from sphpipe.progress import delayed_progress
    from sphpipe.streaming.evaluate_table import TableOptions
    from sphpipe.threads import MOST_THREADS, using_threads

    storage = storage_options(storage_option)
    reading = TableOptions(lat, lon, height, None, angle_format, None, encoding, sheet, x, y)
    request = FileRequest(to, crs, height_unit, outside, force, keep_type, band, reading)
    tasks, given = plan_tasks(inputs, output, storage), flags.build_options(arguments, storage)
    surface = Geoid.read(geoid, given)
    chosen = sorted((key, own) for key, own in given.items() if key != "storage_options")
    checksum = surface.field._manifest.description.provenance.get("source_checksum")
    batch = Batch(surface, request, (surface.name, checksum, chosen), overwrite)
    recalled = [batch.recall(task) for task in tasks]
    left = [task for task, earlier in zip(tasks, recalled, strict=True) if earlier is None]
    if len(left) < len(tasks):
        print(f"{len(tasks) - len(left)} of {len(tasks)} files were done before.", file=sys.stderr)
    tally = sum(filter(None, recalled), Tally())
    # A cluster shares out whole files, so for one file the workers are threads.
    threads = min(workers, MOST_THREADS) if workers and len(left) < 2 and not scheduler else None
    with (
        connect(None if threads else workers, scheduler) as client,
        using_threads(threads),
        delayed_progress("Converting") as advance,
    ):
        here = (batch.run(task, lambda share: advance(share / len(left))) for task in left)
        for own, notes in batch.run_on(client, left) if client else here:
            tally += own
            advance(1 / len(left) if client else 0)
            for note in notes:
                warn(note)
    print(tally.summary(to, surface.name), file=sys.stderr)
