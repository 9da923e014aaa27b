"""The World Magnetic Model's .COF files: a main field and its secular variation."""

import re

import numpy as np

from sphpipe.formats.models import gauss
from sphpipe.formats.models.numbers import COMMENT, read_rows
from sphpipe.formats.models.records import CUT_SHORT, plain_spaces, refuse
from sphpipe.formats.models.request import Request
from sphpipe.formats.models.triangle import fill_triangle
from sphpipe.formats.text import Text
from sphpipe.models.model import Model
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.laws import Pieces
from sphpipe.models.timing.variation import Variation

LIFETIME = 5
"""The years after its epoch for which a model is issued."""

_HEADER = re.compile(
    rb"(?:[ \t]*(?:[#%!].*)?\n)*[ \t]*(\d{4}(?:\.\d*)?)[ \t]+([A-Za-z]\S*)"
    rb"(?:[ \t]+\d[\d/.-]+)?[ \t]*\n"
)
_FIRST_ROW = re.compile(rb"\s*1[ \t]+0(?:[ \t]+\S+){4}[ \t]*\n")
_END = re.compile(rb"(?m)^[ \t]*9{4,}[ \t]*$")


def recognises(head: bytes) -> bool:
    """Whether the text opens with an epoch and a name, as that of the WMM does."""
    head = plain_spaces(head)
    header = _HEADER.match(head)
    return bool(header and (b"WMM" in header[2].upper() or _FIRST_ROW.match(head, header.end())))


def read(request: Request) -> Model:
    """Read the lines ``n m g h ġ ḣ``, in nT and nT a year, down to the line of nines."""
    text = Text(plain_spaces(request.text.data), request.text.place)
    header = _HEADER.match(text.data)
    if not header:
        raise text.error(1, "expected an epoch, a name and a date, as in '2025.0 WMM 11/13/2024'.")
    end = _END.search(text.data, header.end())
    if not end:
        raise text.error(
            text.line_at(len(text.data) - 1),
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
    g, h = fill_triangle(table, rows)
    n, m = rows.column(0).astype(np.int64), rows.column(1).astype(np.int64)
    refuse(text, rows.lines[:1], n.min(keepdims=True) > 1, "degree 1 is missing. Add its lines.")

    varies = (rows.column(4) != 0) | (rows.column(5) != 0)
    side = n[varies].max(initial=0) + 1
    sets = np.zeros((2, 2, side, side))
    sets[:, 1, n[varies], m[varies]] = rows.column(4, varies), rows.column(5, varies)
    epoch = float(header[1])
    law = Pieces(Clock("calendar"), (epoch, epoch + LIFETIME), (epoch,))
    name = header[2].decode(errors="replace")
    variation = Variation(law, sets[0], sets[1])
    return gauss.magnetic_model(request, g, h, name=name, body="earth", _variation=variation)
