"""The options that say how a command reads a table of points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sphpipe.options import COMPUTING, POINTS, option


def _column(noun: str) -> Any:
    return option(POINTS, f"The {noun} column, by name or number from 1.", metavar="COLUMN")


@dataclass(frozen=True)
class ColumnOptions:
    """Where a table has its coordinates, and how they are written. All are text."""

    lat: str | None = _column("latitude")
    lon: str | None = _column("longitude")
    height: str | None = option(
        POINTS,
        "The column of heights. For eval: above the ellipsoid or --geoid, or a constant.",
        metavar="COLUMN|METRES",
    )
    time: str | None = option(
        COMPUTING,
        "A column's name, several with commas, or a date or decimal year.",
        metavar="COLUMN|TIME",
    )
    at: Sequence[str] | None = option(
        COMPUTING,
        "A grid's level or other coordinate, from a column or a constant such as 250hPa.",
        metavar="NAME=COLUMN ...",
    )
    angle_format: str | None = option(
        POINTS, "How angles are written: radians, ddmm, west, signed…", metavar="FORMAT"
    )
    date_format: str | None = option(
        POINTS, "How times are written: %d/%m/%Y, mjd, unix, UTC+2…", metavar="FORMAT"
    )
    encoding: str | None = option(POINTS, "The code page of a CSV file, to convert it to UTF-8.")
    sheet: str | None = option(
        POINTS, "A workbook's sheet, or a GeoPackage's layer.", metavar="NAME"
    )
    x: str | None = _column("easting or geocentric X")
    y: str | None = _column("northing or geocentric Y")
    z: str | None = _column("system's height or geocentric Z")
    crs: str | None = option(
        POINTS, "The system of data that state none, as EPSG:32632.", metavar="CRS"
    )
    height_unit: str | None = option(
        POINTS, "The heights' unit: m, km, ft or us-ft.", metavar="UNIT"
    )


@dataclass(frozen=True)
class ReferenceOptions:
    """What a table's heights are measured from, and the axes of the vectors that it gets."""

    geoid: str | None = option(
        POINTS, "The geoid that the heights are above, such as egm2008.", metavar="GEOID"
    )
    geocentric_radius: str | None = option(
        POINTS, "The distances from the centre. Latitudes are then geocentric.", metavar="COLUMN"
    )
    frame: str | None = option(
        COMPUTING, "The axes of a vector: geodetic, geocentric or ecef.", metavar="NAME"
    )
