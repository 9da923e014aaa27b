"""From rows that begin ``n m C S`` to arrays, with every (n, m) accounted for."""

from collections.abc import Sequence

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import warn
from sphpipe.formats.number_scan import Rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.coefficients import check_degree


def check_counts(text: Text, rows: Rows, allowed: Sequence[int], layout: str) -> None:
    """Require rows of one length, which is among those allowed."""
    if not rows:
        raise text.error_at_end(f"the file ends without any line '{layout}'. {CUT_SHORT}")
    faults = ~np.isin(rows.counts, allowed)
    expected = f"'{layout}'"
    if not faults.any():
        usual = np.argmax(np.bincount(rows.counts))
        # Degrees 0 and 1 are fixed by convention, so their lines may give no errors.
        faults = (rows.counts != usual) & ((rows.counts != 4) | (rows.column(0) > 1))
        expected = f"{usual} numbers, as on the other lines"
    if faults.any():
        row = np.argmax(faults)
        raise text.error(
            rows.lines[row],
            f"expected {expected}, but the line has {rows.counts[row]} number(s). Correct it, or "
            f"put # before a comment. {CUT_SHORT}",
        )


def check_degree_at(text: Text, line: int, degree: int) -> None:
    """Refuse a degree past the limit, naming the line that states it."""
    with text.errors_at(line):
        check_degree(degree)


def fill_triangle(
    text: Text, rows: Rows, stated_degree: int | None = None, *, stated_order: int | None = None
) -> tuple[FloatArray, FloatArray]:
    """The arrays ``c[n, m]`` and ``s[n, m]``, from rows in any order.

    Nothing of the degree's size is allocated until the rows are known to fill it.
    """
    n, m = _indices(text, rows, stated_degree)
    degree = int(n.max()) if stated_degree is None else stated_degree
    if stated_order is not None:
        problem = f"m is beyond the header's order, {stated_order}. Correct one of the two."
        text.refuse(rows.lines, m > stated_order, problem)
    _check_complete(text, rows.lines, n, m, degree, stated_order)
    c, s = np.zeros((degree + 1, degree + 1)), np.zeros((degree + 1, degree + 1))
    c[n, m] = rows.column(2)
    s[n, m] = rows.column(3)
    return c, s


def _indices(text: Text, rows: Rows, stated_degree: int | None) -> tuple[IntArray, IntArray]:
    n, m = rows.column(0), rows.column(1)
    limit = np.inf if stated_degree is None else stated_degree
    for faults, problem in (
        (
            (n != np.floor(n)) | (m != np.floor(m)) | (n < 0) | (m < 0),
            "are not both whole numbers from 0 up. Correct the line, or put # before a comment.",
        ),
        (m > n, "have m > n. The degree n must come first, then the order m."),
        (n > limit, f"are beyond the header's degree, {stated_degree}. Correct one of the two."),
    ):
        if faults.any():
            row = np.argmax(faults)
            raise text.error(rows.lines[row], f"n = {n[row]:g} and m = {m[row]:g} {problem}")
    highest = np.argmax(n)
    check_degree_at(text, rows.lines[highest], int(n[highest]))
    return n.astype(np.int64), m.astype(np.int64)


def _check_complete(
    text: Text,
    lines: IntArray,
    n: IntArray,
    m: IntArray,
    degree: int,
    stated_order: int | None = None,
) -> None:
    rank = n * (n + 1) // 2 + m
    by_degree = bool((rank[1:] > rank[:-1]).all())
    if not by_degree:
        _check_repeats(text, lines, n, m, rank)
    found = np.bincount(n, minlength=degree + 1)
    # A cut cannot make the last two degrees of a sorted file stop at the same order.
    order = int(m.max())
    if stated_order is not None:
        order = stated_order
    elif not (by_degree and 0 < order <= degree - 2):
        order = degree
    short = found < np.minimum(np.arange(degree + 1), order) + 1
    short[:2] &= found[:2] > 0
    if degree < 2:
        short[degree] |= found[degree] == 0
    if short.any():
        lost_n = int(np.argmax(short))
        lost_m = int(np.setdiff1d(np.arange(lost_n + 1), m[n == lost_n])[0])
        # The gap is reported at the line after it, in whichever order the file runs.
        if (m[1:] >= m[:-1]).all() and not by_degree:
            later = (m > lost_m) | ((m == lost_m) & (n > lost_n))
        else:
            later = rank > lost_n * (lost_n + 1) // 2 + lost_m
        if later.any():
            raise text.error(
                lines[np.argmax(later)],
                f"n = {lost_n}, m = {lost_m} is missing before this line. Add it, with zeros if "
                "the model has no such term.",
            )
        raise text.error(
            lines[-1],
            f"the file ends without n = {lost_n}, m = {lost_m}, which a model of degree {degree} "
            "needs. If it was cut short, fetch it again; if not, add the missing terms as zeros.",
        )
    if order < degree and stated_order is None:
        warn(f"{text.place} has degree {degree}, but no order above {order}. Those count as zero.")


def _check_repeats(text: Text, lines: IntArray, n: IntArray, m: IntArray, rank: IntArray) -> None:
    order = np.argsort(rank, kind="stable")
    repeats = order[1:][np.diff(rank[order]) == 0]
    if len(repeats):
        row = repeats.min()
        raise text.error(
            lines[row],
            f"n = {n[row]}, m = {m[row]} was given before, on line "
            f"{lines[np.argmax(rank == rank[row])]}. Remove one of the two.",
        )
