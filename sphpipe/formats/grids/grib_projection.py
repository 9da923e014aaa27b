"""The axes of a rotated or projected GRIB grid, from the nodes that ecCodes gives."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, projected_y_x

PROJECTED = ("rotated_ll", "lambert", "polar_stereographic", "mercator")
# How far a node may lie off its row and column, in steps.
_MOST_MISFIT = 0.01


def projected_nodes(
    get: Callable[[str, Any], Any],
    lat: np.ndarray,
    lon: np.ndarray,
    signs: tuple[int, int],
    location: Location,
) -> dict[str, Stored] | None:
    """y, x and the grid mapping; None unless the nodes form even rows and columns in it.

    `get` reads a key of the message, and `lat` and `lon` are by row and column. An axis whose
    sign is negative runs the other way from the first node.
    """
    pyproj, rotated = needed("pyproj", "geo", location), get("gridType", "") == "rotated_ll"
    if rotated:
        pole = {
            "grid_north_pole_latitude": -get("latitudeOfSouthernPoleInDegrees", 0.0),
            "grid_north_pole_longitude": get("longitudeOfSouthernPoleInDegrees", 0.0) - 180,
        }
        crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    elif get("gridType", "") == "mercator":
        # Any central meridian will do, and the grid's own keeps the map's edge out of it.
        middle = f"+lon_0={lon[0, lon.shape[1] // 2]:.6f}"
        crs = pyproj.CRS(re.sub(r"\+lon_0=\S+", middle, get("projString", "")))
    else:
        crs = pyproj.CRS(get("projString", ""))
    x, y = pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform(lon, lat)
    if rotated:
        x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360)
    axes = []
    for lines, sign in zip((y.T, x), signs, strict=True):
        axis, step = np.linspace(
            lines[:, 0].mean(), lines[:, -1].mean(), lines.shape[1], retstep=True
        )
        if not np.abs(lines - axis).max() < _MOST_MISFIT * abs(step):
            return None
        axes.append(axis if sign > 0 else 2 * axis[0] - axis)
    return projected_y_x(axes[0], axes[1], crs.to_wkt())
