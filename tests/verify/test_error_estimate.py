"""`Field.error_estimate` of the band-limited methods, against the error on a known field."""

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.methods.matrix_free import LobattoNodes
from tests.builder.test_grid_kinds import LATITUDES, octahedral, reduced

pytestmark = pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")


def rough(lat, lon):
    """Plane waves of every length down to a degree or two, whose power falls as 1 / degree²."""
    rng, (phi, lam) = np.random.default_rng(0), np.radians(np.broadcast_arrays(lat, lon))
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)
    numbers, ways = np.arange(1, 201), rng.normal(size=(3, 200))
    phases = up.astype(float) @ (ways / np.linalg.norm(ways, axis=0) * numbers)
    return np.cos(phases + rng.uniform(0, 7, 200)) @ (1 / numbers)


def sampled(lat, lon):
    return xr.DataArray(rough(lat[:, None], lon), {"lat": lat, "lon": lon})


def uneven(first, last):
    return np.arange(first, last, 5) + np.random.default_rng(1).uniform(1, 4, (last - first) // 5)


EVEN, LOBATTO = (np.linspace(-90, 90, 37), np.arange(0, 360, 5.0)), LobattoNodes(36)
CASES = {
    "band-limited": lambda: (sampled(*EVEN), {}),
    "regional": lambda: (sampled(*[np.arange(-70, 70, 2.0)] * 2), {"degree": 40, "eps": 1e-4}),
    "quasi": lambda: (sampled(uneven(-90, 90), uneven(0, 360)), {"method": "quasi"}),
    "circular": lambda: (
        reduced(rough, LATITUDES["Gaussian"](36), octahedral(36, 20)).astype(float),
        {"method": "circular"},
    ),
    "low pass": lambda: (sampled(*EVEN), {"method": "spherical-needlet", "degree": 4}),
    "Lobatto": lambda: (sampled(LOBATTO.lat, LOBATTO.lon), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_within_a_factor_of_three_of_the_error(case):
    source, options = CASES[case]()
    field, (lat, lon) = (
        sphpipe.build(source, **options),
        np.random.default_rng(2).uniform(-40, 40, (2, 2000)),
    )
    error = np.sqrt(np.mean((field.evaluate(lat=lat, lon=lon) - rough(lat, lon)) ** 2))
    assert error / 3 < field.error_estimate < 3 * error
