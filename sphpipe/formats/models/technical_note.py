"""GRACE's technical notes: TN-13 has each month's degree 1, and TN-14 its C20 and C30."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.archive import read_lines, unpacked
from sphpipe.formats.models.model_file import instants
from sphpipe.formats.number_scan import MAX_LINE_BYTES, Rows, parse_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.tides import checked_tide_system

_DEGREE_1 = re.compile(rb"(?im)^[ \t]*GRCOF2[ \t]+\d")
_PRODUCT = re.compile(rb"(?im)^[ \t]*Product:[ \t]*\n")
_TIDE = re.compile(rb"(?i)C20\s+is\s+(zero[ _-]?tide|tide[ _-]?free|mean[ _-]?tide)")
_CONSTANT = rb"(?im)^[ \t]*%b[ \t]*:[ \t]*(\S+)[ \t]*\((k?m)"
_FIRST_MJD = np.datetime64("1858-11-17", "ms")
# Columns 2 and 10 of TN-14 repeat its days as years with four decimals.
_SAME_DAY = 0.01


@dataclass(frozen=True)
class Month:
    """The 4π coefficients (n, m, C, S) for the data from `start` to `stop`."""

    start: np.datetime64
    stop: np.datetime64
    terms: tuple[tuple[int, int, float, float], ...]


@dataclass(frozen=True)
class TechnicalNote:
    """Coefficients that take the place of each month's own. GM and radius are in SI units."""

    name: str
    months: tuple[Month, ...]
    gm: float | None = None
    radius: float | None = None
    tide_system: str | None = None

    @property
    def checksum(self) -> str:
        """SHA-256 of all but the name."""
        months = [(str(month.start), str(month.stop), month.terms) for month in self.months]
        content = repr((months, self.gm, self.radius, self.tide_system))
        return f"sha256:{hashlib.sha256(content.encode()).hexdigest()}"


def read_note(source: Any, storage_options: Mapping[str, Any] | None) -> TechnicalNote:
    """Read either note from a path or URL. A note that was read before is returned as it is."""
    if isinstance(source, TechnicalNote):
        return source
    location = unpacked(locate(source, storage_options))
    text = Text.decode(read_lines(location, MAX_LINE_BYTES), str(location))
    if found := _PRODUCT.search(text.data):
        return replace(_zonal_note(text, found.end()), name=location.name)
    if found := _DEGREE_1.search(text.data):
        return TechnicalNote(location.name, _degree_1(text, found.start()))
    raise InputError(
        f"{location} is neither GRACE's technical note TN-13, which has lines of GRCOF2, nor "
        "TN-14, which has its table below the line 'Product:'. Give those as they are published."
    )


def _degree_1(text: Text, start: int) -> tuple[Month, ...]:
    # What follows the dates is a comment.
    body = re.sub(rb"(?m)^([ \t]*(?:\S+[ \t]+){8}\S+)[ \t]+[A-Za-z].*", rb"\1", text.data[start:])
    rows = read_rows(Text(text.data[:start] + body, text.place), start, keys=(b"grcof2",))
    text.refuse(
        rows.lines, rows.counts != 8, f"expected GRCOF2 n m C S σC σS begin end. {CUT_SHORT}"
    )
    n, m, c, s = map(rows.column, range(4))
    text.refuse(
        rows.lines,
        (n != 1) | ((m != 0) & (m != 1)),
        "TN-13 holds only degree 1, of orders 0 and 1. Give a monthly solution as a source.",
    )
    starts, stops = (instants(text, rows.lines, rows.column(k)).astype("M8[ms]") for k in (6, 7))
    _check_periods(text, rows, starts, stops, m)
    members: dict[tuple[Any, Any], list[int]] = {}
    for k in np.argsort(m, kind="stable"):
        members.setdefault((starts[k], stops[k]), []).append(k)
    for own in members.values():
        if len(own) != 2:
            raise text.error(
                rows.lines[own[0]], f"this month has only one of the orders 0 and 1. {CUT_SHORT}"
            )
    return tuple(
        Month(*period, tuple((1, int(m[k]), float(c[k]), float(s[k])) for k in own))
        for period, own in sorted(members.items())
    )


def _zonal_note(text: Text, start: int) -> TechnicalNote:
    rows = read_rows(text, start, finite=False)
    if not rows:
        raise text.error_at_end(f"the table of months is empty. {CUT_SHORT}")
    text.refuse(
        rows.lines,
        rows.counts != 10,
        f"expected the ten columns of TN-14, with NaN where there is no C30. {CUT_SHORT}",
    )
    c20, c30 = rows.column(2), rows.column(5)
    days, years = (np.array([rows.column(k), rows.column(k + 8)]) for k in (0, 1))
    agree = abs(2000 + (days - 51544) / 365.25 - years) < _SAME_DAY
    text.refuse(
        rows.lines,
        ~(agree[0] & agree[1]),
        f"columns 1 and 9 must be the Modified Julian Dates of the years after them. {CUT_SHORT}",
    )
    text.refuse(
        rows.lines,
        ~(abs(c20 + 4.8417e-4) < 1e-7) | (abs(c30 - 9.572e-7) > 1e-8),
        "columns 3 and 6 must be the Earth's whole C20 and C30, fully normalised. Correct them.",
    )
    starts, stops = _FIRST_MJD + np.rint(days * 86_400_000).astype("m8[ms]")
    _check_periods(text, rows, starts, stops, np.zeros(len(rows)))
    months = []
    for k in np.argsort(starts, kind="stable"):
        given = ((2, float(c20[k])), (3, float(c30[k])))
        terms = tuple((n, 0, value, 0.0) for n, value in given if not np.isnan(value))
        months.append(Month(starts[k], stops[k], terms))
    if not (tide := _TIDE.search(text.data, 0, start)):
        raise text.error(
            text.line_at(start - 1),
            "the header gives no tide system. Add the line 'C20 is zero tide' if it is so.",
        )
    gm, radius = _constant(text, start, "GM", 3), _constant(text, start, "R", 1)
    return TechnicalNote("", tuple(months), gm, radius, checked_tide_system(tide[1].decode()))


def _constant(text: Text, stop: int, name: str, power: int) -> float:
    """A constant of the header in SI units, in which length has this `power`."""
    found = re.compile(_CONSTANT % name.encode()).search(text.data, 0, stop)
    value = parse_number(found[1]) if found else None
    if not found or not value or value < 0:
        raise text.error(
            text.line_at(found.start() if found else stop - 1),
            f"the header gives no valid {name} with its unit. Write it as in 'R: 6378.1363 (km)'.",
        )
    return value * (1000.0**power if found[2].lower() == b"km" else 1)


def _check_periods(text: Text, rows: Rows, starts: Any, stops: Any, orders: Any) -> None:
    text.refuse(rows.lines, stops <= starts, "the data end before they begin. Correct the dates.")
    keys = np.array([starts.astype(float), stops.astype(float), orders]).T
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(keys, axis=0, return_index=True)[1]] = False
    text.refuse(rows.lines, repeated, "this month was given before. Remove one of the two.")
