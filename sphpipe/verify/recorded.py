"""A model's quantity summed at points, as set up again from what its store records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.formats.models.read_model import read_model
from sphpipe.formats.models.technical_note import TechnicalNote, read_note
from sphpipe.models.ellipsoid import Ellipsoid, Place
from sphpipe.models.legendre import solid_sum
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative
from sphpipe.sources.from_models import OWN_CORRECTION
from sphpipe.sources.options import Options
from sphpipe.sources.potential.choice import potential_of
from sphpipe.sources.potential.potential import Potential, series_of
from sphpipe.store.description import Provenance
from sphpipe.store.manifest import Manifest

# Summed on their own, so that thousands of small terms are not each rounded to their size.
_LARGE_DEGREES = 4

# The options that name a second model, and the provenance key for its name and checksum.
_SECOND_MODELS = {"correction": "correction", "mean": "mean_removed"}


@dataclass(frozen=True, eq=False)
class QuantitySums:
    """Sums a potential's quantity directly. A geoid's `correction` and `offset` are in metres."""

    potential: Potential
    correction: Series | None
    offset: float

    def at(
        self, lat: FloatArray, lon: FloatArray, height: FloatArray | float = 0.0, time: Any = None
    ) -> FloatArray:
        """Values of shape (component, point), at points in degrees and metres."""
        potential, place = self.potential, Place.of(lat, lon, height)
        axial, polar = potential.ellipsoid.meridian(place.sin_lat, place.cos_lat, place.height)
        points = np.array([axial, polar, lon])
        total = self._derivatives(potential.static, points)
        if time_basis := potential.time_basis:
            first, weights = time_basis.weights(time_basis.clock.numbers(time))
            for k, series in enumerate(potential.sets):
                if len(some := np.flatnonzero((first <= k) & (k < first + time_basis.width))):
                    own = weights[k - first[some], some]
                    total[:, some] += own * self._derivatives(series, points[:, some])
        values = np.array(QUANTITIES[potential.quantity].finish(total, place, potential.ellipsoid))
        if self.correction:
            values += _solid_sum(self.correction, None, points)
        return values + self.offset

    def _derivatives(self, series: Series, points: FloatArray) -> FloatArray:
        radius, pieces = self.potential.radius, series.split(_LARGE_DEGREES, _LARGE_DEGREES)
        return np.array(
            [
                sum(_solid_sum(derivative(x, axes, radius or 1.0), radius, points) for x in pieces)
                for axes in QUANTITIES[self.potential.quantity].derivatives
            ]
        )


def _solid_sum(series: Series, radius: float | None, points: FloatArray) -> FloatArray:
    """A solid series at `points`, of shape (3, point).

    Their rows are the distances from the axis and from the equator's plane, and the longitude in
    degrees.
    """
    axial, polar, lon = points
    ratios = radius / np.hypot(axial, polar) if radius else np.ones(len(lon))
    return solid_sum(series, np.arctan2(axial, np.abs(polar)), polar < 0, lon, ratios)


def stated_of(provenance: Provenance) -> dict[str, Any]:
    """The options of `read_model` that give the model of the build."""
    return {
        name: getattr(provenance, f"model_{name}") for name in ("kind", "normalization", "csphase")
    }


def as_built(model: Model, provenance: Provenance) -> Model:
    """The model at the recorded epoch, with the recorded constants in place of those it lacks."""
    if provenance.epoch and not provenance.times:
        model = model.at(provenance.epoch)
    tide_system = provenance.source_tide_system or provenance.tide_system
    if model.tide_system is None and tide_system not in (None, "not stated"):
        model = model._with(tide_system=tide_system)
    return _with_constants(model, provenance)


def _with_constants(model: Model, provenance: Provenance) -> Model:
    recorded: dict[str, Any] = {"gm": provenance.model_gm, "radius": provenance.model_radius}
    lacking = {name: x for name, x in recorded.items() if x and getattr(model, name) is None}
    return model._with(**lacking) if lacking else model


def check_given(provenance: Provenance, given: Options) -> None:
    """Insist on the second model that the build had, and refuse one that it had not."""
    for name, key in _SECOND_MODELS.items():
        needed = "(sha256:" in (recorded := getattr(provenance, key) or "")
        if needed and getattr(given, name) is None:
            raise InputError(f"This store was also built from {recorded}. Give it as --{name}.")
        if name == "mean" and provenance.mean_period and given.mean is not None:
            raise InputError("This store records the period of its mean. Drop --mean.")
        if not needed and getattr(given, name) is not None:
            raise InputError(f"This store was built without --{name}. Drop it.")
    if given.replace and not provenance.replaced_from:
        raise InputError("This store was built without --replace. Drop it.")


def quantity_sums(models: Sequence[Model], manifest: Manifest, given: Options) -> QuantitySums:
    """The direct sums of the models' quantity, with the options that the manifest records."""
    provenance = manifest.description.provenance
    correction, mean = (_second_model(name, provenance, given) for name in _SECOND_MODELS)
    if provenance.correction == OWN_CORRECTION and models[0]._geoid:
        correction = models[0]._geoid.correction
    epochs = provenance.stated_epochs
    if epochs and len(epochs) != len(models):
        raise InputError(
            f"This store was built from {provenance.source}. Give those as --source, in the "
            "order of the build."
        )
    tide_system, love_numbers = provenance.tide_system, provenance.love_numbers
    options = Options(
        min_degree=(provenance.degrees or [0])[0],
        degree=provenance.top_degree,
        ellipsoid=_ellipsoid(manifest),
        tide_system=None if tide_system == "not stated" else tide_system,
        mean=provenance.mean_period or mean,
        replace=_notes(provenance, given),
        epochs=epochs,
        smoothing=provenance.smoothing_distance,
        love_numbers=love_numbers if isinstance(love_numbers, list) else None,
    )
    potential, added = potential_of(models, str(provenance.quantity), options), None
    if correction:
        metres = 0.01 if provenance.correction_units == "cm" else 1.0
        added = series_of(correction, correction.c, correction.s, correction.degree).scaled(metres)
    return QuantitySums(potential, added, provenance.offset or 0.0)


def _notes(provenance: Provenance, given: Options) -> list[TechnicalNote]:
    notes = [read_note(each, given.storage_options) for each in given.replace or ()]
    recorded = provenance.replaced_from or []
    if sorted(x.checksum for x in notes) != sorted(x.rpartition("(")[2][:-1] for x in recorded):
        raise InputError(
            f"This store was also built from {' and '.join(recorded)}. Give each as --replace."
        )
    return notes


def _second_model(name: str, provenance: Provenance, given: Options) -> Model | None:
    if (model := getattr(given, name)) is None:
        return None
    if not isinstance(model, Model):
        model = read_model(model, storage_options=given.storage_options)
    if name == "mean":
        model = _with_constants(model, provenance)
    if model._checksum not in (recorded := getattr(provenance, _SECOND_MODELS[name])):
        raise InputError(f"--{name} is not the model that the build had. Give {recorded}.")
    return model


def _ellipsoid(manifest: Manifest) -> Any:
    """The store's ellipsoid as `sphpipe.build` takes it; None if it has none.

    It is made from its numbers, since its name may be the user's own.
    """
    import boule

    provenance = manifest.description.provenance
    if not provenance.ellipsoid:
        return None
    if manifest.formula:
        shape = manifest.formula.ellipsoid
    else:
        numbers = (
            getattr(provenance, f"ellipsoid_{name}")
            for name in ("radius", "flattening", "gm", "spin")
        )
        shape = Ellipsoid(provenance.ellipsoid, *numbers)
    if not shape.gm:
        return "sphere"
    body = {"name": shape.name, "geocentric_grav_const": shape.gm, "angular_velocity": shape.spin}
    if shape.flattening:
        return boule.Ellipsoid(semimajor_axis=shape.radius, flattening=shape.flattening, **body)
    return boule.Sphere(radius=shape.radius, **body)
