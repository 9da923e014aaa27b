"""The bounds and sums on which evaluation without a build rests."""

from itertools import product

import boule
import numpy as np
import pytest

import sphpipe
from sphpipe.grids.geometry import Grid
from sphpipe.models.bodies import choose_ellipsoid
from sphpipe.models.bounds import derivative_peaks, rounding_ratios
from sphpipe.models.point_sums import Positions, point_sums
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import GM, RADIUS, Body, earth_like, outer_series, scattered

MODEL = sphpipe.Model.from_arrays(*earth_like(2, 0), kind="gravity", gm=GM, radius=RADIUS)
WGS84, BODY = choose_ellipsoid(None, MODEL), Body.of(boule.WGS84)


def series_of(c, s):
    return Series.of(c, s, np.ones_like(c))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_derivative_peaks_bound_every_derivative_of_every_harmonic(order):
    for m in [*range(10), None]:
        c, s = random_coefficients(9, 1)
        if m is not None:
            c, s = c * (np.arange(10) == m), 0 * s
        series = series_of(c, s)
        bound = derivative_peaks(series, order, 3.0)
        for axes in product("xyz", repeat=order):
            assert (derivative(series, "".join(axes), 3.0).peaks <= bound * (1 + 1e-14)).all()


@pytest.mark.parametrize("heights", [(-3e6, 0), (-500, 9e3), (0, 6e8)])
def test_a_point_is_its_foot_scaled(heights):
    points = scattered(heights, 200)
    foot, radial = WGS84.foot(points["lat"], points["height"])
    scaled = BODY.locate(foot, points["lon"], 0)[0] * (1 + radial / WGS84.polar_radius)
    position = BODY.locate(**points)[0]
    assert (np.abs(scaled - position) <= 2e-15 * (RADIUS + np.abs(points["height"]))).all()


@pytest.mark.parametrize(("low", "high"), [(-500, 9500), (-4e5, -2e5), (1e5, 9e5)])
def test_the_layers_of_a_shell_sum_to_the_series_within_it(low, high):
    c, s = random_coefficients(10, 4)
    shell, grid = RadialShell(WGS84, RADIUS, low, high), Grid.for_band((10, 10), 2)
    rows = np.arange(grid.lat.count)
    layers = np.array(list(shell.rings(series_of(c, s), [""], grid, rows)))[:, :, 3]
    feet = BODY.locate(grid.lat.degrees(rows), np.full(len(rows), grid.lon.degrees(3)), 0)[0]
    for x in (-1, -0.3, 0.8, 1):
        scale = 1 + ((low + high) / 2 + x * (high - low) / 2) / WGS84.polar_radius
        expected = outer_series(c, s, RADIUS)(feet * scale)
        assert np.abs(np.polynomial.chebyshev.chebval(x, layers) - expected).max() < 1e-12
        assert (scale ** -np.arange(1, 12.0) <= shell.growth(10) * (1 + 1e-14)).all()


@pytest.mark.parametrize(("degree", "slope"), [(0, 0), (1, 0), (17, 0), (200, 0), (200, 2)])
@pytest.mark.parametrize("aligned", [False, True])
def test_point_sums_round_within_their_allowance(degree, slope, aligned):
    c, s = random_coefficients(degree, degree, slope)
    if aligned:
        c, s = np.abs(c) * (np.arange(degree + 1) == 0), 0 * s
    series, points = series_of(c, s), scattered(None, 40)
    lat, lon = points["lat"], points["lon"]
    (values,) = point_sums(series, Positions.on_sphere(lat, lon))
    error = np.abs(values - direct_sum(c, s, lat, lon)).max()
    assert error <= rounding_ratios(degree) @ series.peaks
    assert point_sums(series, Positions.on_sphere(lat[7:8], lon[7:8]))[0, 0] == values[7]
