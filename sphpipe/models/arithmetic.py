"""Sums and multiples of models, in the conventions of the first."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.models.bodies import is_earth
from sphpipe.models.coefficients import MAX_UNNORMALIZED_DEGREE, to_4pi
from sphpipe.models.difference import check_same_body, in_terms_of
from sphpipe.models.model import Model
from sphpipe.models.tides import TIDE_SYSTEMS
from sphpipe.models.timing.common import common_basis
from sphpipe.models.timing.variation import Variation, check_size

# The C20 of a planet or moon is above this, and that of a change of its field is far below.
_LEAST_FLATTENING = 1e-6


def multiple(model: Model, factor: float) -> Model:
    """The model with all its coefficients multiplied by a number."""
    if not math.isfinite(factor):
        raise InputError(f"A model cannot be multiplied by {factor}. Give a finite number.")
    model = _counted(model, model.kind)
    varied, (c, s) = model._variation, model._static
    return model._with(
        (c * factor, s * factor),
        name=model.name and f"{factor:g} * {_bracketed(model.name)}",
        fit_report=None,
        _source=f"{factor:g} * {_bracketed(model._source)}",
        _variation=varied and Variation(varied.time_basis, varied.c * factor, varied.s * factor),
        _geoid=None,
        _wholes=None if model._wholes is None else _rounded(model._wholes * factor),
    )


def combined(first: Model, second: Model, sign: int) -> Model:
    """The sum of two models, or for a `sign` of −1 their difference."""
    kind = _common_kind(first, second)
    first, second = _counted(first, kind), _counted(second, kind)
    degree = max(first.degree, second.degree)
    if first.normalization == "unnorm" and degree > MAX_UNNORMALIZED_DEGREE:
        target = second._with(gm=first.gm, radius=first.radius)
    else:
        target = first

    def converted(model: Model, arrays: Any, degree: int) -> FloatArray:
        own = in_terms_of(model, np.array(arrays), target, kind)
        factors = to_4pi(target.normalization, target.csphase, own.shape[-1] - 1)
        own /= np.where(factors, factors, 1.0)
        return np.pad(own, [(0, 0)] * (own.ndim - 2) + [(0, degree + 1 - own.shape[-1])] * 2)

    own, other = (converted(model, model._static, degree) for model in (first, second))
    tide_system, shift = _common_tide(first, second)
    if shift and second.degree >= 2:
        other[0, ..., 2, 0] += shift / _unit_of_c20(target)
    c, s = ((x + sign * y).astype(float) for x, y in zip(own, other, strict=True))

    variation = None
    if varying := [(x, x._variation, k) for x, k in ((first, 1), (second, sign)) if x._variation]:
        basis, matrices = common_basis([(x._source, v.time_basis) for x, v, _ in varying])
        top = max(varied.degree for _, varied, _ in varying)
        check_size(basis.count, top)
        sets = np.zeros((2, basis.count, top + 1, top + 1), np.longdouble)
        for (model, varied, factor), matrix in zip(varying, matrices, strict=True):
            arrays = [varied.c, varied.s]
            if matrix is not None:
                arrays = [np.tensordot(matrix, each, 1) for each in arrays]
            sets += factor * converted(model, arrays, top)
        variation = Variation(basis, *sets.astype(float))

    def joined(left: str, right: str) -> str:
        return f"{left} + {right}" if sign > 0 else f"{left} - {_bracketed(right)}"

    epochs = {model.epoch for model in (first, second)} - {None}
    wholes = None
    if first._wholes is not None and second._wholes is not None:
        wholes = _rounded(first._wholes + sign * second._wholes)
    return target._with(
        (c, s),
        kind=kind,
        name=first.name and second.name and joined(first.name, second.name),
        units=first.units or second.units,
        gm=first.gm or second.gm,
        radius=first.radius or second.radius,
        tide_system=None if wholes == 0 else tide_system,
        body=first.body or second.body,
        epoch=epochs.pop() if len(epochs) == 1 and not variation else None,
        fit_report=None,
        _source=joined(first._source, second._source),
        _variation=variation,
        _geoid=None,
        _wholes=wholes,
    )


def _common_kind(first: Model, second: Model) -> str | None:
    """The kind of two models that can be added. Any others are refused."""
    check_same_body(first, second)
    kind, both = first.kind or second.kind, f"{first._source} and {second._source}"
    if first.body and second.body and first.body.lower() != second.body.lower():
        raise InputError(f"{both} are of {first.body} and {second.body}. Give models of one body.")
    usual = "nT" if kind == "magnetic" else ""
    if len(units := {model.units or usual for model in (first, second)} - {""}) > 1:
        raise InputError(
            f"{both} are in {' and '.join(sorted(units))}. Convert the coefficients of one, and "
            "state their units in Model.from_arrays."
        )
    for name in ("radius",) if kind == "magnetic" else ("gm", "radius"):
        own, other = getattr(first, name), getattr(second, name)
        if kind and (own is None) != (other is None):
            raise InputError(
                f"Only one of {both} states its {name}. Give the other's as {name}= of read_model "
                "or Model.from_arrays."
            )
        if not kind and own and other and not math.isclose(own, other, rel_tol=1e-14):
            raise InputError(
                f"{both} differ in {name}, and how to convert it depends on their kind. Give "
                "kind= to read_model or Model.from_arrays."
            )
    shapes = [model._static[0].shape[:-2] for model in (first, second)]
    if all(shapes) and shapes[0] != shapes[1]:
        raise InputError(
            f"{both} are stacks of shapes {shapes[0]} and {shapes[1]}. Give stacks of one shape."
        )
    return kind


def _counted(model: Model, kind: str | None) -> Model:
    """A gravity model that says whether it is a body's whole field or a change of one."""
    if kind != "gravity" or model._wholes is not None:
        return model
    instant = model.at(model.time_span[0]) if model.time_span else model
    unit = to_4pi(model.normalization, model.csphase, 0).item()
    mass = np.abs(instant.c[..., 0, 0]).max() * unit
    c20 = np.abs(instant.c[..., 2, 0]).max() * _unit_of_c20(model) if model.degree >= 2 else 0
    if mass or c20 < _LEAST_FLATTENING:
        return model._with(_wholes=float(mass > 0.5))
    warn(
        f"c[0, 0] of {model._source} is 0 and is taken as 1, since its C20 is that of a whole "
        "field. Give the coefficients with the c[0, 0] that you mean."
    )
    c, s = (each.copy() for each in model._static)
    c[..., 0, 0] = 1 / unit
    return model._with((c, s), _wholes=1.0)


def _common_tide(first: Model, second: Model) -> tuple[str | None, float]:
    """The result's tide system, and what that adds to the 4π C20 of `second`."""
    own, other = first.tide_system, second.tide_system
    # A change of the field has no permanent tide.
    if first._wholes == 0:
        return other, 0.0
    if second._wholes == 0 or own == other:
        return own, 0.0
    both = f"{first._source} and {second._source}"
    if own is None or other is None:
        raise InputError(
            f"Only one of {both} states its tide system, and a mismatch is 3 cm of geoid or more. "
            "State the other's: tide_system= of read_model or Model.from_arrays."
        )
    if second._wholes is None or not (is_earth(first) or is_earth(second)):
        raise InputError(
            f"{both} are {own} and {other}, and only gravity models of the Earth can be converted. "
            "Give models of one tide system."
        )
    return own, second._wholes * (TIDE_SYSTEMS[own] - TIDE_SYSTEMS[other])


def _unit_of_c20(model: Model) -> float:
    return float(np.broadcast_to(to_4pi(model.normalization, model.csphase, 2), (3, 3))[2, 0])


def _rounded(wholes: float) -> float:
    # Ten tenths of a field must be one.
    return float(round(wholes)) if abs(wholes - round(wholes)) < 1e-12 else wholes


def _bracketed(name: str) -> str:
    return f"({name})" if " + " in name or " - " in name else name
