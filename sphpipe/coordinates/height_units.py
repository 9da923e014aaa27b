"""What a column, or the text above it, states of its heights: their unit and their surface."""

from __future__ import annotations

import re
from collections.abc import Iterable

from sphpipe.coordinates.columns import Column, Syntax, words
from sphpipe.coordinates.stated import METRE, UNITS, Unit
from sphpipe.errors import InputError

STEMS = ("height", "hgt", "altitude", "alt", "elevation", "elev", "ele")
CF_SURFACE = re.compile(
    r"(?P<ellipsoidal>\w*height_above_reference_ellipsoid)|(?P<orthometric>"
    r"((surface|bedrock|ground_level)_)?altitude"
    r"|\w*height_above_(geoid|(mean_)?sea_level|geopotential_datum))"
)
_ABOVE = r"above[\W_]*(?:the[\W_]*)?"
_WORDS = {
    "ellipsoidal": r"ellipsoid(?:al)?|ellip(?:se?)?|ell|geodetic|hae|wgs[\W_]?84|grs[\W_]?80",
    "orthometric": rf"orthometric|orthom?|a?msl|m?asl|(?:mean[\W_]*)?sea[\W_]*level|{_ABOVE}geoid"
    r"|(?:navd|ngvd|cgvd|egm)[\W_]?\d*|nhn|nap|odn|ahd",
}
# A word of its own, or one that is run together with the word for height, as in hMSL.
_BEFORE = "|".join(["(?<![a-z])", "(?<=^h)", *(f"(?<={stem})" for stem in STEMS)])
SURFACE = re.compile(
    f"(?i)(?:{_BEFORE})(?:{_ABOVE})?(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _WORDS.items())
    + f")(?=[^a-z]|$|{'|'.join(STEMS)})"
)
_FEET = "f(?:ee|oo)?t"
US_FEET = re.compile(
    rf"(?i)(?<![a-z])(?:(?:u\.?s|survey)[\W_]*(?:survey[\W_]*)?{_FEET}|{_FEET}[\W_]*us(?![a-z]))"
)
LENGTH = "|".join(UNITS)
_OTHER_UNITS = (
    "us|survey|kft|hft|fl|mi|miles?|nmi?|yds?|yards?|inch(?:es)?|dm|dam|gpm|re|radii"
    "|radius|[hk]?pa|[md]?bar|mb|fathoms?|depth|down|[0-9]*00"
)
_NO_UNIT = "in|above|the|wgs|grs|84|80|gps|international|intl"
_DATUM = "ellipsoidal|ellipsoid|ell|geodetic|wgs84"
# Not elevation, or anything above sea level: that is up to 100 m from the ellipsoid.
USUAL = re.compile(
    f"(?:{_DATUM})?(?:height|hgt|h|hae|altitude|alt)(?:above|the|in|{_DATUM}|{LENGTH}){{0,5}}"
)
_SUBJECT = rf"(?:{'|'.join(STEMS)})s?|z|vertical"
# After a number a unit is part of a measure, as in "antenna height 2 ft"; and km/h is a speed.
_NOTED_UNIT = re.compile(rf"(?i)(?<![\w/-])(?<!\d )(?:{LENGTH}|kft|miles|yards|fathoms)(?![\w/-])")
# These make a clause tell of something else than the heights in the rows.
_ASIDE = re.compile(
    rf"(?i)(?<![\w.])[\d.]+ ?(?:{LENGTH})\b|accura|precis|error|uncert|resolu|offset|conver|\bnot\b"
)


def surface_of(column: Column, notes: str = "") -> str | None:
    """The surface that a column's name states, or else its attributes, or else the `notes`."""
    by_cf = CF_SURFACE.fullmatch(column.standard_name)
    for kinds in (
        _surfaces(column.name),
        {column.stated.surface, by_cf.lastgroup if by_cf else None} - {None},
        _surfaces(f"{column.long_name} {column.units}"),
    ):
        if kinds:
            # Heights in "WGS84 EGM96" are above that geoid.
            return "orthometric" if "orthometric" in kinds else "ellipsoidal"
    # In prose these words tell of the latitudes, and both kinds may tell how one became the other.
    text = re.sub(r"(?i)geodetic|wgs\W?84|grs\W?80", "", " ".join(_clauses(column, notes)))
    return kinds.pop() if len(kinds := _surfaces(text)) == 1 else None


def _surfaces(text: str) -> set[str | None]:
    return {found.lastgroup for found in SURFACE.finditer(text)}


def unit_of(column: Column, source: str, syntax: Syntax = Syntax.COMMAND) -> Unit | None:
    """The unit that a column's name or attributes state. Depths and unknown units raise."""
    name, units = (US_FEET.sub(" usft ", SURFACE.sub(" ", x)) for x in (column.name, column.units))
    is_depth = column.positive.lower() == "down" or column.standard_name.startswith("depth")
    stated = units + " down" * is_depth
    bracketed = " ".join(re.findall(r"[(\[{](.*?)[)\]}]", name))
    # A column without a header is named by its number, which is no factor.
    named = [] if column.is_unnamed else words(name)
    unknown = [word for word in named if re.fullmatch(_OTHER_UNITS, word)]
    unknown += [
        word for word in words(f"{bracketed} {stated}")
        if not re.fullmatch(f"{LENGTH}|{_NO_UNIT}", word)
    ]  # fmt: skip
    found = {
        unit
        for word in named + words(stated)
        for spelled, unit in UNITS.items()
        if re.fullmatch(f"(?:.*(?:{'|'.join(STEMS)})|h|z)?(?:in)?(?:{spelled})", word)
    }
    if US_FEET.search(f"{column.name} {column.units}"):
        # "ft" may stand for either foot.
        found.discard(Unit.named("ft", source))
    if unknown or len(found) > 1:
        problem = f"is marked {unknown[0]!r}" if unknown else "is marked with two units"
        option = "" if syntax is Syntax.ATTRIBUTE else f" or pass {syntax.flag('height_unit')}"
        raise InputError(
            f"{source}: the height {column.name!r} {problem}. Give heights above the ellipsoid, "
            f"upward, in one of m, km, cm, mm, ft or us-ft, and mark them so{option}."
        )
    return found.pop() if found else column.stated.unit


def noted_unit(column: Column, notes: str, source: str, syntax: Syntax) -> Unit | None:
    """The unit that the text above a table gives for a column. Raises if it leaves a doubt."""
    notes = US_FEET.sub("usft", notes)
    said, clear = _noted_units(_clauses(column, notes)), True
    if not said:
        about = re.compile(
            rf"(?i)(?<![a-z])(?:{_SUBJECT}|units?|{re.escape(column.name)})(?![a-z])"
        )
        said, clear = _noted_units(filter(about.search, notes.splitlines())), False
        said.pop(METRE, None)
    if not said or (clear and len(said) == 1 and None not in said):
        return next(iter(said), None)
    text = next(text for unit, text in said.items() if unit != METRE).strip()[:80]
    raise InputError(
        f"{source}: the text above the rows says {text!r}. Give the unit of {column.name!r} with "
        f"{syntax.flag('height_unit')}: m, km, ft or us-ft."
    )


def _noted_units(texts: Iterable[str]) -> dict[Unit | None, str]:
    """Each unit in some texts, with one that has it. None stands for those that are not read."""
    return {
        next((x for name, x in UNITS.items() if re.fullmatch(name, found[0].lower())), None): text
        for text in texts
        for found in _NOTED_UNIT.finditer(text)
    }


def _clauses(column: Column, notes: str) -> list[str]:
    """The parts of the notes that begin with a word for the column, as "All heights are" does."""
    own = f"{_SUBJECT}|{re.escape(column.name)}"
    start = re.compile(rf"(?i)\W*(?:(?:all|the|note|units?|gps|gnss)\W+)*(?:{own})(?![\w-])")
    parts = re.split(r"[\r\n;,]|\. | and ", notes)
    return [x for x in parts if start.match(SURFACE.sub(" ", x)) and not _ASIDE.search(x)]
