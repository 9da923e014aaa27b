"""Grids from the ICGEM calculation service.

A header of keywords ends with the columns' names, their units and ``end_of_head``. Each line
after it holds longitude, latitude, for some functionals a height, and the value.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.grids.faults import check_size, damaged
from sphpipe.formats.grids.variables import Stored, Variables, lat_lon
from sphpipe.formats.text import Text, quoted

_KEYWORD = re.compile(
    rb"^\s*(latitude_parallels|longlimit_west|number_of_gridpoints)\s", re.I | re.M
)
_END = re.compile(rb"^[^\w\n]*end_of_head.*\n?", re.I | re.M)
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_KEPT = ("modelname", "max_used_degree", "tide_system", "refsysname", "height_over_ell")
# Coordinates are printed to four decimals, so that two of them can be this far off together.
_ROUNDING = 1.01e-4


def looks_like_gdf(location: Location, head: bytes) -> bool:
    """Whether the header has keywords that ICGEM's grids have and its models lack."""
    return _KEYWORD.search(Text.decode(head).data) is not None


def gdf_variables(location: Location) -> Variables:
    """The functional, and the heights at which it was computed if the file has them."""
    text = Text.decode(location.read(), str(location))
    text = Text(text.data.replace("\xa0".encode(), b" "), text.place)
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
    table = _table(text, end.end(), math.prod(shape), location)
    # The line that names the columns begins with "longitude".
    names = header.get("longitude", [])[1:] or [
        *["height"] * (layout.count("_") - 2),
        header.get("functional", ["value"])[0],
    ]
    if table.shape[1] != 2 + len(names) or len({*names, "lat", "lon"}) != 2 + len(names):
        raise damaged(location, f"there are {table.shape[1]} columns for lon, lat and {names}")
    variables = lat_lon(*_axes(table, shape, header, text, end.end()))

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
        return float(header[key][0].encode().translate(_FORTRAN))
    raise InputError(f"{text.place}: the header has no number for {key}. Fetch the file again.")


def _count(header: dict[str, list[str]], key: str, text: Text) -> int:
    count = _number(header, key, text)
    if not (count.is_integer() and count > 0):
        raise InputError(f"{text.place}: {key} is {count:g}, not a count. Fetch the file again.")
    return int(count)


def _rows(text: Text, start: int) -> Iterator[tuple[int, list[bytes]]]:
    for number, line in enumerate(io.BytesIO(text.data[start:]), text.line_at(start)):
        if fields := line.partition(b"#")[0].split():
            yield number, fields


def _table(text: Text, start: int, count: int, location: Location) -> np.ndarray:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # No rows, which is reported below.
            body = io.BytesIO(text.data[start:].translate(_FORTRAN))
            table = np.loadtxt(body, ndmin=2, encoding="latin-1")
    except ValueError:
        _name_bad_line(text, start)
        raise
    if len(table) != count:
        raise damaged(location, f"the header promises {count:,} nodes, and {len(table):,} follow")
    if not text.data[-1:].isspace() and count > 1:
        # All values have the same number of places, unless the last was cut.
        last = [line.split()[-1] for line in text.data[-4096:].split(b"\n") if line.strip()][-9:]
        places = [len(field.partition(b".")[2]) for field in last]
        if places[-1] < min(places[:-1]) == max(places[:-1]):
            raise damaged(location, f"the last line ends within the number {quoted(last[-1])}")
    return table


def _name_bad_line(text: Text, start: int) -> None:
    width = None
    for number, fields in _rows(text, start):
        width = width or len(fields)
        for field in fields:
            try:
                float(field.translate(_FORTRAN))
            except ValueError:
                problem = f"{quoted(field)} is not a number. Mend it, or fetch the file again."
                raise text.error(number, problem) from None
        if len(fields) != width:
            raise text.error(
                number, f"{len(fields)} numbers, not {width}. It is cut short: fetch it again."
            )


def _axes(
    table: np.ndarray, shape: tuple[int, int], header: dict[str, list[str]], text: Text, start: int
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
        number = next(n for i, (n, _) in enumerate(_rows(text, start)) if i == row)
        raise text.error(
            number,
            f"the node is at longitude {table[row, 0]:g}°, latitude {table[row, 1]:g}°, but the "
            f"grid's next is at {lon[row % shape[1]]:g}°, {lat[row // shape[1]]:g}°. Lines are "
            "damaged or out of order: fetch the file again.",
        )
    return lat, lon
