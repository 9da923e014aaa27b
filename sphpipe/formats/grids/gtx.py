"""NOAA's GTX grids of vertical offsets, such as geoid heights.

A header of 40 bytes is followed by float32 metres, in rows from south to north, each from west
to east. All numbers are big-endian.
"""

import struct
from dataclasses import dataclass

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, Variables, lat_lon, name_after

_HEADER = struct.Struct(">4d2i")
_NO_DATA = np.float32(-88.8888)
# Some publishers mark gaps with huge numbers. PROJ draws the line here too.
_LARGEST_OFFSET = 1000.0


@dataclass(frozen=True)
class _Header:
    south: float
    west: float
    lat_step: float
    lon_step: float
    rows: int
    columns: int

    @property
    def plausible(self) -> bool:
        return (
            abs(self.south) <= 90.001
            and abs(self.west) <= 720
            and 1e-9 < self.lat_step <= 180
            and 1e-9 < self.lon_step <= 360
            and min(self.rows, self.columns) > 0
        )

    @property
    def file_size(self) -> int:
        return _HEADER.size + 4 * self.rows * self.columns


def looks_like_gtx(location: Location, head: bytes) -> bool:
    """Whether the header makes sense as GTX, or the file is named as one."""
    if len(head) >= _HEADER.size and _Header(*_HEADER.unpack_from(head)).plausible:
        return True
    return location.name.lower().endswith(".gtx") and not location.is_folder()


def gtx_variables(location: Location) -> Variables:
    """The file's one field, in metres, under the file's name."""
    with location.open() as file:
        header = _checked_header(file.read(_HEADER.size), location)
        content = file.read(header.file_size - _HEADER.size)
    values = np.frombuffer(content, ">f4").astype(np.float32).reshape(header.rows, header.columns)
    lat = header.south + np.arange(header.rows) * _exact(header.lat_step, header.rows, 180)
    lon = header.west + np.arange(header.columns) * _exact(header.lon_step, header.columns, 360)

    values[(values == _NO_DATA) | ~(np.abs(values) <= _LARGEST_OFFSET)] = np.nan
    # PROJ's GeoTIFF profile has this word for what every GTX file holds.
    field = Stored.of(("lat", "lon"), values, units="m", TYPE="VERTICAL_OFFSET")
    return {name_after(location): field, **lat_lon(lat, lon)}


def _checked_header(head: bytes, location: Location) -> _Header:
    if len(head) < _HEADER.size:
        raise InputError(
            f"{location}: {len(head)} bytes are too few for a GTX header. "
            "The file was cut short: fetch it again."
        )
    header = _Header(*_HEADER.unpack(head))
    if not header.plausible:
        raise InputError(
            f"{location}: not a GTX header: it gives {header.rows} × {header.columns} nodes from "
            f"latitude {header.south:g}°, longitude {header.west:g}°, in steps of "
            f"{header.lat_step:g}° and {header.lon_step:g}°. GTX is binary and big-endian. "
            "Unpack the file if it is compressed, or fetch it again."
        )
    if (size := location.size()) != header.file_size:
        raise InputError(
            f"{location}: the GTX header gives {header.rows:,} × {header.columns:,} nodes, which "
            f"take {header.file_size:,} bytes, but the file has {size:,}. It is "
            f"{'cut short' if size < header.file_size else 'too long'} or damaged: fetch it again."
        )
    return header


def _exact(step: float, count: int, span: float) -> float:
    """The step of a global axis, which a header may give to six decimals, as in 0.083333."""
    intervals = round(span / step)
    if intervals > 0 and count - intervals in (0, 1) and abs(span / intervals - step) <= 5e-7:
        return span / intervals
    return step
