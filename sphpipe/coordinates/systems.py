"""Coordinate reference systems, through pyproj: from x and y in any of them to degrees."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.extras import needed

WGS84 = "EPSG:4326"


def pyproj() -> Any:
    """The pyproj module, or an error that says how to install it."""
    return needed("pyproj", "geo", "A reference system", "using")


def parse_crs(given: Any, place: str = "crs") -> Any:
    """A pyproj CRS from anything that pyproj takes."""
    try:
        return pyproj().CRS.from_user_input(given)
    except pyproj().exceptions.CRSError:
        raise InputError(
            f"{place}: the reference system {str(given)[:60]!r} is unknown. Give a code such as "
            "EPSG:32632, or WKT."
        ) from None


def horizontal_part(crs: Any) -> Any:
    """A system without its heights."""
    if crs.is_bound and crs.source_crs.is_compound:
        return horizontal_part(crs.source_crs)
    if crs.is_compound and crs.sub_crs_list:
        return horizontal_part(crs.sub_crs_list[0])
    return crs.to_2d() if len(crs.axis_info) > 2 and not crs.is_geocentric else crs


@lru_cache(maxsize=32)
def to_geographic(crs: str, geographic: str = WGS84) -> Any:
    """The transformer from x and y of a system to longitude and latitude of `geographic`.

    On another body it gives the system's own latitudes and longitudes. Threads may share it.
    """
    source = parse_crs(crs)
    for target in (
        geographic,
        source.source_crs if source.is_derived else None,
        source.geodetic_crs,
    ):
        try:
            if target is not None:
                return pyproj().Transformer.from_crs(source, target, always_xy=True)
        except pyproj().exceptions.ProjError:
            continue
    raise InputError(
        f"pyproj finds no way from {source.name} to latitudes and longitudes. State a system that "
        "is tied to the globe."
    )


def to_degrees(
    crs: str, x: FloatArray, y: FloatArray, geographic: str = WGS84
) -> tuple[FloatArray, FloatArray]:
    """The latitudes and longitudes of points in a system; NaN for any that is off the globe."""
    lon, lat = map(np.asarray, to_geographic(crs, geographic).transform(x, y))
    if not (known := (np.abs(lat) <= 90) & np.isfinite(lon)).all():
        lat, lon = np.where(known, lat, np.nan), np.where(known, lon, np.nan)
    return lat, lon
