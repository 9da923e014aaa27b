"""GeographicLib's geoid grids: 16-bit PGM images with an offset and a scale in their comments.

Rows run from the north pole to the south pole, and columns eastwards from Greenwich, which is not
repeated. A height in metres is offset + scale × pixel. Pixels are big-endian.
"""

import math
import re
from functools import partial

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import (
    Stored,
    Variables,
    Window,
    check_size,
    damaged,
    lat_lon,
    name_after,
)

_GAP = rb"(?:\s|#[^\n]*\n)+"
_HEADER = re.compile(rb"P5" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")
# The second is GeographicLib's own extension, `.pgm4`.
_PIXELS = {2**16 - 1: ">u2", 2**32 - 1: ">u4"}


def looks_like_pgm(location: Location, head: bytes) -> bool:
    """Whether the file begins as a binary PGM image."""
    return re.match(rb"P5\s+[#\d]", head) is not None


def pgm_variables(location: Location) -> Variables:
    """The file's one field, in metres, under the file's name."""
    with location.open() as file:
        header = _HEADER.match(file.read(1 << 16))
    if header is None:
        raise damaged(location, "there is no whole PGM header (P5, width, height, largest value)")
    offset, scale = (_comment(header[0], key, location) for key in ("Offset", "Scale"))
    columns, rows, largest = map(int, header.groups())
    if largest not in _PIXELS or scale <= 0 or rows < 3 or rows % 2 == 0 or columns % 2:
        raise damaged(
            location,
            f"{rows:,} × {columns:,} pixels up to {largest} with scale {scale:g} are no geoid of "
            "GeographicLib, which has an odd height, an even width, 65535 and a positive scale",
        )
    dtype = np.dtype(_PIXELS[largest])
    size, expected = location.size(), header.end() + rows * columns * dtype.itemsize
    if size != expected:
        raise damaged(location, f"the header calls for {expected:,} bytes, but there are {size:,}")
    check_size(location, (rows, columns))
    attrs = {"units": "m", "add_offset": np.float64(offset), "scale_factor": np.float64(scale)}
    if description := re.search(rb"#\s*Description\s+(.*\S)", header[0]):
        attrs["long_name"] = description[1].decode(errors="replace")
    read = partial(_read, location, header.end(), dtype, (rows, columns))
    return {
        name_after(location): Stored(("lat", "lon"), (rows, columns), dtype, attrs, read),
        **lat_lon(np.linspace(90, -90, rows), np.arange(columns) * 360 / columns),
    }


def _comment(header: bytes, key: str, location: Location) -> float:
    found = re.findall(rb"#[ \t]*%b[ \t]+([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s" % key.encode(), header)
    if len(found) != 1 or not math.isfinite(float(found[0])):
        raise InputError(
            f"{location}: this PGM image needs one comment '# {key} NUMBER', as GeographicLib's "
            "geoids have, to turn its pixels into metres. Fetch the geoid again."
        )
    return float(found[0])


def _read(
    location: Location, start: int, dtype: np.dtype, shape: tuple[int, int], window: Window
) -> np.ndarray:
    with location.open() as file:
        file.seek(start)
        return np.frombuffer(file.read(), dtype).reshape(shape)[window]
