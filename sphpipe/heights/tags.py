"""The tags in which a raster or a table says what its heights are, beside its reference system.

GeoTIFF's keys cannot hold every vertical system, and a table has none.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sphpipe.coordinates.heights import KIND_TAG
from sphpipe.coordinates.stated import SURFACES, Stated, Unit
from sphpipe.errors import InputError
from sphpipe.heights.conversion import FORMULAS, Conversion, Request
from sphpipe.heights.vertical import vertical_of

KIND, DATUM, UNIT, HISTORY = KIND_TAG, "HEIGHT_DATUM", "HEIGHT_UNIT", "HEIGHT_CONVERSION"


def tags_of(conversion: Conversion) -> dict[str, str]:
    """The tags of a conversion's output."""
    to, vertical = conversion.request.to, conversion.vertical
    return {
        KIND: to,
        DATUM: vertical.datum.name if vertical else "ellipsoid",
        UNIT: conversion.unit.name,
        HISTORY: f"{FORMULAS[to]}, with N from {conversion.geoid.name}".replace("−", "-"),
    }


def stated_in_tags(
    tags: Mapping[Any, Any], units: str | None, request: Request, crs: Any, place: str
) -> Stated:
    """What these tags and a band's `units` say. A unit at odds with the system's raises."""
    kind = tags.get(KIND) if tags.get(KIND) in SURFACES else None
    datum, text = tags.get(DATUM) if kind == "orthometric" else None, tags.get(UNIT) or units
    if request.height_unit is not None or not text or text == "unknown":
        return Stated(kind, None, datum)
    unit, other = Unit.named(text, place), crs and vertical_of(crs, place).unit
    # "ft" may stand for either foot.
    if other and abs(other.metres / unit.metres - 1) > 1e-5:
        raise InputError(
            f"{place} states heights in {unit.name}, and its reference system says {other.name}. "
            "Say which is right: height_unit= (--height-unit)."
        )
    return Stated(kind, unit, datum)
