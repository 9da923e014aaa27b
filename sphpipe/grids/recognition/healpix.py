"""Recognises a HEALPix map: by the conventions of CF or xdggs, or as a bare array."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.healpix import UNSEEN, Healpix

if TYPE_CHECKING:
    import xarray as xr

ORDERS = {"healpix": "ring", "healpix-nested": "nested"}
"""The values of ``format=`` that state the order of a map."""
_SCHEMES = {
    "ring": False,
    "false": False,
    "0": False,
    "nested": True,
    "nest": True,
    "true": True,
    "1": True,
}
_CELLS = re.compile(r"cell_?ids?|healpix_index|cells?|i?pix(el)?s?", re.IGNORECASE)
_POLARISATION = re.compile(r"[qu][ _-]?(stokes|pol.*)|stokes[ _-]?[qu]", re.IGNORECASE)
_MOST_READ = 8192
# Rings differ this much more in the wrong order than in the right one, in the mean square.
_SMOOTHER = 1.3


@dataclass(frozen=True, eq=False)
class Pixels:
    """Where the values along `dim` lie. Without `numbers` they are the whole map, in its order."""

    grid: Healpix
    dim: Hashable
    numbers: IntArray | None

    @cached_property
    def _places(self) -> Any:
        if self.numbers is None and not self.grid.nested:
            return slice(None)
        return self.grid.in_ring_order(
            np.arange(self.grid.count) if self.numbers is None else self.numbers
        )

    def arrange(self, values: Any) -> FloatArray:
        """The whole map in ring order, with NaN for each pixel that is absent or unseen."""
        whole = np.full(self.grid.count, np.nan)
        whole[self._places] = values
        whole[np.abs(whole / UNSEEN - 1) < 1e-5] = np.nan
        return whole


def is_healpix(attrs: Mapping[Any, Any]) -> bool:
    """Whether these attributes of a grid mapping, or of a coordinate of cells, say HEALPix."""
    return "healpix" in (str(attrs.get(key)).lower() for key in ("grid_mapping_name", "grid_name"))


def is_polarisation(name: object) -> bool:
    """Whether this is a name of the Stokes parameter Q or U."""
    return bool(_POLARISATION.fullmatch(str(name)))


def as_map(data: Any, format: str | None, name: str) -> Any:
    """The data as a labelled HEALPix map, if it is a flat array of one or `format` says so."""
    import xarray as xr

    order = ORDERS.get(str(format).lower())
    if not isinstance(data, xr.DataArray):
        is_map = hasattr(data, "ndim") and hasattr(data, "dtype") and (order or data.ndim == 1)
        found = _labelled(data, order) if is_map else None
        return data if found is None else found
    if order and (own := find_pixels(data, name)):
        if own.grid.nested != (order == "nested"):
            raise InputError(f"{name} states the other order than format={format!r}. Drop it.")
        return data
    return _labelled(data, order) if order else data


def _labelled(values: Any, order: str | None) -> xr.DataArray | None:
    """An array whose last dimension is a whole map, as a DataArray that says so; or else None.

    Without a stated `order` it is taken in ring order, as healpy does, unless it looks nested.
    """
    import xarray as xr

    if not (nside := values.ndim and Healpix.nside_of(values.shape[-1])):
        if order:
            raise InputError(
                f"A HEALPix map has 12 × nside² values along its last axis, and this has the shape "
                f"{values.shape}. For a part of one, give a DataArray with its cell_ids."
            )
        return None
    if not isinstance(values, xr.DataArray):
        dims = [*(f"layer_{k}" for k in range(values.ndim - 1)), "cells"]
        values = xr.DataArray(
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values, dims=dims
        )
    if order is None and _looks_nested(values[(0,) * (values.ndim - 1)].values, nside):
        raise InputError(
            "This map is smoother in nested order than in ring order. Say which it is: format="
            '"healpix-nested", or format="healpix" for ring order.'
        )
    stated = {"grid_mapping_name": "healpix", "nside": nside, "indexing_scheme": order or "ring"}
    return values.assign_coords(crs=((), 0, stated))


def _looks_nested(values: Any, nside: int) -> bool:
    if nside < 4 or Healpix(nside).level is None or values.dtype.kind not in "biuf":
        return False

    def roughness(nested: bool) -> float:
        grid = Healpix(nside, nested)
        whole = Pixels(grid, "", None).arrange(values)
        belt = whole[grid.starts[nside - 1] : grid.starts[3 * nside]].reshape(-1, 4 * nside)
        steps = np.diff(belt, axis=0) ** 2
        return float(np.nansum(steps)) / max(int(np.count_nonzero(~np.isnan(steps))), 1)

    return roughness(False) > _SMOOTHER * roughness(True)


def find_pixels(data: xr.DataArray, place: str) -> Pixels | None:
    """The pixels of a DataArray that says that it is a HEALPix map; else None."""
    stating = [each for each in data.coords.values() if is_healpix(each.attrs)]
    if not stating:
        return None
    attrs = {key: value for each in stating for key, value in each.attrs.items()}
    grid = _stated_grid(attrs, place)
    along = [each for each in data.coords.values() if each.ndim == 1 and each.dtype.kind in "iuf"]
    cells = [
        x for x in along if is_healpix(x.attrs) or x.attrs.get("standard_name") == "healpix_index"
    ]
    cells = cells or [x for x in along if _CELLS.fullmatch(str(x.name))]
    if cells:
        numbers = cells[0].values.astype(np.int64)
        ordered = np.sort(numbers)
        whole = len(numbers) and ordered[0] >= 0 and ordered[-1] < grid.count
        if not whole or (numbers != cells[0].values).any() or not np.diff(ordered).all():
            raise InputError(
                f"{place}: {cells[0].name} must hold distinct pixel numbers from 0 to "
                f"{grid.count - 1:,}, as nside is {grid.nside}. Check them, and the level."
            )
        return Pixels(grid, cells[0].dims[0], numbers)
    if not (dims := [dim for dim, size in data.sizes.items() if size == grid.count]):
        raise InputError(
            f"{place}: a HEALPix map of nside {grid.nside} has {grid.count:,} pixels, and the "
            f"sizes are {dict(data.sizes)}. Give a part of a map its pixel numbers, as cell_ids."
        )
    return Pixels(grid, dims[-1], None)


def _stated_grid(attrs: Mapping[str, Any], place: str) -> Healpix:
    def first(*keys: str) -> Any:
        return next((attrs[key] for key in keys if key in attrs), None)

    level, nside = (
        first("level", "refinement_level", "resolution", "depth", "order"),
        first("nside", "healpix_nside"),
    )
    scheme = first("indexing_scheme", "healpix_order", "nest")
    # Nested order is the default of xdggs. CF has none.
    scheme = "nested" if scheme is None and "grid_name" in attrs else scheme
    try:
        nested, nside = (
            _SCHEMES[str(scheme).lower()],
            2 ** min(int(level), 30) if nside is None else int(nside),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{place}: its HEALPix grid needs a level and the indexing_scheme 'ring' or 'nested', "
            f"and states {level!r} and {scheme!r}. Set both; maps of mixed levels are not read."
        ) from None
    shape = first("ellipsoid", "semi_major_axis")
    if shape is not None and "sphere" not in str(shape).lower() and "radius" not in str(shape):
        raise InputError(
            f"{place}: its HEALPix grid is on an ellipsoid, with authalic latitudes. To take it "
            "as a sphere, on which points then need authalic latitudes too, drop that attribute."
        )
    if nside > _MOST_READ:
        raise InputError(
            f"{place}: nside is {nside:,}, and up to {_MOST_READ:,} is read. Degrade the map."
        )
    return Healpix(nside, nested)
