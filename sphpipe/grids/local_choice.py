"""Which local method a grid gets, and what it is told. `build` and the accessor share these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.grids.lattice import Lattice
from sphpipe.grids.leave_out import LeaveOut
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.rectilinear import Rectilinear
from sphpipe.kernels.local import HALO, METHODS

_PROJ_METHODS = {"bilinear": "linear", "biquadratic": "biquadratic"}
# Of the field's range. A repeated column that differs by more is not the same meridian.
_MOST_SEAM = 0.2
# A field has a limit if this share of its nodes lie on it, and a step from there is this share of
# its range.
_LEAST_SHARE, _LEAST_KINK = 0.01, 1e-3


def defines_datum(attrs: Mapping[Any, Any]) -> bool:
    """Whether a grid with these attributes defines a height datum, as in PROJ's GeoTIFF profile."""
    return str(attrs.get("TYPE", "")).startswith(("VERTICAL_OFFSET", "ELLIPSOIDAL_HEIGHT_OFFSET"))


def has_flags(attrs: Mapping[Any, Any]) -> bool:
    """Whether these attributes mark classes or bits, by CF §3.5, GRIB's units or a palette."""
    is_code = "code table" in str(attrs.get("units")).lower()
    has_palette = attrs.get("color_interpretation") == "palette"
    flags = attrs.keys() & {"flag_values", "flag_masks", "flag_meanings"}
    return is_code or has_palette or bool(flags)


def limit_reached(values: FloatArray) -> float | None:
    """The least or greatest value, if a layer lies flat on it and leaves it with a kink.

    So do rain and a land fraction. Any interpolant but the linear one overshoots such a limit.
    """
    low, high = (float(x.reduce(values, axis=None)) for x in (np.fmin, np.fmax))
    least = max(_LEAST_SHARE * np.count_nonzero(~np.isnan(values)), 3)
    for limit in (low, high):
        if np.count_nonzero(flat := values == limit) < least:
            continue
        away = np.abs(values - limit) > _LEAST_KINK * (high - low)
        for axis in range(values.ndim):
            at, off = np.moveaxis(flat, axis, 0), np.moveaxis(away, axis, 0)
            # Symmetry puts two neighbours at a smooth field's peak, but never three.
            if (at[1:-2] & at[2:-1] & (at[:-3] & off[3:] | off[:-3] & at[3:])).any():
                return limit
    return None


def limit_reason(limit: float) -> str:
    """Why a field with this limit gets the linear method."""
    return f"it is rough and many nodes are exactly {limit:g}, which other methods would overshoot"


def stated_choice(
    attrs: Mapping[Any, Any], method: str | None, gaps: str | None, place: str
) -> tuple[str | None, str, str]:
    """The method, if the user or the grid itself fixes it; the rule for gaps; and the reason."""
    if method is None and has_flags(attrs):
        return "nearest", gaps or "nan", "its values are flags"
    if not defines_datum(attrs):
        return method, gaps or "nan", "asked"
    named = str(attrs.get("interpolation_method", "bilinear"))
    if method is None and named not in _PROJ_METHODS:
        raise InputError(
            f"{place} names the interpolation {named!r}, which is not known. Choose one with "
            f"method= (--method): {', '.join(METHODS)}."
        )
    return method or _PROJ_METHODS[named], gaps or "fill", "it defines a height datum"


def trial(arranged: FloatArray, grid: Lattice, taps: Sequence[int] = (1, 2, 3, 4)) -> LeaveOut:
    """Predict some of a layer's nodes with windows of these widths: by default, each method's."""
    axes = grid.lat.array[HALO:-HALO], grid.lon.array[HALO:-HALO]
    return LeaveOut.of(arranged[:, : len(axes[1])], axes, taps)


def best_method(left_out: LeaveOut) -> str:
    """The method that predicted left-out nodes best."""
    return METHODS[left_out.best() - 1]


def check_seam(layers: Layers[Rectilinear], arranged: FloatArray, place: object) -> bool:
    """Warn, and return True, if a repeated column differs a little. Raises if it differs a lot."""
    if not (difference := layers.layout.seam(arranged)):
        return False
    low, high = np.nanmin(arranged), np.nanmax(arranged)
    if difference <= layers.seam_rounding(arranged[:, layers.layout.distinct :], max(high, -low)):
        return False
    units = layers.variable.attrs.get("units", "")
    size = f"{difference:.3g} {units}".strip()
    found = f"{place}: the last column lies on the first, but they disagree by up to {size}"
    if difference > _MOST_SEAM * (high - low):
        raise InputError(f"{found}. Check the longitudes, or drop the last column.")
    warn(f"{found}. Each is used on its own side, so the field jumps there.")
    return True
