"""A solid-harmonic series between two scaled copies of an ellipsoid, as a Chebyshev series.

A point at s times its foot on the ellipsoid has degree n of the foot times s⁻ⁿ⁻¹. So each Chebyshev
term in s is the same series with a weight for each degree: all share one Legendre recurrence, and
their errors are known degree by degree.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import share_at_nodes
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.series import Series
from sphpipe.models.shared_rings import shared_ring_sums
from sphpipe.models.solid import derivative
from sphpipe.threads import usable_threads

MOST_LAYERS = 40
_NODES = 96


@dataclass(frozen=True, eq=False)
class DistinctRings:
    """The distinct rings among some rows of a grid. A ring and its mirror image count as one.

    `colatitudes` are in radians from the nearer pole, and sorted. Each row has its `ring`, and says
    whether it is in the `south`, and whether it is `turned` by lying beyond a pole.
    """

    colatitudes: FloatArray
    ring: IntArray
    south: IntArray
    turned: BoolArray
    columns: int

    @classmethod
    def of(cls, grid: Grid, rows: IntArray) -> DistinctRings:
        steps, (folded, turned) = int(grid.lat.period) // 2, grid.fold(rows)
        from_pole, ring = np.unique(np.minimum(folded, steps - folded), return_inverse=True)
        south = (2 * folded < steps).astype(int)
        return cls(from_pole / steps * np.pi, ring, south, turned, int(grid.lon.period))

    def values(self, spectra: ComplexArray) -> FloatArray:
        """The rows' values from their Fourier coefficients, which are overwritten."""
        from scipy.fft import irfft

        # Half a turn changes the sign of the odd orders.
        spectra[self.turned, 1::2] *= -1
        return irfft(spectra, self.columns, norm="forward", workers=usable_threads())


@dataclass(frozen=True)
class RadialShell:
    """The space between two radial heights of `Ellipsoid.foot`, with `layers` Chebyshev terms.

    They begin with that of degree `first`.
    If `low` and `high` are equal, it is the surface at that height along the normal instead.
    `radius` is the reference radius R. With None, the series does not depend on the distance.
    """

    ellipsoid: Ellipsoid
    radius: float | None
    low: float
    high: float
    layers: int = MOST_LAYERS
    first: int = 0

    @classmethod
    def level(cls, ellipsoid: Ellipsoid, radius: float | None, height: float) -> RadialShell:
        """The surface at one height above the ellipsoid."""
        return cls(ellipsoid, radius, height, height, 1)

    @property
    def is_level(self) -> bool:
        return self.low == self.high

    def growth(self, degree: int) -> FloatArray:
        """For each degree, the most by which it can exceed its largest value on the ellipsoid."""
        shape = self.ellipsoid
        # Above the ellipsoid, a level is lowest in radial height at the equator.
        unit = shape.radius if self.is_level and self.low > 0 else shape.polar_radius
        return np.exp(np.minimum(-np.arange(1, degree + 2) * np.log1p(self.low / unit), 200))

    def weights(self, degree: int) -> FloatArray:
        """The Chebyshev coefficients of s⁻ⁿ⁻¹, of shape (layer, degree)."""
        from scipy.fft import dct

        if self.is_level:
            return np.ones((1, degree + 1))
        nodes = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
        heights = (self.low + self.high) / 2 + (self.high - self.low) / 2 * nodes
        logs = np.log1p(heights / self.ellipsoid.polar_radius)
        weights = dct(np.exp(-np.outer(logs, np.arange(1, degree + 2))), axis=0, norm="forward")
        weights[1:] *= 2
        return weights[self.first :][: self.layers]

    def tail_ratio(self, degree: int, layers: int, oversampling: float) -> float:
        """The sum of all Chebyshev terms after the first `layers`, over the last one's peak.

        Each degree's terms fall by at least `ratio`. The peak is that at the nodes of a grid of
        this `oversampling`. The factor 1.5 is an allowance for the mix of degrees.
        """
        nearest = self.ellipsoid.polar_radius + self.low
        ratio = (degree + layers) / layers * (self.high - self.low) / (4 * nearest)
        between_nodes = 1 / share_at_nodes(1 / min(oversampling, 1.5))
        return 1.5 * between_nodes * ratio / (1 - ratio) if ratio < 0.5 and layers > 2 else math.inf

    def rings(
        self, series: Series, axes: Sequence[str], grid: Grid, rows: IntArray, factor: float = 1.0
    ) -> Iterator[FloatArray]:
        """Yield each Chebyshev term of each derivative, times `factor`, on rows of feet.

        `axes` are as in `solid.derivative`, and may differ only in their last letter. The values
        have shape (rows, columns).
        """
        rings, radius = DistinctRings.of(grid, rows), self.radius or 1.0
        angles, height = rings.colatitudes, self.low if self.is_level else 0.0
        axial, polar = self.ellipsoid.meridian(np.cos(angles), np.sin(angles), height)
        ratios = radius / np.hypot(axial, polar) if self.radius else np.ones(len(angles))
        sums = shared_ring_sums(
            derivative(series, axes[0][:-1], radius),
            np.arctan2(axial, polar),
            ratios,
            [each[-1:] for each in axes],
            radius,
            factor * self.weights(series.degree + len(axes[0])),
        )
        for layer in range(len(axes) * self.layers):
            yield rings.values(sums.of(layer, rings.ring, rings.south))
