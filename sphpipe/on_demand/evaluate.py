"""`evaluate`: from any source to its values at points, in one step.

Nothing here imports the builder, so a store is evaluated without ducc0.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sphpipe.errors import InputError, by_keyword
from sphpipe.field.combined import Reference
from sphpipe.field.field import Field
from sphpipe.field.inputs import positions
from sphpipe.field.inputs.kinds import is_labelled
from sphpipe.in_place.options import DatasetOptions
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.query import planner as dask_planner
from sphpipe.query.points import check_outside
from sphpipe.sources.options import Options
from sphpipe.store.tiles import Built
from sphpipe.threads import using_threads

if TYPE_CHECKING:
    from sphpipe.on_demand.dataset import DatasetSource

PLANS = ("direct", "transform", "tiles")
# The options that a dataset in place takes, or that change no value.
_IN_PLACE = {
    *("variable", "vector", "method", "gaps", "eps", "degree", "format", "storage_options"),
    *("region", "compact"),
}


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


def dataset_in_place(
    source: Any, given: Mapping[str, Any], own: DatasetOptions, at: Any, plan: str
) -> DatasetSource | None:
    """The source, if it is a dataset that is sampled where it lies."""
    from sphpipe.formats.grids.open_dataset import open_dataset
    from sphpipe.grids.recognition.healpix import ORDERS
    from sphpipe.kernels.local import METHODS

    names: Any = given.get("variable")
    several = isinstance(names, list | tuple)
    asked = next(iter(own.given(at)), "A list of variables" * several)
    others = [f"{name}=" for name in given.keys() - _IN_PLACE]
    others += [f"the plan {plan}"] * (plan != "auto")
    others += [f"method={x!r}" for x in [given.get("method")] if x not in (None, *METHODS)]
    others += [f"format={x!r}" for x in [given.get("format")] if str(x).lower() in ORDERS]
    if others and asked:
        raise InputError(f"{asked} is for a dataset that is sampled in place. Drop {others[0]}.")
    if others:
        return None
    options = Options(**{name: x for name, x in given.items() if name != "variable"})
    names = list(options.vector or (names if several else [names] * (names is not None)))
    data = source = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if not is_labelled(source):
        data = open_dataset(source, names, options.format, options.storage_options)
    if data is None:
        if asked:
            raise InputError(f"{asked} is for NetCDF, GRIB, Zarr or xarray data. Drop it.")
        return None
    from sphpipe.on_demand.dataset import DatasetSource

    return DatasetSource.of(
        source, data, names, options, own, several, bool(asked), _by_column(data, at)
    )


def _by_column(data: Any, at: Any) -> bool:
    return any(str(name).partition("=")[0] not in data.dims for name in at or ())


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
    geoid: Any = None,
    geocentric_radius: Any = None,
    frame: str | None = None,
    at: Mapping[str, Any] | None = None,
    vertical: str | None = None,
    mesh: Any = None,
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
    source : name, path, URL, Model, DataArray, Dataset, Zarr store object or Field
        A name such as ``"egm2008"``, anything else that `build` takes, or a store. A dataset
        with times or levels, which may be a pattern of files, is read only where the points are.
    lat, lon, height, time, outside
        As for `Field.evaluate`: degrees, metres above the ellipsoid, and UTC.
    x, y, z, crs
        As for `Field.evaluate`: points in any reference system that pyproj knows.
    geoid, geocentric_radius, frame
        As for `Field.evaluate`: heights above a geoid, points as satellites give them, and the axes
        of a vector.
    at : dict, optional
        For a dataset: the points' place along its other dimensions, as in ``{"level": p}``. A name
        may also be that of a vertical coordinate that differs by column, or ``"pressure"``, which
        is in Pa unless a DataArray states its units. Points beyond the levels get NaN.
    vertical : {"linear", "log"}, optional
        Between levels, interpolate in their coordinate or in its logarithm.
    mesh : Dataset or path, optional
        The coordinates of a curvilinear or unstructured mesh, if the source lacks them.
    plan : {"auto", "direct", "transform", "tiles", "local", "shuffle"}
        ``"direct"`` sums the series at each point. ``"transform"`` computes tiles and drops them.
        ``"tiles"`` also keeps them in the cache on disk. The values agree within the error. The
        last two are those of `Field.evaluate`.
    threads : int, optional
        For points in memory. By default all cores, or one when called from a pool's task.
    **options
        Those of `build`, such as `quantity`, `variable`, `degree`, `eps` or `tolerance`. A store
        takes only `eps` and `storage_options`. `heights` is needed only for lazy points deep
        inside a body or far from it. `region` and `compact` have no effect. `variable` or
        `quantity` may be a list.

    Returns
    -------
    float, array, DataArray or Series
        Of the same kind as the points, and lazy if they are. A DataArray has the attribute
        ``error_bound``, and on a mesh ``error_estimate``. Several variables or
        quantities give a Dataset.

    Raises
    ------
    SphpipeError
        For a source, an option or a point that `build` or `Field.evaluate` would refuse.
    """
    of_source, of_blocks = split_plan(plan)
    check_outside(outside)
    given = {name: value for name, value in options.items() if value is not None}
    reference, height = Reference(geoid, frame).with_radius(height, geocentric_radius, crs)
    points = {"lat": lat, "lon": lon, "height": height, "time": time, "x": x, "y": y, "z": z}
    with using_threads(threads):
        own = DatasetOptions(vertical, mesh)
        if at is not None and not (isinstance(at, Mapping) and all(isinstance(x, str) for x in at)):
            raise InputError("at= must be a dictionary by name, such as {'level': p}.")
        if (field := built_field(source, given | own.given(at), of_source)) is not None:
            stated, system = positions.stated(points, crs, reference.above)
            located = positions.located(stated, system, field._dependence)
            own_field = field._against(reference, given.get("storage_options"))
            return own_field._at(located, outside, given.get("eps"), of_blocks)
        from sphpipe.on_demand.quantities import Quantities

        stated, system = positions.stated(points, crs, reference.above)
        if dataset := dataset_in_place(source, given, own, at, of_source):
            reference.refuse()
            located = positions.located(stated, system, dataset.dependence)
            return dataset.values_at(located, at or {}, outside, of_blocks)
        read = Quantities.read(lambda _: source, given)
        located = positions.located(stated, system, read.dependence) if system else stated
        planned = read.field(PointSummary.of_points(located), of_source, reference)
        return planned._at(located, outside, None, of_blocks)
