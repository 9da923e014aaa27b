"""`Field`: what all fields do, whatever their store holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sphpipe.coordinates.angle_units import GEOMETRY_FORMAT
from sphpipe.coordinates.columns import words
from sphpipe.coordinates.names import unused_column
from sphpipe.errors import InputError, by_keyword, warn
from sphpipe.field import summary
from sphpipe.field.inputs import geometries, kinds, tables
from sphpipe.grids.region import Region
from sphpipe.query.accuracy import check_eps
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.planner import check_plan
from sphpipe.store.tiled_array import TiledArray
from sphpipe.threads import using_threads

if TYPE_CHECKING:
    import xarray as xr


class Request(NamedTuple):
    """What an evaluator is for: points with times or without, in a table or not, lazy or not."""

    eps: float | None = None
    timed: bool = False
    table: bool = False
    lazy: bool = False


class Field(ABC):
    """A field on the sphere that gives its value at any point, within `error_bound`.

    Get one from `sphpipe.build` or `sphpipe.open_field`. Threads can share a field, and one
    that has a store is pickled without its values.
    """

    def __init__(self, manifest: Any, tiles: Any) -> None:
        self._manifest = manifest
        self._home = self._tiles = tiles
        self._evaluators: dict[Request, Evaluator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._manifest, self._home)

    def __dask_tokenize__(self) -> str:
        return self._home.token

    def __repr__(self) -> str:
        return summary.as_text(self._manifest.description, self.error_bound, self._region)

    def _repr_html_(self) -> str:
        return summary.as_html(self._manifest.description, self.error_bound, self._region)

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

    @by_keyword
    def evaluate(
        self,
        *,
        lat: Any,
        lon: Any,
        height: Any = None,
        time: Any = None,
        eps: float | None = None,
        plan: str = "auto",
        threads: int | None = None,
    ) -> Any:
        """The field's values at points.

        Computes equation (5.12) of Ivanov and Petrushev, *Highly effective stable evaluation of
        bandlimited functions on the sphere*, reading only the tiles that the points touch.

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
        eps : float, optional
            A looser accuracy than the field was built for, which is faster. The error is then at
            most `eps` times the largest absolute value on the grid.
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
        if threads is not None:
            with using_threads(threads):
                return self.evaluate(lat=lat, lon=lon, height=height, time=time, eps=eps, plan=plan)
        check_plan(plan)
        points = {"lat": lat, "lon": lon}
        if height is not None:
            points["height"] = height
        if time is not None:
            points["time"] = time
        packages = {type(values).__module__.partition(".")[0] for values in points.values()}
        if packages <= {"numpy", "builtins"}:
            return self._evaluator(eps, time is not None)(points)[()]
        points = dict(kinds.checked(points))
        evaluator = self._evaluator(eps, time is not None, lazy=kinds.is_lazy(*points.values()))
        return kinds.evaluate(evaluator, points, plan, self._bound(eps))

    @by_keyword
    def assign(
        self,
        table: Any,
        *,
        lat: Hashable | None = None,
        lon: Hashable | None = None,
        height: Any = None,
        time: Any = None,
        angle_format: str | None = None,
        date_format: str | None = None,
        name: str | None = None,
        eps: float | None = None,
        plan: str = "auto",
        threads: int | None = None,
    ) -> Any:
        """A table with the field's values as new columns.

        Parameters
        ----------
        table : pandas or Dask DataFrame, or GeoDataFrame of points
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
        angle_format : str, optional
            How the angles are written, where the table does not tell: a unit such as
            ``"radians"`` or ``"ddmm"``, a sense such as ``"west"`` or ``"signed"``, or both.
        date_format : str, optional
            How the times are written: such as ``"%d/%m/%Y"``, ``"mjd"``, ``"unix"`` or
            ``"year"``, and perhaps a zone, as in ``"UTC+2"``.
        name : str, optional
            The new column's name, in place of the field's. A field with leading dimensions
            gives a column per layer, with the layer's labels appended to the name. A magnetic
            field also gives declination and inclination in degrees, and the total intensity.
        eps, plan, threads
            As for `evaluate`.

        Returns
        -------
        pandas or Dask DataFrame
            The same rows in the same order; lazy if `table` is.
        """
        if not hasattr(table, "columns") or not hasattr(table, "assign"):
            raise InputError(
                f"assign() takes a pandas or Dask DataFrame, not {type(table).__name__}. "
                "For arrays, use evaluate(lat=, lon=)."
            )
        check_plan(plan)
        chosen = {"lat": lat, "lon": lon, "height": height, "time": time}
        added: list[str] = []
        if lat is None and lon is None and geometries.is_geodataframe(table):
            table, chosen, added = geometries.located(table, chosen, "height" in self._takes)
            angle_format = GEOMETRY_FORMAT
        from sphpipe.field.inputs.frames import FrameColumns

        columns = FrameColumns.find(
            table, chosen, self._needs, self._takes, date_format, angle_format
        )
        evaluator = self._evaluator(eps, "time" in columns.roles, True, kinds.is_lazy(table))
        self._warn_of_unused(list(map(str, table.columns)), columns.roles)
        self._warn_if_geocentric(str(table.columns[columns.angles["lat"]]))
        names = tables.value_columns(evaluator.description, name)
        assignment = tables.Assignment(columns.points, columns.roles, names)
        with using_threads(threads):
            result = tables.assign(table, evaluator, assignment, plan)
        return result.drop(columns=added) if added else result

    def load(self) -> Field:
        """Read all tiles into memory, for the fastest queries.

        Returns
        -------
        Field
            This field.
        """
        self._tiles = self._tiles.load()
        self._evaluators = {}
        return self

    def to_xarray(self) -> xr.DataArray:
        """The field on its regular grid, without halos.

        Returns
        -------
        xarray.DataArray
            Lazy, with the leading dimensions, then ``lat`` and ``lon`` in degrees. A quantity
            with times or heights is given at its epochs and at the edges of its shells.
        """
        return self._grid()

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
        evaluator = self._evaluator(None, time is not None, table=kind == "map")
        shown = picture.Layer.pick(evaluator, layer, constants)
        if kind == "map":
            box = Region.of(region) if region else self._region or Region(-180, 180, -90, 90)
            picture.map_of(axes, shown, box)
        else:
            picture.spectrum_of(axes, shown, self._region, self.error_bound)
        return axes

    @property
    def _array(self) -> TiledArray | None:
        """The finest tiles' layout, if the field has tiles."""
        parts = getattr(self._home, "parts", [self._home])
        return parts[0].array if parts else None

    @property
    @abstractmethod
    def _region(self) -> Region | None: ...

    def _evaluator(
        self, eps: float | None, timed: bool = False, table: bool = False, lazy: bool = False
    ) -> Evaluator:
        request = Request(None if eps is None else check_eps(eps), timed, table, lazy)
        if (evaluator := self._evaluators.get(request)) is None:
            # A graph names the store, and never carries what `load` has read.
            tiles = self._home if lazy else self._tiles
            evaluator = self._evaluators[request] = self._new_evaluator(request, tiles)
        return evaluator

    def _warn_of_unused(self, names: Sequence[str], used: Collection[str]) -> None:
        """Say so if a table has a height or time that would matter, and is passed over."""
        for role, reason in self._cannot_follow.items():
            if role not in used and (found := unused_column(names, role)):
                warn(f"Column {found!r} is not used. {reason}")

    def _warn_if_geocentric(self, latitude: str) -> None:
        """Say so if a latitude's column is named geocentric, unless the field is a plain series."""
        on_sphere = self._manifest.description.provenance.get("quantity") == "series"
        if not on_sphere and {"geocentric", "planetocentric", "gc"} & set(words(latitude)):
            warn(
                f"Column {latitude!r} is taken as the field's own latitude, which on an ellipsoid "
                "is geodetic. On the Earth the two differ by up to 0.19°."
            )

    @property
    @abstractmethod
    def _cannot_follow(self) -> dict[str, str]:
        """For each coordinate on which the truth depends and the store does not: cause and cure."""

    @property
    @abstractmethod
    def _needs(self) -> tuple[str, ...]:
        """The coordinates that a table must have, beside latitude and longitude."""

    @property
    @abstractmethod
    def _takes(self) -> tuple[str, ...]:
        """Those that are used if a table has them."""

    @abstractmethod
    def _bound(self, eps: float | None) -> float:
        """The error bound of values that were asked for with this `eps`."""

    @abstractmethod
    def _new_evaluator(self, request: Request, tiles: Any) -> Evaluator: ...

    @abstractmethod
    def _grid(self) -> xr.DataArray: ...
