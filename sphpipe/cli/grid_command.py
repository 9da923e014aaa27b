"""The ``grid`` command."""

from __future__ import annotations

import math
import sys
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.eval_command import log_on_terminal
from sphpipe.cli.flags import Flags, Given, with_flags
from sphpipe.cli.source_options import ModelFlags, as_stated, source_options
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, warn
from sphpipe.sources.options import OF_A_STORE, Options
from sphpipe.streaming.options import ReferenceOptions


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


@with_flags
def grid(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE",
            help="A store; a name from sphpipe models; a model or a grid; or one model per epoch.",
        ),
    ],
    output: Annotated[
        str, Option("--output", "-o", metavar="OUT", help="x.tif, x.gtx, x.nc, x.zarr or x.gdf.")
    ],
    given: Annotated[
        Given, Flags(Options, without=(*OF_A_STORE, "region", "heights", "storage_options"))
    ],
    stated: Annotated[Given, Flags(ModelFlags)],
    against: Annotated[Given, Flags(ReferenceOptions, only=("geoid", "frame"))],
    step: Annotated[
        str | None, _text("DEGREES", "Between nodes: 0.25, 1/24, or 2.5m and 30s of arc.")
    ] = None,
    region: Annotated[
        str | None, _text("W,E,S,N", "The outermost nodes, in degrees. Default: the globe.")
    ] = None,
    like: Annotated[
        str | None, _text("FILE", "Take the nodes and reference system of this grid.")
    ] = None,
    height: Annotated[
        float | None, _text("METRES", "Above the ellipsoid, or --geoid. Default: 0.")
    ] = None,
    time: Annotated[
        str | None, Option("--time", metavar="TIME", help="A date or decimal year.")
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="The values' name. Default: the field's.")
    ] = None,
    outside: Annotated[
        str, _text("raise|nan", "What a node outside a regional field gets.")
    ] = "raise",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing output.")] = False,
    plan: Annotated[
        str, Option(help="auto; or, without a store, direct, transform or tiles.")
    ] = "auto",
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Say which plan runs and why.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Write a store, a model or a grid on a regular grid: GeoTIFF, GTX, NetCDF, Zarr or .gdf."""
    from sphpipe.field.combined import Combined, Reference
    from sphpipe.files.locate import locate
    from sphpipe.gridding.bands import Bands, field_for
    from sphpipe.gridding.nodes import Nodes
    from sphpipe.gridding.output import Output
    from sphpipe.on_demand.evaluate import PLANS, built_field
    from sphpipe.query.points import check_outside

    if (step is None) == (like is None) or (like is not None and region is not None):
        raise InputError("Give either --step, with --region if you wish, or --like.")
    if plan not in ("auto", *PLANS):
        raise InputError(f"Unknown plan {plan!r}. The choices are: auto, {', '.join(PLANS)}.")
    check_outside(outside)
    reference = Reference(**against)
    if "geoid" in against and height is None:
        height = 0.0
    storage, constants = storage_options(storage_option), _constants(height, time)
    given = source_options(given, storage)
    for key in (
        key for key in ("quantity", "variable") if isinstance(given.get(key), list | tuple)
    ):
        raise InputError(f"A grid holds one {key}. Give --{key} once, and run again for the next.")
    target = Output.of(locate(output, storage), overwrite)
    box = None if region is None else tuple(region.replace("/", ",").split(","))
    nodes = Nodes.spaced(step, box) if step is not None else Nodes.like(locate(str(like), storage))
    nodes, eps = target.fitted(nodes), given.get("eps")
    built = built_field(sources[0], given | stated, plan) if len(sources) == 1 else None
    with connect(workers, scheduler) as client, log_on_terminal(verbose):
        asked = Options(eps=eps, tolerance=given.get("tolerance"))
        if built is None:
            from sphpipe.on_demand.quantities import Quantities

            read = Quantities.read(lambda options: as_stated(sources, options, stated), given)
            placed, eps = field_for(read, nodes, constants, plan, reference), None
        else:
            placed = built._against(reference, storage)
            # A store's accuracy was chosen, and rounding should not undo that.
            asked = asked if eps else Options(ceiling=2 * built.error_bound)
        field = placed.fields[0] if isinstance(placed, Combined) else placed
        evaluator = placed._evaluator(eps, time is not None, lazy=bool(client), outside=outside)
        field._dependence.warn_of_body(nodes.system.radius if nodes.system else None, "The nodes")
        bands, bound = Bands(evaluator, nodes, constants), field._kernels_for(eps)[1]
        bound = target.write(bands, bound, name, against, asked, client)
    if (basis := evaluator.time_basis) and (
        gaps := basis.gaps_at(basis.clock.numbers(constants["time"]).reshape(1))
    ):
        warn(basis.gap_notice(gaps))
    size, error = "{:,} × {:,} nodes".format(*nodes.shape), f"{bound:.2g} {field.units}".strip()
    print(f"{target.location}: {name or field.name}, {size}, error bound {error}", file=sys.stderr)


def _constants(height: float | None, time: str | None) -> dict[str, Any]:
    """The coordinates that all nodes share."""
    from sphpipe.coordinates.reader import _constant

    constants: dict[str, Any] = {}
    if height is not None:
        if not math.isfinite(height):
            raise InputError(f"--height {height} is no height. Give metres above the ellipsoid.")
        constants["height"] = height
    if time is not None:
        constants["time"] = _constant("time", time, None)[()]
    return constants
