"""`Part`: the series of a potential that go into tiles, with bounds on their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.bounds import SeriesBounds, derivative_peaks, largest_by_degree
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.store.manifest import Formula


@dataclass(frozen=True, eq=False)
class Part:
    """The static series, or all sets of the time basis, with bounds on their derivatives.

    The bounds are by degree, and count each derivative's gain and each set's largest weight.
    `weight` is the most by which the time basis can multiply an error in them.
    """

    series: tuple[Series, ...]
    formula: Formula
    timed: bool

    @property
    def factors(self) -> Sequence[float]:
        """What each series is stored times: the largest weight that it gets."""
        basis = self.formula.time_basis
        return basis.sizes.tolist() if basis and self.timed else [1.0]

    @property
    def weight(self) -> float:
        basis = self.formula.time_basis
        return basis.combined_size(basis.inverse_sizes) if basis and self.timed else 1.0

    @cached_property
    def on_ellipsoid(self) -> FloatArray:
        return SeriesBounds(self.on_sphere, self.formula.radius, self.formula.ellipsoid, 0, 0).sizes

    def sizes(self, shell: RadialShell) -> FloatArray:
        """The bounds that hold throughout a shell."""
        sizes = self.on_ellipsoid * shell.growth(len(self.on_ellipsoid) - 1)
        if sizes.max() > 1e60:
            raise InputError(
                f"The series diverges at {shell.low:g} m. Raise the lowest height, or check the "
                "heights' units."
            )
        return sizes

    @cached_property
    def on_sphere(self) -> FloatArray:
        formula, gains = self.formula, dict[int, float]()
        for axes, gain in zip(QUANTITIES[formula.quantity].derivatives, formula.gains, strict=True):
            gains[len(axes)] = max(gain, gains.get(len(axes), 0.0))
        return largest_by_degree(
            [
                size * gain * derivative_peaks(series, order, formula.radius)
                for series, size in zip(self.series, self.factors, strict=True)
                for order, gain in gains.items()
            ]
        )
