"""Parses and formats columns of numbers as text, with decimal points or commas."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import from_numbers, scalar, segments, to_flags, to_floats
from sphpipe.errors import InputError

# Patterns over bytes, which both `re` and Arrow understand. A no-break space and a degree sign
# come as UTF-8 or as Latin-1. An apostrophe is a spreadsheet's mark for text.
_PADDING = r"(?:[\s\x22]|\xc2?\xa0)"
_EDGES = rf"^(?:{_PADDING}|')+|(?:{_PADDING}|\xc2?[\xb0\xba])+$"
_MINUS = "−".encode()
_NUMBER = r"^[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?$"
# Each separator of thousands, and the decimal marks that go with it. The last are kinds of space.
_GROUPS = {",": r"\.", r"\.": ",", r"(?:[ ']|\xc2?\xa0|\xe2\x80[\x89\x99\xaf])": "[.,]"}
_EMPTY = r"(?i)^(?:|[+-]?nan|nat?|#?n/a|null|none)$"


def is_number(text: bytes) -> bool:
    """Whether `parse_numbers` reads a cell as a number."""
    return re.match(_NUMBER.encode(), bare_text(text)) is not None


def is_empty(text: bytes) -> bool:
    """Whether `parse_numbers` reads a cell as missing."""
    return re.match(_EMPTY.encode(), bare_text(text)) is not None


def trimmed(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The cells without their padding and quotes, and which of them are empty."""
    bare = pc.replace_substring(pc.replace_substring_regex(cells, _EDGES, ""), _MINUS, "-")
    return bare, pc.or_kleene(bare.is_null(), pc.match_substring_regex(bare, _EMPTY))


def parse_numbers(cells: pa.Array, noun: str, place: Callable[[int], str], cure: str) -> FloatArray:
    """The numbers in a binary array, NaN for empty cells; other text is an error."""
    if (numbers := cast_numbers(cells)) is not None:
        return numbers
    numbers, others = read_numbers(cells)
    if others.any():
        index = int(others.argmax())
        text = cells[index].as_py().decode(errors="replace").strip()[:40]
        raise InputError(f"{place(index)}: {noun} {text!r} is not a number. {cure}")
    return numbers


def cast_numbers(cells: pa.Array) -> FloatArray | None:
    """The numbers in a binary array, if Arrow's fast cast reads them all.

    A comma is a decimal mark: no angle in degrees needs a thousands separator.
    """
    for tidy in (lambda cells: cells, _tidy_lightly):
        try:
            # A cast that fails is slow, so the first few cells try it out.
            tidy(cells[:64]).cast(pa.float64())
            return to_floats(tidy(cells).cast(pa.float64()))
        except pa.ArrowInvalid:
            continue
    return None


def read_numbers(cells: pa.Array) -> tuple[FloatArray, BoolArray]:
    """The numbers in a binary array, NaN elsewhere, and the cells that hold other text."""
    bare, empty = trimmed(cells)
    other = pc.invert(pc.or_kleene(empty, pc.match_substring_regex(bare, _NUMBER)))
    bare = pc.replace_substring_regex(pc.replace_substring(bare, ",", "."), "[dD]", "e")
    return to_floats(without(bare, pc.or_(empty, other)).cast(pa.float64())), to_flags(other)


def ungrouped(cells: pa.Array) -> pa.Array:
    """A binary array without thousands separators, if a cell such as 8,848.5 shows which they are.

    They stay if another cell has the same mark before its decimals.
    """

    def occurs(among: pa.Array, pattern: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(among, pattern)).as_py())

    if not occurs(cells, r"\d[.,]\d\d\d[.,]|\d[ '\x80-\xff]+\d\d\d"):
        return cells
    bare = trimmed(cells)[0]
    for group, mark in _GROUPS.items():
        grouped = pc.match_substring_regex(
            bare, rf"^[+-]?[1-9]\d?\d?(?:{group}\d\d\d)+(?:{mark}\d*)?$"
        )
        shown = r"\d" if mark == "[.,]" else r"[.,].*[.,]"
        if occurs(bare.filter(grouped), shown) and not occurs(
            bare.filter(pc.invert(grouped)), group
        ):
            # The mark that is left is for decimals, which the exponent keeps beyond doubt.
            plain = pc.replace_substring_regex(bare, group, "")
            return pc.replace_substring_regex(plain, r"([.,]\d+)$", r"\1e0")
    return cells


def sample_numbers(sample: Sequence[str]) -> FloatArray:
    """The numbers in a few cells, NaN for other text."""
    cells = [text.encode() for text in sample]
    return read_numbers(segments(b"".join(cells), np.cumsum([0, *map(len, cells)])))[0]


def format_numbers(values: FloatArray, decimal: bytes, missing: bytes) -> pa.Array:
    """The shortest text that reads back as the same numbers, as a binary array."""
    text = from_numbers(values, np.isnan(values)).cast(pa.string()).view(pa.binary())
    if decimal != b".":
        text = pc.replace_substring(text, ".", decimal)
    return pc.coalesce(text, scalar(missing)) if text.null_count else text


def bare_text(text: bytes) -> bytes:
    """One cell as `trimmed` leaves it."""
    return re.sub(_EDGES.encode(), b"", text[:200]).replace(_MINUS, b"-")


def _tidy_lightly(cells: pa.Array) -> pa.Array:
    """Strip padding and quotes, and turn decimal commas into points, with no regex."""
    bare = pc.ascii_trim(cells.view(pa.string()), ' \t"').view(pa.binary())
    return without(pc.replace_substring(bare, ",", "."), pc.equal(bare, scalar(b"")))


def captured_numbers(cells: pa.Array) -> FloatArray:
    """The digits that a pattern's group has captured, as numbers; NaN where it is empty."""
    cells = without(cells, pc.invert(pc.binary_length(cells).cast(pa.bool_())))
    return to_floats(pc.replace_substring(cells, ",", ".").cast(pa.float64()))


def without(cells: pa.Array, dropped: pa.Array) -> pa.Array:
    """The cells of a binary array, null where ``dropped``."""
    return pc.if_else(dropped, pa.nulls(1, pa.binary())[0], cells)
