"""Refusing the points at which a field has no value."""

from __future__ import annotations

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.grids.region import Region
from sphpipe.models.timing.bases import TimeBasis

_FIRST_LIKELY, _LAST_LIKELY = np.datetime64("1000", "ms"), np.datetime64("3000", "ms")
OUTSIDE_CURE = 'or take NaN there: outside="nan" (--outside nan).'


def check_outside(outside: str) -> bool:
    """Whether points outside a region are to give NaN. Raises for an unknown choice."""
    if not isinstance(outside, str) or outside not in ("raise", "nan"):
        raise InputError(f"outside={outside!r} is not possible. Choose 'raise' or 'nan'.")
    return outside == "nan"


def no_value_notice(count: int, noun: str = "point") -> str:
    """The warning for points that are outside a grid or in a gap."""
    return f"{count:,} {noun}{'s' * (count != 1)} got no value: outside the field, or in a gap."


def check_positions(
    lat: FloatArray, lon: FloatArray, region: Region | None, first: int = 0
) -> None:
    """Raise for a point off the sphere or outside the region. Points are numbered from `first`."""
    if (bad := (np.abs(lat) > 90) | np.isinf(lon)).any():
        k = int(bad.argmax())
        if abs(lat[k]) > 90:
            cure = "Check that latitude and longitude are not swapped."
            raise PointError(first + k, "lat", f"latitude {lat[k]} is beyond ±90°", cure)
        cure = "Use NaN for a point without a position."
        raise PointError(first + k, "lon", f"longitude {lon[k]} is not finite", cure)
    if region and (outside := region.excludes(lat, lon)).any():
        k = int(outside.argmax())
        cause = f"latitude {lat[k]}, longitude {lon[k]} is outside the stored region, {region}"
        raise PointError(
            first + k, "region", cause, f"Build a store that covers it, {OUTSIDE_CURE}"
        )


def check_heights(heights: FloatArray, low: float, high: float, stored: bool = True) -> None:
    """Raise for a height, in metres, that is not from `low` to `high`."""
    if (outside := (heights < low) | (heights > high)).any():
        k = int(outside.argmax())
        if not stored:
            cause = f"height {heights[k]} m is outside {low:.0f} to {high:.0f} m"
            cure = "Check its units. If it is right, give heights=(low, high) (--heights LOW,HIGH)."
            if not (low or high):
                cause, cure = (
                    f"height {heights[k]} m is not 0",
                    "A grid or geoid takes no height, so leave it out.",
                )
            raise PointError(k, "height", cause, cure)
        held = f"the stored heights, {low:g} to {high:g} m" if low or high else "the surface"
        cure = "Build the store with heights=(low, high) (--heights LOW,HIGH) that cover it."
        if not (low or high):
            cure = (
                "A grid or geoid takes no height, so leave it out. A gravity or magnetic quantity "
                "must be built with heights=(low, high) (--heights LOW,HIGH)."
            )
        raise PointError(k, "height", f"height {heights[k]} m is outside {held}", cure)


def check_times(numbers: FloatArray, basis: TimeBasis) -> None:
    """Raise for a time, on the basis's clock, that is outside its span."""
    if (outside := (numbers < basis.span[0]) | (numbers > basis.span[1])).any():
        k = int(outside.argmax())
        number, cure = float(numbers[k]), "Use a source that covers it."
        if not _FIRST_LIKELY < basis.clock.instant(number) < _LAST_LIKELY:
            cure = (
                "A number is read as a decimal year: convert days or seconds to dates, or say what "
                "a table's column counts, as in date_format='mjd' (--date-format mjd)."
            )
        cause = f"time {basis.clock.text(number)} is outside the stored times, {basis.span_text}"
        raise PointError(k, "time", cause, cure)
