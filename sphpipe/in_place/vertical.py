"""A vertical coordinate that differs from column to column, such as pressure on model levels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cf_missing import masked, unpacked
from sphpipe.coordinates.level_units import factor, kind_of
from sphpipe.errors import InputError, warn
from sphpipe.in_place.axes import holds_dates

_LEVEL_NAMES = re.compile(
    r"(?i)[ipmz]?lev(el)?s?\w*|\w*_level|z\w{0,2}|k|depth\w*|height\w*|alt\w*|hybrid|sigma\w*|s_rho|"
    r"s_w|eta|layer\w*|bottom_top\w*|nvertlevels\w*|pfull|phalf|siglay|siglev"
)
_SURFACE_NAMES = ("PS", "ps", "aps", "sp", "surface_pressure", "PSFC")
_CAM_REFERENCE = 1e5


@dataclass(frozen=True, eq=False)
class Column:
    """The coordinate `name` along the dimension `dim`. `attrs` state its units.

    `variable` has it at every level; or, with `offsets` and `slopes`, level k of a column lies at
    ``offsets[k] + slopes[k] × variable``, or its exponential if the variable `is_logarithm`.
    """

    name: str
    dim: Hashable
    variable: xr.Variable
    attrs: Mapping[Any, Any]
    offsets: FloatArray | None = None
    slopes: FloatArray | None = None
    is_logarithm: bool = False

    def beyond_notice(self, count: int) -> str:
        """The warning for points whose columns do not reach them."""
        return (
            f"{count:,} point{'s' * (count != 1)} got no value: below the lowest level of "
            f"{self.name!r}, or above the highest."
        )

    def levels(self, values: FloatArray) -> FloatArray:
        """The levels of some columns, of shape (column, level), from the variable's values."""
        if self.offsets is None or self.slopes is None:
            return np.ascontiguousarray(values.T)
        surface = np.exp(values) if self.is_logarithm else values
        return self.offsets + surface.reshape(-1, 1) * self.slopes


def is_vertical(data: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is marked or named as the vertical one."""
    attrs = data[dim].attrs
    marked = attrs.get("axis") == "Z" or "positive" in attrs or kind_of(attrs.get("units"))
    return bool(marked or _LEVEL_NAMES.fullmatch(str(dim)))


def named_column(data: xr.Dataset, name: Hashable, free: Iterable[Hashable], place: str) -> Column:
    """The coordinate that a variable gives. `free` are the dimensions that have no other target."""
    variable = data[name].variable
    dims = [dim for dim in free if dim in variable.dims and not holds_dates(data[dim])]
    dims = dims if len(dims) == 1 else [dim for dim in dims if is_vertical(data, dim)]
    if len(dims) != 1:
        raise InputError(
            f"{place}: cannot tell along which dimension of {variable.dims} to look for {name!r}. "
            "Give the others a target, or set the attribute axis='Z' on the vertical one."
        )
    return Column(str(name), dims[0], unpacked(variable), variable.attrs)


def pressure_of(data: xr.Dataset, free: list[Hashable], place: str) -> Column | xr.DataArray:
    """The data's pressure in Pa: on hybrid or sigma levels, or as a coordinate of any shape."""
    for dim in free:
        terms = (
            _cf_terms(data, dim, place) or _cam_terms(data, dim, place) or _grib_terms(data, dim)
        )
        if terms:
            return _hybrid(data, dim, *terms, place)
    found = [
        each
        for name, each in {**data.coords, **data.data_vars}.items()
        if set(each.dims) & set(free)
        and kind_of(each.attrs.get("units")) == "pressure"
        and (name in data.dims or each.attrs.get("standard_name") == "air_pressure")
    ]
    if found := sorted(found, key=lambda each: each.ndim)[:1]:
        return found[0]
    raise InputError(
        f"{place} has no pressure levels, and no formula_terms, hyam and hybm, or GRIB's pv for "
        "hybrid ones. Pass the whole Dataset, or give the target under its coordinate's own name."
    )


Terms = tuple[FloatArray, FloatArray, str | None]
"""The offsets in Pa, the slopes, and the name of the surface pressure if it is stated."""


def _cf_terms(data: xr.Dataset, dim: Hashable, place: str) -> Terms | None:
    """The terms of CF's hybrid and sigma coordinates (Appendix D)."""
    attrs = {**data[dim].encoding, **data[dim].attrs}
    names = dict(re.findall(r"(\w+)\s*:\s*(\S+)", str(attrs.get("formula_terms", ""))))
    # CAM's older files name their terms in attributes of their own.
    names = names or {
        k: attrs[f"{k.upper()}_var"] for k in ("a", "b", "p0", "ps") if f"{k.upper()}_var" in attrs
    }
    if "ps" not in names or not names.keys() & {"b", "sigma"}:
        return None
    if lacking := [x for key, x in names.items() if x not in data and key not in ("p0", "ps")]:
        raise InputError(
            f"{place} lacks {lacking[0]!r}, a term of {dim!r}. Pass the whole Dataset."
        )
    if "sigma" in names:
        sigma = _along(data, names["sigma"], dim, place)
        top = _pascals(data, names["ptop"], place) if "ptop" in names else 0.0
        return top * (1 - sigma), sigma, names["ps"]
    slopes = _along(data, names["b"], dim, place)
    if "ap" in names:
        scale = factor(data[names["ap"]].attrs.get("units"), "Pa", names["ap"])
        return scale * _along(data, names["ap"], dim, place), slopes, names["ps"]
    return _scaled(data, dim, names.get("a"), slopes, names.get("p0"), place), slopes, names["ps"]


def _cam_terms(data: xr.Dataset, dim: Hashable, place: str) -> Terms | None:
    for a, b in ("hyam", "hybm"), ("hyai", "hybi"):
        if a in data and b in data and data[a].dims == (dim,):
            slopes = _along(data, b, dim, place)
            return _scaled(data, dim, a, slopes, "P0", place), slopes, None
    return None


def _grib_terms(data: xr.Dataset, dim: Hashable) -> Terms | None:
    """ECMWF's full levels, each midway between two half levels, which are numbered from the top."""
    holders = [data[dim], *(each for each in data.data_vars.values() if dim in each.dims)]
    found = [x.attrs[key] for x in holders for key in ("pv", "GRIB_pv") if key in x.attrs]
    if not found:
        return None
    halves, levels = np.reshape(found[0], (2, -1)).astype(float), data[dim].values.astype(int)
    offsets, slopes = (halves[:, levels - 1] + halves[:, levels]) / 2
    return offsets, slopes, None


def _along(data: xr.Dataset, name: str, dim: Hashable, place: str) -> FloatArray:
    """A term's value at each level."""
    term = data[name]
    values = np.asarray(masked(term.variable).values, float)
    # Joining files copies a constant to every time.
    values = np.moveaxis(values, term.dims.index(dim), -1) if dim in term.dims else values
    rows = values.reshape(-1, values.shape[-1]) if values.ndim else values.reshape(1, 1)
    if not (rows == rows[0]).all():
        raise InputError(f"{place}: {name!r} has gaps, or changes with time. Select one run.")
    if dim in term.dims:
        return rows[0]
    # CDO gives the terms of all levels a dimension of their own, and numbers the levels from 1.
    levels = data[dim].values
    if np.isin(levels, np.arange(rows.shape[1]) + 1).all():
        return rows[0, levels.astype(int) - 1]
    raise InputError(f"{place}: {name!r} does not run along {dim!r}. Rename its dimension.")


def _pascals(data: xr.Dataset, name: str, place: str) -> float:
    scale = factor(data[name].attrs.get("units"), "Pa", f"{place}, {name}")
    return scale * float(masked(data[name].variable).values.flat[0])


def _scaled(
    data: xr.Dataset,
    dim: Hashable,
    name: str | None,
    slopes: FloatArray,
    p0: str | None,
    place: str,
) -> FloatArray:
    """The offsets in Pa, from a term that is a share of a reference pressure, or is a pressure."""
    if name is None:
        return 0 * slopes
    shares, units = _along(data, name, dim, place), data[name].attrs.get("units")
    if kind_of(units) == "pressure" or shares.max() > 1:
        return shares * factor(units if kind_of(units) else None, "Pa", name)
    if p0 in data:
        return shares * _pascals(data, str(p0), place)
    # CAM labels its levels with 1000 (A + B), in hPa, which shows the reference.
    labels = data[dim].values
    if not (labels.dtype.kind in "fiu" and np.allclose(labels, 1e3 * (shares + slopes), rtol=1e-3)):
        warn(f"{place} lacks the reference pressure {p0 or 'p0'!r}, which is taken as 1e5 Pa.")
    return shares * _CAM_REFERENCE


def _hybrid(
    data: xr.Dataset,
    dim: Hashable,
    offsets: FloatArray,
    slopes: FloatArray,
    named: str | None,
    place: str,
) -> Column:
    marked = data.filter_by_attrs(standard_name="surface_air_pressure")
    names = [named] if named in data else [*marked, *_SURFACE_NAMES, "lnsp", "lsp"]
    if (name := next((x for x in names if x in data), None)) is None:
        raise InputError(
            f"{place} has hybrid or sigma levels, but no surface pressure {named or 'PS'!r}. Pass "
            "the Dataset that has it, or merge it in."
        )
    variable, is_logarithm = unpacked(data[name].variable), name in ("lnsp", "lsp")
    # The logarithm is filed under the first model level.
    lone = {
        x: 0 for x in variable.dims if x == dim or (variable.sizes[x] == 1 and is_vertical(data, x))
    }
    scale = 1.0 if is_logarithm else factor(variable.attrs.get("units"), "Pa", f"{place}, {name}")
    return Column(
        "pressure", dim, variable.isel(lone), {"units": "Pa"}, offsets, slopes * scale, is_logarithm
    )


def target_factor(given: Mapping[Any, Any], own: Mapping[Any, Any], place: str) -> float:
    """The factor from a target with the attributes `given` to a coordinate with its `own`."""
    senses = {str(each.get("positive", "")).lower() for each in (given, own)}
    flipped = senses == {"up", "down"} and kind_of(own.get("units")) == "length"
    return factor(given.get("units"), own.get("units"), place) * (-1 if flipped else 1)
