"""Grids from the ICGEM calculation service.

A header of keywords ends with the columns' names, their units and ``end_of_head``. Each line
after it holds longitude, latitude, for some functionals a height, and the value.
"""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, Variables, check_size, damaged, lat_lon
from sphpipe.formats.number_scan import Rows, read_rows
from sphpipe.formats.text import CUT_SHORT, Text, quoted

_KEYWORD = re.compile(
    rb"^\s*(latitude_parallels|longlimit_west|number_of_gridpoints)\s", re.I | re.M
)
_END = re.compile(rb"^[^\w\n]*end_of_head.*\n?", re.I | re.M)
_KEPT = ("modelname", "max_used_degree", "tide_system", "refsysname", "height_over_ell")
# Coordinates are printed to four decimals, so that two of them can be this far off together.
_ROUNDING = 1.01e-4


def looks_like_gdf(location: Location, head: bytes) -> bool:
    """Whether the header has keywords that ICGEM's grids have and its models lack."""
    return _KEYWORD.search(Text.decode(head).data) is not None


def gdf_variables(location: Location) -> Variables:
    """The functional, and the heights at which it was computed if the file has them."""
    text = Text.decode(location.read(), str(location))
    end = _END.search(text.data)
    if end is None:
        raise damaged(location, "no line 'end_of_head' ends the header")
    lines = [line.split() for line in text.data[: end.start()].decode(errors="replace").split("\n")]
    header = {words[0].lower(): words[1:] for words in lines if len(words) > 1}
    shape = (
        _count(header, "latitude_parallels", text),
        _count(header, "longitude_parallels", text),
    )
    check_size(location, shape)
    layout = header.get("grid_format", ["long_lat_value"])[0].lower()
    angles = header.get("long_lat_unit", ["degree"])[0].lower()
    if not layout.startswith("long_lat_") or not angles.startswith("deg"):
        raise InputError(
            f"{location}: grid_format {layout!r} in {angles!r} is unknown. Ask ICGEM for a grid "
            "whose lines begin with longitude and latitude in degrees."
        )
    rows = read_rows(text, end.end(), finite=False)
    table = _table(text, rows, math.prod(shape), location)
    # The line that names the columns begins with "longitude".
    names = header.get("longitude", [])[1:] or [
        *["height"] * (layout.count("_") - 2),
        header.get("functional", ["value"])[0],
    ]
    if table.shape[1] != 2 + len(names) or len({*names, "lat", "lon"}) != 2 + len(names):
        raise damaged(location, f"there are {table.shape[1]} columns for lon, lat and {names}")
    variables = lat_lon(*_axes(table, shape, header, text, rows))

    gap = _number(header, "gapvalue", text) if "gapvalue" in header else math.nan
    marks = next((words for words in reversed(lines) if words and words[0].startswith("[")), [])
    units = re.findall(r"\[(.*?)\]", " ".join(marks))[2:]
    if len(units) != len(names):
        units = [*["meter"] * (len(names) - 1), " ".join(header.get("unit", []))]
    heights = [name for name in names[:-1] if name.lower().startswith(("h_", "height"))]
    for name, unit, column in zip(names, units, table.T[2:], strict=True):
        attrs: dict[str, Any] = {key: " ".join(header[key]) for key in _KEPT if key in header}
        if "radiusrefpot" in header:
            attrs["semi_major_axis"] = _number(header, "radiusrefpot", text)
        if unit:
            attrs["units"] = {"meter": "m", "mgal": "mGal"}.get(unit, unit)
        if heights and name not in heights:
            attrs["ancillary_variables"] = " ".join(heights)
        values = np.where(column == gap, np.nan, column).reshape(shape)
        variables[name] = Stored.of(("lat", "lon"), values, **attrs)
    return variables


def _number(header: dict[str, list[str]], key: str, text: Text) -> float:
    with suppress(KeyError, ValueError):
        return float(header[key][0].lower().replace("d", "e"))
    raise InputError(f"{text.place}: the header has no number for {key}. Fetch the file again.")


def _count(header: dict[str, list[str]], key: str, text: Text) -> int:
    count = _number(header, key, text)
    if not (count.is_integer() and count > 0):
        raise InputError(f"{text.place}: {key} is {count:g}, not a count. Fetch the file again.")
    return int(count)


def _table(text: Text, rows: Rows, count: int, location: Location) -> np.ndarray:
    for row in np.flatnonzero(rows.counts != rows.counts[:1]):
        problem = f"{rows.counts[row]} numbers, not {rows.counts[0]}. {CUT_SHORT}"
        raise text.error(rows.lines[row], problem)
    if len(rows) != count:
        raise damaged(location, f"the header promises {count:,} nodes, and {len(rows):,} follow")
    if not text.data[-1:].isspace() and count > 1:
        # All values have the same number of places, unless the last was cut.
        last = [line.split()[-1] for line in text.data[-4096:].split(b"\n") if line.strip()][-9:]
        places = [len(field.partition(b".")[2]) for field in last]
        if places[-1] < min(places[:-1]) == max(places[:-1]):
            raise damaged(location, f"the last line ends within the number {quoted(last[-1])}")
    return rows.numbers.reshape(count, -1)


def _axes(
    table: np.ndarray, shape: tuple[int, int], header: dict[str, list[str]], text: Text, rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """The grid's exact coordinates, checked against those on every line."""
    keys = ("latlimit_north", "latlimit_south", "longlimit_west", "longlimit_east")
    limits = [_number(header, key, text) for key in keys if key in header]

    def exact(printed: float, limits: list[float]) -> float:
        return next((limit for limit in limits if abs(limit - printed) <= _ROUNDING / 2), printed)

    with np.errstate(all="ignore"):
        lat = np.linspace(exact(table[0, 1], limits[:2]), exact(table[-1, 1], limits[:2]), shape[0])
        lon = np.linspace(exact(table[0, 0], limits[2:]), exact(table[-1, 0], limits[2:]), shape[1])
        placed = np.abs(table[:, 1].reshape(shape) - lat[:, None]) <= _ROUNDING
        placed &= np.abs(table[:, 0].reshape(shape) - lon) <= _ROUNDING
    if not placed.all():
        row = int(placed.argmin())
        raise text.error(
            rows.lines[row],
            f"the node is at longitude {table[row, 0]:g}°, latitude {table[row, 1]:g}°, but the "
            f"grid's next is at {lon[row % shape[1]]:g}°, {lat[row // shape[1]]:g}°. Lines are "
            "damaged or out of order: fetch the file again.",
        )
    return lat, lon
