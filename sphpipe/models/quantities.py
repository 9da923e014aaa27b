"""The table of physical quantities.

Each is a function, at a point, of some Cartesian derivatives of a potential. The definitions of
the gravity quantities are those of Barthelmes (2013), which the ICGEM service follows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.models.ellipsoid import Ellipsoid, Place

MGAL, EOTVOS, ARCSECOND = 1e-5, 1e-9, math.radians(1 / 3600)
RESOLUTIONS = {
    "m": 1e-5,
    "m2 s-2": 1e-4,
    "m s-2": 1e-8,
    "mGal": 1e-3,
    "arcsecond": 2e-4,
    "eotvos": 1e-3,
    "nT": 1e-2,
}
"""By units, the most that a default error may be: 0.01 mm, 0.001 mGal, 0.01 nT and their like."""
VECTOR = ("east", "north", "up")
ELEMENTS = ("declination", "inclination", "intensity")
FRAMES = ("geodetic", "geocentric", "ecef")
_GRADIENT, _ROOT_3 = ("x", "y", "z"), math.sqrt(3)
_TENSOR = [(i, j) for i in range(3) for j in range(i, 3)]

Finish = Callable[[FloatArray, Place, Ellipsoid], Sequence[FloatArray]]


def _itself(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return list(stored)


def _vector(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return place.local(*stored)


def _magnetic(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return place.local(*-stored)


def _gravity(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    x, y, _ = place.cartesian(ellipsoid)
    spin2 = ellipsoid.spin**2
    return place.local(stored[0] + spin2 * x, stored[1] + spin2 * y, stored[2])


def _height_anomaly(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return [stored[0] / ellipsoid.normal_gravity(place)]


def _normal(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return [ellipsoid.normal_gravity(place) / MGAL]


def _excess(gradient: FloatArray, place: Place, north: FloatArray, up: FloatArray) -> FloatArray:
    """|γ + ∇T| − |γ|, without the cancellation."""
    e, n, u = place.local(*gradient)
    normal2, change = north * north + up * up, e * e + n * (n + 2 * north) + u * (u + 2 * up)
    return change / (np.sqrt(normal2 + change) + np.sqrt(normal2))


def _disturbance(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    return [_excess(stored, place, *ellipsoid.normal_field(place)[1:]) / MGAL]


def _anomaly(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    potential, north, up = ellipsoid.normal_field(place)
    # Newton's method finds the depth at which the normal potential equals the true one here.
    depth, unsettled = -stored[3] / up, np.ones(len(up), bool)
    for _ in range(12):
        lower, lower_north, lower_up = ellipsoid.normal_field(place.lowered(depth))
        step = (lower - potential - stored[3]) / lower_up
        if not unsettled.any():
            break
        depth = np.where(unsettled, depth + step, depth)
        unsettled &= step * step > 1e-16 * ellipsoid.radius**2
    difference = np.hypot(north, up) - np.hypot(lower_north, lower_up)
    return [(_excess(stored[:3], place, north, up) + difference) / MGAL]


def _deflection(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    _, north, up = ellipsoid.normal_field(place)
    e, n, u = place.local(*stored)
    # The angle in the meridian's plane between γ and γ + ∇T.
    xi = np.arctan2(n * up - u * north, north * (north + n) + up * (up + u))
    return [np.arctan2(-e, np.hypot(north + n, up + u)) / ARCSECOND, xi / ARCSECOND]


def _tensor(stored: FloatArray, place: Place, ellipsoid: Ellipsoid) -> Sequence[FloatArray]:
    xx, xy, xz, yy, yz = stored / EOTVOS
    # Laplace's equation gives zz.
    half = [place.local(*row) for row in ((xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy))]
    tensor = [place.local(*column) for column in zip(*half, strict=True)]
    return [tensor[i][j] for i, j in _TENSOR]


def magnetic_elements(east: FloatArray, north: FloatArray, up: FloatArray) -> list[FloatArray]:
    """Declination and inclination in degrees, and the total intensity."""
    level = np.hypot(east, north)
    return [*np.degrees([np.arctan2(east, north), np.arctan2(-up, level)]), np.hypot(level, up)]


@dataclass(frozen=True)
class NormalRange:
    """Least normal gravity γ (m/s²), and largest |∂γ/∂h| / γ (1/m), over a field's heights."""

    least: float
    steepest: float


@dataclass(frozen=True)
class Quantity:
    """A physical quantity: the derivatives that it needs, its formula, and how errors pass on.

    Attributes
    ----------
    derivatives
        The Cartesian axes of each derivative that `finish` takes; "" is the potential itself.
    gains
        For each derivative, how much an error in it can move the result, at most.
    spread
        The error of the result, if each derivative times its gain is off by 1.
    disturbing
        Whether the potential is T, the true one less the normal one.
    on_sphere
        Whether it is a plain series on the sphere, with no radius or ellipsoid.
    """

    kind: str | None
    units: str
    finish: Finish = _itself
    derivatives: tuple[str, ...] = ("",)
    components: tuple[str, ...] = ()
    gains: Callable[[NormalRange], Sequence[float]] = lambda normal: [1.0]
    spread: float = 1.0
    disturbing: bool = False
    on_sphere: bool = False
    has_heights: bool = True

    @property
    def turns(self) -> bool:
        """Whether it is a whole vector or tensor, which any frame can hold."""
        return len(self.components) > 2


def _vector_of(kind: str, units: str, finish: Finish) -> Quantity:
    return Quantity(kind, units, finish, _GRADIENT, VECTOR, lambda normal: [1.0] * 3, _ROOT_3)


def _bruns(has_heights: bool) -> Quantity:
    return Quantity(
        "gravity",
        "m",
        _height_anomaly,
        gains=lambda normal: [1 / normal.least],
        disturbing=True,
        has_heights=has_heights,
    )


QUANTITIES = {
    "series": Quantity(None, "", on_sphere=True, has_heights=False),
    "potential": Quantity("gravity", "m2 s-2"),
    "gravitation": _vector_of("gravity", "m s-2", _vector),
    "gravity": _vector_of("gravity", "m s-2", _gravity),
    "height_anomaly": _bruns(has_heights=True),
    "geoid": _bruns(has_heights=False),
    "gravity_disturbance": Quantity(
        "gravity",
        "mGal",
        _disturbance,
        _GRADIENT,
        gains=lambda normal: [1 / MGAL] * 3,
        spread=_ROOT_3,
        disturbing=True,
    ),
    "gravity_anomaly": Quantity(
        "gravity",
        "mGal",
        _anomaly,
        (*_GRADIENT, ""),
        gains=lambda normal: [*[1 / MGAL] * 3, normal.steepest / MGAL],
        spread=_ROOT_3 + 1,
        disturbing=True,
    ),
    "normal_gravity": Quantity("gravity", "mGal", _normal),
    "deflection": Quantity(
        "gravity",
        "arcsecond",
        _deflection,
        _GRADIENT,
        VECTOR[:2],
        lambda normal: [1 / (normal.least * ARCSECOND)] * 3,
        # True gravity may be somewhat weaker than normal gravity.
        1.25 * _ROOT_3,
        disturbing=True,
    ),
    "gradient": Quantity(
        "gravity",
        "eotvos",
        _tensor,
        ("xx", "xy", "xz", "yy", "yz"),
        tuple(f"{VECTOR[i]}_{VECTOR[j]}" for i, j in _TENSOR),
        lambda normal: [1 / EOTVOS] * 5,
        math.sqrt(12),
    ),
    "water_height": Quantity("gravity", "m", on_sphere=True, has_heights=False),
    "magnetic": _vector_of("magnetic", "nT", _magnetic),
}
