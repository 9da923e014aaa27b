"""From a fit's sums to its `Model`, or to the reason why the points fix none."""

from __future__ import annotations

import logging
import math
from numbers import Integral, Real

from sphpipe.errors import InputError, warn
from sphpipe.fitting.normal_equations import SINGULAR, NormalEquations
from sphpipe.fitting.sums import NormalSums
from sphpipe.models.model import FitReport, Model
from sphpipe.models.series import Series

LOG = logging.getLogger("sphpipe")
MOST_DEGREE = 5400
"""Beyond this the sums of twice the degree, and their transforms, take more than 20 GB."""
# At this eigenvalue noise is ten times as large, somewhere, as with evenly spread points.
_WEAK = 1e-2
_DAMP = "give damping=1e-3 (--damping), which draws the field to its mean in the gaps"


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
