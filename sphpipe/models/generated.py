"""A made-up model with a realistic spectrum, for demonstrations and benchmarks."""

import numpy as np

from sphpipe.models.model import Model

_EARTH_RADIUS = 6.371e6


def geoid_like(degree: int, seed: int = 0) -> Model:
    """Random coefficients in metres that follow Kaula's rule, 1e-5 / n², from degree 2."""
    rng = np.random.default_rng(seed)
    c, s = np.zeros((degree + 1, degree + 1)), np.zeros((degree + 1, degree + 1))
    for n in range(2, degree + 1):
        size = _EARTH_RADIUS * 1e-5 / n**2
        c[n, : n + 1], s[n, 1 : n + 1] = rng.normal(0, size, n + 1), rng.normal(0, size, n)
    return Model.from_arrays(c, s, name="generated", units="m")
