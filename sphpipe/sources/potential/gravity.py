"""A gravity potential in m²/s²: its mass, its tide system, and the normal field."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sphpipe.errors import InputError, warn
from sphpipe.models.bodies import is_earth
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.models.tides import TIDE_SYSTEMS
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import Potential
from sphpipe.store.description import Provenance


def as_gravity(
    potential: Potential, model: Model, whole_degree: int, options: Options
) -> Potential:
    """The potential in m²/s², in the tide system asked for.

    For a disturbing quantity the normal field is subtracted, as often as a sum of models holds a
    whole field. `whole_degree` is the model's degree before any cut.
    """
    assert model.gm
    assert model.radius
    shape, static, row = potential.ellipsoid, potential.static, QUANTITIES[potential.quantity]
    named = options.ellipsoid is None or isinstance(options.ellipsoid, str)
    if potential.quantity == "gravity" and not shape.spin and named:
        raise InputError(
            "This body's rate of rotation is not known. Pass ellipsoid=boule.Sphere(...) with it."
        )
    wholes = 1.0 if model._wholes is None else model._wholes
    if potential.quantity == "gravity" and wholes != 1:
        raise InputError(
            f"gravity includes the body's rotation, and {model._source} is not one whole field. "
            "Choose gravitation or gravity_disturbance."
        )
    if wholes != 1:
        potential = potential.stating(Provenance(whole_fields=wholes))
    central = static.alm[0].real / np.sqrt(4 * np.pi)
    massless = not any(series.alm[0] for series in (static, *potential.sets))
    if massless and model._wholes is None and not options.min_degree:
        central, potential = (
            1.0,
            potential.stating(Provenance(degree_0="absent in the source, taken as 1")),
        )
        if model._source == "arrays":
            warn("c[0, 0] is 0 and is taken as 1. Pass min_degree=1 to leave out the body's mass.")
    # Degree 0 is kept apart, as that of T is a small difference of two masses.
    mass = model.gm * (1.0 if abs(central - 1) < 1e-15 else central)
    change = Series.zonal(
        [0, 0, wholes * _tide_shift(model, potential.quantity, options)][: static.degree + 1]
    )
    if row.disturbing:
        n = np.arange(len(shape.zonals))
        normal = shape.zonals * (shape.gm / model.gm) * (shape.radius / model.radius) ** n * (n > 0)
        if options.degree is not None and options.degree < whole_degree:
            # The cut is of T: else the normal field's higher terms would be left in it.
            normal = normal[: options.degree + 1]
        change, mass = change - Series.zonal(wholes * normal), mass - wholes * shape.gm
    # Only the lowest degrees change, so the rest is copied once.
    head = static.resized(change.degree) + change
    head = head.with_head(Series.zonal([mass / model.gm])).scaled(factor := model.gm / model.radius)
    sets = tuple(series.scaled(factor) for series in potential.sets)
    return replace(potential, static=static.with_head(head, factor), sets=sets).stating(
        Provenance(
            model_gm=model.gm,
            ellipsoid_gm=shape.gm,
            ellipsoid_spin=shape.spin,
            source_tide_system=model.tide_system or "not stated",
            tide_system=options.tide_system or model.tide_system or "not stated",
        )
    )


def _tide_shift(model: Model, quantity: str, options: Options) -> float:
    own, wanted = model.tide_system, options.tide_system
    if wanted is None or wanted == own or (model._wholes == 0 and wanted in TIDE_SYSTEMS):
        return 0.0
    if wanted not in TIDE_SYSTEMS:
        raise InputError(f"Unknown tide_system {wanted!r}. Choose {', '.join(TIDE_SYSTEMS)}.")
    if own not in TIDE_SYSTEMS or not is_earth(model):
        cure = (
            ", or state the model's own: tide_system= of read_model or Model.from_arrays "
            "(--source-tide-system)"
        )
        raise InputError(
            "Only a model of the Earth that states its tide system can be converted. "
            f"Drop tide_system{cure if is_earth(model) else ''}."
        )
    if wanted == "mean_tide" and (
        any(options.heights or ()) or QUANTITIES[quantity].derivatives != ("",)
    ):
        raise InputError(
            "The tide's own potential grows with height, so mean_tide is only for the potential, "
            "height anomaly or geoid on the ellipsoid. Choose zero_tide."
        )
    return TIDE_SYSTEMS[wanted] - TIDE_SYSTEMS[own]
