"""A reference ellipsoid: positions on and above it, and its normal gravity field."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.sines import sin_cos
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative, solid_sums, stacked

MOST_FLATTENING = 0.25
"""Beyond this the normal field's series does not converge at the poles."""


@dataclass(frozen=True)
class Ellipsoid:
    """A level ellipsoid of revolution in SI units; with no flattening, a rotating point mass."""

    name: str
    radius: float
    flattening: float
    gm: float = 0.0
    spin: float = 0.0

    @property
    def polar_radius(self) -> float:
        """The semi-minor axis, in metres."""
        return self.radius * (1 - self.flattening)

    @property
    def eccentricity2(self) -> float:
        """The square of the first eccentricity."""
        return self.flattening * (2 - self.flattening)

    def flattening_for(self, j2: float) -> float:
        """The flattening that gives this radius, GM and spin a form factor J₂; NaN if none does."""
        e2 = 3 * j2 + self.spin**2 * self.radius**3 / self.gm
        for _ in range(60):
            if not 0 < e2 < MOST_FLATTENING * (2 - MOST_FLATTENING):
                return math.nan if e2 else 0.0
            flattening = e2 / (1 + math.sqrt(1 - e2))
            e2 += 3 * (j2 + math.sqrt(5) * float(replace(self, flattening=flattening).zonals[2]))
        return flattening

    def meridian(
        self, sin_lat: FloatArray, cos_lat: FloatArray, height: FloatArray | float
    ) -> tuple[FloatArray, FloatArray]:
        """Metres from the axis and from the equator's plane, at a geodetic latitude and height."""
        normal = self.radius / np.sqrt(1 - self.eccentricity2 * sin_lat * sin_lat)
        return (normal + height) * cos_lat, (normal * (1 - self.eccentricity2) + height) * sin_lat

    def foot(self, lat: FloatArray, height: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The latitude of a point's foot, straight towards the centre, and its radial height.

        The arrays are flat, and both latitudes are geodetic degrees. If the point is s times its
        foot, the radial height is s − 1 times the polar radius, in metres: it differs from
        `height` by at most the flattening.
        """
        tangent, radial = sin_cos(lat)
        _to_foot(tangent, radial, np.ascontiguousarray(height), self.radius, self.flattening)
        turn = np.arctan(tangent, out=tangent)
        turn *= 180 / np.pi
        return np.add(turn, lat, out=turn), radial

    @cached_property
    def zonals(self) -> FloatArray:
        """The 4π coefficients of the normal gravitational potential, for GM / radius = 1.

        Heiskanen and Moritz (1967), eqs. 2-90 and 2-92.
        """
        if not self.flattening:
            return np.ones(1)
        e2 = self.eccentricity2
        second = math.sqrt(e2 / (1 - e2))
        # The closed form of q₀ loses five digits for the Earth.
        q0 = -sum(
            2 * k * (-(second**2)) ** k / ((2 * k + 1) * (2 * k + 3)) for k in range(400, 0, -1)
        )
        m = self.spin**2 * self.radius**2 * self.polar_radius / self.gm
        j2 = e2 / 3 * (1 - 2 / 15 * m / q0)
        k = np.arange(math.ceil(math.log(1e-18) / math.log(second**2)) + 1)
        zonals = np.zeros(2 * len(k) - 1)
        zonals[::2] = 3 * (-e2) ** k * (1 - k + 5 * k * j2 / e2) / ((2 * k + 1) * (2 * k + 3))
        return zonals / np.sqrt(2 * np.arange(len(zonals)) + 1)

    @cached_property
    def _normal_series(self) -> ComplexArray:
        potential = Series.zonal(self.zonals * self.gm / self.radius)
        return stacked([derivative(potential, axes, self.radius) for axes in ("", "x", "z")])

    def normal_field(self, place: Place) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The normal potential in m²/s², and normal gravity north and up in m/s², with rotation."""
        axial, polar = self.meridian(place.sin_lat, place.cos_lat, place.height)
        potential, outward, upward = solid_sums(
            self._normal_series, self.radius, axial, np.zeros_like(axial), polar
        )
        outward += self.spin**2 * axial
        return (
            potential + (self.spin * axial) ** 2 / 2,
            place.cos_lat * upward - place.sin_lat * outward,
            place.cos_lat * outward + place.sin_lat * upward,
        )

    def normal_gravity(self, place: Place) -> FloatArray:
        """The magnitude of normal gravity at each point, in m/s²."""
        _, north, up = self.normal_field(place)
        return np.sqrt(north * north + up * up)


@compiled
def _to_foot(
    sine: FloatArray, cosine: FloatArray, height: FloatArray, radius: float, flattening: float
) -> None:
    """Replace each sine by the tangent of the turn to the foot, and each cosine by its height."""
    squash, e2 = 1 - flattening, flattening * (2 - flattening)
    for k in range(len(sine)):
        s, c, h = sine[k], cosine[k], height[k]
        normal = radius / math.sqrt(1 - e2 * s * s)
        axial, polar = squash * (normal + h) * c, (squash * squash * normal + h) * s
        sine[k] = h * e2 * s * c / (squash * axial * c + polar * s)
        cosine[k] = math.sqrt(axial * axial + polar * polar) - squash * radius


@dataclass(frozen=True)
class Place:
    """Points as sines and cosines of geodetic latitude and longitude, and height in metres."""

    sin_lat: FloatArray
    cos_lat: FloatArray
    sin_lon: FloatArray
    cos_lon: FloatArray
    height: FloatArray

    @classmethod
    def of(cls, lat: FloatArray, lon: FloatArray, height: FloatArray | float) -> Place:
        """From one-dimensional arrays of degrees and metres."""
        return cls(*sin_cos(lat), *sin_cos(lon), np.broadcast_to(height, lat.shape))

    @classmethod
    def by_numpy(cls, lat: FloatArray, lon: FloatArray, height: FloatArray | float) -> Place:
        """As `of`, but slower, with the last bits that stores of format 1 have always given."""
        phi, lam = np.radians(lat), np.radians(np.fmod(lon, 360))
        heights = np.broadcast_to(height, lat.shape)
        return cls(np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam), heights)

    def in_frame(self, frame: str, ellipsoid: Ellipsoid) -> Place:
        """The same points, whose `local` axes are the geocentric ones, or the body's for ecef."""
        axial, polar = ellipsoid.meridian(self.sin_lat, self.cos_lat, self.height)
        radius = np.hypot(axial, polar)
        axes = replace(self, sin_lat=polar / radius, cos_lat=axial / radius)
        return _Framed(**vars(self), axes=None if frame == "ecef" else axes)

    def lowered(self, depth: FloatArray) -> Place:
        """The same points, `depth` metres lower."""
        return replace(self, height=self.height - depth)

    def cartesian(self, ellipsoid: Ellipsoid) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Body-fixed x, y and z, in metres."""
        axial, polar = ellipsoid.meridian(self.sin_lat, self.cos_lat, self.height)
        return axial * self.cos_lon, axial * self.sin_lon, polar

    def local(self, x: FloatArray, y: FloatArray, z: FloatArray) -> list[FloatArray]:
        """East, north and up of a Cartesian vector; at a pole, the limit along the meridian."""
        outward = self.cos_lon * x + self.sin_lon * y
        return [
            self.cos_lon * y - self.sin_lon * x,
            self.cos_lat * z - self.sin_lat * outward,
            self.cos_lat * outward + self.sin_lat * z,
        ]


@dataclass(frozen=True)
class _Framed(Place):
    axes: Place | None

    def local(self, x: FloatArray, y: FloatArray, z: FloatArray) -> list[FloatArray]:
        return self.axes.local(x, y, z) if self.axes else [x, y, z]
