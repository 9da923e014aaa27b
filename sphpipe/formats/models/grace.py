"""GRACE and GRACE-FO level 2 (the SHM format), under a YAML header or the older records."""

import math
import re

import numpy as np

from sphpipe.formats.models.model_file import ModelFile, instants, trend
from sphpipe.formats.models.triangle import check_counts, check_degree_at, fill_triangle
from sphpipe.formats.number_scan import Rows, parse_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

_RECORDS = (b"grcof2", b"grcoef", b"grdota")
_GRCOF2, _GRCOEF, _GRDOTA = range(len(_RECORDS))

_RECORD = re.compile(rb"(?im)^[ \t]*(?:GRCOF2|GRCOEF|GRDOTA)[ \t]+\d")
_SIGN = re.compile(rb"(?im)^[ \t]*(?:#[ \t]*End of YAML header|FIRST[ \t].*\bSHM\b)")
_YAML_END = re.compile(rb"(?im)^[ \t]*#[ \t]*End of YAML header.*\n?")
_OLD_HEADER = re.compile(rb"(?i)(?:[ \t]*(?:(?:FIRST|CMMNT|EARTH|SHM|#).*)?\n)*")
# The flags, after which a remark may follow, and comments among the records.
_WORDS = re.compile(rb"(?im)[ \t][yn]{4}(?!\S).*|^[ \t]*CMMNT.*")
_FLAGS_LAST = re.compile(rb"(?i)[ \t][yn]{4}(?!\S).*\Z")

_VALUE = rb"[ \t]*:.*\n(?:[ \t]*(?:(?:long_name|units|comment)\b.*)?\n)*[ \t]*value[ \t]*:"
# Where each entry is in a YAML header, and in an older one.
_ENTRIES = {
    "GM": (rb"earth_gravity_param" + _VALUE, rb"EARTH[ \t]"),
    "radius": (rb"mean_equator_radius" + _VALUE, rb"EARTH[ \t]+\S+[ \t]"),
    "degree": (rb"degree[ \t]*:", rb"SHM[ \t]"),
    "normalization": (rb"normalization[ \t]*:", rb"SHM(?:[ \t]+[\d.]+)+"),
    "tide": (rb"permanent_tide_flag[ \t]*:", rb"SHM[ \t]"),
    "name": (rb"title[ \t]*:", rb"FIRST[ \t](?=[ \t]*\S)"),
}


def recognises(head: bytes) -> bool:
    """Whether the text has the records of this format, or the header of such a model."""
    marked = _SIGN.search(head) and re.search(rb"\bSHM\b", head)
    return bool(marked or _RECORD.search(head))


def read(file: ModelFile) -> Model:
    """Read a solution, whose epoch is the middle of its data. Rates make it depend on time."""
    text = file.text
    end = _YAML_END.search(text.data) or _OLD_HEADER.match(text.data)
    start = end.end() if end else 0
    if not start or (end and end.re is _OLD_HEADER and not _SIGN.search(text.data, 0, start)):
        raise text.error_at_end(
            "the file has neither the line '# End of YAML header' nor the record FIRST of a "
            f"GRACE header. {CUT_SHORT}",
        )
    gm, radius, degree = (_positive(text, start, key) for key in ("GM", "radius", "degree"))
    check_degree_at(text, _entry(text, start, "degree")[0], int(degree))
    normalization = _normalization(text, start)

    flagged = bool(_FLAGS_LAST.search(text.data[-1000:].rstrip()))
    text = Text(text.data[:start] + _WORDS.sub(b"", text.data[start:]), text.place)
    rows = read_rows(text, start, keys=_RECORDS)
    values, rates = rows[rows.keys != _GRDOTA], rows[rows.keys == _GRDOTA]
    # Static models leave the dates blank. Only its flags tell such a last line from a cut one.
    blank = rows.counts == 6
    blank[-1:] &= flagged
    text.refuse(
        rows.lines,
        blank & (rows.keys == _GRDOTA),
        "this rate has no date to count from. Write it as yyyymmdd before the flags.",
    )
    text.refuse(
        rows.lines,
        ~blank & (rows.counts != np.where(rows.keys == _GRCOF2, 8, 7)),
        "expected n m C S σC σS, then two dates after GRCOF2 or one after GRCOEF and GRDOTA, and "
        f"the flags. {CUT_SHORT}",
    )
    if not values:
        check_counts(text, values, (8,), "GRCOF2 n m C S σC σS begin end flags")
    c, s = fill_triangle(text, values, int(degree))
    tide = re.search(rb"(?i)(in|ex)clusive", _entry(text, start, "tide")[1])
    name = re.split(rb"(?<!\S)SHM ", _entry(text, start, "name")[1])[0].strip(b" \t\"'")
    return file.model(
        c,
        s,
        normalization=normalization,
        kind="gravity",
        name=name.decode(errors="replace"),
        gm=gm,
        radius=radius,
        tide_system={b"in": "zero_tide", b"ex": "tide_free"}[tide[1].lower()] if tide else None,
        body="earth",
        epoch=_middle(text, values),
        _variation=_trend(text, rates, int(degree)) if rates else None,
    )


def _entry(text: Text, stop: int, key: str) -> tuple[int, bytes]:
    """An entry's line and the rest of that line, or the header's last line and nothing."""
    pattern = re.compile(rb"(?im)^[ \t]*(?:%b|%b)(.*)" % _ENTRIES[key])
    match = pattern.search(text.data, 0, stop)
    if not match:
        return text.line_at(stop - 1), b""
    return text.line_at(match.start(1)), match[1].strip()


def _positive(text: Text, stop: int, key: str) -> float:
    line, rest = _entry(text, stop, key)
    value = parse_number((rest.split() or [b""])[0].strip(b"\"'"))
    if value is None or not 0 < value < math.inf or (key == "degree" and not value.is_integer()):
        raise text.error(line, f"the header gives no valid {key}. Add it, as a positive number.")
    return value


def _normalization(text: Text, stop: int) -> str:
    line, words = _entry(text, stop, "normalization")
    if re.search(rb"(?i)un-?normali[sz]ed", words):
        return "unnorm"
    if not re.search(rb"(?i)fully[\s_-]+normali[sz]ed", words):
        raise text.error(
            line, "the header gives no known normalization. Write 'fully normalized' if it is so."
        )
    return "4pi"


def _middle(text: Text, rows: Rows) -> np.datetime64 | None:
    """The middle of the data period that most records state. Fixed terms may state others."""
    stamps, dated = np.zeros((len(rows), 2)), rows.counts > 6
    stamps[dated, 0] = rows.column(6, dated)
    stamps[dated, 1] = rows.numbers[(rows.starts + rows.counts - 1)[dated]]
    _, first, counts = np.unique(stamps, axis=0, return_index=True, return_counts=True)
    row = first[np.argmax(counts)]
    if not stamps[row].any():
        return None
    begin, end = instants(text, rows.lines[[row, row]], stamps[row]).astype("M8[ms]")
    if end < begin:
        raise text.error(rows.lines[row], "the data end before they begin. Correct the dates.")
    return begin + (end - begin) // 2


def _trend(text: Text, rates: Rows, degree: int) -> Variation:
    origins = Clock("calendar").numbers(instants(text, rates.lines, rates.column(6)))
    return trend(text, rates, degree, origins)
