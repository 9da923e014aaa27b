"""Converts the heights in a DataArray, such as rioxarray gives, lazily if it is chunked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import InputError, warn, warn_client
from sphpipe.files.local import LocalPath
from sphpipe.grids.recognition.axes import check_in_degrees, find_coordinates
from sphpipe.grids.recognition.projected import (
    grid_mapping,
    is_grid_mapping,
    map_axis,
    projected_axes,
)
from sphpipe.heights.conversion import Affine, Conversion, ConversionOptions, ShiftCounts
from sphpipe.heights.geo_keys import GeoKeys
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.pixels import Coding, convert_pixels, states_nodata
from sphpipe.heights.tags import KIND, relabelled, stated_beside, stated_in_raster, tags_of
from sphpipe.heights.vertical import mapped_crs
from sphpipe.threads import map_on_threads

_PIECE = 1 << 20
_CF_DATUM = ("geoid_name", "geopotential_datum_name")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "dtype", "rasterio_dtype")


def convert_data_array(
    data: xr.DataArray, geoid: GeoidField, request: ConversionOptions
) -> xr.DataArray:
    """The DataArray with its heights shifted, and its new system recorded."""
    place = "The DataArray" if data.name is None else str(data.name)
    if data.sizes.get("band", 1) > 1:
        raise InputError(f"{place} has several bands. Pick the heights, as with .sel(band=1).")
    y, x, crs = _axes(data, request, geoid, place)
    attrs, encoding, missing = data.attrs, data.encoding, MissingValues.of(data)
    # rioxarray keeps no more of a GeoTIFF's keys than GDAL does.
    keys, source = GeoKeys(), str(encoding.get("source"))
    if "rasterio_dtype" in encoding and KIND not in attrs and Path(source).is_file():
        keys = GeoKeys.in_tiff(LocalPath.of(source))
    crs, stated = stated_in_raster(attrs, _of_band(data, "units", place), keys, request, crs, place)
    stated |= stated_beside(grid_mapping(data), source)
    conversion = Conversion.of(geoid, request, crs, stated, place)
    for note in conversion.notes:
        warn(note)

    scale = float(attrs.get("scale_factor", _of_band(data, "scales", place) or 1))
    offset = float(attrs.get("add_offset", _of_band(data, "offsets", place) or 0))
    if (scale, offset) == (missing.scale, missing.offset) == (1, 0) != keys.packing:
        scale, offset = keys.packing
        data = data.assign_attrs(scale_factor=scale, add_offset=offset)
        data.encoding = {k: x for k, x in encoding.items() if k not in _PACKING[:2]}
    mark = missing.stated.missing[:1] if "missing_value" in attrs else ()
    nodata = attrs.get("_FillValue", *mark)
    old = Coding(data.dtype, nodata, scale, offset, missing, states_nodata(encoding | attrs))
    new, ordered = old.converted(conversion), data.transpose(..., y.dims[0], x.dims[0])
    block = _Block(conversion, old, new, y.values.astype(float), x.values.astype(float))
    if ordered.chunks is None:
        values = block(ordered.values)
    else:
        import dask

        own = dask.delayed(block, traverse=False)
        meta = np.empty((0,) * data.ndim, new.dtype)
        values = ordered.data.map_blocks(_lazy_block, own, meta=meta, token="sphpipe-heights")
    result = ordered.copy(deep=False, data=values).transpose(*data.dims)
    return _described(result, conversion, old, new)


def _axes(
    data: xr.DataArray, request: ConversionOptions, geoid: GeoidField, place: str
) -> tuple[xr.DataArray, xr.DataArray, Any]:
    """The coordinates y and x in the units of the array's own system, and that or None."""
    crs = mapped_crs(mapping := grid_mapping(data), place)
    if projected := projected_axes(data, place):
        # Without WKT, the false origin may be in the axes' units.
        stated = (
            crs if {"crs_wkt", "spatial_ref"} & set(mapping or ()) else parse_crs(projected.crs)
        )
        return projected.y, projected.x, stated
    y, x = (map_axis(data, role) for role in "yx")
    system = crs or (request.crs and parse_crs(request.crs))
    if system and not system.is_geographic:
        if y is None or x is None or y.dims == x.dims or "degree" in str(y.attrs.get("units")):
            raise InputError(
                f"{place} has no axes x and y in {system.name}. Give it those, or the system of "
                "its coordinates."
            )
        return y, x, crs
    if not system or y is None or x is None:
        y, x = find_coordinates(data, place)
    if not system:
        check_in_degrees(data, y, x, place)
    if y.dims == x.dims:
        raise InputError(f"{place} is a list of points, not a raster. Pass it as a table.")
    return y, x, crs if system else geoid.default_crs


def _of_band(data: xr.DataArray, key: str, place: str) -> Any:
    """An attribute, of which rioxarray may have kept one for each band of the file."""
    value = data.attrs.get(key)
    if not isinstance(value, tuple | list | np.ndarray):
        return value
    if "band" not in data.coords:
        raise InputError(f"{place} has {key} for several bands. Keep its coordinate 'band'.")
    return value[int(data["band"].item()) - 1]


@dataclass(frozen=True, eq=False)
class _Block:
    """Converts any block of an array whose last two axes have the coordinates `y` and `x`."""

    conversion: Conversion
    old: Coding
    new: Coding
    y: Any
    x: Any

    def __call__(self, numbers: Any, top: int = 0, left: int = 0) -> Any:
        conversion, (height, width) = self.conversion, numbers.shape[-2:]
        out, down = np.empty(numbers.shape, self.new.dtype), max(_PIECE // max(width, 1), 1)
        columns, pixels = range(left, left + width), self._pixels

        def convert(first: int) -> ShiftCounts:
            rows = range(top + first, top + min(first + down, height))
            own = numbers[..., first : first + down, :]
            if pixels:
                geoid = conversion.on_pixels(pixels, rows, columns)
            else:
                x, y = np.meshgrid(self.x[columns], self.y[rows])
                geoid = conversion.at_points(x.ravel(), y.ravel()).reshape(x.shape)
            geoid = np.broadcast_to(geoid, own.shape).copy()
            arguments = partial(self._position, rows, columns), self.old, self.new, conversion
            out[..., first : first + down, :], tally = convert_pixels(own, None, geoid, *arguments)
            return tally

        tally = sum(
            map_on_threads(convert, range(0, height if out.size else 0, down)), ShiftCounts()
        )
        for note in conversion.outside_notes(tally, "pixels", "set to nodata"):
            warn_client(note)
        return out

    def _position(self, rows: range, columns: range, flat: int) -> tuple[float, float]:
        row, column = divmod(flat, len(columns))
        return self.x[columns[column]], self.y[rows[row % len(rows)]]

    @property
    def _pixels(self) -> Affine | None:
        """The coordinates as a transform, if they are even."""
        steps = []
        for axis in (self.x, self.y):
            steps.append(float(axis[-1] - axis[0]) / max(len(axis) - 1, 1))
            if np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() > 1e-6 * abs(
                steps[-1]
            ):
                return None
        return steps[0], 0.0, float(self.x[0]), 0.0, steps[1], float(self.y[0])


def _lazy_block(numbers: Any, block: _Block, block_info: Any = None) -> Any:
    (top, _), (left, _) = block_info[0]["array-location"][-2:]
    return block(numbers, top, left)


def _described(
    result: xr.DataArray, conversion: Conversion, old: Coding, new: Coding
) -> xr.DataArray:
    attrs, encoding = relabelled(result.attrs, conversion), dict(result.encoding)
    if new.dtype != old.dtype:
        attrs = {key: x for key, x in attrs.items() if key not in ("scales", "offsets")}
        attrs |= {key: x for key, x in (("scale_factor", 1.0), ("add_offset", 0.0)) if key in attrs}
    for key in ("_FillValue", "missing_value"):
        if key in attrs and new.nodata is not None:
            attrs[key] = new.dtype.type(new.nodata)
    # Writing the result must not round it to the integers of the input's file.
    stored = np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", new.dtype)))
    if stored.kind != "f" and not conversion.request.keep_type:
        fill = encoding.get("_FillValue")
        encoding = {key: x for key, x in encoding.items() if key not in _PACKING}
        encoding |= {} if fill is None else {"_FillValue": new.dtype.type(fill)}
    name = next(
        (key for key, each in result.coords.items() if is_grid_mapping(each)), "spatial_ref"
    )
    mapping = dict(result.coords[name].attrs) if name in result.coords else {}
    mapping = {key: x for key, x in mapping.items() if not key.startswith(_CF_DATUM)}
    mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), conversion.output_crs())
    result = result.assign_coords({name: xr.Variable((), 0, mapping)})
    result.attrs = attrs | tags_of(conversion)
    result.encoding = encoding | ({} if "grid_mapping" in attrs else {"grid_mapping": name})
    return result
