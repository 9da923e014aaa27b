"""A field on a regular grid or a HEALPix map, as a lazy DataArray."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.field.inputs.values import leading_coords
from sphpipe.grids.geometry import Grid
from sphpipe.grids.healpix import Healpix
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula, Manifest
from sphpipe.store.metadata import LATITUDE, LONGITUDE, array_name, axis_attrs, value_attrs
from sphpipe.store.tiles import Tiles

_CHUNK = 512
_HEIGHT = {
    "standard_name": "height_above_reference_ellipsoid",
    "units": "m",
    "comment": "Too far apart to interpolate between. For other heights, use Field.evaluate.",
}

_PIXELS_IN_A_CHUNK = 1 << 20


def _interior(tiles: Tiles, layer: int, tile: int) -> FloatArray:
    """The field's values at the nodes of one tile, without its halo."""
    return tiles.array.at_nodes(tiles.read(layer, tile), tile).copy()


def _block(tiles: Tiles, block_id: tuple[int, ...]) -> FloatArray:
    array = tiles.array
    layer = int(np.ravel_multi_index(block_id[:-2], array.shape)) if array.shape else 0
    values = _interior(tiles, layer, block_id[-2] * array.tiling.counts[1] + block_id[-1])
    return values.reshape((1,) * len(array.shape) + values.shape)


def stored_grid(tiles: Tiles, description: Description, bound: float) -> xr.DataArray:
    """The stored grid without its halos, as a DataArray with one Dask chunk per tile."""
    import dask
    import dask.array as da

    tiling, grid = tiles.array.tiling, tiles.array.tiling.grid
    shape = (*description.shape, grid.lat.count, grid.lon.count)
    chunks = da.core.normalize_chunks((1,) * len(description.shape) + tiling.tile_shape, shape)
    values = da.map_blocks(
        _block,
        dask.delayed(tiles, name=f"sphpipe-tiles-{tiles.token}", traverse=False),
        name=f"sphpipe-grid-{tiles.token}",
        chunks=chunks,
        meta=np.empty((0,) * len(shape)),
    )
    leading = [dimension.name for dimension in description.dimensions]
    crs, (north, east) = getattr(grid, "crs", None), axis_attrs(grid)
    names = ("y", "x") if crs else ("lat", "lon")
    lat, lon = (array_name(name, leading) if name in leading else name for name in names)
    coords = leading_coords(description) | {
        lat: (lat, grid.lat.degrees(grid.lat.nodes()), north),
        lon: (lon, grid.lon.degrees(grid.lon.nodes()), east),
    }
    attrs = value_attrs(description) | {"error_bound": bound}
    if crs:
        coords["spatial_ref"] = ((), 0, {"crs_wkt": crs})
        attrs["grid_mapping"] = "spatial_ref"
    return xr.DataArray(values, coords, (*leading, lat, lon), description.name, attrs)


def evaluated_grid(
    evaluate: Callable[..., xr.DataArray], manifest: Manifest, formula: Formula
) -> xr.DataArray:
    """A quantity on its finest term's nodes, at its epochs and at the edges of its shells."""
    grid = Grid.for_band((manifest.description.degree + 2,) * 2, 2)
    if manifest.terms:
        grid = manifest.terms[0].array.tiling.grid
    elif formula.region:
        grid = formula.region.crop(grid)
    lat, lon = (axis.degrees(axis.nodes()) for axis in (grid.lat, grid.lon))
    if box := formula.region:
        lat = lat[(box.south <= lat) & (lat <= box.north)]
        lon = lon[~box.excludes(np.full_like(lon, box.south), lon)]
    axes: dict[str, Any] = {}
    if formula.time_basis:
        first, last = formula.time_basis.time_span
        breaks = [
            formula.time_basis.clock.instant(number) for number in formula.time_basis.breaks[1:-1]
        ]
        axes["time"] = np.array([first, *breaks, last]), {}, 1
    if any(formula.heights):
        # Radial shells reach a little beyond the field's heights.
        edges = np.clip([term.heights[1] for term in manifest.terms], *formula.heights)
        axes["height"] = np.union1d(formula.heights, edges), _HEIGHT, 1
    axes |= {"lat": (lat, LATITUDE, _CHUNK), "lon": (lon, LONGITUDE, _CHUNK)}
    points: dict[str, Any] = {
        name: xr.DataArray(values, {name: (name, values, attrs)}, name).chunk(chunk)
        for name, (values, attrs, chunk) in axes.items()
    }
    return evaluate(**points, plan="local").transpose(..., *axes)


def healpix_map(evaluate: Callable[..., xr.DataArray], grid: Healpix) -> xr.DataArray:
    """The values along the dimension ``cells``, labelled as both xdggs and CF ask."""
    pixels = da.arange(grid.count, chunks=_PIXELS_IN_A_CHUNK, dtype=np.int64)
    centres = pixels.map_blocks(
        grid.centres, new_axis=0, chunks=((2,), *pixels.chunks), meta=np.empty((0, 0))
    )
    lat, lon = (xr.DataArray(each, dims="cells") for each in centres)
    scheme = {"indexing_scheme": "nested" if grid.nested else "ring"}
    of_xdggs: dict[str, Any] = (
        {"nside": grid.nside} if grid.level is None else {"level": grid.level}
    )
    of_cf: dict[str, Any] = (
        {"nside": grid.nside} if grid.level is None else {"refinement_level": grid.level}
    )
    result = evaluate(lat=lat, lon=lon, plan="local").assign_coords(
        cell_ids=("cells", pixels, {"grid_name": "healpix"} | of_xdggs | scheme),
        crs=((), 0, {"grid_mapping_name": "healpix"} | of_cf | scheme),
    )
    return result.assign_attrs(grid_mapping="crs")
