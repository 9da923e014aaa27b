"""Recognises any grid of rows and columns: regional or global, even or not, perhaps projected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError, warn
from sphpipe.grids.lattice import Lattice, NodeAxis
from sphpipe.grids.leave_out import lagrange_weights
from sphpipe.grids.recognition.axes import MESH_CURE, check_in_degrees, find_coordinates
from sphpipe.grids.recognition.layers import Layers, layers_on
from sphpipe.grids.recognition.projected import Projected, projected_axes
from sphpipe.grids.recognition.rounded import SINGLE_SLACK, check_within_poles, numbers, unwrap
from sphpipe.kernels.local import HALO

if TYPE_CHECKING:
    import xarray as xr

# An axis goes on over a pole or round the globe if the gap there is at most so many steps.
_GAP_TO_POLE, _GAP_IN_CIRCLE = 1.01, 1.5
# Of a step, between a projection and the latitudes and longitudes that come with it.
_MOST_SHIFT = 0.1


@dataclass(frozen=True, eq=False)
class Rectilinear:
    """Where the nodes of a user's grid lie, and in which order it holds them.

    `rows` and `columns` sort the source. Columns from `distinct` on lie on the first ones again.
    """

    grid: Lattice
    rows: IntArray
    columns: IntArray
    distinct: int

    def arrange(self, values: NDArray[Any]) -> FloatArray:
        """One layer as float64, from south to north and from west to east."""
        return values[_as_slice(self.rows)][:, _as_slice(self.columns)].astype(
            np.float64, copy=False
        )

    @cached_property
    def source_indices(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The source's row and column for each of the lattice's; −1 beyond an edge or a pole."""
        rows, lon = np.pad(self.rows, HALO, constant_values=-1), self.grid.lon
        columns = np.pad(self.columns[: lon.count], HALO, constant_values=-1)
        if lon.closed[0]:
            beyond = np.flatnonzero(columns < 0)
            columns[beyond] = self.columns[(beyond - HALO) % self.distinct]
        return rows.astype(np.int32), columns.astype(np.int32)

    def seam(self, arranged: FloatArray) -> float:
        """The largest difference between a repeated column and the one that it lies on."""
        repeated = arranged[:, self.distinct :]
        differences = np.abs(repeated - arranged[:, : repeated.shape[1]])
        return float(np.fmax.reduce(differences, axis=None, initial=0.0))

    def extended(self, arranged: FloatArray, odd: bool, degree: int) -> FloatArray:
        """An arranged layer at all of the lattice's coordinates, with NaN beyond an open edge.

        An `odd` one changes sign across a pole. `degree` is that of the method, by which rows go
        over a pole if no column lies opposite each column.
        """
        lat, lon = self.grid.lat, self.grid.lon
        out = np.empty((len(lat.array), len(lon.array)))
        out[:HALO] = out[-HALO:] = out[:, :HALO] = out[:, -HALO:] = np.nan
        out[HALO:-HALO, HALO:-HALO] = arranged[:, : lon.count]
        if not lon.closed[0]:
            return out
        beyond = np.r_[:HALO, len(lon.array) - HALO : len(lon.array)]
        out[:, beyond] = out[:, HALO + (beyond - HALO) % self.distinct]
        for side, rows in enumerate((range(HALO), range(len(out) - HALO, len(out)))):
            for row in rows if lat.closed[side] else ():
                mirrored = 2 * lat.extent[side] - lat.array[row]
                source = HALO + np.abs(lat.array[HALO:-HALO] - mirrored).argmin()
                out[row] = self._opposite(out[source], degree) * (-1 if odd else 1)
        return out

    def _opposite(self, row: FloatArray, degree: int) -> FloatArray:
        """An extended row's values half a turn further on."""
        nodes, position = self.grid.lon.array, np.empty(len(row))
        self.grid.lon.positions(nodes + 180, position)
        nearest, cell = np.rint(position).astype(int), position.astype(int)
        on_node = np.abs(nodes[nearest] - (wanted := np.interp(position, range(len(row)), nodes)))
        values = row[nearest]
        between = np.flatnonzero(on_node > SINGLE_SLACK) if degree else np.arange(0)
        for offsets in ([0, 1], [-1, 0, 1, 2])[: 1 + (degree > 1)]:
            used = np.add.outer(offsets, cell[between])
            found = (lagrange_weights(nodes[used], wanted[between]) * row[used]).sum(axis=0)
            if len(used) == 2:
                # Rounding must not leave the nodes' range.
                found = found.clip(row[used].min(axis=0), row[used].max(axis=0))
            values[between] = np.where(np.isnan(found) & (len(used) > 2), values[between], found)
        return values


def _as_slice(order: IntArray) -> Any:
    """The order as a slice if it is one, which saves a copy."""
    for step in (1, -1):
        if (np.diff(order) == step).all():
            return slice(None, None, step)
    return order


def find_rectilinear_layers(data: xr.DataArray, place: str) -> Layers[Rectilinear]:
    """The `Layers` of a DataArray with rows and columns. They may have gaps, which read as NaN."""
    if projected := projected_axes(data, place):
        return projected_layers(data, projected, place)
    north, east = find_coordinates(data, place)
    if north.dims == east.dims:
        raise InputError(
            f"{place}: latitude and longitude run along one dimension, as on a reduced grid or an "
            "unstructured mesh, and a local method needs rows and columns. " + MESH_CURE
        )
    layout = _recognise(north.values, east.values, place)
    if not layout.grid.is_global:
        check_in_degrees(data, north, east, place)
    return replace(layers_on(data, layout, north, east, place), takes_gaps=True)


def projected_layers(data: xr.DataArray, axes: Projected, place: str) -> Layers[Rectilinear]:
    """The `Layers` of a DataArray whose rows and columns lie along these axes of a projection."""
    y, x = (numbers(each.values, "coordinate", 2, place) for each in (axes.y, axes.x))
    x = unwrap(x) if axes.turn else x
    rows, columns = _order(y, "rows", place), _order(x, "columns", place)
    grid = Lattice(_open_axis(y[rows], 0.0), _open_axis(x[columns], axes.turn), axes.crs or None)
    _compare_with_stated(data, grid, axes.y, axes.x, place)
    layout = Rectilinear(grid, rows, columns, len(x))
    return replace(layers_on(data, layout, axes.y, axes.x, place), takes_gaps=True)


def _compare_with_stated(
    data: xr.DataArray, grid: Lattice, y: xr.DataArray, x: xr.DataArray, place: str
) -> None:
    """Warn if a projected grid also has latitudes and longitudes, and they lie elsewhere."""
    stated = {
        str(each.attrs.get("standard_name", name)).lower()[:3]: each.variable
        for name, each in data.coords.items()
        if set(each.dims) == {*y.dims, *x.dims}
    }
    if not {"lat", "lon"} <= stated.keys():
        return
    some = {each.dims[0]: [0, each.size // 2, -1] for each in (y, x)}
    lat, lon = (stated[key].isel(some).transpose(*some).values for key in ("lat", "lon"))
    north, east = grid.coordinates_of(lat.astype(float), lon.astype(float))
    if not (known := np.isfinite(north + east)).any():
        return
    down = (north - y.values[some[y.dims[0]], None])[known]
    across = (east - x.values[some[x.dims[0]]])[known]
    across = (across + 180) % 360 - 180 if grid.lon.turn else across
    if (steps := np.hypot(down / grid.lat.step, across / grid.lon.step).max()) > _MOST_SHIFT:
        warn(
            f"{place}: its latitudes and longitudes lie up to {steps:.2g} steps from where its "
            "projection puts the nodes, and the projection is used. Check the grid mapping, above "
            "all its earth_radius or ellipsoid."
        )


def _recognise(lat: NDArray[Any], lon: NDArray[Any], place: str) -> Rectilinear:
    lat, lon = numbers(lat, "latitude", 2, place), numbers(lon, "longitude", 2, place)
    check_within_poles(lat, SINGLE_SLACK, place)
    lat, lon = lat.clip(-90, 90), _in_one_run(lon)
    rows, columns = _order(lat, "latitudes", place), _order(lon, "longitudes", place)
    lat, lon = lat[rows], lon[columns]
    distinct = int(np.count_nonzero(lon < lon[0] + 360 - SINGLE_SLACK))
    again = lon[distinct:] - 360
    if len(again) > distinct or np.abs(again - lon[: len(again)]).max(initial=0) > 2 * SINGLE_SLACK:
        raise InputError(
            f"{place}: the {len(lon)} longitudes run from {lon[0]:g}° to {lon[-1]:g}°, more than "
            "once round. Drop the columns that overlap."
        )
    gap = lon[0] + 360 - lon[distinct - 1]
    if distinct <= HALO or not (len(again) or gap <= _GAP_IN_CIRCLE * np.diff(lon).max()):
        return Rectilinear(
            Lattice(_open_axis(lat, 0.0), _open_axis(lon, 360.0)), rows, columns, len(lon)
        )
    # One repeated column stays, so that the cell before it has the values that the source gives.
    number = np.arange(-HALO, distinct + bool(len(again)) + HALO)
    nodes = lon[number % distinct] + 360 * (number // distinct)
    around = NodeAxis.of(nodes, (lon[0], lon[0] + 360), (True, True), 360.0)
    return Rectilinear(Lattice(_meridian(lat), around), rows, columns, distinct)


def _in_one_run(lon: FloatArray) -> FloatArray:
    """Longitudes without a jump, so that a cut-out across the date line or 0° is in one piece."""
    steps = np.diff(run := unwrap(lon))
    run = run if (steps > 0).all() or (steps < 0).all() else lon
    # A cut-out that was sorted afterwards has its outside in the middle.
    rising = np.sort(run)
    steps, rest = np.diff(rising), rising[0] + 360 - rising[-1]
    k = int(steps.argmax())
    others = max(np.delete(steps, k).max(initial=0), rest)
    split = rest > -SINGLE_SLACK and len(steps) > 1 and steps[k] > 4 * others
    return np.where(run > rising[k], run - 360, run) if split else run


def _order(coordinates: FloatArray, what: str, place: str) -> IntArray:
    order = np.argsort(coordinates)
    if not np.diff(coordinates[order]).all():
        raise InputError(f"{place}: some {what} occur twice. Drop the duplicates.")
    return order


def _continued(own: FloatArray) -> FloatArray:
    steps = np.arange(1, HALO + 1)
    return np.r_[
        own[0] - (own[1] - own[0]) * steps[::-1], own, own[-1] + (own[-1] - own[-2]) * steps
    ]


def _open_axis(own: FloatArray, turn: float) -> NodeAxis:
    return NodeAxis.of(_continued(own), (own[0], own[-1]), (False, False), turn)


def _meridian(lat: FloatArray) -> NodeAxis:
    """The rows of a grid that goes round the globe, continued over each pole that they reach."""
    nodes, extent, closed = _continued(lat), [lat[0], lat[-1]], [False, False]
    for side, (pole, inward) in enumerate(((-90.0, lat), (90.0, lat[::-1]))):
        gap = abs(pole - inward[0])
        if len(lat) > HALO and gap <= _GAP_TO_POLE * abs(inward[1] - inward[0]):
            mirrored = 2 * pole - inward[int(gap <= SINGLE_SLACK) :][:HALO]
            nodes[slice(-HALO, None) if side else slice(HALO - 1, None, -1)] = mirrored
            extent[side], closed[side] = pole, True
    return NodeAxis.of(nodes, (extent[0], extent[1]), (closed[0], closed[1]), 0.0)
