"""What a name or a unit says about the numbers of a latitude or longitude."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.columns import Column, Syntax, plain, words
from sphpipe.errors import InputError, warn

# Each unit's spellings, and its number in a half turn.
_UNITS = {
    "degrees": ("deg|degs|degrees?|dd|decimal|dec", 180.0),
    "radians": ("rad|rads|radians?", math.pi),
    "gon": ("gons?|grads|grades|gradians?", 200.0),
    "arcminutes": ("arcmin|arcminutes?", 180 * 60.0),
    "arcseconds": ("arcsecs?|arcseconds?", 180 * 3600.0),
    "milliarcseconds": ("mas|milliarcseconds?", 180 * 3600e3),
    "e5": ("e5", 180e5),
    "e6": ("e6|[uμ]deg|microdeg|microdegrees?", 180e6),
    "e7": ("e7", 180e7),
    "semicircles": ("semicircles?", 2.0**31),
}
# Degrees, minutes and perhaps seconds in one number: its factor to ddmm.m or ddmmss.s.
PACKED = {"ddmm": 1, "ddmmss": 1, "dd.mm": 100, "dd.mmss": 10_000}
# Degrees and minutes in some spelling that the cells must show.
SEXAGESIMAL = "dms"
_PACKED_NAMES = {
    "ddmm": "d?ddmm(?:m*)|nmea",
    "ddmmss": "d?ddmmss(?:s*)",
    SEXAGESIMAL: "dms|dm|ddm|dmm|sexagesimal|mm+|mmss+",
}
_SPELLINGS = {name: spelled for name, (spelled, _) in _UNITS.items()} | _PACKED_NAMES
_STEMS = {"lat": "latitudes?|latitud|lats?", "lon": "longitudes?|longitud|long|lons?|lng"}
_FORWARD = {"lat": "north|n", "lon": "east|e"}
_BACKWARD = {"lat": "south(?:ward)?|s", "lon": "west(?:ward)?|w"}
_BEFORE = "decimal|dec|geodetic|gps|site|station|wgs84"
_FILLERS = "in|decimal|dec|degrees?|deg|dd|wgs84"
_LENGTHS = r"[ck]?m|(?:kilo)?met(?:er|re)s?|ft|feet"
# Multiples of a degree or radian that are not in the table.
_SCALED = (
    r"(?i)(?<![a-z])(?:m|c|n|milli|centi|deci|nano|(?:[uμµ]|micro)(?=rad))[ _-]?(?:deg|rad)"
    r"|^(?:0?\.\d+|10+|1e-?[1-489])\W*(?:deg|rad)|(?:deg|rad)\w* ?[*/x] ?10+\b"
)
_NO_UNIT = r"(?i)\W*(?:|1|none|unknown|n/?a)\W*"
# The units that tell which angle a variable is. Plain "degrees" is no degree south.
CF_UNITS = {
    "lat": "(?!degrees$)degrees?[_ ]?(n|north|s|south)",
    "lon": "degrees?[_ ]?(e|east|w|west)",
}
PLAIN = 3
_FORMAT_WORDS = (*_UNITS, *PACKED, "minutes", "seconds", "signed", "south", "west", "colatitude")


class Sense(Enum):
    """The direction in which an angle's numbers increase."""

    SIGNED = auto()
    # South or west is positive, and a negative number is north or east.
    REVERSED = auto()
    # The header names the southern or western hemisphere, so a negative number is in doubt.
    HEMISPHERE = auto()
    COLATITUDE = auto()


@dataclass(frozen=True)
class AngleUnit:
    """The unit and the sense of an angle's numbers."""

    unit: str = "degrees"
    sense: Sense = Sense.SIGNED

    def size(self, numbers: FloatArray) -> FloatArray:
        """The numbers in degrees, in their own sense; infinite where minutes or seconds pass 60."""
        if self.unit in ("degrees", SEXAGESIMAL):
            return numbers
        if self.unit not in PACKED:
            return numbers / _UNITS[self.unit][1] * 180
        # Without the rounding, 48.13 would have 12 minutes and 99.99… seconds.
        rest = np.round(np.abs(numbers) * PACKED[self.unit], 8)
        degrees = limit = np.zeros_like(rest)
        for _ in range(2 if self.unit.endswith("ss") else 1):
            rest, part = np.divmod(rest, 100)
            degrees, limit = (degrees + part) / 60, np.maximum(limit, part)
        return np.where(limit > 60, np.inf, np.copysign(rest + degrees, numbers))

    def north_or_east(self, degrees: FloatArray) -> FloatArray:
        """Signed degrees, from degrees in this sense."""
        if self.sense is Sense.COLATITUDE:
            degrees = 90 - degrees
        elif self.sense is not Sense.SIGNED:
            degrees = -degrees
        return degrees

    def __str__(self) -> str:
        senses = {Sense.SIGNED: "", Sense.COLATITUDE: " from the north pole"}
        return self.unit + senses.get(self.sense, " south or west")


DEGREES = AngleUnit()
# A geometry is in signed degrees, whatever the columns beside it say.
GEOMETRY_FORMAT = "degrees,signed"


@dataclass(frozen=True)
class AngleFormat:
    """The parsed ``angle_format`` option, which overrules the table's names and units."""

    unit: str | None = None
    # The number of columns after each angle's own that hold its minutes and seconds.
    parts: int | None = None
    senses: tuple[Sense, Sense] | None = None

    @classmethod
    def parse(cls, text: str | None, syntax: Syntax) -> AngleFormat:
        given = set() if text is None else set(re.findall(r"[^,\s]+", str(text).lower()))
        units = given & {*_UNITS, *PACKED, "minutes", "seconds"}
        senses = given - units
        if (
            given - set(_FORMAT_WORDS)
            or len(units) > 1
            or {"south", "colatitude"} <= senses
            or ("signed" in senses and len(senses) > 1)
        ):
            raise InputError(
                f"{syntax.option('angle_format', str(text))} does not say one thing. Join a unit "
                f"and a sense by a comma, from {', '.join(_FORMAT_WORDS)}."
            )
        unit = next(iter(units), None)
        parts = None if unit is None else {"minutes": 1, "seconds": 2}.get(unit, 0)
        lat = Sense.REVERSED if "south" in senses else Sense.SIGNED
        lat = Sense.COLATITUDE if "colatitude" in senses else lat
        lon = Sense.REVERSED if "west" in senses else Sense.SIGNED
        return cls("degrees" if parts else unit, parts, (lat, lon) if senses else None)


def rank(name: str, role: str) -> int:
    """Score a name as latitude or longitude: `PLAIN` for signed degrees, less otherwise, or 0."""
    # Any other word may change the meaning, as in lat_error or mag_lat.
    text, fillers = plain(name), f"{_FILLERS}|{_FORWARD[role]}"
    if re.fullmatch(f"(?:{_BEFORE})?(?:{_STEMS[role]})(?:{fillers}){{0,4}}", text):
        # LatS is southern, or the seconds beside LatD.
        return 1 if words(name)[-1] == "s" else PLAIN
    marks = f"{_BACKWARD[role]}|{_FORWARD[role]}|positive|pos|negative|neg"
    after = "|".join([_FILLERS, marks, *_SPELLINGS.values(), "d|1e[567]"])
    before = f"(?:{_BEFORE}|{marks}{'|co' * (role == 'lat')}){{0,2}}"
    # Minutes and seconds that have a column of their own are not the angle.
    if re.search(f"(?:{_STEMS[role]})m+$", text) or len(text) > 60:
        return 0
    return 2 if re.fullmatch(f"{before}(?:{_STEMS[role]})(?:{after}){{0,5}}", text) else 0


def is_unit(text: str) -> bool:
    """Whether a cell below the header is the unit of an angle."""
    known = "|".join([*_SPELLINGS.values(), *_FORWARD.values(), *_BACKWARD.values(), "ss+"])
    found = _marks(text)
    return all(re.fullmatch(known, word) for word in found) and bool(
        re.search(r"[°º]|^\W*-\W*$|\w\w", text)
    )


def angle_unit(
    column: Column, role: str, other: str, stated: AngleFormat, source: str, syntax: Syntax
) -> AngleUnit:
    """A column's unit and sense: from ``angle_format``, or else from its name and attributes.

    `other` is the name of the other angle's column.
    """

    def doubt(problem: str, *formats: str) -> InputError:
        options = " or ".join(syntax.option("angle_format", each) for each in formats)
        return InputError(f"{source}: column {column.name!r} {problem}. Settle it with {options}.")

    own = "" if column.is_unnamed else column.name
    marks = _marks(own) + _marks(column.units)
    units = [name for name, x in _SPELLINGS.items() if any(re.fullmatch(x, m) for m in marks)]
    if re.search(r"(?i)dd\.mm", f"{own} {column.units}"):
        units = ["dd.mmss" if re.search(r"(?i)dd\.mmss", f"{own} {column.units}") else "dd.mm"]
    # "Degrees" goes with the units that are parts of one, as in degE7.
    if len(units) > 1 and not {"radians", "gon"} & set(units):
        units = [unit for unit in units if unit not in ("degrees", SEXAGESIMAL)] or [SEXAGESIMAL]
    if stated.unit is None:
        bracketed = re.findall(r"[(\[{]\s*(.*?)\s*[)\]}]", own)
        if any(re.fullmatch(_LENGTHS, text.lower()) for text in [*bracketed, column.units]):
            raise doubt(
                "is marked as a length, and must be converted unless it is an angle", "degrees"
            )
        if re.search(_SCALED, column.units):
            raise doubt(f"has the unit {column.units!r}, which must be converted", "degrees")
        if not (
            units
            or re.fullmatch(_NO_UNIT, column.units)
            or re.search("(?i)[°º]|deg", column.units)
            or _senses(column.units, role)
        ):
            warn(f"{source}: {column.name!r} is taken as degrees. Its unit is {column.units!r}.")
        if len(units) > 1:
            raise doubt(f"is marked both {units[0]} and {units[1]}", *units[:2])
        if "grad" in marks and re.search(_STEMS[role], plain(own)):
            raise doubt("is in grad, of which a turn may have 360 or 400", "degrees", "gon")
    found = AngleUnit(stated.unit or next(iter(units), "degrees"))
    if stated.senses:
        return replace(found, sense=stated.senses[role == "lon"])
    if role == "lat":
        described = plain(f"{own} {column.units} {column.standard_name} {column.long_name}")
        if re.search("colat|polarangle|polardistance", described):
            return replace(found, sense=Sense.COLATITUDE)
        if {"theta", "θ"} & set(marks) and not re.search("(?i)north", column.units):
            raise doubt("may be a colatitude", "colatitude", "colatitude,radians", "signed")
    # What both names share, as lat_s and lon_s do, is no hemisphere.
    shared = re.compile(rf"(?<![a-z])(?:{_BACKWARD[role]})(?![a-z])")
    texts = [column.units, f"positive {column.positive}"]
    texts += [] if shared.search(" ".join(_marks(other))) else [own]
    for text in texts:
        if senses := _senses(text, role):
            if len(senses) > 1:
                raise doubt("counts two ways", "signed", "south" if role == "lat" else "west")
            sense = senses.pop()
            by_cf = text is column.units and sense is Sense.HEMISPHERE
            return replace(found, sense=Sense.REVERSED if by_cf else sense)
    return found


def _marks(text: str) -> list[str]:
    """Split a name or unit into words, even those run together, as in ``latrad``."""
    stems = "|".join([*_STEMS.values(), "degrees?", "deg"])
    endings = "|".join([*_SPELLINGS.values(), "[nsew]|north|south|east|west"])
    # The s of a plural or of seconds is not south.
    text = re.sub(r"(?<=(?i:deg|ree|rad|ian))(?:\(s\)|['.]s\b)", "", text)
    text = re.sub(r"(?i)\bd(?:eg)?[\W_]+m(?:in)?[\W_]+s\b", "dms", text)
    found: list[str] = []
    for word in words(re.sub(r"(?i)(?:1?e|10\^)-?([567])(?!\d)", r" exp\1 ", text)):
        if word in ("5", "6", "7") and found[-1:] == ["exp"]:
            found[-1] = f"e{word}"
        elif not re.fullmatch(f"{stems}|{endings}", word) and (
            parts := re.fullmatch(f"(west|south)?((?:co)?(?:{stems}))({endings})?", word)
        ):
            found += [part for part in parts.groups() if part]
        else:
            found.append(word)
    return found


def _senses(text: str, role: str) -> set[Sense]:
    """Each sense that a text states."""
    spaced = " ".join(_marks(re.sub(r"\+(?=[A-Za-z])|(?<=[A-Za-z])\+", " positive ", text)))

    def has(pattern: str) -> bool:
        return re.search(f"(?<![a-z])(?:{pattern})(?![a-z])", spaced) is not None

    forward, backward = (f"(?:{each[role]})" for each in (_FORWARD, _BACKWARD))
    if not has(backward):
        return {Sense.SIGNED} if has(forward) else set()
    if re.search(rf"(?i)(?:[(\[/ ]-{backward}|\b{backward}-)(?![a-z])", text):
        return {Sense.SIGNED}
    positive = "pos(?:itive)? (?:to |is )?{0}|{0} (?:is )?pos(?:itive)?"
    stated = {Sense.SIGNED: forward, Sense.REVERSED: backward}
    if senses := {sense for sense, way in stated.items() if has(positive.format(way))}:
        return senses
    return {Sense.SIGNED if has(f"{forward}|neg(?:ative)?") else Sense.HEMISPHERE}
