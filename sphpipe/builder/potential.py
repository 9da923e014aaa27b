"""From models and options to the series whose derivatives make a quantity."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.options import Options
from sphpipe.errors import InputError, warn
from sphpipe.models import water
from sphpipe.models.bodies import choose_ellipsoid, is_earth
from sphpipe.models.difference import check_same_body, excess
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.model import Model
from sphpipe.models.normalization import to_4pi
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.models.tides import TIDE_SYSTEMS
from sphpipe.models.timing_clock import Clock
from sphpipe.models.timing_laws import Spline, TimeLaw
from sphpipe.models.timing_variation import check_size

_UNIT_SPHERE = Ellipsoid("sphere", 1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Potential:
    """A static series, plus `sets` that `law` combines, in the units of the quantity's potential.

    `radius` is their R, or None on the sphere. `facts` state every convention.
    """

    quantity: str
    static: Series
    sets: tuple[Series, ...]
    law: TimeLaw | None
    radius: float | None
    ellipsoid: Ellipsoid = _UNIT_SPHERE
    units: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def degree(self) -> int:
        return max(series.degree for series in (self.static, *self.sets))

    def scaled(self, factors: FloatArray | float) -> Potential:
        sets = tuple(series.scaled(factors) for series in self.sets)
        return replace(self, static=self.static.scaled(factors), sets=sets)

    def stating(self, **facts: Any) -> Potential:
        return replace(self, facts=self.facts | facts)


def potential_of(models: Sequence[Model], quantity: str, options: Options) -> Potential:
    """For one model, or for several of different epochs."""
    row = QUANTITIES[quantity]
    models = [_completed(model, row.kind, options) for model in models]
    if len(models) > 1:
        models = _by_epoch(models)
    first, degree = models[0], max(model.degree for model in models)
    if options.degree is not None and options.degree > degree:
        raise InputError(f"degree={options.degree} is above the model's own, {degree}. Lower it.")
    degree = degree if options.degree is None else options.degree
    if options.min_degree > degree:
        raise InputError(f"min_degree={options.min_degree} leaves nothing of degree {degree}.")
    potential = (
        _one(first, quantity, degree) if len(models) == 1 else _list(models, quantity, degree)
    )
    potential = potential.stating(quantity=quantity, degrees=[options.min_degree, degree])
    if potential.law:
        potential = potential.stating(times=potential.law.span_text)

    if row.on_sphere:
        potential = replace(potential, radius=None).stating(latitude="spherical")
    else:
        shape = choose_ellipsoid(options.ellipsoid, first)
        potential = replace(potential, ellipsoid=shape).stating(
            latitude="geodetic" if shape.flattening else "spherical",
            ellipsoid=shape.name,
            ellipsoid_radius=shape.radius,
            ellipsoid_flattening=shape.flattening,
        )
    if row.kind:
        potential = replace(potential, units=row.units).stating(model_radius=first.radius)
    if quantity == "water_height":
        potential = _as_water(potential, first, options)
    elif row.kind == "gravity":
        potential = _as_gravity(potential, first, max(each.degree for each in models), options)
    elif row.kind == "magnetic":
        potential = replace(potential, units=first.units or row.units)
        potential = potential.scaled(first.radius or 1.0)
    if options.min_degree:
        potential = potential.scaled(
            np.where(np.arange(potential.degree + 1) < options.min_degree, 0.0, 1.0)
        )
    return potential


def _completed(model: Model, kind: str | None, options: Options) -> Model:
    """The model with the constants that it lacks and the options give."""
    for name in ("gm", "radius"):
        own, given = getattr(model, name), getattr(options, name)
        if own is not None and given is not None and own != given:
            raise InputError(f"{name}={given:g} contradicts the model's own, {own:g}. Drop it.")
        if own is None and given is not None:
            model = model._with(**{name: given})
    needed = {"gravity": ("gm", "radius"), "magnetic": ("radius",), None: ()}[kind]
    if lacking := [name for name in needed if getattr(model, name) is None]:
        cure = " and ".join(f"{name}= (--{name})" for name in lacking)
        raise InputError(f"{model._source} does not state its constants. Give {cure}, in SI units.")
    if model._static[0].ndim > 2:
        raise InputError("Stacked coefficients give only the plain series. Build them one by one.")
    return model


def series_of(model: Model, c: FloatArray, s: FloatArray, degree: int) -> Series:
    degree = min(degree, len(c) - 1)
    factors = to_4pi(model.normalization, model.csphase, degree)
    return Series.of(c[: degree + 1, : degree + 1], s[: degree + 1, : degree + 1], factors)


def _one(model: Model, quantity: str, degree: int) -> Potential:
    static, varied = series_of(model, *model._static, degree), model._variation
    pairs = zip(varied.c, varied.s, strict=True) if varied else ()
    sets = tuple(series_of(model, c, s, degree) for c, s in pairs)
    facts: dict[str, Any] = {"source": model._source, "source_checksum": model._checksum}
    if model.epoch is not None:
        facts["epoch"] = str(model.epoch)
    law = varied.law if varied else None
    return Potential(quantity, static, sets, law, model.radius, units=model.units, facts=facts)


def _by_epoch(models: Sequence[Model]) -> list[Model]:
    for model in models:
        if model.epoch is None or model._variation:
            raise InputError(
                f"{model._source} has no single epoch, so it cannot be one of a list. "
                "Give it one with model.at(time)."
            )
    return sorted(models, key=lambda model: float(Clock().numbers(model.epoch)))


def _list(models: Sequence[Model], quantity: str, degree: int) -> Potential:
    """Straight lines between the models' epochs, which are in order."""
    check_size(len(models), degree)
    first = models[0]
    assert first.epoch is not None
    clock = Clock.seconds_from(first.epoch.astype("M8[ms]"))
    law = Spline.linear(clock, [float(clock.numbers(model.epoch)) for model in models])
    if len({(model.kind, model.tide_system, model.units) for model in models}) > 1:
        raise InputError("The models differ in kind, units or tide system. Give ones that agree.")
    if len({min(model.degree, degree) for model in models}) > 1:
        least = min(model.degree for model in models)
        raise InputError(f"The models differ in degree. Pass degree={least} to cut them alike.")
    kind = QUANTITIES[quantity].kind or first.kind
    if kind:
        for model in models:
            check_same_body(model, first)
    massless = {not model.c[0, 0] for model in models}
    if kind == "gravity" and quantity != "water_height" and len(massless) > 1:
        raise InputError("Only some of the models have c[0, 0]. Give it in all or in none.")
    sets = [excess(model, first, degree, kind) for model in models]
    middle = Series.packed(np.mean([series.alm for series in sets], axis=0))
    static = series_of(first, first.c, first.s, degree) + middle
    checksum = hashlib.sha256("".join(model._checksum for model in models).encode()).hexdigest()
    facts = {
        "source": f"{len(models)} models, {first._source} to {models[-1]._source}",
        "source_checksum": f"sha256:{checksum}",
    }
    changes = tuple(series - middle for series in sets)
    return Potential(quantity, static, changes, law, first.radius, units=first.units, facts=facts)


def _as_gravity(
    potential: Potential, model: Model, whole_degree: int, options: Options
) -> Potential:
    assert model.gm
    assert model.radius
    shape, static, row = potential.ellipsoid, potential.static, QUANTITIES[potential.quantity]
    named = options.ellipsoid is None or isinstance(options.ellipsoid, str)
    if potential.quantity == "gravity" and not shape.spin and named:
        raise InputError(
            "This body's rate of rotation is not known. Pass ellipsoid=boule.Sphere(...) with it."
        )
    central = static.alm[0].real / np.sqrt(4 * np.pi)
    if not any(series.alm[0] for series in (static, *potential.sets)) and not options.min_degree:
        central, potential = 1.0, potential.stating(degree_0="absent in the source, taken as 1")
        if model._source == "arrays":
            warn("c[0, 0] is 0 and is taken as 1. Pass min_degree=1 to leave out the body's mass.")
    # Degree 0 is kept apart, as that of T is a small difference of two masses.
    mass = model.gm * (1.0 if abs(central - 1) < 1e-15 else central)
    static = static.scaled(1.0 * (np.arange(static.degree + 1) > 0))
    static += Series.zonal(
        [0, 0, _tide_shift(model, potential.quantity, options)][: static.degree + 1]
    )
    if row.disturbing:
        n = np.arange(len(shape.zonals))
        normal = shape.zonals * (shape.gm / model.gm) * (shape.radius / model.radius) ** n * (n > 0)
        if options.degree is not None and options.degree < whole_degree:
            # The cut is of T: else the normal field's higher terms would be left in it.
            normal = normal[: options.degree + 1]
        static, mass = static - Series.zonal(normal), mass - shape.gm
    potential = replace(potential, static=static + Series.zonal([mass / model.gm]))
    return potential.scaled(model.gm / model.radius).stating(
        model_gm=model.gm,
        ellipsoid_gm=shape.gm,
        ellipsoid_spin=shape.spin,
        source_tide_system=model.tide_system or "not stated",
        tide_system=options.tide_system or model.tide_system or "not stated",
    )


def _tide_shift(model: Model, quantity: str, options: Options) -> float:
    own, wanted = model.tide_system, options.tide_system
    if wanted is None or wanted == own:
        return 0.0
    if wanted not in TIDE_SYSTEMS:
        raise InputError(f"Unknown tide_system {wanted!r}. Choose {', '.join(TIDE_SYSTEMS)}.")
    if own not in TIDE_SYSTEMS or not is_earth(model):
        raise InputError(
            "Only a model of the Earth that states its tide system can be converted. "
            "Drop tide_system, or state the model's own with read_model(tide_system=)."
        )
    if wanted == "mean_tide" and (
        any(options.heights or ()) or QUANTITIES[quantity].derivatives != ("",)
    ):
        raise InputError(
            "The tide's own potential grows with height, so mean_tide is only for the potential, "
            "height anomaly or geoid on the ellipsoid. Choose zero_tide."
        )
    return TIDE_SYSTEMS[wanted] - TIDE_SYSTEMS[own]


def _as_water(potential: Potential, model: Model, options: Options) -> Potential:
    assert model.gm
    assert model.radius
    degree, mean = potential.degree, options.mean
    if not is_earth(model) and options.love_numbers is None:
        raise InputError("The built-in load Love numbers are the Earth's. Pass love_numbers.")
    if mean is not None:
        # The options are for whichever of the two lacks its constants.
        stated: dict[str, Any] = {name: None for name in ("gm", "radius") if getattr(mean, name)}
        mean = _completed(mean, "gravity", replace(options, **stated))
        check_same_body(mean, model)
        if mean.degree < degree:
            raise InputError(f"The mean field ends at degree {mean.degree}. Pass that as degree.")
        if mean._variation:
            raise InputError("The mean field depends on time. Fix one with mean.at(time).")
        static = excess(mean, model, degree, "gravity").scaled(-1.0)
        if model._variation is None and potential.sets:
            # The sets of a list start from its middle, and `model` is its first.
            static -= potential.sets[0]
        static += Series.zonal([0, 0, _mean_shift(model, mean)][: degree + 1])
        removed = f"{mean._source} ({mean._checksum})"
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
            model_gm=model.gm,
            degree_0="left out",
            tide_system=model.tide_system or "not stated",
            mean_removed=removed,
            love_numbers="Han and Wahr (1995)" if options.love_numbers is None else love.tolist(),
            smoothing=f"Gaussian, {options.smoothing:g} m" if options.smoothing else "none",
            water_density=water.WATER_DENSITY,
            **(
                {"mean_tide_system": f"{mean.tide_system}, brought to {model.tide_system}"}
                if mean
                else {}
            ),
        )
    )


def _mean_shift(model: Model, mean: Model) -> float:
    """What to add to C20 of a difference between models in two tide systems."""
    if model.tide_system == mean.tide_system:
        return 0.0
    if model.tide_system not in TIDE_SYSTEMS or mean.tide_system not in TIDE_SYSTEMS:
        raise InputError(
            "Only one of the model and the mean field states its tide system, and a mismatch "
            "is half a metre of water. State the other with read_model(tide_system=)."
        )
    return TIDE_SYSTEMS[mean.tide_system] - TIDE_SYSTEMS[model.tide_system]
