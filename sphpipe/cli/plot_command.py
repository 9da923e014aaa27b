"""``sphpipe plot``."""

import re
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, PointError


def plot(
    store: Annotated[str, Argument(metavar="STORE", help="A store from sphpipe build.")],
    output: Annotated[
        str, Option("--output", "-o", metavar="OUT", help="The picture: x.png, x.pdf or x.svg.")
    ],
    kind: Annotated[str, Option(metavar="map|spectrum|tiles", help="What to draw.")] = "map",
    region: Annotated[str | None, Option(metavar="W,E,S,N", help="The box to show.")] = None,
    layer: Annotated[
        str | None,
        Option(metavar="NAME", help="Which layer, by its column's name in sphpipe eval."),
    ] = None,
    height: Annotated[float | None, Option(metavar="METRES", help="Above the ellipsoid.")] = None,
    time: Annotated[
        str | None, Option(metavar="TIME", help="An ISO date or a decimal year.")
    ] = None,
    points: Annotated[
        str | None, Option(metavar="FILE", help="For tiles: a table of points to count.")
    ] = None,
    lat: Annotated[
        str | None, Option(metavar="COLUMN", help="The latitude column of the points.")
    ] = None,
    lon: Annotated[
        str | None, Option(metavar="COLUMN", help="The longitude column of the points.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
    storage_option: StorageOption = None,
) -> None:
    """Draw a store's map, spectrum or tiles."""
    from sphpipe.coordinates.reader import CoordinateRequest
    from sphpipe.field.field import open_field
    from sphpipe.field.picture import check_options, tiles_of
    from sphpipe.files.locate import locate
    from sphpipe.files.output import written
    from sphpipe.plots.maps import new_axes
    from sphpipe.streaming.input import TableOptions

    check_options(kind, region=region, layer=layer, height=height, time=time, points=points)
    if points is None and (lat or lon):
        raise InputError("--lat and --lon name columns of a table. Give it with --points.")
    options = storage_options(storage_option)
    target = locate(output, options)
    if (ending := target.name.lower().rpartition(".")[2]) not in ("png", "pdf", "svg"):
        raise InputError(f"{target}: cannot write this format. End the name in .png, .pdf or .svg.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Pass --overwrite to replace it.")
    box: Any = region and re.split("[,/]", region)
    field = open_field(store, storage_options=options)
    axes = new_axes(True)
    if points is None:
        field.plot(kind=kind, region=box, layer=layer, height=height, time=time, ax=axes)
    else:
        source = TableOptions(lat=lat, lon=lon).open(points, options)
        blocks = (
            read().coordinates() for read in source.table.including(CoordinateRequest()).blocks()
        )
        try:
            tiles_of(axes, field.name, field._array, blocks)
        except PointError as error:
            raise InputError(f"{source.name}, point {error.index + 1}: {error.problem}") from None
    with written(target) as file:
        axes.figure.savefig(file, format=ending)
