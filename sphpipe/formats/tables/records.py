"""Where the records and fields of delimited text begin and end.

Arrow's CSV reader does not tell where a record lies in the file, which is what it takes to append
to a record and leave its text alone.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sphpipe.coordinates.buffers import Flags, Positions, spans

# As a separator, a space stands for any run of spaces and tabs.
WHITESPACE = b" "
_QUOTE, _LF, _CR, _SPACE, _TAB = b'"\n\r \t'


@dataclass(frozen=True)
class Records:
    """Records that are not empty lines. Record ``i`` has ``counts[i]`` fields from ``first[i]``."""

    data: bytes
    starts: Positions
    ends: Positions
    first: Positions
    counts: Positions

    @classmethod
    def split(cls, data: bytes, separator: bytes) -> "Records":
        """Split text that begins with a record. An unfinished last record is left out."""
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(_is_boundary(codes, separator))
        if b'"' in data:
            ends = ends[np.searchsorted(quote_edges(data, separator), ends) % 2 == 0]
        starts = np.zeros_like(ends)
        np.add(ends[:-1], 1, out=starts[1:])
        after = np.flatnonzero(_is_line_end(codes[ends])) + 1
        if separator == WHITESPACE:
            filled = np.flatnonzero(ends > starts)
            starts, ends, after = starts[filled], ends[filled], np.searchsorted(filled, after)
        counts = np.diff(after, prepend=0)
        first = after - counts
        # The gap within CR LF counts as an empty line, and goes with the others.
        kept = counts > 0 if separator == WHITESPACE else ends[after - 1] > starts[first]
        return cls(data, starts, ends, first[kept], counts[kept])

    def __len__(self) -> int:
        return len(self.first)

    def select(self, which: Flags | Positions) -> "Records":
        """Some of the records, in the same order."""
        return Records(self.data, self.starts, self.ends, self.first[which], self.counts[which])

    def start(self, record: int) -> int:
        """The offset of a record's first field."""
        return int(self.starts[self.first[record]])

    def end(self, record: int) -> int:
        """The offset just past a record's last field."""
        return int(self.ends[self.first[record] + self.counts[record] - 1])

    def fields(self, record: int) -> list[bytes]:
        """The fields of one record, with their quotes."""
        own = slice(self.first[record], self.first[record] + self.counts[record])
        ranges = zip(self.starts[own].tolist(), self.ends[own].tolist(), strict=True)
        return [self.data[start:end] for start, end in ranges]

    def column(self, index: int) -> pa.Array:
        """One field of every record, with its quotes; empty where a record stops short of it."""
        field = self.first + np.minimum(index, self.counts - 1)
        ends = self.ends[field]
        return spans(self.data, np.where(index < self.counts, self.starts[field], ends), ends)


def quote_edges(data: bytes, separator: bytes) -> Positions:
    """The offsets at which quoted text opens and closes, in turn.

    A quote opens only at the start of a field, so the inch mark in ``5" pipe`` is plain text.
    An even run of quotes changes nothing. An odd run at the start of a field flips the state, and
    one elsewhere leaves it closed. So the state is the parity of the flips since the last of those.
    """
    codes = np.frombuffer(b"\n\n" + data, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    runs = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
    odd = np.diff(runs, append=len(quotes)) % 2 == 1
    begin = quotes[runs[odd]]
    before = codes[begin - 1]
    flips = _is_boundary(before, separator)
    flips |= (before == _SPACE) & (codes[begin - 2] == separator[0])
    total = np.cumsum(flips)
    inside = (total - np.maximum.accumulate(np.where(flips, 0, total))) % 2
    return begin[np.diff(inside, prepend=0) != 0] - 2


def runaway_quote(data: bytes, separator: bytes) -> int | None:
    """The offset of a quote that was left open, and so took in the lines after it."""
    if b'"' not in data:
        return None
    edges = quote_edges(data, separator)
    codes = np.frombuffer(data + b"\n", np.uint8)
    opens, closes = edges[0::2], edges[1::2]
    following = codes[closes + 1]
    proper = _is_boundary(following, separator) | (following == _QUOTE) | (following == _SPACE)
    for i in np.flatnonzero(~proper):
        if count_lines(data[opens[i] : closes[i]]):
            return int(opens[i])
    return int(opens[-1]) if len(opens) > len(closes) else None


def whole_records(data: bytes, separator: bytes) -> int:
    """The length of the finished records at the start of ``data``."""
    edges = quote_edges(data, separator) if b'"' in data else np.empty(0, np.intp)
    # A last CR may be half of a CR LF.
    end = len(data) - data.endswith(b"\r")
    while True:
        feed = data.rfind(b"\n", 0, end)
        last = max(feed, data.rfind(b"\r", feed + 1, end))
        passed = np.searchsorted(edges, last)
        if passed % 2 == 0:
            return last + 1
        end = int(edges[passed - 1])


def count_lines(data: bytes) -> int:
    """The number of line ends: LF, CR LF or CR."""
    codes = np.frombuffer(data, np.uint8)
    feeds = codes == _LF
    count = np.count_nonzero(feeds)
    if b"\r" in data:
        returns = codes == _CR
        count += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:])
    return int(count)


def _is_line_end(codes: NDArray[np.uint8]) -> Flags:
    return (codes == _LF) | (codes == _CR)


def _is_boundary(codes: NDArray[np.uint8], separator: bytes) -> Flags:
    found = codes == separator[0]
    for code in (_LF, _CR, _TAB) if separator == WHITESPACE else (_LF, _CR):
        found |= codes == code
    return found
