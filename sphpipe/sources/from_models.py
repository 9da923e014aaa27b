"""Which series are summed for a model and a quantity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sphpipe.errors import InputError, warn
from sphpipe.models.bodies import choose_ellipsoid, is_same_ellipsoid
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES, RESOLUTIONS
from sphpipe.sources.from_geoid import GeoidSeries
from sphpipe.sources.from_series import SphereSeries, plain_series
from sphpipe.sources.options import Options
from sphpipe.sources.potential.choice import potential_of
from sphpipe.sources.potential.split import Split
from sphpipe.store.description import Description, Provenance

Harmonics = SphereSeries | GeoidSeries | Split
"""Series that give a field by a direct sum, or as a `TileSource`."""
OWN_CORRECTION = "the model's own"
"""What a store records of a correction that came in one file with its model."""

_GRAVITY = [name for name, row in QUANTITIES.items() if row.kind == "gravity"]
_PLACED = [name for name, row in QUANTITIES.items() if not row.on_sphere]
# The quantities that each option bears on.
_USED_BY = {
    "heights": [name for name, row in QUANTITIES.items() if row.has_heights],
    "ellipsoid": _PLACED,
    "tide_system": [name for name in _GRAVITY if name in _PLACED],
    "gm": _GRAVITY,
    "replace": _GRAVITY,
    "radius": [*_GRAVITY, "magnetic"],
    **{name: list(QUANTITIES) for name in ("min_degree", "epochs")},
    **{name: ["geoid"] for name in ("correction", "correction_units", "offset")},
    **{name: ["water_height"] for name in ("mean", "smoothing", "love_numbers")},
}
_NEUTRAL = {"min_degree": 0, "offset": 0, "correction_units": "m"}


def has_effect(name: str, value: Any) -> bool:
    """Whether an option was given, as anything but a value that changes nothing."""
    return value is not None and not (name in _NEUTRAL and value == _NEUTRAL[name])


def check_used(options: Options, quantity: str) -> None:
    """Refuse an option that would have no effect."""
    for name, users in _USED_BY.items():
        if has_effect(name, getattr(options, name)) and quantity not in users:
            raise InputError(
                f"{name} has no meaning for {quantity}. Drop it, or choose one of these "
                f"quantities of a model: {', '.join(users)}."
            )
    if options.correction is None and has_effect("correction_units", options.correction_units):
        raise InputError(
            "correction_units has no meaning without correction. Give one, or drop it."
        )


def options_for(options: Options, quantity: str, among: Sequence[str]) -> Options:
    """The options of one of several quantities, without those that only the others take."""
    unused: Any = {
        name: None
        for name, users in _USED_BY.items()
        if quantity not in users and any(each in users for each in among)
    }
    return replace(options, quantity=quantity, **unused)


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


def harmonics_of(
    models: Sequence[Model], options: Options, read_as: Provenance
) -> tuple[Harmonics, Options]:
    """The series to sum for a quantity, and the options completed from the model and quantity."""
    quantity = choose_quantity(models[0], options.quantity)
    check_used(options, quantity)
    if options.epochs is not None and len(models) == 1:
        raise InputError("epochs= (--epochs) is for a list of two or more models. Drop it.")
    static = len(models) == 1 and models[0]._variation is None
    if static and quantity == "series" and not options.min_degree:
        checksum = None if options.a_priori else models[0]._checksum
        return plain_series(models[0], options, replace(read_as, source_checksum=checksum)), options
    if quantity == "geoid" and static:
        options = _with_own_geoid_terms(models[0], options)
    potential = potential_of(models, quantity, options)
    if quantity == "geoid":
        potential = potential.stating(_geoid_provenance(models, static, options))
    potential = potential.stating(read_as)
    if QUANTITIES[quantity].kind and not options.states_error:
        options = replace(options, ceiling=RESOLUTIONS.get(potential.units, math.inf))
    if static and QUANTITIES[quantity].on_sphere:
        degree = potential.provenance.top_degree
        description = Description(
            quantity, potential.units, degree, provenance=potential.provenance
        )
        return SphereSeries((potential.static,), description), options
    if static and quantity in ("geoid", "height_anomaly") and options.heights in (None, (0, 0)):
        return GeoidSeries.of(potential, options), options
    return Split.of(potential, options), options


def _with_own_geoid_terms(model: Model, options: Options) -> Options:
    """The options, with the correction and offset of the model's file where they state none."""
    if (own := model._geoid) is None:
        return options
    if options.correction is None:
        options = replace(options, correction=own.correction)
    if options.offset is not None:
        return options
    if not is_same_ellipsoid(choose_ellipsoid(options.ellipsoid, model), own.ellipsoid):
        raise InputError(
            f"The height offset in {model._source}, {own.offset:g} m, holds only for that file's "
            "own ellipsoid. Drop ellipsoid, or give the offset for yours as offset= (--offset)."
        )
    # The file's offset stands for degree 0, which would otherwise count twice.
    return replace(options, offset=own.offset, min_degree=options.min_degree or 1)


def _geoid_provenance(models: Sequence[Model], static: bool, options: Options) -> Provenance:
    """What the store records of the correction and offset, once they are known to apply."""
    provenance = Provenance(offset=options.offset or 0.0, correction="none")
    if (correction := options.correction) is None:
        cure = "Pass correction= (--correction), or build" if static else "Build"
        warn(
            "Without a correction series this is the height anomaly, which is off the geoid by "
            f"metres in mountains. {cure} height_anomaly."
        )
        return provenance
    if not static:
        cure = "one model of the list" if len(models) > 1 else "model.at(time) (--time)"
        raise InputError(
            f"A correction goes only with a static model. Build {cure}, or build height_anomaly "
            "without the correction."
        )
    own = models[0]._geoid and correction is models[0]._geoid.correction
    name = OWN_CORRECTION if own else f"{correction._source} ({correction._checksum})"
    return replace(provenance, correction=name, correction_units=options.correction_units or "m")
