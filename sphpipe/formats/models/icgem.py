"""Models in the format of the International Centre for Global Earth Models (.gfc)."""

import math
import re
from dataclasses import dataclass

import numpy as np

from sphpipe.errors import InputError, warn
from sphpipe.formats.models.icgem_terms import RECORDS, read_terms
from sphpipe.formats.models.number_scan import check_last_number, parse_number, read_rows
from sphpipe.formats.models.request import Request
from sphpipe.formats.models.triangle import check_counts, check_degree_at, fill_triangle
from sphpipe.formats.text import Text, quoted
from sphpipe.models.model import Model
from sphpipe.models.tides import checked_tide_system
from sphpipe.models.timing.periods import middle_of, periods_in

_NORMS = {
    "fully_normalized": "4pi",
    "fully_normalised": "4pi",
    "unnormalized": "unnorm",
    "unnormalised": "unnorm",
}

_DAY = np.timedelta64(1, "D")

_BEGIN = re.compile(rb"(?im)^[ \t]*begin_of_head")
_END = re.compile(rb"(?im)^[ \t]*end_of_head.*\n?")
_KEYWORD = re.compile(
    rb"(?im)^[ \t]*(?:[a-z]+_(?=gravity_constant))?"
    rb"(product_type|modelname|gravity_constant|radius|max_degree|norm|tide_system|body)"
    rb"(?![^\s:=])[ \t:=]*(.*)"
)
# These stand above begin_of_head, where the service keeps what the solution's own header said.
_PERIOD = re.compile(rb"(?im)^[ \t#]*time_period(?:_of_data)?(?![^\s:=])[ \t:=]*([^(\n]*)")
_COVERAGE = re.compile(
    rb"(?im)^[ \t#]*time_coverage_(start|end)[ \t:=]+[\"']?(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)"
)
_MODEL_SIGN = re.compile(rb"(?im)^[ \t]*(?:(?:begin|end)_of_head|product_type\s|gfct?[ \t]+\d)")
# The same service's grids (.gdf) have the same kind of header.
_GRID_SIGN = re.compile(rb"(?im)^[ \t]*(?:grid_format|latitude_parallels|gridstep)[ \t]+\S+[ \t]*$")


def recognises(head: bytes) -> bool:
    """Whether the text has an ICGEM header, and not that of a grid."""
    return bool(_MODEL_SIGN.search(head)) and not _GRID_SIGN.search(head)


def read(request: Request) -> Model:
    """Read the header and the records."""
    text = request.text
    header = _Header.parse(text)
    gravity = header.word("product_type") == "gravity_field"
    normalization = _normalization(header, request)
    gm = header.positive("gravity_constant", required=gravity)
    radius = header.positive("radius", required=gravity)
    degree = header.degree()

    rows = read_rows(text, header.stop, keys=RECORDS)
    if rows.keys.any():
        c, s, variation = read_terms(text, rows, degree)
    else:
        # With "errors calibrated_and_formal" there are two pairs of standard deviations.
        check_counts(text, rows, (4, 6, 8), "gfc n m C S [σC σS]")
        (c, s), variation = fill_triangle(text, rows, degree), None
    check_last_number(text, header.stop)
    return request.model(
        c,
        s,
        normalization=normalization,
        kind="gravity" if gravity else None,
        name=header.value("modelname").decode(errors="replace"),
        gm=gm,
        radius=radius,
        tide_system=_tide_system(header),
        body=header.word("body"),
        epoch=None if variation else _epoch(text.data[: header.stop]),
        _variation=variation,
    )


@dataclass(frozen=True)
class _Header:
    """The line and value of each keyword, and the offset at which the records begin."""

    text: Text
    entries: dict[str, tuple[int, bytes]]
    stop: int

    @classmethod
    def parse(cls, text: Text) -> "_Header":
        end = _END.search(text.data)
        if not end:
            raise text.error(
                text.line_at(len(text.data) - 1),
                "the file ends without the line 'end_of_head' that closes an ICGEM header. If it "
                "was cut short, fetch it again.",
            )
        begin = _BEGIN.search(text.data, 0, end.start())
        entries: dict[str, tuple[int, bytes]] = {}
        for match in _KEYWORD.finditer(text.data, begin.start() if begin else 0, end.start()):
            key, value = match[1].decode().lower(), match[2].strip()
            # Without begin_of_head, the prose above may have a line that opens with "radius".
            if not begin and key in ("radius", "norm", "body") and not entries and b" " in value:
                continue
            line = text.line_at(match.start())
            first_line, first_value = entries.setdefault(key, (line, value))
            if value != first_value:
                raise text.error(
                    line, f"{key} has another value on line {first_line}. Remove one of the two."
                )
        return cls(text, entries, end.end())

    def value(self, key: str) -> bytes:
        return self.entries.get(key, (0, b""))[1]

    def word(self, key: str) -> str | None:
        """A value in lower case, without the remark that may follow it."""
        value = re.split(rb"[(#%!]", self.value(key))[0].decode(errors="replace")
        return "_".join(value.lower().replace("-", " ").split()) or None

    def error(self, key: str, problem: str) -> InputError:
        """An error at the keyword's line, or at the header's end if the keyword is absent."""
        if key in self.entries:
            return self.text.error(
                self.entries[key][0], f"{key} is {quoted(self.value(key))}, {problem}"
            )
        return self.text.error(
            self.text.line_at(self.stop - 1), f"the header has no {key}, {problem}"
        )

    def number(self, key: str) -> float | None:
        first, *remark = self.value(key).split() or [b""]
        # More digits, or a unit such as km, would change what the number means.
        if remark and re.match(rb"(?i)\d|[(\[]?km", remark[0]):
            return None
        return parse_number(first)

    def positive(self, key: str, *, required: bool) -> float | None:
        if key not in self.entries and not required:
            return None
        value = self.number(key)
        if value is None or not 0 < value < math.inf:
            cure = "Write it in the header, as a positive number in SI units."
            raise self.error(key, f"but the model needs one. {cure}")
        return value

    def degree(self) -> int:
        value = self.number("max_degree")
        if value is None or value < 0 or not value.is_integer():
            raise self.error("max_degree", "but the format needs one. Write the highest degree.")
        check_degree_at(self.text, self.entries["max_degree"][0], int(value))
        return int(value)


def _epoch(header: bytes) -> np.datetime64 | None:
    """The middle of the data, if the header says when they were taken."""
    ends = {key.lower(): value.decode() for key, value in _COVERAGE.findall(header)}
    if len(ends) == 2 and (periods := periods_in(f"{ends[b'start']} {ends[b'end']}")):
        return middle_of(periods[0])
    stated = _PERIOD.search(header)
    periods = periods_in(stated[1].decode(errors="replace")) if stated else []
    if not stated or len(periods) != 1:
        return None
    # Of a range with one end that is no date, only the other day is left.
    (start, stop), numbers = periods[0], set(re.findall(rb"\d{4,}", stated[1]))
    return (
        None if stop - start.astype("M8[D]") <= _DAY and len(numbers) > 1 else middle_of(periods[0])
    )


def _tide_system(header: _Header) -> str | None:
    try:
        return checked_tide_system(header.word("tide_system"))
    except InputError:
        problem = "which counts as unknown. Write tide_free, zero_tide or mean_tide."
        warn(str(header.error("tide_system", problem)))
        return None


def _normalization(header: _Header, request: Request) -> str:
    norm = header.word("norm") if "norm" in header.entries else "fully_normalized"
    if norm not in _NORMS:
        raise header.error("norm", "which is unknown. Write fully_normalized or unnormalized.")
    if request.normalization not in (None, _NORMS[norm]):
        raise header.error(
            "norm",
            f"which means {_NORMS[norm]!r} and contradicts normalization="
            f"{request.normalization!r}. Leave the option out, or correct the header.",
        )
    if request.csphase:
        raise InputError(
            f"{header.text.place}: ICGEM models have no Condon–Shortley phase, which contradicts "
            "csphase=True. Leave the option out."
        )
    return _NORMS[norm]
