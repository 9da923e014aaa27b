"""`evaluate`: from any source to its values at points, in one step.

Nothing here imports the builder, so a store is evaluated without ducc0.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sphpipe.errors import InputError, by_keyword
from sphpipe.field.field import Field
from sphpipe.field.inputs import positions
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.query import planner as dask_planner
from sphpipe.query.points import check_outside
from sphpipe.store.tiles import Built
from sphpipe.threads import using_threads

PLANS = ("direct", "transform", "tiles")


def split_plan(plan: str) -> tuple[str, str]:
    """A user's `plan` as the plan for a source, and the plan for Dask blocks."""
    if plan not in (choices := ("auto", *PLANS, *dask_planner.PLANS[1:])):
        raise InputError(f"Unknown plan {plan!r}. The choices are: {', '.join(choices)}.")
    return (plan, "auto") if plan in PLANS else ("auto", plan)


def built_field(source: Any, given: Mapping[str, Any], plan: str) -> Field | None:
    """The field, if the source is one or is a store. `given` are the options that were stated."""
    # A derivative is computed from its source, be that a store.
    if given.get("derivative") or not (built := Built.find(source, given.get("storage_options"))):
        return None
    source = source if isinstance(source, Field) else Field(*built)
    unused = [name for name in given if name not in ("eps", "storage_options")]
    if given.get("quantity") == source.name:
        unused.remove("quantity")
    if unused or plan != "auto":
        what = f"{unused[0]}= (--{unused[0].replace('_', '-')})" if unused else f"The plan {plan}"
        raise InputError(
            f"{what} is for a model or a grid, and this field is built already, as "
            f"{source.name}. Drop it, or give the source in place of the store."
        )
    return source


@by_keyword
def evaluate(
    source: Any,
    *,
    lat: Any = None,
    lon: Any = None,
    height: Any = None,
    time: Any = None,
    x: Any = None,
    y: Any = None,
    z: Any = None,
    crs: Any = None,
    outside: str = "raise",
    plan: str = "auto",
    threads: int | None = None,
    **options: Any,
) -> Any:
    """The values of a model, a grid or a store at points, without a build.

    A few points are summed directly: Ivanov and Petrushev (2016), eq. 2.2. For more, only the
    tiles and heights that they touch are computed, and summed by eq. 5.12. The choice and its
    reason are logged to ``sphpipe`` at level INFO.

    Parameters
    ----------
    source : name, path, URL, Model, DataArray, Dataset or Field
        A name such as ``"egm2008"``, anything else that `build` takes, or a store.
    lat, lon, height, time, outside
        As for `Field.evaluate`: degrees, metres above the ellipsoid, and UTC.
    x, y, z, crs
        As for `Field.evaluate`: points in any reference system that pyproj knows.
    plan : {"auto", "direct", "transform", "tiles", "local", "shuffle"}
        ``"direct"`` sums the series at each point. ``"transform"`` computes tiles and drops them.
        ``"tiles"`` also keeps them in the cache on disk. The values agree within the error. The
        last two are those of `Field.evaluate`.
    threads : int, optional
        For points in memory. By default all cores, or one when called from a pool's task.
    **options
        Those of `build`, such as `quantity`, `variable`, `degree`, `eps` or `tolerance`. A store
        takes only `eps` and `storage_options`. `heights` is needed only for lazy points deep
        inside a body or far from it. `region` and `compact` have no effect.

    Returns
    -------
    float, array, DataArray or Series
        Of the same kind as the points, and lazy if they are. A DataArray has the attribute
        ``error_bound``.

    Raises
    ------
    SphpipeError
        For a source, an option or a point that `build` or `Field.evaluate` would refuse.
    """
    of_source, of_blocks = split_plan(plan)
    check_outside(outside)
    given = {name: value for name, value in options.items() if value is not None}
    points = {"lat": lat, "lon": lon, "height": height, "time": time, "x": x, "y": y, "z": z}
    with using_threads(threads):
        if (field := built_field(source, given, of_source)) is not None:
            return field.evaluate(
                **points, crs=crs, outside=outside, eps=given.get("eps"), plan=of_blocks
            )
        from sphpipe.on_demand.source import Source, options_of

        checked = options_of(given)
        stated, system = positions.stated(points, crs)
        read = Source.read(source, checked)
        located = positions.located(stated, system, read.dependence) if system else stated
        field = read.field(PointSummary.of_points(located), of_source)
        return field._at(located, outside, None, of_blocks)
