"""Coordinates as users give them: flat arrays of floats, refused where a field has no value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.grids.geometry import Region
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.models.timing.clock import Clock

Points = Mapping[str, Any]
"""Coordinates by name: ``lat``, ``lon``, and perhaps ``height`` and ``time``."""
Flat = Mapping[str, FloatArray]
"""The same, broadcast and flattened, with ``time`` as ``clock``: a time basis's own numbers."""

_FIRST_LIKELY, _LAST_LIKELY = np.datetime64("1000", "ms"), np.datetime64("3000", "ms")
OUTSIDE_CURE = 'or take NaN there: outside="nan" (--outside nan).'


def flat_names(names: Iterable[str]) -> list[str]:
    """The coordinates' names as `Flat` has them: ``time`` becomes ``clock``."""
    return ["clock" if name == "time" else name for name in names]


def check_numeric(name: str, dtype: Any) -> None:
    """Raise `InputError` unless the coordinate `name` holds floats or integers."""
    if getattr(dtype, "kind", "O") not in "fiu":
        raise InputError(f"{name} holds {dtype}, not real numbers. Convert it to floats.")


def as_floats(name: str, values: Any) -> FloatArray:
    """A coordinate as float64, with NaN for whatever is masked or missing."""
    if hasattr(values, "iloc"):
        check_numeric(name, values.dtype)
        return values.to_numpy(np.float64, na_value=np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Pass an array.") from None
    check_numeric(name, array.dtype)
    array = array.astype(np.float64, copy=False)
    return np.where(values.mask, np.nan, array) if hasattr(values, "mask") else array


def numbers(name: str, values: Any, clock: Clock) -> tuple[str, FloatArray]:
    """One coordinate's name in `Flat`, and its values as floats, with times on `clock`."""
    return ("clock", clock.numbers(values)) if name == "time" else (name, as_floats(name, values))


def broadcast_shape(points: Points) -> tuple[int, ...]:
    """The shape to which the coordinates broadcast. Raises `InputError` if they do not."""
    try:
        return np.broadcast_shapes(*(np.shape(values) for values in points.values()))
    except ValueError:
        shapes = " and ".join(
            f"{'time' if name == 'clock' else name} has shape {np.shape(values)}"
            for name, values in points.items()
        )
        raise InputError(
            f"{shapes}, which do not broadcast. Give one value of each per point, or "
            "lat[:, None] with lon for a grid."
        ) from None


def flat_points(points: Points, clock: Clock) -> tuple[Flat, tuple[int, ...]]:
    """The coordinates broadcast and flattened, and the shape to which they broadcast."""
    arrays = dict(numbers(name, values, clock) for name, values in points.items())
    shape = arrays["lat"].shape
    if any(array.shape != shape for array in arrays.values()):
        shape = broadcast_shape(arrays)
        arrays = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
    return {name: read_only(array) for name, array in arrays.items()}, shape


def read_only(array: FloatArray) -> FloatArray:
    """The array flat, contiguous and read-only, so that Numba compiles each loop only once."""
    flat = array.ravel() if array.flags.aligned else array.flatten()
    flat.flags.writeable = False
    return flat


def known_latitudes(points: Flat) -> FloatArray:
    """The latitudes, with NaN for each point that lacks its height or time."""
    lat = points["lat"]
    for name in points.keys() - {"lat", "lon"}:
        if (missing := np.isnan(points[name])).any():
            lat = read_only(np.where(missing & (np.abs(lat) <= 90), np.nan, lat))
    return lat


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
