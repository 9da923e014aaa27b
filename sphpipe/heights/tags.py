"""The tags in which a raster or a table says what its heights are, beside its reference system.

GeoTIFF's keys cannot hold every vertical system, and a table has none.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sphpipe.coordinates.columns import KIND_TAG, UNIT_TAG
from sphpipe.coordinates.height_units import CF_SURFACE
from sphpipe.coordinates.stated import SURFACES, Stated, Unit
from sphpipe.coordinates.systems import horizontal_part
from sphpipe.errors import InputError
from sphpipe.heights.conversion import Conversion, ConversionOptions, formula_of
from sphpipe.heights.geo_keys import GeoKeys
from sphpipe.heights.height_column import CF_ATTRS
from sphpipe.heights.vertical import datum_name, kind_of, vertical_of

KIND, DATUM, UNIT, HISTORY = KIND_TAG, "HEIGHT_DATUM", UNIT_TAG, "HEIGHT_CONVERSION"
_DTED = "DTED_VerticalDatum"
_DTED_DATUMS = {"MSL": None, "E96": "EGM96 geoid", "E08": "EGM2008 geoid"}
_STALE = ("STATISTICS_", "actual_range", "valid_", "unpacked_valid_", _DTED)


def tags_of(conversion: Conversion) -> dict[str, str]:
    """The tags of a conversion's output."""
    to, vertical = conversion.request.to, conversion.vertical
    return {
        KIND: to,
        DATUM: datum_name(vertical) if vertical else "ellipsoid",
        UNIT: conversion.unit.name,
        HISTORY: formula_of(conversion.geoid, to).replace("−", "-"),
    }


def relabelled(tags: Mapping[Any, Any], conversion: Conversion) -> dict[Any, Any]:
    """A raster's tags or attributes, without those that the conversion makes untrue."""
    kept = {key: x for key, x in tags.items() if not str(key).startswith(_STALE)}
    if CF_SURFACE.fullmatch(str(kept.get("standard_name"))):
        kept["standard_name"] = CF_ATTRS[conversion.request.to]["standard_name"]
    if kept.get("units") and not _is_called(conversion.unit, kept["units"]):
        kept["units"] = conversion.unit.name
    return kept


def _is_called(unit: Unit, text: Any) -> bool:
    with suppress(InputError):
        return abs(Unit.named(str(text), "").metres / unit.metres - 1) < 1e-5
    return False


def _surface(tags: Mapping[Any, Any], request: ConversionOptions, place: str) -> Stated:
    """What our own tags, DTED's header or CF's attributes say that heights are measured from."""
    if (kind := tags.get(KIND)) in SURFACES:
        return Stated(kind, datum=tags.get(DATUM) if kind == "orthometric" else None)
    name, down = str(tags.get("standard_name", "")), str(tags.get("positive")).lower() == "down"
    if (down or re.search("depth|^height$|geopotential_height", name)) and not request.force:
        what = "depths (positive: down)" if down else f"CF's {name}"
        raise InputError(
            f"{place} holds {what}, not heights above the geoid or the ellipsoid. Convert them "
            "first; or, if that is wrong, pass force=True (--force)."
        )
    if found := CF_SURFACE.fullmatch(name):
        return Stated(found.lastgroup)
    if (datum := str(tags.get(_DTED)).strip()) in _DTED_DATUMS:
        return Stated("orthometric", datum=_DTED_DATUMS[datum])
    return Stated()


def stated_beside(mapping: Mapping[str, Any] | None, source: str) -> Stated:
    """The surface that a CF grid mapping names, or that SRTM's format, `.hgt`, fixes."""
    if datum := (mapping or {}).get("geopotential_datum_name"):
        kind = kind_of(str(datum))
        return Stated(kind, datum=str(datum) if kind == "orthometric" else None)
    is_srtm = source.lower().endswith((".hgt", ".hgt.zip"))
    return Stated("orthometric" if is_srtm or (mapping or {}).get("geoid_name") else None)


def stated_in_tags(
    tags: Mapping[Any, Any], units: str | None, request: ConversionOptions, crs: Any, place: str
) -> Stated:
    """What these tags and a band's `units` say. A unit at odds with the system's raises."""
    stated, text = _surface(tags, request, place), tags.get(UNIT) or units
    if request.height_unit is not None or not text or text == "unknown":
        return stated
    other = crs and vertical_of(crs, place).unit
    unit = other if other and text == other.name else Unit.named(text, place)
    # "ft" may stand for either foot.
    if other and abs(other.metres / unit.metres - 1) > 1e-5:
        raise InputError(
            f"{place} states heights in {unit.name}, and its reference system says {other.name}. "
            "Say which is right: height_unit= (--height-unit)."
        )
    return stated | Stated(unit=unit)


def stated_in_raster(
    tags: Mapping[Any, Any],
    units: str | None,
    keys: GeoKeys,
    request: ConversionOptions,
    crs: Any,
    place: str,
) -> tuple[Any, Stated]:
    """A raster's system, and what it states besides. Its `keys` make good what GDAL dropped."""
    own, read = keys.heights(place), vertical_of(crs, place) if crs else Stated()
    if (read.surface, read.datum) not in ((None, None), (own.surface, own.datum)):
        # A file beside the TIFF, or the user, has replaced the system of the keys.
        own = Stated()
    if own.unit and units in (None, "metre", own.unit.name) and UNIT not in tags:
        # Those units are GDAL's reading of the system, and no statement of their own.
        crs, units, own = crs and horizontal_part(crs), None, own | read
    return crs, stated_in_tags(tags, units, request, crs, place) | own
