"""The reference system in the records of a LAS file: as WKT, or as GeoTIFF's keys.

laspy rewrites the records that it knows, with losses, and holds all waveforms in memory.
"""

from __future__ import annotations

import shutil
import struct
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any, BinaryIO, NamedTuple

from sphpipe.coordinates.stated import Stated, Unit
from sphpipe.coordinates.systems import horizontal_part, parse_crs
from sphpipe.errors import InputError
from sphpipe.heights.conversion import Conversion
from sphpipe.heights.geo_keys import (
    CITATION,
    DATUM,
    KEYS,
    TEXTS,
    UNIT,
    USER_DEFINED,
    VERTICAL,
    GeoKeys,
)
from sphpipe.heights.vertical import datum_code, vertical_of

PROJECTION = "LASF_Projection"
_WAVEFORMS = ("LASF_Spec", 65535)
_COPC, _LASZIP = "copc", "laszip encoded"
_VLR, _EVLR = struct.Struct("<2x16sHH32s"), struct.Struct("<2x16sHQ32s")
# The bytes of the header that give its size, then those that say where waveforms and EVLRs start.
_HEADER_SIZE, _WAVEFORM_START, _EVLR_START = 94, 227, 235
_BUFFER = 1 << 22

_MATH_TRANSFORM, _WKT = 2111, 2112
_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT = 1024, 2048, 3072, 3076


class _Record(NamedTuple):
    """The header of a record, and the place of its data in the file."""

    user: str
    number: int
    description: bytes
    start: int
    size: int


def is_copc(header: Any) -> bool:
    """Whether the file has COPC's index."""
    return any(record.user_id == _COPC for record in header.vlrs)


def verbatim_header(header: Any, file: BinaryIO) -> Any:
    """A copy of laspy's header with the file's own VLRs, and the EVLRs of its reference system.

    COPC's records are left out, since their offsets and boxes would no longer hold.
    """
    import laspy

    def read(record: _Record) -> Any:
        file.seek(record.start)
        return laspy.VLR(record.user, record.number, record.description, file.read(record.size))

    header, resume = deepcopy(header), file.tell()
    file.seek(_HEADER_SIZE)
    start, count = struct.unpack("<H4xI", file.read(10))
    records = _records(file, _VLR, start, count)
    header.vlrs[:] = [read(each) for each in records if each.user not in (_COPC, _LASZIP)]
    header.evlrs = [read(each) for each in _extended(header, file) if each.user == PROJECTION]
    file.seek(resume)
    return header


def append_extended(header: Any, file: BinaryIO, out: BinaryIO) -> None:
    """Copy what follows the points, and make the output's header point at it.

    `header` is from `verbatim_header`, and its EVLRs take the place of the file's.
    """
    first, waveforms, own = out.seek(0, 2), None, iter(header.evlrs)
    records = [each for each in _extended(header, file) if each.user != _COPC]
    for record in records:
        if (record.user, record.number) == _WAVEFORMS:
            waveforms = out.tell()
        data = next(own).record_data_bytes() if record.user == PROJECTION else None
        size = record.size if data is None else len(data)
        out.write(_EVLR.pack(record.user.encode(), record.number, size, record.description))
        out.writelines(_pieces(file, record) if data is None else [data])
    if waveforms is None and header.start_of_waveform_data_packet_record:
        # In LAS 1.3 they are the rest of the file.
        waveforms = out.tell()
        file.seek(header.start_of_waveform_data_packet_record)
        shutil.copyfileobj(file, out, _BUFFER)
    if waveforms:
        out.seek(_WAVEFORM_START)
        out.write(struct.pack("<Q", waveforms))
    if records:
        out.seek(_EVLR_START)
        out.write(struct.pack("<QI", first, len(records)))


def _extended(header: Any, file: BinaryIO) -> list[_Record]:
    return _records(file, _EVLR, header.start_of_first_evlr, header.number_of_evlrs)


def _records(file: BinaryIO, form: struct.Struct, start: int, count: int) -> list[_Record]:
    records, end = [], file.seek(0, 2)
    for _ in range(count):
        file.seek(start)
        head = file.read(form.size)
        user, number, size, description = form.unpack(head.ljust(form.size, b"\0"))
        if (start := start + form.size + size) > end:
            raise ValueError("its records are cut short")
        name, description = (text.partition(b"\0")[0] for text in (user, description))
        records.append(_Record(name.decode(), number, description, start - size, size))
    return records


def _pieces(file: BinaryIO, record: _Record) -> Iterator[bytes]:
    file.seek(record.start)
    for done in range(0, record.size, _BUFFER):
        yield file.read(min(_BUFFER, record.size - done))


def stated_system(header: Any, place: str) -> tuple[Any, Stated, list[str]]:
    """The file's reference system, if one can be read; what it says of heights; and notes.

    Of a file with both kinds of record, the header's WKT bit says which counts (LAS 1.4 R15, §3).
    """
    keys = _keys(header)
    wkt = _data(header, PROJECTION, _WKT) or (b"" if _code(keys) else _data(header, "liblas", _WKT))
    if not (text := wkt.rstrip(b"\0 ").decode(errors="replace").strip("'\" ")):
        return _from_keys(keys, place), keys.heights(place), []
    uses_wkt = header.global_encoding.wkt or header.point_format.id > 5
    readers = {
        "WKT": lambda: (crs := parse_crs(text, place), vertical_of(crs, place)),
        "GeoTIFF keys": lambda: (_from_keys(keys, place), keys.heights(place)),
    }
    counts, ignored = readers if uses_wkt else reversed(readers)
    crs, stated = readers[counts]()
    if crs is None:
        # The keys have no code, so the WKT is all that can place the points.
        crs, other = readers[ignored]()
        return horizontal_part(crs), stated | other, []
    note = f"{place}: its WKT and GeoTIFF keys differ. As its header says, only its {counts} count"
    with suppress(InputError):
        system, other = readers[ignored]()
        is_level = not system or horizontal_part(system).to_epsg() == horizontal_part(crs).to_epsg()
        if (
            is_level
            and (both := other | stated).surface == stated.surface
            and both.unit == stated.unit
        ):
            return crs, stated, []
    return crs, stated, [f"{note}{'s' * uses_wkt}."]


def has_math_transform(header: Any) -> bool:
    """Whether a record states a transform of the coordinates, beside their system."""
    return bool(_data(header, PROJECTION, _MATH_TRANSFORM).strip(b"\0 "))


def record_system(header: Any, conversion: Conversion) -> None:
    """Put the output's system into the header's records, in the form that the file has."""
    import laspy

    old, wkt = _keys(header), conversion.output_crs(for_las=True).encode() + b"\0"
    keys = dict(old.keys)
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
    if code and not _code(old):
        projected = parse_crs(conversion.crs).is_projected
        keys |= {
            _MODEL: (0, 1, 2 - projected),
            _PROJECTED if projected else _GEOGRAPHIC: (0, 1, code),
        }
    texts, vertical = old.texts.rstrip(b"\0"), conversion.vertical
    citation = f"{vertical.name if vertical else 'Ellipsoidal height'}|".encode("ascii", "replace")
    keys.pop(DATUM, None)
    own = vertical.to_epsg(100) if vertical else _ellipsoid(conversion)
    if vertical and not own and (datum := datum_code(vertical)):
        keys[DATUM] = (0, 1, datum)
    keys |= {
        VERTICAL: (0, 1, own or USER_DEFINED),
        CITATION: (TEXTS, len(citation), len(texts)),
        UNIT: (0, 1, conversion.unit.code),
    }
    numbers = [1, 1, 0, len(keys), *(x for key in sorted(keys) for x in (key, *keys[key]))]
    _put(
        header,
        laspy.VLR(
            PROJECTION, KEYS, "GeoKeyDirectoryTag", struct.pack(f"<{len(numbers)}H", *numbers)
        ),
    )
    _put(header, laspy.VLR(PROJECTION, TEXTS, "GeoAsciiParamsTag", texts + citation + b"\0"))


def _ellipsoid(conversion: Conversion) -> int | None:
    """GeoTIFF's code for heights above the file's ellipsoid."""
    name = parse_crs(conversion.crs).ellipsoid.name
    return {"WGS 84": 5030, "GRS 1980": 5019}.get(name)


def _code(keys: GeoKeys) -> int | None:
    """The EPSG code of the horizontal system. A user-defined projection has none."""
    projected = _PROJECTED in keys.keys or keys.code(_MODEL) == 1
    return keys.code(_PROJECTED if projected else _GEOGRAPHIC)


def _from_keys(keys: GeoKeys, place: str) -> Any:
    if not (code := _code(keys)):
        return None
    if keys.code(_MODEL) == 3:
        raise InputError(f"{place} holds geocentric coordinates. Convert them to heights first.")
    crs, unit = parse_crs(code, place), keys.unit(_LINEAR_UNIT, place)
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


def _keys(header: Any) -> GeoKeys:
    data = _data(header, PROJECTION, KEYS)
    directory = struct.unpack_from(f"<{len(data) // 2}H", data)
    return GeoKeys.of(directory, _data(header, PROJECTION, TEXTS))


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
