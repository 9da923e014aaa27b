"""``sphpipe verify``."""

from typing import Annotated

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.progress import progress
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, StoreError

_POINTS = 200


def verify(
    store: Annotated[str, Argument(help="The store to check.")],
    source: Annotated[
        str | None, Option(help="The model or grid it was built from, to measure the error.")
    ] = None,
    points: Annotated[
        int | None,
        Option(min=0, max=10**6, help=f"Random points to compare with the source [{_POINTS}]."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Check a store's checksums, halos and error, and name the bad tiles."""
    from sphpipe.files.locate import locate
    from sphpipe.store.root import REBUILD, open_store
    from sphpipe.verify.report import verify_store

    if points is not None and source is None:
        raise InputError("--points needs something to compare with. Give --source too.")
    options = storage_options(storage_option)
    location = locate(store, options)
    opened = open_store(location)
    with connect(workers, scheduler) as client, progress("Verifying", 1) as advance:
        report = verify_store(
            opened,
            source=source,
            points=_POINTS if points is None else points,
            storage_options=options,
            client=client,
            advance=advance,
        )
    if count := len(report.faults):
        print(*report.faults, sep="\n")
        cure = f"If the source is the right one: {REBUILD.lower()}" if source else REBUILD
        raise StoreError(f"{location}: {count:,} fault{'s' * (count > 1)}. {cure}")
    manifest = opened.manifest
    chunks = manifest.sheet.layers * manifest.sheet.tiling.count
    print(f"{location}: metadata, checksums and halos are sound (chunks: {chunks:,}).")
    if report.points:
        bound = f"{manifest.error_bound:.2g} {manifest.description.units}".strip()
        print(
            f"The source matches. The largest error at {report.points:,} points is "
            f"{report.error:.2g}, within the bound of {bound}."
        )
