"""Which columns of a table are coordinates, and whether heights are in metres."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

from sphpipe.errors import InputError
from sphpipe.formats.tables.columns import ANGLES, candidates, find_columns
from sphpipe.formats.tables.heights import metres_per_unit

_ANY_HEIGHT = r"(?i)(?<![a-z])(elev(ation)?|alt(itude)?|height|z)(?![a-z])"


def find_coordinates(
    table: Any, chosen: Mapping[str, Any], needed: Sequence[str], welcome: Sequence[str]
) -> tuple[dict[str, Hashable], dict[str, Any]]:
    """The column of each coordinate, and the coordinates that are constants.

    One that is not chosen is looked for by its usual names, if it is `needed` or `welcome`.
    """
    labels = list(table.columns)
    columns: dict[str, Hashable] = {}
    constants = {}
    for role, choice in chosen.items():
        if not isinstance(choice, Hashable):
            raise InputError(f"{role}= takes a column's name, not {type(choice).__name__}.")
        if choice is not None:
            if _is_label(role, choice, [each for each in labels if each not in columns.values()]):
                columns[role] = choice
            else:
                constants[role] = choice
        elif role in (*needed, *welcome):
            matches = [labels[k] for k in candidates(list(map(str, labels)), role, None)]
            if len(matches) == 1:
                columns[role] = matches[0]
                if role == "time":
                    _check_whole_time(labels, matches[0])
            elif matches or role in needed:
                constant = "" if role in ANGLES else ", or give that a constant"
                raise InputError(
                    f"Cannot tell which column is {role}, among {matches or labels}. "
                    f"Name it with {role}={constant}."
                )
    if "height" in columns:
        _check_metres(columns["height"], "")
    return columns, constants


def unused_column(names: Sequence[str], role: str) -> str | None:
    """A column that may hold this coordinate. For a warning, a height of any kind will do."""
    found = [names[k] for k in candidates(names, role, None)]
    if role == "height":
        found += [name for name in names if re.search(_ANY_HEIGHT, name)]
    return next(iter(found), None)


def check_height_units(heights: Any) -> None:
    """Refuse a Series or DataArray whose name or ``units`` say that it is not in metres."""
    attrs = heights.attrs if hasattr(type(heights), "coords") else {}
    units = str(attrs.get("units", ""))
    if str(attrs.get("positive", "")).lower() == "down":
        raise InputError("height is marked positive down. Give metres above the ellipsoid.")
    # Arithmetic keeps a name such as alt_km on metres, so only stated units count here.
    _check_metres("height", units)


def _check_metres(name: Hashable, units: str) -> None:
    try:
        in_metres = not isinstance(name, str) or metres_per_unit(name, units, "") == 1
    except InputError:
        in_metres = False
    if not in_metres and units:
        raise InputError(
            f"height has the units {units!r}. Convert it to metres above the ellipsoid, "
            "and set its attrs['units'] to 'm'."
        )
    if not in_metres:
        raise InputError(
            f"By its name, column {name!r} is not in metres above the ellipsoid. "
            "Convert it, under another name."
        )


def _is_label(role: str, choice: Hashable, free: Sequence[Hashable]) -> bool:
    """Whether a choice names a column; `free` are those that hold no other coordinate."""
    if role in ANGLES or isinstance(choice, tuple):
        return True
    if isinstance(choice, str):
        return choice in free or not (role == "time" and choice[:1].isdigit())
    # A table that was read without a header has integers for labels.
    return isinstance(choice, Integral) and choice in free


def _check_whole_time(labels: Sequence[Hashable], found: Hashable) -> None:
    try:
        find_columns(list(map(str, labels)), {"time": None}, "")
    except InputError:
        raise InputError(
            f"Column {found!r} may hold only a part of the time, among {labels}. Join the parts "
            f"with pandas.to_datetime, or pass time={found!r} if it is enough."
        ) from None
