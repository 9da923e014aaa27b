"""`Potential`: the series from which a quantity is derived, of one model or of a list in time."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.coefficients import to_4pi
from sphpipe.models.difference import check_same_body, excess
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.models.timing.bases import Spline, TimeBasis
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import check_size
from sphpipe.sources.options import Options
from sphpipe.store.description import Provenance

_PROBED_TIMES = 5
_UNIT_SPHERE = Ellipsoid("sphere", 1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Potential:
    """A static series, plus `sets` that `time_basis` combines, in the units of the potential.

    `radius` is their R, or None on the sphere. `provenance` states every convention.
    """

    quantity: str
    static: Series
    sets: tuple[Series, ...]
    time_basis: TimeBasis | None
    radius: float | None
    ellipsoid: Ellipsoid = _UNIT_SPHERE
    units: str = ""
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def degree(self) -> int:
        return max(series.degree for series in (self.static, *self.sets))

    def instants(self) -> Iterator[Series]:
        """The whole series at a few times."""
        if not (basis := self.time_basis):
            yield self.static
            return
        first, weights = basis.weights(np.linspace(*basis.span, _PROBED_TIMES))
        for start, own in zip(first, weights.T, strict=True):
            yield sum((self.sets[start + j].scaled(x) for j, x in enumerate(own)), self.static)

    def scaled(self, factors: FloatArray | float) -> Potential:
        """A copy with every series multiplied by one factor, or by one for each degree."""
        sets = tuple(series.scaled(factors) for series in self.sets)
        return replace(self, static=self.static.scaled(factors), sets=sets)

    def stating(self, more: Provenance) -> Potential:
        """A copy with this added to its provenance."""
        return replace(self, provenance=self.provenance | more)


def completed(model: Model, kind: str | None, options: Options) -> Model:
    """The model, with any GM or radius that it lacks taken from the options."""
    for name in ("gm", "radius"):
        own, given = getattr(model, name), getattr(options, name)
        # A header in km is rounded once more on its way to m.
        if own is not None and given is not None and not math.isclose(own, given, rel_tol=1e-14):
            raise InputError(
                f"{name}={given:.15g} contradicts the model's own, {own:.15g}. Drop it."
            )
        if own is None and given is not None:
            model = model._with(**{name: given})
    needed = {"gravity": ("gm", "radius"), "magnetic": ("radius",), None: ()}[kind]
    if lacking := [name for name in needed if getattr(model, name) is None]:
        cure = " and ".join(f"{name}= (--{name})" for name in lacking)
        raise InputError(f"{model._source} does not state its constants. Give {cure}, in SI units.")
    if model._static[0].ndim > 2:
        raise InputError("Stacked coefficients give only the plain series. Build them one by one.")
    return model


def checksum_of(models: Sequence[Model]) -> str:
    """The checksum of one model, or of several in this order."""
    if len(models) == 1:
        return models[0]._checksum
    return f"sha256:{hashlib.sha256(''.join(x._checksum for x in models).encode()).hexdigest()}"


def epoch_of(model: Model) -> str | None:
    """A model's epoch as a store records it."""
    return None if model.epoch is None else str(model.epoch)


def series_of(model: Model, c: FloatArray, s: FloatArray, degree: int) -> Series:
    """The `Series` of `c` and `s`, which follow the model's conventions, cut at `degree`."""
    degree = min(degree, len(c) - 1)
    factors = to_4pi(model.normalization, model.csphase, degree)
    return Series.of(c[: degree + 1, : degree + 1], s[: degree + 1, : degree + 1], factors)


def of_model(model: Model, quantity: str, degree: int) -> Potential:
    """The potential of one model, with its own time basis if it has one."""
    static, varied = series_of(model, *model._static, degree), model._variation
    pairs = zip(varied.c, varied.s, strict=True) if varied else ()
    sets = tuple(series_of(model, c, s, degree) for c, s in pairs)
    provenance = Provenance(model._source, epoch=epoch_of(model))
    time_basis = varied.time_basis if varied else None
    return Potential(
        quantity, static, sets, time_basis, model.radius, units=model.units, provenance=provenance
    )


def of_models(models: Sequence[Model], quantity: str, degree: int) -> Potential:
    """The potential that is linear in time between models, which are in order of epoch."""
    check_size(len(models), degree)
    first = models[0]
    assert first.epoch is not None
    clock = Clock.seconds_from(first.epoch.astype("M8[ms]"))
    time_basis = Spline.linear(clock, [float(clock.numbers(model.epoch)) for model in models])
    if len({(model.kind, model.tide_system, model.units) for model in models}) > 1:
        raise InputError("The models differ in kind, units or tide system. Give ones that agree.")
    if len({min(model.degree, degree) for model in models}) > 1:
        least = min(model.degree for model in models)
        raise InputError(f"The models differ in degree. Pass degree={least} to cut them alike.")
    kind = QUANTITIES[quantity].kind or first.kind
    if kind:
        for model in models:
            check_same_body(model, first)
    if len({1 if model._wholes is None else model._wholes for model in models}) > 1:
        raise InputError("Only some of the models are whole fields. Subtract from all or none.")
    massless = {not model.c[0, 0] and model._wholes is None for model in models}
    if kind == "gravity" and quantity != "water_height" and len(massless) > 1:
        raise InputError("Only some of the models have c[0, 0]. Give it in all or in none.")
    sets = [excess(model, first, degree, kind) for model in models]
    middle = Series.packed(np.mean([series.alm for series in sets], axis=0))
    static = series_of(first, first.c, first.s, degree) + middle
    provenance = Provenance(f"{len(models)} models, {first._source} to {models[-1]._source}")
    changes = tuple(series - middle for series in sets)
    return Potential(
        quantity,
        static,
        changes,
        time_basis,
        first.radius,
        units=first.units,
        provenance=provenance,
    )
