import numpy as np
import pytest

from benchmarks.papers.quasi import GLOBAL, benchmark, errors, random_angles, with_mirror
from sphpipe.errors import InputError
from sphpipe.methods.quasi import CircleOperator, OrthonormalPolynomials, on_sphere, on_torus

THETA, PHI = np.linspace(0, np.pi, 41), np.linspace(0, 2 * np.pi, 67)


def random_wave(degree, rng):
    sizes, phases = rng.normal(size=(2, degree + 1))
    return lambda angles: np.cos(np.outer(angles, np.arange(degree + 1)) + 3 * phases) @ sizes


def random_polynomial(degree, rng):
    """A polynomial in x, y and z, on tensor grids."""
    axes = rng.normal(size=(degree, 4))

    def values(theta, phi):
        sines, z = np.sin(theta)[:, None], np.cos(theta)[:, None]
        x, y = sines * np.cos(phi), sines * np.sin(phi)
        return np.prod([a * x + b * y + c * z + d for a, b, c, d in axes], axis=0)

    return values


@pytest.mark.parametrize("seed", range(3))
def test_rkpw_polynomials_are_orthonormal_on_random_nodes(seed):
    rng = np.random.default_rng(seed)
    x, weights = np.cos(random_angles(200, rng)), rng.uniform(0.5, 2, 200)
    p = OrthonormalPolynomials.of(x, weights, 190)(x)
    assert abs((p * weights) @ p.T - np.eye(190)).max() < 1e-10


def test_rkpw_recovers_the_legendre_recurrence_from_a_gauss_rule():
    found, k = OrthonormalPolynomials.of(*np.polynomial.legendre.leggauss(60), 60), np.arange(1, 60)
    assert abs(found.alpha).max() < 1e-13
    assert found.beta == pytest.approx([2**0.5, *(k / np.sqrt(4 * k**2 - 1))], abs=1e-13)


@pytest.mark.parametrize("degree", [0, 1, 2, 15, 28])
def test_t_reproduces_polynomials_of_half_its_degree(degree):
    rng = np.random.default_rng(degree)
    half, free = random_angles(32, rng), 2 * random_angles(65, rng)
    wave = random_wave((degree + 1) // 2, rng)
    for nodes, operator in (
        (with_mirror(half), CircleOperator.mirrored(half, degree)),
        (free, CircleOperator.anywhere(free, degree)),
    ):
        assert abs(operator(wave(nodes), PHI) - wave(PHI)).max() < 1e-11


def test_t_on_even_nodes_is_the_de_la_vallee_poussin_mean():
    half = (np.arange(20) + 0.5) * np.pi / 20
    operator = CircleOperator.mirrored(half, 9)
    for k, gain in {5: 1, 6: 0.8, 9: 0.2, 10: 0}.items():
        found = operator(np.sin(k * with_mirror(half) + 1), PHI)
        assert found == pytest.approx(gain * np.sin(k * PHI + 1), abs=1e-13)
    # Its norm is 1/3 + 2√3/π when the nodes are dense.
    dense = CircleOperator.mirrored((np.arange(997) + 0.5) * np.pi / 997, 9)
    assert dense.lebesgue_constant() == pytest.approx(1 / 3 + 2 * 3**0.5 / np.pi, rel=1e-3)


def test_rkpw_and_qr_give_one_operator_with_weights_and_poles():
    rng = np.random.default_rng(0)
    half, weights = np.r_[0, random_angles(30, rng), np.pi], rng.uniform(0.5, 2, 32)
    by_qr = CircleOperator.anywhere(with_mirror(half), 25, np.r_[weights, weights[::-1]])
    assert abs(CircleOperator.mirrored(half, 25, weights).matrix - by_qr.matrix).max() < 1e-12


def test_u_reproduces_bivariate_polynomials_of_half_its_degrees():
    rng = np.random.default_rng(1)
    theta, phi = random_angles(20, rng), random_angles(30, rng)
    terms = [(random_wave(8, rng), random_wave(12, rng)) for _ in range(3)]

    def field(theta, phi):
        return sum(np.outer(down(theta), along(phi)) for down, along in terms)

    operators = CircleOperator.mirrored(theta, 15), CircleOperator.mirrored(phi, 23)
    fit = on_torus(field(with_mirror(theta), with_mirror(phi)), *operators)
    assert abs(fit.on_grid(PHI, PHI) - field(PHI, PHI)).max() < 1e-11


@pytest.mark.parametrize("seed", range(3))
def test_v_reproduces_spherical_polynomials_without_opposite_longitudes(seed):
    rng = np.random.default_rng(seed)
    theta, phi, field = (
        random_angles(20, rng),
        2 * random_angles(41, rng),
        random_polynomial(8, rng),
    )
    operators = CircleOperator.mirrored(theta, 15), CircleOperator.anywhere(phi, 15)
    fit, truth = on_sphere(field(theta, phi), *operators), field(THETA, PHI)
    assert abs(fit.on_grid(THETA, PHI) - truth).max() < 1e-12 * abs(truth).max()
    assert abs(fit.equiangular(40, 66) - truth[:, :-1]).max() < 1e-12 * abs(truth).max()


def test_v_of_noise_is_u_less_the_line_through_its_poles():
    rng = np.random.default_rng(2)
    theta, half = random_angles(16, rng), random_angles(16, rng)
    values = rng.normal(size=(16, 32))
    rows, columns = (
        CircleOperator.mirrored(theta, 12),
        CircleOperator.anywhere(np.r_[half, half + np.pi], 11),
    )
    phi = np.arange(32) * np.pi / 16
    u = on_torus(np.r_[values, np.roll(values[::-1], 16, axis=1)], rows, columns).on_grid(
        THETA, phi
    )
    north, south, x = u[0] - u[0].mean(), u[-1] - u[-1].mean(), np.cos(THETA)[:, None]
    v = on_sphere(values, rows, columns).on_grid(THETA, phi)
    assert abs(v - (u - north * (1 + x) / 2 - south * (1 - x) / 2)).max() < 1e-12
    assert np.ptp(v[[0, -1]], axis=1).max() < 1e-12 < 0.1 < np.ptp(u[0])


@pytest.mark.parametrize(("index", "rate"), [(3, 1), (5, 2)])
def test_v_converges_at_the_rate_of_the_functions_smoothness(index, rate):
    rng, found, degrees = np.random.default_rng(3), [], [32, 64, 128, 256]
    probes = np.linspace(0, np.pi, 301), np.linspace(0, 2 * np.pi, 601)
    for n in degrees:
        theta, phi = random_angles(3 * n // 2, rng), 2 * random_angles(3 * n, rng)
        operators = CircleOperator.mirrored(theta, n), CircleOperator.anywhere(phi, n)
        fit = on_sphere(benchmark(index, n, theta, phi), *operators)
        found.append(abs(fit.on_grid(*probes) - benchmark(index, n, *probes)).max())
    assert -np.polyfit(np.log(degrees), np.log(found), 1)[0] == pytest.approx(rate, abs=0.25)


@pytest.mark.parametrize("n", [16, 32, 64, 128])
def test_table_1_has_the_printed_sizes(n):
    (polynomial, *others), _ = errors(n)
    assert polynomial < 1e-12 * 2 ** (-n / 4)
    assert abs(np.log10(np.divide(others, GLOBAL[n][1:]))).max() < 0.5


def test_a_degree_that_the_nodes_do_not_fix_is_refused():
    with pytest.raises(InputError, match="from 0 to 39, not 40"):
        CircleOperator.mirrored(THETA, 40)
    with pytest.raises(InputError, match="from 0 to 32, not 33"):
        CircleOperator.anywhere(PHI, 33)
    with pytest.raises(InputError, match="radians"):
        CircleOperator.mirrored(np.degrees(THETA), 4)
