"""The normalisations of real spherical harmonics, and the factors between them."""

import math

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError

MAX_UNNORMALIZED_DEGREE = 150
"""At the next degree, the norm of the sectoral Legendre function overflows float64."""

_NAMES = {
    "4pi": "4pi",
    "schmidt": "schmidt",
    "ortho": "ortho",
    "orthonormal": "ortho",
    "unnorm": "unnorm",
    "unnormalized": "unnorm",
    "unnormalised": "unnorm",
}


def checked_normalization(normalization: object) -> str:
    """The short name of a normalisation: "4pi", "schmidt", "ortho" or "unnorm"."""
    if not isinstance(normalization, str) or normalization.lower() not in _NAMES:
        raise InputError(
            f"Unknown normalization {normalization!r}. Choose '4pi' (geodesy's fully normalised), "
            "'schmidt', 'ortho' or 'unnorm'."
        )
    return _NAMES[normalization.lower()]


def checked_csphase(csphase: object) -> bool:
    """The phase as a bool. Numbers are refused: pyshtools' 1 is truthy, yet means no phase."""
    if not isinstance(csphase, bool | np.bool_):
        raise InputError(
            f"csphase must be True or False, not {csphase!r}. Pass True if the functions include "
            "the Condon–Shortley factor (−1)^m (pyshtools' csphase=-1), and False if they do not "
            "(pyshtools' csphase=1)."
        )
    return bool(csphase)


def to_4pi(normalization: str, csphase: bool, degree: int) -> FloatArray:
    """Factors that turn coefficients into 4π-normalised ones without the phase.

    They are the ratios of the Legendre functions, each convention's to the 4π one: 1/√(2n+1) for
    Schmidt, 1/√(4π) for orthonormal, √((n+m)! / ((2−δₘ₀)(2n+1)(n−m)!)) for unnormalised functions,
    times (−1)^m with the Condon–Shortley phase.

    Returns
    -------
    numpy.ndarray
        Two-dimensional, and broadcasts against ``c[n, m]``. An axis along which the factors do
        not vary has length 1.
    """
    normalization = checked_normalization(normalization)
    index = np.arange(degree + 1)
    if normalization == "unnorm":
        factors = _unnormalized_norms(degree)
    elif normalization == "schmidt":
        factors = 1 / np.sqrt(2.0 * index[:, None] + 1)
    else:
        factors = np.full((1, 1), 1 / math.sqrt(4 * math.pi) if normalization == "ortho" else 1.0)
    return factors * (1 - 2 * (index % 2)) if checked_csphase(csphase) else factors


def check_unnormalized_degree(degree: int) -> None:
    """Refuse a degree at which unnormalised harmonics leave the range of float64."""
    if degree > MAX_UNNORMALIZED_DEGREE:
        raise InputError(
            f"Unnormalised coefficients of degree {degree} do not fit float64, which holds them "
            f"up to degree {MAX_UNNORMALIZED_DEGREE}. Check the normalization, or use the model's "
            "4π-normalised coefficients."
        )


def _unnormalized_norms(degree: int) -> FloatArray:
    """The factors of `to_4pi` for unnormalised functions, by (n, m).

    They are found in integers, as the squares overflow long before the roots do.
    """
    check_unnormalized_degree(degree)
    guard_bits = 80
    norms = np.zeros((degree + 1, degree + 1))
    for n in range(degree + 1):
        for m in range(n + 1):
            square = (math.perm(n + m, 2 * m) << 2 * guard_bits) // ((2 if m else 1) * (2 * n + 1))
            norms[n, m] = math.isqrt(square) / (1 << guard_bits)
    return norms
