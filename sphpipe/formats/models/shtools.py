"""Plain text below a line of constants, as SHTOOLS and orbit software write it.

The line has GM and the radius in either order, perhaps with a degree; or else ``r0, degree``.
"""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import PurePath

from sphpipe.formats.models import gauss
from sphpipe.formats.models import headerless as plain
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.shadr import LARGEST_RADIUS_KM
from sphpipe.formats.models.triangle import check_degree_at
from sphpipe.models.bodies import is_known_body, is_plausible_body
from sphpipe.models.coefficients import MAX_DEGREE
from sphpipe.models.model import Model

# A body that turned faster, in rad/s, would fly apart.
_FASTEST_SPIN = 0.01


@dataclass(frozen=True)
class _Header:
    """The constants in the header line, in SI units."""

    radius: float
    gm: float | None = None
    degree: int | None = None
    order: int | None = None


def recognises(head: bytes) -> bool:
    """Whether a line of two to four numbers stands above a table."""
    values = plain.header_numbers(head)
    return 2 <= len(values) <= 4 and min(values[:2]) > 0


def read(file: ModelFile) -> Model:
    """Read the table and any header. The normalisation, never stated, follows from the kind."""
    text = file.text
    values = plain.header_numbers(text.data)
    if not values:
        return plain.read(file)
    start, _ = plain.first_row(text.data)
    header = _header(file, text.line_at(start), values)
    plain.check_title(file, text.data[:start])
    gravity = header.gm is not None
    c, s = plain.read_table(
        text, plain.next_row(text.data, start), header.degree, header.order, gravity=gravity
    )
    if gravity:
        plain.earth_normalization(file, c)
    return file.model(
        c,
        s,
        normalization=plain.normalization_for(file),
        csphase=bool(file.csphase),
        kind="gravity" if gravity else None,
        name=PurePath(file.location.name).stem,
        gm=header.gm,
        radius=header.radius,
    )


def _header(file: ModelFile, line: int, values: list[float]) -> _Header:
    text = file.text
    if plain.has_constants_last(values):
        values = values[2:] + values[:2]
    first, second, *rest = values
    if not rest and second.is_integer() and second <= MAX_DEGREE and not _known(first, second):
        return _Header(_radius(file, line, first), degree=int(second))
    # The rate of rotation may come before the degree, and does not bear on the series.
    if rest and (abs(rest[0]) < _FASTEST_SPIN or (len(rest) == 2 and not _is_extent(rest))):
        rest = rest[1:]
    if second <= 0 or len(values) > 4 or not _is_extent(rest):
        raise text.error(
            line,
            "expected GM and the radius, perhaps followed by ω and the degree, or by the degree "
            f"and order. {plain.SKIP_HEADER}",
        )
    if rest:
        check_degree_at(text, line, int(rest[0]))
    gm, radius = _constants(file, line, first, second, len(values) == 4 and len(rest) == 1)
    return _Header(radius, gm, *map(int, rest))


def _is_extent(values: list[float]) -> bool:
    """Whether the numbers can be a degree and then an order."""
    return all(x.is_integer() and 0 <= x <= values[0] for x in values)


def _radius(file: ModelFile, line: int, radius: float) -> float:
    """The radius of a header ``r0, degree``, in m. Both m and km are in use."""
    if file.kind is None and file.normalization is None:
        raise file.text.error(
            line,
            "a header of radius and degree is usual for magnetic models, which are Schmidt-"
            "normalised. Pass kind='magnetic' or normalization= to read_model. If the numbers are "
            "GM and the radius, put # before this line, and pass gm= and radius= in SI units.",
        )
    if radius > LARGEST_RADIUS_KM:
        return radius
    if file.radius is not None:
        return 1e3 * radius if math.isclose(file.radius, 1e3 * radius) else radius
    if math.isclose(1e3 * radius, gauss.RADIUS):
        return gauss.RADIUS
    raise file.text.error(
        line,
        f"the radius {radius:g} may be in m or in km. Pass radius= in m to read_model, which "
        "settles it.",
    )


def _readings(first: float, second: float) -> list[tuple[float, float]]:
    """Every way to read two numbers as (GM, radius) in SI units: in either order, in m or km."""
    orders = (second, first), (first, second)
    return [
        (gm * unit**3, radius * unit)
        for (gm, radius), unit in product(orders, (1.0, 1e3))
        if unit == 1 or radius <= LARGEST_RADIUS_KM
    ]


def _known(first: float, second: float) -> list[tuple[float, float]]:
    """The (GM, radius) pairs that match a known body, even with only one of the two in km."""
    orders = (second, first), (first, second)
    scaled = product(orders, (1.0, 1e9), (1.0, 1e3))
    readings = ((gm * volume, radius * length) for (gm, radius), volume, length in scaled)
    return [each for each in readings if is_known_body(*each)]


def _constants(
    file: ModelFile, line: int, first: float, second: float, shtools_layout: bool
) -> tuple[float, float]:
    """GM and the radius in SI units. A known body settles order and units, or else the density."""
    readings, known = _readings(first, second), _known(first, second)
    plausible = [each for each in readings if is_plausible_body(*each)]
    if not plausible and shtools_layout:
        # SHTOOLS' own order holds for a made-up body too.
        plausible = _readings(first, second)[: 1 + (first <= LARGEST_RADIUS_KM)]
    if file.radius is not None:
        for each in known + plausible:
            if math.isclose(each[1], file.radius):
                return each
    found = known or plausible
    if len(found) == 1:
        return found[0]
    if not found:
        raise file.text.error(
            line,
            f"{first:.10g} and {second:.10g} are not GM and the radius of a body, in either order, "
            f"in m or in km. {plain.SKIP_HEADER}",
        )
    radii = " or ".join(f"{radius:.15g}" for _, radius in found)
    raise file.text.error(
        line,
        f"GM and the radius may be in m or in km, so the radius may be {radii} m. Pass the right "
        "one as radius= to read_model.",
    )
