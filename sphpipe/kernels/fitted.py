"""Windows fitted to a falling spectrum, whose error goes with the grid's differences.

Everett's formula gives the value between two nodes as a series in their even differences. A fitted
window keeps its terms below an order k, and replaces the rest by a short filter of the k-th
differences, by least squares over the band. So its error is a filter of those differences too, and
is at most that filter's 1-norm times the largest of them. The difference of order k whitens a
spectrum that falls as the k-th power, and the order that bounds a field best is the one used.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray
from sphpipe.kernels.window import (
    OFFSETS,
    SAMPLING_MARGIN,
    Kernel,
    Window,
    table_weights,
    waves,
    weights_with_response,
)

ORDERS = (2, 4, 6)
"""The orders of the differences whose largest values a build measures."""

_NORM_OFFSETS = OFFSETS[4:65:4]
_FREQUENCIES = 1024
# Covers the offsets and the far terms that `_norm` leaves out.
_MARGIN = 1.1
_MOST_TERMS = 16


class Fit(NamedTuple):
    """A window whose `error` is only rounding, and the rest per unit of the largest difference."""

    window: Window
    order: int
    per_difference: float


def _everett(offsets: FloatArray, terms: int) -> FloatArray:
    """The coefficients of sin(uω) / sin ω in powers of sin²(ω / 2), of shape (offset, power)."""
    r = np.arange(1, terms)
    steps = 2 * (r * r - offsets[:, None] ** 2) / (r * (2 * r + 1))
    return np.cumprod(np.column_stack([offsets, steps]), axis=1, dtype=np.float64)


def _remainder(offsets: FloatArray, order: int, omega: FloatArray) -> ComplexArray:
    """The response of Everett's terms from `order` on, over that of the difference of `order`."""
    ratio = np.sin(omega / 2) ** 2
    terms = math.ceil(math.log(ROUNDOFF) / math.log(ratio.max()))
    powers = np.vander(ratio, terms, increasing=True)
    left, right = (
        np.einsum("ur,wr->uw", _everett(u, terms + order // 2)[:, order // 2 :], powers)
        for u in (1 - offsets, offsets)
    )
    return (left * np.exp(-0.5j * omega) + right * np.exp(0.5j * omega)) / (-4.0) ** (order // 2)


def _weights(offsets: FloatArray, order: int, rest: FloatArray) -> FloatArray:
    """Everett's terms below `order`, plus the filter `rest` of the differences of that order."""
    left, right = (_everett(u, order // 2) for u in (1 - offsets, offsets))
    for r in reversed(range(order // 2)):
        rest = np.diff(np.pad(rest, ((0, 0), (2, 2))), 2, axis=1)
        middle = rest.shape[1] // 2
        rest[:, middle - 1 : middle + 1] += np.column_stack([left[:, r], right[:, r]]) / (-4.0) ** r
    return rest


def _norm(response: ComplexArray, omega: FloatArray, band: float) -> float:
    """The largest 1-norm of filters with these responses within the band, at the steps `omega`.

    What they do beyond the band does not count, so there each is left to die away.
    """
    beyond = np.maximum(omega - band, 0)
    whole = np.pad(response, ((0, 0), (0, len(omega) - response.shape[1])), "edge")
    fading = (np.exp(0.5j * omega - beyond / width) for width in (0.02, 0.08))
    sums = [np.abs(np.fft.irfft(whole * fade)).sum(axis=1) for fade in fading]
    return _MARGIN * float(np.min(sums, axis=0).max())


@lru_cache(maxsize=512)
def fit(taps: int, oversampling: float, order: int) -> Fit:
    """The window of this width that suits a field whose differences of `order` are white."""
    band, omega = np.pi / oversampling, np.linspace(0, np.pi, _FREQUENCIES // 2 + 1)
    within = np.append(omega[omega < band], band)
    given, wanted = waves(taps - order, within), _remainder(_NORM_OFFSETS, order, within)

    def rest_at(offsets: FloatArray) -> FloatArray:
        return weights_with_response(taps - order, band, lambda at: _remainder(offsets, order, at))

    def error(rest: FloatArray) -> float:
        return _norm(np.einsum("uj,jw->uw", rest, given) - wanted, omega, band)

    least = error(rest_at(_NORM_OFFSETS))
    # The terms that are kept whole are polynomials of degree order − 1 in the offset.
    for terms in range(max(order, 4), _MOST_TERMS + 1, 2):
        u = np.cos(np.linspace(0, np.pi, terms))
        powers, rest = polynomial.polyvander(u, terms - 1), rest_at((u + 1) / 2)
        rest = (rest + rest[::-1, ::-1]) / 2
        fitted: Any = partial(polynomial.polyval, c=np.linalg.solve(powers, rest))
        if (reached := error(fitted(2 * _NORM_OFFSETS - 1).T)) < 1.1 * least:
            break
    whole = np.linalg.solve(powers, _weights((u + 1) / 2, order, rest))
    table = np.ascontiguousarray(whole[:, : taps // 2], np.float64)
    misfit = table_weights(table, OFFSETS) - _weights(OFFSETS, order, fitted(2 * OFFSETS - 1).T)
    rounding = SAMPLING_MARGIN * float(np.abs(misfit).sum(axis=1).max()) + taps * ROUNDOFF
    return Fit(Window(table, oversampling, 0.0, rounding), order, reached)


def fitted_kernels(
    roughness: Sequence[Sequence[float]], oversampling: tuple[float, float], error: float, most: int
) -> Iterator[Kernel]:
    """Ever wider kernels, from some that may meet a relative `error`, up to `most` taps.

    ``roughness[axis][k]`` bounds the differences of ``ORDERS[k]`` along latitude or longitude,
    relative to the grid's largest value. The kernels' errors hold for such a field alone.
    """

    def best(axis: int, taps: int) -> tuple[Fit, float] | None:
        band, sizes = np.pi / oversampling[axis], zip(ORDERS, roughness[axis], strict=True)
        # A lower estimate, from Chebyshev's polynomial on the band, saves most of the fits.
        least = 2 * math.tan(band / 4) ** taps
        likely = [x for x in sizes if least * x[1] <= error * (2 * math.sin(band / 2)) ** x[0]]
        fits = [(fit(taps, oversampling[axis], k), size) for k, size in likely if k < taps]
        return min(fits, key=lambda pair: pair[0].per_difference * pair[1], default=None)

    def window(own: Fit, size: float, other: Fit) -> Window:
        # Between the other axis's nodes the differences may be larger, by that axis's worst error.
        growth = 1 + math.ldexp(other.per_difference, other.order)
        return replace(own.window, error=own.window.error + own.per_difference * size * growth)

    for taps in range(4, most + 1, 2):
        for lat, lon in ((best(0, rows), best(1, taps)) for rows in (taps - 2, taps)):
            if lat and lon:
                yield Kernel(window(*lat, lon[0]), window(*lon, lat[0]), "fitted")
