"""The nodes of a grid: from a step and a region, or those of another file."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.coordinates.systems import System, to_degrees
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.grids.geometry import Region

if TYPE_CHECKING:
    import xarray as xr

_STEP = re.compile(r"([^/]+?)(?:/(\d+))?\s*([d°m'′s\"″]?)")
_PER_DEGREE = {**dict.fromkeys("m'′", 60), **dict.fromkeys('s"″', 3600)}
# A step such as 0.0416667 stands for the one that fits, if it is this near, relatively.
_ROUNDED_STEP = 1e-5
# In steps: coordinates that were stored as float32 are this far from even.
_UNEVEN = 0.01
_MOST_ALONG_AN_AXIS = 1 << 20
# Degrees, about 0.1 mm, within which a geographic system is the field's own.
_SAME_PLACE = 1e-9
# Degrees by which rounded coordinates may overshoot.
_BEYOND_A_POLE = 1e-3


@dataclass(frozen=True, eq=False)
class Nodes:
    """The crossings of rows at `y` and columns at `x`, in a `system` or in the field's degrees.

    `moved` says that y and x are not the field's latitude and longitude: the system is projected,
    or has another datum.
    """

    y: FloatArray
    x: FloatArray
    system: System | None = None
    moved: bool = False

    @classmethod
    def spaced(cls, step: str, region: Any) -> Nodes:
        """Nodes a `step` apart on both edges of a region; or on the globe, with 180° once."""
        degrees, box = _degrees(step), Region.of(region or (-180, 180, -90, 90))
        lat, lon = _axis(box.south, box.north, degrees), _axis(box.west, box.east, degrees)
        return cls(lat[::-1].copy(), lon if region else lon[:-1])

    @classmethod
    def like(cls, location: Location) -> Nodes:
        """The nodes of a grid file, in its own order and reference system."""
        from sphpipe.grids.recognition import projected
        from sphpipe.grids.recognition.axes import check_in_degrees, find_coordinates

        data, place = _first_grid(location), str(location)
        if found := projected.projected_axes(data, place):
            y, x = (np.asarray(each, float) for each in found[:2])
            return cls(y, x, System.of(found.crs, place), True)
        projected.check_from_greenwich(data, place)
        if projected.states_westward(data):
            raise InputError(f"{place} counts its longitudes westwards. Give --step and --region.")
        angles = find_coordinates(data, place)
        check_in_degrees(data, *angles, place)
        if angles[0].dims == angles[1].dims:
            raise InputError(f"{place} lists points, not rows and columns. Use sphpipe eval.")
        lat, lon = (np.asarray(each, float) for each in angles)
        if not ((np.abs(lat) <= 90 + _BEYOND_A_POLE).all() and np.isfinite(lon).all()):
            raise InputError(f"{place} has nodes off the globe. Give --step and --region.")
        lat = lat.clip(-90, 90)
        mapping = projected.grid_mapping(data) or {}
        stated = mapping.get("crs_wkt") or mapping.get("spatial_ref") or _geodetic_code(location)
        if not stated:
            return cls(lat, lon)
        system = System.of(stated, place)
        some = [x.ravel() for x in np.meshgrid(*(x[:: len(x) // 8 + 1] for x in (lat, lon)))]
        shift = np.subtract(to_degrees(system.wkt, some[1], some[0]), some)
        return cls(lat, lon, system, not (np.abs((shift + 180) % 360 - 180) <= _SAME_PLACE).all())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @property
    def in_degrees(self) -> bool:
        """Whether y and x are latitudes and longitudes, of whatever datum."""
        return self.system is None or self.system.in_degrees

    @property
    def steps(self) -> tuple[float, float]:
        """The mean distance between rows, and between columns."""
        return float(np.ptp(self.y)) / (len(self.y) - 1), float(np.ptp(self.x)) / (len(self.x) - 1)

    def evened(self, title: str) -> Nodes:
        """The nodes exactly as a format of this `title` states them: by a corner and two steps."""
        axes = [np.linspace(each[0], each[-1], len(each)) for each in (self.y, self.x)]
        for even, own in zip(axes, (self.y, self.x), strict=True):
            if len(own) < 2 or np.abs(even - own).max() >= _UNEVEN * abs(even[1] - even[0]):
                raise InputError(
                    f"{title} needs two or more evenly spaced rows and columns, which this grid "
                    "lacks. Write .nc or .zarr, or give --step."
                )
        return replace(self, y=axes[0], x=axes[1])

    def positions(self, rows: IntArray, columns: Any = slice(None)) -> dict[str, FloatArray]:
        """``lat`` and ``lon`` of these rows, which broadcast; NaN for a node off the globe."""
        y, x = self.y[rows, None], self.x[columns]
        if self.system and self.moved:
            y, x = to_degrees(self.system.wkt, *np.meshgrid(x, y))
        return {"lat": y, "lon": x}


def _degrees(step: str) -> float:
    degrees = np.nan
    if found := _STEP.fullmatch(step.strip()):
        try:
            degrees = float(found[1]) / int(found[2] or 1) / _PER_DEGREE.get(found[3], 1)
        except (ValueError, ZeroDivisionError):
            degrees = np.nan
    if not 0 < degrees <= 180:
        raise InputError(
            f"--step {step} is not a step. Give up to 180 degrees, as 0.25 or 1/24; minutes of "
            "arc, as 2.5m; or seconds, as 30s."
        )
    return degrees


def _axis(first: float, last: float, step: float) -> FloatArray:
    span = last - first
    if span / step >= _MOST_ALONG_AN_AXIS:
        raise InputError(
            f"A step of {step:g}° gives more than {_MOST_ALONG_AN_AXIS:,} nodes from {first:g}° "
            f"to {last:g}°. Give a larger --step or a smaller --region."
        )
    count = max(round(span / step), 1)
    if abs(count * step / span - 1) > min(_ROUNDED_STEP, 0.1 / count):
        raise InputError(
            f"A step of {step:g}° does not lead from {first:g}° to {last:g}°. Give --step "
            f"{span / count:.12g}, or a --region that is a whole number of steps across."
        )
    # Dividing last keeps round numbers round, and the two hemispheres alike.
    k = np.arange(count + 1)
    return np.clip((first * (count - k) + last * k) / count, first, last)


def _first_grid(location: Location) -> xr.DataArray:
    """A file's first field, for its coordinates."""
    from sphpipe.formats.grids.gdf import gdf_variables
    from sphpipe.formats.grids.geotiff import geotiff_images
    from sphpipe.formats.grids.netcdf import netcdf_variables
    from sphpipe.formats.grids.read_grid import decode_field, format_of, head_of, read_grid
    from sphpipe.formats.grids.variables import explained, grid_mapping_of, horizontal_dims
    from sphpipe.formats.grids.zarr_group import zarr_variables

    listings = {
        "netcdf": netcdf_variables,
        "zarr": zarr_variables,
        "gdf": gdf_variables,
        "geotiff": lambda file: geotiff_images(file)[0],
    }
    if (format := format_of(location, head_of(location))) is None:
        raise InputError(
            f"{location} is not a grid in a known format. Give --like a GeoTIFF, NetCDF, Zarr, "
            "GTX or .gdf file."
        )
    if format in listings:
        with explained(location, format):
            variables = listings[format](location)
            for name, field in variables.items():
                is_map = len(field.dims) > 1 and grid_mapping_of(variables, name)
                if is_map or len(horizontal_dims(variables, name)) == 2:
                    return decode_field(variables, name, location, format)
        raise InputError(
            f"{location} has no field with rows and columns of known coordinates. Give --step and "
            "--region; or, for the nodes of a mesh, use sphpipe.evaluate."
        )
    return read_grid(location)


def _geodetic_code(location: Location) -> int | None:
    """The EPSG code of a GeoTIFF in degrees, which its reader does not pass on."""
    from sphpipe.formats.grids.geotiff import geodetic_code_of
    from sphpipe.formats.grids.read_grid import format_of, head_of

    is_tiff = format_of(location, head_of(location)) == "geotiff"
    return geodetic_code_of(location) if is_tiff else None
