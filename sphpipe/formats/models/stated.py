"""Merges the attributes that a user states for a model with those that its source states."""

import math
from dataclasses import replace
from typing import Any

from sphpipe.errors import InputError, warn
from sphpipe.models.model import Model


def checked_attributes(**attributes: Any) -> dict[str, Any]:
    """The attributes that the user gave, validated and normalised before any file is read."""
    given = {key: value for key, value in attributes.items() if value is not None}
    # A model of one term holds them to the same rules as any other.
    model = Model.from_arrays([[0.0]], [[0.0]], **given)
    return {key: getattr(model, key) for key in given if getattr(model, key) is not None}


def with_attributes(model: Model, attributes: dict[str, Any], place: str) -> Model:
    """The model with any attributes that it lacked filled in. Raises if one contradicts it."""
    for key, value in attributes.items():
        own = getattr(model, key)
        # A header in km is rounded once more on its way to m.
        close = isinstance(own, float) and math.isclose(own, value, rel_tol=1e-14)
        if own is not None and own != value and not close:
            raise InputError(
                f"{place} has {key} {own!r}, which contradicts {key}={value!r}. Leave the option "
                "out, or correct the source."
            )
    if "gm" in attributes and "magnetic" in (model.kind, attributes.get("kind")):
        warn(f"{place} is a magnetic model, on which gm= has no effect. Drop it.")
    lacking = {key: value for key, value in attributes.items() if getattr(model, key) is None}
    c, s = model._static
    return replace(model, c=c, s=s, **lacking) if lacking else model
