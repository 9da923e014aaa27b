"""The Kaiser–Bessel window of the NFFT: algorithm A3 of Ivanov and Petrushev (2016), §3.5.

This window damps high degrees, so the grid is first divided by its transform. Here a short filter
does that, in place of an FFT of the whole grid, so that each tile can be made by itself.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.kernels.window import (
    Window,
    fit_table,
    fitted_windows,
    tap_distances,
    weights_with_response,
)

_OFFSETS = np.linspace(0, 0.5, 25)
_FREQUENCIES = 1024
# Covers the offsets and the far terms that the sums below leave out.
_MARGIN = 1.1


def kaiser_bessel(x: FloatArray, taps: int, steepness: float) -> FloatArray:
    """The weight of a node x steps away, scaled so that the weights add up to about 1."""
    inside = np.sqrt(np.maximum(1 - (2 * x / taps) ** 2, 0))
    return np.i0(steepness * inside) * steepness / (taps * np.sinh(steepness))


def _prefilter(taps: int, band: float, steepness: float, radius: int) -> FloatArray:
    """The symmetric filter that comes closest to dividing by the window's transform."""
    omega = band * np.cos(np.linspace(0, np.pi / 2, 4 * radius + 8))
    root = np.sqrt(steepness**2 - (omega * taps / 2) ** 2)
    inverse = root / np.sinh(root) * np.sinh(steepness) / steepness
    cosines = np.cos(np.outer(omega, np.arange(radius + 1))) * np.r_[1, np.full(radius, 2)]
    return np.linalg.lstsq(cosines, inverse, rcond=1e-14)[0]


def band_error(weights: FloatArray, band: float) -> float:
    """Bound on the error for a field within the band whose largest grid value is 1.

    The error is a filter of the grid. Only its response within the band counts, so any smooth
    continuation will do, and the sum of that one's absolute weights is a bound.
    """
    omega = np.fft.rfftfreq(_FREQUENCIES, 1 / (2 * np.pi))
    nodes = np.arange(weights.shape[1]) + 1 - weights.shape[1] // 2
    response = weights @ np.exp(1j * np.outer(nodes, omega)) - np.exp(
        1j * np.outer(_OFFSETS, omega)
    )
    sums = []
    for width in (0.04, 0.08, 0.16):
        taper = np.cos(np.pi / 2 * np.clip((omega - band) / width, 0, 1)) ** 2
        sums.append(np.abs(np.fft.irfft(response * taper)).sum(axis=1))
    return _MARGIN * float(np.min(sums, axis=0).max())


@lru_cache(maxsize=4096)
def nufft_windows(taps: int, oversampling: float) -> tuple[Window, ...]:
    """The window of this width with the least error, in ever closer fits and longer prefilters."""
    band = np.pi / oversampling

    def error(steepness: float, radius: int) -> float:
        half = _prefilter(taps, band, steepness, radius)
        whole = np.r_[half[:0:-1], half]
        weights = kaiser_bessel(tap_distances(taps, _OFFSETS), taps, steepness)
        combined = np.array([np.convolve(each, whole) for each in weights])
        return band_error(combined, band) + 100 * ROUNDOFF * float(np.abs(whole).sum()) ** 2

    longest = int(1.5 * taps * oversampling / (oversampling - 1)) + 4
    candidates = np.pi * taps * (1 - 1 / (2 * oversampling)) * np.linspace(0.97, 1, 4)
    least, steepness = min((error(each, longest), float(each)) for each in candidates)
    radius = next(
        k for k in (*range(taps // 2, longest, 2), longest) if error(steepness, k) <= 1.2 * least
    )
    weight = partial(kaiser_bessel, taps=taps, steepness=steepness)
    fits = fitted_windows(weight, taps, oversampling, steepness, least / 20)
    # The last digit of the error takes a third of the prefilter, and a band's halo grows with that.
    shorter = [(fits[-1], round(share * radius)) for share in (0.5, 0.6, 0.75)]
    windows = []
    for fit, length in (*shorter, *((fit, radius) for fit in fits)):
        window = replace(fit, prefilter=_prefilter(taps, band, steepness, length))
        windows.append(replace(window, error=band_error(window.whole_weights(_OFFSETS), band)))
    return tuple(windows)


def narrowed(window: Window, taps: int) -> Window:
    """A window of fewer taps for values that went through the prefilter of this one."""
    band = np.pi / window.oversampling

    def weight(distances: FloatArray) -> FloatArray:
        from_middle = distances[:, 0] - (taps - 1) / 2
        return weights_with_response(
            taps,
            band,
            lambda omega: (
                np.exp(1j * np.outer(from_middle, omega)) / window.prefilter_response(omega)
            ),
        )[:, : taps // 2]

    fit = replace(window, table=fit_table(weight, taps, min(taps, len(window.table))))
    return replace(fit, error=band_error(fit.whole_weights(_OFFSETS), band))
