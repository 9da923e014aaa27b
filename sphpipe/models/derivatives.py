"""Horizontal derivatives on a sphere or an ellipsoid, as weighted sums of series on the sphere.

A function of geodetic latitude and longitude is one on the unit sphere of normals, where its
derivatives are exact series. The radii of curvature then turn those into derivatives per metre.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.errors import InputError
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative

OF_SCALARS, OF_VECTORS = ("gradient", "laplacian"), ("divergence", "vorticity")
EARTH_RADIUS = 6_371_000.0
Weights = list[list[FloatArray | float]]


def check_derivative(kind: object) -> None:
    """Refuse a name that is no derivative's."""
    if not isinstance(kind, str) or kind not in OF_SCALARS + OF_VECTORS:
        raise InputError(
            f"Unknown derivative {kind!r}. Choose gradient or laplacian of a scalar, or divergence "
            "or vorticity of a vector."
        )


def derivative_units(units: str, kind: str) -> str:
    """The units of a derivative, as CF writes them."""
    if kind != "laplacian" and re.fullmatch(r"m ?(/ ?s(ec)?|[ .]s(\^|\*\*)?-1)", units):
        return "s-1"
    per = "m-2" if kind == "laplacian" else "m-1"
    return per if units in ("", "1") else f"{units} {per}"


@dataclass(frozen=True)
class Operator:
    """A derivative on the ellipsoid of this equatorial radius in metres, and this flattening."""

    kind: str
    radius: float
    flattening: float

    @property
    def _e2(self) -> float:
        return self.flattening * (2 - self.flattening)

    @property
    def added_degrees(self) -> int:
        """The harmonics in latitude beyond which the radii of curvature have only rounding left."""
        if not self.flattening:
            return 0
        fall = math.sqrt(self._e2) / (2 - self.flattening)
        return math.ceil(math.log(ROUNDOFF) / math.log(fall)) + 4

    def curvature(self, lat: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The radii of curvature along the meridian and across it, over `radius`, at radians."""
        across = 1 / np.sqrt(1 - self._e2 * np.sin(lat) ** 2)
        return (1 - self._e2) * across**3, across

    def parts(self, series: Series) -> list[Series]:
        """The series that `weights` combine, for a scalar or for a vector's potential.

        That is the velocity potential for a divergence, and the stream function for a vorticity.
        """
        n, scale = np.arange(series.degree + 1.0), 1 / self.radius
        if self.kind == "gradient":
            return [derivative(series, axis, self.radius) for axis in "xyz"]
        scale *= scale if self.kind == "laplacian" else 1
        laplacian = series.scaled(-n * (n + 1) * scale)
        if self.kind in OF_VECTORS or not self.flattening:
            return [laplacian]
        orders = np.repeat(n, np.arange(len(n), 0, -1))
        along_parallel = Series.packed(-scale * orders**2 * series.alm)
        # The gradient on the sphere is that of the outer harmonics, less its radial part.
        polar, radial = derivative(series, "z", 1 / scale), series.scaled(-scale * (n + 1))
        return [laplacian, along_parallel, polar, radial]

    def weights(self, lat: FloatArray, lon: FloatArray) -> Weights:
        """For each component, the factor of each of `parts`, at radians that broadcast."""
        (along, across), sine, cosine = self.curvature(lat), np.sin(lat), np.cos(lat)
        if self.kind == "gradient":
            tilt = -sine / along
            return [
                [-np.sin(lon) / across, np.cos(lon) / across, 0.0],
                [tilt * np.cos(lon), tilt * np.sin(lon), cosine / along],
            ]
        area, ratio, second = along * across, across / along, self._e2 / (1 - self._e2)
        if self.kind in OF_VECTORS or not self.flattening:
            return [[1 / area]]
        slope = 2 * second * sine / area
        return [[ratio / area, -second * (1 + 1 / ratio) / area, -slope, slope * sine]]

    @property
    def gain(self) -> float:
        """The most by which the ellipsoid enlarges a derivative on the sphere of `radius`."""
        return (1 + 4 * self._e2) / (1 - self._e2) ** 2

    def of_noise(self, degree: int, size: float, residual: float | None) -> float:
        """Bound on the derivative of the expansion to `degree` of any values of at most `size`.

        It is Cauchy's inequality over the harmonics. If the expansion is known to be at most
        `residual` everywhere, Bernstein's inequality on great circles may give less.
        """
        order, n = 1 + (self.kind == "laplacian"), np.arange(degree + 1.0)
        # The mean square on the sphere is at most π / 2 times that on the double Fourier sphere.
        bound = size * math.sqrt(math.pi / 2 * ((2 * n + 1) * (n * (n + 1)) ** order).sum())
        if residual is not None:
            # A Laplacian, divergence or vorticity has two terms.
            bound = min(bound, residual * degree**order * (1 + (self.kind != "gradient")))
        return bound * self.gain / self.radius**order
