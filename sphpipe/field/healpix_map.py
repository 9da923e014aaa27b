"""A field at the centres of HEALPix pixels, as a lazy DataArray: what `Field.to_healpix` gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from sphpipe.grids.healpix import Healpix

_CHUNK = 1 << 20


def healpix_map(evaluate: Callable[..., xr.DataArray], grid: Healpix) -> xr.DataArray:
    """The values along the dimension ``cells``, labelled as both xdggs and CF ask."""
    pixels = da.arange(grid.count, chunks=_CHUNK, dtype=np.int64)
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
