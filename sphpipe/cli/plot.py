"""``sphpipe plot``."""

import re
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError


def plot(
    store: Annotated[str, Argument(help="A store that `sphpipe build` wrote.")],
    output: Annotated[str, Option("--output", "-o", help="The picture: x.png, x.pdf or x.svg.")],
    region: Annotated[str | None, Option(metavar="W,E,S,N", help="The box to show.")] = None,
    layer: Annotated[
        str | None, Option(help="Which layer, by its column's name in `sphpipe eval`.")
    ] = None,
    height: Annotated[float | None, Option(help="Metres above the ellipsoid.")] = None,
    time: Annotated[str | None, Option(help="An ISO date or a decimal year.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
    storage_option: StorageOption = None,
) -> None:
    """Draw a map of a store's field."""
    from sphpipe.field.opening import open_field
    from sphpipe.files.locate import locate
    from sphpipe.plots.maps import new_axes

    options = storage_options(storage_option)
    target = locate(output, options)
    if (kind := target.name.lower().rpartition(".")[2]) not in ("png", "pdf", "svg"):
        raise InputError(f"{target}: cannot write this format. End the name in .png, .pdf or .svg.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Pass --overwrite to replace it.")
    box: Any = region and re.split("[,/]", region)
    field = open_field(store, storage_options=options)
    axes = field.plot(region=box, layer=layer, height=height, time=time, ax=new_axes(True))
    with target.create() as file:
        axes.figure.savefig(file, format=kind)
