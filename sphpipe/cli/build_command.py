"""``sphpipe build``."""

import sys
import warnings
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli import source_options as flags
from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, SphpipeWarning


def _at_time(paths: list[str], models: Any, time: str) -> Any:
    """The one model at an epoch."""
    if len(paths) > 1:
        raise InputError("--time picks an epoch of one model. Give one source, or drop --time.")
    if (span := models[0].time_span) is None:
        raise InputError(f"{paths[0]} does not depend on time. Drop --time.")
    # The store records whole milliseconds, from which `verify` must get the same coefficients.
    with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
        epoch = models[0].at(time).epoch
    return models[0].at(min(max(epoch, span[0]), span[1]))


def build(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE", help="A name, a model, a grid, or one model per epoch."),
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The Zarr store to write.")],
    quantity: flags.Quantity = None,
    degree: flags.Degree = None,
    min_degree: flags.MinDegree = None,
    epochs: flags.Epochs = None,
    variable: flags.Variable = None,
    vector: flags.Vector = None,
    method: flags.Method = None,
    gaps: flags.Gaps = None,
    derivative: flags.Derivative = None,
    format: flags.Format = None,
    tolerance: flags.Tolerance = None,
    ellipsoid: flags.Ellipsoid = None,
    tide_system: flags.TideSystem = None,
    correction: flags.Correction = None,
    correction_units: flags.CorrectionUnits = None,
    offset: flags.Offset = None,
    mean: flags.Mean = None,
    smoothing: flags.Smoothing = None,
    love_numbers: flags.LoveNumbers = None,
    kind: flags.Kind = None,
    gm: flags.Gm = None,
    radius: flags.Radius = None,
    normalization: flags.Normalization = None,
    csphase: flags.Csphase = False,
    source_tide_system: flags.SourceTideSystem = None,
    heights: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Metres above the ellipsoid to cover.")
    ] = None,
    time: Annotated[
        str | None,
        Option(
            metavar="DATE", help="Build one epoch of a model that varies; a decimal year will do."
        ),
    ] = None,
    eps: Annotated[
        float | None, Option(help="Largest error, relative to the largest value. Default: 1e-7.")
    ] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N", help="Store only this box, in degrees.")
    ] = None,
    compact: Annotated[bool, Option("--compact", help="Spend the error on a small store.")] = False,
    kernel: Annotated[
        str | None, Option(help="fitted, needlet, lagrange or nufft (the fastest).")
    ] = None,
    oversampling: Annotated[
        float | None, Option(help="More makes a larger, faster store. Default: 2; compact: 1.25.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Turn a model or a grid into a store. Run it again to resume an interrupted build."""
    arguments = dict(locals())
    from sphpipe.builder.plan import BuildPlan
    from sphpipe.files.locate import locate
    from sphpipe.progress import delayed_progress
    from sphpipe.sources.choose import source_for
    from sphpipe.sources.options import Options
    from sphpipe.store.transaction import check_target

    storage = storage_options(storage_option)
    options = Options(**flags.build_options(arguments, storage))
    location = locate(store, options.storage_options)
    check_target(location, overwrite)
    with connect(workers, scheduler):
        if time is None:
            source = flags.as_stated(sources, options, arguments)
        else:
            source = _at_time(sources, flags.as_stated(sources, options, arguments, "--time"), time)
        plan = BuildPlan(source_for(source, options))
        print(plan.size_notice(location), file=sys.stderr)
        with delayed_progress("Building") as advance:
            field = plan.write(location, overwrite, advance)
    bound = f"{field.error_bound:.2g} {field.units}".strip()
    known = field._manifest.description.provenance
    kind = f"method {known['method']}, gaps {known['gaps']}" if "gaps" in known else None
    kind = kind or f"degree {field.degree}"
    print(f"{location}: {field.name}, {kind}, error bound {bound}", file=sys.stderr)
