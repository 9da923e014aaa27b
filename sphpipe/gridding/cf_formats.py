"""Writes NetCDF and Zarr, by the CF conventions and in float64."""

from __future__ import annotations

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.field.inputs.values import leading_coords
from sphpipe.gridding.sheet import Sheet
from sphpipe.store.metadata import LATITUDE, LONGITUDE, array_name, value_attrs
from sphpipe.version import __version__

_CHUNK_COLUMNS = 2048
# What a source's file stated of its own nodes and numbers.
_OF_THE_SOURCE = ("grid_mapping", "coordinates", "ancillary_variables", "actual_range")


def write_netcdf(sheet: Sheet, path: Path, allowed: float) -> float:
    """Write NetCDF-4, and return the error bound."""
    with dask.config.set(scheduler="synchronous"):
        _dataset(sheet).to_netcdf(path, engine="h5netcdf")
    return sheet.bound


def write_zarr(sheet: Sheet, path: Path, allowed: float) -> float:
    """Write a group of Zarr 3 that lacks no chunk, and return the error bound."""
    data = _dataset(sheet)
    for values in data.data_vars.values():
        values.encoding["chunks"] = (
            *values.data.chunksize[:-1],
            min(values.shape[-1], _CHUNK_COLUMNS),
        )
    # Zarr has no settled type for text of a fixed length.
    texts = {name: x.astype(object) for name, x in data.coords.items() if x.dtype.kind == "U"}
    with dask.config.set(scheduler="synchronous"):
        data.assign_coords(texts).to_zarr(
            path, zarr_format=3, consolidated=False, write_empty_chunks=True
        )
    return sheet.bound


def _dataset(sheet: Sheet) -> xr.Dataset:
    nodes, known, rows = sheet.nodes, sheet.description, sheet.strip_rows

    def strip(block_id: tuple[int, ...]) -> FloatArray:
        layer = int(np.ravel_multi_index(block_id[:-2], known.shape)) if known.shape else 0
        first = block_id[-2] * rows
        values = sheet.get(layer, first, min(first + rows, len(nodes.y)))
        return values.reshape((1,) * len(known.shape) + values.shape)

    shape = (*known.shape, *nodes.shape)
    chunks = da.core.normalize_chunks((*(1 for _ in known.shape), rows, -1), shape)
    values = da.map_blocks(
        strip, name="sphpipe-sheet", chunks=chunks, meta=np.empty((0,) * len(shape))
    )
    attrs = {k: x for k, x in value_attrs(known).items() if k not in _OF_THE_SOURCE}
    attrs["error_bound"] = sheet.bound
    coords, axes = leading_coords(known), {"lat": LATITUDE, "lon": LONGITUDE}
    if find_spec("pyproj"):
        crs = sheet.crs()
        coords["spatial_ref"], attrs["grid_mapping"] = ((), 0, crs.to_cf()), "spatial_ref"
        if not nodes.in_degrees:
            by_axis = {each.get("axis"): each for each in crs.cs_to_cf()}
            axes = {"y": by_axis.get("Y", {}), "x": by_axis.get("X", {})}
    for (name, own), along in zip(axes.items(), (nodes.y, nodes.x), strict=True):
        coords[name] = xr.Variable(name, along, own, {"_FillValue": None})
    dims = (*(each.name for each in known.dimensions), *axes)
    about = {"Conventions": "CF-1.11", "history": f"sphpipe grid, version {__version__}"}
    return xr.Dataset(
        {array_name(known.name, list(dims)): (dims, values, _plain(attrs))},
        coords,
        _plain(about | sheet.attrs(sheet.bound)),
    )


def _plain(attrs: dict[str, Any]) -> dict[str, Any]:
    """Attributes that NetCDF can hold: text, numbers and lists of numbers."""

    def is_number(value: Any) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool)

    def is_plain(value: Any) -> bool:
        listed = value if value and isinstance(value, list) else [value]
        return isinstance(value, str) or all(map(is_number, listed))

    return {key: x if is_plain(x) else json.dumps(x) for key, x in attrs.items()}
