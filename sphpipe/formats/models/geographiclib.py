"""GeographicLib's models: keywords in NAME.egm or NAME.wmm, and coefficients in a binary .cof."""

import math
import re
import struct
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, MissingError
from sphpipe.files.location import Location
from sphpipe.formats.archive import unpacked
from sphpipe.formats.models import gauss
from sphpipe.formats.models.model_file import Keywords, ModelFile
from sphpipe.formats.number_scan import parse_number
from sphpipe.formats.text import quoted
from sphpipe.models.coefficients import MAX_DEGREE
from sphpipe.models.model import GeoidTerms, Model
from sphpipe.models.timing.variation import check_size

if TYPE_CHECKING:
    from sphpipe.models.ellipsoid import Ellipsoid

_SIGNATURE = re.compile(rb"(?:[ \t]*(?:#.*)?\n)*[ \t]*(EGMF|WMMF)-(\S*)")
_VERSIONS = {b"EGMF": (b"1",), b"WMMF": (b"1", b"2")}
_ENTRY = re.compile(rb"(?m)^[ \t]*(\w+)[ \t]+([^#\n]*)")
_COEFFICIENTS = re.compile(r"(?i)(.+\.(?:egm|wmm))\.cof")
_NORMALIZATIONS = {"full": "4pi", "schmidt": "schmidt"}
_ID_BYTES = 8


def recognises(head: bytes) -> bool:
    """Whether the text opens with the signature EGMF or WMMF."""
    return bool(_SIGNATURE.match(head))


def header_of(location: Location) -> Location:
    """The .egm or .wmm file beside its .cof, or the location itself if it is no such .cof."""
    match = _COEFFICIENTS.fullmatch(location.name)
    return _partner(location, match[1]) if match else location


def read(file: ModelFile) -> Model:
    """Read the keywords, and the coefficients in the file beside them."""
    text = file.text
    signature = _SIGNATURE.match(text.data)
    if not signature or signature[2] not in _VERSIONS[signature[1]]:
        raise text.error(
            text.line_at(signature.end()) if signature else 1,
            "expected EGMF-1, WMMF-1 or WMMF-2. Name the .egm or .wmm file of such a version.",
        )
    header = _Header(text, _ENTRY.finditer(text.data), len(text.data))
    header.choice("ByteOrder", "little")
    return (_gravity if signature[1] == b"EGMF" else _magnetic)(file, header)


class _Header(Keywords):
    """The keywords of an .egm or .wmm file."""

    def must_be(self, key: str, needed: str) -> InputError:
        cure = "Correct it." if key in self else "Add it."
        return self.error(key, f"but it must be {needed}. {cure}")

    def choice(self, key: str, default: str, *others: str) -> str:
        word = self.value(key).decode(errors="replace").lower() or default
        if word not in (default, *others):
            raise self.must_be(key, " or ".join((default, *others)))
        return word

    def number(self, key: str, default: float | None = None, *, positive: bool = False) -> float:
        """A keyword's number, which may be a fraction such as 1/298.257."""
        if key not in self and default is not None:
            return default
        above, slash, below = self.value(key).partition(b"/")
        numerator, divisor = parse_number(above), parse_number(below) if slash else 1
        number = numerator / divisor if numerator is not None and divisor else math.nan
        if not (0 if positive else -math.inf) < number < math.inf:
            raise self.must_be(key, "a positive number" if positive else "a number")
        return number

    @property
    def name(self) -> str:
        return self.value("Name").decode(errors="replace")


def _gravity(file: ModelFile, header: _Header) -> Model:
    normalization = _NORMALIZATIONS[header.choice("Normalization", "full", "schmidt")]
    gm, radius = (header.number(key, positive=True) for key in ("ModelMass", "ModelRadius"))
    offset = header.number("HeightOffset", 0.0)
    multiplier = header.number("CorrectionMultiplier", 1.0, positive=True)
    ellipsoid = _ellipsoid(header)
    potential, correction = _read_sets(file, header, 2)
    _check_no_degree_0(file, [potential])
    # The format stores 0 for the whole mass, which is 1 by the definition of GM.
    potential[0, 0, 0] = 1
    series = None
    if correction.any():
        correction *= multiplier
        series = file.model(*correction, normalization=normalization, units="m")
    return file.model(
        *potential,
        normalization=normalization,
        kind="gravity",
        name=header.name,
        gm=gm,
        radius=radius,
        _geoid=GeoidTerms(ellipsoid, series, offset),
    )


def _ellipsoid(header: _Header) -> "Ellipsoid":
    from sphpipe.models.ellipsoid import MOST_FLATTENING, Ellipsoid

    radius, gm = (header.number(key, positive=True) for key in ("ReferenceRadius", "ReferenceMass"))
    sphere = Ellipsoid(f"that of {header.name}", radius, 0.0, gm, header.number("AngularVelocity"))
    if "DynamicalFormFactor" not in header:
        key, flattening = "Flattening", header.number("Flattening")
    elif "Flattening" not in header:
        key = "DynamicalFormFactor"
        flattening = sphere.flattening_for(header.number(key))
    else:
        raise header.must_be("DynamicalFormFactor", "left out beside Flattening")
    # A level sphere that rotates is not the point mass that `Ellipsoid` takes it for.
    if not 0 <= flattening <= MOST_FLATTENING or (sphere.spin and not flattening):
        raise header.must_be(key, f"that of an ellipsoid flattened by at most {MOST_FLATTENING}")
    return replace(sphere, flattening=flattening)


def _magnetic(file: ModelFile, header: _Header) -> Model:
    header.choice("Type", "linear")
    normalization = _NORMALIZATIONS[header.choice("Normalization", "schmidt", "full")]
    radius = header.number("Radius", positive=True)
    count = header.number("NumModels", 1.0, positive=True)
    if not count.is_integer():
        raise header.must_be("NumModels", "a whole number")
    constants = int(header.choice("NumConstants", "0", "1"))
    first = header.number("Epoch")
    step = header.number("DeltaEpoch", 1.0, positive=True) if count > 1 else 1.0
    sets = _read_sets(file, header, int(count) + 1 + constants)
    _check_no_degree_0(file, sets)
    constant = sets.pop() if constants else None

    epochs = first + step * np.arange(int(count))
    start = header.number("MinTime", first)
    stop = header.number("MaxTime", epochs[-1] + gauss.LIFETIME)
    if stop <= start:
        raise header.must_be("MaxTime", f"a year after {start:g}")
    degree = max(each.shape[-1] for each in sets) - 1
    with header.text.errors_at(1):
        check_size(2 * len(epochs), degree)
    stack = np.array([gauss.padded(each, degree) for each in sets])
    values, rates = stack[:-1], np.concatenate([np.diff(stack[:-1], axis=0) / step, stack[-1:]])
    breaks = [start, *(x for x in epochs[1:] if start < x < stop), stop]
    used = np.searchsorted(epochs[1:], breaks[:-1], "right")
    return gauss.piecewise_model(
        file,
        breaks,
        list(epochs[used]),
        values[used],
        rates[used],
        constant,
        normalization=normalization,
        radius=radius,
        name=header.name,
    )


def _check_no_degree_0(file: ModelFile, sets: list[FloatArray]) -> None:
    if any(each[0, 0, 0] for each in sets):
        raise InputError(
            f"{file.location}.cof has a term of degree 0, which this format stores as 0. "
            "Write 0 there, or fetch the file again."
        )


def _partner(location: Location, name: str) -> Location:
    """The other file of a pair."""
    try:
        return unpacked(location.sibling(name))
    except MissingError:
        raise MissingError(
            f"{location} is one of a pair of files, and {name} is not beside it. Put both in one "
            "folder, under their own names."
        ) from None


def _read_sets(file: ModelFile, header: _Header, count: int) -> list[FloatArray]:
    """The sets of the .cof file, each by (c or s, n, m)."""
    wanted = header.value("ID")
    if len(wanted) != _ID_BYTES:
        raise header.must_be("ID", "the 8 characters with which the .cof file begins")
    name = file.location.name
    location = _partner(file.location, name + (".COF" if name.isupper() else ".cof"))
    data = location.read()
    if data[:_ID_BYTES] != wanted:
        raise InputError(
            f"{location} has the ID {quoted(data[:_ID_BYTES])}, but {file.location} has "
            f"{quoted(wanted)}. They are of different models: fetch both again."
        )
    sets, offset = [], _ID_BYTES
    for number in range(1, count + 1):
        array, offset = _read_set(data, offset, f"{location}, set {number} of {count}")
        sets.append(array)
    if offset != len(data):
        raise InputError(
            f"{location} has {len(data) - offset:,} bytes after the {count} sets of coefficients "
            f"that {file.location} describes. Fetch both again."
        )
    return sets


def _read_set(data: bytes, offset: int, place: str) -> tuple[FloatArray, int]:
    """A set and the offset after it: degree, order, all c, then all s, each order by order."""
    cut = InputError(f"{place}: the file was cut short. Fetch it again.")
    if len(data) < offset + 8:
        raise cut
    degree, order = struct.unpack_from("<2i", data, offset)
    if (degree, order) == (-1, -1):
        return np.zeros((2, 1, 1)), offset + 8
    if not 0 <= order <= degree <= MAX_DEGREE:
        raise InputError(
            f"{place}: degree {degree:,} and order {order:,} are not possible, up to the limit of "
            f"{MAX_DEGREE:,}. The file is damaged or not little-endian: fetch it again."
        )
    count = (order + 1) * (2 * degree - order + 2) - (degree + 1)
    stop = offset + 8 + 8 * count
    if len(data) < stop:
        raise cut
    numbers = np.frombuffer(data, "<f8", count, offset + 8)
    if not np.isfinite(numbers).all():
        raise InputError(f"{place}: a number is not finite. The file is damaged: fetch it again.")
    array, done = np.zeros((2, degree + 1, degree + 1)), 0
    for part in (0, 1):
        for m in range(part, order + 1):
            array[part, m:, m] = numbers[done : done + degree + 1 - m]
            done += degree + 1 - m
    return array, stop
