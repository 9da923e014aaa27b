"""Models in the format of the International Centre for Global Earth Models (.gfc)."""

import math
import re
from itertools import dropwhile

import numpy as np

from sphpipe.errors import InputError, warn
from sphpipe.formats.models.icgem_terms import RECORDS, read_terms
from sphpipe.formats.models.model_file import Keywords, ModelFile
from sphpipe.formats.models.triangle import check_counts, check_degree_at, fill_triangle
from sphpipe.formats.number_scan import check_last_number, parse_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model
from sphpipe.models.tides import checked_tide_system
from sphpipe.models.timing.clock import middle_of, periods_in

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


def read(file: ModelFile) -> Model:
    """Read the header and the records."""
    text = file.text
    header = _Header(text)
    gravity = header.word("product_type") == "gravity_field"
    normalization = _normalization(header, file)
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
    return file.model(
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


class _Header(Keywords):
    """The keywords of an ICGEM file. The records begin at `stop`."""

    def __init__(self, text: Text) -> None:
        if not (end := _END.search(text.data)):
            raise text.error_at_end(
                f"the file ends without the line 'end_of_head' that closes its header. {CUT_SHORT}"
            )
        begin = _BEGIN.search(text.data, 0, end.start())
        matches = _KEYWORD.finditer(text.data, begin.start() if begin else 0, end.start())
        super().__init__(text, matches if begin else dropwhile(_is_prose, matches), end.end())

    def word(self, key: str) -> str | None:
        """A value in lower case, without the remark that may follow it."""
        value = re.split(rb"[(#%!]", self.value(key))[0].decode(errors="replace")
        return "_".join(value.lower().replace("-", " ").split()) or None

    def number(self, key: str) -> float | None:
        first, *remark = self.value(key).split() or [b""]
        # More digits, or a unit such as km, would change what the number means.
        if remark and re.match(rb"(?i)\d|[(\[]?km", remark[0]):
            return None
        return parse_number(first)

    def positive(self, key: str, *, required: bool) -> float | None:
        if key not in self and not required:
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
        check_degree_at(self.text, self.line("max_degree"), int(value))
        return int(value)


def _is_prose(match: re.Match[bytes]) -> bool:
    """Whether a line above the keywords only happens to open with a word such as "radius"."""
    return match[1].lower() in (b"radius", b"norm", b"body") and b" " in match[2].strip()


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


def _normalization(header: _Header, file: ModelFile) -> str:
    norm = header.word("norm") if "norm" in header else "fully_normalized"
    if norm not in _NORMS:
        raise header.error("norm", "which is unknown. Write fully_normalized or unnormalized.")
    if file.normalization not in (None, _NORMS[norm]):
        raise header.error(
            "norm",
            f"which means {_NORMS[norm]!r} and contradicts normalization="
            f"{file.normalization!r}. Leave the option out, or correct the header.",
        )
    return _NORMS[norm]
