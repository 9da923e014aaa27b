"""A field as a compiled function of one body-fixed point."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numba
import numpy as np
from numpy.polynomial import chebyshev

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.kernels.point import Body, Tables, derivatives_at
from sphpipe.kernels.window_sum import whole_table
from sphpipe.models.quantities import EOTVOS, QUANTITIES
from sphpipe.models.timing.bases import Spline, TimeBasis
from sphpipe.models.timing.clock import Clock
from sphpipe.store.manifest import Formula, Manifest, Term
from sphpipe.store.tiles import MemoryTiles

_QUANTITIES = ["potential", *(name for name, row in QUANTITIES.items() if row.turns)]
# A periodic term is exact to rounding with so many polynomials over half of its period.
_POLYNOMIALS = 20


def point_function(manifest: Manifest, load: Callable[[], Sequence[Any]]) -> Any:
    """See `Field.point_function`. `load` gives each term's tiles in memory."""
    formula = manifest.formula
    if not formula or formula.quantity not in _QUANTITIES or np.ptp(formula.heights) == 0:
        raise InputError(
            f"A point function needs one of these quantities: {', '.join(_QUANTITIES)}. Build it "
            "with the range of heights=(low, high) that the points will have."
        )
    tiles = [_as_stacks(each) for each in load()]
    region, shape = formula.region, formula.ellipsoid
    box = (region.west, region.east - region.west, region.south, region.north) if region else None
    bottom = min((term.heights[0] for term in manifest.terms), default=0.0)
    numbers = shape.radius, shape.flattening, formula.radius, *formula.heights
    body = Body(*map(float, (*numbers, *(box or (0, 360, -90, 90)), formula.radial, bottom)))
    function = _compiled(formula, body, _tables(formula, manifest.terms, tiles))
    # The code knows them only by their addresses.
    function.tiles = tiles
    return function


def _compiled(formula: Formula, body: Body, tables: Tables) -> Any:
    """The function that turns the derivatives into the quantity, along the body's own axes."""
    quantity, static = formula.quantity, formula.time_basis is None
    scale = (-1 if quantity == "magnetic" else 1 / EOTVOS if quantity == "gradient" else 1.0) / (
        formula.gains[0]
    )
    spin = formula.ellipsoid.spin**2 * (quantity == "gravity")
    jit = numba.njit(nogil=True)

    def scalar(sums: Any, x: float, y: float) -> Any:
        return scale * sums[0]

    def vector(sums: Any, x: float, y: float) -> Any:
        return scale * sums[0] + spin * x, scale * sums[1] + spin * y, scale * sums[2]

    def tensor(sums: Any, x: float, y: float) -> Any:
        xx, xy, xz, yy, yz = sums
        # Laplace's equation gives zz.
        return scale * xx, scale * xy, scale * xz, scale * yy, scale * yz, -scale * (xx + yy)

    finish = jit({1: scalar, 3: vector, 5: tensor}[len(formula.gains)])

    def at_any_time(x: float, y: float, z: float) -> Any:
        return finish(derivatives_at(x, y, z, math.nan, body, tables), x, y)

    def at_one_time(x: float, y: float, z: float, year: float) -> Any:
        return finish(derivatives_at(x, y, z, year, body, tables), x, y)

    signature = (numba.float64,) * (3 if static else 4)
    return numba.njit(signature, nogil=True)(at_any_time if static else at_one_time)


def _as_stacks(tiles: MemoryTiles) -> MemoryTiles:
    """The tiles with all derivatives and polynomials side by side, which format 1 lacks."""
    array = tiles.array
    if array.node_shape:
        return tiles
    layers = (*array.shape, 1, 1)[:3]
    values = np.moveaxis(tiles.values.reshape(*layers, *tiles.values.shape[1:]), (1, 2), (-2, -1))
    # A stack holds at least two values.
    values = np.pad(values, [*[(0, 0)] * 5, (0, int(math.prod(layers[1:]) < 2))])
    stacked = replace(array, shape=layers[:1], node_shape=values.shape[-2:])
    return MemoryTiles(stacked, np.ascontiguousarray(values))


def _tables(formula: Formula, terms: Sequence[Term], tiles: Sequence[MemoryTiles]) -> Tables:
    low, basis = formula.low_degrees, formula.time_basis
    low = np.moveaxis(low.reshape(-1, len(formula.gains), *low.shape[1:]), 1, -1)
    m, n = np.indices(low.shape[1:3])
    with np.errstate(all="ignore"):
        rise = np.sqrt(np.where(n > m, (4 * n * n - 1) / (n * n - m * m), (2 * m + 1) / (2 * m)))
        fall = rise * np.sqrt(abs(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1)))
    kernels = [(x.array.kernel.lat, x.array.kernel.lon) for x in tiles]
    own = [whole_table(window) for pair in kernels for window in pair]
    windows = np.zeros((len(own), *np.max([(1, 1), *(x.shape for x in own)], axis=0)))
    for padded, table in zip(windows, own, strict=True):
        padded[: len(table), : table.shape[1]] = table
    sizes, spans, origins = [], [], []
    for term, each, pair in zip(terms, tiles, kernels, strict=True):
        array, tiling = each.array, each.array.tiling
        layout = term.timed, tiling.counts[1], tiling.padded_shape[1], array.dtype.itemsize
        taps = *(x.taps for x in pair), *(len(x.table) for x in pair)
        sizes.append([*layout, term.first_polynomial, array.node_shape[1], *taps])
        spans.append([*term.heights, array.step or 1.0])
        origins.append([each.origins[0, 0], *each.values.strides[1::-1]])
    return Tables(
        np.ascontiguousarray(np.stack([low.real, low.imag], axis=-1)),
        np.stack([np.where(n > m, rise, -rise), fall], axis=-1),
        np.array(sizes, np.int64).reshape(-1, 10),
        np.array(spans, float).reshape(-1, 3),
        np.array(origins, np.int64).reshape(-1, 3),
        np.array([x.array.tiling.tiled_axes for x in tiles], float).reshape(-1, 2, 8),
        windows.reshape(-1, 2, *windows.shape[1:]),
        *_in_years(basis),
    )


def _in_years(basis: TimeBasis | None) -> tuple[FloatArray, Any, FloatArray, FloatArray]:
    """A time basis as polynomials in the decimal year. A year's length changes at its turn."""
    if basis is None:
        return np.zeros(2), np.zeros(1, np.int64), np.zeros((1, 0, 1)), np.zeros(1)
    breaks = np.array(basis.breaks)
    if basis.clock.kind != "calendar":
        breaks = Clock().numbers(np.array([basis.clock.instant(x) for x in breaks]))
    is_spline = isinstance(basis, Spline)
    parts = math.ceil(2 / min([2, *getattr(basis, "periods", ())]))
    turns = np.arange(math.ceil(breaks[0] * parts), breaks[-1] * parts) / parts
    years = np.union1d(breaks, turns)
    nodes = chebyshev.chebpts1(basis.width if is_spline else _POLYNOMIALS)
    ends = basis.clock.numbers(years)
    numbers = (ends[1:] + ends[:-1])[:, None] / 2 + np.outer(np.diff(ends) / 2, nodes)
    firsts = basis.weights((ends[1:] + ends[:-1]) / 2)[0]
    weights = basis.weights(numbers.ravel())[1].reshape(basis.width, *numbers.shape)
    series = weights @ np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T
    scales = np.array(basis.inverse_sizes)
    return years, firsts.astype(np.int64), np.ascontiguousarray(series.swapaxes(0, 1)), scales
