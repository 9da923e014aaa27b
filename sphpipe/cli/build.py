"""``sphpipe build``."""

import sys
from typing import Annotated

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.progress import progress
from sphpipe.cli.storage import StorageOption, storage_options


def build(
    source: Annotated[str, Argument(help="A model or a global grid.")],
    store: Annotated[str, Argument(help="The Zarr store to write.")],
    quantity: Annotated[str | None, Option(help="What to compute from a model.")] = None,
    degree: Annotated[int | None, Option(help="Leave out all degrees above this.")] = None,
    eps: Annotated[float, Option(help="Largest error, relative to the largest value.")] = 1e-7,
    variable: Annotated[str | None, Option(help="Which grid of a file that has several.")] = None,
    oversampling: Annotated[float, Option(help="More makes a larger, faster store.")] = 2.0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Turn a model or a grid into a store. Run it again to resume an interrupted build."""
    from sphpipe.builder.build import Plan
    from sphpipe.builder.options import Options
    from sphpipe.files.locate import locate
    from sphpipe.store.write import check_target

    options = Options(
        eps=eps,
        quantity=quantity,
        degree=degree,
        variable=variable,
        oversampling=oversampling,
        storage_options=storage_options(storage_option),
    )
    location = locate(store, options.storage_options)
    check_target(location, overwrite)
    with connect(workers, scheduler):
        plan = Plan.of(source, options)
        print(plan.size_notice(location), file=sys.stderr)
        with progress("Building", 1) as advance:
            field = plan.write(location, overwrite, advance)
    bound = f"{field.error_bound:.2g} {field.units}".strip()
    print(f"{location}: {field.name}, degree {field.degree}, error bound {bound}", file=sys.stderr)
