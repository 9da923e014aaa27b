"""Spherical harmonics in GRIB 1 and 2, decoded by ecCodes.

The functions have ½∫P² dμ = 1 and no Condon–Shortley phase, and the complex terms for m ≥ 0 are
stored order by order (WMO Manual on Codes, FM 92, GRIB 1 code tables 9 and 10).
"""

import io
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.models.objects import real_coefficients
from sphpipe.models.coefficients import check_degree
from sphpipe.models.model import Model


def is_grib(head: bytes) -> bool:
    """Whether the bytes begin with a GRIB message of any kind."""
    return head.startswith(b"GRIB") and head[7:8] in (b"\1", b"\2")


def recognises(head: bytes) -> bool:
    """Whether the first message is spectral, be it plain, rotated or stretched."""
    if not is_grib(head):
        return False
    if head[7] == 1:
        grid = 8 + int.from_bytes(head[8:11])
        return len(head) > grid + 15 and head[15] >= 128 and head[grid + 5] in (50, 60, 70, 80)
    start = 16
    while start + 14 <= len(head) and head[start + 4] != 3:
        start += max(5, int.from_bytes(head[start : start + 4]))
    return 50 <= int.from_bytes(head[start + 12 : start + 14]) <= 53


def holds_spectral(location: Location, head: bytes, variable: str | None) -> bool:
    """Whether a variable of a GRIB file is spectral. One file may mix spectra and grids."""
    if variable is None or not is_grib(head):
        return recognises(head)
    with _messages(location) as (_, messages):
        named = [message.spectral for message in messages if variable in message.names]
    return any(named) if named else recognises(head)


def read(location: Location, variable: str | None) -> Model:
    """One variable. Its times, members and levels, where several, are the leading dimensions."""
    with _messages(location) as (decode, messages):
        chosen = _choose(location, messages, variable)
        first, shape = chosen[0], _leading_shape(location, chosen)
        degree = first.truncation[0]
        for message in chosen:
            _check(f"{location}, message {message.number}", message, degree)
        c, s = (np.empty((len(chosen), degree + 1, degree + 1)) for _ in "cs")
        for index, message in enumerate(chosen):
            c[index], s[index] = real_coefficients(decode(message), degree, degree)
    shape += c.shape[1:]
    try:
        return Model._adopt(
            c.reshape(shape),
            s.reshape(shape),
            name=first.names[0],
            units=first.units,
            _source=location.name,
        )
    except InputError as error:
        raise InputError(f"{location}: {error}") from None


@dataclass(frozen=True)
class _Message:
    """One message's labels. ``names`` has the short name, with and without its kind of level.

    ``place`` sorts messages.
    """

    number: int
    offset: int
    length: int
    names: tuple[str, str]
    units: str
    grid_type: str
    truncation: tuple[int, ...]
    count: int
    place: tuple[tuple[int, int], int, float]

    @property
    def spectral(self) -> bool:
        return bool(self.truncation)


@contextmanager
def _messages(location: Location) -> Iterator[tuple[Any, list[_Message]]]:
    """A function that decodes a message's complex terms, and all messages' descriptions."""
    eccodes = needed("eccodes", "grib", location)

    def decode(message: _Message) -> Any:
        file.seek(message.offset)
        handle = eccodes.codes_new_from_message(file.read(message.length))
        try:
            return eccodes.codes_get_values(handle).view(np.complex128)
        finally:
            eccodes.codes_release(handle)

    # ecCodes reads only from a file of the operating system.
    with location.open() as source, tempfile.TemporaryFile(buffering=0) as file:
        shutil.copyfileobj(source, file)
        file.seek(0, io.SEEK_SET)
        messages: list[_Message] = []
        try:
            while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                try:
                    messages.append(_describe(eccodes, handle, len(messages) + 1))
                finally:
                    eccodes.codes_release(handle)
            _check_gaps(location, file, messages)
            yield decode, messages
        except eccodes.GribInternalError as error:
            raise InputError(
                f"{location} is damaged GRIB, or was cut short ({error}). Fetch it again."
            ) from error


def _describe(eccodes: Any, handle: Any, number: int) -> _Message:
    def get(key: str, kind: type = int) -> Any:
        defined = eccodes.codes_is_defined(handle, key)
        return eccodes.codes_get(handle, key, kind) if defined else kind()

    name, grid_type = get("shortName", str), get("gridType", str)
    if name in ("unknown", "~"):
        keys = ("discipline", "parameterCategory", "parameterNumber")
        codes = ["indicatorOfParameter"] if get("edition") == 1 else keys
        name = "var" + "_".join(str(get(key)) for key in codes)
    spectral = grid_type.split("_")[-1] == "sh"
    return _Message(
        number,
        get("offset"),
        get("totalLength"),
        (name, f"{name}/{get('typeOfLevel', str)}"),
        get("units", str).replace("unknown", ""),
        grid_type,
        tuple(get(key) for key in "JKM") if spectral else (),
        eccodes.codes_get_size(handle, "values") if spectral else 0,
        ((get("validityDate"), get("validityTime")), get("number"), get("level", float)),
    )


def _check_gaps(location: Location, file: Any, messages: list[_Message]) -> None:
    """Warn of bytes between messages.

    ecCodes passes over a message whose first bytes are damaged. Padding is harmless.
    """
    ends = [0, *(message.offset + message.length for message in messages)]
    starts = [*(message.offset for message in messages), file.seek(0, io.SEEK_END)]
    for end, start in zip(ends, starts, strict=True):
        file.seek(end)
        if file.read(min(max(start - end, 0), 1 << 16)).strip(b"\0 \r\n"):
            warn(f"{location}: bytes {end:,} to {start:,} are no GRIB message, and are left out.")


def _choose(location: Location, messages: list[_Message], variable: str | None) -> list[_Message]:
    spectral = [message for message in messages if message.spectral]
    if not spectral:
        raise InputError(f"{location} has no spectral GRIB message. Pass a grid to sphpipe.build.")
    chosen = [x for x in spectral if variable is None or variable in x.names]
    if len({x.names for x in chosen}) == 1:
        return sorted(chosen, key=lambda message: message.place)
    names = sorted({x.names for x in spectral})
    shorts = [short for short, _ in names]
    choices = ", ".join(short if shorts.count(short) == 1 else full for short, full in names)
    problem = "several spectral variables" if chosen else f"no spectral variable {variable!r}"
    raise InputError(f"{location} has {problem}. Choose with variable= from: {choices}.")


def _leading_shape(location: Location, chosen: list[_Message]) -> tuple[int, ...]:
    places = {message.place for message in chosen}
    shape = [len(set(axis)) for axis in zip(*places, strict=True)]
    if not len(chosen) == len(places) == math.prod(shape):
        raise InputError(
            f"{location}: the {len(chosen)} messages of {chosen[0].names[0]} do not fill "
            f"{shape[0]} time(s) × {shape[1]} member(s) × {shape[2]} level(s) once each. Select "
            "those you want with grib_copy."
        )
    return tuple(length for length in shape if length > 1)


def _check(place: str, message: _Message, degree: int) -> None:
    if message.grid_type != "sh" or set(message.truncation) != {degree}:
        raise InputError(
            f"{place} is {message.grid_type} with J, K, M = {message.truncation}. Only one "
            "triangular truncation on the plain sphere can be read. Transform it to a grid."
        )
    try:
        check_degree(degree)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if message.count != (degree + 1) * (degree + 2):
        raise InputError(
            f"{place} has {message.count:,} values, which do not fit degree {degree:,}. The file "
            "is damaged: fetch it again."
        )
