"""GRIB fields on grids, with the messages of one parameter stacked by member, time and level."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.grib_codes import Codes, decoded
from sphpipe.formats.grids.grib_messages import LONGEST_HEADING, START, Message, messages
from sphpipe.formats.grids.variables import Stored, Variables, Window, choose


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


def grib_variables(location: Location, variable: str | None) -> tuple[Variables, dict[str, Any]]:
    """The chosen parameter followed by its coordinates, and the encoding of its packing."""
    with location.open() as file:
        fields = []
        for message in messages(file, location):
            with decoded(message.read(file), location) as codes:
                fields.append(_describe(message, codes))
        groups = _by_variable(fields)
        aliases = [name for name, group in groups.items() if group[0].short_name == variable]
        if variable not in groups and len(aliases) == 1:
            variable = aliases[0]
        grids = [name for name, group in groups.items() if not group[0].message.spectral]
        if groups and (not grids or (variable in groups and variable not in grids)):
            raise InputError(
                f"{location}: {variable or 'the file'} holds spherical harmonics, not a grid. "
                "Read it with sphpipe.read_model."
            )
        name = choose(grids, variable, location)
        group = groups[name]
        with decoded(group[0].message.read(file), location) as codes:
            nodes = codes.nodes()
    labels, stack = _stack(group, name, location)
    sizes = {axis.dims[0]: axis.shape[0] for axis in nodes.values() if axis.dims}
    field = Stored(
        (*(key for key, label in labels.items() if label.dims == (key,)), *sizes),
        (*stack.shape, *sizes.values()),
        np.dtype(np.float64),
        {**group[0].attrs, "coordinates": " ".join([*labels, *nodes])},
        partial(_read, location, stack, tuple(sizes.values())),
    )
    step, bits = max(each.step for each in group), max(each.bits for each in group)
    packing = {"dtype": np.min_scalar_type(2 ** min(bits, 64) - 1), "scale_factor": step}
    return {name: field, **labels, **nodes}, packing if step else {}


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
        for count, (title, group) in enumerate(zip(titles, kinds.values(), strict=True), 1):
            groups[title if titles.count(title) == 1 else f"{title}_grid{count}"] = group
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
    of_level = {"long_name": level_type} | ({"units": "hPa"} if "InhPa" in level_type else {})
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
