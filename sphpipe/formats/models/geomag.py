"""IGRF.COF and WMM.COF as NOAA's Geomag 7.0 reads them: a block of lines for each epoch."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.formats.models import gauss
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import check_degree_at, fill_triangle
from sphpipe.formats.number_scan import COMMENT, Rows, check_last_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import check_size

_YEAR, _DEGREE = rb"[ \t]+(\d{4}(?:\.\d*)?)", rb"[ \t]+(\d{1,9})"
_HEADER = re.compile(
    rb"(?m)^[ \t]*([A-Za-z]\S*)" + _YEAR + 3 * _DEGREE + 2 * _YEAR + rb"(?!\S).*",
)
# Each line ends with the name of its block and a count.
_LABEL = re.compile(rb"(?m)[ \t][A-Za-z]\S*(?:[ \t]+\d+)?[ \t]*$|^[ \t]*9{4,}[ \t]*$")
_EXAMPLE = "'IGRF2025 2025.00 13 8 0 2025.00 2030.00 -1.0 600.0'"


@dataclass(frozen=True)
class _Block:
    """The header of one epoch, which holds from the year ``start`` to ``stop``."""

    line: int
    name: str
    epoch: float
    degree: int
    rate_degree: int
    start: float
    stop: float


def recognises(head: bytes) -> bool:
    """Whether a line has a name, an epoch, three degrees and two years."""
    return bool(_HEADER.search(head))


def read(file: ModelFile) -> Model:
    """Read the blocks. One with rates follows them, and any other runs straight to the next."""
    text = file.text
    headers = list(_HEADER.finditer(text.data))
    if not headers:
        raise text.error(1, f"expected a header like {_EXAMPLE}. {CUT_SHORT}")
    blocks = [_block(text, header) for header in headers]
    start = headers[0].start()
    body = _LABEL.sub(b" ", _HEADER.sub(b"", COMMENT.sub(b"", text.data[start:])))
    table = Text(text.data[:start] + body, text.place)
    rows = read_rows(table, start)
    gauss.check_widths(text, rows, 4)
    check_last_number(table, start)

    degree = max(block.degree for block in blocks)
    with text.errors_at(blocks[-1].line):
        check_size(2 * len(blocks), degree)
    owners = np.searchsorted([block.line for block in blocks], rows.lines) - 1
    sets = [_sets(text, block, rows[owners == k]) for k, block in enumerate(blocks)]
    values, rates = np.stack([gauss.padded(each, degree) for each in sets], axis=1)
    origins = [block.epoch if block.rate_degree else block.start for block in blocks]
    for k, (block, following) in enumerate(pairwise(blocks)):
        if block.stop != following.start:
            raise text.error(
                following.line,
                f"this block begins at {following.start:g}, but the one above ends at "
                f"{block.stop:g}. Add the blocks between them, or keep one run of epochs.",
            )
        if not block.rate_degree:
            rates[k] = (values[k + 1] - values[k]) / (block.stop - block.start)

    last, breaks = blocks[-1], [block.start for block in blocks]
    if last.rate_degree:
        breaks.append(last.stop)
    elif len(blocks) == 1:
        epoch = Clock().instant(last.epoch)
        return gauss.magnetic_model(file, *values[0], name=last.name, body="earth", epoch=epoch)
    pieces = slice(len(breaks) - 1)
    return gauss.piecewise_model(
        file,
        breaks,
        origins[pieces],
        values[pieces],
        rates[pieces],
        name=last.name,
        body="earth",
    )


def _block(text: Text, header: re.Match[bytes]) -> _Block:
    line = text.line_at(header.start())
    degree, rate_degree, acceleration_degree = map(int, header.group(3, 4, 5))
    epoch, start, stop = map(float, header.group(2, 6, 7))
    check_degree_at(text, line, degree)
    if acceleration_degree or rate_degree > degree or stop <= start:
        raise text.error(
            line,
            "expected a name, the epoch, the degree, that of the rates (no higher), 0, and the "
            f"first and last year, as in {_EXAMPLE}. Correct the line.",
        )
    return _Block(line, header[1].decode(errors="replace"), epoch, degree, rate_degree, start, stop)


def _sets(text: Text, block: _Block, rows: Rows) -> FloatArray:
    """A block's numbers, by (value or rate, g or h, n, m)."""
    if not rows or rows.column(0).min() > 1:
        raise text.error(block.line, f"this block has no lines of degree 1. {CUT_SHORT}")
    sets = gauss.values_and_rates(rows, *fill_triangle(text, rows, block.degree))
    text.refuse(
        rows.lines,
        (rows.column(0) > block.rate_degree) & ((rows.column(4) != 0) | (rows.column(5) != 0)),
        f"this line has a rate, but the header on line {block.line} gives rates only to degree "
        f"{block.rate_degree}. Correct one of the two.",
    )
    return sets
