"""Which kind of build a model and a quantity get."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.errors import InputError, warn
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.store.description import Description

if TYPE_CHECKING:
    from sphpipe.builder.potential.potential import Potential

_GRAVITY = [name for name, row in QUANTITIES.items() if row.kind == "gravity"]
_PLACED = [name for name, row in QUANTITIES.items() if not row.on_sphere]
# The quantities that each option bears on.
_USED_BY = {
    "heights": [name for name, row in QUANTITIES.items() if row.has_heights],
    "ellipsoid": _PLACED,
    "tide_system": [name for name in _GRAVITY if name in _PLACED],
    "gm": _GRAVITY,
    "radius": [*_GRAVITY, "magnetic"],
    "min_degree": list(QUANTITIES),
    **{name: ["geoid"] for name in ("correction", "correction_units", "offset")},
    **{name: ["water_height"] for name in ("mean", "smoothing", "love_numbers")},
}


def check_used(options: Options, quantity: str) -> None:
    """Refuse an option that would have no effect."""
    for each in fields(options):
        value, users = getattr(options, each.name), _USED_BY.get(each.name)
        given = value is not None if each.default is None else value != each.default
        if users and given and quantity not in users:
            raise InputError(
                f"{each.name} has no meaning for {quantity}. Drop it, or choose one of these "
                f"quantities of a model: {', '.join(users)}."
            )
    if options.correction is None and options.correction_units != Options.correction_units:
        raise InputError(
            "correction_units has no meaning without correction. Give one, or drop it."
        )


def choose_quantity(model: Model, asked: str | None) -> str:
    choices = [
        name for name, row in QUANTITIES.items() if model.kind in (None, row.kind or model.kind)
    ]
    listed = f"The choices are: {', '.join(choices)}."
    if asked is None and model.kind == "gravity":
        raise InputError(
            f"This is a gravity model, so say which quantity to build (quantity= or --quantity). "
            f"{listed}"
        )
    if asked is not None and asked not in choices:
        raise InputError(f"{asked!r} is not a quantity of this model. {listed}")
    return asked or model.kind or "series"


def model_source(models: Sequence[Model], options: Options) -> Recipe | Potential:
    """A recipe if one plain grid holds the quantity, and else the potential to build it from."""
    from sphpipe.builder.from_model import series_recipe, sphere_recipe

    quantity = choose_quantity(models[0], options.quantity)
    check_used(options, quantity)
    static = len(models) == 1 and models[0]._variation is None
    if static and quantity == "series" and not options.min_degree:
        return series_recipe(models[0], options)
    from sphpipe.builder.from_geoid import geoid_recipe
    from sphpipe.builder.potential.choice import potential_of

    potential = potential_of(models, quantity, options)
    if quantity == "geoid":
        potential = potential.stating(offset=options.offset, correction="none")
        if options.correction is None:
            warn(
                "Without a correction series this is the height anomaly, which is off the geoid "
                "by metres in mountains. Pass correction= (--correction), or build height_anomaly."
            )
        elif not static:
            raise InputError("A correction goes only with a static model. Use model.at(time).")
    if static and QUANTITIES[quantity].on_sphere:
        degree = potential.facts["degrees"][1]
        description = Description(quantity, potential.units, degree, facts=potential.facts)
        return sphere_recipe((potential.static,), description, options)
    if static and quantity in ("geoid", "height_anomaly") and options.heights in (None, (0, 0)):
        return geoid_recipe(potential, options)
    return potential
