"""The needlet against Ivanov and Petrushev's kernel (3.1), summed as they define it."""

import numpy as np
import pytest
from scipy.integrate import quad

from sphpipe.kernels.design import design_kernel, needlet_windows
from sphpipe.kernels.needlet import cutoff, needlet

N = 1000
TABLE_1 = {
    1: [0.02259, 0.02744, 0.03219, 0.03678, 0.04136, 0.04585],
    2: [0.01147, 0.01374, 0.01614, 0.01834, 0.02071, 0.02300],
    3: [0.00762, 0.00922, 0.01073, 0.01224, 0.01370, 0.01537],
    4: [0.00573, 0.00689, 0.00803, 0.00917, 0.01030, 0.01141],
}
TABLE_2_INTEGRAL = {
    1: [1.6874, 1.7515, 1.8002, 1.8395],
    2: [1.5227, 1.5869, 1.6357, 1.6750],
    3: [1.4485, 1.5127, 1.5616, 1.6010],
    4: [1.4056, 1.4699, 1.5187, 1.5581],
}
TABLE_2_DISCRETE = {
    1: [2.0583, 2.1591, 2.2357, 2.2975],
    2: [1.7987, 1.8999, 1.9768, 2.0387],
    3: [1.6816, 1.7830, 1.8600, 1.9221],
    4: [1.6136, 1.7153, 1.7925, 1.8546],
}


def rule(digits):
    """Equation (3.36), corrected: with the printed 0.52, the last digits of Table 2 differ."""
    return 4.64 * digits - 0.56


def kernel_on_circle(degree, tau, steepness, count):
    """K_N of equation (3.1) at `count` equally spaced angles."""
    phi = cutoff(np.arange(int(degree * (1 + tau)) + 1) / degree, tau, steepness)
    return np.fft.irfft(phi, count, norm="forward")


def test_cutoff_is_the_integral_of_equation_3_35():
    def slope(v):
        return np.exp(30 * np.sqrt(v * (1 - v)))

    t = np.array([0, 1, 1.3, 2, 2.9, 3, 4])
    expected = [quad(slope, np.clip((x - 1) / 2, 0, 1), 1)[0] / quad(slope, 0, 1)[0] for x in t]
    np.testing.assert_allclose(cutoff(t, 2, 30), expected, atol=1e-10)


@pytest.mark.parametrize("tau", TABLE_1)
def test_table_1_of_the_paper(tau):
    count = 1 << 21
    for digits, printed in zip(range(5, 11), TABLE_1[tau], strict=True):
        size = np.abs(kernel_on_circle(N, tau, rule(digits), count)[: count // 2])
        tail = 2 * np.cumsum(size[::-1])[::-1] / count
        delta = np.argmax(tail <= 10.0**-digits) * 2 * np.pi / count
        assert delta == pytest.approx(printed, abs=2e-5)


@pytest.mark.parametrize("tau", TABLE_2_INTEGRAL)
def test_table_2_of_the_paper(tau):
    nodes, (t, weights) = (2 + tau) * N, np.polynomial.legendre.leggauss(12)
    for k, digits in enumerate((5, 7, 9, 11)):
        on_circle = np.abs(kernel_on_circle(N, tau, rule(digits), nodes * 256)).mean()
        by_steps = needlet(np.arange(40)[:, None] + (t + 1) / 2, 1 + tau / 2, rule(digits))
        assert on_circle == pytest.approx((np.abs(by_steps) @ weights).sum(), abs=3e-5)
        assert on_circle == pytest.approx(TABLE_2_INTEGRAL[tau][k], abs=1e-4)
        # The discrete norm, from the weights that the engine fits.
        x = np.linspace(0, 0.5, 5)[:, None] + np.arange(-30, 30)
        norm = np.abs(needlet(x, 1 + tau / 2, rule(digits))).sum(axis=1).max()
        assert norm == pytest.approx(TABLE_2_DISCRETE[tau][k], abs=1e-4)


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
