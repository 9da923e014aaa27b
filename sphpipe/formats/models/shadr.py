"""The Planetary Data System's Spherical Harmonics ASCII Data Record (SHADR)."""

import re
from dataclasses import replace
from pathlib import PurePath

from sphpipe.formats.models import headerless as plain
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import check_degree_at
from sphpipe.formats.text import Text
from sphpipe.models.bodies import is_plausible_body
from sphpipe.models.model import Model

_LABEL_END = re.compile(rb"(?m)^END[ \t]*$")
_TARGET = re.compile(rb'(?m)^TARGET_NAME\s*=\s*"?([^"\n]+)')
_SKIPPED_HEADER = re.compile(rb"(?m)^[ \t]*#[ \t]*[-+.\d]")
_NORMALIZATIONS = {0: "unnorm", 1: "4pi"}
# Jupiter's radius is 71,492 km, so anything larger is in metres.
LARGEST_RADIUS_KM = 100_000


def recognises(head: bytes) -> bool:
    """Whether the text has a SHADR label, or begins with the eight numbers of its header."""
    if b"^SHADR_HEADER_TABLE" in head:
        return True
    values = plain.header_numbers(head)
    return len(values) == 8 and values[3].is_integer() and values[5] in (0, 1, 2)


def read(file: ModelFile) -> Model:
    """Read the header, in km, and the coefficients, below the label if one is attached."""
    text = file.text
    end = _LABEL_END.search(text.data, 0, 1 << 20)
    label = text.data[: end.end()] if end else b""
    start, header = plain.first_row(text.data, len(label))
    line, values = text.line_at(start), plain.numbers_of(header)
    if len(values) != 8 and _SKIPPED_HEADER.search(text.data, len(label), start):
        unlabelled = b"\n" * label.count(b"\n") + text.data[len(label) :]
        return plain.read(replace(file, text=Text(unlabelled, text.place)))
    if len(values) != 8:
        raise text.error(
            line,
            "expected SHADR's header: radius, GM, σGM, degree, order, normalisation, longitude, "
            "latitude. If this is a label alone, name the table that it describes.",
        )
    radius, constant, _, degree, order, flag, longitude, latitude = values
    if not (degree.is_integer() and order.is_integer() and 0 <= order <= degree):
        raise text.error(line, f"degree {degree:g} and order {order:g} do not fit. Correct them.")
    check_degree_at(text, line, int(degree))
    if longitude or latitude:
        raise text.error(
            line,
            f"the expansion refers to longitude {longitude:g}° and latitude {latitude:g}°, and "
            f"only 0°, 0° can be read. {plain.SKIP_HEADER} That reads it in its own frame.",
        )
    normalization = _NORMALIZATIONS.get(int(flag)) if flag.is_integer() else None
    if normalization is None and (flag != 2 or file.normalization is None):
        raise text.error(
            line,
            f"the normalisation state is {flag:g}, not 0 (unnormalised) or 1 (normalised). For 2 "
            "(other), look it up in the label and pass normalization= to read_model.",
        )
    if not 0 < radius <= LARGEST_RADIUS_KM:
        raise text.error(line, f"{radius:g} is not a radius in km. {plain.SKIP_HEADER}")
    # A shape or topography model has 1 in the place of GM.
    gravity = constant not in (0, 1)
    if gravity and is_plausible_body(radius, constant) and not is_plausible_body(constant, radius):
        raise text.error(line, f"GM seems to come before the radius. {plain.SKIP_HEADER}")
    c, s = plain.read_table(
        text, plain.next_row(text.data, start), int(degree), int(order), gravity=gravity
    )
    target = _TARGET.search(label)
    return file.model(
        c,
        s,
        normalization=normalization or file.normalization,
        csphase=flag == 2 and bool(file.csphase),
        kind="gravity" if gravity else None,
        name=PurePath(file.location.name).stem,
        gm=constant * 1e9 if gravity else None,
        radius=radius * 1e3,
        body=target[1].decode(errors="replace").strip().lower() if target else None,
    )
