"""What a name or a unit says about the numbers of a height."""

from __future__ import annotations

import re
from fractions import Fraction

from sphpipe.coordinates.columns import Column, words
from sphpipe.errors import InputError

_METRES = {
    "m|met(?:er|re)s?": Fraction(1),
    "kms?|kilomet(?:er|re)s?": Fraction(1000),
    "cm|centimet(?:er|re)s?": Fraction(1, 100),
    "mm|millimet(?:er|re)s?": Fraction(1, 1000),
    "ft|feet|foot": Fraction(3048, 10000),
}
_UNITS = "|".join(_METRES)
_OTHER_UNITS = (
    "us|usft|ftus|survey|kft|hft|fl|mi|miles?|nmi?|yds?|yards?|inch(?:es)?|dm|dam|gpm|re|radii"
    "|radius|[hk]?pa|[md]?bar|mb|fathoms?|depth|down|[0-9]*00"
)
_NO_UNIT = "in|above|the|wgs|grs|84|80|ell|ellipsoid(?:al)?|geodetic|gps|hae|a?msl|asl"
_DATUM = "ellipsoidal|ellipsoid|ell|geodetic|wgs84"
# Not elevation, or anything above sea level: that is up to 100 m from the ellipsoid.
USUAL = re.compile(
    f"(?:{_DATUM})?(?:height|hgt|h|hae|altitude|alt)(?:above|the|in|{_DATUM}|{_UNITS}){{0,5}}"
)


def metres_per_unit(column: Column, source: str) -> Fraction | None:
    """Metres in the unit that a column's name or attributes state; None if they state none."""
    name = column.name
    stated = column.units + " down" * (column.positive.lower() == "down")
    bracketed = " ".join(re.findall(r"[(\[{](.*?)[)\]}]", name))
    # A column without a header is named by its number, which is no factor.
    named = [] if column.is_unnamed else words(name)
    unknown = [word for word in named if re.fullmatch(_OTHER_UNITS, word)]
    unknown += [
        word for word in words(f"{bracketed} {stated}")
        if not re.fullmatch(f"{_UNITS}|{_NO_UNIT}", word)
    ]  # fmt: skip
    factors = {
        factor
        for word in named + words(stated)
        for unit, factor in _METRES.items()
        if re.fullmatch(
            f"(?:.*(?:height|hgt|alt|altitude|elev|elevation)|h|z)?(?:in)?(?:{unit})", word
        )
    }
    if unknown or len(factors) > 1:
        problem = f"is marked {unknown[0]!r}" if unknown else "is marked with two units"
        raise InputError(
            f"{source}: the height {name!r} {problem}. Give heights above the ellipsoid, upward, "
            "in one of m, km, cm, mm or ft, and mark them so."
        )
    return factors.pop() if factors else None
