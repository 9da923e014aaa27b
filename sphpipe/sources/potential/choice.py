"""`potential_of`: from models and options to the `Potential` of a quantity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sphpipe.errors import InputError
from sphpipe.models.bodies import choose_ellipsoid
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.sources.options import Options
from sphpipe.sources.potential.combination import (
    checksum_of,
    completed,
    of_model,
    of_models,
)
from sphpipe.sources.potential.epochs import by_epoch
from sphpipe.sources.potential.gravity import as_gravity
from sphpipe.sources.potential.potential import Potential
from sphpipe.sources.potential.water_height import as_water
from sphpipe.store.provenance import Provenance


def potential_of(models: Sequence[Model], quantity: str, options: Options) -> Potential:
    """The `Potential` of a quantity, from one model or from several of different epochs."""
    row = QUANTITIES[quantity]
    models = by_epoch([completed(model, row.kind, options) for model in models], options.epochs)
    first, degree = models[0], max(model.degree for model in models)
    if options.degree is not None and options.degree > degree:
        raise InputError(f"degree={options.degree} is above the model's own, {degree}. Lower it.")
    degree = degree if options.degree is None else options.degree
    if (options.min_degree or 0) > degree:
        raise InputError(
            f"min_degree={options.min_degree} leaves nothing of degree {degree}. Lower it."
        )
    potential = (
        of_model(first, quantity, degree)
        if len(models) == 1
        else of_models(models, quantity, degree)
    )
    potential = potential.stating(
        Provenance(quantity=quantity, degrees=[options.min_degree or 0, degree])
    )
    if not options.a_priori:
        potential = potential.stating(Provenance(source_checksum=checksum_of(models)))
    if potential.time_basis:
        potential = potential.stating(Provenance(times=potential.time_basis.span_text))
        if options.epochs:
            potential = potential.stating(Provenance(stated_epochs=list(map(str, options.epochs))))

    if row.on_sphere:
        potential = replace(potential, radius=None).stating(Provenance(latitude="spherical"))
    else:
        shape = choose_ellipsoid(options.ellipsoid, first)
        potential = replace(potential, ellipsoid=shape).stating(
            Provenance(
                latitude="geodetic" if shape.flattening else "spherical",
                ellipsoid=shape.name,
                ellipsoid_radius=shape.radius,
                ellipsoid_flattening=shape.flattening,
            )
        )
    if row.kind:
        potential = replace(potential, units=row.units).stating(
            Provenance(model_radius=first.radius)
        )
    if quantity == "water_height":
        potential = as_water(potential, first, options)
    elif row.kind == "gravity":
        potential = as_gravity(potential, first, max(each.degree for each in models), options)
    elif row.kind == "magnetic":
        potential = replace(potential, units=first.units or row.units)
        potential = potential.scaled(first.radius or 1.0)
    if options.min_degree:
        potential = potential.scaled(
            np.where(np.arange(potential.degree + 1) < options.min_degree, 0.0, 1.0)
        )
    return potential
