"""Checks on the shape, degree and values of arrays of coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.normalization import to_4pi

MAX_DEGREE = 21_600
"""A resolution of half an arcminute. Each array of coefficients then takes 3.7 GB."""

# Checks go through this many degrees at a time, so that their temporaries stay small.
_BLOCK = 128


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
