"""A change of the gravity field as a height of water."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sphpipe.errors import InputError, warn
from sphpipe.models import water
from sphpipe.models.bodies import is_earth
from sphpipe.models.difference import check_same_body, excess
from sphpipe.models.model import Model
from sphpipe.models.series import Series
from sphpipe.models.tides import TIDE_SYSTEMS
from sphpipe.models.timing.clock import periods_in
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import Potential, completed
from sphpipe.store.description import Provenance


def as_water(potential: Potential, model: Model, options: Options) -> Potential:
    """The potential less its mean field, as a height of water, smoothed if the options ask."""
    assert model.gm
    assert model.radius
    degree, mean = potential.degree, options.mean
    if not is_earth(model) and options.love_numbers is None:
        raise InputError("The built-in load Love numbers are the Earth's. Pass love_numbers.")
    period = None
    if isinstance(mean, tuple):
        period, mean = mean, None
        static, removed = _mean_over(potential, model, period)
    elif mean is not None:
        # The options are for whichever of the two lacks its constants.
        stated: dict[str, Any] = {name: None for name in ("gm", "radius") if getattr(mean, name)}
        if lacking := [
            x for x in ("gm", "radius") if not (getattr(mean, x) or getattr(options, x))
        ]:
            # The options cannot give the mean field other constants than the model has.
            raise InputError(
                f"The mean field {mean._source} does not state its constants. Pass mean=read_model("
                f"path, {', '.join(f'{x}=' for x in lacking)}), in SI units. If they are the "
                f"model's, {' and '.join(f'{x}= (--{x})' for x in lacking)} will do."
            )
        mean = completed(mean, "gravity", replace(options, **stated))
        check_same_body(mean, model)
        if mean.degree < degree:
            raise InputError(f"The mean field ends at degree {mean.degree}. Pass that as degree.")
        if mean._variation:
            raise InputError("The mean field depends on time. Fix one with mean.at(time).")
        if (mean._wholes == 0) != (model._wholes == 0):
            raise InputError(
                f"Only one of {model._source} and the mean field is a difference of two models. "
                "Remove the mean field once: by subtraction or by mean=."
            )
        if options.replace and (mean.epoch is not None or periods_in(mean._source)):
            warn(
                f"The notes replace nothing in the mean field {mean._source}. If it is one of the "
                "months, give its period as mean= (--mean) instead."
            )
        static = excess(mean, model, degree, "gravity").scaled(-1.0)
        if model._variation is None and potential.sets:
            # The sets of a list start from its middle, and `model` is its first.
            static -= potential.sets[0]
        static += Series.zonal([0, 0, _mean_shift(model, mean)][: degree + 1])
        removed = f"{mean._source} ({mean._checksum})"
    elif model._wholes == 0:
        static, removed = potential.static, "none, as the source is a difference"
    elif model._variation is None and potential.sets:
        static, removed = Series.zonal([0.0]), "the mean of the models"
    else:
        raise InputError(
            "water_height is a change of the field. Give the field to remove as mean= (--mean), "
            "or a list of monthly models, whose own mean is then removed."
        )
    love = water.load_love_numbers(options.love_numbers, degree)
    factors = water.water_factors(model.gm, model.radius, love)
    # No mass comes or goes, whatever the files say of degree 0 or GM.
    factors[0] = 0
    if options.smoothing:
        factors *= water.gaussian_weights(options.smoothing, model.radius, degree)
    return (
        replace(potential, static=static)
        .scaled(factors)
        .stating(
            Provenance(
                model_gm=model.gm,
                degree_0="left out",
                tide_system=model.tide_system or "not stated",
                mean_removed=removed,
                mean_period=None if period is None else list(map(str, period)),
                love_numbers="Han and Wahr (1995)"
                if options.love_numbers is None
                else love.tolist(),
                smoothing=f"Gaussian, {options.smoothing:g} m" if options.smoothing else "none",
                water_density=water.WATER_DENSITY,
                mean_tide_system=f"{mean.tide_system}, brought to {model.tide_system}"
                if mean
                else None,
            )
        )
    )


def _mean_over(
    potential: Potential, model: Model, period: tuple[np.datetime64, ...]
) -> tuple[Series, str]:
    """The static part that leaves a mean of zero over a period, and the words for that mean."""
    if not (basis := potential.time_basis):
        raise InputError(
            f"{model._source} is one static model, which has no mean over a period. Give a list of "
            "months, or a model as mean= (--mean)."
        )
    start, stop = (float(basis.clock.numbers(each)) for each in period)
    asked = f"from {basis.clock.text(start)} to {basis.clock.text(stop)}"
    problem = f"The mean is asked {asked}, and the series runs from {basis.span_text}."
    cure = "Choose a period within that as mean= (--mean)"
    if model._variation:
        if start < basis.span[0] or stop > basis.span[1]:
            raise InputError(f"{problem} {cure}.")
        weights, words = basis.mean_weights(start, stop), f"the model's mean {asked}"
    else:
        epochs = np.array(basis.breaks)
        within = (start <= epochs) & (epochs < stop)
        if not within.any():
            raise InputError(f"{problem} No model has its epoch in that period. {cure}.")
        weights, words = within / within.sum(), f"the mean of the {within.sum()} model(s) {asked}"
        # A model stands for half a step to either side, so a whole step more lacks one.
        if max(epochs[0] - start, stop - epochs[-1]) > np.median(np.diff(epochs)):
            warn(f"{problem} What is removed is {words}. {cure}, or give the other months too.")
    terms = (x.scaled(-weight) for x, weight in zip(potential.sets, weights, strict=True) if weight)
    return sum(terms, Series.zonal([0.0]).resized(potential.degree)), words


def _mean_shift(model: Model, mean: Model) -> float:
    """What to add to C20 of a difference between models in two tide systems."""
    if model.tide_system == mean.tide_system:
        return 0.0
    if model.tide_system not in TIDE_SYSTEMS or mean.tide_system not in TIDE_SYSTEMS:
        raise InputError(
            "Only one of the model and the mean field states its tide system, and a mismatch "
            "is half a metre of water. State the other's: tide_system= of read_model or "
            "Model.from_arrays."
        )
    return TIDE_SYSTEMS[mean.tide_system] - TIDE_SYSTEMS[model.tide_system]
