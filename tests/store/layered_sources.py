"""Small models whose quantities need shells."""

from dataclasses import replace

import numpy as np

import sphpipe
from tests.oracle import random_coefficients

GM, RADIUS = 3.986004415e14, 6378136.3


def earth(seed=0, degree=22, epoch=None):
    c, s = (1e-5 * x for x in random_coefficients(degree, seed, 2))
    c[0, 0], c[2, 0] = 1, c[2, 0] - 4.84e-4
    model = sphpipe.Model.from_arrays(
        c, s, kind="gravity", gm=GM, radius=RADIUS, tide_system="tide_free"
    )
    return replace(model, epoch=epoch and np.datetime64(epoch))


MONTHS = [earth(0, epoch="2020-01-15"), earth(1, epoch="2020-02-15")]
# Two parts of a few layers each.
TWO_PARTS = {"quantity": "potential", "heights": (0, 100), "eps": 1e-3}
POINT = {"lat": 10.0, "lon": 20.0, "height": 50.0, "time": "2020-02-01"}
