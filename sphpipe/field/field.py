"""`Field` and `open_field`: the values of a built field at points."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from sphpipe.coordinates.angle_units import GEOMETRY_FORMAT
from sphpipe.coordinates.columns import Syntax
from sphpipe.coordinates.names import position_choices
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError, by_keyword, warn
from sphpipe.field import summary
from sphpipe.field.combined import Combined, Reference
from sphpipe.field.dependence import Dependence
from sphpipe.field.inputs import geometries, kinds, positions, tables
from sphpipe.field.inputs.values import values_at
from sphpipe.files.locate import locate
from sphpipe.files.location import PathOrUrl
from sphpipe.grids.geometry import Region
from sphpipe.kernels.window import Kernel
from sphpipe.models.derivatives import check_derivative
from sphpipe.models.quantities import QUANTITIES
from sphpipe.query.accuracy import check_eps, kernels_for
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import check_plan
from sphpipe.query.points import Points, check_outside
from sphpipe.query.term_sum import PartialSum
from sphpipe.store.manifest import Manifest
from sphpipe.store.root import open_store
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import Built, Tiles, check_memory
from sphpipe.threads import using_threads

if TYPE_CHECKING:
    import xarray as xr
    from zarr.abc.store import Store


class _Use(NamedTuple):
    """What an evaluator is for: points with times or without, in a table or not, lazy or not."""

    eps: float | None = None
    timed: bool = False
    table: bool = False
    lazy: bool = False
    nan_outside: bool = False


class Field:
    """A field on the sphere that gives its value at any point, within `error_bound`.

    Get one from `sphpipe.build` or `sphpipe.open_field`. Threads can share a field, and one
    that has a store is pickled without its values.
    """

    def __init__(
        self,
        manifest: Manifest,
        tiles: Sequence[Tiles],
        token: str | None = None,
        computed: Sequence[PartialSum] | None = None,
    ) -> None:
        self._manifest, self._token = manifest, token or uuid.uuid4().hex
        # In place of tiles, the terms of a source that is evaluated without a build.
        self._computed = computed
        self._dependence = Dependence.of(manifest)
        # Each term's tiles as they were given, and as `load` has read them.
        self._home = self._tiles = tuple(tiles)
        self._kernels: dict[float | None, tuple[list[Kernel], float]] = {}
        self._evaluators: dict[_Use, Evaluator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._manifest, self._home, self._token, self._computed)

    def __dask_tokenize__(self) -> str:
        return self._token

    def __repr__(self) -> str:
        return summary.as_text(self._manifest)

    def _repr_html_(self) -> str:
        return summary.as_html(self._manifest)

    @property
    def name(self) -> str:
        """The name that results and new columns get."""
        return self._manifest.description.name

    @property
    def units(self) -> str:
        """The units of the values; empty if the source gave none."""
        return self._manifest.description.units

    @property
    def degree(self) -> int:
        """The degree of the series, or the measured band limit of a grid."""
        return self._manifest.description.degree

    @property
    def error_bound(self) -> float:
        """Bound on ``abs(value − truth)`` anywhere, in the field's units."""
        return self._manifest.error_bound

    @property
    def error_estimate(self) -> float | None:
        """For a field made from a grid: the root-mean-square error between its nodes, or else None.

        It is an estimate, in the field's units, of how far the function through the nodes is from
        the field that they were sampled from. `error_bound` does not cover that.
        """
        return self._manifest.description.provenance.error_estimate

    @by_keyword
    def evaluate(
        self,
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
        outside: str = "raise",
        eps: float | None = None,
        plan: str = "auto",
        threads: int | None = None,
    ) -> Any:
        """The field's values at points.

        Computes Ivanov and Petrushev (2016), eq. 5.12, from the tiles that the points touch.

        Parameters
        ----------
        lat, lon : float, array, DataArray or Series, also of Dask
            Degrees north and east. They broadcast. Any longitude will do, and NaN gives NaN.
            A DataArray is converted from its ``units``, as `height` and `time` are.
        height : likewise, optional
            Metres above the ellipsoid, within the heights that the field was built for; 0 by
            default.
        time : likewise, optional
            ``datetime64`` in UTC, or decimal years. A model that depends on time needs it. A grid's
            time axis is interpolated linearly, and stays a leading dimension without it.
        x, y, z : likewise, optional
            In place of `lon`, `lat` and `height`: coordinates in `crs`, in its units. `x` is the
            easting or longitude, whatever the system's own order. `z` is geocentric Z, or an
            ellipsoidal height; a field without heights passes over it.
        crs : anything that pyproj takes, optional
            The points' reference system, such as ``"EPSG:32632"``. They are moved to WGS 84.
        geoid : name, path, Model, DataArray or Field, optional
            The geoid that `height` is above, in place of the ellipsoid. It is read for each call,
            unless it is a `Field`.
        geocentric_radius : like `lat`, optional
            Metres from the centre, in place of `height`. `lat` is then geocentric.
        frame : {"geodetic", "geocentric", "ecef"}, optional
            The axes of a vector or tensor: east, north and up along the normal or the radius; or
            the body's x, y and z. By default it is of the same kind as the latitude.
        outside : {"raise", "nan"}
            What a point outside a regional field gets. One warning counts the points that have no
            value, there or in a gap.
        eps : float, optional
            A looser accuracy than the field was built for. The error is then at most `eps` times
            the field's largest absolute value. It is faster, except with the ``"nufft"`` kernel.
        plan : {"auto", "local", "shuffle"}
            For Dask points: evaluate each block where it lies, or shuffle the points by tile.
            The values are the same. For a store too large for a worker's cache, ``"auto"``
            computes a few blocks of coordinates at once, to see how scattered they are.
        threads : int, optional
            For points in memory. By default all cores, or one when called from a pool's task.

        Returns
        -------
        float, array, DataArray or Series
            Of the same kind as the points, and lazy if they are. The field's leading dimensions
            come first; for Series they make the columns of a DataFrame.

        Raises
        ------
        SphpipeError
            For a latitude beyond ±90°, a point outside the stored region, heights or times,
            shapes that do not match, or a damaged store.
        """
        usual = crs is x is y is z is geoid is geocentric_radius is frame is None
        if lat is None or lon is None or not usual:
            reference, height = Reference(geoid, frame).with_radius(height, geocentric_radius, crs)
            given = {"lat": lat, "lon": lon, "height": height, "time": time, "x": x, "y": y, "z": z}
            check_plan(plan)
            with using_threads(threads):
                located = positions.located(
                    *positions.stated(given, crs, reference.above), self._dependence
                )
                return self._against(reference)._at(located, outside, eps, plan)
        if threads is not None:
            with using_threads(threads):
                return self.evaluate(
                    lat=lat, lon=lon, height=height, time=time, outside=outside, eps=eps, plan=plan
                )
        check_plan(plan)
        points = {"lat": lat, "lon": lon}
        if height is not None:
            points["height"] = height
        if time is not None:
            points["time"] = time
        packages = {type(values).__module__.partition(".")[0] for values in points.values()}
        if packages <= {"numpy", "builtins"}:
            return self._evaluator(eps, time is not None, outside=outside)(points)[()]
        return self._at(kinds.checked(points), outside, eps, plan)

    def _against(self, reference: Reference, storage: Any = None) -> Field | Combined:
        """The field for points whose heights and frame are those of `reference`."""
        if not reference:
            return self
        return Combined([self], reference, reference.placing(self._dependence, None, storage))

    def _at(self, points: Points, outside: str, eps: float | None, plan: str) -> Any:
        """The values at points of any kind that are in degrees, metres and UTC."""
        evaluator = self._evaluator(
            eps, "time" in points, lazy=kinds.is_lazy(*points.values()), outside=outside
        )
        return values_at(evaluator, points, plan, self._kernels_for(eps)[1])

    @by_keyword
    def assign(
        self,
        table: Any,
        *,
        lat: Hashable | None = None,
        lon: Hashable | None = None,
        height: Any = None,
        time: Any = None,
        x: Hashable | None = None,
        y: Hashable | None = None,
        z: Hashable | None = None,
        crs: Any = None,
        angle_format: str | None = None,
        date_format: str | None = None,
        height_unit: str | None = None,
        geoid: Any = None,
        geocentric_radius: Any = None,
        frame: str | None = None,
        name: str | None = None,
        outside: str = "raise",
        eps: float | None = None,
        plan: str = "auto",
        threads: int | None = None,
    ) -> Any:
        """A table with the field's values as new columns.

        Parameters
        ----------
        table : DataFrame of pandas, Dask or Polars, Arrow Table, or GeoDataFrame of points
            The points. It is not changed.
        lat, lon : column label, optional
            The columns of the angles. By default they are found by their usual names, such as
            ``lat``, ``Latitude`` or ``lng``. Units in a name, hemisphere letters, and minutes
            and seconds are honoured, in these columns or beside them, as by ``sphpipe eval``.
        height, time : column name or constant, optional
            By default, a field that depends on them finds them by their usual names. An
            integer is a label if the table has such a column; a float is always a constant.
            A geometry's Z is the height if its reference system calls it ellipsoidal, or with
            ``height="geometry.z"``. A date is joined by the time of day beside it, and a year
            by its month and day; a list of labels names just the columns to read.
        x, y, z, crs : optional
            As for `evaluate`, but column labels. With `crs`, columns such as ``x``, ``easting``
            and ``northing`` are found by name. A GeoDataFrame's own system is used if it has one.
        angle_format : str, optional
            How the angles are written, where the table does not tell: a unit such as
            ``"radians"`` or ``"ddmm"``, a sense such as ``"west"`` or ``"signed"``, or both.
        date_format : str, optional
            How the times are written: such as ``"%d/%m/%Y"``, ``"mjd"``, ``"unix"`` or
            ``"year"``, and perhaps a zone, as in ``"UTC+2"``.
        height_unit : str, optional
            The unit of `height`, such as ``"km"`` or ``"ft"``, in place of what the table states.
        geoid, frame : optional
            As for `evaluate`. With `geoid`, a column such as ``elevation`` or ``H`` is the height.
        geocentric_radius : column label or constant, optional
            As for `evaluate`. It is a column ``Radius`` in a table with times and no heights.
        name : str, optional
            The new column's name, in place of the field's. A field with leading dimensions
            gives a column per layer, with the layer's labels appended to the name. A magnetic
            field also gives declination and inclination in degrees, and the total intensity.
        outside, eps, plan, threads
            As for `evaluate`.

        Returns
        -------
        The same type as `table`
            The same rows in the same order; lazy if `table` is.
        """
        check_plan(plan)
        from sphpipe.coordinates.reader import CoordinateRequest
        from sphpipe.field.inputs.frames import FrameColumns, UserTable
        from sphpipe.formats.tables.crs import radius_in, warn_of_datum

        user = UserTable.of(table, "assign()", "For arrays, use evaluate(lat=, lon=).")
        table = own = user.frame
        system, dependence = None if crs is None else System.of(crs), self._dependence
        given = {"lat": lat, "lon": lon, "x": x, "y": y, "z": z}
        chosen = position_choices(given, system, Syntax.PYTHON)
        takes_z = "height" in dependence.takes
        if geometries.gives_positions(table, chosen):
            table, chosen, system = geometries.with_axes(table, chosen, system)
            angle_format = GEOMETRY_FORMAT
            if system is None:
                warn_of_datum(own.crs.to_json_dict(), "The table")
                dependence.warn_of_body(radius_in(own.crs.to_json_dict()), "The table's points")
            if takes_z and height is None:
                height = geometries.chosen_height(table, chosen)
        dependence.warn_of_body(system.radius if system else None, "The table's points")
        labels = list(map(str, table.columns))
        reference, height = Reference(geoid, frame).in_table(
            labels, height, geocentric_radius, crs, dependence
        )
        added = list(table.columns[len(own.columns) :])
        request = CoordinateRequest(
            {},
            {},
            date_format,
            angle_format,
            system,
            dependence.shape,
            takes_z,
            height_unit,
            (),
            reference.above,
        )
        chosen |= {"height": height, "time": time}
        columns = FrameColumns.find(
            table, chosen, dependence.needs, dependence.takes, request=request, schema=user.schema
        )
        evaluator = self._against(reference)._evaluator(
            eps, "time" in columns.roles, True, kinds.is_lazy(table), outside
        )
        latitude = next(iter(columns.angles.values()))
        dependence.warn_of_columns(labels, latitude, columns.roles, reference.above)
        names = tables.value_columns(evaluator.description, name)
        assignment = tables.Assignment(columns.points, columns.roles, names)
        with using_threads(threads):
            result = tables.assign(table, evaluator, assignment, plan)
        return user.with_columns(result.drop(columns=added) if added else result, names)

    def derivative(self, kind: str, radius: float | None = None) -> Field:
        """A horizontal derivative, as a field in memory with its own units and error bound.

        It is the derivative of this field's expansion in spherical harmonics, so it is right at the
        poles. It magnifies this field's error, and its bound allows for that. For a tighter one,
        build it from the source: ``build(source, derivative=kind)``.

        Parameters
        ----------
        kind : {"gradient", "laplacian", "divergence", "vorticity"}
            The first two are of a scalar, and the others of a vector. A gradient has the
            components ``east`` and ``north``. Vorticity is positive anticlockwise, seen from above.
        radius : float, optional
            Of the sphere, in metres; 1 gives derivatives per radian. By default they are per metre
            on the field's own ellipsoid or sphere, or else on one of 6,371,000 m.

        Returns
        -------
        Field

        Raises
        ------
        SphpipeError
            For a field that is regional, takes a local method, or depends on height.
        """
        # Only now, since it brings ducc0.
        from sphpipe.sources.choose import source_for
        from sphpipe.sources.filling import in_memory
        from sphpipe.sources.options import Options

        check_derivative(kind)
        return Field(*in_memory(source_for(self, Options(derivative=kind, radius=radius))))

    def point_function(self) -> Any:
        """A compiled function of one body-fixed point, which Python and Numba code can both call.

        It computes Ivanov and Petrushev (2016), eq. 5.12, within `error_bound`. It holds all tiles
        in memory, and is safe in threads.

        Returns
        -------
        callable
            ``f(x, y, z)`` in metres, or ``f(x, y, z, year)`` with a decimal year if the field
            depends on time. It gives a potential as a float, a vector as its x, y and z, and a
            gradient as xx, xy, xz, yy, yz and zz; NaN outside the stored heights, region and times.

        Raises
        ------
        SphpipeError
            For any other quantity, or a field that was built without `heights`.
        """
        from sphpipe.field.point_function import point_function

        return point_function(self._manifest, lambda: self.load()._tiles)

    def load(self) -> Field:
        """Read all tiles into memory, for the fastest queries.

        Returns
        -------
        Field
            This field.
        """
        check_memory(sum(tiles.array.nbytes for tiles in self._tiles))
        self._tiles = tuple(tiles.load() for tiles in self._tiles)
        self._evaluators = {}
        return self

    def to_xarray(self) -> xr.DataArray:
        """The field on its regular grid, without halos.

        Returns
        -------
        xarray.DataArray
            Lazy, with the leading dimensions, then ``lat`` and ``lon`` in degrees. A quantity
            with times or heights is given at its epochs and at the edges of its shells. A
            projected grid has ``y``, ``x`` and ``spatial_ref``. Of nested grids it is the coarsest.
        """
        from sphpipe.field.regular_grid import evaluated_grid, stored_grid

        if formula := self._manifest.formula:
            return evaluated_grid(self.evaluate, self._manifest, formula)
        return stored_grid(self._home[-1], self._manifest.description, self.error_bound)

    def to_healpix(
        self, nside: int, nest: bool = False, *, height: float | None = None, time: Any = None
    ) -> xr.DataArray:
        """The field at the centres of the pixels of a HEALPix map: Górski et al. (2005).

        Parameters
        ----------
        nside : int
            The map has 12 × nside² pixels. They hold point values, and not averages.
        nest : bool
            Nested order, in place of ring order. It needs a power of 2.
        height, time : optional
            One of each, as for `evaluate`.

        Returns
        -------
        xarray.DataArray
            Lazy, with the leading dimensions and then ``cells``, as healpy and xdggs take it.
            Pixels outside a regional field are NaN.
        """
        from sphpipe.field.regular_grid import healpix_map
        from sphpipe.grids.healpix import Healpix

        outside = "nan" if self._manifest.is_local or self._manifest.region else "raise"
        evaluate = partial(self.evaluate, height=height, time=time, outside=outside)
        return healpix_map(evaluate, Healpix(nside, bool(nest)))

    def plot(
        self,
        *,
        kind: str = "map",
        region: tuple[float, float, float, float] | None = None,
        layer: str | None = None,
        height: float | None = None,
        time: Any = None,
        points: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw a picture. Tiles pass through the cache, so a large store is never held whole.

        Parameters
        ----------
        kind : {"map", "spectrum", "tiles"}
            The values; their Fourier spectrum along a sample of parallels and meridians, with the
            band limit and noise floor; or the tiles, with the number of `points` in each.
        region : (west, east, south, north), optional
            Of a map, in degrees. By default, all that is stored.
        layer : str, optional
            The name of a column that `assign` would add, or its end, such as ``"up"``. By default
            the first.
        height, time : optional
            One of each, as for `evaluate`.
        points : pandas or Dask DataFrame, or GeoDataFrame of points, optional
            For ``"tiles"``, with latitude and longitude under their usual names.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
            A map's colours can be changed with ``ax.images[0].set(cmap=..., clim=...)``.
        """
        from sphpipe.field import picture
        from sphpipe.plots.maps import new_axes

        picture.check_options(
            kind, region=region, layer=layer, height=height, time=time, points=points
        )
        axes = new_axes(False) if ax is None else ax
        if kind == "tiles":
            blocks = None if points is None else picture.positions(points)
            picture.tiles_of(axes, self.name, self._array, blocks)
            return axes
        constants = {k: v for k, v in (("height", height), ("time", time)) if v is not None}
        outside = "nan" if self._manifest.is_local else "raise"
        evaluator = self._evaluator(None, time is not None, table=kind == "map", outside=outside)
        shown = picture.Layer.pick(evaluator, layer, constants)
        if kind == "map":
            box = Region.of(region) if region else picture.whole_region(self._manifest)
            picture.map_of(axes, shown, box)
        else:
            picture.spectrum_of(axes, shown, self._manifest.region, self.error_bound)
        return axes

    @property
    def _built(self) -> Built:
        return Built(self._manifest, self._tiles)

    @property
    def _array(self) -> TiledArray | None:
        """The finest term's array, if the field has tiles; of nested grids, the coarsest."""
        terms = self._manifest.terms
        return terms[-self._manifest.is_nested].array if terms else None

    def _kernels_for(self, eps: float | None) -> tuple[list[Kernel], float]:
        """Each term's kernel for this `eps`, and the error bound with them."""
        if eps not in self._kernels:
            self._kernels[eps] = kernels_for(self._manifest, eps)
        return self._kernels[eps]

    def _evaluator(
        self,
        eps: float | None,
        timed: bool = False,
        table: bool = False,
        lazy: bool = False,
        outside: str = "raise",
    ) -> Evaluator:
        use = _Use(
            None if eps is None else check_eps(eps), timed, table, lazy, check_outside(outside)
        )
        if (evaluator := self._evaluators.get(use)) is None:
            evaluator = self._evaluators[use] = self._new_evaluator(use)
        return evaluator

    def _new_evaluator(self, use: _Use) -> Evaluator:
        manifest, dependence = self._manifest, self._dependence
        # A graph names the store, and never carries what `load` has read.
        tiles = self._home if use.lazy else self._tiles
        token = f"{self._token}-{tiles is self._home}-{use.eps}"
        if self._computed is None:
            evaluator = Evaluator.of(manifest, tiles, self._kernels_for(use.eps)[0], token)
        else:
            evaluator = Evaluator.of_source(manifest, self._computed, token)
        if use.nan_outside:
            evaluator = evaluator.with_nan_outside()
        if (basis := evaluator.time_basis) and not use.timed:
            raise InputError(
                f"This field depends on time. Give time= (--time), from {basis.span_text}."
            )
        quantity = manifest.description.provenance.quantity
        if use.timed and "time" in dependence.ignores:
            raise InputError(dependence.ignores["time"])
        if use.timed and dependence.time_axis:
            return evaluator.along(dependence.time_axis)
        # A static model holds at any time, but a grid may be a snapshot.
        if use.timed and quantity not in QUANTITIES:
            warn("The field's grid has no time axis, so every time gets the same value.")
        return evaluator.with_elements() if use.table and quantity == "magnetic" else evaluator


def open_field(
    store: PathOrUrl | Store, *, storage_options: Mapping[str, Any] | None = None
) -> Field:
    """Open a store that `sphpipe.build` wrote. No tile is read until a point needs it.

    Parameters
    ----------
    store : path, URL or zarr.abc.store.Store
        The store's folder, or a Zarr store object that holds it, as of obstore or Icechunk.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Field

    Raises
    ------
    SphpipeError
        If the store is absent, unfinished, damaged or of a newer format.
    """
    return Field(*Built.of(open_store(locate(store, storage_options))))
