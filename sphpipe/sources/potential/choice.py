"""`potential_of`: from models and options to the `Potential` of a quantity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sphpipe.errors import InputError
from sphpipe.models.bodies import choose_ellipsoid
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.timing.clock import Period, middle_of, periods_in
from sphpipe.sources.options import Options
from sphpipe.sources.potential.gravity import as_gravity
from sphpipe.sources.potential.potential import (
    Potential,
    checksum_of,
    completed,
    of_model,
    of_models,
)
from sphpipe.sources.potential.replacement import with_notes
from sphpipe.sources.potential.water_height import as_water
from sphpipe.store.description import Provenance

_STATE = "Give a date for each model, in the order of the list, as epochs= (--epochs)."
# A month's data may reach into the next, so two names of one solution may differ by this much.
_SAME_SOLUTION = np.timedelta64(20, "D")


def potential_of(models: Sequence[Model], quantity: str, options: Options) -> Potential:
    """The `Potential` of a quantity, from one model or from several of different epochs."""
    row = QUANTITIES[quantity]
    if quantity == "normal_gravity":
        # The model only says which body it is, so its mass stands for it.
        mass = (np.ones((1, 1)), np.zeros((1, 1)))
        models = [models[0]._with(mass, _variation=None, normalization="4pi", _wholes=None)]
        options = replace(
            options, degree=None, min_degree=None, tide_system=None, epochs=None, replace=None
        )
    models = by_epoch([completed(model, row.kind, options) for model in models], options.epochs)
    as_read, models = models, with_notes(models, options.replace) if options.replace else models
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
        potential = potential.stating(Provenance(source_checksum=checksum_of(as_read)))
    if notes := [f"{note.name} ({note.checksum})" for note in options.replace or ()]:
        potential = potential.stating(Provenance(replaced_from=notes))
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


def by_epoch(models: Sequence[Model], stated: Sequence[np.datetime64] | None) -> list[Model]:
    """The models with their epochs set, earliest first. A lone model is returned as it is."""
    if len(models) == 1:
        return list(models)
    for model in models:
        if model._variation:
            raise InputError(
                f"{model._source} depends on time, so it has no single epoch. Build it alone, or "
                "put one instant of it in the list: read_model(path).at(time)."
            )
    if stated is not None and len(stated) != len(models):
        raise InputError(f"There are {len(stated)} epoch(s) for {len(models)} model(s). {_STATE}")
    epochs = _own_epochs(models) if stated is None else stated
    order = sorted(range(len(models)), key=lambda k: epochs[k].astype("M8[ms]").astype(int))
    for first, second in pairwise(order):
        if epochs[first] == epochs[second]:
            raise InputError(
                f"{models[first]._source} and {models[second]._source} have the same epoch, "
                f"{np.datetime_as_string(epochs[first], 'auto')}. Leave one out, or tell them "
                f"apart. {_STATE}"
            )
    return [models[k]._with(epoch=epochs[k]) for k in order]


def _own_epochs(models: Sequence[Model]) -> list[np.datetime64]:
    in_files = _telling_periods([model._source for model in models])
    in_names = _telling_periods([model.name for model in models])
    epochs, named = [], []
    for model, in_file, in_name in zip(models, in_files, in_names, strict=True):
        if model.epoch is None:
            named.append(_one_period(model, in_file, in_name))
        epochs.append(middle_of(named[-1]) if model.epoch is None else model.epoch)
    if len(named) > 1:
        _check_unambiguous(named, next(x._source for x in models if x.epoch is None))
    return epochs


def _telling_periods(names: Sequence[str]) -> list[list[Period]]:
    """The periods in each name, without any that all names share, such as a release's date."""
    found = [periods_in(name) for name in names]
    shared = [period for period in found[0] if all(period in each for each in found)]
    return [[period for period in each if period not in shared] for each in found]


def _one_period(model: Model, in_file: list[Period], in_name: list[Period]) -> Period:
    periods = in_file or in_name
    if not periods:
        raise InputError(
            f"{model._source} is one of a list, but states no single epoch, and its name has no "
            f"date of its own such as 2010-01 or 2010001-2010031. {_STATE}"
        )
    if len(periods) > 1:
        raise InputError(f"The name of {model._source} has more than one date. {_STATE}")
    if len(in_name) == 1 and abs(middle_of(in_name[0]) - middle_of(periods[0])) > _SAME_SOLUTION:
        raise InputError(
            f"{model._source} holds a model called {model.name!r}, which is of another date. "
            f"{_STATE}"
        )
    return periods[0]


def _check_unambiguous(periods: Sequence[Period], example: str) -> None:
    """Refuse names that, taken together, may mean something else than each does alone."""
    starts = np.array([start for start, _ in periods], "M8[D]")
    lengths = np.array([stop for _, stop in periods], "M8[D]") - starts
    months = starts.astype("M8[M]")
    days = set((starts - months).astype(int) + 1)
    one_day_a_month = (lengths.astype(int) <= 1).all() and len(days) == 1 < len(np.unique(months))
    if one_day_a_month and not days & {14, 15, 16}:
        raise InputError(
            f"The names, such as {example}, all have day {days.pop()} of a month, which may stand "
            f"for that day or for the whole month. {_STATE}"
        )
    years, month_numbers = np.divmod(months.astype(int), 12)
    if ((years + 1971) % 100 == month_numbers + 1).all() and len(set(years)) > 1:
        raise InputError(
            f"The names, such as {example}, may each be a month or a span of two years. {_STATE}"
        )
