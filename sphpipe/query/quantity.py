"""The last step of an evaluation: from the sums of a field's terms to its physical quantity."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES, magnetic_elements
from sphpipe.models.solid import solid_sums
from sphpipe.query.term_sum import Batch, by_interval
from sphpipe.store.manifest import Formula
from sphpipe.threads import map_on_threads

# So many points at a time keep NumPy's temporaries in the cache.
_PIECE = 1 << 13


def fill_quantity(
    formula: Formula,
    points: Batch,
    sums: FloatArray,
    out: FloatArray,
    place_of: Callable[..., Place],
    frame: str = "geodetic",
) -> None:
    """Write the quantity into `out`, of shape (component, point).

    `sums`, of shape (derivative, point), lack the low degrees, which are added here. If `out` has
    room for them, the declination, inclination and intensity follow a vector's components.
    """
    quantity, gains = QUANTITIES[formula.quantity], np.array(formula.gains)[:, None]
    with_elements = len(out) > max(len(quantity.components), 1)

    def fill(low_degrees: ComplexArray, some: Any) -> None:
        own = points.picked(some)
        place = place_of(own.lat, own.lon, 0.0 if own.height is None else own.height)
        low = solid_sums(low_degrees, formula.radius, *place.cartesian(formula.ellipsoid))
        static, *sets = low.reshape(-1, len(gains), len(own.lat))
        total = sums[:, some] + static
        if own.set_weights is not None:
            total += _blend(sets, own.set_weights)
        place = place if frame == "geodetic" else place.in_frame(frame, formula.ellipsoid)
        values = list(quantity.finish(total / gains, place, formula.ellipsoid))
        out[:, some] = values + magnetic_elements(*values) if with_elements else values

    first_set = (
        np.zeros(len(points.lat), np.int64) if points.first_set is None else points.first_set
    )
    width = 0 if points.set_weights is None else len(points.set_weights)
    table, count = formula.low_degrees, len(gains)
    for first, group in by_interval(first_set):
        used = np.concatenate([table[:count], table[(1 + first) * count :][: width * count]])
        map_on_threads(partial(fill, used), _pieces(group))
    out += np.where(np.isnan(points.lat + points.lon), np.nan, formula.offset)


def _blend(sets: list[FloatArray], weights: FloatArray) -> FloatArray:
    """Σⱼ weights[j] × sets[j], in one fixed order of operations for any number of points."""
    total = sets[0] * weights[0]
    for values, weight in zip(sets[1:], weights[1:], strict=True):
        total += values * weight
    return total


def _pieces(index: Any) -> list[Any]:
    """A slice or an index array, cut into runs of at most `_PIECE` points."""
    if isinstance(index, slice):
        starts = range(index.start, index.stop, _PIECE)
        return [slice(k, min(k + _PIECE, index.stop)) for k in starts]
    return [index[k : k + _PIECE] for k in range(0, len(index), _PIECE)]
