"""Where the shells of a potential begin and end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.radial_shell import RadialShell
from sphpipe.sources.potential.parts import Part
from sphpipe.sources.potential.shell_plan import Truncated
from sphpipe.sources.potential.split import widest_heights
from sphpipe.store.manifest import Formula

# Across a fitted shell its top degree falls by e to this power. Thicker ones have more terms.
_FITTED_THICKNESS = 6.0
# The same for the first standard shell. On the Earth that is from the Dead Sea to above Everest.
_STANDARD_THICKNESS, _FIRST, _BELOW = 3.5, 10_000.0, 0.05
# At the lowest height that unseen points may have, the top degree has grown by e to this power.
_DEEPEST = 4.0
# Of the radius: far more than the rounding of a radial height.
_SLACK = 1e-12


def usual_depth(ellipsoid: Ellipsoid, degree: int) -> float:
    """The metres below the ellipsoid that are allowed for points whose heights are unknown."""
    return ellipsoid.polar_radius * _DEEPEST / (degree + 1)


def fitted_shells(part: Part, allowed: float) -> Iterator[RadialShell]:
    """As few shells as will do for a part with this error, from the lowest up."""
    shape, radius = part.formula.ellipsoid, part.formula.radius
    low, top = _radial_range(part.formula)
    if low == top:
        yield RadialShell.level(shape, radius, low)
    while low < top:
        shell = RadialShell(shape, radius, low, top)
        # The degree that counts in a thin shell sets the thickness.
        if thin := Truncated.of(part, replace(shell, high=low + (top - low) * 1e-6), allowed):
            step = (shape.polar_radius + low) * min(_FITTED_THICKNESS / (thin.degree + 1), 0.4)
            # The last shell may be a little thicker, rather than leave a thin one.
            shell = replace(shell, high=top if low + 1.25 * step >= top else low + step)
        yield shell
        low = shell.high


def standard_shells(formula: Formula, degree: int) -> list[RadialShell]:
    """The shells between `standard_edges` that hold any of a formula's heights."""
    shape, (low, top) = formula.ellipsoid, _radial_range(formula)
    if low == top:
        return [RadialShell.level(shape, formula.radius, low)]
    pairs = pairwise(standard_edges(shape, degree))
    return [RadialShell(shape, formula.radius, *x) for x in pairs if low <= x[1] and x[0] < top]


def standard_edges(ellipsoid: Ellipsoid, degree: int) -> list[float]:
    """Radial heights in metres that depend on the model alone, so that runs can share tiles.

    Upwards each shell is twice as thick as the last, since the top degrees die away. Downwards
    they grow, so there the thickness is bounded.
    """
    radius, share = ellipsoid.polar_radius, _STANDARD_THICKNESS / (degree + 1)
    first, (lowest, highest) = min(_FIRST, share * radius), widest_heights(ellipsoid)
    up, down = [-_BELOW * first], [-_BELOW * first]
    # A radial height can lie a little beyond the height that it stands for.
    while up[-1] < 1.1 * highest:
        up.append(up[-1] + first * 2 ** (len(up) - 1))
    while down[-1] > 1.1 * lowest:
        step = min(first * 2 ** min(len(down) - 1, 60), min(share, 0.5) * (radius + down[-1]))
        down.append(down[-1] - step)
    return down[:0:-1] + up


def _radial_range(formula: Formula) -> tuple[float, float]:
    """The radial heights between which all of a formula's heights lie, or else its one height."""
    (low, high), shape = formula.heights, formula.ellipsoid
    if low == high:
        return low, high
    reached = shape.foot(np.repeat(np.linspace(0, 90, 181), 2), np.tile([low, high], 181))[1]
    # The ends are at a pole and the equator. This leaves room for any that are not.
    slack = _SLACK * (shape.radius + high) + 1e-3 * shape.flattening * np.abs([low, high])
    return float(reached.min() - slack[0]), float(reached.max() + slack[1])
