"""Tells a scalar from an east or north component, by how it runs over the poles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from sphpipe.arrays import FloatArray
from sphpipe.grids.fourier.spectrum import Spectrum
from sphpipe.grids.recognition.layout import Layout

# Higher orders vanish so fast towards a pole that their sign there hardly shows.
_ORDERS = 4
# Relative to the largest value, and above what the rounding of float32 can leave.
_FAINT = 1e-7
# Noise and fine detail are about as rough with either sign.
_SMOOTHER = 3.0


def changes_sign(values: FloatArray, spectrum: Spectrum) -> bool | None:
    """Whether an arranged layer plainly changes sign across the poles; None if it does not show.

    With the wrong sign in Ivanov and Petrushev (2016), eq. 5.2, the meridians have a jump or a
    kink at a pole, which fills the top of the spectrum. `spectrum` may have either sign.
    """
    layout, own = spectrum.layout, _roughness(spectrum)
    rows = layout.reduced.fill(values) if layout.reduced else values
    faint = _FAINT * max(values.max(), -values.min())
    low = fft.irfft(fft.rfft(rows, norm="forward")[:, :_ORDERS], 2 * _ORDERS, norm="forward")
    narrow = replace(layout, columns=2 * _ORDERS, reduced=None, odd=not layout.odd)
    other = _roughness(Spectrum.of(narrow.equiangular(low), narrow))
    scalar, component = (other, own) if layout.odd else (own, other)
    if scalar > max(faint, _SMOOTHER * component):
        return True
    return False if component > max(faint, _SMOOTHER * scalar) else None


def smoothest_spectrum(values: FloatArray, layout: Layout) -> Spectrum:
    """The spectrum of a layer, with whichever sign across the poles makes it smoother."""
    scalar = Spectrum.of(layout.equiangular(values), layout)
    faint = _roughness(scalar) <= _FAINT * max(values.max(), -values.min())
    if faint or not changes_sign(values, scalar):
        return scalar
    component = replace(layout, odd=True)
    return Spectrum.of(component.equiangular(values), component)


def _roughness(spectrum: Spectrum) -> float:
    """The size of the top tenth of the degrees in latitude, in the lowest orders."""
    limit = spectrum.layout.limit[0]
    first = max(limit - max(limit // 10, 2), 1)
    return float(np.linalg.norm(spectrum.terms[first : len(spectrum.terms) - first + 1, :_ORDERS]))
