"""Transforms between coefficients and grids. The only module that calls ducc0, which is GPL."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from ducc0 import misc, sht

from sphpipe.arrays import ROUNDOFF, ComplexArray, FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.grids.healpix import Healpix
from sphpipe.models.legendre import ring_sums
from sphpipe.models.series import Series
from sphpipe.threads import map_on_threads

WIDEST_CAP = 0.3
"""Radians around a pole beyond which the slower polar recurrence gains little."""
_RINGS_AT_ONCE = 32


def rings_rounding(series: Series, cap: float) -> tuple[float, float]:
    """Two bounds on the rounding of a ring: in the field's units, and relative to its peak.

    Rounding acts as a shift of the ring, by a few roundoffs plus one over the sine of the
    colatitude. Degree n has a slope of at most n times its peak (Bernstein). The constants
    are allowances, held by tests against sums in extended precision.
    """
    n = np.arange(series.degree + 1)
    shift = 4 + (np.minimum(n, 1 / math.sin(cap)) if cap else n)
    ratios = ROUNDOFF * (16 + n * shift)
    return float(ratios @ series.peaks), float(ratios[-1])


def ring_spectra(series: Series, theta: FloatArray, threads: int = 1) -> ComplexArray:
    """Fourier coefficients of shape (ring, order), at `theta` radians from the north pole."""
    # NumPy's memory comes in large pages, which ducc0's own does not.
    spectra = np.empty((1, len(theta), series.degree + 1), complex)
    sht.alm2leg(
        alm=series.alm[None], lmax=series.degree, theta=theta, leg=spectra, nthreads=threads
    )
    return spectra[0]


def synthesize_rings(
    series: Series, grid: Grid, rows: IntArray, cap: float = 0.0, threads: int = 1
) -> FloatArray:
    """The series on these rows of a global grid, with shape (rows, columns).

    Rows may lie beyond the poles. Those within `cap` radians of a pole use the slower, more
    accurate recurrence of `ring_sums`. The last bits of the others depend on the set of rows.
    """
    from scipy.fft import irfft

    steps, columns = int(grid.lat.period) // 2, int(grid.lon.period)
    folded, turned = grid.fold(rows)
    # Each ring is computed once, from north to south, into the first row that shows it.
    rings, home, repeats = np.unique(steps - folded, return_index=True, return_inverse=True)
    from_pole = np.minimum(rings, steps - rings)
    polar = from_pole * (np.pi / steps) < cap
    out = np.empty((len(rows), columns))
    if count := int((~polar).sum()):
        sht.leg2map(
            leg=ring_spectra(series, rings[~polar] / steps * np.pi, threads)[None],
            nphi=np.full(count, columns, np.uint64),
            phi0=np.zeros(count),
            ringstart=(home[~polar] * columns).astype(np.uint64),
            map=out.reshape(1, -1),
            nthreads=threads,
        )
    if polar.any():
        distinct, which = np.unique(from_pole[polar], return_inverse=True)
        sums = ring_sums(series, distinct / steps * np.pi)
        south = (2 * rings[polar] > steps).astype(int)
        out[home[polar]] = irfft(sums[south, which], columns, norm="forward")
    for row in np.flatnonzero(home[repeats] != np.arange(len(rows))):
        out[row] = out[home[repeats[row]]]
    for row in np.flatnonzero(turned):
        out[row] = np.roll(out[row], columns // 2)
    return out


def analyse_grid(
    values: FloatArray, degree: int, west: float, threads: int = 1
) -> tuple[Series, float]:
    """Expand a scalar or a vector up to `degree`, and give the expansion's largest miss at a node.

    `values` has shape (1, row, column), or (2, row, column) for east and north. Rows run from the
    south pole to the north pole, and columns from `west` degrees. For a vector, the series is the
    potential whose gradient on the unit sphere is the part without vorticity.
    """
    spin, (rows, columns) = len(values) - 1, values.shape[1:]
    # ducc0's rows run southwards, and its vectors are south and east.
    given = np.array([-values[1, ::-1], values[0, ::-1]] if spin else values[:, ::-1])
    degree, orders = max(degree, 1), min(max(degree, 1), (columns - 1) // 2)
    options = {"spin": spin, "lmax": degree, "mmax": orders, "geometry": "CC", "nthreads": threads}
    found = sht.analysis_2d(map=given, phi0=math.radians(west), **options)
    given -= sht.synthesis_2d(
        alm=found, ntheta=rows, nphi=columns, phi0=math.radians(west), **options
    )
    series = Series.packed(np.pad(found[0], (0, (degree + 1) * (degree + 2) // 2 - len(found[0]))))
    if spin:
        n = np.arange(degree + 1.0)
        series = series.scaled((n > 0) / np.sqrt(np.maximum(n * (n + 1), 1)))
    return series, float(max(given.max(), -given.min()))


def analyse_healpix(
    values: FloatArray, grid: Healpix, start: Series, threads: int = 1
) -> tuple[Series, Series, float]:
    """The least-squares series of a map in ring order, by iterating from `start`, to its degree.

    Also returns the analysis of the residual, which would be zero for the exact solution, and the
    residual's root mean square.
    """
    options = {
        "theta": grid.colatitudes,
        "nphi": grid.sizes.astype(np.uint64),
        "phi0": 2 * np.pi * grid.shifts / grid.sizes,
        "ringstart": grid.starts.astype(np.uint64),
        "lmax": start.degree,
        "spin": 0,
        "nthreads": threads,
    }
    alm = sht.pseudo_analysis(
        map=values[None],
        alm=start.alm[None].copy(),
        alm_contains_initial_guess=True,
        epsilon=1e-15,
        maxiter=40,
        **options,
    )[0]
    residual = values - sht.synthesis(alm=alm, **options)
    left = sht.adjoint_synthesis(map=residual, **options)[0] * (4 * np.pi / grid.count)
    return Series.packed(alm[0]), Series.packed(left), math.sqrt(np.mean(residual**2))


def adjoint_at_points(
    values: FloatArray, places: FloatArray, degree: int, error: float, threads: int = 1
) -> Series:
    """Σ value × Y* over points, up to `degree`. `places` are (θ, λ) in radians."""
    options = {"spin": 0, "lmax": max(degree, 1), "epsilon": error, "nthreads": threads}
    alm = sht.adjoint_synthesis_general(map=values[None], loc=places, **options)[0]
    return Series.packed(alm).resized(degree)


class GaussGrid:
    """A Gauss–Legendre grid, which integrates series below degree 2 × `rings` exactly."""

    def __init__(self, rings: int, threads: int = 1) -> None:
        from scipy.fft import next_fast_len

        self._shape = rings, next_fast_len(2 * rings, True)
        self._areas = sht.get_gridweights("GL", rings)[:, None] / self._shape[1]
        self._along: dict[str, Any] = {"theta": misc.GL_thetas(rings), "nthreads": threads}
        self._around = {
            "nphi": np.full(rings, self._shape[1], np.uint64),
            "phi0": np.zeros(rings),
            "ringstart": np.arange(rings, dtype=np.uint64) * np.uint64(self._shape[1]),
            "nthreads": threads,
        }
        self._spectra = np.empty((1, rings, (rings + 1) // 2), complex)

    def values(self, series: Series) -> FloatArray:
        """The values of a series."""
        options = self._along | self._around | {"lmax": series.degree, "spin": 0}
        return sht.synthesis(alm=series.alm[None], **options).reshape(self._shape)

    def weights(self, values: FloatArray) -> FloatArray:
        """A function's values times the nodes' areas, as `product` takes it."""
        return values * self._areas

    def product(self, alm: ComplexArray, weights: FloatArray) -> ComplexArray:
        """A packed series of degree (`rings` − 1) / 2 times a function, cut at that degree."""
        from scipy.fft import irfft, rfft

        along: dict[str, Any] = self._along | {
            "lmax": self._spectra.shape[2] - 1,
            "leg": self._spectra,
        }
        sht.alm2leg(alm=alm[None], **along)
        orders, columns = self._spectra.shape[2], self._shape[1]

        def multiply(first: int) -> None:
            # A few rings at a time stay in the cache, and share their transforms' vector lanes.
            spectra = self._spectra[0, first : first + _RINGS_AT_ONCE]
            values = irfft(spectra, columns, norm="forward")
            values *= weights[first : first + _RINGS_AT_ONCE]
            spectra[:] = rfft(values)[:, :orders]

        map_on_threads(multiply, range(0, self._shape[0], _RINGS_AT_ONCE))
        return sht.leg2alm(**along)[0]


def zonal_filter(
    weighted: FloatArray, multipliers: FloatArray, shape: tuple[int, int]
) -> FloatArray:
    """Convolve a grid with a zonal kernel, by two spherical-harmonic transforms.

    The result is Σ w f(ξ) K(x · ξ), for K = Σ multipliers[n] (2n + 1) P_n.

    `weighted` holds w f(ξ), and the result has this `shape`. Both grids have even steps from pole
    to pole, and start at the same longitude.
    """
    degree = len(multipliers) - 1

    def geometry(rows: int, columns: int) -> dict[str, object]:
        return {
            "theta": np.linspace(0, np.pi, rows),
            "nphi": np.full(rows, columns, np.uint64),
            "phi0": np.zeros(rows),
            "ringstart": np.arange(rows, dtype=np.uint64) * np.uint64(columns),
            "lmax": degree,
            "spin": 0,
        }

    alm = sht.adjoint_synthesis(map=weighted.reshape(1, -1), **geometry(*weighted.shape))
    alm *= 4 * np.pi * np.concatenate([multipliers[m:] for m in range(degree + 1)])
    return sht.synthesis(alm=alm, **geometry(*shape)).reshape(shape)
