"""GRIB fields on grids, with the messages of one parameter stacked by member, time and level."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.grib_codes import Codes, decoded
from sphpipe.formats.grids.grib_messages import LONGEST_HEADING, START, Message, messages
from sphpipe.formats.grids.variables import MAPPING, Group, Stored, Variables, Window, choose


@dataclass(frozen=True)
class _Field:
    """One message. Those that agree in `name` and `traits` are slices of one variable."""

    message: Message
    name: str
    short_name: str
    traits: tuple[str, ...]
    labels: dict[str, Any]
    attrs: dict[str, str]
    step: float
    bits: int
    pv: bytes


def looks_like_grib(location: Location, head: bytes) -> bool:
    """Whether the file is GRIB and holds more than spherical harmonics, which are a model."""
    if not START.search(head, 0, LONGEST_HEADING + 8):
        return False
    spectral = False
    with location.open() as file:
        try:
            for message in messages(file, location):
                if not message.spectral:
                    return True
                spectral = True
        except InputError:
            return not spectral
    return False


def grib_variables(
    location: Location, wanted: Sequence[str | None], others: bool = False
) -> tuple[Group, list[str]]:
    """The wanted parameters with their coordinates, and the names that they go by.

    With `others`, the rest of the file's parameters come too, as far as they can be read.
    """
    with location.open() as file:
        fields = []
        for message in messages(file, location):
            with decoded(message.read(file), location) as codes:
                fields.append(_describe(message, codes))
        groups = _by_variable(fields)
        grids = [name for name, group in groups.items() if not group[0].message.spectral]
        names = [_chosen(groups, grids, variable, location) for variable in wanted]
        variables, nodes = Group({}, {}), {}
        for name in dict.fromkeys(names + grids if others else names):
            first = groups[name][0]
            with suppress(*([] if name in names else [InputError])):
                if (grid := first.traits[-1]) not in nodes:
                    with decoded(first.message.read(file), location) as codes:
                        nodes[grid] = codes.nodes()
                _add(variables, name, groups[name], nodes[grid], location)
    return variables, names


def _chosen(
    groups: dict[str, list[_Field]], grids: list[str], variable: str | None, location: Location
) -> str:
    aliases = [name for name, group in groups.items() if group[0].short_name == variable]
    if variable not in groups and len(aliases) == 1:
        variable = aliases[0]
    if groups and (not grids or (variable in groups and variable not in grids)):
        raise InputError(
            f"{location}: {variable or 'the file'} holds spherical harmonics, not a grid. "
            "Read it with sphpipe.read_model."
        )
    return choose(grids, variable, location)


def _add(
    variables: Group, name: str, group: list[_Field], nodes: Variables, location: Location
) -> None:
    """Add a parameter. Its coordinates get a number where others have taken their names."""
    labels, stack = _stack(group, name, location)
    sizes = {axis.dims[0]: axis.shape[0] for axis in nodes.values() if axis.dims}
    renamed: dict[str, str] = {}
    for part in (*({key: label} for key, label in labels.items()), nodes):
        own = [*part, *(sizes if part is nodes else ())]
        for suffix in chain([""], (f"_{number}" for number in count(2))):
            renamed |= {key: key + suffix for key in own}
            new = {
                renamed[key]: replace(axis, dims=tuple(renamed[dim] for dim in axis.dims))
                for key, axis in part.items()
            }
            if all(_same(variables.get(key, axis), axis) for key, axis in new.items()):
                break
        variables.update(new)
    dims = (*(key for key, label in labels.items() if label.dims == (key,)), *sizes)
    attrs = {"coordinates": " ".join(renamed[key] for key in (*labels, *nodes))}
    if MAPPING in nodes:
        attrs["grid_mapping"] = renamed[MAPPING]
    step, bits = max(each.step for each in group), max(each.bits for each in group)
    packing = {"dtype": np.min_scalar_type(2 ** min(bits, 64) - 1), "scale_factor": step}
    variables[name] = Stored(
        tuple(renamed[dim] for dim in dims),
        (*stack.shape, *sizes.values()),
        np.dtype(np.float64),
        group[0].attrs | attrs,
        partial(_read, location, stack, tuple(sizes.values())),
        (1,) * stack.ndim + tuple(sizes.values()),
        packing if step else {},
    )


def _same(one: Stored, other: Stored) -> bool:
    if (one.dims, one.shape, one.attrs) != (other.dims, other.shape, other.attrs):
        return False
    whole = (slice(None),) * len(one.dims)
    return np.array_equal(one.read(whole), other.read(whole), equal_nan=True)


def _describe(message: Message, codes: Codes) -> _Field:
    short_name = codes.get("shortName", "unknown")
    names = (codes.get("cfVarName", "unknown"), short_name)
    keys = ("discipline", "parameterCategory", "parameterNumber")
    if message.edition == 1:
        keys = ("centre", "table2Version", "indicatorOfParameter")
    numbered = "_".join(["param", *(str(codes.get(key, 0)) for key in keys)])
    level_type = codes.get("typeOfLevel", "unknown")
    level = codes.get("level", 0.0)
    if level_type == "isobaricInPa":
        level_type, level = "isobaricInhPa", level / 100
    if message.edition == 2 and level_type == "isobaricInhPa":
        # ecCodes rounds its own figure to whole hPa.
        pascals = codes.get("scaledValueOfFirstFixedSurface", 0)
        level = pascals / 10.0 ** (codes.get("scaleFactorOfFirstFixedSurface", 0) + 2)
    grid = codes.get("gridType", "") if message.spectral else codes.get("md5GridSection", "")
    if message.edition == 1 and not message.spectral:
        grid = codes.get("md5Section2", grid)
    issued, valid = codes.times()
    labels = {
        "number": codes.get("number", 0),
        "reference_time": issued,
        "time": valid,
        "level": level,
        "period": codes.period(),
    }
    attrs = {"long_name": codes.get("name", "unknown"), "units": codes.get("units", "unknown")}
    return _Field(
        message,
        next((name for name in names if name not in ("unknown", "~")), numbered),
        short_name,
        (level_type, codes.get("stepType", ""), codes.get("gridType", ""), grid),
        labels,
        {key: value for key, value in attrs.items() if value != "unknown"},
        codes.packing_step(),
        codes.get("bitsPerValue", 0),
        codes.half_levels().tobytes() if level_type == "hybrid" else b"",
    )


def _by_variable(fields: list[_Field]) -> dict[str, list[_Field]]:
    """Group messages by variable. A name with several meanings gains the traits that differ."""
    meanings: dict[str, dict[tuple[str, ...], list[_Field]]] = defaultdict(dict)
    for field in fields:
        meanings[field.name].setdefault(field.traits, []).append(field)
    groups = {}
    for name, kinds in meanings.items():
        telling = [i for i in range(3) if len({traits[i] for traits in kinds}) > 1]
        titles = ["_".join([name, *(traits[i] for i in telling)]) for traits in kinds]
        for number, (title, group) in enumerate(zip(titles, kinds.values(), strict=True), 1):
            groups[title if titles.count(title) == 1 else f"{title}_grid{number}"] = group
    return groups


def _stack(
    group: list[_Field], name: str, location: Location
) -> tuple[dict[str, Stored], np.ndarray]:
    """The leading coordinates, and the message at each combination of those that vary."""
    columns = {key: np.array([field.labels[key] for field in group]) for key in group[0].labels}
    issued, valid = columns.pop("reference_time"), columns.pop("time")
    number, level, period = columns["number"], columns["level"], columns["period"]
    # Forecasts that overlap need two axes of time, and members that start apart only the step.
    lagged = len(set(zip(number, issued, strict=True))) == len(set(number))
    for times in (
        {"time": valid},
        {"reference_time": issued, "step": valid - issued},
        {"time": valid, "period": period},
        {"step": valid - issued} if lagged else {},
    ):
        columns = {"number": number, **times, "level": level}
        axes = {key: np.unique(column, return_inverse=True) for key, column in columns.items()}
        shape = tuple(len(values) for values, _ in axes.values())
        places = list(zip(*(index.tolist() for _, index in axes.values()), strict=True))
        if len(set(places)) == len(group) == math.prod(shape):
            break
    else:
        raise InputError(
            f"{location}: the {len(group):,} messages of {name!r} do not give each combination "
            "of member, time and level once. Some are missing or repeated: fetch the file again, "
            "or take out a full set with grib_copy -w."
        )
    stack = np.empty(shape, object)
    for place, field in zip(places, group, strict=True):
        stack[place] = field.message
    level_type = group[0].traits[0]
    of_level: dict[str, Any] = {"long_name": level_type}
    if "InhPa" in level_type:
        of_level["units"] = "hPa"
    # Coefficients that change within the file hold for none of it.
    if group[0].pv and len({field.pv for field in group}) == 1:
        of_level["pv"] = np.frombuffer(group[0].pv).tolist()
    labels = {}
    for key, (values, _) in axes.items():
        attrs = of_level if key == "level" else {}
        if len(values) > 1:
            labels[key] = Stored.of((key,), values, **attrs)
        elif key != "number":
            labels[key] = Stored.of((), values.reshape(()), **attrs)
    if "step" in axes and "reference_time" not in axes:
        starts = issued[np.unique(number, return_index=True)[1]]
        labels["reference_time"] = Stored.of(("number",), starts)
    return labels, stack.squeeze()


def _read(
    location: Location, stack: np.ndarray, nodes: tuple[int, ...], window: Window
) -> np.ndarray:
    wanted: Any = np.asarray(stack[window[: stack.ndim]])
    values = np.empty((*wanted.shape, *nodes))
    with location.open() as file:
        for index in np.ndindex(wanted.shape):
            with decoded(wanted[index].read(file), location) as codes:
                values[index] = codes.values()
    return values[(slice(None),) * stack.ndim + window[stack.ndim :]]
