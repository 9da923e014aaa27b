"""Legendre sums on rings of any radius, by a recurrence that stays accurate near the poles.

The usual recurrence runs on cos θ, whose rounding moves a ring by 1e-16 / θ. This one runs on
1 − cos θ and on the differences between successive degrees, as in Reinsch's form of Clenshaw's.
"""

from __future__ import annotations

import math

import numpy as np

from sphpipe.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from sphpipe.kernels.compile import compiled, inlined
from sphpipe.models.series import Series

# Values below float64's range are carried as a number times a power of two.
SHIFT = 400
_CHECK_EVERY = 16
_RINGS_AT_ONCE = 128

_POINTS_AT_ONCE = 128


def ring_sums(
    series: Series, colatitudes: FloatArray, ratios: FloatArray | None = None
) -> ComplexArray:
    """Fourier coefficients of rings, of shape (north or south, ring, order).

    Colatitudes are in radians from the nearer pole, and best sorted. Degree n is multiplied by
    the ring's ratio, R / r, to the power n + 1.
    """
    degree, sine = series.degree, np.sin(colatitudes)
    orders = orders_at(degree, sine)
    sums = np.zeros((2, len(colatitudes), orders.max()), complex)
    ratios = np.ones_like(sine) if ratios is None else ratios
    _fill(series.alm, degree, sine, 2 * np.sin(colatitudes / 2) ** 2, ratios, orders, sums)
    # So that a ring's bits do not depend on the rings beside it.
    sums[:, np.arange(sums.shape[2]) >= orders[:, None]] = 0
    return sums


def orders_at(degree: int, sine: FloatArray) -> IntArray:
    """How many orders count at each sine of a colatitude: higher ones have died away there."""
    return np.minimum(degree * sine + max(100, degree / 100), degree).astype(np.int64) + 1


@compiled
def _fill(
    alm: ComplexArray,
    degree: int,
    sine: FloatArray,
    versine: FloatArray,
    ratio: FloatArray,
    orders: IntArray,
    sums: ComplexArray,
) -> None:
    sectoral, power = ratio / math.sqrt(4 * math.pi), np.zeros(sine.size, np.int64)
    terms = np.empty((degree + _CHECK_EVERY, 5))
    for m in range(sums.shape[2]):
        if m:
            for ring in range(sine.size):
                sectoral[ring] *= -math.sqrt((2 * m + 1) / (2 * m)) * sine[ring] * ratio[ring]
                if abs(sectoral[ring]) < 2.0**-SHIFT:
                    sectoral[ring] *= 2.0**SHIFT
                    power[ring] -= SHIFT
        row, count = m * (2 * degree + 1 - m) // 2, degree + 1 - m
        for k in range(count):
            n = m + k
            growth = math.sqrt((2 * n + 3) * (n + m + 1) / ((2 * n + 1) * (k + 1)))
            terms[k, 0], terms[k, 1], terms[k, 2] = alm[row + n].real, alm[row + n].imag, growth
            terms[k, 3], terms[k, 4] = growth * k / (n + m + 1), growth * (2 * n + 1) / (n + m + 1)
        terms[count : count + _CHECK_EVERY] = 0
        for first in range(0, sine.size, _RINGS_AT_ONCE):
            some = slice(first, first + _RINGS_AT_ONCE)
            if m < orders[some].max():
                values, powers = sectoral[some].copy(), power[some].copy()
                _one_order(
                    terms, count, values, powers, versine[some], ratio[some], sums[:, some, m]
                )


@compiled
def _one_order(
    terms: FloatArray,
    count: int,
    value: FloatArray,
    power: IntArray,
    versine: FloatArray,
    ratio: FloatArray,
    sums: ComplexArray,
) -> None:
    rings = value.size
    # Terms are even and odd about the equator in turn.
    change, even_re, even_im = np.zeros(rings), np.zeros(rings), np.zeros(rings)
    odd_re, odd_im = np.zeros(rings), np.zeros(rings)
    scaled = power.min() < 0
    for k in range(0, count, 4):
        # Four degrees in a pass save most of the loads and stores.
        a, b, c, d = _term(terms, k), _term(terms, k + 1), _term(terms, k + 2), _term(terms, k + 3)
        for r in range(rings):
            first, step = value[r], change[r]
            second, step = _advance(a, first, step, versine[r], ratio[r])
            third, step = _advance(b, second, step, versine[r], ratio[r])
            fourth, step = _advance(c, third, step, versine[r], ratio[r])
            value[r], change[r] = _advance(d, fourth, step, versine[r], ratio[r])
            even_re[r] += a[0] * first + c[0] * third
            even_im[r] += a[1] * first + c[1] * third
            odd_re[r] += b[0] * second + d[0] * fourth
            odd_im[r] += b[1] * second + d[1] * fourth
        if scaled and k % _CHECK_EVERY == 0:
            for r in range(rings):
                due = (power[r] < 0) & (abs(value[r]) > 1)
                factor = 2.0**-SHIFT if due else 1.0
                power[r] += SHIFT if due else 0
                value[r], change[r] = value[r] * factor, change[r] * factor
                even_re[r], even_im[r] = even_re[r] * factor, even_im[r] * factor
                odd_re[r], odd_im[r] = odd_re[r] * factor, odd_im[r] * factor
    for r in range(rings):
        factor = 1.0 if power[r] == 0 else 2.0**-SHIFT if power[r] == -SHIFT else 0.0
        even, odd = complex(even_re[r], even_im[r]), complex(odd_re[r], odd_im[r])
        sums[0, r], sums[1, r] = (even + odd) * factor, (even - odd) * factor


Term = tuple[float, float, float, float, float]


@inlined
def _term(terms: FloatArray, k: int) -> Term:
    return terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3], terms[k, 4]


@inlined
def _advance(
    term: Term, value: float, change: float, versine: float, ratio: float
) -> tuple[float, float]:
    change = term[3] * change - term[4] * versine * value
    return (term[2] * value + change) * ratio, change * ratio


def direct_sum(series: Series, lat: FloatArray, lon: FloatArray) -> FloatArray:
    """The series at points, term by term: Ivanov and Petrushev (2016), eq. 2.2.

    `lat` and `lon` are one-dimensional, in degrees.
    """
    return solid_sum(series, np.radians(90 - np.abs(lat)), lat < 0, lon, np.ones(len(lat)))


def solid_sum(
    series: Series, colatitudes: FloatArray, south: BoolArray, lon: FloatArray, ratios: FloatArray
) -> FloatArray:
    """The series at radians from the nearer pole and degrees east, where R / r is `ratios`."""
    values = np.empty(len(lon))
    # Points of like latitude need the same orders.
    order = np.argsort(colatitudes)
    for first in range(0, len(lon), _POINTS_AT_ONCE):
        some = order[first : first + _POINTS_AT_ONCE]
        northern, southern = ring_sums(series, colatitudes[some], ratios[some])
        sums = np.where(south[some, None], southern, northern)
        m = np.arange(sums.shape[1])
        # The product of an order and a short number is exact, and so is its remainder.
        east = np.fmod(lon[some, None], 360)
        coarse = east.astype(np.float32).astype(np.float64)
        angles = np.radians(np.fmod(m * coarse, 360) + m * (east - coarse))
        values[some] = (np.where(m, 2, 1) * (sums * np.exp(1j * angles)).real).sum(axis=1)
    return values
