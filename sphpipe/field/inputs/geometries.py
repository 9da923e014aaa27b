"""The points of a GeoDataFrame as columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError
from sphpipe.formats.tables.crs import (
    HEIGHT,
    LAT,
    LON,
    check_free,
    check_z,
    geometry_axes,
    system_of,
)


def is_geodataframe(table: Any) -> bool:
    """Whether a table is a GeoDataFrame, told without importing GeoPandas."""
    return hasattr(type(table), "geometry")


def gives_positions(table: Any, positions: Mapping[str, Any]) -> bool:
    """Whether a table's geometry places its points, since the user has named no other columns."""
    return is_geodataframe(table) and all(x is None for k, x in positions.items() if k != "z")


def with_axes(
    table: Any, positions: Mapping[str, Any], given: System | None
) -> tuple[Any, dict[str, Any], System | None]:
    """The table with its points as columns, the labels of those, and their system."""
    crs, geometry = table.crs and table.crs.to_json_dict(), table.geometry
    if crs is None and given is None:
        raise InputError(
            'The points have no reference system. Pass crs=, or call set_crs("EPSG:4326") if they '
            "are in degrees east and north."
        )
    if not (geometry.geom_type.dropna() == "Point").all():
        raise InputError("The geometries are not all points. Pass their centroids or vertices.")
    columns = {LAT: geometry.y, LON: geometry.x}
    if geometry.has_z.any():
        columns[HEIGHT] = geometry.z
    check_free(table.columns, columns)
    system, labels = system_of(crs, given, "The table"), geometry_axes(crs, positions)
    if positions.get("z") is not None:
        labels["z"] = positions["z"]
    elif HEIGHT in columns and system and system.z_metres:
        labels["z"] = HEIGHT
    return table.assign(**columns), labels, system


def chosen_height(table: Any, labels: Mapping[str, Any]) -> str | None:
    """The height of a table from `with_axes`, unless a z gives it: Z, if that is ellipsoidal."""
    if "z" in labels or HEIGHT not in table.columns:
        return None
    check_z(table.crs and table.crs.to_json_dict(), f'height="{HEIGHT}"')
    return HEIGHT
