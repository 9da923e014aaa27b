"""The points of a GeoDataFrame as columns."""

from __future__ import annotations

from typing import Any

from sphpipe.errors import InputError
from sphpipe.formats.tables.crs import HEIGHT, LAT, LON, check_free, check_z, is_in_degrees


def is_geodataframe(table: Any) -> bool:
    """Whether a table is a GeoDataFrame, told without importing GeoPandas."""
    return hasattr(type(table), "geometry")


def with_coordinates(table: Any) -> Any:
    """The table with the columns `LAT` and `LON`, and `HEIGHT` if the points have one."""
    crs, geometry = table.crs, table.geometry
    if crs is None or not is_in_degrees(crs.to_json_dict()):
        cure = 'to_crs("EPSG:4326")' if crs else 'set_crs("EPSG:4326"), if that is what they are'
        raise InputError(f"The points are not known to be in degrees east and north. Call {cure}.")
    if not (geometry.geom_type.dropna() == "Point").all():
        raise InputError("The geometries are not all points. Pass their centroids or vertices.")
    columns = {LAT: geometry.y, LON: geometry.x}
    if geometry.has_z.any():
        columns[HEIGHT] = geometry.z
    check_free(table.columns, columns)
    return table.assign(**columns)


def located(
    table: Any, chosen: dict[str, Any], takes_heights: bool
) -> tuple[Any, dict[str, Any], list[str]]:
    """The table with its points as columns, `chosen` with their labels, and the added labels."""
    full, chosen = with_coordinates(table), chosen | {"lat": LAT, "lon": LON}
    if takes_heights and chosen["height"] is None and HEIGHT in full.columns:
        check_z(table.crs.to_json_dict(), f'height="{HEIGHT}"')
        chosen["height"] = HEIGHT
    return full, chosen, [name for name in full.columns if name not in table.columns]
