"""Decides from a reference system in PROJJSON whether X, Y and Z are longitude, latitude, height.

Files and GeoDataFrames share these rules.
"""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sphpipe.coordinates.systems import System, parse_crs
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed

Crs = dict[str, Any]
LAT, LON, HEIGHT = "geometry.y", "geometry.x", "geometry.z"


def wgs84(with_height: bool = False) -> Crs:
    """EPSG:4326, or EPSG:4979 with its ellipsoidal height."""
    axes = [
        ("Geodetic latitude", "Lat", "north", "degree"),
        ("Geodetic longitude", "Lon", "east", "degree"),
        ("Ellipsoidal height", "h", "up", "metre"),
    ]
    keys = ("name", "abbreviation", "direction", "unit")
    ellipsoid = {"name": "WGS 84", "semi_major_axis": 6378137, "inverse_flattening": 298.257223563}
    return {
        "type": "GeographicCRS",
        "name": "WGS 84",
        "datum": {
            "type": "GeodeticReferenceFrame",
            "name": "World Geodetic System 1984",
            "ellipsoid": ellipsoid,
        },
        "coordinate_system": {
            "subtype": "ellipsoidal",
            "axis": [dict(zip(keys, axis, strict=True)) for axis in axes[: 2 + with_height]],
        },
        "id": {"authority": "EPSG", "code": 4979 if with_height else 4326},
    }


def parsed(stated: Crs | str | None, source: str) -> Crs | None:
    """The system that a file gives as PROJJSON, WKT or a code; None if it is undefined."""
    if isinstance(stated, str):
        stated = _from_text(stated, source)
    # A GeoPackage has no other way to leave it open.
    return None if not stated or str(stated.get("name")).startswith("Undefined") else stated


def is_in_degrees(crs: Crs) -> bool:
    """Whether X and Y are degrees east of Greenwich and north of the equator."""
    horizontal = _parts(crs)[0]
    axes = _axes(horizontal)[:2]
    meridian = horizontal.get("datum", {}).get("prime_meridian", {}).get("longitude", 0)
    return (
        # Not a derived system, such as one with a rotated pole.
        horizontal.get("type") in ("GeographicCRS", "GeodeticCRS")
        and {axis.get("direction") for axis in axes} == {"north", "east"}
        and all(_has_unit(axis, "degree", math.pi / 180) for axis in axes)
        and not (meridian.get("value") if isinstance(meridian, dict) else meridian)
    )


def system_of(own: Crs | None, given: System | None, source: str) -> System | None:
    """The system of a geometry: its own, or else the user's. None for degrees as they stand.

    What it says of heights holds for Z alone, and not for the table's other columns.
    """
    system = _chosen(own, given, source)
    return system and replace(system, vertical=None)


def radius_in(crs: Crs | None) -> float | None:
    """The semi-major axis of a system's ellipsoid, if it is stated in metres."""
    ellipsoid = (_parts(crs)[0] if crs else {}).get("datum", {}).get("ellipsoid", {})
    radius = ellipsoid.get("semi_major_axis", ellipsoid.get("radius"))
    return radius if isinstance(radius, int | float) else None


def warn_of_datum(own: Crs | None, source: str) -> None:
    """Warn that degrees on one of the Earth's older ellipsoids are used as they stand."""
    if own and 3 < abs((radius_in(own) or 0) - 6378137) < 2000:
        level = _parts(own)[0]
        warn(
            f"{source} is in {level.get('name')}, which may be hundreds of metres from WGS 84. Its "
            "degrees are used as they are. To shift them, give that system as crs= (--crs)."
        )


def _chosen(own: Crs | None, given: System | None, source: str) -> System | None:
    if own is None or (given is None and is_in_degrees(own)):
        return given
    system = System.of(own, source)
    if given is None:
        return system
    if not system.is_level_with(given):
        warn(f"{source} states its own system, {system.name}, so {given.name} is not used.")
        return _chosen(own, None, source)
    return system if system.vertical else given


def geometry_axes(own: Crs | None, given: Iterable[str]) -> dict[str, str]:
    """The columns for a geometry's coordinates. `given` are those that the user's system has."""
    roles = list(given)
    if own is not None and is_in_degrees(own):
        roles = ["lat", "lon"]
    elif own is not None:
        roles = ["y", "x", *"z" * is_geocentric(own)]
    return dict(zip(roles, (LAT, LON, HEIGHT), strict=False))


def is_geocentric(crs: Crs) -> bool:
    """Whether X, Y and Z are from the body's centre."""
    return any(axis.get("direction") == "geocentricZ" for axis in _axes(_parts(crs)[0]))


def has_ellipsoidal_height(crs: Crs) -> bool:
    """Whether Z is in metres above the ellipsoid."""
    vertical = [axis for part in _parts(crs) for axis in _axes(part)][2:]
    return len(vertical) == 1 and (
        str(vertical[0].get("name")).lower() == "ellipsoidal height"
        and _has_unit(vertical[0], "metre", 1)
    )


def check_z(crs: Crs | None, cure: str, place: str = "") -> None:
    """Refuse to take Z for the height, unless the reference system says that it is."""
    if crs is None or not has_ellipsoidal_height(crs):
        raise InputError(
            f"{f'{place}: the' if place else 'The'} points have a Z, but their reference system "
            f"does not say that it is in metres above the ellipsoid. If it is, pass {cure}; else "
            "name another column."
        )


def check_free(names: Iterable[Any], added: Iterable[str], place: str = "") -> None:
    """Refuse a table whose own column is named as a coordinate of its geometry."""
    if taken := [name for name in names if name in added]:
        raise InputError(
            f"{f'{place}: column' if place else 'Column'} {taken[0]!r} is in the way of the "
            "geometry's own. Rename it."
        )


def urn(crs: Crs) -> str | None:
    """The system's name in OGC's notation, if it or its parts have codes."""
    for parts in ([crs], _parts(crs)):
        if all("id" in part for part in parts):
            codes = ["crs:{authority}::{code}".format(**part["id"]) for part in parts]
            return "urn:ogc:def:" + ",".join(["crs"] * (len(codes) > 1) + codes)
    return None


def are_same(one: Crs | None, other: Crs | None) -> bool:
    """Whether two files' coordinates mean the same. All put X first, whatever the axes' order."""
    return _identity(one) == _identity(other)


def _identity(crs: Crs | None) -> Any:
    name = urn(crs) if crs else None
    return name.replace("OGC::CRS84", "EPSG::4326") if name else crs


def _from_text(text: str, source: str) -> Crs:
    usual = r"(?i)(?:urn:ogc:def:crs:)?(?:OGC|EPSG):(?:[\d.]*:)?(?:CRS84|4326|(CRS84h|4979))"
    if code := re.fullmatch(usual, text):
        return wgs84(with_height=bool(code[1]))
    needed("pyproj", "geo", source)
    try:
        return json.loads(parse_crs(text).to_json())
    except InputError:
        raise InputError(
            f"{source}: the reference system {text[:60]!r} is unknown. Write the file again with "
            "a known one, such as EPSG:4326."
        ) from None


def _parts(crs: Crs) -> list[Crs]:
    """The horizontal system, and then any vertical one."""
    if crs.get("type") == "BoundCRS":
        return _parts(crs["source_crs"])
    return [part for each in crs.get("components", []) for part in _parts(each)] or [crs]


def _axes(crs: Crs) -> list[dict[str, Any]]:
    return crs.get("coordinate_system", {}).get("axis", [])


def _has_unit(axis: dict[str, Any], name: str, factor: float) -> bool:
    unit = axis.get("unit")
    if isinstance(unit, dict):
        return math.isclose(unit.get("conversion_factor", 0), factor, rel_tol=1e-12)
    return unit == name
