"""Generated magnetic models with each time basis, and their field by an independent sum."""

import numpy as np
from scipy.interpolate import BSpline

import sphpipe
from sphpipe.models.timing.bases import Pieces, Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation
from tests.oracle import legendre_rows

RADIUS = 6_371_200.0
BREAKS = (2020.0, 2021.0, 2022.5, 2025.0)
LAWS = {
    "linear": Pieces(Clock(), (2020, 2025), (2020,)),
    "piecewise": Spline(Clock(), BREAKS, 2),
    "spline": Spline(Clock(), BREAKS, 4),
    "periodic": Pieces(Clock(), (2020, 2022.5, 2025), (2021, 2023), (0.5,)),
}


def weights(time_basis, year):
    """The weight of every set, without the package's time bases."""
    if time_basis == "linear":
        return np.array([1, year - 2020])
    if time_basis == "periodic":
        late = year >= 2022.5
        since = year - (2023 if late else 2021)
        return np.kron(
            [not late, late], [1, since, np.cos(4 * np.pi * since), np.sin(4 * np.pi * since)]
        )
    power = {"piecewise": 1, "spline": 3}[time_basis]
    return BSpline.design_matrix([year], np.pad(BREAKS, power, "edge"), power).toarray()[0]


def gauss(rng, size, degree, *leading):
    n = np.arange(degree + 1)[:, None]
    both = np.tril(rng.normal(size=(2, *leading, degree + 1, degree + 1)))
    both *= size * (n > 0) / np.maximum(n, 1) ** 3
    both[1, ..., 0] = 0
    return both


def magnetic_model(time_basis=None, degree=24, varying=24):
    rng = np.random.default_rng(5)
    model = sphpipe.Model.from_arrays(
        *gauss(rng, 2e4, degree), normalization="schmidt", kind="magnetic", radius=RADIUS
    )
    if time_basis is None:
        return model
    sets = gauss(rng, 500, varying, LAWS[time_basis].count)
    return model._with(_variation=Variation(LAWS[time_basis], *sets))


def coefficients_at(model, time_basis, year):
    both, varied = np.array(model._static), model._variation
    side = varied.degree + 1
    both[:, :side, :side] += np.einsum(
        "k,jknm->jnm", weights(time_basis, year), [varied.c, varied.s]
    )
    return both


def field_by_differences(both, lat, lon, height):
    """−∇V in nT by differences of sixth order, for coefficients ``both[point, 2, n, m]``."""
    phi, lam, e2 = np.radians(lat), np.radians(lon), 6.69437999014132e-3
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0 * lam])
    prime = 6_378_137 / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    place = up * (height + prime * np.array([[1], [1], [1 - e2]]))

    def potential(x, y, z):
        r, total = np.sqrt(x * x + y * y + z * z), 0
        for n, row in enumerate(legendre_rows(both.shape[-1] - 1, z / r, np.hypot(x, y) / r)):
            angle = np.arange(n + 1)[:, None] * np.arctan2(y, x)
            c, s = both[:, :, n, : n + 1].transpose(1, 2, 0)
            terms = row[: n + 1] * (c * np.cos(angle) + s * np.sin(angle))
            total += RADIUS * (RADIUS / r) ** (n + 1) * terms.sum(0) / np.sqrt(2 * n + 1)
        return total

    step, stencil = 3000.0, {1: 45, 2: -9, 3: 1, -1: -45, -2: 9, -3: -1}
    return np.array(
        [
            -sum(w * potential(*(place + k * step * axis)) for k, w in stencil.items()) / 60 / step
            for axis in (east, np.cross(up, east, axis=0), up)
        ]
    )


def scattered(count, low, high, first=2020.0, last=2025.0):
    rng = np.random.default_rng(count)
    ranges = {"lat": (-90, 90), "lon": (-180, 360), "height": (low, high), "time": (first, last)}
    return {name: rng.uniform(*ends, count) for name, ends in ranges.items()}
