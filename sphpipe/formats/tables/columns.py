"""Finding the coordinates among a table's columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sphpipe.errors import InputError

# For each coordinate to be read, the column that the user named or numbered, if any.
Wanted = Mapping[str, str | None]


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


ROLES = {
    "lat": Role("latitude", _angle("latitudes?|latitud|lats?", "north")),
    "lon": Role("longitude", _angle("longitudes?|longitud|long|lons?|lng", "east")),
}


def position(choice: str | None) -> int | None:
    """The index of a column that was given by its number, counted from 1."""
    return int(choice) - 1 if choice and re.fullmatch("[1-9][0-9]{0,8}", choice) else None


def candidates(names: Sequence[str], role: str, choice: str | None) -> list[int]:
    """The columns that could hold a coordinate."""
    if choice is None:
        plain = (re.sub(r"[\W_º]", "", name.casefold()) for name in names)
        return [i for i, name in enumerate(plain) if ROLES[role].usual.fullmatch(name)]
    if (index := position(choice)) is not None:
        return [index] if index < len(names) else []
    exact = [i for i, name in enumerate(names) if name == choice]
    return exact or [i for i, name in enumerate(names) if _loose(name) == _loose(choice)]


def find_columns(names: Sequence[str], wanted: Wanted, source: str) -> dict[str, int]:
    """The one column of each coordinate, or an error that names the option to settle it."""
    found: dict[str, int] = {}
    for role, choice in wanted.items():
        matches = candidates(names, role, choice)
        if choice is None:
            matches = [i for i in matches if i not in found.values()]
        noun = ROLES[role].noun
        if len(matches) > 1:
            raise InputError(
                f"{source}: the {noun} could be in any of {_listed([names[i] for i in matches])}. "
                f"Choose with --{role}, by name or by number, as in --{role} {matches[0] + 1}."
            )
        if not matches:
            lack = f"no column {choice!r}" if choice is not None else f"no {noun} column"
            raise InputError(f"{source}: found {lack} among {_listed(names)}. {_cure(names)}")
        if matches[0] in found.values():
            raise InputError(
                f"{source}: column {names[matches[0]]!r} cannot hold two coordinates. "
                "Give --lat and --lon different columns."
            )
        found[role] = matches[0]
    return found


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", …" if len(names) > 20 else "")


def _cure(names: Sequence[str]) -> str:
    by_loose = {_loose(name): name for name in names}
    if "x" in by_loose and "y" in by_loose:
        x, y = by_loose["x"], by_loose["y"]
        return f"If {y} is latitude and {x} longitude, in degrees, pass --lat {y} --lon {x}."
    return "Name the columns with --lat and --lon."
