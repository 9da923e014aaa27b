"""Arrays of coefficients: checks of their shape and values, and their normalisations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError

MAX_DEGREE = 21_600
"""A resolution of half an arcminute. Each array of coefficients then takes 3.7 GB."""

# Checks go through this many degrees at a time, so that their temporaries stay small.
_BLOCK = 128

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


def check_degree(degree: int) -> None:
    """Refuse a degree past the limit, before anything of that size is allocated."""
    if degree > MAX_DEGREE:
        raise InputError(
            f"Degree {degree:,} is beyond the limit of {MAX_DEGREE:,}. Remove the higher degrees "
            "from the source."
        )


def real_squares(label: str, given: ArrayLike) -> FloatArray:
    """The coefficients as an array, without a copy. Raises unless real and of shape (..., n, n)."""
    # A lazy array tells its shape without being computed.
    shape: tuple[int, ...] = getattr(given, "shape", ())
    if len(shape) >= 2 and shape[-1] == shape[-2]:
        check_degree(shape[-1] - 1)
    try:
        # A list may hold masked arrays, whose masks np.asarray would drop.
        array: Any = np.ma.asarray(given) if isinstance(given, list | tuple) else given
        array = np.asanyarray(array)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{label} is not a rectangular array. Pad each degree with zeros where m > n."
        ) from error
    if array.dtype.kind == "c":
        raise InputError(
            f"{label} is complex. Pass the real coefficients of cos mλ as c and of sin mλ as s."
        )
    if array.dtype.kind not in "fiu":
        raise InputError(f"{label} must hold real numbers, not values of type {array.dtype}.")
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
        raise InputError(
            f"{label} has shape {array.shape}. It must be square and not empty: {label}[..., n, m] "
            "with n and m from 0 to the degree, and zeros where m > n."
        )
    if np.ma.is_masked(array):
        index = np.unravel_index(np.argmax(array.mask), array.shape)
        raise InputError(
            f"{_entry(label, index)} is masked. If it stands for zero, pass {label}.filled(0)."
        )
    return np.asarray(array)


def check_values(label: str, array: FloatArray, normalization: str) -> None:
    """Refuse what is not finite, lies above the diagonal, or would overflow."""
    for start in range(0, array.shape[-1], _BLOCK):
        block = array[..., start : start + _BLOCK, :]
        faults = ~np.isfinite(block)
        problem = ". Coefficients must be finite; write 0 for an absent term."
        if not faults.any():
            faults = np.triu(block != 0, start + 1)
            problem = (
                ", but there is no harmonic with m > n. The array is probably transposed: "
                f"index it as {label}[n, m], degree first."
            )
        if faults.any():
            *leading, row, order = np.unravel_index(np.argmax(faults), faults.shape)
            index = (*leading, start + row, order)
            raise InputError(f"{_entry(label, index)} is {array[index]}{problem}")
    if normalization == "unnorm":
        _check_range(label, array)


def _check_range(label: str, unnormalized: FloatArray) -> None:
    with np.errstate(over="ignore"):
        faults = np.isinf(unnormalized * to_4pi("unnorm", False, unnormalized.shape[-1] - 1))
    if faults.any():
        index = np.unravel_index(np.argmax(faults), faults.shape)
        raise InputError(
            f"{_entry(label, index)} is {unnormalized[index]}, which overflows float64 as the "
            "coefficient of an unnormalised function. Check the normalization."
        )


def _entry(label: str, index: tuple[Any, ...]) -> str:
    return f"{label}[{', '.join(map(str, index))}]"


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
