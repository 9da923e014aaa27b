import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from scipy import special

from benchmarks.papers.matrix_free import PRINTED, error
from sphpipe.errors import InputError
from sphpipe.methods.matrix_free import EquiangularNodes, LobattoNodes

both = pytest.mark.parametrize("kind", [EquiangularNodes, LobattoNodes])


def member(degree, seed=0):
    """A random member of X_N in the form of equation (2.3), and its integral."""
    rng = np.random.default_rng(seed)
    zonal, others = rng.normal(size=degree + 1), rng.normal(size=(degree, degree - 1, 2)) @ [1, 1j]

    def at(lat, lon):
        z, sine, east = np.sin(np.radians(lat)), np.cos(np.radians(lat)), np.radians(lon)
        return legendre.legval(z, zonal) + sum(
            (sine ** (2 - m % 2) * chebyshev.chebval(z, terms) * np.exp(1j * m * east)).real
            for m, terms in enumerate(others, 1)
        )

    return at, 4 * np.pi * zonal[0]


def basis(degree, lat, lon):
    """The functions of equation (2.13), not normalised, by point."""
    z, east = np.sin(np.radians(lat)), np.radians(lon)
    columns = [special.lpmv(0, n, z) + 0j for n in range(degree + 1)]
    for m in {*range(-degree, degree + 1)} - {0}:
        order = 2 - m % 2
        columns += [
            special.lpmv(order, n + order, z) * np.exp(1j * m * east) for n in range(degree - 1)
        ]
    return np.transpose(columns)


@both
@pytest.mark.parametrize("degree", [2, 3, 4, 9, 32])
def test_the_whole_space_is_reproduced(kind, degree):
    nodes, (at, _) = kind(degree), member(degree)
    lat, lon = np.random.default_rng(1).uniform(-1, 1, (2, 60)) * [[90], [400]]
    lat[:2] = -90, 90
    values = at(nodes.lat[:, None], nodes.lon)
    found = nodes.interpolate(values).evaluate(lat=lat, lon=lon)
    assert np.abs(found - at(lat, lon)).max() < 1e-13 * np.abs(values).max()


@both
@pytest.mark.parametrize("degree", [2, 5, 64])
def test_noise_is_interpolated_at_the_nodes_in_every_layer(kind, degree):
    nodes = kind(degree)
    values = np.random.default_rng(degree).uniform(-1, 1, (2, 3, degree + 1, 2 * degree + 1))
    found = nodes.interpolate(values).on_grid(lat=nodes.lat, lon=nodes.lon)
    values[..., [0, -1], :] = values[..., [0, -1], :].mean(axis=-1, keepdims=True)
    assert np.abs(found - values).max() < 2e-13


@pytest.mark.parametrize("degree", [3, 4, 101, 300])
def test_lobatto_rings_are_the_zeros_of_a_jacobi_polynomial(degree):
    zeros = special.roots_jacobi(degree - 1, 1, 1)[0]
    assert np.sin(np.radians(LobattoNodes(degree).lat)) == pytest.approx([-1, *zeros, 1], abs=1e-15)


@pytest.mark.parametrize("degree", [2, 3, 8, 21])
def test_the_minimal_rule_is_exact_up_to_degree_2n_minus_1_and_no_further(degree):
    nodes, (at, integral) = LobattoNodes(degree), member(2 * degree - 1)
    assert nodes.integrate(at(nodes.lat[:, None], nodes.lon)) == pytest.approx(integral, abs=1e-12)
    beyond = special.eval_legendre(2 * degree, np.sin(np.radians(nodes.lat)))
    assert abs(nodes.integrate(beyond[:, None] + 0 * nodes.lon)) > 1


def test_moving_the_rings_stays_within_its_allowance_for_rounding():
    nodes, even = LobattoNodes(200), EquiangularNodes(200)

    def waves(on):
        angles, turns = on._rings()[0][:, None], np.arange(401) * 8 * np.arctan(np.longdouble(1))
        odd = np.sin(199 * angles) * np.cos(199 * turns / 401)
        return (np.cos(200 * angles) + odd).astype(float) / 2

    assert np.abs(nodes.equiangular(waves(nodes)) - waves(even)).max() < nodes.rounding() < 1e-13


@both
@pytest.mark.parametrize("degree", [2, 3, 6, 7])
def test_the_lebesgue_constant_is_that_of_the_inverted_matrix(kind, degree):
    nodes = kind(degree)
    lat, lon = (x.ravel() for x in np.meshgrid(nodes.lat[1:-1], nodes.lon))
    matrix = basis(degree, np.append(lat, [-90, 90]), np.append(lon, [0, 0]))
    lat, lon = np.meshgrid(np.linspace(-90, 90, 241), np.linspace(0, nodes.lon[1], 17))
    sums = np.abs(basis(degree, lat.ravel(), lon.ravel()) @ np.linalg.inv(matrix)).sum(axis=1)
    assert sums.max() - 1e-6 <= nodes.lebesgue_constant() < 1.003 * sums.max()


def test_the_lebesgue_constant_of_i_n_grows_as_the_square_of_the_logarithm():
    degrees = np.array([8, 16, 32, 64])
    constants = np.array([EquiangularNodes(n).lebesgue_constant() for n in degrees])
    assert (np.diff(constants / np.log(degrees) ** 2) < 0).all()
    assert (np.diff(constants, 2) > 0).all()


def test_the_lebesgue_constant_of_g_n_outgrows_the_square_root_that_the_paper_conjectures():
    degrees = np.array([8, 16, 32, 64])
    ratios = np.array([LobattoNodes(n).lebesgue_constant() for n in degrees]) / degrees**0.5
    assert (np.diff(ratios) > 0.3).all()
    assert (np.diff(ratios / np.log(degrees)) < 0).all()


@pytest.mark.parametrize("operator", "IG")
def test_the_rate_of_convergence_follows_the_smoothness(operator):
    # f6 has a pole at z = 1.01, which fixes its geometric rate. f7 has corners.
    rate = math.log(error(operator, 6, 64) / error(operator, 6, 128)) / 64
    assert rate == pytest.approx(math.acosh(1.01), rel=0.01)
    assert error(operator, 7, 32) / error(operator, 7, 128) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("operator", "function", "errors"),
    [
        ("I", 2, {4: 1.02e-3, 8: 2.20e-8}),
        ("I", 4, {16: 7.15e-3}),
        ("I", 6, {32: 1.08e-2, 64: 1.16e-4, 128: 1.39e-8}),
        ("G", 2, {8: 3.46e-8}),
        ("G", 4, {16: 5.71e-3}),
        ("G", 6, {128: 1.49e-8}),
    ],
)
def test_the_errors_of_f2_f4_and_f6_match_an_independent_computation(operator, function, errors):
    assert {n: error(operator, function, n) for n in errors} == pytest.approx(errors, rel=0.005)


def test_the_printed_errors_of_f3_are_ten_times_too_large():
    # The paper's fewer points find a little less than the maximum.
    printed = PRINTED[2][2][8][2]
    assert printed / 10 <= error("I", 3, 8) < printed / 9


def test_the_printed_error_of_f10_in_table_4_exceeds_the_maximum():
    assert error("I", 10, 16) == pytest.approx(3.86e-2, rel=0.005)
    assert error("I", 10, 16) < PRINTED[4][2][16][4] / 4


def test_the_printed_error_of_f8_in_table_5_has_the_wrong_exponent():
    assert 5.698e-2 <= error("G", 8, 16) < 2 * 5.698e-2


@pytest.mark.parametrize(
    ("degree", "errors"),
    [
        (32, {5: 7.48e-7, 7: 3.75e-2, 8: 3.48e-2, 9: 3.30e-3, 10: 1.19e-2}),
        (128, {7: 9.93e-3, 8: 9.38e-3, 9: 7.88e-4, 10: 6.81e-4}),
    ],
)
def test_a_dense_grid_finds_larger_errors_than_the_paper_prints(degree, errors):
    assert {f: error("I", f, degree) for f in errors} == pytest.approx(errors, rel=0.005)


def test_bad_input_is_refused():
    nodes = LobattoNodes(2)
    with pytest.raises(InputError, match="whole number from 2"):
        EquiangularNodes(1)
    with pytest.raises(InputError, match=r"ends in \(3, 5\)"):
        nodes.interpolate(np.ones((5, 3)))
    for values in (np.full((3, 5), np.nan), np.ones((3, 5)) * 1j, np.ma.masked_all((3, 5))):
        with pytest.raises(InputError, match="finite real"):
            nodes.integrate(values)
    with pytest.raises(InputError, match="beyond ±90°"):
        nodes.interpolate(np.ones((3, 5))).evaluate(lat=91, lon=0)
