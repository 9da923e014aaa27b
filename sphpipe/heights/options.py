"""The options of `convert_heights` and of ``sphpipe heights``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sphpipe.options import HEIGHTS, POINTS, RUNNING, option

OF_A_GEOID = (
    *("quantity", "degree", "variable", "method", "gaps", "format", "tolerance", "ellipsoid"),
    *("tide_system", "correction", "correction_units", "offset"),
)
"""The options of `build` that the command takes for its geoid."""


@dataclass(frozen=True, kw_only=True)
class HeightOptions:
    """How the heights of a raster, a point cloud or a table are read and written."""

    crs: Any = option(POINTS, "The system of data that state none, as EPSG:32632.", metavar="CRS")
    height_unit: str | None = option(
        POINTS, "The heights' unit: m, km, ft or us-ft.", metavar="UNIT"
    )
    outside: str = option(
        RUNNING,
        "Where the geoid has no value: stop, as by default; blank; or leave.",
        default="raise",
        metavar="raise|nan|keep",
    )
    force: bool = option(
        HEIGHTS, "Convert a file that states the target kind of height.", default=False
    )
    keep_type: bool = option(HEIGHTS, "Round a raster of integers to its own type.", default=False)
    band: int | None = option(HEIGHTS, "The band of heights, from 1, if a raster has several.")
