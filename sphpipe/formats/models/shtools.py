"""SHTOOLS text with a header line: ``r0, GM, ω, degree`` for gravity, or else ``r0, degree``."""

import math
from pathlib import PurePath

from sphpipe.formats.models import plain
from sphpipe.formats.models.request import Request
from sphpipe.formats.models.shadr import LARGEST_RADIUS_KM, check_radius_first
from sphpipe.formats.models.triangle import check_degree_at
from sphpipe.models.model import Model


def recognises(head: bytes) -> bool:
    """Whether a header of two or four numbers, the last a degree, stands above a table."""
    values = plain.header_numbers(head)
    return len(values) in (2, 4) and min(values[:2]) > 0 and values[-1].is_integer()


def read(request: Request) -> Model:
    """The header is optional. The normalisation is never stated, and follows from the kind."""
    text = request.text
    values = plain.header_numbers(text.data)
    if not values:
        return plain.read(request)
    start, _ = plain.first_row(text.data)
    line, gravity, degree = text.line_at(start), len(values) == 4, values[-1]
    if len(values) not in (2, 4) or not degree.is_integer() or degree < 0:
        raise text.error(line, f"expected 'r0, GM, ω, degree' or 'r0, degree'. {plain.SKIP_HEADER}")
    check_degree_at(text, line, int(degree))
    if gravity:
        check_radius_first(text, line, values[0], values[1])
    elif request.kind is None and request.normalization is None:
        raise text.error(
            line,
            "a header of radius and degree is usual for magnetic models, which are Schmidt-"
            "normalised. Pass kind='magnetic' or normalization= to read_model.",
        )
    unit = _unit(request, line, values[0])
    plain.check_title(request, text.data[:start])
    c, s = plain.read_table(text, plain.next_row(text.data, start), int(degree), gravity=gravity)
    return request.model(
        c,
        s,
        normalization=plain.normalization_for(request),
        csphase=bool(request.csphase),
        kind="gravity" if gravity else None,
        name=PurePath(request.file_name).stem,
        gm=values[1] * unit**3 if gravity else None,
        radius=values[0] * unit,
    )


def _unit(request: Request, line: int, radius: float) -> float:
    """The header's unit of length in m. Both m and km are in use."""
    if radius > LARGEST_RADIUS_KM:
        return 1.0
    if request.radius is None:
        raise request.text.error(
            line,
            f"the radius {radius:g} may be in m or in km. Pass radius= in m to read_model, which "
            "settles it.",
        )
    return 1e3 if math.isclose(request.radius, 1e3 * radius) else 1.0
