"""``sphpipe build``."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.flags import Flags, Given, with_flags
from sphpipe.cli.source_options import ModelFlags, as_stated, source_options
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, SphpipeWarning, muted, warn
from sphpipe.options import COMPUTING
from sphpipe.sources.options import Options


def _at_time(paths: list[str], models: Any, time: str) -> Any:
    """The one model at an epoch."""
    if len(paths) > 1:
        raise InputError("--time picks an epoch of one model. Give one source, or drop --time.")
    if (span := models[0].time_span) is None:
        raise InputError(f"{paths[0]} does not depend on time. Drop --time.")
    # The store records whole milliseconds, from which `verify` must get the same coefficients.
    with muted(SphpipeWarning):
        epoch = models[0].at(time).epoch
    return models[0].at(min(max(epoch, span[0]), span[1]))


@with_flags
def build(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE", help="A name, a model, a grid, or one model per epoch."),
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The Zarr store to write.")],
    given: Annotated[Given, Flags(Options, without=("storage_options",))],
    stated: Annotated[Given, Flags(ModelFlags)],
    time: Annotated[
        str | None,
        Option(
            metavar="DATE",
            help="Build one epoch of a model that varies; a decimal year will do.",
            rich_help_panel=COMPUTING,
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Turn a model or a grid into a store. Run it again to resume an interrupted build."""
    from sphpipe.builder.writing import size_notice, write_store
    from sphpipe.files.locate import locate
    from sphpipe.progress import delayed_progress
    from sphpipe.sources.choose import source_for
    from sphpipe.store.transaction import check_target

    options = Options(**source_options(given, storage_options(storage_option)))
    location = locate(store, options.storage_options)
    check_target(location, overwrite)
    if location.name.lower().endswith((".tif", ".tiff")):
        warn(
            f"{location} will be a Zarr store, whatever its name. For a GeoTIFF, use sphpipe grid."
        )
    with connect(workers, scheduler):
        if time is None:
            source = as_stated(sources, options, stated)
        else:
            source = _at_time(sources, as_stated(sources, options, stated, "--time"), time)
        tiles = source_for(source, options)
        print(size_notice(tiles, location), file=sys.stderr)
        with delayed_progress("Building") as advance:
            field = write_store(tiles, location, overwrite, advance)
    bound = f"{field.error_bound:.2g} {field.units}".strip()
    known = field._manifest.description.provenance
    kind = f"method {known.method}, gaps {known.gaps}" if known.gaps else f"degree {field.degree}"
    print(f"{location}: {field.name}, {kind}, error bound {bound}", file=sys.stderr)
