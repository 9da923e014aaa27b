import numpy as np
import pytest

from sphpipe.grids.geometry import Grid
from sphpipe.models import legendre
from sphpipe.models.series import Series
from sphpipe.models.synthesis import WIDEST_CAP, rings_rounding, synthesize_rings
from tests.oracle import LONG, direct_sum, random_coefficients


def coefficients(kind, degree):
    c, s = random_coefficients(degree, 1, slope=2.0 if kind == "red" else 0.0)
    if kind in ("zonal", "spike"):
        c[:], s[:] = 0, 0
        c[degree if kind == "zonal" else slice(None), 0] = 1
    return c, s


@pytest.mark.parametrize("cap", [0, 0.02, WIDEST_CAP])
@pytest.mark.parametrize("kind", ["white", "red", "zonal", "spike"])
def test_rounding_stays_within_its_allowance(kind, cap):
    c, s = coefficients(kind, 400)
    series, grid = Series.of(c, s), Grid.whole(800, 1600)
    values = synthesize_rings(series, grid, np.arange(801), cap)
    rows = np.r_[0:9, 20, 76:80, 200, 399:402, 720:725, 792:801]
    truth = direct_sum(c, s, rows.astype(LONG) * 180 / 800 - 90, LONG(7) * 180 / 800)
    absolute, ratio = rings_rounding(series, cap)
    assert np.abs(values[rows, 7] - truth).max() < min(absolute, ratio * np.abs(values).max())


def test_rows_beyond_the_poles_continue_the_series():
    c, s = random_coefficients(5, 2)
    grid, rows = Grid.whole(10, 20), np.arange(-23, 35)
    truth = direct_sum(c, s, grid.lat.degrees(rows)[:, None], grid.lon.degrees(np.arange(20)))
    np.testing.assert_allclose(
        synthesize_rings(Series.of(c, s), grid, rows, 0.4), truth, atol=1e-13
    )


def test_direct_sum_survives_underflow_at_a_high_degree():
    # sin(θ)**m leaves the range of float64 at 68° for orders that still count.
    c, s = random_coefficients(2200, 3)
    lat, lon = np.array([68.4, -89.99, 0.3]), np.array([12.3, 359.9, -7000.25])
    truth = direct_sum(c, s, lat, lon)
    np.testing.assert_allclose(legendre.direct_sum(Series.of(c, s), lat, lon), truth, atol=2e-8)
