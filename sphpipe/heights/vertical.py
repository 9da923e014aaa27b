"""What a file says of its heights, and how to say the same in a reference system."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

from sphpipe.coordinates.stated import METRE, Stated, Unit
from sphpipe.coordinates.systems import horizontal_part, parse_crs, pyproj, vertical_part
from sphpipe.errors import InputError

_NO_STATEMENT = re.compile(r"(?i)\s*(unknown|unnamed|undefined|none|)\s*")

_ELLIPSOID = re.compile(
    r"(?i)ellips|^(D_)?(WGS|World.Geodetic.System|GRS|NAD|ETRS|[EI]TRF)[\W_\d]*(ensemble|height)?$"
)

_SHORT_NAMES = {
    "egm08": "egm2008",
    "egm1996": "egm96",
    "navd88": "northamericanverticaldatum1988",
    "navd1988": "northamericanverticaldatum1988",
    "ngvd29": "nationalgeodeticverticaldatum1929",
    "ngvd1929": "nationalgeodeticverticaldatum1929",
    "cgvd28": "canadiangeodeticverticaldatumof1928",
    "nap": "normaalamsterdamspeil",
    "odn": "ordnancedatumnewlyn",
    "ahd": "australianheightdatum",
}


def kind_of(name: str) -> str | None:
    """The kind of height that the name of a vertical system or datum stands for."""
    if _NO_STATEMENT.fullmatch(name):
        return None
    return "ellipsoidal" if _ELLIPSOID.search(name) else "orthometric"


def is_same_datum(name: str, other: str) -> bool:
    """Whether two names stand for one vertical datum, in full or as its usual short form."""
    return _datum_key(name) == _datum_key(other)


def _datum_key(name: str) -> str:
    key = re.sub(r"[\W_]|(height|geoid|ensemble)$", "", name.lower())
    return _SHORT_NAMES.get(key, key)


def vertical_of(crs: Any, place: str) -> Stated:
    """What a pyproj system says of heights."""
    if (crs := vertical_part(crs)) is None:
        return Stated()
    axis = crs.axis_info[-1]
    if axis.direction != "up":
        what = "geocentric coordinates" if crs.is_geocentric else "depths"
        raise InputError(f"{place} holds {what} ({crs.name}). Convert them to heights first.")
    unit = Unit.of(axis.unit_name, axis.unit_conversion_factor)
    if not crs.is_vertical:
        return Stated("ellipsoidal", unit)
    kinds = kind_of(crs.name), kind_of(datum := datum_name(crs))
    if "ellipsoidal" in kinds:
        return Stated("ellipsoidal", unit)
    return Stated(kinds[0] or kinds[1], unit, datum if kinds[1] else None)


def mapped_crs(mapping: dict[str, Any] | None, place: str) -> Any:
    """The system of a CF grid mapping, or None."""
    if mapping and (text := mapping.get("crs_wkt") or mapping.get("spatial_ref")):
        return parse_crs(text, place)
    return pyproj().CRS.from_cf(mapping) if mapping and "grid_mapping_name" in mapping else None


def vertical_crs(stated: str | None, name: str, unit: Unit) -> Any:
    """Heights in this unit above the datum of a `stated` system, or else one with this name."""
    if stated is None:
        # The name must not read as that of ellipsoidal heights.
        name = re.sub(r"(?i)(ell)ips(oid(al)?|e)?", r"\1", name)
        return pyproj().CRS(_vertical_wkt(f"{name} height", name, 2005, unit))
    crs = pyproj().CRS(stated)

    def fits(system: Any) -> bool:
        axis = system.axis_info[0]
        return axis.direction == "up" and math.isclose(axis.unit_conversion_factor, unit.metres)

    if fits(crs):
        return crs
    title = re.sub(r"\bdepth\b", "height", crs.name)
    for each in pyproj().database.query_crs_info("EPSG", "VERTICAL_CRS"):
        if each.name.startswith(title.partition(" (")[0]):
            other = pyproj().CRS.from_epsg(each.code)
            if fits(other) and datum_name(other) == datum_name(crs):
                return other
    datum = datum_code(crs)
    return pyproj().CRS(_vertical_wkt(f"{title} ({unit.name})", datum_name(crs), 2005, unit, datum))


def _datum(crs: Any) -> dict[str, Any]:
    # pyproj has no datum for a vertical system on an ensemble of them, such as DVR90.
    return dict(crs.datum.to_json_dict() if crs.datum else crs.to_json_dict()["datum_ensemble"])


def datum_name(crs: Any) -> str:
    """The name of a vertical system's datum."""
    return str(_datum(crs)["name"])


def datum_code(crs: Any) -> int | None:
    """The EPSG code of a system's datum, if it states one."""
    own = _datum(crs).get("id", {})
    return int(own["code"]) if own.get("authority") == "EPSG" else None


def with_heights(crs: Any, vertical: Any, unit: Unit, for_las: bool = False) -> str:
    """A system with a `vertical` one, or with ellipsoidal heights for None, as WKT that files hold.

    That is version 1 where it can say the same, since LAS knows no other.
    """
    level = horizontal_part(crs)
    # PROJ puts these words into the name of a system with three axes, and leaves them there.
    if (plain := level.name.removesuffix(" (Ellipsoidal height)")) != level.name:
        level = pyproj().CRS(level.to_json_dict() | {"name": plain})
    if vertical is None and level.is_geographic and unit == METRE and not for_las:
        code = level.to_3d().to_epsg(100)
        if code and len((whole := pyproj().CRS.from_epsg(code)).axis_info) == 3:
            return str(whole.to_wkt())
    name = vertical.name if vertical else "Ellipsoidal height"
    # Type 2002 makes a projection with three axes, for which GDAL writes no GeoTIFF keys at all.
    own = _vertical_wkt(name, "Ellipsoid", 2002 if for_las else 2005, unit)
    upright = vertical.to_wkt("WKT1_GDAL") if vertical else own
    with suppress(pyproj().exceptions.CRSError):
        if flat := level.to_wkt("WKT1_GDAL"):
            return f'COMPD_CS["{_plain(level.name)} + {_plain(name)}",{flat},{upright}]'
    return str(pyproj().crs.CompoundCRS(f"{level.name} + {name}", [level, upright]).to_wkt())


def _vertical_wkt(name: str, datum: str, kind: int, unit: Unit, code: int | None = None) -> str:
    def authority(number: int | None) -> str:
        return f',AUTHORITY["EPSG","{number}"]' if number and number != Unit.code else ""

    return (
        f'VERT_CS["{_plain(name)}",VERT_DATUM["{_plain(datum)}",{kind}{authority(code)}],'
        f'UNIT["{unit.name}",{unit.metres:.15g}{authority(unit.code)}],AXIS["Up",UP]]'
    )


def _plain(name: str) -> str:
    return re.sub(r'["|]', "", name)
