"""Coordinates as users give them, turned into flat arrays of floats."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.timing.clock import Clock

Points = Mapping[str, Any]
"""Coordinates by name: ``lat``, ``lon``, and perhaps ``height`` and ``time``."""
Flat = Mapping[str, FloatArray]
"""The same, broadcast and flattened, with ``time`` as ``clock``: a time basis's own numbers."""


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
