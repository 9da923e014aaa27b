"""Expected values are SciPy's polynomials, closed forms and the paper's tables."""

import dask.array as da
import numpy as np
import pytest
from scipy import integrate, special

from sphpipe import SphpipeError
from sphpipe.errors import SphpipeWarning
from sphpipe.methods.spherical_needlets import Cubature, NeedletKernel, SphericalNeedlets

RULES = ["clenshaw-curtis", "fejer", "gauss"]
_rng = np.random.default_rng(0)
LAT = np.r_[90, -90, 90 - 1e-9, -89.9, 45, -45, 45 + 1e-9, 0, 0, _rng.uniform(-90, 90, 400)]
LON = np.r_[10, -70, 200, 0, 90, 270, 90, -1e-20, 360, _rng.uniform(-720, 720, 400)]


def cosine(lat, lon, centre):
    a, b = np.radians(lat), np.radians(centre[0])
    return np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(np.radians(lon - centre[1]))


def harmonic(degree):
    """Of exactly this degree, with peaks near both poles and at the equator."""
    centres = [(86, 30), (3, 359), (-50, 100)]
    return lambda lat, lon: sum(special.eval_legendre(degree, cosine(lat, lon, c)) for c in centres)


def on(cubature, function):
    return function(cubature.lat[:, None], cubature.lon)


def error(needlets, function):
    return np.abs(needlets.evaluate(lat=LAT, lon=LON) - function(LAT, LON)).max()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("steps", [1, 2, 7, 8, 51])
def test_cubature_is_exact_below_its_order_and_not_at_it(rule, steps):
    cubature = Cubature(rule, steps, 200)
    degrees = np.arange(cubature.order + 1)[:, None]
    means = special.eval_legendre(degrees, np.cos(cubature.angles)) @ cubature.weights
    assert (cubature.weights > 0).all()
    np.testing.assert_allclose(means[:-1], degrees[:-1, 0] == 0, atol=1e-14)
    if rule != "clenshaw-curtis" or steps % 2:
        assert abs(means[-1]) > 1e-7


def test_kernel_has_the_extrema_and_radius_of_tables_1_and_2():
    kernel = NeedletKernel(1000, tau=4, eps=1e-7)
    np.testing.assert_allclose(
        kernel([0, 1.6575e-3, 8.6708e-3]), [9.2049e6, -9.185e5, 1.5374], 1e-4
    )
    assert kernel.delta == pytest.approx(0.00919, abs=5e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("degree", "tau", "eps"),
    [(1, 1, 1e-7), (5, 2, 1e-7), (41, 1, 1e-4), (40, 2, 1e-7), (30, 4, 1e-11), (60, 0.5, 1e-7)],
)
def test_polynomials_are_reproduced_with_and_without_turned_caps(rule, degree, tau, eps):
    cubature, function = Cubature.for_degree(rule, degree, tau), harmonic(degree)
    values = on(cubature, function)
    needlets = SphericalNeedlets(values, cubature, degree, eps=eps)
    assert error(needlets, function) <= eps * np.abs(values).max()
    assert error(needlets.with_caps(function), function) <= eps * np.abs(values).max()


@pytest.mark.parametrize("rule", RULES)
def test_ring_just_beyond_delta_does_not_spoil_a_constant_at_the_pole(rule):
    cubature = Cubature.for_degree(rule, 20, 6)
    needlets = SphericalNeedlets(np.ones(cubature.shape), cubature, 20, eps=1e-5)
    assert error(needlets, lambda lat, lon: 1) <= 1e-5


def test_narrow_kernel_on_a_shifted_grid_reproduces_a_sectoral_harmonic():
    def function(lat, lon):
        return np.cos(np.radians(lat)) ** 300 * np.cos(300 * np.radians(lon))

    cubature = Cubature("gauss", 901, 1803, west=-179.3)
    assert error(SphericalNeedlets(on(cubature, function), cubature, 300), function) < 1e-7


@pytest.mark.parametrize("rule", RULES)
def test_local_sum_is_the_plain_sum_over_the_nodes_within_its_radius(rule):
    cubature = Cubature.for_degree(rule, 15, 3)
    values = np.random.default_rng(1).uniform(-1, 1, cubature.shape)
    needlets = SphericalNeedlets(values, cubature, 15, eps=1e-3)
    for lat, lon in zip(LAT[:30], LON[:30], strict=True):
        cosines = cosine(cubature.lat[:, None], cubature.lon, (lat, lon))
        angles = np.arccos(np.clip(cosines, -1, 1))
        terms = needlets.kernel(angles) * values * cubature.weights[:, None] / cubature.columns
        expected = terms[angles <= needlets.kernel.radius].sum()
        assert needlets.evaluate(lat=lat, lon=lon) == pytest.approx(expected, abs=1e-3 / 50)


def test_caps_are_served_from_the_turned_grid_alone():
    cubature = Cubature.for_degree("gauss", 40)
    needlets = SphericalNeedlets(np.zeros(cubature.shape), cubature, 40)
    capped = needlets.with_caps(lambda lat, lon: np.ones_like(lat))
    np.testing.assert_allclose(capped.evaluate(lat=LAT, lon=LON), np.abs(LAT) > 45, atol=1e-7)


def test_undersampled_grid_aliases_only_the_high_degrees_and_warns():
    cubature = Cubature("gauss", 50, 100)

    def error_with(size):
        def function(lat, lon):
            return harmonic(20)(lat, lon) + size * harmonic(40)(lat, lon)

        with pytest.warns(SphpipeWarning, match="up to degree 20"):
            return error(SphericalNeedlets(on(cubature, function), cubature, 40, tau=1), function)

    assert error_with(0) < 1e-7
    assert 1e-3 < error_with(1) < 1
    assert error_with(1e-4) < 1e-4


def test_band_limit_test_says_yes_and_no():
    cubature = Cubature.for_degree("gauss", 12)
    low, high = on(cubature, harmonic(12)), on(cubature, harmonic(24))
    assert SphericalNeedlets(low, cubature, 12).residual() < 1e-7
    assert SphericalNeedlets(low + 1e-4 * high, cubature, 12).residual() > 1e-5


def test_error_for_a_function_with_a_kink_falls_at_the_rate_of_best_approximation():
    def function(lat, lon):
        return np.abs(np.sin(np.radians(lat))) ** 3 + 0 * lon

    grids = {degree: Cubature.for_degree("gauss", degree) for degree in (16, 64)}
    coarse, fine = (
        error(SphericalNeedlets(on(grid, function), grid, degree, eps=1e-10), function)
        for degree, grid in grids.items()
    )
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(3, abs=0.2)


def test_truncated_kernel_reproduces_a_polynomial_on_the_three_sphere():
    kernel, order = NeedletKernel(12, tau=4, eps=1e-6, dimension=3), 72
    u, u_weights = special.roots_chebyu(order // 2)
    v, v_weights = special.roots_legendre(order // 2)
    u, v, turn = np.meshgrid(u, v, np.arange(order) * 2 * np.pi / order, indexing="ij")
    r, s = np.sqrt(1 - u**2), np.sqrt(1 - v**2)
    nodes = np.stack([u, r * v, r * s * np.cos(turn), r * s * np.sin(turn)], axis=-1)
    weights = np.outer(u_weights, v_weights)[..., None] / (np.pi * order)
    points = np.random.default_rng(2).normal(size=(6, 4))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    weighted = weights * special.eval_chebyu(12, nodes @ points[0]) / 13
    assert kernel.delta < np.pi / 2
    for point in points:
        angles = np.arccos(nodes @ point)
        near = angles <= kernel.delta
        expected = special.eval_chebyu(12, point @ points[0]) / 13
        assert kernel(angles[near]) @ weighted[near] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
def test_kernel_has_mean_one_and_leaves_eps_beyond_delta(dimension):
    kernel = NeedletKernel(30, 2, 1e-6, dimension)

    def integral(function, start):
        angles = np.linspace(start, np.pi, 20001)
        return integrate.simpson(function(angles) * np.sin(angles) ** (dimension - 1), x=angles)

    area = integral(np.ones_like, 0)
    assert integral(kernel, 0) / area == pytest.approx(1, abs=1e-7)
    tail = integral(lambda angles: np.abs(kernel(angles)), kernel.delta)
    assert tail / area == pytest.approx(1e-6, rel=0.03)


@pytest.mark.parametrize("leading", [(), (2, 3)])
def test_numpy_and_dask_points_give_the_same_bits(leading):
    cubature, scales = Cubature.for_degree("fejer", 20), np.arange(1, 1 + np.prod(leading))
    scales, function = scales.reshape(leading), harmonic(20)

    def layers(lat, lon):
        return np.multiply.outer(scales, function(lat, lon))

    needlets = SphericalNeedlets(on(cubature, layers), cubature, 20).with_caps(layers)
    lat, lon = np.append(LAT[:59], np.nan), LON[:60]
    np.testing.assert_allclose(needlets.evaluate(lat=lat, lon=lon), layers(lat, lon), atol=1e-6)
    for north, east in [
        (da.from_array(lat, 17), da.from_array(lon, 25)),
        (da.from_array(lat, 31)[:, None], lon[:5]),
        (50.0, da.from_array(lon, 25)),
    ]:
        lazy = needlets.evaluate(lat=north, lon=east)
        assert isinstance(lazy, da.Array)
        expected = needlets.evaluate(lat=np.asarray(north), lon=np.asarray(east))
        np.testing.assert_array_equal(lazy.compute(scheduler="sync"), expected, strict=True)


def test_bad_input_is_refused():
    grid = Cubature("gauss", 8, 16)
    ones = np.ones(grid.shape)
    needlets = SphericalNeedlets(ones, grid, 4)
    for call, message in [
        (lambda: Cubature("simpson", 8, 16), "Unknown cubature"),
        (lambda: SphericalNeedlets(ones, grid, 8), "finer grid"),
        (lambda: SphericalNeedlets(ones, grid, 0), "whole number"),
        (lambda: SphericalNeedlets(ones, grid, 4, tau=9), "Lower one"),
        (lambda: SphericalNeedlets(ones, grid, 4, eps=1e-14), "eps="),
        (lambda: SphericalNeedlets(ones.T, grid, 4), "rows and columns"),
        (lambda: SphericalNeedlets(np.ma.masked_equal(ones, 1), grid, 4), "missing"),
        (lambda: needlets.evaluate(lat=[0, 91], lon=0), "point 1: latitude 91"),
        (lambda: needlets.evaluate(lat=0, lon=np.inf), "not on the sphere"),
        (lambda: needlets.evaluate(lat=[0, 1], lon=[0, 1, 2]), "broadcast"),
        (lambda: needlets.with_caps(lambda lat, lon: 1.0), "must give"),
    ]:
        with pytest.raises(SphpipeError, match=message):
            call()
