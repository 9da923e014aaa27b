"""``sphpipe build``."""

import re
import sys
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.progress import progress
from sphpipe.cli.storage import StorageOption, storage_options


def _parts(text: str | None, separator: str) -> Any:
    return None if text is None else tuple(part.strip() for part in re.split(separator, text))


def build(
    source: Annotated[str, Argument(help="A model or a grid.")],
    store: Annotated[str, Argument(help="The Zarr store to write.")],
    quantity: Annotated[str | None, Option(help="What to compute from a model.")] = None,
    degree: Annotated[int | None, Option(help="Leave out all degrees above this.")] = None,
    eps: Annotated[float, Option(help="Largest error, relative to the largest value.")] = 1e-7,
    variable: Annotated[str | None, Option(help="Which grid of a file that has several.")] = None,
    vector: Annotated[
        str | None, Option(metavar="U,V", help="The east and north components of a vector.")
    ] = None,
    format: Annotated[str | None, Option(help="The source's format, if it is not found.")] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N", help="Store only this box, in degrees.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="Largest error in the field's units, in place of --eps.")
    ] = None,
    compact: Annotated[bool, Option("--compact", help="Spend the error on a small store.")] = False,
    oversampling: Annotated[
        float | None, Option(help="More makes a larger, faster store. Default: 2; compact: 1.25.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Turn a model or a grid into a store. Run it again to resume an interrupted build."""
    from sphpipe.builder.build import plan_build
    from sphpipe.builder.options import Options
    from sphpipe.files.locate import locate
    from sphpipe.store.site import check_target

    options = Options(
        eps=eps,
        quantity=quantity,
        degree=degree,
        variable=variable,
        vector=_parts(vector, ","),
        format=format,
        region=_parts(region, "[,/]"),
        tolerance=tolerance,
        compact=compact,
        oversampling=oversampling,
        storage_options=storage_options(storage_option),
    )
    location = locate(store, options.storage_options)
    check_target(location, overwrite)
    with connect(workers, scheduler):
        plan = plan_build(source, options)
        print(plan.size_notice(location), file=sys.stderr)
        with progress("Building", 1) as advance:
            field = plan.write(location, overwrite, advance)
    bound = f"{field.error_bound:.2g} {field.units}".strip()
    print(f"{location}: {field.name}, degree {field.degree}, error bound {bound}", file=sys.stderr)
