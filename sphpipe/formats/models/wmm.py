"""The World Magnetic Model's .COF files: a main field and its secular variation."""

import re

from sphpipe.formats.models import gauss
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import fill_triangle
from sphpipe.formats.number_scan import COMMENT, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model

_HEADER = re.compile(
    rb"(?:[ \t]*(?:[#%!].*)?\n)*[ \t]*(\d{4}(?:\.\d*)?)[ \t]+([A-Za-z]\S*)"
    rb"(?:[ \t]+\d[\d/.-]+)?[ \t]*\n"
)
_FIRST_ROW = re.compile(rb"\s*1[ \t]+0(?:[ \t]+\S+){4}[ \t]*\n")
_END = re.compile(rb"(?m)^[ \t]*9{4,}[ \t]*$")


def recognises(head: bytes) -> bool:
    """Whether the text opens with an epoch and a name, as that of the WMM does."""
    header = _HEADER.match(head)
    return bool(header and (b"WMM" in header[2].upper() or _FIRST_ROW.match(head, header.end())))


def read(file: ModelFile) -> Model:
    """Read the lines ``n m g h ġ ḣ``, in nT and nT a year, down to the line of nines."""
    text = file.text
    header = _HEADER.match(text.data)
    if not header:
        raise text.error(1, "expected an epoch, a name and a date, as in '2025.0 WMM 11/13/2024'.")
    end = _END.search(text.data, header.end())
    if not end:
        raise text.error_at_end(
            f"the file ends without the line of nines that closes it. {CUT_SHORT}",
        )
    after = COMMENT.sub(b"", text.data[end.start() :])
    if extra := re.search(rb"[^9\s]", after):
        raise text.error(
            text.line_at(end.start()) + after.count(b"\n", 0, extra.start()),
            "there is more after the line of nines. Keep one model in each file.",
        )
    table = Text(text.data[: end.start()], text.place)
    rows = read_rows(table, header.end())
    gauss.check_widths(table, rows, 4)
    sets = gauss.values_and_rates(rows, *fill_triangle(table, rows))
    lowest = rows.column(0).min(keepdims=True)
    text.refuse(rows.lines[:1], lowest > 1, "degree 1 is missing. Add its lines.")
    epoch, name = float(header[1]), header[2].decode(errors="replace")
    breaks = epoch, epoch + gauss.LIFETIME
    return gauss.piecewise_model(file, breaks, [epoch], sets[:1], sets[1:], name=name, body="earth")
