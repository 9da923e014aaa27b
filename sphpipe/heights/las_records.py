"""The reference system in the records of a LAS file: as WKT, or as GeoTIFF's keys."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

from sphpipe.coordinates.stated import UNITS, Stated, Unit
from sphpipe.coordinates.systems import parse_crs, pyproj
from sphpipe.heights.conversion import Conversion
from sphpipe.heights.las_layout import PROJECTION
from sphpipe.heights.vertical import kind_of, vertical_of

_WKT, _KEYS, _TEXTS = 2112, 34735, 34737
_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT = 1024, 2048, 3072, 3076
_VERTICAL, _CITATION, _DATUM, _UNIT = 4096, 4097, 4098, 4099
_USER_DEFINED = 32767
# GeoTIFF 1.0's codes for heights above an ellipsoid: EPSG's code of that, less 2000.
_ELLIPSOIDS = range(5001, 5034)
# Its codes for heights above sea level, which are those of EPSG's datums.
_OLD_DATUMS = range(5101, 5107)

Keys = dict[int, tuple[int, int, int]]


def stated_system(header: Any, place: str) -> tuple[Any, Stated]:
    """The file's reference system, if one can be read, and what its keys say of heights."""
    keys, texts = _keys(header), _data(header, PROJECTION, _TEXTS)
    wkt = _data(header, PROJECTION, _WKT) or (b"" if _code(keys) else _data(header, "liblas", _WKT))
    if text := wkt.rstrip(b"\0 ").decode(errors="replace").strip("'\" "):
        crs = parse_crs(text, place)
    else:
        crs = _from_keys(keys, place)
    return crs, _vertical(keys, texts, place)


def record_system(header: Any, conversion: Conversion) -> None:
    """Put the output's system into the header's records, in the form that the file has."""
    import laspy

    keys, wkt = _keys(header), conversion.output_crs(for_las=True).encode() + b"\0"
    has_wkt = _find(header, PROJECTION, _WKT) is not None
    code = parse_crs(conversion.crs).to_epsg()
    if has_wkt or header.point_format.id > 5 or not (keys or code):
        _put(header, laspy.VLR(PROJECTION, _WKT, "OGC WKT", wkt))
        if header.version.minor > 3:
            header.global_encoding.wkt = True
        if not keys:
            return
    if b"VERT" in _data(header, "liblas", _WKT):
        _put(header, laspy.VLR("liblas", _WKT, "OGR variant of OpenGIS WKT SRS", wkt))
    if code and not _code(keys):
        projected = parse_crs(conversion.crs).is_projected
        keys |= {
            _MODEL: (0, 1, 2 - projected),
            _PROJECTED if projected else _GEOGRAPHIC: (0, 1, code),
        }
    texts, vertical = _data(header, PROJECTION, _TEXTS).rstrip(b"\0"), conversion.vertical
    citation = f"{vertical.name if vertical else 'Ellipsoidal height'}|".encode("ascii", "replace")
    keys.pop(_DATUM, None)
    keys |= {
        _VERTICAL: (
            0,
            1,
            (vertical.to_epsg(100) if vertical else _ellipsoid(conversion)) or _USER_DEFINED,
        ),
        _CITATION: (_TEXTS, len(citation), len(texts)),
        _UNIT: (0, 1, conversion.unit.code),
    }
    numbers = [1, 1, 0, len(keys), *(x for key in sorted(keys) for x in (key, *keys[key]))]
    _put(
        header,
        laspy.VLR(
            PROJECTION, _KEYS, "GeoKeyDirectoryTag", struct.pack(f"<{len(numbers)}H", *numbers)
        ),
    )
    _put(header, laspy.VLR(PROJECTION, _TEXTS, "GeoAsciiParamsTag", texts + citation + b"\0"))


def _ellipsoid(conversion: Conversion) -> int | None:
    """GeoTIFF's code for heights above the file's ellipsoid."""
    name = parse_crs(conversion.crs).ellipsoid.name
    return {"WGS 84": 5030, "GRS 1980": 5019}.get(name)


def _vertical(keys: Keys, texts: bytes, place: str) -> Stated:
    code, datum, unit_code = (keys.get(key, (0, 0, 0))[2] for key in (_VERTICAL, _DATUM, _UNIT))
    unit = next((each for each in UNITS.values() if each.code == unit_code), None)
    if code in _ELLIPSOIDS:
        return Stated("ellipsoidal", unit)
    with suppress(pyproj().exceptions.CRSError):
        if code in _OLD_DATUMS or (datum and code in (0, _USER_DEFINED)):
            named = pyproj().crs.Datum.from_epsg(code if code in _OLD_DATUMS else datum)
            return Stated("orthometric", unit, named.name)
        if code not in (0, _USER_DEFINED):
            # Many files give a system in metres with a unit of feet, and mean the unit.
            return Stated(unit=unit) | vertical_of(pyproj().CRS.from_epsg(code), place)
    _, count, first = keys.get(_CITATION, (0, 0, 0))
    name = texts[first : first + count].rstrip(b"|\0").decode(errors="replace")
    kind = kind_of(name)
    return Stated(kind, unit, name if kind == "orthometric" else None)


def _code(keys: Keys) -> int | None:
    """The EPSG code of the horizontal system. A user-defined projection has none."""
    projected = _PROJECTED in keys or keys.get(_MODEL, (0, 0, 0))[2] == 1
    code = keys.get(_PROJECTED if projected else _GEOGRAPHIC, (0, 0, 0))[2]
    return code if 0 < code < _USER_DEFINED else None


def _from_keys(keys: Keys, place: str) -> Any:
    if not (code := _code(keys)):
        return None
    crs, stated = parse_crs(code, place), keys.get(_LINEAR_UNIT, (0, 0, 0))[2]
    unit = next((each for each in UNITS.values() if each.code == stated), None)
    if (
        not (unit and crs.is_projected)
        or Unit.of("", crs.axis_info[0].unit_conversion_factor) == unit
    ):
        return crs
    # The code of a system in metres, with coordinates in feet.
    content = crs.to_json_dict()
    content.pop("id")
    content["coordinate_system"].pop("id", None)
    for axis in content["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit.name, "conversion_factor": unit.metres}
    return parse_crs(content | {"name": f"{crs.name} ({unit.name})"}, place)


def _keys(header: Any) -> Keys:
    data = _data(header, PROJECTION, _KEYS)
    rows = list(struct.iter_unpack("<4H", data[: len(data) // 8 * 8]))[1:]
    return {key: (where, count, value) for key, where, count, value in rows if key}


def _find(header: Any, user: str, number: int) -> tuple[Any, int] | None:
    for records in (header.vlrs, header.evlrs or ()):
        for k, record in enumerate(records):
            if (record.user_id, record.record_id) == (user, number):
                return records, k
    return None


def _data(header: Any, user: str, number: int) -> bytes:
    found = _find(header, user, number)
    return bytes(found[0][found[1]].record_data_bytes()) if found else b""


def _put(header: Any, record: Any) -> None:
    if found := _find(header, record.user_id, record.record_id):
        found[0][found[1]] = record
    else:
        header.vlrs.append(record)
