"""The ICGEM records that depend on time.

A coefficient is gfct + trnd (t − t0) + Σ [acos cos 2π(t − t0)/p + asin sin 2π(t − t0)/p]. In
format 1, t0 is the date of its gfct. In format 2, each record holds from its own t0 until its t1.
"""

from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.formats.models.model_file import OPEN_SPAN, degrees_and_orders, instants
from sphpipe.formats.models.triangle import fill_triangle
from sphpipe.formats.number_scan import Rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.timing.bases import Pieces
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation, check_size

RECORDS = (b"gfc", b"gfct", b"trnd", b"dot", b"acos", b"asin")
_GFC, _GFCT, _TRND, _DOT, _ACOS, _ASIN = range(len(RECORDS))

# What follows the standard deviations in each record, without and with validity intervals.
_TAILS = {
    False: ("", " t0", "", "", " period", " period"),
    True: ("", " t0 t1", " t0 t1", " t0 t1", " t0 t1 period", " t0 t1 period"),
}
_CLOCK = Clock("calendar")


@dataclass(frozen=True)
class _Terms:
    """The records other than gfc, in the file's order. ``slot`` is the term's place in a piece."""

    rows: Rows
    n: IntArray
    m: IntArray
    harmonic: IntArray
    slot: IntArray
    origin: FloatArray
    start: FloatArray
    stop: FloatArray
    periods: FloatArray


def read_terms(text: Text, rows: Rows, degree: int) -> tuple[FloatArray, FloatArray, Variation]:
    """The static c and s, from each harmonic's gfc or first gfct, and the `Variation` to add."""
    intervals = _has_intervals(text, rows)
    timed = np.flatnonzero(rows.keys != _GFC)
    terms = _terms(text, rows[timed], degree, intervals)
    offsets = np.flatnonzero(terms.slot == 0)
    firsts = timed[offsets[np.unique(terms.harmonic[offsets], return_index=True)[1]]]
    static = np.union1d(np.flatnonzero(rows.keys == _GFC), firsts)
    c, s = fill_triangle(text, rows[static], degree)
    _check_intervals(text, terms)
    if rows.keys[-1] != _GFC:
        _check_end(text, terms)
    _check_pairs(text, terms)

    breaks = np.union1d(terms.start, terms.stop)
    origins = breaks[:-1] if intervals else terms.origin[:1]
    time_basis = Pieces(_CLOCK, tuple(breaks), tuple(origins), tuple(terms.periods))
    with text.errors_at(terms.rows.lines[np.argmax(terms.n)]):
        check_size(time_basis.count, int(terms.n.max()))
    with np.errstate(over="ignore", invalid="ignore"):
        sets = [_sets(terms, time_basis, part, column) for part, column in ((c, 2), (s, 3))]
    return c, s, Variation(time_basis, *sets)


def _has_intervals(text: Text, rows: Rows) -> bool:
    """Whether the records are in format 2. Raises if a line has the wrong count of numbers."""
    # Standard deviations come in pairs, so one date makes the count odd, and two make it even.
    dated = rows.counts[rows.keys == _GFCT]
    intervals = bool(len(dated) and np.mean(dated % 2) < 0.5)
    tails = _TAILS[intervals]
    plain = rows.counts - np.array([len(tail.split()) for tail in tails])[rows.keys]
    faults = ~np.isin(plain, (4, 6, 8))
    if not faults.any():
        exempt = (plain == 4) & (rows.column(0) <= 1) & (rows.keys == _GFC)
        faults = (plain != np.argmax(np.bincount(plain[~exempt]))) & ~exempt
    if faults.any():
        row = np.argmax(faults)
        key = rows.keys[row]
        raise text.error(
            rows.lines[row],
            f"expected '{RECORDS[key].decode()} n m C S [σC σS]{tails[key]}', with as many σ as "
            f"the other lines, but there are {rows.counts[row]} number(s). {CUT_SHORT}",
        )
    return intervals


def _terms(text: Text, rows: Rows, degree: int, intervals: bool) -> _Terms:
    n, m = degrees_and_orders(text, rows, degree)
    harmonic = n * (n + 1) // 2 + m
    offset, wave = rows.keys == _GFCT, rows.keys >= _ACOS
    text.refuse(
        rows.lines,
        ~np.isin(harmonic, harmonic[offset]),
        "this term depends on time, but no gfct record gives its n and m a value and a date. "
        "Add that record.",
    )
    last = rows.starts + rows.counts - 1
    text.refuse(
        rows.lines,
        wave & (rows.numbers[last] < 1e-9),
        f"the period must be a positive number of years. {CUT_SHORT}",
    )
    periods, which = np.unique(rows.numbers[last[wave]], return_inverse=True)
    slot = np.where(offset, 0, 1)
    slot[wave] = 2 + 2 * which + (rows.keys[wave] == _ASIN)
    if intervals:
        start, stop = (
            _CLOCK.numbers(instants(text, rows.lines, rows.numbers[last - wave - back]))
            for back in (1, 0)
        )
        text.refuse(rows.lines, stop <= start, f"t1 must be later than t0. {CUT_SHORT}")
        return _Terms(rows, n, m, harmonic, slot, start, start, stop, periods)
    dates = _CLOCK.numbers(instants(text, rows.lines[offset], rows.numbers[last[offset]]))
    known, first = np.unique(harmonic[offset], return_index=True)
    origin = dates[first][np.searchsorted(known, harmonic)]
    start, stop = (np.full(len(n), year) for year in OPEN_SPAN)
    return _Terms(rows, n, m, harmonic, slot, origin, start, stop, periods)


def _check_intervals(text: Text, terms: _Terms) -> None:
    """Refuse overlaps or gaps in a term's intervals, and a gfct that misses part of the span."""
    order = np.lexsort((terms.start, terms.slot, terms.harmonic))
    harmonic, slot = terms.harmonic[order], terms.slot[order]
    start, stop, lines = terms.start[order], terms.stop[order], terms.rows.lines[order]
    follows = (harmonic[1:] == harmonic[:-1]) & (slot[1:] == slot[:-1])
    if (overlaps := follows & (start[1:] < stop[:-1])).any():
        row = np.argmax(overlaps)
        raise text.error(
            lines[row + 1],
            f"line {lines[row]} gives the same term for the same time. Remove one of the two.",
        )
    opens, closes = np.append(True, ~follows), np.append(~follows, True)
    before = np.where(opens, np.where(slot == 0, start.min(), start), np.roll(stop, 1))
    after = np.where(closes & (slot == 0), stop.max(), stop)
    for since, until in ((before, start), (stop, after)):
        if (gaps := since < until).any():
            row = np.argmax(gaps)
            raise text.error(
                lines[row],
                f"there is a gap in validity: no record gives this term from "
                f"{_CLOCK.text(since[row])} to {_CLOCK.text(until[row])}. Add one. {CUT_SHORT}",
            )


def _check_end(text: Text, terms: _Terms) -> None:
    """Detect a truncated file.

    A file cut between two lines leaves one order with fewer terms than its neighbour.
    """
    n, m = terms.n[-1], terms.m[-1]
    own, previous, following = (
        terms.slot[(terms.n == n) & (terms.m == order)] for order in (m, m - 1, m + 1)
    )
    if (len(own) < len(previous) and np.array_equal(own, previous[: len(own)])) or (
        0 < len(following) < len(own) and np.array_equal(following, own[: len(following)])
    ):
        raise text.error(
            terms.rows.lines[-1],
            f"the file ends before all orders of degree {n} have their terms. {CUT_SHORT} If it "
            "is whole, add the missing terms as zeros.",
        )


def _check_pairs(text: Text, terms: _Terms) -> None:
    wave = terms.slot >= 2
    term = (terms.harmonic * (2 + 2 * len(terms.periods)) + terms.slot)[wave]
    text.refuse(
        terms.rows.lines[wave],
        ~np.isin(term ^ 1, term),
        f"a period needs both acos and asin. Add the other, with zeros if need be. {CUT_SHORT}",
    )


def _sets(terms: _Terms, time_basis: Pieces, static: FloatArray, column: int) -> FloatArray:
    """Coefficients of shape (set, n, m): each record about the origin of every piece it covers."""
    side = int(terms.n.max()) + 1
    sets = np.zeros((len(time_basis.origins), time_basis.width, side, side))
    values = terms.rows.column(column) - np.where(terms.slot == 0, static[terms.n, terms.m], 0)
    first, stop = np.searchsorted(time_basis.breaks, [terms.start, terms.stop])
    lengths = stop - first
    row = np.repeat(np.arange(len(first)), lengths)
    piece = np.arange(len(row)) - (np.cumsum(lengths) - stop)[row]
    slot, n, m, value = terms.slot[row], terms.n[row], terms.m[row], values[row]
    shift = np.array(time_basis.origins)[piece] - terms.origin[row]
    # A trend spills into the offset, and a cosine and its sine into each other.
    phase = 2 * np.pi * shift / np.append(np.inf, terms.periods)[slot // 2]
    spill = np.where(slot == 1, shift, np.where(slot % 2, 1, -1) * np.sin(phase))
    sets[piece, slot, n, m] = value * np.cos(phase)
    sets[piece, slot ^ 1, n, m] += value * spill
    return sets.reshape(time_basis.count, side, side)
