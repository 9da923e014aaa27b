import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.papers import circular as paper
from sphpipe.errors import InputError
from sphpipe.methods.circular import (
    Chordal,
    Custom,
    Poisson,
    error_bound,
    fourier_terms,
    interpolate,
    lagrange,
    mean_square_error,
)

# The Bernoulli polynomial whose cosine coefficients are 1/k², plus 1.
OWN = Custom(
    lambda d: 1 + np.pi**2 / 6 - np.pi * d / 2 + d**2 / 4, lambda k: 1 / np.maximum(k, 1.0) ** 2
)
every_basis = pytest.mark.parametrize("basis", [Poisson(0.6), Chordal(), OWN])


def even(count):
    return 2 * np.pi * np.arange(count) / count


@every_basis
def test_a_kernel_is_the_sum_of_its_series(basis):
    orders, angles = np.arange(20_000), np.array([-7.0, 0.4, 2.0, 3.0, 5.5])
    sums = np.cos(angles[:, None] * orders) @ basis.coefficients(orders)
    assert_allclose(basis(angles), sums, atol=1e-7, rtol=0)


@every_basis
@pytest.mark.parametrize("count", [2, 3, 16, 21])
def test_the_fft_and_the_dense_solve_give_one_interpolant(basis, count):
    rng = np.random.default_rng(count)
    values, angles = rng.normal(size=(2, 3, count)), rng.uniform(-9, 9, (4, 5))
    fast, dense = interpolate(basis, values), interpolate(basis, values, even(count))
    assert_allclose(fast(even(count)), values, atol=1e-12, rtol=0)
    assert fast(angles).shape == (2, 3, 4, 5)
    assert_allclose(fast(angles), dense(angles), atol=1e-12, rtol=0)


@every_basis
def test_uneven_nodes_in_any_order_and_turn_are_reproduced(basis):
    rng = np.random.default_rng(1)
    nodes = rng.permutation(even(19) + rng.uniform(0, 0.2, 19))
    values = rng.normal(size=19)
    fitted = interpolate(basis, values, nodes + 2 * np.pi * rng.integers(-2, 3, 19))
    assert_allclose(fitted(nodes), values, atol=1e-11, rtol=0)
    assert np.isnan(fitted(np.nan))


@every_basis
@pytest.mark.parametrize("count", [2, 7, 16])
def test_eigenvalues_and_condition_are_those_of_the_dense_matrix(basis, count):
    matrix = basis(even(count)[:, None] - even(count))
    waves = np.exp(1j * np.outer(even(count), np.arange(count)))
    assert_allclose(matrix @ waves, waves * basis.eigenvalues(count), atol=1e-12)
    assert basis.condition(count) == pytest.approx(np.linalg.cond(matrix), rel=1e-11)


def test_condition_numbers_keep_their_digits_where_a_dense_matrix_cannot():
    assert Poisson(0.5).condition(400) == pytest.approx(2.0**200, rel=1e-13)
    assert Chordal().condition(10**5) == pytest.approx(np.tan(np.pi / 2e5) ** -2, rel=1e-13)


@every_basis
def test_translates_of_the_lagrange_function_give_the_interpolant(basis):
    rng = np.random.default_rng(2)
    values, angles = rng.normal(size=12), rng.uniform(0, 7, 30)
    sums = lagrange(basis, 12)(angles[:, None] - even(12)) @ values
    assert_allclose(sums, interpolate(basis, values, even(12))(angles), atol=1e-12, rtol=0)


def test_the_chordal_lagrange_function_has_three_terms():
    expected = np.zeros(16)
    expected[[-1, 0, 1]] = np.array([-1, 2 * np.cos(np.pi / 16), -1]) / (4 * np.sin(np.pi / 16))
    assert_allclose(lagrange(Chordal(), 16).weights, expected, atol=1e-14)


@pytest.mark.parametrize("count", [9, 16])
def test_the_fourier_terms_are_those_of_the_sum_of_translates(count):
    values = np.random.default_rng(3).normal(size=count)
    expected = np.fft.rfft(interpolate(Poisson(0.6), values)(even(256)), norm="forward")
    assert_allclose(fourier_terms(Poisson(0.6), values, 100), expected[:101], atol=1e-13)


@every_basis
@pytest.mark.parametrize(("count", "order"), [(16, 3), (16, 8), (16, 13), (9, 1)])
def test_the_error_formulas_give_the_measured_error(basis, count, order):
    measured = paper.measured_mean_square(basis, count, order)
    assert mean_square_error(basis, count, order) == pytest.approx(measured, rel=1e-9)
    assert paper.largest_error(basis, count, order) <= error_bound(basis, count, order)


def test_the_bound_is_sharp_for_fine_nodes():
    assert paper.largest_error(Poisson(0.6), 40, 3) > 0.9 * error_bound(Poisson(0.6), 40, 3)


def test_the_chordal_mean_square_is_0_0071951_where_the_papers_3_26_gives_3_91():
    assert mean_square_error(Chordal(), 16, 3) == pytest.approx(0.0071951, abs=5e-8)
    printed = {label: value for label, value, _ in paper.mean_squares().rows}
    assert printed["chordal (3.26)"] == pytest.approx(3.91, abs=5e-3)


def test_the_poisson_mean_square_is_the_papers_even_far_below_rounding():
    assert mean_square_error(Poisson(0.6), 16, 3) == pytest.approx(3.78772e-5, abs=5e-11)
    expected = 0.6**400 / 0.6**6 * (0.6**6 + 0.6**-6 + 1)
    assert mean_square_error(Poisson(0.6), 200, 3) == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_papers_examples_hold_but_for_3_18_and_3_26():
    tables = paper.stability(), paper.lagrange_coefficients(), paper.expansions()
    rows = [row for table in (*tables, paper.mean_squares()) for row in table.rows]
    wrong = [label for label, old, new in rows if old != pytest.approx(new, rel=1e-9, abs=1e-13)]
    assert wrong == ["(3.18)", "chordal (3.26)"]


def test_poisson_converges_exponentially_and_chordal_quadratically():
    for _, printed, measured in paper.rates().rows:
        assert measured == pytest.approx(printed, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Poisson(1.0), "between 0 and 1"),
        (lambda: interpolate(Poisson(0.5), np.ones(100)), "condition number"),
        (lambda: interpolate(Chordal(), [1, 2, 3], [0, 1, 2 * np.pi]), "nodes that repeat"),
        (lambda: interpolate(Custom(np.cos), np.ones(8)), "condition number"),
        (lambda: interpolate(Custom(lambda d: 1.0), np.ones(8)), "one number for each"),
        (lambda: interpolate(Chordal(), [1, np.nan]), "finite real"),
        (lambda: interpolate(Chordal(), np.ma.masked_equal([1, 2], 2)), "finite real"),
        (lambda: interpolate(Chordal(), [1]), "two or more"),
        (lambda: interpolate(Chordal(), [1, 2], [0, 1, 2]), "one angle for each"),
        (lambda: interpolate(Chordal(), np.ones(5001), even(5001)), "dense solve"),
        (lambda: fourier_terms(Poisson(0.1), np.ones(1000), 5), "singular"),
        (lambda: fourier_terms(Custom(np.exp), np.ones(8), 5), "Give Custom a series"),
        (lambda: mean_square_error(Chordal(), 8, 8), "below the 8 nodes"),
        (lambda: lagrange(Chordal(), 2.5), "whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
