"""Which ellipsoid a model's quantities refer to."""

from __future__ import annotations

from typing import Any

from sphpipe.errors import InputError
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.model import Model

_EARTH_RADIUS, _EARTH_GM = 6.371e6, 3.986e14
# Beyond this the normal field's series does not converge at the poles.
_MOST_FLATTENING = 0.25


def is_earth(model: Model) -> bool:
    if model.body:
        return model.body.lower() == "earth"
    if model.gm:
        return abs(model.gm / _EARTH_GM - 1) < 0.01
    return abs((model.radius or 0) / _EARTH_RADIUS - 1) < 0.01


def choose_ellipsoid(choice: Any, model: Model) -> Ellipsoid:
    """A Boule ellipsoid or sphere, its name, "sphere", or None for the body's default."""
    import boule

    assert model.radius is not None
    known = {
        name: each
        for name, each in vars(boule).items()
        if isinstance(each, boule.Ellipsoid | boule.Sphere)
    }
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
    numbers = choice.flattening, choice.geocentric_grav_const, choice.angular_velocity
    ellipsoid = Ellipsoid(choice.name, float(choice.semimajor_axis), *map(float, numbers))
    other_mass = model.gm is not None and not abs(ellipsoid.gm / model.gm - 1) < 0.01
    if other_mass or not 0.8 < ellipsoid.radius / model.radius < 1.25:
        raise InputError(
            f"The ellipsoid {ellipsoid.name} is not of this model's body, whose radius is "
            f"{model.radius:g} m. Choose another, or check that GM and radius are in SI units."
        )
    if ellipsoid.flattening > _MOST_FLATTENING:
        raise InputError(f"A flattening above {_MOST_FLATTENING} is not supported. Use a sphere.")
    return ellipsoid
