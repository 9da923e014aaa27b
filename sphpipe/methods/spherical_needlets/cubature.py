"""Three regular grids and their cubature weights: Ivanov and Petrushev (2015), §2.1 and §3.4."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import fft

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.rings import Rings, Spacing
from sphpipe.methods.spherical_needlets.kernel import check_count, zonal_sum

RULES = ("clenshaw-curtis", "fejer", "gauss")


@dataclass(frozen=True)
class Cubature:
    """A grid with rows from south to north, and weights that give the mean over the sphere.

    Attributes
    ----------
    rule : {"clenshaw-curtis", "fejer", "gauss"}
        Even steps with both poles, the centres of even steps, or the zeros of a Legendre
        polynomial: Ivanov and Petrushev (2015), eqs. 2.1 to 2.3.
    steps : int
        K: the number of rows, or one less for Clenshaw–Curtis.
    columns : int
        L: the number of longitudes.
    west : float
        The first longitude, in degrees.
    """

    rule: str
    steps: int
    columns: int
    west: float = 0.0

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise InputError(f"Unknown cubature {self.rule!r}. Choose {', '.join(RULES)}.")
        check_count("steps", self.steps)
        check_count("columns", self.columns)
        if not isinstance(self.west, Real) or not math.isfinite(self.west):
            raise InputError(f"west={self.west!r} is not possible. Give a longitude in degrees.")

    @classmethod
    def for_degree(cls, rule: str, degree: int, tau: float = 2.0) -> Cubature:
        """The smallest grid for needlets of a degree (eqs. 2.34 and 3.31).

        Parameters
        ----------
        rule : {"clenshaw-curtis", "fejer", "gauss"}
        degree : int
            N, the degree of the field.
        tau : float
            The kernel's cutoff ends at degree (1 + τ) N. More gives a finer grid and shorter sums.
        """
        check_count("degree", degree)
        order = math.ceil((2 + tau) * degree)
        return cls(rule, (order + 1) // 2 if rule == "gauss" else order, order)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.steps + (self.rule == "clenshaw-curtis"), self.columns

    @property
    def order(self) -> int:
        """M of eq. 3.31: the cubature is exact for degrees below it."""
        in_latitude = 2 * self.steps if self.rule == "gauss" else 2 * ((self.steps + 1) // 2)
        return min(in_latitude, self.columns)

    @cached_property
    def angles(self) -> FloatArray:
        """Radians from the south pole to each row."""
        if self.rule == "gauss":
            return Rings(Spacing.GAUSSIAN, self.steps).angles().astype(np.float64)
        return (np.arange(self.shape[0]) + (self.rule == "fejer") / 2) / self.steps * np.pi

    @property
    def lat(self) -> FloatArray:
        """The rows' latitudes, in degrees."""
        return np.degrees(self.angles) - 90

    @property
    def lon(self) -> FloatArray:
        """The columns' longitudes, in degrees."""
        return self.west + np.arange(self.columns) * 360 / self.columns

    @cached_property
    def weights(self) -> FloatArray:
        """The weight v_k of each row (eq. 3.25, 3.27 or 3.29). Its nodes share it equally."""
        steps = self.steps
        if self.rule == "gauss":
            # The southern angles have the more digits.
            angles = self.angles[np.minimum(np.arange(steps), np.arange(steps)[::-1])]
            below, last = (zonal_sum(np.eye(1, n + 1, n)[0], angles) for n in (steps - 1, steps))
            return (np.sin(angles) / (steps * (below - np.cos(angles) * last))) ** 2
        r = np.arange((steps + 1) // 2)
        sums = fft.irfft(1 / (1 - 4.0 * r**2), 2 * steps, norm="forward") / steps
        if self.rule == "fejer":
            return sums[1::2].copy()
        return np.concatenate([sums[:1] / 2, sums[2::2], sums[:1] / 2])
