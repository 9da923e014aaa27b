"""From rows of Gauss coefficients, g and h on lines of their own, to a magnetic model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.number_scan import Rows
from sphpipe.formats.text import CUT_SHORT, Text
from sphpipe.models.model import Model
from sphpipe.models.timing.bases import Pieces, Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation, check_size

RADIUS = 6_371_200.0
"""The reference radius of geomagnetic models, in m. Most of their files do not state it."""

LIFETIME = 5
"""The years after its last epoch for which a model is issued."""


def magnetic_model(file: ModelFile, g: FloatArray, h: FloatArray, **attributes: Any) -> Model:
    """A model with the conventions of geomagnetism, unless the attributes state others."""
    # The formats of IGRF and WMM define the radius, so that another one contradicts them.
    defined = attributes.get("body") == "earth"
    attributes.setdefault("radius", RADIUS if defined else file.radius or RADIUS)
    attributes.setdefault("normalization", "schmidt")
    return file.model(g, h, kind="magnetic", units="nT", **attributes)


def values_and_rates(rows: Rows, g: FloatArray, h: FloatArray) -> FloatArray:
    """An array by (value or rate, g or h, n, m), from checked rows ``n m g h ġ ḣ``."""
    sets = np.zeros((2, 2, *g.shape))
    sets[0] = g, h
    n, m = rows.column(0).astype(np.int64), rows.column(1).astype(np.int64)
    sets[1][:, n, m] = rows.column(4), rows.column(5)
    return sets


def padded(sets: FloatArray, degree: int) -> FloatArray:
    """A copy of ``sets[..., n, m]``, with zeros up to a degree."""
    return np.pad(sets, [(0, 0)] * (sets.ndim - 2) + [(0, degree + 1 - sets.shape[-1])] * 2)


def piecewise_model(
    file: ModelFile,
    breaks: Sequence[float],
    origins: Sequence[float],
    values: FloatArray,
    rates: FloatArray,
    constant: FloatArray | None = None,
    **attributes: Any,
) -> Model:
    """The model that is values[k] + rates[k] (t − origins[k]) from the k-th break to the next.

    The arrays are by (piece, g or h, n, m), and ``constant``, which is added, by (g or h, n, m).
    """
    static = values[0].copy()
    if constant is not None:
        degree = max(static.shape[-1], constant.shape[-1]) - 1
        static = padded(constant, degree) + padded(static, degree)
    sets = np.stack([values - values[0], rates], axis=1).reshape(-1, *values.shape[1:])
    low = slice(np.flatnonzero(sets.any(axis=(0, 1, 3))).max(initial=0) + 1)
    time_basis = Pieces(Clock("calendar"), tuple(breaks), tuple(origins))
    variation = Variation(time_basis, sets[:, 0, low, low].copy(), sets[:, 1, low, low].copy())
    return magnetic_model(file, *static, _variation=variation, **attributes)


def check_widths(text: Text, rows: Rows, values: int) -> None:
    """Require at least one row, each with n, m and `values` further numbers."""
    if not rows:
        raise text.error_at_end(f"the file ends without coefficients. {CUT_SHORT}")
    text.refuse(
        rows.lines,
        rows.counts != values + 2,
        f"expected n, m and {values} value(s), as the header says. Correct the line. {CUT_SHORT}",
    )


def check_epochs(text: Text, line: int, epochs: FloatArray) -> None:
    """Require rising decimal years."""
    if (abs(epochs) > 1e7).any() or (np.diff(epochs) < 1e-9).any():
        raise text.error(line, "the epochs must be decimal years that rise. Correct the line.")


def fill_columns(
    text: Text, rows: Rows, is_h: BoolArray, lowest: int, degree: int
) -> tuple[FloatArray, FloatArray]:
    """The arrays ``g[column, n, m]`` and ``h``. Raises unless each coefficient occurs once."""
    n, m = rows.column(0), abs(rows.column(1))
    text.refuse(
        rows.lines,
        (n != np.floor(n)) | (m != np.floor(m)) | (m > n) | (n < lowest) | (n > degree),
        f"n and m must be whole numbers with |m| ≤ n and n from {lowest} to {degree}. Correct the "
        "line, or the header.",
    )
    text.refuse(rows.lines, is_h & (m == 0), "there is no h of order 0. Remove the line.")
    degrees, orders = n.astype(np.int64), m.astype(np.int64)
    rank = degrees**2 - lowest**2 + 2 * orders - ((orders > 0) & ~is_h)
    found, first = np.unique(rank, return_index=True)
    repeated = np.ones(len(rank), bool)
    repeated[first] = False
    text.refuse(rows.lines, repeated, "this coefficient was given before. Remove one of the two.")
    if len(found) < (degree + 1) ** 2 - lowest**2:
        lost = int(np.argmax(np.append(found, -1) != np.arange(len(found) + 1)))
        lost_n = int((lost + lowest**2) ** 0.5)
        place = lost + lowest**2 - lost_n**2
        name = f"{'h' if place and place % 2 == 0 else 'g'} of n = {lost_n}, m = {(place + 1) // 2}"
        text.refuse(rows.lines, rank > lost, f"{name} is missing before this line. Add it.")
        raise text.error(
            rows.lines[-1],
            f"the file ends without {name}, which a model of degree {degree} needs. {CUT_SHORT}",
        )
    columns = int(rows.counts[0]) - 2
    if columns > 1:
        with text.errors_at(rows.lines[-1]):
            check_size(columns, degree)
    table = rows.numbers[rows.starts + 2 + np.arange(columns)[:, None]]
    g, h = (np.zeros((columns, degree + 1, degree + 1)) for _ in "gh")
    for array, own in ((g, ~is_h), (h, is_h)):
        array[:, degrees[own], orders[own]] = table[:, own]
    return g, h


def varying_degree(g: FloatArray, h: FloatArray) -> int:
    """The highest degree that is not the same at all epochs, or 0."""
    return int(np.flatnonzero(((g != g[0]) | (h != h[0])).any(axis=(0, 2))).max(initial=0))


def spline_model(
    file: ModelFile, g: FloatArray, h: FloatArray, variation: Variation, **attributes: object
) -> Model:
    """A magnetic model from a variation, with static g and h above the degrees that vary."""
    static_g, static_h = g[0].copy(), h[0].copy()
    static_g[: variation.degree + 1] = static_h[: variation.degree + 1] = 0
    return magnetic_model(file, static_g, static_h, _variation=variation, **attributes)


def through_epochs(time_basis: Spline, g: FloatArray, h: FloatArray) -> Variation:
    """The `Variation` whose sets are ``g[epoch, n, m]`` and ``h``, one epoch for each break."""
    low = slice(varying_degree(g, h) + 1)
    return Variation(time_basis, g[:, low, low].copy(), h[:, low, low].copy())
