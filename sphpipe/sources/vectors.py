"""Two variables as the components of one vector."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from sphpipe.coordinates.cf_missing import masked
from sphpipe.errors import InputError


def stacked_components(source: Any, names: tuple[str, str]) -> xr.DataArray:
    """One array whose first dimension, ``component``, is east and north."""
    if not isinstance(source, Mapping):
        raise InputError("vector= names two variables. Pass the Dataset or file that has both.")
    if absent := [name for name in names if name not in source]:
        raise InputError(f"There is no variable {absent[0]!r}. The choices are {list(source)}.")
    east, north = (source[name] for name in names)
    if east.encoding.get("nested_grids"):
        raise InputError("vector= takes no nested grids. Build each component with variable=.")
    units = [array.attrs.get("units") for array in (east, north)]
    if units[0] != units[1]:
        raise InputError(f"{names[0]} is in {units[0]} and {names[1]} in {units[1]}. Convert one.")
    try:
        if set(east.dims) != set(north.dims) or "component" in east.dims:
            raise ValueError
        # Each component is unpacked by its own attributes, which the pair does not share.
        pair = [xr.DataArray(masked(x.variable), x.coords) for x in (east, north)]
        stacked = xr.concat(pair, "component", coords="minimal", compat="equals", join="exact")
    except ValueError:
        raise InputError(
            f"{names[0]} and {names[1]} are not on the same grid, levels and times. "
            "Bring them to the same nodes first."
        ) from None
    stacked.attrs = {"units": units[0]} if units[0] else {}
    return stacked.assign_coords(component=["east", "north"]).rename("".join(map(str, names)))
