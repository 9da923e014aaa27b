"""Lines of numbers, parsed in bulk: NumPy finds the fields, and Arrow rounds them correctly."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import warn
from sphpipe.formats.text import CUT_SHORT, Text, quoted

MAX_LINE_BYTES = 1 << 20
COMMENT = re.compile(rb"[#%!][^\n]*")

# Small enough for a block and its masks to stay in the processor's cache.
_BLOCK_BYTES = 1 << 19
_NUMBER = re.compile(rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?")
# Fortran drops the letter to make room for an exponent's third digit: 0.25-101.
_BARE_EXPONENT = re.compile(rb"(\.\d+)([+-]\d{3})(?![\d.eEdD])")


@dataclass(frozen=True)
class Rows:
    """The numbers in a table's non-blank lines, as flat arrays. Lines may differ in length.

    Each has its line number in ``lines``, the index of its record's name in ``keys`` (0 if there
    are no names), and its ``counts`` numbers in ``numbers``, from ``starts`` on.
    """

    lines: IntArray
    keys: IntArray
    counts: IntArray
    starts: IntArray
    numbers: FloatArray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: BoolArray | IntArray | slice) -> "Rows":
        parts = (self.lines, self.keys, self.counts, self.starts)
        lines, keys, counts, starts = (part[which] for part in parts)
        return Rows(lines, keys, counts, starts, self.numbers)

    def column(self, index: int, rows: BoolArray | slice = slice(None)) -> FloatArray:
        """One number from each of the chosen rows, which must all be long enough."""
        return self.numbers[self.starts[rows] + index]


def read_rows(
    text: Text,
    start: int,
    *,
    keys: Sequence[bytes] = (),
    separator: bytes = b"",
    finite: bool = True,
) -> Rows:
    """Parse all lines from the byte ``start`` on.

    Parameters
    ----------
    keys
        If given, each line opens with one of these lower-case record names, in any case.
    separator
        A comma or semicolon between the fields; by default, white space. Between semicolons,
        numbers may have decimal commas, provided that none has a point.
    finite
        If False, NaN and infinities count as numbers.

    Raises
    ------
    InputError
        With the line, for an unknown record, an empty field, or anything but a finite number.
    """
    decimal_comma = separator == b";" and not re.compile(rb"(?m)^[^#%!.\n]*\.").search(
        text.data, start
    )
    parts, line = [], text.line_at(start)
    for block in _blocks(text, start):
        block = _plain(block.replace(b",", b".") if decimal_comma else block)
        fields = _Fields.find(text, block, line, separator)
        parts.append(fields.parse(keys, finite))
        line += len(fields.line_ends)
    lines, kinds, counts, numbers = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Rows(lines, kinds, counts, np.cumsum(counts) - counts, numbers)


def parse_number(field: bytes) -> float | None:
    """The value of one field of a header, or None if it is not a number."""
    field = _BARE_EXPONENT.sub(rb"\1e\2", _plain(field)) if len(field) < 1000 else b""
    return float(field.lower().replace(b"d", b"e")) if _NUMBER.fullmatch(field) else None


def check_last_number(text: Text, start: int) -> None:
    """Refuse a table that stops within its last number, as far as the lines above can tell.

    That is so if no line end follows, and the number's layout is only the beginning of one that
    is seen above it. Where the numbers above have no fixed format, this is a warning.
    """
    if not re.match(rb"[\d.]", text.data[-1:]):
        return
    tail = text.data[max(start, len(text.data) - 50_000) :].split(b"\n")
    if COMMENT.search(tail[-1]):
        return
    *above, last = (
        fields[-1] for line in tail if (fields := re.findall(rb'[^\s,;"]+', _plain(line)))
    )
    layouts, layout = set(map(_layout, above)), _layout(last)
    # Short numbers are typed by hand, and follow no format.
    if layout in layouts or not any(x.startswith(layout) and len(x) > 5 for x in layouts):
        return
    line = text.line_at(len(text.data))
    problem = (
        f"the file stops at {quoted(last)}, which is shorter than the numbers above it. "
        f"{CUT_SHORT} If it is whole, add a line end."
    )
    # Only a fixed format pads with zeros.
    if len(layouts) == 1 or any(re.search(rb"\.\d+0(?!\d)", field) for field in above):
        raise text.error(line, problem)
    warn(str(text.error(line, problem)))


def _layout(number: bytes) -> bytes:
    """A number without its signs, and with 9 for each digit but a leading zero."""
    return re.sub(rb"^[1-9]|(?<=.)\d", b"9", number.translate(None, b"+-").lower())


def _blocks(text: Text, start: int) -> Iterator[bytes]:
    """Whole lines, a block at a time, and at least one block."""
    data = text.data
    while True:
        stop = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
        last = max(start, data.rfind(b"\n", start, stop - 1) + 1)
        if stop - last > MAX_LINE_BYTES:
            raise text.error(
                text.line_at(last),
                f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes. Put each record "
                "on a line of its own.",
            )
        yield data[start:stop]
        if stop == len(data):
            return
        start = stop


def _plain(block: bytes) -> bytes:
    """A block of text without comments, and without the typography that word processors add."""
    if b"#" in block or b"%" in block or b"!" in block:
        block = COMMENT.sub(b"", block)
    if not block.isascii():
        block = block.replace("\u2212".encode(), b"-")
    return block


@dataclass(frozen=True)
class _Fields:
    """Where the fields of a block are: the i-th runs from ``edges[2i]`` to ``edges[2i + 1]``."""

    text: Text
    block: bytes
    first_line: int
    edges: IntArray
    line_ends: IntArray

    @classmethod
    def find(cls, text: Text, block: bytes, first_line: int, separator: bytes) -> "_Fields":
        codes = np.frombuffer(block, np.uint8)
        inside = np.zeros(len(codes) + 2, bool)
        np.greater(codes, ord(" "), out=inside[1:-1])
        marks = np.flatnonzero(codes == ord(separator)) if separator else np.empty(0, np.int64)
        if b'"' in block:
            quotes = np.flatnonzero(codes == ord('"'))
            inside[quotes + 1] = False
            # The comma in "1,5" must not make two numbers of it.
            marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
        inside[marks + 1] = False
        controls = np.flatnonzero(codes < ord(" "))
        found = codes[controls]
        edges = np.flatnonzero(inside[1:] != inside[:-1])
        fields = cls(text, block, first_line, edges, controls[found == ord("\n")])
        if len(strange := controls[(found < ord("\t")) | (found > ord("\r"))]):
            raise fields.error(
                strange[0],
                f"the byte {codes[strange[0]]:#04x} is not text. The file is damaged: fetch it "
                "again.",
            )
        if separator:
            fields.check_separators(marks, separator)
        return fields

    def error(self, offset: int, problem: str) -> Exception:
        line = self.first_line + int(np.searchsorted(self.line_ends, offset))
        return self.text.error(line, problem)

    def field(self, index: int) -> bytes:
        return self.block[self.edges[2 * index] : self.edges[2 * index + 1]]

    def check_separators(self, marks: IntArray, separator: bytes) -> None:
        """Refuse an empty field or a lost separator, which would shift the columns."""
        starts = self.edges[::2]
        neighbours = np.diff(np.searchsorted(self.line_ends, starts)) == 0
        faults = neighbours & (np.diff(np.searchsorted(marks, starts)) != 1)
        if faults.any():
            index = int(np.argmax(faults))
            raise self.error(
                starts[index],
                f"expected one {quoted(separator)} and a number after {quoted(self.field(index))}. "
                "Fill every field, and separate all of them alike.",
            )

    def parse(
        self, keys: Sequence[bytes], finite: bool
    ) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
        """The line number, record and count of numbers of each row, and all the numbers."""
        starts = self.edges[::2]
        bounds = np.concatenate([[0], np.searchsorted(starts, self.line_ends), [len(starts)]])
        counts = np.diff(bounds)
        filled = np.flatnonzero(counts)
        numeric = np.ones(len(starts), bool)
        kinds = np.zeros(len(filled), np.int64)
        if keys:
            kinds = self.records(bounds[filled], keys)
            numeric[bounds[filled]] = False
        numbers = self.numbers(numeric, finite)
        return self.first_line + filled, kinds, counts[filled] - bool(keys), numbers

    def records(self, firsts: IntArray, keys: Sequence[bytes]) -> IntArray:
        codes = np.frombuffer(self.block, np.uint8)
        starts = self.edges[2 * firsts]
        lengths = self.edges[2 * firsts + 1] - starts
        kinds = np.full(len(firsts), -1)
        for kind, key in enumerate(keys):
            rows = np.flatnonzero((lengths == len(key)) & (kinds < 0))
            for position, (lower, upper) in enumerate(zip(key, key.upper(), strict=True)):
                found = codes[starts[rows] + position]
                rows = rows[(found == lower) | (found == upper)]
            kinds[rows] = kind
        if len(unknown := np.flatnonzero(kinds < 0)):
            raise self.error(
                starts[unknown[0]],
                f"unknown record {quoted(self.field(firsts[unknown[0]]))}. If the line is a "
                f"comment, put # before it. {CUT_SHORT}",
            )
        return kinds

    def numbers(self, numeric: BoolArray, finite: bool) -> FloatArray:
        if not numeric.any():
            return np.empty(0)
        block = self.block.replace(b"D", b"e").replace(b"d", b"e")
        # Arrow reads the block in place, as strings among which the gaps and names are nulls.
        valid = np.zeros(len(self.edges) - 1, bool)
        valid[::2] = numeric
        buffers = (np.packbits(valid, bitorder="little"), self.edges, block)
        strings = pa.Array.from_buffers(
            pa.large_string(), len(valid), [pa.py_buffer(buffer) for buffer in buffers]
        )
        try:
            parsed = strings.cast(pa.float64())
        except pa.ArrowInvalid:
            return self.rare_numbers(numeric, finite)
        values = np.frombuffer(parsed.buffers()[1], np.float64, len(valid))[::2][numeric]
        usable = not finite or np.isfinite(values).all()
        return values if usable else self.rare_numbers(numeric, finite)

    def rare_numbers(self, numeric: BoolArray, finite: bool) -> FloatArray:
        """Parse field by field, to find a bad number or read an exponent that has no letter."""
        values = []
        for index in np.flatnonzero(numeric).tolist():
            field = self.field(index)
            value = parse_number(field)
            if not finite and re.fullmatch(rb"(?i)[+-]?(nan|inf(inity)?)", field):
                value = float(field)
            elif value is None or not np.isfinite(value):
                cure = (
                    "Write decimals with a point, and separate all fields alike."
                    if b"," in field or b";" in field
                    else f"Correct it, or put # before a comment. {CUT_SHORT}"
                )
                raise self.error(
                    self.edges[2 * index], f"{quoted(field)} is not a finite number. {cure}"
                )
            values.append(value)
        return np.array(values)
