"""``sphpipe heights``."""

import sys
from typing import Annotated

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.flags import Flags, Given, with_flags
from sphpipe.cli.source_options import source_options
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import warn
from sphpipe.heights.options import OF_A_GEOID, HeightOptions
from sphpipe.sources.options import Options
from sphpipe.streaming.options import ColumnOptions


@with_flags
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
    asked: Annotated[Given, Flags(HeightOptions)],
    columns: Annotated[
        Given,
        Flags(ColumnOptions, without=("at", "time", "date_format", "z", "crs", "height_unit")),
    ],
    given: Annotated[Given, Flags(Options, OF_A_GEOID)],
    from_geoid: Annotated[
        str | None,
        Option(
            metavar="GEOID",
            help="The geoid that the heights are above now; for a grid of shifts, their EPSG code.",
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing output.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Convert heights between the ellipsoid and geoids. Run it again to resume many files."""
    from sphpipe.heights.batch import FileConverter, plan_tasks
    from sphpipe.heights.conversion import ConversionOptions, ShiftCounts, formula_of
    from sphpipe.heights.datum_change import read_geoids
    from sphpipe.progress import delayed_progress
    from sphpipe.threads import MOST_THREADS, using_threads

    storage = storage_options(storage_option)
    request = ConversionOptions(to=to, **asked, columns=ColumnOptions(**columns))
    tasks, given = plan_tasks(inputs, output, storage), source_options(given, storage)
    surface = read_geoids(geoid, from_geoid, given, to)
    chosen = sorted((key, own) for key, own in given.items() if key != "storage_options")
    batch = FileConverter(surface, request, (*surface.identity, chosen), overwrite)
    recalled = [batch.recall(task) for task in tasks]
    left = [task for task, earlier in zip(tasks, recalled, strict=True) if earlier is None]
    if len(left) < len(tasks):
        print(f"{len(tasks) - len(left)} of {len(tasks)} files were done before.", file=sys.stderr)
    tally = sum(filter(None, recalled), ShiftCounts())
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
    print(tally.summary(formula_of(surface, to)), file=sys.stderr)
