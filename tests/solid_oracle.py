"""Gravity quantities in extended precision, by other routes than sphpipe's.

Derivatives are taken by a complex step, and the normal field comes from its closed form in
ellipsoidal coordinates.
"""

from dataclasses import dataclass

import numpy as np

from tests.oracle import LONG, PI, random_coefficients

GM, RADIUS = 3.986004415e14, 6378136.3
ARCSECOND = PI / 180 / 3600
_STEP = LONG(1e-20)


def earth_like(degree, seed, slope=2.0):
    """The Earth's mass and flattening, with random terms about as large as its own."""
    c, s = (x * 1e-5 / 5 ** (2 - slope) for x in random_coefficients(degree, seed, slope))
    c[0, 0] = 1
    if degree >= 2:
        c[2, 0] = -4.84165e-4
    return c, s


def scattered(heights, count=24, seed=0):
    """Random points, with both poles, the date line and both ends of the heights."""
    rng = np.random.default_rng(seed)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 360, count)
    low, high = heights or (0.0, 0.0)
    height = low + (high - low) * rng.uniform(size=count) ** 3
    lat[:5], lon[4], height[:3], height[4:6] = (90, -90, 90, -89.99, 0), 180, low, high
    return {"lat": lat, "lon": lon, "height": height}


def outer_series(c, s, gm=GM, radius=RADIUS):
    """The potential of 4π coefficients, as a function of Cartesian position."""

    def potential(position):
        r = np.sqrt((position * position).sum(axis=0))
        x, y, z = position / r
        cos, sin = np.ones((2, len(c), len(r)), r.dtype)
        sin[0] = 0
        for m in range(1, len(c)):
            cos[m], sin[m] = x * cos[m - 1] - y * sin[m - 1], x * sin[m - 1] + y * cos[m - 1]
        # The Legendre functions, without the powers of cos φ that cos and sin hold.
        before, row, total = cos[:0], cos[:1], c[0, 0] * cos[0]
        for n in range(1, len(c)):
            m = np.arange(n, dtype=LONG)[:, None]
            new = np.sqrt((4 * n * n - 1) / (n * n - m * m)) * z * row
            m = m[: n - 1]
            fall = (2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * (n * n - m * m))
            new[: n - 1] -= np.sqrt(fall) * before
            last = np.sqrt(LONG(3) if n == 1 else LONG(2 * n + 1) / (2 * n)) * row[-1:]
            before, row, k = row, np.concatenate([new, last]), slice(n + 1)
            terms = row * (c[n, k, None] * cos[k] + s[n, k, None] * sin[k])
            total = total + terms.sum(axis=0) * (radius / r) ** n
        return gm / r * total

    return potential


def slopes(function, position, frame):
    """The derivative along each direction of the frame."""
    return np.array([function(position + 1j * _STEP * way).imag / _STEP for way in frame])


def curvatures(function, position, frame, step=40):
    """The upper triangle of the second derivatives."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    rows = [
        sum(w * slopes(function, position + k * step * way, frame[i:]) for k, w in weights.items())
        for i, way in enumerate(frame)
    ]
    return np.concatenate(rows) / (12 * step)


@dataclass(frozen=True)
class Body:
    radius: float
    flattening: float
    gm: float
    spin: float

    @classmethod
    def of(cls, shape):
        numbers = shape.flattening, shape.geocentric_grav_const, shape.angular_velocity
        return cls(*map(LONG, (shape.semimajor_axis, *numbers)))

    def locate(self, lat, lon, height):
        """The position, and the directions east, north and up."""
        phi, lam = (np.asarray(x, LONG) * PI / 180 for x in (lat, lon))
        east = np.array([-np.sin(lam), np.cos(lam), 0 * lam])
        up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
        axes = self.radius * np.array([1, 1, 1 - self.flattening], LONG)[:, None]
        foot = axes**2 * up / np.sqrt(((axes * up) ** 2).sum(axis=0))
        return foot + height * up, np.array([east, np.cross(up, east, axis=0), up])

    def centrifugal(self, position):
        return self.spin**2 * (position[0] ** 2 + position[1] ** 2) / 2

    def normal(self, position):
        """The normal potential, with rotation."""
        r2, z2 = (position * position).sum(axis=0), position[2] ** 2
        if not self.flattening:
            return self.gm / np.sqrt(r2) + self.centrifugal(position)
        b = self.radius * (1 - self.flattening)
        focus = self.radius * np.sqrt(self.flattening * (2 - self.flattening))
        u2 = (r2 - focus**2 + np.sqrt((r2 - focus**2) ** 2 + 4 * focus**2 * z2)) / 2

        def q(x):
            if np.max(np.abs(x)) > 0.2:
                return ((1 + 3 / x**2) * np.arctan(x) - 3 / x) / 2
            return sum(-2 * k * x * (-x * x) ** k / (2 * k + 1) / (2 * k + 3) for k in range(16))

        x = focus / np.sqrt(u2)
        level = (self.spin * self.radius) ** 2 / 2 * q(x) / q(focus / b) * (z2 / u2 - 1 / LONG(3))
        return self.gm / focus * np.arctan(x) + level + self.centrifugal(position)


def _length(vector):
    return np.sqrt((vector * vector).sum(axis=0))


def quantity_from(name, body, position, frame, potential, gravitation):
    """A quantity, given the gravitational potential and its gradient in the frame."""
    gravity = gravitation + slopes(body.centrifugal, position, frame)
    whole, normal = potential + body.centrifugal(position), slopes(body.normal, position, frame)
    if name == "gravity_anomaly":
        for _ in range(6):
            position = position + frame[2] * (whole - body.normal(position)) / normal[2]
            normal = slopes(body.normal, position, frame)
    if name in ("gravity_anomaly", "gravity_disturbance"):
        return (_length(gravity) - _length(normal)) * 1e5
    if name == "deflection":
        xi = np.arctan2(-gravity[1], -gravity[2]) - np.arctan2(-normal[1], -normal[2])
        return np.array([np.arcsin(-gravity[0] / _length(gravity)), xi]) / ARCSECOND
    if name in ("height_anomaly", "geoid"):
        return (whole - body.normal(position)) / _length(normal)
    return {"potential": potential, "gravitation": gravitation, "gravity": gravity}[name]


def truth(name, function, shape, lat, lon, height=0.0):
    """A quantity of a potential, at positions on a Boule ellipsoid."""
    body = Body.of(shape)
    position, frame = body.locate(lat, lon, height)
    if name == "gradient":
        return curvatures(function, position, frame) * 1e9
    plain = name in ("potential", "height_anomaly", "geoid")
    gravitation = 0 * position if plain else slopes(function, position, frame)
    return quantity_from(name, body, position, frame, function(position), gravitation)
