"""Measures a user's grid in one pass before a build: its band limit, peak and checksum."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.grids.fourier.band_limit import BandLimit, measure_band_limit
from sphpipe.grids.fourier.spectrum import Spectrum, by_degree, changes_sign, mirror_error
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Layout


@dataclass(frozen=True, order=True)
class Peak:
    """The largest absolute value on the equiangular nodes, and where it is."""

    size: float
    layer: int
    row: int


@dataclass(frozen=True, eq=False)
class Survey:
    """The worst case, over all layers, of what a build needs to know. In the field's units.

    Attributes
    ----------
    source_peak
        The largest absolute value on the equiangular nodes.
    peak
        The same after any cut at a degree.
    tails
        For latitude and longitude, and each degree, a bound on the sum of all terms beyond it,
        anywhere on the sphere.
    cut
        The largest change at a node from the cut, where that takes more than noise.
    ceiling
        The sum of the sizes of all terms, which no value anywhere exceeds.
    sign_changes
        True if any layer plainly changes sign across the poles, and False if any plainly does not.
    """

    band_limit: BandLimit
    source_peak: float
    peak: Peak
    tails: tuple[FloatArray, FloatArray]
    mirror_error: float
    cut: float
    ceiling: float
    sign_changes: frozenset[bool]

    def __or__(self, other: Survey) -> Survey:
        """The worst case of two sets of layers."""
        return Survey(
            self.band_limit | other.band_limit,
            max(self.source_peak, other.source_peak),
            max(self.peak, other.peak),
            (np.maximum(self.tails[0], other.tails[0]), np.maximum(self.tails[1], other.tails[1])),
            max(self.mirror_error, other.mirror_error),
            max(self.cut, other.cut),
            max(self.ceiling, other.ceiling),
            self.sign_changes | other.sign_changes,
        )

    def narrowest_band(self, allowance: float) -> tuple[tuple[int, int], float]:
        """The least (lat, lon) degrees that omit at most `allowance`, and the bound on that."""
        lat, lon = (int(np.argmax(tail <= allowance / 2)) for tail in self.tails)
        return (lat, lon), float(self.tails[0][lat] + self.tails[1][lon])


def survey_layers(
    layers: Layers[Layout],
    degree: int | None,
    check: Callable[[FloatArray, str], None] | None = None,
) -> tuple[Survey, bytes]:
    """Measure all layers, cut at `degree` if given. Also gives a SHA-256 of nodes and values.

    `check` sees each layer first, with the grid's name, and may refuse it.
    """
    layout = layers.layout
    digest = hashlib.sha256(repr((layers.shape, layout)).encode())

    def measure(layer: int, values: FloatArray) -> Survey:
        if check:
            check(values, layers.place)
        digest.update(values.astype("<f8", copy=False).data)
        return _survey_layer(layer, values, layout, degree)

    surveys = (
        measure(layer, values)
        for batch in layers.batches()
        for layer, values in zip(batch, layers.read(batch), strict=True)
    )
    return reduce(Survey.__or__, surveys), digest.digest()


def _survey_layer(layer: int, given: FloatArray, layout: Layout, degree: int | None) -> Survey:
    values = layout.equiangular(given)
    spectrum = Spectrum.of(values, layout)
    band_limit = measure_band_limit(given, spectrum)
    signs = frozenset(x for x in [changes_sign(given, spectrum.layout)] if x is not None)
    peak = source_peak = _peak(layer, values)
    cut = 0.0
    if degree is not None and degree < max(layout.steps, layout.columns // 2) and peak.size > 0:
        spectrum = spectrum.cut(degree)
        kept = spectrum.at_nodes()
        peak = _peak(layer, kept)
        lost = np.abs(values - kept) / source_peak.size
        if np.sqrt(np.mean(lost**2)) > 2 * band_limit.noise_floor / source_peak.size:
            cut = float(lost.max()) * source_peak.size
    sizes = by_degree(spectrum.sizes())
    lat, lon = (np.append(np.cumsum(sums[:0:-1])[::-1], 0) for sums in sizes)
    broken, ceiling = mirror_error(values, layout), float(sizes[0].sum())
    return Survey(band_limit, source_peak.size, peak, (lat, lon), broken, cut, ceiling, signs)


def _peak(layer: int, values: FloatArray) -> Peak:
    by_row = np.maximum(values.max(axis=1), -values.min(axis=1))
    return Peak(float(by_row.max()), layer, int(by_row.argmax()))
