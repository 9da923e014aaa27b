"""Joins the Datasets of several files along time, without reading their fields."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from sphpipe.coordinates.cf_missing import VALID_ATTRS, MissingValues
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.lazy_dataset import lazy_variable
from sphpipe.formats.grids.values import Values
from sphpipe.formats.grids.variables import Stored, Window

_COUNTED = re.compile(r"(?i)\w+\s+since\s")
_CALENDARS = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard"}
# Attributes without whose agreement equal numbers mean different things.
_MEANINGS = ("units", "positive", "pv", "formula_terms")


@dataclass(frozen=True)
class _File:
    location: Location
    dataset: xr.Dataset
    times: np.ndarray


class _DisagreementError(InputError):
    """Two files hold a variable in ways that cannot be joined."""

    def __init__(self, one: _File, other: _File, problem: str) -> None:
        super().__init__(
            f"{other.location} and {one.location} differ in {problem}, and cannot be joined along "
            "time. Name only files of one dataset."
        )


def joined(opened: Sequence[tuple[Location, xr.Dataset]]) -> xr.Dataset:
    """One Dataset in order of time, from files as `lazy_dataset` gives them.

    A variable that the fields do not need is left out if the files disagree on it.
    """
    fields = opened[0][1].encoding["fields"]
    if (time := _time_of(opened[0][1])) is None:
        if len(opened) == 1:
            return opened[0][1]
        raise InputError(
            f"{opened[0][0]}: {fields[0]!r} has no time by which the files could be joined. "
            "Name one file, or give each a coordinate with units such as 'days since 2000-01-01'."
        )
    clock = opened[0][1].variables[time]
    files = _in_order([_File(at, data, _times(at, data, time, clock)) for at, data in opened])
    first, dim = files[0], str(clock.dims[0]) if clock.dims else time
    for file in files:
        if file.dataset.encoding["fields"] != fields:
            raise _DisagreementError(first, file, "their fields")
    needed = {*fields, *(key for name in fields for key in first.dataset[name].coords)}
    variables = {time: xr.Variable(dim, np.concatenate([x.times for x in files]), clock.attrs)}
    lost: set[Hashable] = set()
    for name, variable in first.dataset.variables.items():
        try:
            if name != time:
                variables[str(name)] = _variable(files, str(name), time, dim)
        except _DisagreementError as error:
            # The start of a forecast, or its step, may well change from file to file.
            if name in needed and (variable.ndim or not _is_temporal(variable)):
                raise InputError(str(error)) from None
            lost.add(name)
    kept = {name: x for name, x in variables.items() if lost.isdisjoint(x.dims)}
    coords = {name: kept.pop(name) for name in list(kept) if name in first.dataset.coords}
    dataset = xr.Dataset(kept, coords, first.dataset.attrs)
    dataset.encoding["fields"] = fields
    return dataset


def _is_time(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "M" or bool(_COUNTED.match(str(variable.attrs.get("units"))))


def _is_temporal(variable: xr.Variable) -> bool:
    is_step = variable.attrs.get("standard_name") == "forecast_period"
    return is_step or variable.dtype.kind == "m" or _is_time(variable)


def _time_of(dataset: xr.Dataset) -> str | None:
    """The name of the fields' time: a dimension if there is one, and else the time of validity."""
    ranks = {
        str(key): (key not in x.dims, -x.ndim, "reference" in f"{key} {x.attrs}", key != "time")
        for name in dataset.encoding["fields"]
        for key, x in dataset[name].coords.variables.items()
        if x.ndim <= 1 and _is_time(x)
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def _calendar(time: xr.Variable) -> str:
    if time.dtype.kind == "M":
        return "standard"
    name = str(time.attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(name, name) + str(time.attrs.get("month_lengths", ""))


def _times(location: Location, dataset: xr.Dataset, name: str, clock: xr.Variable) -> np.ndarray:
    """A file's times, counted as `clock` counts them."""
    import cftime

    time = dataset.variables[name] if name in dataset.coords else None
    if time is None or time.ndim > 1 or not _is_time(time):
        raise InputError(f"{location} lacks the others' time, {name!r}. Leave it out.")
    if _calendar(time) != _calendar(clock):
        raise InputError(
            f"{location} has the calendar {_calendar(time)}, and another file {_calendar(clock)}. "
            "Name only files of one dataset."
        )
    values, units = np.atleast_1d(time.values), [str(x.attrs.get("units")) for x in (time, clock)]
    if time.dtype.kind == clock.dtype.kind == "M" or units[0] == units[1]:
        return values
    try:
        dates = cftime.num2date(values, units[0], _calendar(time))
        return np.asarray(cftime.date2num(dates, units[1], _calendar(time)), float)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError(
            f"{location}: its times, in {units[0]!r}, cannot be converted to another file's "
            f"{units[1]!r}. Give all files the same units of time."
        ) from None


def _in_order(files: list[_File]) -> list[_File]:
    for file in files:
        times = file.times
        if not ((times[1:] > times[:-1]).all() and times[0] == times[0]):
            raise InputError(
                f"{file.location}: its times are missing, repeated or out of order, so it cannot "
                "be joined to other files. Sort it by time, or leave it out."
            )
    files = sorted(files, key=lambda file: file.times[0])
    for one, other in pairwise(files):
        if other.times[0] <= one.times[-1]:
            raise InputError(
                f"{other.location} starts at {other.times[0]}, and {one.location} runs until "
                f"{one.times[-1]}. Name files that neither repeat a time nor overlap."
            )
    return files


def _has_own_values(dataset: xr.Dataset, name: str, time: str, dim: str) -> bool:
    """Whether a variable changes with time. If that is a scalar, all on the fields' nodes do."""
    dims, fields = set(dataset.variables[name].dims), dataset.encoding["fields"]
    if dataset.variables[time].ndim:
        return dim in dims
    field = dataset[fields[0]]
    if name in dataset.coords:
        # A pressure at every node does, and the latitudes of a curvilinear grid do not.
        return len(dims) > 2 and dims == set(field.dims)
    return name in fields or set(field.dims[-2:]) <= dims or field.dims[-1:] == tuple(dims)


def _variable(files: list[_File], name: str, time: str, dim: str) -> xr.Variable:
    """A variable along the times of all files, or the one that they share."""
    first = files[0]
    model = first.dataset.variables[name]
    changes = _has_own_values(first.dataset, name, time, dim)
    for file in files[1:]:
        if (other := file.dataset.variables.get(name)) is None:
            raise _DisagreementError(first, file, f"whether they hold {name!r}")
        layouts = [[(d, n) for d, n in x.sizes.items() if d != dim] for x in (model, other)]
        axes = {x.dims.index(dim) for x in (model, other) if dim in x.dims}
        timed = changes == _has_own_values(file.dataset, name, time, dim)
        if layouts[0] != layouts[1] or len(axes) > 1 or not timed:
            raise _DisagreementError(first, file, f"the shape of {name!r}")
        is_mapping = not model.attrs.keys().isdisjoint({"grid_mapping_name", "crs_wkt"})
        for key in model.attrs if is_mapping else _MEANINGS:
            if not np.array_equal(model.attrs.get(key, ""), other.attrs.get(key, "")):
                raise _DisagreementError(first, file, f"the {key} of {name!r}")
        # Large constants other than coordinates, such as a mask, are those of the first file.
        compared = not changes and (name in first.dataset.coords or model.ndim <= 1)
        if compared and not model.compute().equals(other.compute()):
            raise _DisagreementError(first, file, f"the values of {name!r}")
    return _along_time(files, name, dim) if changes else model


def _along_time(files: list[_File], name: str, dim: str) -> xr.Variable:
    parts = [file.dataset.variables[name].to_base_variable() for file in files]
    dims = next((x.dims for x in parts if dim in x.dims), (dim, *parts[0].dims))
    lengths = [len(file.times) for file in files]
    sizes = {**parts[0].sizes, dim: sum(lengths)}
    gaps = [MissingValues.of(part) for part in parts]
    if len(kinds := {x.dtype.kind for x in parts}) > 1 and not kinds <= set("iuf"):
        raise _DisagreementError(files[0], files[-1], f"the type of {name!r}")
    dtype = np.result_type(*{x.dtype for x in parts}, *([np.float32] if any(gaps) else []))
    chunks = None
    if all(stated := [x.encoding.get("preferred_chunks", {}) for x in parts]):
        steps = [x.get(dim, 1) for x in stated]
        along = [
            size
            for step, n in zip(steps, lengths, strict=True)
            for size in (step if isinstance(step, tuple) else np.diff([*range(0, n, step), n]))
        ]
        chunks = tuple(tuple(map(int, along)) if x == dim else stated[0][x] for x in dims)
    coarsest = max(parts, key=lambda x: abs(x.encoding.get("scale_factor", 0))).encoding
    packing = {key: coarsest[key] for key in ("dtype", "scale_factor") if key in coarsest}
    attrs = {key: value for key, value in parts[0].attrs.items() if key not in VALID_ATTRS}
    if "coordinates" in parts[0].encoding:
        attrs["coordinates"] = parts[0].encoding["coordinates"]
    read = partial(_read, parts, gaps, np.cumsum([0, *lengths]), dims.index(dim))
    shape = tuple(sizes[x] for x in dims)
    # Each file's gaps are NaN by then, so nothing is left that says to mask them.
    stored = Stored(
        tuple(map(str, dims)), shape, dtype, attrs, read, chunks, packing | {"_FillValue": None}
    )
    variable = lazy_variable(Values(stored, files[0].location, "a series of files"))
    return variable.load() if len(dims) == 1 and name in files[0].dataset.coords else variable


def _read(
    parts: list[xr.Variable], gaps: list[MissingValues], starts: Any, axis: int, window: Window
) -> np.ndarray:
    wanted = np.arange(*window[axis].indices(starts[-1]))
    owners = np.searchsorted(starts, wanted, side="right") - 1
    before, after, pieces = window[:axis], window[axis + 1 :], []
    for k in np.unique(owners):
        own = wanted[owners == k] - starts[k]
        if parts[k].ndim == len(window):
            run = slice(own[0], own[-1] + 1, window[axis].step)
            values = parts[k][(*before, run, *after)].values
        else:
            values = np.expand_dims(parts[k][before + after].values, axis)
        pieces.append(gaps[k].masked(values))
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)
