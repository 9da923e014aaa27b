"""``sphpipe build``."""

import re
import sys
import warnings
from typing import Annotated, Any

from typer import Argument, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, SphpipeWarning


def _parts(text: str | None, separator: str) -> Any:
    return None if text is None else tuple(part.strip() for part in re.split(separator, text))


def _as_stated(paths: list[str], options: Any, time: str | None, stated: dict[str, Any]) -> Any:
    """The paths, or their models if an option bears on how these are read."""
    from sphpipe.builder.sources.choose import open_source
    from sphpipe.models.model import Model

    given = [f"--{name}" for name, value in (stated | {"time": time}).items() if value is not None]
    if not given:
        return paths
    if time is not None and len(paths) > 1:
        raise InputError("--time picks an epoch of one model. Give one source, or drop --time.")
    models = [open_source(path, options, **stated)[0] for path in paths]
    for path, model in zip(paths, models, strict=True):
        if not isinstance(model, Model):
            raise InputError(f"{given[0]} is for models, and {path} is a grid. Drop it.")
    if time is None:
        return models
    if (span := models[0].time_span) is None:
        raise InputError(f"{paths[0]} does not depend on time. Drop --time.")
    # The store records whole milliseconds, from which `verify` must get the same coefficients.
    with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
        epoch = models[0].at(time).epoch
    return models[0].at(min(max(epoch, span[0]), span[1]))


def build(
    sources: Annotated[
        list[str], Argument(metavar="SOURCE", help="A model, a grid, or one model per epoch.")
    ],
    store: Annotated[str, Argument(metavar="STORE", help="The Zarr store to write.")],
    quantity: Annotated[
        str | None,
        Option(help="What to compute from a model, such as series, height_anomaly or gravity."),
    ] = None,
    degree: Annotated[int | None, Option(help="Leave out all degrees above this.")] = None,
    min_degree: Annotated[int, Option(help="Leave out all degrees below this.")] = 0,
    heights: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Metres above the ellipsoid to cover.")
    ] = None,
    time: Annotated[
        str | None, Option(metavar="DATE", help="Build one epoch of a model that varies.")
    ] = None,
    epochs: Annotated[
        str | None,
        Option(metavar="DATE,...", help="The time of each source, if headers and names lack it."),
    ] = None,
    eps: Annotated[float, Option(help="Largest error, relative to the largest value.")] = 1e-7,
    variable: Annotated[str | None, Option(help="Which grid of a file that has several.")] = None,
    vector: Annotated[
        str | None, Option(metavar="U,V", help="The east and north components of a vector.")
    ] = None,
    method: Annotated[
        str | None, Option(help="For a grid: spherical-needlet, matrix-free, quasi or circular.")
    ] = None,
    format: Annotated[str | None, Option(help="The source's format, if it is not found.")] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N", help="Store only this box, in degrees.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="Largest error in the field's units, in place of --eps.")
    ] = None,
    compact: Annotated[bool, Option("--compact", help="Spend the error on a small store.")] = False,
    kernel: Annotated[str, Option(help="needlet, lagrange or nufft (the fastest).")] = "needlet",
    oversampling: Annotated[
        float | None, Option(help="More makes a larger, faster store. Default: 2; compact: 1.25.")
    ] = None,
    ellipsoid: Annotated[
        str | None, Option(metavar="NAME", help="Such as GRS80 or sphere. Earth's default: WGS84.")
    ] = None,
    tide_system: Annotated[
        str | None, Option(metavar="NAME", help="Convert to tide_free, zero_tide or mean_tide.")
    ] = None,
    correction: Annotated[
        str | None, Option(metavar="FILE", help="Geoid: the series to add to the height anomaly.")
    ] = None,
    correction_units: Annotated[str, Option(metavar="m|cm", help="Geoid: its units.")] = "m",
    offset: Annotated[
        float | None, Option(metavar="METRES", help="Geoid: add this everywhere.")
    ] = None,
    mean: Annotated[
        str | None, Option(metavar="FILE", help="Water height: the model to remove.")
    ] = None,
    smoothing: Annotated[
        float | None, Option(metavar="METRES", help="Water height: where a Gaussian filter halves.")
    ] = None,
    love_numbers: Annotated[
        str | None, Option(metavar="FILE", help="Water height: lines of degree and load k.")
    ] = None,
    kind: Annotated[
        str | None, Option(metavar="NAME", help="If the file lacks it: gravity or magnetic.")
    ] = None,
    gm: Annotated[float | None, Option(help="If the file lacks it: GM, in m³/s².")] = None,
    radius: Annotated[
        float | None, Option(metavar="METRES", help="If the file lacks it: the reference radius.")
    ] = None,
    normalization: Annotated[
        str | None,
        Option(metavar="NAME", help="If the file lacks it: 4pi, schmidt, ortho or unnorm."),
    ] = None,
    csphase: Annotated[
        bool, Option("--csphase", help="The file has the Condon–Shortley phase.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Turn a model or a grid into a store. Run it again to resume an interrupted build."""
    from sphpipe.builder.options import NO_OFFSET, Options
    from sphpipe.builder.sources.choose import source_for
    from sphpipe.builder.writing.plan import BuildPlan
    from sphpipe.cli.love_numbers import read_love_numbers
    from sphpipe.files.locate import locate
    from sphpipe.progress import delayed_progress
    from sphpipe.store.transaction import check_target

    storage = storage_options(storage_option)
    options = Options(
        eps=eps,
        quantity=quantity,
        degree=degree,
        min_degree=min_degree,
        heights=_parts(heights, "[,/]"),
        ellipsoid=ellipsoid,
        tide_system=tide_system,
        gm=gm,
        radius=radius,
        correction=correction,
        correction_units=correction_units,
        offset=NO_OFFSET if offset is None else offset,
        mean=mean,
        smoothing=smoothing,
        love_numbers=read_love_numbers(locate(love_numbers, storage)) if love_numbers else None,
        epochs=_parts(epochs, ","),
        variable=variable,
        vector=_parts(vector, ","),
        format=format,
        method=method,
        region=_parts(region, "[,/]"),
        tolerance=tolerance,
        compact=compact,
        kernel=kernel,
        oversampling=oversampling,
        storage_options=storage,
    )
    location = locate(store, options.storage_options)
    check_target(location, overwrite)
    stated = {"kind": kind, "normalization": normalization, "csphase": csphase or None}
    with connect(workers, scheduler):
        plan = BuildPlan(source_for(_as_stated(sources, options, time, stated), options))
        print(plan.size_notice(location), file=sys.stderr)
        with delayed_progress("Building") as advance:
            field = plan.write(location, overwrite, advance)
    bound = f"{field.error_bound:.2g} {field.units}".strip()
    print(f"{location}: {field.name}, degree {field.degree}, error bound {bound}", file=sys.stderr)
