"""A model's quantity, set up again from the facts that its store records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sphpipe.builder.from_models import OWN_CORRECTION
from sphpipe.builder.options import Options
from sphpipe.builder.potential.choice import potential_of
from sphpipe.builder.potential.coefficients import series_of
from sphpipe.errors import InputError
from sphpipe.formats.models.read import read_model
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.model import Model
from sphpipe.store.layered import LayeredManifest
from sphpipe.store.manifest import Manifest
from sphpipe.verify.quantity_sums import QuantitySums

Facts = Mapping[str, Any]

# The options that name a second model, and the facts that hold its name and checksum.
_SECOND_MODELS = {"correction": "correction", "mean": "mean_removed"}


def stated_of(facts: Facts) -> dict[str, Any]:
    """The options of `read_model` that give the model of the build."""
    return {name: facts.get(f"model_{name}") for name in ("kind", "normalization", "csphase")}


def as_built(model: Model, facts: Facts) -> Model:
    """The model at the recorded epoch, with the recorded constants in place of those it lacks."""
    if "epoch" in facts and "times" not in facts:
        model = model.at(facts["epoch"])
    tide_system = facts.get("source_tide_system", facts.get("tide_system"))
    if model.tide_system is None and tide_system not in (None, "not stated"):
        model = model._with(tide_system=tide_system)
    return _with_constants(model, facts)


def _with_constants(model: Model, facts: Facts) -> Model:
    lacking = {
        name: facts[f"model_{name}"]
        for name in ("gm", "radius")
        if getattr(model, name) is None and f"model_{name}" in facts
    }
    return model._with(**lacking) if lacking else model


def check_given(facts: Facts, given: Options) -> None:
    """Insist on the second model that the build had, and refuse one that it had not."""
    for name, key in _SECOND_MODELS.items():
        needed = "(sha256:" in facts.get(key, "")
        if needed and getattr(given, name) is None:
            raise InputError(f"This store was also built from {facts[key]}. Give it as --{name}.")
        if not needed and getattr(given, name) is not None:
            raise InputError(f"This store was built without --{name}. Drop it.")


def quantity_sums(
    models: Sequence[Model], manifest: Manifest | LayeredManifest, given: Options
) -> QuantitySums:
    facts = manifest.description.facts
    correction, mean = (_second_model(name, facts, given) for name in _SECOND_MODELS)
    if facts.get("correction") == OWN_CORRECTION and models[0]._geoid:
        correction = models[0]._geoid.correction
    epochs = facts.get("stated_epochs")
    if epochs and len(epochs) != len(models):
        raise InputError(
            f"This store was built from {facts['source']}. Give those as --source, in the order "
            "of the build."
        )
    tide_system, love_numbers = facts.get("tide_system"), facts.get("love_numbers")
    options = Options(
        min_degree=facts["degrees"][0],
        degree=facts["degrees"][1],
        ellipsoid=_ellipsoid(manifest),
        tide_system=None if tide_system == "not stated" else tide_system,
        mean=mean,
        epochs=epochs,
        smoothing=facts.get("smoothing_distance"),
        love_numbers=love_numbers if isinstance(love_numbers, list) else None,
    )
    potential, added = potential_of(models, facts["quantity"], options), None
    if correction:
        metres = {"m": 1.0, "cm": 0.01}[facts["correction_units"]]
        added = series_of(correction, correction.c, correction.s, correction.degree).scaled(metres)
    return QuantitySums(potential, added, facts.get("offset", 0.0))


def _second_model(name: str, facts: Facts, given: Options) -> Model | None:
    if (model := getattr(given, name)) is None:
        return None
    if not isinstance(model, Model):
        model = read_model(model, storage_options=given.storage_options)
    if name == "mean":
        model = _with_constants(model, facts)
    if model._checksum not in (recorded := facts[_SECOND_MODELS[name]]):
        raise InputError(f"--{name} is not the model that the build had. Give {recorded}.")
    return model


def _ellipsoid(manifest: Manifest | LayeredManifest) -> Any:
    """As `sphpipe.build` takes it, from its numbers: a name may be the user's own."""
    import boule

    facts = manifest.description.facts
    if "ellipsoid" not in facts:
        return None
    if isinstance(manifest, LayeredManifest):
        shape = manifest.formula.ellipsoid
    else:
        numbers = (facts[f"ellipsoid_{name}"] for name in ("radius", "flattening", "gm", "spin"))
        shape = Ellipsoid(facts["ellipsoid"], *numbers)
    if not shape.gm:
        return "sphere"
    body = {"name": shape.name, "geocentric_grav_const": shape.gm, "angular_velocity": shape.spin}
    if shape.flattening:
        return boule.Ellipsoid(semimajor_axis=shape.radius, flattening=shape.flattening, **body)
    return boule.Sphere(radius=shape.radius, **body)
