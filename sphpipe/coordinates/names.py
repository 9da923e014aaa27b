"""Finding the column of each coordinate by its name."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sphpipe.coordinates import angle_units, height_units, time_units
from sphpipe.coordinates.columns import Column, Syntax, listed, loose, named, plain, position
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError

# For each coordinate to be read, the column that the user named or numbered, if any.
Choices = Mapping[str, str | None]
ANGLES = ("lat", "lon")
AXES = ("y", "x", "z")
NOUNS = {"lat": "latitude", "lon": "longitude", "height": "height", "time": "time"}
NOUNS |= dict(zip(AXES, AXES, strict=True))

_AXIS_NAMES = {"x": "x|e|east|eastings?", "y": "y|n|north|northings?", "z": "z"}
_AXIS = "(?:utm|ecef|point|pos|coord)?(?:{})(?:utm|ecef|coord|coordinate)?(?:in)?(?:{})?"
_LENGTHS = "k?m|met(?:er|re)s|(?:us)?(?:ft|feet)|ftus"

_ANY_HEIGHT = r"(?i)(?<![a-z])(ele|elev(ation)?|alt(itude)?|height|z)(?![a-z])"


def candidates(names: Sequence[str], role: str, choice: str | None = None) -> list[int]:
    """The columns that could hold a coordinate: those chosen, or else those with a usual name."""
    if choice is not None:
        if (index := position(choice)) is not None and names.count(choice) != 1:
            return [index] if index < len(names) else []
        return named(names, choice)
    if role in AXES:
        usual_axis = _AXIS.format(_AXIS_NAMES[role], _LENGTHS)
        return [i for i, name in enumerate(names) if re.fullmatch(usual_axis, plain(name))]
    if role == "time":
        return [i for i, name in enumerate(names) if time_units.can_date_a_row(name)]
    if role == "height":
        usual = [i for i, name in enumerate(names) if height_units.USUAL.fullmatch(plain(name))]
        # Among small letters, a capital H is the height above the geoid, or a magnetic intensity.
        return [i for i in usual if not re.match(r"H(\W|$)", names[i]) or "".join(names).isupper()]
    ranks = [angle_units.rank(name, role) for name in names]
    best = max(ranks, default=0)
    return [i for i, rank in enumerate(ranks) if rank == best > 0]


def position_choices(
    given: Mapping[str, Any], system: System | None, syntax: Syntax
) -> dict[str, Any]:
    """Of the user's ``lat``, ``lon``, ``x``, ``y`` and ``z``, those that place the points."""
    angles, axes = ([x for x in roles if given.get(x) is not None] for roles in (ANGLES, AXES))
    lat, lon, x, y, crs = map(syntax.flag, (*ANGLES, "x", "y", "crs"))
    if axes and system is None:
        raise InputError(
            f"{syntax.flag(axes[0])} needs a reference system, as in "
            f"{syntax.option('crs', 'EPSG:32632')}. For degrees, use {lat} and {lon}."
        )
    if angles and system:
        system.check_angles(f"Use {x} and {y} in place of {lon} and {lat}, or leave out {crs}.")
    if angles and {"x", "y"} & set(axes):
        raise InputError(f"Give either {lat} and {lon}, or {x} and {y}.")
    on_axes = {"x", "y"} & set(axes) or (system and not system.in_degrees)
    solid = "z" in axes or bool(system and system.is_geocentric)
    return {role: given.get(role) for role in (*(AXES[:2] if on_axes else ANGLES), *"z" * solid)}


def radius_column(names: Sequence[str]) -> str | None:
    """The column of geocentric radii in a table with times and no heights, as a satellite's is."""
    found = [x for x in names if re.fullmatch(f"(geocentric)?radius(in)?({_LENGTHS})?", plain(x))]
    is_orbit = len(found) == 1 and candidates(names, "time") and not candidates(names, "height")
    return found[0] if is_orbit else None


def orthometric_column(names: Sequence[str]) -> str | None:
    """The one column whose name says that it holds heights above sea level."""
    found = [
        name
        for name in names
        if re.fullmatch(f"(elevation|elev|ele)(in)?({_LENGTHS})?", plain(name))
        or re.match(r"H([\W_]|$)", name)
        or height_units.surface_of(Column(name)) == "orthometric"
    ]
    return found[0] if len(found) == 1 else None


def unused_column(names: Sequence[str], role: str) -> str | None:
    """The name of a column that may hold this coordinate, for a warning; any height counts."""
    found = [names[k] for k in candidates(names, role)]
    if role == "height":
        found += [name for name in names if re.search(_ANY_HEIGHT, name)]
    return next(iter(found), None)


def find_columns(
    names: Sequence[str], choices: Choices, source: str, syntax: Syntax = Syntax.COMMAND
) -> dict[str, int]:
    """The index of each coordinate's column. If in doubt, raises and names the option to use."""
    found: dict[str, int] = {}
    for role, choice in choices.items():
        index = find_column(names, role, choice, found.values(), source, syntax)
        if index in found.values():
            other = next(each for each in found if found[each] == index)
            raise InputError(
                f"{source}: column {names[index]!r} cannot hold two coordinates. "
                f"Give {syntax.flag(other)} and {syntax.flag(role)} different columns."
            )
        found[role] = index
    return found


def find_column(
    names: Sequence[str],
    role: str,
    choice: str | None,
    taken: Collection[int],
    source: str,
    syntax: Syntax,
) -> int:
    """The index of a coordinate's column. One that is `taken` counts only if the user chose it."""
    matches = [i for i in candidates(names, role, choice) if choice is not None or i not in taken]
    if len(matches) > 1:
        raise several_columns(names, role, matches, source, syntax)
    if not matches:
        lack = f"no column {choice!r}" if choice is not None else f"no {NOUNS[role]} column"
        raise InputError(
            f"{source}: found {lack} among {listed(names)}. {_cure(names, role, syntax)}"
        )
    return matches[0]


def several_columns(
    names: Sequence[str], role: str, matches: Sequence[int], source: str, syntax: Syntax
) -> InputError:
    """The error for a coordinate that could be in any of these columns."""
    first = names[matches[0]]
    if names.count(first) == 1:
        cure = f"Choose one, as in {syntax.option(role, first)}."
    elif syntax is Syntax.COMMAND and role in (*ANGLES, *AXES):
        cure = f"Choose one by its number, as in --{role} {matches[0] + 1}."
    else:
        cure = "Give them different names."
    return InputError(
        f"{source}: the {NOUNS[role]} could be in any of {listed([names[i] for i in matches])}. "
        + cure
    )


def _cure(names: Sequence[str], role: str, syntax: Syntax) -> str:
    flag = syntax.flag(role)
    if role == "height":
        return f"Give {flag} a column of heights above the ellipsoid, or a constant in metres."
    if role == "time":
        return f"Give {flag} a column, or a constant such as 2025-06-30 or 2025.5."
    if role in AXES:
        return (
            f"Name the column with {flag}; or, for latitudes and longitudes, leave out "
            f"{syntax.flag('crs')}."
        )
    by_loose = {loose(name): name for name in names}
    if "x" in by_loose and "y" in by_loose:
        x, y = by_loose["x"], by_loose["y"]
        both = syntax.options(lat=y, lon=x)
        return (
            f"A projection needs {syntax.flag('crs')}. If {y} is latitude and {x} longitude, in "
            f"degrees, pass {both}."
        )
    return f"Name the columns with {syntax.flag('lat')} and {syntax.flag('lon')}."
