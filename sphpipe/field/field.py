"""`Field`, and `open_field`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from sphpipe.errors import InputError
from sphpipe.field import tables
from sphpipe.field.accuracy import check_eps, kernel_for, rounded_up
from sphpipe.files.locate import locate
from sphpipe.files.location import PathOrUrl
from sphpipe.kernels.window import Kernel
from sphpipe.query.block import BlockSum
from sphpipe.query.evaluator import Evaluator, Points
from sphpipe.query.planner import check_plan
from sphpipe.store.manifest import Manifest
from sphpipe.store.root import open_store
from sphpipe.store.tiles import StoredTiles, Tiles

if TYPE_CHECKING:
    import xarray as xr


class Field:
    """A field on the sphere that gives its value at any point, within `error_bound`.

    Get one from `sphpipe.build` or `sphpipe.open_field`. Threads can share a field, and one
    that has a store is pickled without its values.
    """

    def __init__(self, manifest: Manifest, tiles: Tiles) -> None:
        self._manifest = manifest
        self._home = tiles
        self._tiles = tiles
        self._kernels: dict[float | None, Kernel] = {None: manifest.sheet.kernel}
        self._evaluators: dict[tuple[float | None, bool], Evaluator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._manifest, self._home)

    def __dask_tokenize__(self) -> str:
        return self._home.token

    def __repr__(self) -> str:
        sizes = "".join(f", {d.name}: {d.size}" for d in self._manifest.description.dimensions)
        bound = f"{self.error_bound:.2g} {self.units}".strip()
        return f"<sphpipe.Field {self.name!r}: degree {self.degree}{sizes}, error ≤ {bound}>"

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

    def evaluate(self, *, lat: Any, lon: Any, eps: float | None = None, plan: str = "auto") -> Any:
        """The field's values at points.

        Computes equation (5.12) of Ivanov and Petrushev, *Highly effective stable evaluation of
        bandlimited functions on the sphere*, reading only the tiles that the points touch.

        Parameters
        ----------
        lat, lon : float, array, DataArray or Series, also of Dask
            Degrees north and east. They broadcast. Any longitude will do, and NaN gives NaN.
        eps : float, optional
            A looser accuracy than the field was built for, which is faster. The error is then at
            most `eps` times the largest absolute value on the grid.
        plan : {"auto", "local", "shuffle"}
            For Dask points: evaluate each block where it lies, or shuffle the points by tile.
            The values are the same. For a store too large for a worker's cache, ``"auto"``
            computes a few blocks of coordinates at once, to see how scattered they are.

        Returns
        -------
        float, array, DataArray or Series
            Of the same kind as the points, and lazy if they are. The field's leading dimensions
            come first; for Series they make the columns of a DataFrame.

        Raises
        ------
        SphpipeError
            For a latitude beyond ±90°, a point outside the stored region, shapes that do not
            match, or a damaged store.
        """
        check_plan(plan)
        points = {"lat": lat, "lon": lon}
        packages = {type(values).__module__.partition(".")[0] for values in points.values()}
        if packages <= {"numpy", "builtins"}:
            return self._evaluator(eps)(points)[()]
        for name, values in points.items():
            if hasattr(type(values), "assign"):
                raise InputError(f"{name} is a whole {type(values).__name__}. Pass one column.")
        description = self._manifest.description
        if any(hasattr(values, "coords") for values in points.values()):
            from sphpipe.field.labelled import evaluate_labelled

            bound = self._manifest.accuracy.bound(self._kernel(eps))
            return evaluate_labelled(
                partial(self._on_arrays, eps=eps, plan=plan), points, description, bound
            )
        if any(
            hasattr(values, "iloc") or hasattr(values, "divisions") for values in points.values()
        ):
            evaluator = self._evaluator(eps, _is_lazy(*points.values()))
            return tables.evaluate_series(evaluator, points, self._columns(), plan)
        return self._on_arrays(points, eps, plan)

    def assign(
        self,
        table: Any,
        *,
        lat: Hashable | None = None,
        lon: Hashable | None = None,
        name: str | None = None,
        eps: float | None = None,
        plan: str = "auto",
    ) -> Any:
        """A table with the field's values as new columns.

        Parameters
        ----------
        table : pandas or Dask DataFrame
            The points. It is not changed.
        lat, lon : column label, optional
            The columns that hold degrees north and east. By default they are found by their
            usual names, such as ``lat``, ``Latitude`` or ``lng``.
        name : str, optional
            The new column's name, in place of the field's. A field with leading dimensions
            gives a column per layer, with the layer's labels appended to the name.
        eps, plan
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
        coordinates = tables.find_coordinates(table, {"lat": lat, "lon": lon})
        assignment = tables.Assignment(coordinates, {}, self._columns(name))
        return tables.assign(table, self._evaluator(eps, _is_lazy(table)), assignment, plan)

    def load(self) -> Field:
        """Read all tiles into memory, for the fastest queries.

        Returns
        -------
        Field
            This field.
        """
        if isinstance(self._tiles, StoredTiles):
            self._tiles = self._tiles.load()
            self._evaluators = {}
        return self

    def to_xarray(self) -> xr.DataArray:
        """The field on its regular grid, without halos.

        Returns
        -------
        xarray.DataArray
            Lazy, with the leading dimensions, then ``lat`` and ``lon`` in degrees.
        """
        from sphpipe.field.labelled import plain_grid

        return plain_grid(self._home, self._manifest.description, self.error_bound)

    def _columns(self, name: str | None = None) -> list[str]:
        return tables.value_columns(self._manifest.description, name)

    def _on_arrays(self, points: Points, eps: float | None, plan: str) -> Any:
        if not _is_lazy(*points.values()):
            return self._evaluator(eps)(points)[()]
        from sphpipe.query.graph import aligned_arrays, evaluate_arrays

        return evaluate_arrays(self._evaluator(eps, lazy=True), aligned_arrays(points), plan)

    def _evaluator(self, eps: float | None, lazy: bool = False) -> Evaluator:
        key = (None if eps is None else check_eps(eps), lazy)
        if key not in self._evaluators:
            # A graph names the store, and never carries what `load` has read.
            tiles = self._home if lazy else self._tiles
            self._evaluators[key] = Evaluator(BlockSum(tiles, self._kernel(eps)))
        return self._evaluators[key]

    def _kernel(self, eps: float | None) -> Kernel:
        eps = None if eps is None else check_eps(eps)
        if eps is not None and eps not in self._kernels:
            own, accuracy = self._kernels[None], self._manifest.accuracy
            if self.error_bound > eps * accuracy.peak:
                raise InputError(
                    f"eps={eps:g} is tighter than this field was built for: its best is "
                    f"{rounded_up(self.error_bound / max(accuracy.peak, 1e-300))}. Build it again with that eps."
                )
            kernel = kernel_for(
                eps * accuracy.peak, accuracy, (own.lat.oversampling, own.lon.oversampling)
            )
            fits = kernel.lat.taps <= own.lat.taps and kernel.lon.taps <= own.lon.taps
            better = fits and accuracy.bound(kernel) > self.error_bound
            enough = accuracy.bound(kernel) <= eps * accuracy.peak
            self._kernels[eps] = kernel if better and enough else own
        return self._kernels[eps]


def _is_lazy(*collections: Any) -> bool:
    return any(hasattr(collection, "__dask_graph__") for collection in collections)


def open_field(store: PathOrUrl, *, storage_options: Mapping[str, Any] | None = None) -> Field:
    """Open a store that `sphpipe.build` wrote. No tile is read until a point needs it.

    Parameters
    ----------
    store : path or URL
        The store's folder.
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
    opened = open_store(locate(store, storage_options))
    return Field(opened.manifest, StoredTiles(opened.manifest.sheet, opened.location, opened.seal))
