"""The needlet against Ivanov and Petrushev's kernel (3.1), summed as they define it."""

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.papers import trigonometric as paper
from benchmarks.papers.trigonometric import N, kernel_on_circle, rule
from sphpipe.kernels.design import design_kernel, needlet_windows
from sphpipe.kernels.needlet import cutoff, needlet


def test_cutoff_is_the_integral_of_equation_3_35():
    def slope(v):
        return np.exp(30 * np.sqrt(v * (1 - v)))

    t = np.array([0, 1, 1.3, 2, 2.9, 3, 4])
    expected = [quad(slope, np.clip((x - 1) / 2, 0, 1), 1)[0] / quad(slope, 0, 1)[0] for x in t]
    np.testing.assert_allclose(cutoff(t, 2, 30), expected, atol=1e-10)


@pytest.mark.parametrize("tau", paper.TABLE_1)
def test_table_1_of_the_paper(tau):
    for digits, printed in zip(paper.DIGITS, paper.TABLE_1[tau], strict=True):
        assert paper.radius(tau, digits) == pytest.approx(printed, abs=2e-5)


@pytest.mark.parametrize("tau", paper.TABLE_2_INTEGRAL)
def test_table_2_of_the_paper(tau):
    t, weights = np.polynomial.legendre.leggauss(12)
    for k, digits in enumerate(paper.ODD_DIGITS):
        on_circle = paper.integral_norm(tau, digits)
        by_steps = needlet(np.arange(40)[:, None] + (t + 1) / 2, 1 + tau / 2, rule(digits))
        assert on_circle == pytest.approx((np.abs(by_steps) @ weights).sum(), abs=3e-5)
        assert on_circle == pytest.approx(paper.TABLE_2_INTEGRAL[tau][k], abs=1e-4)
        norm = paper.discrete_norm(tau, digits)
        assert norm == pytest.approx(paper.TABLE_2_DISCRETE[tau][k], abs=1e-4)


@pytest.mark.parametrize(
    ("printed", "halo"),
    [
        (paper.TABLE_3_NEEDLET, paper.needlet_halo),
        (paper.TABLE_3_LAGRANGE, paper.lagrange_halo),
        (paper.TABLE_3_NFFT, paper.nfft_halo),
    ],
)
def test_table_3_of_the_paper(printed, halo):
    assert {tau: [halo(tau, digits) for digits in paper.DIGITS] for tau in printed} == printed


@pytest.mark.parametrize(("taps", "tau"), [(8, 4), (12, 2), (24, 2), (32, 2), (36, 1), (56, 0.5)])
def test_window_error_bounds_the_distance_to_the_papers_kernel_closely(taps, tau):
    nodes, offsets = int((2 + tau) * N), 50
    for window in needlet_windows(taps, 1 + tau / 2)[-2:]:
        exact = kernel_on_circle(N, tau, window.steepness, nodes * offsets) / nodes
        difference = exact.reshape(nodes, offsets).T.copy()
        difference[:, taps // 2 - 1 - np.arange(taps)] -= window.weights(np.arange(50) / 50)
        distance = np.abs(difference).sum(axis=1).max()
        assert window.error / 1.5 < distance <= window.error


def test_each_axis_gets_a_window_for_its_own_oversampling():
    kernel = design_kernel(1e-7, (1.5, 3))
    assert kernel.error <= 1e-7
    assert kernel.lat.taps > 1.5 * kernel.lon.taps


def test_needlets_interpolate():
    window = design_kernel(1e-3, (2, 2)).lat
    expected = np.eye(window.taps)[[window.halo - 1, window.halo]]
    np.testing.assert_allclose(window.weights(np.array([0.0, 1.0])), expected, atol=1e-15)
