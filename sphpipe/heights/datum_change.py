"""From one height datum to another: by two geoids, or by one of PROJ's grids of shifts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sphpipe.coordinates.stated import METRE, Stated
from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import InputError
from sphpipe.heights.geoid import GeoidField, OldDatum
from sphpipe.heights.vertical import datum_name, is_same_datum, vertical_crs

# The other options describe one file, and would be wrong for the second.
_OF_BOTH = ("method", "gaps", "storage_options")
_CODE = re.compile(r"(?i)EPSG:\d+")
_FLAG = "from_geoid= (--from-geoid)"
_FORCE = "pass force=True (--force)"


def read_geoids(source: Any, old: Any, options: Mapping[str, Any], to: str) -> GeoidField:
    """The geoid or the grid of shifts of a conversion, with the datum that it leads from."""
    if old is not None and to != "orthometric":
        raise InputError(
            f"{_FLAG} leads from one geoid to another, so choose orthometric. For ellipsoidal "
            "heights, name the old geoid alone."
        )
    geoid = GeoidField.read(source, options, allow_shift=True)
    if geoid.old:
        if to != "orthometric":
            raise InputError(
                f"{geoid.name} is a shift between two height datums, with no ellipsoid. Choose "
                "orthometric, or give a geoid, such as egm2008."
            )
        return geoid if old is None else _directed(geoid, geoid.old, old)
    if old is None:
        return geoid
    if _CODE.fullmatch(old if isinstance(old, str) else ""):
        raise InputError(f"{old} names a datum, and has no heights. Give its geoid as {_FLAG}.")
    before = GeoidField.read(old, {key: x for key, x in options.items() if key in _OF_BOTH})
    return replace(geoid, old=OldDatum(before.name, before.vertical, before))


def _directed(shift: GeoidField, start: OldDatum, code: Any) -> GeoidField:
    """The grid of shifts in the direction that leads from the datum of this EPSG code."""
    if isinstance(code, str) and _CODE.fullmatch(code) and (crs := parse_crs(code)).is_vertical:
        if datum_name(crs) == datum_name(parse_crs(start.vertical)):
            return replace(shift, old=replace(start, is_assumed=False))
        if datum_name(crs) == datum_name(parse_crs(shift.vertical)):
            back = OldDatum(shift.name, shift.vertical, subtracts=not start.subtracts)
            return replace(shift, vertical=start.vertical, old=back)
    ends = (f"{x} ({parse_crs(x).name})" for x in (start.vertical, shift.vertical))
    raise InputError(
        f"{shift.name} is a shift between two height datums. Give the one that the heights have "
        f"now as {_FLAG}: {' or '.join(ends)}."
    )


def start_notes(stated: Stated, geoid: GeoidField, force: bool, place: str) -> list[str]:
    """What to tell of heights that may not be above the old datum. Raises if they are not."""
    old = geoid.old
    assert old
    before, after = (datum_name(vertical_crs(x.vertical, x.name, METRE)) for x in (old, geoid))
    if stated.surface == "ellipsoidal" and not force:
        cure = f"Drop {_FLAG}" if old.geoid else "Give a geoid"
        raise InputError(
            f"{place} states that its heights are ellipsoidal, and not above {before}. {cure}; "
            f"or, if that is wrong, {_FORCE}."
        )
    turn = f"For the other way, give {geoid.vertical} as {_FLAG}"
    if not stated.datum:
        return [
            f"{place} states no height datum, so its heights are taken from {before} to {after}. "
            f"{turn}; {old.vertical} confirms this one."
        ] * old.is_assumed
    if is_same_datum(stated.datum, before):
        return []
    problem = f"{place} states heights above {stated.datum}, and {old.name}"
    is_done = is_same_datum(stated.datum, after)
    if not (old.vertical or is_done):
        return [f"{problem} does not say that it is of that datum. Check that it is."]
    if force:
        return []
    if old.geoid:
        cure = "They need no conversion" if is_done else f"Give that datum's geoid as {_FLAG}"
    else:
        cure = turn if is_done else "Give a grid for that datum"
    raise InputError(f"{problem} leads from {before}. {cure}; or, if the file is wrong, {_FORCE}.")
