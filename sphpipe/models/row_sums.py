"""A series and its Cartesian derivatives on the rows of a grid: one Legendre sum for each row."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.models.legendre import ring_sums
from sphpipe.models.point_sums import Positions
from sphpipe.models.series import Series
from sphpipe.models.shared_rings import shared_ring_sums
from sphpipe.models.solid import derivative
from sphpipe.models.synthesis import WIDEST_CAP, ring_spectra
from sphpipe.threads import map_on_threads, usable_threads

# Numbers in one table of cosines and sines, or in the transforms of a few rows.
_AT_ONCE = 1 << 19
# A node of a transform round the globe costs as much as this many terms in a product of matrices.
_TERMS_FOR_A_NODE = 60
# Degrees within which a longitude is taken for an even division of the circle: its own rounding.
_SAME_LONGITUDE = 2e-13
# Fewer are not worth a thread.
_FEWEST_RINGS = 32


def row_sums(
    series: Series, rows: Positions, axes: Sequence[str] = ("",), radius: float = 1.0
) -> FloatArray:
    """As `point_sums`, at every longitude of `rows` in each row: of shape (axes, column, row).

    The rows come last, so that whatever depends on latitude alone broadcasts against the result.
    """
    out, done = np.empty((len(axes), len(rows.south), len(rows.lon))), 0
    if not any(axes):
        _sum_orders(_spectra(series, rows), rows.lon, out[0])
        return out.swapaxes(1, 2)
    rings, ring = np.unique(rows.colatitudes + 1j * rows.ratios, return_inverse=True)
    for before, group in groupby(axes, lambda each: each[:-1]):
        own, last = derivative(series, before, radius), [each[-1:] for each in group]
        sums = shared_ring_sums(own, rings.real, rings.imag, last, radius)
        for k in range(len(last)):
            _sum_orders(sums.of(k, ring, rows.south.astype(int)), rows.lon, out[done + k])
        done += len(last)
    return out.swapaxes(1, 2)


def _spectra(series: Series, rows: Positions) -> ComplexArray:
    """The Fourier coefficients of one series, of shape (row, order), by the fastest recurrence."""
    # ducc0 knows only the unit sphere. Away from the poles it keeps within `rounding_ratios`.
    plain = (rows.ratios == 1) & (rows.colatitudes >= WIDEST_CAP)
    out = np.zeros((len(plain), series.degree + 1), complex)
    if plain.any():
        theta = np.where(rows.south, np.pi - rows.colatitudes, rows.colatitudes)
        out[plain] = ring_spectra(series, theta[plain], usable_threads())
    own = np.flatnonzero(~plain)
    rings, ring = np.unique((rows.colatitudes + 1j * rows.ratios)[own], return_inverse=True)

    def fill(first: int) -> None:
        some, held = (first <= ring) & (ring < first + step), rings[first : first + step]
        sums = ring_sums(series, held.real.copy(), held.imag.copy())
        out[own[some], : sums.shape[2]] = sums[
            rows.south[own[some]].astype(int), ring[some] - first
        ]

    step = max(-(-len(rings) // usable_threads()), _FEWEST_RINGS)
    map_on_threads(fill, range(0, len(rings), step))
    return out


def _sum_orders(spectra: ComplexArray, lon: FloatArray, out: FloatArray) -> None:
    """Sum each row's Fourier series at these longitudes, into ``out[row, column]``."""
    orders, period = spectra.shape[1], _period(lon)
    if period and _TERMS_FOR_A_NODE * period < orders * len(lon):
        spectra *= _turns(lon[:1], orders)
        _by_transform(spectra, period, out)
        return
    # Each order above zero stands for its negative too.
    spectra[:, 1:] *= 2
    step = max(_AT_ONCE // orders, 1)
    for first in range(0, len(lon), step):
        table = _turns(-lon[first : first + step], orders)
        out[:, first : first + step] = spectra.view(float) @ table.view(float).T


def _period(lon: FloatArray) -> int | None:
    """How many steps go round the globe, if the longitudes rise by a whole part of a turn."""
    if len(lon) < 2 or lon[-1] <= lon[0]:
        return None
    period = max(round(360 * (len(lon) - 1) / (lon[-1] - lon[0])), 1)
    even = lon[0] + 360 * np.arange(len(lon)) / period
    return period if np.abs(lon - even).max() <= _SAME_LONGITUDE else None


def _turns(lon: FloatArray, orders: int) -> ComplexArray:
    """exp(imλ), of shape (longitude, order)."""
    turns = np.fmod(lon, 360)[:, None]
    turns -= 360 * np.round(turns / 360)
    # Two short tables and their products take far fewer sines.
    short = math.isqrt(orders) + 1
    fine, coarse = (
        np.exp(1j * np.radians(np.fmod(turns * (step * np.arange(short)), 360)))
        for step in (1, short)
    )
    table = (coarse[:, :, None] * fine[:, None, :]).reshape(len(lon), -1)
    return np.ascontiguousarray(table[:, :orders])


def _by_transform(spectra: ComplexArray, period: int, out: FloatArray) -> None:
    from scipy.fft import irfft

    # A transform shorter than twice the order would drop orders, so it is finer, and thinned.
    finer = -(-2 * spectra.shape[1] // period)
    step, columns = max(_AT_ONCE // (finer * period), 1), out.shape[1]
    picked = slice(columns) if columns <= period else np.arange(columns) % period
    for first in range(0, len(spectra), step):
        some = slice(first, first + step)
        values = irfft(spectra[some], finer * period, norm="forward", workers=usable_threads())
        out[some] = values[:, ::finer][:, picked]
