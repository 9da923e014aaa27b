"""The unit of a column of heights."""

import re
from fractions import Fraction

from sphpipe.errors import InputError

_METRES = {
    "m|met(?:er|re)s?": Fraction(1),
    "kms?|kilomet(?:er|re)s?": Fraction(1000),
    "cm|centimet(?:er|re)s?": Fraction(1, 100),
    "mm|millimet(?:er|re)s?": Fraction(1, 1000),
    "ft|feet|foot": Fraction(3048, 10000),
}
UNITS = "|".join(_METRES)
_OTHER_UNITS = (
    "us|usft|ftus|survey|kft|hft|fl|mi|miles?|nmi?|yds?|yards?|inch(?:es)?|dm|dam|gpm|re|radii"
    "|[hk]?pa|[md]?bar|mb|fathoms?|depth|down|[0-9]*00"
)
_NO_UNIT = "in|above|the|wgs|grs|84|80|ell|ellipsoid(?:al)?|geodetic|gps|hae|a?msl|asl"


def metres_per_unit(name: str, stated: str, source: str) -> Fraction:
    """The unit in a column's name, or ``stated`` in a row of units or an attribute; else metres."""
    bracketed = " ".join(re.findall(r"[(\[{](.*?)[)\]}]", name))
    # A column without a header is named by its number, which is no factor.
    named = [] if re.fullmatch(r"column_\d+", name) else _words(name)
    unknown = [word for word in named if re.fullmatch(_OTHER_UNITS, word)]
    unknown += [
        word for word in _words(f"{bracketed} {stated}")
        if not re.fullmatch(f"{UNITS}|{_NO_UNIT}", word)
    ]  # fmt: skip
    factors = {
        factor
        for word in named + _words(stated)
        for unit, factor in _METRES.items()
        if re.fullmatch(
            f"(?:.*(?:height|hgt|alt|altitude|elev|elevation)|h|z)?(?:in)?(?:{unit})", word
        )
    }
    if unknown or len(factors) > 1:
        problem = f"is marked {unknown[0]!r}" if unknown else "is marked with two units"
        raise InputError(
            f"{source}: the height column {name!r} {problem}. "
            "Give heights upward, in one of m, km, cm, mm or ft."
        )
    return factors.pop() if factors else Fraction(1)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())
