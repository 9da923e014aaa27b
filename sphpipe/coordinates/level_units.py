"""The units of levels, which are pressures or lengths, and the factors between them."""

from __future__ import annotations

import re

from sphpipe.coordinates.stated import UNITS
from sphpipe.errors import InputError, warn

# Each unit's spellings in lower case, and its size in pascals or metres.
_SIZES = {
    "pressure": {
        "pa|pascals?": 1.0,
        "hpa|hectopascals?|mb|mbars?|millibars?": 100.0,
        "kpa|kilopascals?|cbars?|centibars?": 1e3,
        "db|dbars?|decibars?": 1e4,
        "bars?": 1e5,
        "atm|(standard)?atmospheres?": 101325.0,
        "torr": 101325 / 760,
    },
    "length": {
        **{spelled: unit.metres for spelled, unit in UNITS.items()},
        "gpm|geopotentialmet(er|re)s?": 1.0,
        "kft": 304.8,
    },
}
_BRACKETED = r"[(\[{]\s*(.*?)\s*[)\]}]"


def kind_of(unit: str | None) -> str | None:
    """Whether a unit is one of ``pressure`` or of ``length``; None for any other."""
    return _measure(unit)[0]


def factor(given: str | None, wanted: str | None, place: str) -> float:
    """The number that turns values in the `given` unit into the `wanted` one.

    It is 1 unless both are stated. A pressure for a length raises, and an unknown unit warns.
    """
    given, wanted = (given or "").strip(), (wanted or "").strip()
    if not given or not wanted or given == wanted:
        return 1.0
    (kind, size), (wanted_kind, wanted_size) = _measure(given), _measure(wanted)
    if kind is None or wanted_kind is None:
        warn(
            f"{place}: the values are in {given!r} and the source's are in {wanted!r}. No "
            f"conversion is known, so they are used as they are. If they differ, give {wanted!r}."
        )
        return 1.0
    if kind != wanted_kind:
        raise InputError(
            f"{place}: the values are in {given!r}, a {kind}, and the source's are in {wanted!r}, "
            f"a {wanted_kind}. Give a {wanted_kind}, or name a coordinate that is a {kind}."
        )
    return size / wanted_size


def stated_unit(name: str, units: str) -> str | None:
    """A column's `units`, or else the unit in its name, as in ``p_hPa`` or ``depth [m]``."""
    if units := units.strip():
        return (bare[1] or None) if (bare := re.fullmatch(_BRACKETED, units)) else units
    bracketed = [text for text in re.findall(_BRACKETED, name) if text]
    # The first word says what the column is, even if it looks like a unit.
    outside = re.sub(r"(?i)us[\W_]+(?=f(?:ee|oo)?t)", "us", re.sub(_BRACKETED, " ", name))
    later = re.findall(r"[^\W_]+", outside)[:0:-1]
    return next(filter(kind_of, bracketed + later), bracketed[-1] if bracketed else None)


def _measure(unit: str | None) -> tuple[str | None, float]:
    text = re.sub(r"[\s_.-]", "", (unit or "").lower())
    for kind, sizes in _SIZES.items():
        for spelled, size in sizes.items():
            if re.fullmatch(spelled, text):
                return kind, size
    return None, 1.0
