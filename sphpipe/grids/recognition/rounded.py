"""Coordinates as files hold them: rounded to float32 or to a few decimals."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import GridError, InputError, UnevenError

EXACT = 1e-9
SINGLE_SLACK = 6e-5
"""Degrees. Float32 holds 360° no better than this."""
# Gaussian latitudes lie up to a quarter step from cell centres, and must not pass as rounded.
_MOST_ROUNDING_IN_STEPS = 0.1
_IMPRECISE = (
    "If the nodes are evenly spaced and only their coordinates are imprecise, assign exact ones"
)
REGRID = f"{_IMPRECISE}; otherwise regrid them, for example with xESMF."
USE_QUASI = (
    f"{_IMPRECISE}; otherwise leave out method and degree, so that a local method is used, or "
    'build a global grid with method="quasi" (--method quasi).'
)


def numbers(values: NDArray[Any], what: str, fewest: int, place: str) -> FloatArray:
    """Coordinates as float64. Raises if any is not finite, or there are too few."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{place}: not every {what} is a finite number. Give them in degrees.")
    if len(values) < fewest:
        raise GridError(
            f"{place}: a grid has at least {fewest} {what}s, not {len(values)}",
            "Use the grid that it was cut from.",
        )
    return values.astype(np.float64)


def check_within_poles(lat: FloatArray, slack: float, place: str) -> None:
    """Refuse latitudes that lie more than `slack` degrees beyond a pole."""
    if np.abs(lat).max() > 90 + slack:
        raise InputError(
            f"{place}: the latitudes run from {lat.min():g}° to {lat.max():g}°, beyond ±90°. If "
            "they are colatitudes, assign 90 minus them; if they are longitudes, swap the names."
        )


def rounding_of(degrees: FloatArray) -> float:
    """How far coordinates may have moved when they were saved as float32 or as text."""
    single = degrees.astype(np.float32)
    largest = np.abs(single).max()
    slack = 4 * float(np.spacing(largest)) if (single == degrees).all() else 0.0
    noise = np.abs(degrees) * 2.0**-23 if slack else 1e-12
    for decimals in range(1, 10):
        if (np.abs(degrees - degrees.round(decimals)) <= noise).all():
            slack += 0.5 * 10.0**-decimals
            break
    # Text with a fixed number of digits, as %g writes it, has fewest decimals where it is largest.
    for digits in range(6, 12):
        if all(float(f"{value:.{digits}g}") == value for value in degrees):
            slack = max(slack, 0.5 * 10.0 ** (len(str(int(largest))) - digits))
            break
    return slack + EXACT


def fits(offsets: FloatArray, step: float, rounding: float) -> bool:
    """Whether rounding explains the coordinates' `offsets` from ideal nodes. All in degrees."""
    return bool(np.abs(offsets).max() <= min(rounding, _MOST_ROUNDING_IN_STEPS * step))


def check_even(degrees: FloatArray, rounding: float, what: str, place: str) -> None:
    """Refuse coordinates that are out of order, or more uneven than `rounding` explains."""
    steps = np.diff(degrees)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise GridError(
            f"{place}: the {what} are out of order, or some occur twice",
            "Sort them with sortby, and drop the duplicates.",
        )
    steps = np.abs(steps)
    if np.ptp(steps) > min(4 * rounding, _MOST_ROUNDING_IN_STEPS * steps.min()):
        raise UnevenError(
            f"{place}: the {what} are uneven, with steps from {steps.min():.9g}° to "
            f"{steps.max():.9g}°",
            USE_QUASI,
        )


def unwrap(lon: FloatArray) -> FloatArray:
    """Longitudes without their jumps of 360°."""
    return lon - 360 * np.round((lon - np.unwrap(lon, period=360)) / 360)
