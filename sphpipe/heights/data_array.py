"""Converts the heights in a DataArray, such as rioxarray gives, lazily if it is chunked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.stated import Stated
from sphpipe.coordinates.systems import WGS84, parse_crs, pyproj
from sphpipe.errors import InputError, warn, warn_client
from sphpipe.grids.recognition.axes import check_in_degrees, find_coordinates
from sphpipe.grids.recognition.projected import (
    grid_mapping,
    is_grid_mapping,
    map_axis,
    projected_axes,
)
from sphpipe.heights.conversion import Affine, Conversion, Request, Tally
from sphpipe.heights.geoid import Geoid
from sphpipe.heights.pixels import Coding, shifted
from sphpipe.heights.tags import stated_in_tags, tags_of
from sphpipe.threads import map_on_threads

_PIECE = 1 << 20
_CF_KINDS = {
    "height_above_reference_ellipsoid": "ellipsoidal",
    **dict.fromkeys(("surface_altitude", "altitude", "height_above_mean_sea_level"), "orthometric"),
}
_CF_NAMES = {"ellipsoidal": "height_above_reference_ellipsoid", "orthometric": "altitude"}
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "dtype", "rasterio_dtype")


def convert_data_array(data: xr.DataArray, geoid: Geoid, request: Request) -> xr.DataArray:
    """The DataArray with its heights shifted, and its new system recorded."""
    place = "The DataArray" if data.name is None else str(data.name)
    if data.sizes.get("band", 1) > 1:
        raise InputError(f"{place} has several bands. Pick the heights, as with .sel(band=1).")
    y, x, crs = _axes(data, request, place)
    stated = stated_in_tags(data.attrs, _of_band(data, "units", place), request, crs, place)
    stated |= Stated(_CF_KINDS.get(str(data.attrs.get("standard_name"))))
    conversion = Conversion.of(geoid, request, crs, stated, place)
    for note in conversion.notes:
        warn(note)

    attrs = data.attrs
    scale = float(attrs.get("scale_factor", _of_band(data, "scales", place) or 1))
    offset = float(attrs.get("add_offset", _of_band(data, "offsets", place) or 0))
    old = Coding(data.dtype, attrs.get("_FillValue", attrs.get("missing_value")), scale, offset)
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
    data: xr.DataArray, request: Request, place: str
) -> tuple[xr.DataArray, xr.DataArray, Any]:
    """The coordinates y and x in the units of the array's own system, and that or None."""
    crs = _crs(grid_mapping(data), place)
    if projected := projected_axes(data, place):
        # Without WKT, the false origin may be in the axes' units.
        stated = crs if _wkt(grid_mapping(data)) else parse_crs(projected.crs)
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
    return y, x, crs if system else parse_crs(WGS84)


def _of_band(data: xr.DataArray, key: str, place: str) -> Any:
    """An attribute, of which rioxarray may have kept one for each band of the file."""
    value = data.attrs.get(key)
    if not isinstance(value, tuple | list | np.ndarray):
        return value
    if "band" not in data.coords:
        raise InputError(f"{place} has {key} for several bands. Keep its coordinate 'band'.")
    return value[int(data["band"].item()) - 1]


def _wkt(mapping: dict[str, Any] | None) -> str | None:
    return mapping.get("crs_wkt") or mapping.get("spatial_ref") if mapping else None


def _crs(mapping: dict[str, Any] | None, place: str) -> Any:
    if not mapping:
        return None
    if text := _wkt(mapping):
        return parse_crs(text, place)
    return pyproj().CRS.from_cf(mapping) if "grid_mapping_name" in mapping else None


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

        def convert(first: int) -> Tally:
            rows = range(top + first, top + min(first + down, height))
            own = numbers[..., first : first + down, :]
            if pixels:
                geoid = conversion.on_pixels(pixels, rows, columns)
            else:
                x, y = np.meshgrid(self.x[columns], self.y[rows])
                geoid = conversion.at_points(x.ravel(), y.ravel()).reshape(x.shape)
            geoid, known = np.broadcast_to(geoid, own.shape).copy(), self.old.known(own)
            tally = conversion.tally(geoid, known, partial(self._position, rows, columns))
            arguments = self.old, self.new, conversion, bool(tally.outside)
            out[..., first : first + down, :] = shifted(own, known, geoid, *arguments)
            return tally

        tally = sum(map_on_threads(convert, range(0, height if out.size else 0, down)), Tally())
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
    stale = ("STATISTICS_", "actual_range", "valid_")
    attrs = {key: x for key, x in result.attrs.items() if not str(key).startswith(stale)}
    encoding = dict(result.encoding)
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
    if attrs.get("standard_name") in _CF_KINDS:
        attrs["standard_name"] = _CF_NAMES[conversion.request.to]
    if conversion.request.height_unit and "units" in attrs:
        attrs["units"] = conversion.unit.name
    name = next(
        (key for key, each in result.coords.items() if is_grid_mapping(each)), "spatial_ref"
    )
    mapping = dict(result.coords[name].attrs) if name in result.coords else {}
    mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), conversion.output_crs())
    result = result.assign_coords({name: xr.Variable((), 0, mapping)})
    result.attrs = attrs | tags_of(conversion)
    result.encoding = encoding | ({} if "grid_mapping" in attrs else {"grid_mapping": name})
    return result
