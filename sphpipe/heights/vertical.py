"""What a file says of its heights, and how to say the same in a reference system."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sphpipe.coordinates.systems import horizontal_part, pyproj
from sphpipe.errors import InputError

KINDS = ("orthometric", "ellipsoidal")
_NO_STATEMENT = re.compile(r"(?i)\s*(unknown|unnamed|undefined|none|)\s*")


@dataclass(frozen=True)
class Unit:
    """A unit of length, with its EPSG code if it has a usual one."""

    name: str
    metres: float
    code: int = 32767

    @classmethod
    def of(cls, name: str, metres: float) -> Unit:
        """The known unit of this length, or else a new one."""
        known = (x for x in UNITS.values() if math.isclose(x.metres, metres, rel_tol=1e-8))
        return next(known, cls(name, metres))

    @classmethod
    def named(cls, text: str, place: str) -> Unit:
        """The unit that a file or an option names."""
        for pattern, unit in UNITS.items():
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", text.lower())):
                return unit
        raise InputError(
            f"{place}: the heights' unit {text!r} is not known. State it with height_unit= "
            "(--height-unit): m, ft or us-ft."
        )


METRE = Unit("metre", 1.0, 9001)
UNITS = {
    "m|met(er|re)s?": METRE,
    "(international|intl?)?(ft|foot|feet)": Unit("foot", 0.3048, 9002),
    "(us|survey|ussurvey)(ft|foot|feet)|(ft|foot|feet)us": Unit(
        "US survey foot", 1200 / 3937, 9003
    ),
    "cm|centimet(er|re)s?": Unit("centimetre", 0.01, 1033),
    "mm|millimet(er|re)s?": Unit("millimetre", 0.001, 1025),
}


@dataclass(frozen=True)
class Vertical:
    """Which of the `KINDS` some heights are, their unit and their datum; None if not stated."""

    kind: str | None = None
    unit: Unit | None = None
    datum: str | None = None

    def __or__(self, other: Vertical) -> Vertical:
        """This statement, completed by another."""
        datum = self.datum or (other.datum if self.kind in (None, other.kind) else None)
        return Vertical(self.kind or other.kind, self.unit or other.unit, datum)


def kind_of(name: str) -> str | None:
    """The kind of height that the name of a vertical system or datum stands for."""
    if _NO_STATEMENT.fullmatch(name):
        return None
    return "ellipsoidal" if re.search(r"(?i)ellips", name) else "orthometric"


def vertical_of(crs: Any, place: str) -> Vertical:
    """What a pyproj system says of heights."""
    while crs.is_bound:
        crs = crs.source_crs
    if crs.is_compound:
        return vertical_of(crs.sub_crs_list[-1], place)
    if not crs.is_vertical and len(crs.axis_info) < 3:
        return Vertical()
    axis = crs.axis_info[-1]
    if axis.direction != "up":
        what = "geocentric coordinates" if crs.is_geocentric else "depths"
        raise InputError(f"{place} holds {what} ({crs.name}). Convert them to heights first.")
    unit = Unit.of(axis.unit_name, axis.unit_conversion_factor)
    if not crs.is_vertical:
        return Vertical("ellipsoidal", unit)
    kinds = kind_of(crs.name), kind_of(datum := crs.datum.name)
    if "ellipsoidal" in kinds:
        return Vertical("ellipsoidal", unit)
    return Vertical(kinds[0] or kinds[1], unit, datum if kinds[1] else None)


def vertical_crs(code: int | None, name: str, unit: Unit) -> Any:
    """A vertical system in this unit: that of an EPSG code, or else of a datum with this name."""
    if code is None:
        return pyproj().CRS(_vertical_wkt(f"{name} height", name, 2005, unit))
    crs = pyproj().CRS.from_epsg(code)
    if vertical_of(crs, name).unit == unit:
        return crs
    for each in pyproj().database.query_crs_info("EPSG", "VERTICAL_CRS"):
        if each.name.startswith(crs.name.partition(" (")[0]):
            other = pyproj().CRS.from_epsg(each.code)
            axis = other.axis_info[0]
            same = Unit.of("", axis.unit_conversion_factor) == unit and axis.direction == "up"
            if same and other.datum == crs.datum:
                return other
    datum = crs.datum.to_json_dict().get("id", {}).get("code")
    return pyproj().CRS(
        _vertical_wkt(f"{crs.name} ({unit.name})", crs.datum.name, 2005, unit, datum)
    )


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
