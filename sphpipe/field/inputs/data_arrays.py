"""Points and grids as xarray objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.query.points import Points
from sphpipe.store.description import Description
from sphpipe.store.metadata import LATITUDE, LONGITUDE, array_name, value_attrs
from sphpipe.store.tiles import Tiles


def _leading_coords(description: Description) -> dict[str, Any]:
    return {
        dimension.name: (dimension.name, dimension.labels, dict(dimension.attrs))
        for dimension in description.dimensions
        if dimension.labels is not None
    }


def evaluate_labelled(
    evaluate: Callable[[Points], Any], points: Points, description: Description, bound: float
) -> xr.DataArray:
    """Broadcast by dimension name, and keep the points' coordinates."""
    labelled = {name: v for name, v in points.items() if isinstance(v, xr.DataArray)}
    try:
        arrays = xr.align(*labelled.values(), join="exact", copy=False)
    except ValueError:
        raise InputError(
            f"{' and '.join(labelled)} differ in the size or the labels of a dimension that they "
            "share. Give one value of each per point, or different dimensions for a grid."
        ) from None
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
    coords: Any = arrays[0].coords
    for array in arrays[1:]:
        coords = coords.merge(array.coords).coords
    for name, values in points.items():
        if name not in labelled and np.shape(values) not in ((), tuple(sizes.values())):
            raise InputError(
                f"{name} has shape {np.shape(values)} and no dimension names, beside points of "
                f"shape {tuple(sizes.values())}. Make it a DataArray too."
            )
    leading = [dimension.name for dimension in description.dimensions]
    if shared := [name for name in leading if name in sizes or name in coords]:
        along = ", or pass it as time= to interpolate" if shared[0] == "time" else ""
        raise InputError(
            f"Both the field and the points have {shared[0]!r}. "
            f"Rename or drop it on the points{along}."
        )
    # Axes of length 1 stand for the dimensions that an array lacks.
    plain = {
        name: array.variable.set_dims(list(sizes)).data
        for name, array in zip(labelled, arrays, strict=True)
    }
    result = xr.DataArray(
        evaluate({**points, **plain}),
        dims=(*leading, *sizes),
        coords=coords,
        name=description.name,
        attrs=value_attrs(description) | {"error_bound": bound},
    )
    return result.assign_coords(_leading_coords(description))


def _interior(tiles: Tiles, block_id: tuple[int, ...]) -> FloatArray:
    array = tiles.array
    layer = int(np.ravel_multi_index(block_id[:-2], array.shape)) if array.shape else 0
    tile = block_id[-2] * array.tiling.counts[1] + block_id[-1]
    values = tiles.read(layer, tile)
    if array.kernel.lat.prefilter_radius:
        from scipy.ndimage import correlate1d

        # The store holds filtered values, and the window sum at the nodes gives the true ones.
        for axis, window in enumerate((array.kernel.lat, array.kernel.lon)):
            values = correlate1d(values, np.r_[0, window.weights(np.zeros(1))[0]], axis)
    values = values[array.tiling.interior(tile)].copy()
    return values.reshape((1,) * len(array.shape) + values.shape)


def plain_grid(tiles: Tiles, description: Description, bound: float) -> xr.DataArray:
    """The grid without its halos, one Dask chunk per tile."""
    import dask
    import dask.array as da

    tiling, grid = tiles.array.tiling, tiles.array.tiling.grid
    shape = (*description.shape, grid.lat.count, grid.lon.count)
    chunks = da.core.normalize_chunks((1,) * len(description.shape) + tiling.tile_shape, shape)
    values = da.map_blocks(
        _interior,
        dask.delayed(tiles, name=f"sphpipe-tiles-{tiles.token}", traverse=False),
        name=f"sphpipe-grid-{tiles.token}",
        chunks=chunks,
        meta=np.empty((0,) * len(shape)),
    )
    leading = [dimension.name for dimension in description.dimensions]
    lat, lon = (array_name(name, leading) if name in leading else name for name in ("lat", "lon"))
    coords = _leading_coords(description) | {
        lat: (lat, grid.lat.degrees(grid.lat.nodes()), LATITUDE),
        lon: (lon, grid.lon.degrees(grid.lon.nodes()), LONGITUDE),
    }
    attrs = value_attrs(description) | {"error_bound": bound}
    return xr.DataArray(values, coords, (*leading, lat, lon), description.name, attrs)
