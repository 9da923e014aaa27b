"""Many series on the same rings, from one pass through the Legendre recurrence.

The series are those that one series gives: its first derivatives, or its degrees under several
sets of weights. The recurrence is that of `legendre`; the sums are a product of matrices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.legendre_block import COLUMNS, RINGS, STEPS, add_products, advance
from sphpipe.models.legendre import SHIFT, orders_at
from sphpipe.models.series import Series
from sphpipe.models.solid import differentiate_order, root_tables
from sphpipe.threads import map_on_threads, usable_threads

# Degrees between two additions to the sums. Their functions stay in the first cache.
_BLOCK = 8 * STEPS
# Less work than this, in terms times rings, is not worth a second thread.
_WORTH_A_THREAD = 2e6


@dataclass(frozen=True, eq=False)
class RingSums:
    """Fourier coefficients of several series on rings and their mirror images.

    ``sums[order, parity, 2 × series + (0 real, 1 imaginary), ring]`` holds the part that is even
    about the equator, and the part that is odd.
    """

    sums: FloatArray

    def of(self, series: int, rings: IntArray, south: IntArray) -> ComplexArray:
        """One series on some rings, each north or `south`: of shape (ring, order)."""
        out = np.empty((len(rings), len(self.sums)), complex)
        _combine(self.sums, 2 * series, rings, np.where(south, -1.0, 1.0), out)
        return out


@compiled
def _combine(
    sums: FloatArray, column: int, rings: IntArray, signs: FloatArray, out: ComplexArray
) -> None:
    # A few orders at a time keeps both the reads and the writes in cache.
    for first in range(0, len(sums), 8):
        for k in range(len(rings)):
            ring, sign = rings[k], signs[k]
            for m in range(first, min(first + 8, len(sums))):
                real = sums[m, 0, column, ring] + sign * sums[m, 1, column, ring]
                imaginary = sums[m, 0, column + 1, ring] + sign * sums[m, 1, column + 1, ring]
                out[k, m] = complex(real, imaginary)


def shared_ring_sums(
    series: Series,
    colatitudes: FloatArray,
    ratios: FloatArray,
    axes: Sequence[str] = ("",),
    radius: float = 1.0,
    weights: FloatArray | None = None,
) -> RingSums:
    """The sums of ``legendre.ring_sums`` for each of `axes` and, within it, each row of `weights`.

    Parameters
    ----------
    colatitudes, ratios
        Of each ring: radians from the nearer pole, best sorted, and R / r.
    axes
        "x", "y" or "z" for a derivative, in units of `radius`; "" for the series itself.
    weights
        Of shape (sets, degrees): a factor for each degree. By default one set of 1.
    """
    degree = series.degree + any(axes)
    weights = np.ones((1, degree + 1)) if weights is None else weights
    # The last ring is repeated to fill a vector.
    rings = np.arange(-(-len(colatitudes) // RINGS) * RINGS).clip(max=len(colatitudes) - 1)
    angles, ratios = colatitudes[rings], ratios[rings]
    sine, versine = np.sin(angles), 2 * np.sin(angles / 2) ** 2
    orders, codes = orders_at(degree, sine), np.array(["xyz".find(x) if x else -1 for x in axes])
    columns = -(-2 * len(axes) * len(weights) // COLUMNS) * COLUMNS
    # Rows that are an odd number of cache lines long do not evict each other.
    sums = np.zeros((orders.max(), 2, columns, len(rings) + 8))
    by_degree = np.ascontiguousarray(weights)
    threads = min(usable_threads(), 1 + int(len(series.alm) * len(rings) / _WORTH_A_THREAD))

    def fill(first: int) -> None:
        shape = series.degree, codes, 1 / radius, by_degree
        _fill(series.alm, *shape, sine, versine, ratios, orders, first, threads, sums)

    map_on_threads(fill, range(threads))
    return RingSums(sums)


@compiled
def _fill(
    alm: ComplexArray,
    own_degree: int,
    axes: IntArray,
    scale: float,
    weights: FloatArray,
    sine: FloatArray,
    versine: FloatArray,
    ratio: FloatArray,
    orders: IntArray,
    first: int,
    stride: int,
    sums: FloatArray,
) -> None:
    """The orders `first`, `first` + `stride` and so on."""
    degree, room = weights.shape[1] - 1, weights.shape[1] + _BLOCK
    sectoral, power = ratio / math.sqrt(4 * math.pi), np.zeros(sine.size, np.int64)
    factors, terms = np.zeros((3, room)), np.zeros(room, np.complex128)
    table = np.zeros((sums.shape[2] // COLUMNS, room, COLUMNS))
    state, powers = np.empty((5, RINGS)), np.empty(RINGS, np.int64)
    functions, roots = np.empty((_BLOCK, RINGS)), root_tables(own_degree, scale)
    for m in range(len(sums)):
        for ring in range(sine.size if m else 0):
            sectoral[ring] *= -math.sqrt((2 * m + 1) / (2 * m)) * sine[ring] * ratio[ring]
            if abs(sectoral[ring]) < 2.0**-SHIFT:
                sectoral[ring] *= 2.0**SHIFT
                power[ring] -= SHIFT
        if m % stride != first:
            continue
        count = degree + 1 - m
        _fill_factors(m, factors[0, :count], factors[1, :count], factors[2, :count])
        factors[:, count : count + _BLOCK] = 0
        for k in range(len(axes)):
            _fill_terms(alm, own_degree, axes[k], m, roots, terms[:count])
            _fill_columns(terms[:count], weights, m, 2 * k * len(weights), table)
        table[:, count : count + _BLOCK] = 0
        for start in range(0, sine.size, RINGS):
            for r in range(RINGS):
                # An order that has died away at one ring must not depend on the rings beside it.
                state[0, r] = sectoral[start + r] if m < orders[start + r] else 0.0
                state[1, r], state[2, r], state[3, r] = 0.0, versine[start + r], ratio[start + r]
                powers[r] = power[start + r]
            if m < orders[start : start + RINGS].max():
                _one_order(factors, table, count, state, powers, functions, sums[m], start)


@compiled
def _fill_factors(m: int, growth: FloatArray, kept: FloatArray, pull: FloatArray) -> None:
    for k in range(len(growth)):
        odd, above = float(2 * (m + k) + 1), 1 / float(2 * m + k + 1)
        rise = math.sqrt((odd + 2) / (odd * above * (k + 1.0)))
        growth[k], kept[k], pull[k] = rise, rise * k * above, -rise * odd * above


@compiled
def _fill_terms(
    alm: ComplexArray, degree: int, axis: int, m: int, roots: FloatArray, terms: ComplexArray
) -> None:
    """The coefficients of one order, from its own degree on, of the series or a derivative."""
    if axis >= 0:
        differentiate_order(alm, degree, axis, m, roots, terms)
        return
    own, terms[-1] = alm[m * (2 * degree + 3 - m) // 2 :], 0
    for k in range(degree + 1 - m):
        terms[k] = own[k]


@compiled
def _fill_columns(
    terms: ComplexArray, weights: FloatArray, m: int, first: int, table: FloatArray
) -> None:
    for j in range(len(weights)):
        group, column = divmod(first + 2 * j, COLUMNS)
        own, weight = table[group].reshape(-1)[column:], weights[j, m:]
        for k in range(len(terms)):
            own[COLUMNS * k] = terms[k].real * weight[k]
            own[COLUMNS * k + 1] = terms[k].imag * weight[k]


@compiled
def _one_order(
    factors: FloatArray,
    table: FloatArray,
    count: int,
    state: FloatArray,
    powers: IntArray,
    functions: FloatArray,
    sums: FloatArray,
    start: int,
) -> None:
    """Add one order on `RINGS` rings to ``sums[parity, column, start:]``."""
    pitch, scaled = sums.shape[2], True
    for first in range(0, count, _BLOCK):
        steps, shown = min(_BLOCK, -(-(count - first) // STEPS) * STEPS), not scaled
        for step in range(0, steps, STEPS):
            if scaled:
                # Values below float64's range count as zero until they have grown into it.
                scaled = False
                for r in range(RINGS):
                    if powers[r] < 0 and abs(state[0, r]) > 1:
                        state[0, r], state[1, r] = (
                            state[0, r] * 2.0**-SHIFT,
                            state[1, r] * 2.0**-SHIFT,
                        )
                        powers[r] += SHIFT
                    state[4, r] = powers[r] == 0
                    scaled, shown = scaled or powers[r] < 0, shown or powers[r] == 0
            place, out = factors.ctypes.data + 8 * (first + step), functions[step].ctypes.data
            advance(place, factors.shape[1], state.ctypes.data, out)
        for group in range(len(table) if shown else 0):
            for parity in range(2):
                own = table.ctypes.data + 8 * COLUMNS * (group * table.shape[1] + first + parity)
                row = (parity * sums.shape[1] + group * COLUMNS) * pitch + start
                for half in range(0, RINGS, 8):
                    source = functions.ctypes.data + 8 * (parity * RINGS + half)
                    add_products(
                        source, own, steps // 2, sums.ctypes.data + 8 * (row + half), pitch
                    )
