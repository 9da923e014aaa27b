"""Finding the coordinates among a table's columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sphpipe.errors import InputError
from sphpipe.formats.tables.heights import UNITS

# For each coordinate to be read, the column that the user named or numbered, if any.
Wanted = Mapping[str, str | None]
ANGLES = ("lat", "lon")


@dataclass(frozen=True)
class Role:
    """A coordinate, and the names that surely mean it once all but letters and digits is gone."""

    noun: str
    usual: re.Pattern[str]


def _angle(stems: str, direction: str) -> re.Pattern[str]:
    # Other words may change the meaning, as in lat_error, mag_lat, lat (rad) or lon (W).
    before = "decimal|dec|geodetic|gps|site|station|wgs84"
    after = f"in|decimal|dec|degrees?|deg|dd|wgs84|{direction}|{direction[0]}"
    return re.compile(f"(?:{before})?(?:{stems})(?:{after}){{0,4}}")


_DATUM = "ellipsoidal|ellipsoid|ell|geodetic|wgs84"
_PART_OF_TIME = re.compile("month|mon|day|doy|dayofyear|hours?|hr|timeofday|(?:local|gps)time")
ROLES = {
    "lat": Role("latitude", _angle("latitudes?|latitud|lats?", "north")),
    "lon": Role("longitude", _angle("longitudes?|longitud|long|lons?|lng", "east")),
    # Not elevation, or anything above sea level: that is up to 100 m from the ellipsoid.
    "height": Role(
        "height",
        re.compile(
            f"(?:{_DATUM})?(?:height|hgt|h|hae|altitude|alt)"
            f"(?:above|the|in|{_DATUM}|{UNITS}){{0,5}}"
        ),
    ),
    "time": Role(
        "time",
        re.compile(
            "(?:utc|iso)?(?:time|date|datetime|timestamp|epoch|utc|(?:decimal|dec)?year)"
            "(?:in|utc|gmt|iso|8601|decimal|years?|yr){0,3}"
        ),
    ),
}


def position(choice: str | None) -> int | None:
    """The index of a column that was given by its number, counted from 1."""
    return int(choice) - 1 if choice and re.fullmatch("[1-9][0-9]{0,8}", choice) else None


def candidates(names: Sequence[str], role: str, choice: str | None) -> list[int]:
    """The columns that could hold a coordinate."""
    if choice is None:
        usual = [i for i, name in enumerate(names) if ROLES[role].usual.fullmatch(_plain(name))]
        # Among small letters, a capital H is the height above the geoid, or a magnetic intensity.
        return [i for i in usual if not re.match(r"H(\W|$)", names[i]) or "".join(names).isupper()]
    if (index := position(choice)) is not None:
        return [index] if index < len(names) else []
    return _named(names, choice)


def has_column(names: Sequence[str], role: str, name: str | None = None) -> bool:
    """Whether a column has this name or, if none is given, a usual name of the coordinate."""
    return bool(candidates(names, role, None) if name is None else _named(names, name))


def numbered(wanted: Wanted, names: Sequence[str]) -> Wanted:
    """The same choices, such that a column's own name comes before its number."""
    return {
        role: str(names.index(choice) + 1) if choice and names.count(choice) == 1 else choice
        for role, choice in wanted.items()
    }


def find_columns(names: Sequence[str], wanted: Wanted, source: str) -> dict[str, int]:
    """The one column of each coordinate, or an error that names the option to settle it."""
    found: dict[str, int] = {}
    for role, choice in wanted.items():
        matches = candidates(names, role, choice)
        if choice is None:
            matches = [i for i in matches if i not in found.values()]
        noun = ROLES[role].noun
        if role == "time" and choice is None and matches:
            _check_whole_time(names, matches, source)
        if len(matches) > 1:
            how = f"by name or by number, as in --{role} {matches[0] + 1}"
            raise InputError(
                f"{source}: the {noun} could be in any of {_listed([names[i] for i in matches])}. "
                f"Choose with --{role}, {how if role in ANGLES else 'by name'}."
            )
        if not matches:
            lack = f"no column {choice!r}" if choice is not None else f"no {noun} column"
            raise InputError(f"{source}: found {lack} among {_listed(names)}. {_cure(names, role)}")
        if matches[0] in found.values():
            raise InputError(
                f"{source}: column {names[matches[0]]!r} cannot hold two coordinates. "
                f"Give --{next(r for r in found if found[r] == matches[0])} and --{role} "
                "different columns."
            )
        found[role] = matches[0]
    return found


def _check_whole_time(names: Sequence[str], matches: list[int], source: str) -> None:
    parts = [name for name in names if _PART_OF_TIME.fullmatch(_plain(name))]
    found = [names[i] for i in matches]
    coarse = [name for name in found if re.fullmatch("(utc)?(date|year)(utc)?", _plain(name))]
    if coarse and len(found + parts) > 1:
        raise InputError(
            f"{source}: the time may be spread over {_listed(found + parts)}. Join them in one "
            "column, as in 2024-12-31T23:59, or name the one that is enough with --time."
        )


def _named(names: Sequence[str], choice: str) -> list[int]:
    exact = [i for i, name in enumerate(names) if name == choice]
    return exact or [i for i, name in enumerate(names) if _loose(name) == _loose(choice)]


def _plain(name: str) -> str:
    return re.sub(r"[\W_º]", "", name.casefold())


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", …" if len(names) > 20 else "")


def _cure(names: Sequence[str], role: str) -> str:
    if role == "height":
        return "Give --height a column of heights above the ellipsoid, or a constant in metres."
    if role == "time":
        return "Give --time a column, or a constant such as 2025-06-30 or 2025.5."
    by_loose = {_loose(name): name for name in names}
    if "x" in by_loose and "y" in by_loose:
        x, y = by_loose["x"], by_loose["y"]
        return f"If {y} is latitude and {x} longitude, in degrees, pass --lat {y} --lon {x}."
    return "Name the columns with --lat and --lon."
