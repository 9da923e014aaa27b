"""The difference between two models of one field."""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.coefficients import to_4pi
from sphpipe.models.model import Model
from sphpipe.models.series import Series


def check_same_body(model: Model, other: Model) -> None:
    """Refuse two models that differ in kind, or by over 5% in GM or radius."""
    pairs = (model.gm, other.gm), (model.radius, other.radius)
    kinds = {model.kind, other.kind} - {None}
    if len(kinds) > 1 or any(a and b and abs(a / b - 1) > 0.05 for a, b in pairs):
        raise InputError(
            f"{model._source} and {other._source} differ in kind, GM or radius, so they are not "
            "of the same field. Give models of one body, with constants in SI units."
        )


def excess(model: Model, reference: Model, degree: int, kind: str | None) -> Series:
    """The static part of `model` minus that of `reference`, for the latter's GM and radius."""
    # A month's change is 1e-7 of C20, so rounding either model first would swamp the bound.
    degree = min(degree, model.degree)
    own, other = (
        in_terms_of(
            each, np.array([x[: degree + 1, : degree + 1] for x in each._static]), reference, kind
        )
        for each in (model, reference)
    )
    return Series.of(*(own - other).astype(float))


def in_terms_of(model: Model, arrays: FloatArray, reference: Model, kind: str | None) -> FloatArray:
    """Coefficients ``[..., n, m]`` of `model` as long 4π ones for the other's GM and radius."""
    degree = arrays.shape[-1] - 1
    own: FloatArray = arrays.astype(np.longdouble)
    own *= to_4pi(model.normalization, model.csphase, degree)
    if kind and model.radius and reference.radius:
        n = np.arange(degree + 1)[:, None] + 2 * (kind == "magnetic")
        own *= (np.longdouble(model.radius) / reference.radius) ** n
    if kind == "gravity" and model.gm and reference.gm:
        own *= np.longdouble(model.gm) / reference.gm
    return own
