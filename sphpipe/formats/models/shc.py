"""The SHC format of geomagnetic models: snapshots of coefficients that are splines in time."""

import re

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.errors import warn
from sphpipe.formats.models import gauss
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import check_degree_at
from sphpipe.formats.number_scan import COMMENT, Rows, check_last_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model
from sphpipe.models.timing.bases import MAX_ORDER, Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

MAX_MISFIT = 0.1
"""How far, in nT, a snapshot may lie from the spline. Rounding accounts for far less."""

_LAYOUT = "'n_min n_max epochs order step'"
_HEADER = re.compile(
    rb"\s*(\d{1,9})[ \t]+(\d{1,9})[ \t]+([1-9]\d{0,8})(?:[ \t]+\d+){2}(.*)\n\s*(.*)"
)
_LEAP_YEARS = re.compile(rb"(?i)leap[ -]years? (?:are|is) (not )?accounted for(.*\(false\))?")
_RADIUS = re.compile(rb"(?i)reference radius[^\d\n]{0,20}(\d+(?:\.\d+)?) ?km")


def recognises(head: bytes) -> bool:
    """Whether the text opens with five whole numbers, and then a line of epochs."""
    match = _HEADER.match(COMMENT.sub(b"", head))
    if not match or len(match[4].split()) > 2:
        return False
    # In a table of n m C S, the first line has n ≥ m, and the next has no year.
    epochs = match[5].split()
    year = bool(epochs and re.fullmatch(rb"-?\d+\.\d*(?:[eE]\+?\d+)?|\d{4}", epochs[0]))
    return int(match[1]) <= int(match[2]) and (year or len(epochs) == int(match[3]) == 1)


def read(file: ModelFile) -> Model:
    """Read one snapshot as a static model, and several as the spline that the header states."""
    text = file.text
    rows = read_rows(text, 0)
    lowest, degree, count, order, step = _header(text, rows)
    if len(rows) < 2 or rows.counts[1] != count:
        raise text.error(
            rows.lines[:2][-1], f"expected a line of {count} epoch(s) after the header. {CUT_SHORT}"
        )
    line, epochs = int(rows.lines[1]), rows.numbers[rows.starts[1] :][:count]
    gauss.check_epochs(text, line, epochs)
    body = rows[2:]
    gauss.check_widths(text, body, count)
    g, h = gauss.fill_columns(text, body, _is_h(body), lowest, degree)
    check_last_number(text, 0)

    comments = COMMENT.findall(b"\n".join(text.data.split(b"\n", line)[:line]))
    name = comments[0][1:].strip().decode(errors="replace") if comments else ""
    _warn_of_unused(file, b"\n".join(comments), rows.numbers[5 : rows.counts[0]], epochs)
    step = 1 if order == 1 else max(step, 1)
    clock = _clock(b"\n".join(comments), epochs[::step])
    if count == 1:
        return gauss.magnetic_model(file, g[0], h[0], name=name, epoch=clock.instant(epochs[0]))
    with text.errors_at(rows.lines[0]):
        time_basis = Spline(clock, tuple(epochs[::step]), order)
    if order <= 2 and step == 1:
        variation = gauss.through_epochs(time_basis, g, h)
    else:
        used = (count - 1) // step * step + 1
        variation = _fit(text, int(rows.lines[0]), time_basis, epochs[:used], g[:used], h[:used])
        if used < count:
            warn(
                f"{text.place}, line {line}: the last {count - used} epoch(s) lie beyond the "
                f"spline's last break. The model is valid from {time_basis.span_text}."
            )
    return gauss.spline_model(file, g, h, variation, name=name)


def _header(text: Text, rows: Rows) -> list[int]:
    if not rows:
        raise text.error(1, f"the file has no line {_LAYOUT}. {CUT_SHORT}")
    numbers = rows.numbers[:5]
    if not 5 <= rows.counts[0] <= 7 or (numbers != np.floor(numbers)).any() or numbers.min() < 0:
        raise text.error(rows.lines[0], f"expected the whole numbers {_LAYOUT}. Correct the line.")
    lowest, degree, count, order, step = (int(min(number, 1e15)) for number in numbers)
    check_degree_at(text, rows.lines[0], degree)
    if lowest > degree or order > MAX_ORDER:
        raise text.error(
            rows.lines[0],
            f"{_LAYOUT} needs n_min ≤ n_max and an order up to {MAX_ORDER}. Correct the line.",
        )
    return [lowest, degree, count, order, step]


def _warn_of_unused(file: ModelFile, comments: bytes, span: FloatArray, epochs: FloatArray) -> None:
    """Warn of a radius in the comments, or a span in the header, that the model will not have."""
    place, radius = file.text.place, file.radius or gauss.RADIUS
    if (stated := _RADIUS.search(comments)) and abs(float(stated[1]) * 1e3 - radius) > 1:
        warn(
            f"{place}: a comment says {stated[0].decode(errors='replace')!r}, but {radius:.0f} m "
            f"is used. If the comment is right, pass radius={stated[1].decode()}e3 to read_model."
        )
    if re.match(rb"\W*IGRF", comments) and radius != gauss.RADIUS:
        warn(
            f"{place}: IGRF is defined for a radius of {gauss.RADIUS:.0f} m, but {radius:.0f} m is "
            "used. Leave radius= out, and give the points' heights instead."
        )
    if len(span) == 2 and max(span[0] - epochs[0], epochs[-1] - span[1]) > 0.1:
        warn(
            f"{place} states that it is valid from {span[0]:g} to {span[1]:g}, but it gives values "
            "for all its epochs. Keep to those years."
        )


def _is_h(rows: Rows) -> BoolArray:
    """Which rows hold h: those with a negative order, or that repeat the n and m above."""
    n, m = rows.column(0), rows.column(1)
    if (m < 0).any():
        return m < 0
    return np.append(False, (n[1:] == n[:-1]) & (m[1:] == m[:-1]) & (m[1:] > 0))


def _clock(comments: bytes, breaks: FloatArray) -> Clock:
    """Infer whether the epochs are calendar or Julian years.

    The format leaves open how long a year is. CHAOS counts years of 365.25 days.
    """
    if stated := _LEAP_YEARS.search(comments):
        return Clock("julian" if stated[1] or stated[2] else "calendar")
    if re.match(rb"(?i)\W*CHAOS", comments):
        return Clock("julian")
    # Breaks that are odd as years, but all at noon or midnight in Julian years, are no accident.
    half_days = (breaks - 2000) * 730.5
    on_days = (abs(half_days - np.rint(half_days)) < 1e-4).all()
    odd = (abs(breaks * 100 - np.rint(breaks * 100)) > 1e-4).any()
    return Clock("julian" if on_days and odd else "calendar")


def _fit(
    text: Text, line: int, time_basis: Spline, epochs: FloatArray, g: FloatArray, h: FloatArray
) -> Variation:
    """The spline's own coefficients, by least squares, which evens out the file's rounding."""
    cure = "Correct the order and step, or the snapshots."
    low = slice(gauss.varying_degree(g, h) + 1)
    snapshots = np.stack([g[:, low, low], h[:, low, low]], axis=1)
    if len(epochs) < time_basis.count:
        raise text.error(
            line,
            f"{len(epochs)} snapshots cannot fix {time_basis.count} spline coefficients. {cure}",
        )
    from scipy.interpolate import make_lsq_spline

    with np.errstate(all="ignore"):
        try:
            spline = make_lsq_spline(epochs, snapshots, time_basis.knots, time_basis.order - 1)
        except ValueError:
            raise text.error(line, f"the snapshots do not fix the spline. {cure}") from None
        misfits = abs(spline(epochs) - snapshots)
    if not misfits.max() <= MAX_MISFIT:
        epoch, part, n, m = np.unravel_index(np.argmax(misfits), misfits.shape)
        raise text.error(
            line,
            f"{'gh'[part]} of n = {n}, m = {m} at {epochs[epoch]:.4f} is {misfits.max():.3g} nT "
            f"away from the spline that this line describes. {cure}",
        )
    return Variation(time_basis, spline.c[:, 0].copy(), spline.c[:, 1].copy())
