"""Equivalent water height: the layer of water that would cause a change of the gravity field.

Equations and tables are those of Wahr, Molenaar and Bryan (1998).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError

GRAVITATIONAL_CONSTANT = 6.6743e-11
WATER_DENSITY = 1000.0

# Table 1: load Love numbers of PREM by Han and Wahr (1995), degree 1 in the centre of figure.
_LOVE_DEGREES = (*range(11), 12, 15, 20, 30, 40, 50, 70, 100, 150, 200)
_LOVE_THOUSANDTHS = (
    *(0, 27, -303, -194, -132, -104, -89, -81, -76, -72, -69),
    *(-64, -58, -51, -40, -33, -27, -20, -14, -10, -7),
)


def load_love_numbers(given: Any, degree: int) -> FloatArray:
    """The load Love numbers kₙ for n from 0 to `degree`: those `given`, or else the Earth's."""
    if given is None:
        if degree > _LOVE_DEGREES[-1]:
            raise InputError(
                f"The built-in load Love numbers end at degree {_LOVE_DEGREES[-1]}. "
                "Lower the degree, or pass love_numbers."
            )
        return np.interp(np.arange(degree + 1), _LOVE_DEGREES, _LOVE_THOUSANDTHS) / 1000
    try:
        numbers = np.asarray(given, float)[: degree + 1]
    except (TypeError, ValueError, IndexError):
        numbers = np.empty(0)
    if numbers.shape != (degree + 1,) or not (np.abs(numbers) < 1).all():
        raise InputError(
            f"love_numbers must hold k for each degree from 0 to {degree}, each between −1 and 1."
        )
    return numbers


def gaussian_weights(half_width: float, radius: float, degree: int) -> FloatArray:
    """Gaussian smoothing weights by degree: eq. 34, in a form that stays stable.

    The kernel falls to half at the distance `half_width`, in the units of `radius`.
    """
    from scipy.special import ive

    b = math.log(2) / (2 * math.sin(half_width / radius / 2) ** 2)
    return ive(np.arange(degree + 1) + 0.5, b) / ive(0.5, b)


def water_factors(gm: float, radius: float, love: FloatArray) -> FloatArray:
    """Metres of water for a Stokes coefficient of 1, by degree (eq. 14). GM and radius are SI."""
    mass = gm / GRAVITATIONAL_CONSTANT
    per_area = mass / (4 * math.pi * radius**2 * WATER_DENSITY)
    return per_area * (2 * np.arange(len(love)) + 1) / (1 + love)
