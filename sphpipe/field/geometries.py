"""The points of a GeoDataFrame as columns."""

from __future__ import annotations

from typing import Any

from sphpipe.errors import InputError

LAT, LON, HEIGHT = "geometry.y", "geometry.x", "geometry.z"


def is_geodataframe(table: Any) -> bool:
    return hasattr(type(table), "geometry")


def with_coordinates(table: Any) -> Any:
    """The table with the columns `LAT` and `LON`, and `HEIGHT` if the points have one."""
    crs, geometry = table.crs, table.geometry
    in_degrees = crs is not None and crs.is_geographic and crs.axis_info[0].unit_name == "degree"
    if not in_degrees or crs.prime_meridian.longitude:
        cure = 'to_crs("EPSG:4326")' if crs else 'set_crs("EPSG:4326"), if that is what they are'
        raise InputError(f"The points are not known to be in degrees east and north. Call {cure}.")
    if not (geometry.geom_type.dropna() == "Point").all():
        raise InputError("The geometries are not all points. Pass their centroids or vertices.")
    columns = {LAT: geometry.y, LON: geometry.x}
    if geometry.has_z.any():
        columns[HEIGHT] = geometry.z
    if taken := [name for name in columns if name in table.columns]:
        raise InputError(f"Column {taken[0]!r} is in the way of the geometry's own. Rename it.")
    return table.assign(**columns)


def located(
    table: Any, chosen: dict[str, Any], takes_heights: bool
) -> tuple[Any, dict[str, Any], list[str]]:
    """The table with its coordinates, the choice of columns that uses them, and the added ones."""
    full, chosen = with_coordinates(table), chosen | {"lat": LAT, "lon": LON}
    if takes_heights and chosen["height"] is None and HEIGHT in full.columns:
        axes = [(axis.name.lower(), axis.unit_name) for axis in table.crs.axis_info[2:]]
        if axes != [("ellipsoidal height", "metre")]:
            raise InputError(
                "The points have a Z, but their reference system does not say that it is in metres "
                f'above the ellipsoid. If it is, pass height="{HEIGHT}"; else name another column.'
            )
        chosen["height"] = HEIGHT
    return full, chosen, [name for name in full.columns if name not in table.columns]
