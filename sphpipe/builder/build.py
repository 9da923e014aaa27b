"""`build`: from a source to a field, in memory or in a store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from sphpipe.builder.plan import BuildPlan
from sphpipe.field.field import Field
from sphpipe.files.locate import locate
from sphpipe.files.location import PathOrUrl
from sphpipe.progress import delayed_progress
from sphpipe.sources.choose import source_for
from sphpipe.sources.options import DEFAULT_EPS, NO_OFFSET, Options
from sphpipe.store.transaction import check_target


def build(
    source: Any,
    store: PathOrUrl | None = None,
    *,
    eps: float = DEFAULT_EPS,
    quantity: str | None = None,
    degree: int | None = None,
    min_degree: int = 0,
    heights: tuple[float, float] | None = None,
    ellipsoid: Any = None,
    tide_system: str | None = None,
    gm: float | None = None,
    radius: float | None = None,
    correction: Any = None,
    correction_units: str = "m",
    offset: float = NO_OFFSET,
    mean: Any = None,
    smoothing: float | None = None,
    love_numbers: Sequence[float] | None = None,
    epochs: Sequence[Any] | None = None,
    variable: str | None = None,
    vector: tuple[str, str] | None = None,
    format: str | None = None,
    method: str | None = None,
    gaps: str | None = None,
    derivative: str | None = None,
    region: tuple[float, float, float, float] | None = None,
    tolerance: float | None = None,
    compact: bool = False,
    kernel: str | None = None,
    oversampling: float | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Field:
    """Turn a model or a grid into a field that can be evaluated anywhere.

    This is the pre-computation of Ivanov and Petrushev (2016), §5.2. A store is written by Dask
    tasks, on whichever scheduler is current. Its size is logged first, to ``sphpipe`` at level
    INFO. If the build is interrupted, the same call resumes it.

    Parameters
    ----------
    source : name, path, URL, Model, pyshtools coefficients, DataArray or Dataset
        Coefficients, a grid with latitudes and longitudes in degrees, or a HEALPix map, which may
        be a flat array. A list of models of different epochs is interpolated linearly in time.
        ``sphpipe models`` lists the names.
    store : path or URL, optional
        Where to write the Zarr store. Without it the field lives in memory.

    Common options
    --------------
    quantity : str, optional
        What to compute from a model. ``"series"`` is the plain sum of its coefficients, and the
        default for a model with no physical kind; a magnetic one gives ``"magnetic"``. A gravity
        model gives ``"potential"``, ``"gravitation"``, ``"gravity"``, ``"height_anomaly"``,
        ``"geoid"``, ``"gravity_disturbance"``, ``"gravity_anomaly"``, ``"deflection"``,
        ``"gradient"`` or ``"water_height"``.
    heights : (low, high), optional
        Metres above the ellipsoid between which the field is valid. By default, only on it.
        Not for ``"geoid"``, ``"water_height"`` or ``"series"``.
    variable : str, optional
        Which grid of a source that has several.
    eps : float
        The largest error, as a fraction of the largest absolute value on the grid: from 1e-3
        to 1e-12. By default a physical quantity is also within 0.01 mm, 0.001 mGal or 0.01 nT.
    region : (west, east, south, north), optional
        Store only what covers this box, in degrees. Across the date line, east is below west.

    What to compute
    ---------------
    degree : int, optional
        Leave out all degrees above this one.
    min_degree : int
        Leave out all degrees below this one.
    derivative : {"gradient", "laplacian", "divergence", "vorticity"}, optional
        Build this derivative of the source, which may then be a `Field` or a store too. See
        `Field.derivative`, also for `radius`.
    epochs : sequence of datetime64, date, str or decimal year, optional
        The time of each model of a list, in its order. By default from the files' headers, or
        else their names.
    ellipsoid : str or Boule ellipsoid, optional
        A name such as ``"GRS80"``, ``"Mars2009"`` or ``"sphere"``. By default that of an ``.egm``
        file, or else WGS84 for the Earth and the model's own sphere for other bodies. Not for
        ``"water_height"`` or ``"series"``.
    tide_system : {"tide_free", "zero_tide", "mean_tide"}, optional
        Convert a gravity model to this system, except for ``"water_height"``. By default the
        model's own is kept.

    Grids
    -----
    vector : (str, str), optional
        The east and north components of a vector, such as the wind, in place of `variable`.
    method : str, optional
        For a grid: what to make of its values. ``"nearest"``, ``"linear"``, ``"biquadratic"`` and
        ``"cubic"`` are local, and take any grid of rows and columns. ``"spherical-needlet"``,
        ``"matrix-free"``, ``"quasi"`` and ``"circular"`` need a global one. By default a global
        grid without gaps gives the band-limited function through its values, a height datum is
        interpolated as PROJ does it, and any other gets the local method that predicts it best.
    gaps : {"nan", "fill"}, optional
        For a local method, where a node of a point's own cell is missing: give NaN, or weigh the
        nodes that are there. By default ``"fill"`` for a height datum, and else ``"nan"``.

    Geoid and water height
    ----------------------
    correction : Model, path or URL, optional
        For the ``"geoid"`` of a static model: the series of geoid height less height anomaly. By
        default that of a GeographicLib ``.egm`` file, or else none.
    correction_units : {"m", "cm"}
        The units of `correction`.
    offset : float
        For ``"geoid"``: metres to add everywhere. By default that of an ``.egm`` file, or else 0.
    mean : Model, path or URL, optional
        For ``"water_height"``: the field to remove. By default the mean of a list of models; a
        single model needs one.
    smoothing : float, optional
        For ``"water_height"``: the distance in metres at which a Gaussian filter halves, from 1e3
        to 5e6.
    love_numbers : sequence of float, optional
        For ``"water_height"``: the load Love number k of each degree from 0. By default the
        Earth's from Wahr, Molenaar and Bryan (1998), linear between their degrees, to degree 200.

    What a file does not state
    --------------------------
    format : str, optional
        The format of a file, if its content does not show it. For a HEALPix map that does not
        state its order: ``"healpix"`` for ring order, or ``"healpix-nested"``.
    gm : float, optional
        GM in m³/s², for a model that lacks it.
    radius : float, optional
        In metres, for a model that lacks it; or the sphere of a `derivative`.

    Error and size
    --------------
    tolerance : float, optional
        The largest error in the field's own units, in place of `eps`.
    compact : bool
        Spend the error on size: a low oversampling, rounded values and compression.
    kernel : {"fitted", "needlet", "lagrange", "nufft"}, optional
        The window of the sum. By default it is fitted to the field's spectrum. ``"nufft"`` is the
        fastest, but its store holds filtered values; it is the default for a quantity with
        components, heights or times.
    oversampling : float, optional
        How much finer than 180° / degree the stored grid is, from 1.2 to 8. The store grows as
        its square, and the sum gets shorter. By default 2; but 1.25 with `compact`, 3 for
        ``"lagrange"``, and 1.5 for a quantity that gets ``"nufft"`` by default.

    Running and writing
    -------------------
    overwrite : bool
        Replace a store that is there. Anything else is never replaced.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Field

    Raises
    ------
    SphpipeError
        For a source or an option that cannot give a field within `eps`, or a store that
        the disk cannot hold.
    """
    given = locals()
    options = Options(
        **{each.name: given[each.name] for each in fields(Options) if each.name in given}
    )
    with delayed_progress("Building") as advance:
        if store is None:
            return BuildPlan(source_for(source, options)).in_memory(advance)
        location = locate(store, storage_options)
        check_target(location, overwrite)
        return BuildPlan(source_for(source, options)).write(location, overwrite, advance)
