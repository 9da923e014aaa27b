"""Which body a model is of, and which ellipsoid its quantities refer to."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from sphpipe.errors import InputError
from sphpipe.models.model import Model
from sphpipe.models.water import GRAVITATIONAL_CONSTANT

if TYPE_CHECKING:
    from sphpipe.models.ellipsoid import Ellipsoid

EARTH = "Earth"
_EARTH_RADIUS, _EARTH_GM = 6.371e6, 3.986e14
_DENSITIES = 100, 30_000
_LEAST_KNOWN_RADIUS = 1e5


def is_earth(model: Model) -> bool:
    """Whether a model is of the Earth: by its body's name, else its GM, else its radius."""
    if model.body:
        return model.body.lower() == "earth"
    if model.gm:
        return abs(model.gm / _EARTH_GM - 1) < 0.01
    return abs((model.radius or 0) / _EARTH_RADIUS - 1) < 0.01


def body_of_radius(radius: float) -> str:
    """The planet or moon of this size, as a message names it."""
    if abs(radius / _EARTH_RADIUS - 1) < 0.01:
        return EARTH
    misfits = ((abs(radius / x.mean_radius - 1), name) for name, x in _known_shapes().items())
    misfit, name = min(each for each in misfits if each[1].istitle())
    return name.rstrip("0123456789") if misfit < 0.12 else "another body"


def is_plausible_body(gm: float, radius: float) -> bool:
    """Whether GM and radius give a possible mean density. Both may be in m, or both in km."""
    density = gm / radius / radius / radius / (4 / 3 * math.pi * GRAVITATIONAL_CONSTANT)
    return _DENSITIES[0] < density < _DENSITIES[1]


def is_known_body(gm: float, radius: float) -> bool:
    """Whether these are, in SI units, the constants of a planet, moon or asteroid in Boule."""
    # The first two tests spare nearly every table of numbers the import of Boule.
    return (
        radius > _LEAST_KNOWN_RADIUS
        and is_plausible_body(gm, radius)
        and any(
            abs(gm / x.geocentric_grav_const - 1) < 1e-3 and abs(radius / x.mean_radius - 1) < 0.1
            for x in _known_shapes().values()
        )
    )


def is_same_ellipsoid(one: Ellipsoid, other: Ellipsoid) -> bool:
    """Whether two ellipsoids differ in nothing but their names and rounding."""
    pairs = zip(astuple(one)[1:], astuple(other)[1:], strict=True)
    return all(math.isclose(a, b, rel_tol=1e-12) for a, b in pairs)


def _known_shapes() -> dict[str, Any]:
    import boule

    shapes = boule.Ellipsoid | boule.Sphere
    return {name: each for name, each in vars(boule).items() if isinstance(each, shapes)}


def _of_boule(shape: Any) -> Ellipsoid:
    from sphpipe.models.ellipsoid import Ellipsoid

    numbers = shape.flattening, shape.geocentric_grav_const, shape.angular_velocity
    return Ellipsoid(shape.name, float(shape.semimajor_axis), *map(float, numbers))


def choose_ellipsoid(choice: Any, model: Model) -> Ellipsoid:
    """The reference ellipsoid for a model, checked against its GM and radius.

    `choice` is a Boule ellipsoid or sphere, its name, "sphere", or None for the default of the file
    or body.
    """
    import boule

    from sphpipe.models.ellipsoid import MOST_FLATTENING, Ellipsoid

    assert model.radius is not None
    known = _known_shapes()
    if choice is None and model._geoid:
        own, named = model._geoid.ellipsoid, map(_of_boule, known.values())
        return next((each for each in named if is_same_ellipsoid(each, own)), own)
    if choice is None:
        choice = "WGS84" if is_earth(model) else "sphere"
    if isinstance(choice, str) and choice.lower() == "sphere":
        # The mass tells the body, and so its rate of rotation.
        same = [
            x for x in known.values() if abs((model.gm or 0) / x.geocentric_grav_const - 1) < 1e-3
        ]
        if same and not 0.8 < model.radius / same[-1].mean_radius < 1.25:
            raise InputError(
                f"GM is that of {same[-1].name}, but the radius, {model.radius:g} m, is not. Give "
                "it in metres, or pass ellipsoid=boule.Sphere(...) for another body."
            )
        spin = float(same[-1].angular_velocity) if same else 0.0
        return Ellipsoid("sphere", model.radius, 0.0, model.gm or 0.0, spin)
    if isinstance(choice, str):
        choice = {name.lower(): each for name, each in known.items()}.get(choice.lower(), choice)
    if not isinstance(choice, boule.Ellipsoid | boule.Sphere):
        raise InputError(
            f"Unknown ellipsoid {choice!r}. Give a Boule Ellipsoid or Sphere, or one of: sphere, "
            f"{', '.join(known)}."
        )
    ellipsoid = _of_boule(choice)
    other_mass = model.gm is not None and not abs(ellipsoid.gm / model.gm - 1) < 0.01
    if other_mass or not 0.8 < ellipsoid.radius / model.radius < 1.25:
        raise InputError(
            f"The ellipsoid {ellipsoid.name} is not of this model's body, whose radius is "
            f"{model.radius:g} m. Choose another, or check that GM and radius are in SI units."
        )
    if ellipsoid.flattening > MOST_FLATTENING:
        raise InputError(f"A flattening above {MOST_FLATTENING} is not supported. Use a sphere.")
    return ellipsoid
