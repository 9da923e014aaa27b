"""Direct sums in extended precision, which share no code with sphpipe."""

import numpy as np

LONG = np.longdouble
PI = 4 * np.arctan(LONG(1))


def random_coefficients(degree, seed, slope=0.0):
    """4π coefficients c[n, m] and s[n, m] whose size falls as (n + 1)**-slope."""
    rng = np.random.default_rng(seed)
    size = (degree + 1, degree + 1)
    c, s = np.tril(rng.normal(size=(2, *size))) / np.arange(1, degree + 2)[:, None] ** slope
    s[:, 0] = 0
    return c, s


def legendre_rows(degree, sin_lat, cos_lat):
    """For n = 0, 1, …, the 4π functions of orders 0 to n, of shape (n + 1, points)."""
    before, row = np.zeros((0, len(sin_lat)), LONG), np.ones((1, len(sin_lat)), LONG)
    yield row
    for n in range(1, degree + 1):
        m = np.arange(n, dtype=LONG)[:, None]
        new = np.empty((n + 1, len(sin_lat)), LONG)
        new[:n] = np.sqrt((4 * n * n - 1) / (n * n - m * m)) * sin_lat * row
        m = m[: n - 1]
        new[: n - 1] -= (
            np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * (n * n - m * m))) * before
        )
        new[n] = np.sqrt(LONG(3) if n == 1 else LONG(2 * n + 1) / (2 * n)) * cos_lat * row[-1]
        before, row = row, new
        yield row


def direct_sum(c, s, lat, lon):
    """The series with 4π coefficients and no Condon–Shortley phase, at points in degrees."""
    lat, lon = np.broadcast_arrays(lat, lon)
    phi, lam = (
        lat.ravel().astype(LONG) * PI / 180,
        np.fmod(lon.ravel().astype(LONG), 360) * PI / 180,
    )
    angles = np.arange(len(c))[:, None] * lam
    cos, sin = np.cos(angles), np.sin(angles)
    total = np.zeros(len(phi), LONG)
    for n, row in enumerate(legendre_rows(len(c) - 1, np.sin(phi), np.cos(phi))):
        k = slice(n + 1)
        total += (row * (c[n, k, None] * cos[k] + s[n, k, None] * sin[k])).sum(axis=0)
    return total.astype(float).reshape(lat.shape)
