"""The values, spectra and counts of points that `Field.plot` draws."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.display import size_text
from sphpipe.errors import InputError, PointError
from sphpipe.field.inputs import geometries
from sphpipe.field.inputs.frames import FrameColumns, UserTable
from sphpipe.field.inputs.tables import value_columns
from sphpipe.grids.geometry import Region
from sphpipe.grids.lattice import Lattice
from sphpipe.models.quantities import ELEMENTS
from sphpipe.plots.maps import draw_map, pixel_centres
from sphpipe.plots.spectra import draw_spectrum
from sphpipe.plots.tile_map import draw_tiles
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points, as_floats, check_positions, read_only
from sphpipe.query.tile_sum import find_tiles
from sphpipe.store.manifest import Manifest
from sphpipe.store.tiled_array import TiledArray

# Values of all layers that are held at once.
_VALUES_AT_ONCE = 1 << 23
_CIRCLES = 24
_OPTIONS = {
    "map": ("region", "layer", "height", "time"),
    "spectrum": ("layer", "height", "time"),
    "tiles": ("points",),
}


def check_options(kind: str, **options: Any) -> None:
    """Refuse an unknown `kind` of picture, or an option that does not go with it."""
    if kind not in _OPTIONS:
        raise InputError(f"kind={kind!r} is not a picture. Choose from {', '.join(_OPTIONS)}.")
    for name, value in options.items():
        if value is not None and name not in _OPTIONS[kind]:
            kinds = " or ".join(repr(each) for each in _OPTIONS if name in _OPTIONS[each])
            raise InputError(f"{name} has no meaning for kind {kind!r}. It goes with kind {kinds}.")


@dataclass(frozen=True)
class Layer:
    """One of an evaluator's outputs, at one height and time."""

    evaluator: Evaluator
    index: int
    name: str
    constants: Points

    @classmethod
    def pick(cls, evaluator: Evaluator, layer: str | None, constants: Points) -> Layer:
        """The output whose column name ends in `layer`, or the first for None."""
        names = value_columns(evaluator.description, None)
        chosen = [k for k, name in enumerate(names) if f"_{name}".endswith(f"_{layer}")]
        if layer is not None and len(chosen) != 1:
            raise InputError(f"layer={layer!r} does not pick one of {', '.join(names[:20])}.")
        index = 0 if layer is None else chosen[0]
        # A map shows its own gaps.
        evaluator = replace(evaluator, warns=False) if evaluator.manifest.is_local else evaluator
        return cls(evaluator, index, names[index], constants)

    @property
    def title(self) -> str:
        texts = {"height": "height {} m", "time": "time {}"}
        return ", ".join([self.name, *(texts[key].format(x) for key, x in self.constants.items())])

    def on_grid(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        """Values of shape (latitude, longitude), for axes in degrees."""
        outputs = self.evaluator.outputs
        rows = max(_VALUES_AT_ONCE // (outputs * len(lon)), 1)
        bands = (
            self.evaluator({"lat": lat[k : k + rows, None], "lon": lon, **self.constants})
            for k in range(0, len(lat), rows)
        )
        return np.vstack([band.reshape(outputs, -1, len(lon))[self.index].copy() for band in bands])


def whole_region(manifest: Manifest) -> Region:
    """The box around all of a field's values."""
    if manifest.region or not manifest.regional_grid:
        return manifest.region or Region(-180, 180, -90, 90)
    boxes, middle = [], manifest.regional_grid.bounds.west
    for box in (grid.bounds for grid in manifest.lattices):
        turns = 360 * round((box.west - middle) / 360)
        boxes.append((box.west - turns, box.east - turns, box.south, box.north))
    west, east, south, north = zip(*boxes, strict=True)
    return Region(min(west), min(max(east), min(west) + 360), min(south), max(north))


def map_of(axes: Any, layer: Layer, region: Region) -> None:
    """Draw a map of the layer over a region."""
    units = "degrees" if layer.name.endswith(ELEMENTS[:2]) else layer.evaluator.description.units
    values = layer.on_grid(*pixel_centres(region))
    if np.isnan(values).all():
        raise InputError(f"{layer.name} has no values in {region}. Choose another region or layer.")
    draw_map(axes, values, region, layer.title, units)


def spectrum_of(axes: Any, layer: Layer, region: Region | None, error_bound: float) -> None:
    """Draw the layer's Fourier spectra in both angles, by which a grid's band limit is measured."""
    if layer.evaluator.manifest.is_local:
        raise InputError(
            "A spectrum shows a band limit, and the interpolant of a local method has none. Draw a "
            "map, or build a global grid without gaps and without method=."
        )
    if region and not region.holds(Region(-180, 180, -90, 90)):
        raise InputError(
            f"A spectrum needs the whole sphere, and this field covers {region}. "
            "Build it from a global source, without a region."
        )
    description, sources = layer.evaluator.description, layer.evaluator.tiles
    units, degree = description.units, description.degree
    half = 2 * degree + 8
    if sources:
        array = sources[0].array
        grid = array.tiling.grid
        half = max(round(max(grid.lat.period, grid.lon.period) / 2), degree + 8)
    limit, level = f"Degree {degree}", (f"Error bound, {error_bound:.2g} {units}", error_bound)
    if description.provenance.band_limit is not None:
        degree = description.provenance.band_limit
        limit = f"Band limit, {degree}"
    if sources and (noise := description.provenance.noise_floor):
        # White noise shares its power evenly between the degrees.
        band = max(round(grid.lon.period / 2 / array.kernel.lon.oversampling), 1)
        label = f"Noise floor, {noise:.2g} {units}".strip()
        label += f" at a node, or {noise / math.sqrt(band):.2g} in each degree"
        label += " (noisiest layer)" * (description.layers > 1)
        level = label, noise / math.sqrt(band)
    curves = {
        f"Along {_CIRCLES} parallels": _along_parallels(layer, half),
        f"Along {_CIRCLES} circles through the poles": _along_meridians(layer, half),
    }
    draw_spectrum(axes, curves, (limit, degree), level, layer.title, units)


def _along_parallels(layer: Layer, half: int) -> FloatArray:
    # One for each of as many zones of equal area, the equator among them for the highest orders.
    lat = np.degrees(np.arcsin(np.linspace(-1, 1, _CIRCLES, endpoint=False) + 1 / _CIRCLES))
    lat[_CIRCLES // 2] = 0
    return _sizes(layer.on_grid(lat, np.arange(2 * half) * 180 / half))


def _along_meridians(layer: Layer, half: int) -> FloatArray:
    lat, lon = np.linspace(-90, 90, half + 1), np.arange(2 * _CIRCLES) * 180 / _CIRCLES
    near, far = np.split(layer.on_grid(lat, lon).T, 2)
    # East and north components change sign at a pole. The wrong sign leaves a jump or a kink.
    both = [_sizes(np.hstack([near, sign * far[:, -2:0:-1]])) for sign in (1, -1)]
    return min(both, key=lambda sizes: sizes[-max(half // 10, 2) :].sum())


def _sizes(circles: FloatArray) -> FloatArray:
    """Root mean square of each degree below the Nyquist limit, over all rows."""
    power = np.mean(np.abs(np.fft.rfft(circles, norm="forward")[:, :-1]) ** 2, axis=0)
    power[1:] *= 2
    return np.sqrt(power)


def positions(table: Any) -> Iterator[Points]:
    """The latitudes and longitudes of a table, a partition at a time."""
    cure = "For arrays, pass pandas.DataFrame({'lat': lat, 'lon': lon})."
    user = UserTable.of(table, "points=", cure)
    table = user.frame
    chosen: dict[str, Any] = {"lat": None, "lon": None}
    system = None
    if geometries.is_geodataframe(table):
        table, chosen, system = geometries.with_axes(table, chosen, None)
        table = table[list(chosen.values())]
    request = CoordinateRequest(system=system)
    columns = FrameColumns.find(table, chosen, (), request=request, schema=user.schema)
    for part in [table] if columns.whole else (each.compute() for each in table.to_delayed()):
        yield columns.points(part)


def tiles_of(
    axes: Any, name: str, array: TiledArray | None, blocks: Iterable[Points] | None
) -> None:
    """Draw the array's tiles, with the number of points in each if there are `blocks`."""
    if array is None:
        raise InputError(
            "This field is summed from its few coefficients, and has no tiles to show."
        )
    tiling = array.tiling
    title = f"{name}: {tiling.count:,} tile{'s' * (tiling.count > 1)}"
    title += f", each {size_text(array.tile_bytes)}" + " a layer" * (array.layers > 1)
    if blocks is None:
        return draw_tiles(axes, tiling, None, title)
    counts = np.zeros(tiling.count + 1, np.int64)
    for block in blocks:
        lat, lon = (read_only(as_floats(role, block[role])) for role in ("lat", "lon"))
        try:
            counts += np.bincount(_tiles_at(array, lat, lon), minlength=len(counts))
        except PointError as error:
            raise error.after(int(counts.sum())) from None
    placed, missing = counts[:-1], int(counts[-1])
    total = int(placed.sum())
    title += f"; {total:,} point{'s' * (total != 1)} in {np.count_nonzero(placed):,} of them"
    title += f", {missing:,} without a position" * bool(missing)
    title += " on this grid" * (bool(missing) and isinstance(tiling.grid, Lattice))
    draw_tiles(axes, tiling, placed, title)


def _tiles_at(array: TiledArray, lat: FloatArray, lon: FloatArray) -> Any:
    """Each point's tile, or the number of tiles for a point that has none."""
    tiling = array.tiling
    if not isinstance(grid := tiling.grid, Lattice):
        return find_tiles(array, lat, lon)[0]
    check_positions(lat, lon, array.region)
    y, x, _ = grid.positions(lat, lon)
    row, column = (
        (at - axis.start).clip(0, axis.count - 1) // size
        for at, axis, size in zip((y, x), (grid.lat, grid.lon), tiling.tile_shape, strict=True)
    )
    return np.nan_to_num(row * tiling.counts[1] + column, nan=tiling.count).astype(int)
