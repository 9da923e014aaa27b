"""Spherical harmonics in GRIB 1 and 2, decoded by ecCodes.

The functions have ½∫P² dμ = 1 and no Condon–Shortley phase, and the complex terms for m ≥ 0 are
stored order by order (WMO Manual on Codes, FM 92, GRIB 1 code tables 9 and 10).
"""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from sphpipe.errors import InputError, SphpipeWarning, muted
from sphpipe.files.location import Location
from sphpipe.formats.grids.grib_codes import Codes, decoded
from sphpipe.formats.grids.grib_messages import START, Message, messages
from sphpipe.formats.grids.variables import explained
from sphpipe.formats.models.objects import real_coefficients
from sphpipe.models.coefficients import check_degree
from sphpipe.models.model import Model


def is_grib(head: bytes) -> bool:
    """Whether the bytes begin with a GRIB message of any kind."""
    return bool(START.match(head))


def holds_spectral(location: Location, head: bytes, variable: str | None) -> bool:
    """Whether a variable of a GRIB file is spectral, or else its first message. It may mix both."""
    if not is_grib(head):
        return False
    if variable is not None:
        with muted(SphpipeWarning), _listed(location) as (_, fields):
            if named := [field.message.spectral for field in fields if variable in field.names]:
                return any(named)
    with location.open() as file:
        return next(messages(file, location)).spectral


def read(location: Location, variable: str | None) -> Model:
    """One variable. Its times, members and levels, where several, are the leading dimensions."""
    with _listed(location) as (file, fields):
        chosen = _choose(location, fields, variable)
        first, shape = chosen[0], _leading_shape(location, chosen)
        degree = first.truncation[0]
        for field in chosen:
            _check(f"{location}, message {field.number}", field, degree)
        c, s = (np.empty((len(chosen), degree + 1, degree + 1)) for _ in "cs")
        for index, field in enumerate(chosen):
            with explained(location, "GRIB"), decoded(field.message.read(file), location) as codes:
                terms = codes.library.codes_get_values(codes.handle).view(np.complex128)
            c[index], s[index] = real_coefficients(terms, degree, degree)
    shape += c.shape[1:]
    labels = {"name": first.names[0], "units": first.units, "_source": location.name}
    try:
        return Model._adopt(c.reshape(shape), s.reshape(shape), **labels)
    except InputError as error:
        raise InputError(f"{location}: {error}") from None


@dataclass(frozen=True)
class _Field:
    """One message's labels. ``names`` has the short name, with and without its kind of level.

    ``place`` sorts messages.
    """

    number: int
    message: Message
    names: tuple[str, str]
    units: str
    grid_type: str
    truncation: tuple[int, ...]
    count: int
    place: tuple[tuple[int, int], int, float]


@contextmanager
def _listed(location: Location) -> Iterator[tuple[BinaryIO, list[_Field]]]:
    """The open file, and the labels of all its messages."""
    # Messages are read twice, and a packed file can go back only by starting again.
    with location.open() as source, tempfile.TemporaryFile() as file:
        shutil.copyfileobj(source, file)
        fields = []
        for number, message in enumerate(messages(file, location, skip_junk=True), 1):
            with explained(location, "GRIB"), decoded(message.read(file), location) as codes:
                fields.append(_describe(number, message, codes))
        yield file, fields


def _describe(number: int, message: Message, codes: Codes) -> _Field:
    get, name = codes.get, codes.get("shortName", "")
    if name in ("unknown", "~"):
        keys = ("discipline", "parameterCategory", "parameterNumber")
        numbers = ["indicatorOfParameter"] if message.edition == 1 else keys
        name = "var" + "_".join(str(get(key, 0)) for key in numbers)
    return _Field(
        number,
        message,
        (name, f"{name}/{get('typeOfLevel', '')}"),
        get("units", "").replace("unknown", ""),
        get("gridType", ""),
        tuple(get(key, 0) for key in "JKM"),
        codes.library.codes_get_size(codes.handle, "values") if message.spectral else 0,
        ((get("validityDate", 0), get("validityTime", 0)), get("number", 0), get("level", 0.0)),
    )


def _choose(location: Location, fields: list[_Field], variable: str | None) -> list[_Field]:
    spectral = [field for field in fields if field.message.spectral]
    if not spectral:
        raise InputError(f"{location} has no spectral GRIB message. Pass a grid to sphpipe.build.")
    chosen = [x for x in spectral if variable is None or variable in x.names]
    if len({x.names for x in chosen}) == 1:
        return sorted(chosen, key=lambda field: field.place)
    names = sorted({x.names for x in spectral})
    shorts = [short for short, _ in names]
    choices = ", ".join(short if shorts.count(short) == 1 else full for short, full in names)
    problem = "several spectral variables" if chosen else f"no spectral variable {variable!r}"
    raise InputError(f"{location} has {problem}. Choose with variable= from: {choices}.")


def _leading_shape(location: Location, chosen: list[_Field]) -> tuple[int, ...]:
    places = {field.place for field in chosen}
    shape = [len(set(axis)) for axis in zip(*places, strict=True)]
    if not len(chosen) == len(places) == math.prod(shape):
        raise InputError(
            f"{location}: the {len(chosen)} messages of {chosen[0].names[0]} do not fill "
            f"{shape[0]} time(s) × {shape[1]} member(s) × {shape[2]} level(s) once each. Select "
            "those you want with grib_copy."
        )
    return tuple(length for length in shape if length > 1)


def _check(place: str, field: _Field, degree: int) -> None:
    if field.grid_type != "sh" or set(field.truncation) != {degree}:
        raise InputError(
            f"{place} is {field.grid_type} with J, K, M = {field.truncation}. Only one "
            "triangular truncation on the plain sphere can be read. Transform it to a grid."
        )
    try:
        check_degree(degree)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if field.count != (degree + 1) * (degree + 2):
        raise InputError(
            f"{place} has {field.count:,} values, which do not fit degree {degree:,}. The file "
            "is damaged: fetch it again."
        )
