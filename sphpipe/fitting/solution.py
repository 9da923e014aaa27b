"""From a fit's sums to its `Model` by the normal equations, or to the reason why there is none.

The normal matrix is a synthesis, a product with the points' density, and an analysis. It is scaled
so that evenly spread points make it the identity.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from numbers import Integral, Real

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.fitting.sums import TRANSFORM_ERROR, NormalSums
from sphpipe.models.model import FitReport, Model
from sphpipe.models.series import Series
from sphpipe.models.synthesis import GaussGrid
from sphpipe.threads import usable_threads

SINGULAR = 1e-6
"""Below this eigenvalue the transforms' error reaches the result's fifth digit."""
MOST_ITERATIONS = 1000
# The error that is left in the coefficients, relative to their root mean square. It gathers where
# the points are thin, and can be fifty times as large there.
_TOLERANCE = 1e-9
# A preconditioner doubles the cost of an iteration, and pays where the density varies this much.
_UNEVEN = 20.0
_THINNEST = 1e-3
# Each direction starts with an error of about 1, so one that the points leave open stands out.
_RECOVERED = 0.02

LOG = logging.getLogger("sphpipe")
MOST_DEGREE = 5400
"""Beyond this the sums of twice the degree, and their transforms, take more than 20 GB."""
# At this eigenvalue noise is ten times as large, somewhere, as with evenly spread points.
_WEAK = 1e-2
_DAMP = "give damping=1e-3 (--damping), which draws the field to its mean in the gaps"


def _dot(a: FloatArray, b: FloatArray) -> float:
    return float(np.einsum("i,i", a, b))


class NormalEquations:
    """The equations for the series up to `degree`, which may be below that of the sums.

    Vectors hold the real and imaginary parts of the coefficients, scaled so that their length is
    the series' norm.
    """

    def __init__(self, sums: NormalSums, degree: int, damping: float) -> None:
        self.sums, self.degree, self.damping = sums, degree, damping
        # The product of two series and the density has degree 4N, which this grid integrates.
        self._grid = GaussGrid(2 * degree + 1, usable_threads())
        self._weights = sums.of_weights.resized(2 * degree).scaled(4 * math.pi / sums.weight)
        self._density = self._grid.weights(self._grid.values(self._weights) + damping)
        self._scales = np.full((degree + 1) * (degree + 2), math.sqrt(2))
        self._scales[: 2 * degree + 2] = 1

    def least_eigenvalue(self) -> float:
        """An estimate of the smallest eigenvalue, from above; 0 if the equations cannot be solved.

        The equations are solved for a known random series. What resists longest is what the points
        see least.
        """
        known = np.random.default_rng(0).normal(size=len(self._scales))
        known[1 : 2 * self.degree + 2 : 2] = 0
        right, least = self._times(self._density, known), math.inf
        for found, residual in self._iterates(right):
            error = known - found
            if (square := _dot(error, error)) > _TOLERANCE:
                least = min(least, _dot(error, residual) / square)
            if least < SINGULAR:
                break
            if square < _RECOVERED**2:
                return least
        return 0.0

    def solve(self, least: float) -> tuple[Series, float, int, bool]:
        """The series less the mean, the residual's root mean square, the iterations, and success.

        `least` is the smallest eigenvalue, by which the residual of the equations bounds the error.
        """
        sums = self.sums
        right = sums.of_values.resized(self.degree).alm.view(np.float64) * self._scales
        right *= 4 * math.pi / sums.weight
        # Order 0 has no imaginary part, and no iteration could meet the rounding that stands there.
        right[1 : 2 * self.degree + 2 : 2] = 0
        iterations, converged = -1, False
        for found, residual in self._iterates(right):
            iterations += 1
            converged = _dot(residual, residual) <= (_TOLERANCE * least) ** 2 * _dot(found, found)
            if converged:
                break
        explained = _dot(found, right + residual) + self.damping * _dot(found, found)
        variance = sums.squares / sums.weight
        # This is a difference of two sums, and no finer than they are.
        misfit = max(variance - explained / (4 * math.pi), TRANSFORM_ERROR * variance)
        return (
            Series.packed((found / self._scales).view(complex)),
            math.sqrt(misfit),
            iterations,
            converged,
        )

    def _iterates(self, right: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The iterates of conjugate gradients with their residuals, from zero on."""

        def steps() -> Iterator[tuple[FloatArray, FloatArray]]:
            found, residual, direction, last = np.zeros(len(right)), right, 0.0 * right, 1.0
            while True:
                yield found, residual
                own = residual if self._inverse is None else self._times(self._inverse, residual)
                size = _dot(residual, own)
                direction = own + size / last * direction
                product = self._times(self._density, direction)
                if (curvature := _dot(direction, product)) <= 0:
                    return
                step, last = size / curvature, size
                found, residual = found + step * direction, residual - step * product

        return islice(steps(), MOST_ITERATIONS + 1)

    def _times(self, factor: FloatArray, vector: FloatArray) -> FloatArray:
        """The series of a vector times a function on the grid, cut at the degree again."""
        product = self._grid.product((vector / self._scales).view(complex), factor)
        return product.view(np.float64) * self._scales

    @cached_property
    def _inverse(self) -> FloatArray | None:
        """The preconditioner: one over the smoothed density. None if that is nearly even."""
        n = np.arange(2 * self.degree + 1)
        smooth = self._weights.scaled(np.exp(-2 * n * (n + 1) / (self.degree + 1) ** 2))
        density = np.maximum(self._grid.values(smooth) + self.damping, _THINNEST)
        return self._grid.weights(1 / density) if density.max() > _UNEVEN * density.min() else None


def check_request(degree: int, damping: float) -> None:
    """Refuse a degree or a damping that cannot be meant, before any point is read."""
    if (
        not isinstance(degree, Integral)
        or isinstance(degree, bool)
        or not 0 <= int(degree) <= MOST_DEGREE
    ):
        raise InputError(
            f"degree={degree!r} is not possible. Give a whole number from 0 to {MOST_DEGREE}."
        )
    if not isinstance(damping, Real) or not 0 <= float(damping) < math.inf:
        raise InputError(f"damping={damping!r} is not possible. Give 0, or a number such as 1e-3.")


def fitted_model(sums: NormalSums, degree: int, damping: float, name: str, units: str) -> Model:
    """Solve the normal equations. Raises or warns if the points leave the series open."""
    if sums.skipped:
        warn(f"{sums.skipped:,} of the points lack a position, value or weight, and are left out.")
    if not sums.count:
        raise InputError(
            "No point has a position, a value and a weight above 0. Check the columns."
        )
    if not math.isfinite(sums.squares + sums.weight):
        raise InputError(
            "The squares of the values, times their weights, overflow. Use other units."
        )
    unknowns, equations = (degree + 1) ** 2, NormalEquations(sums, degree, damping)
    too_few = sums.count < unknowns and damping < SINGULAR
    if not (least := 0.0 if too_few else equations.least_eigenvalue()):
        cause = f"leave gaps that degree {degree} cannot bridge"
        cause = (
            f"are too few for the {unknowns:,} coefficients of degree {degree}"
            if too_few
            else cause
        )
        raise InputError(f"The {sums.count:,} points {cause}. {_cure(sums, degree)}")
    series, residual, iterations, converged = equations.solve(least)
    report = FitReport(sums.count, residual, converged, iterations, 1 / math.sqrt(least))
    if least < _WEAK and damping < least / 2:
        warn(
            f"The points are thin in places, for degree {degree}. There, noise and any finer "
            f"detail come out about {report.amplification:.0f} times as large as with evenly "
            "spread points. " + _cure(sums, degree)
        )
    if not converged:
        warn(f"The fit has not converged in {iterations} iterations. {_cure(sums, degree)}")
    LOG.info("%s", report)
    c, s = (series + Series.zonal([sums.mean])).arrays()
    return Model._adopt(c, s, name=name, units=units, fit_report=report, _source="fit")


def _cure(sums: NormalSums, degree: int) -> str:
    """Advice, with a lower degree that was tried and that the points fix well."""
    good, bad = 0, min(degree, math.isqrt(sums.count))
    # Low degrees are cheap to try, so the search comes from below.
    while bad - good > max(good // 8, 1):
        trial = min(2 * good + 1, (good + bad) // 2)
        if NormalEquations(sums, trial, 0.0).least_eigenvalue() >= _WEAK:
            good = trial
        else:
            bad = trial
    return f"Choose degree={good} (--degree) or less, or {_DAMP}."
