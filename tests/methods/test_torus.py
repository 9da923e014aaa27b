"""Needlets on the circle and the torus against direct sums and closed forms."""

import numpy as np
import pytest
from scipy.signal import resample

from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.methods.torus import from_coefficients, from_samples


def direct_sum(series, points):
    waves = np.indices(series.shape).reshape(series.ndim, -1).T - np.array(series.shape) // 2
    return series.ravel() @ np.exp(1j * waves @ points)


def circle(count):
    return np.arange(count) * (2 * np.pi / count)


@pytest.mark.parametrize(
    ("shape", "eps"),
    [((201,), 1e-11), ((3,), 1e-7), ((21, 1, 9), 1e-7), ((9, 13, 5), 1e-7), ((5, 3, 5, 3), 1e-3)],
)
def test_polynomials_are_reproduced_within_the_bound(shape, eps):
    rng = np.random.default_rng(1)
    series = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    points = rng.uniform(-7, 7, (len(shape), 200))
    field = from_coefficients(series, eps=eps)
    error = np.abs(field.evaluate(*points) - direct_sum(series, points)).max()
    assert error <= field.error_bound <= eps * np.abs(field.values).max()


def test_the_highest_wave_comes_close_to_the_bound():
    field, x = from_samples(np.cos(25 * circle(100)), degree=25), circle(1777)
    error = np.abs(field.evaluate(x) - np.cos(25 * x)).max()
    assert field.error_bound / 10 < error <= field.error_bound


def test_each_axis_has_its_own_degree_and_period():
    def wave(t, x):
        return np.cos(2 * np.pi * (5 * t / 24 - 2 * x / 360) + 1)

    samples = wave(np.arange(20)[:, None] * 1.2, np.arange(16) * 22.5)
    field = from_samples(np.asfortranarray(samples), degree=(5, 2), period=(24, 360))
    t, x = np.linspace(-30, 30, 41)[:, None], np.linspace(-400, 400, 37)
    assert np.abs(field.evaluate(t + 0.25, x) - wave(t + 0.25, x)).max() <= field.error_bound
    assert field.evaluate(1.5 + 24e12, 7) == field.evaluate(1.5, 7)
    assert field.windows[0].taps > field.windows[1].taps


def test_any_samples_are_interpolated_as_theorem_3_8_says():
    samples = np.random.default_rng(2).normal(size=(12, 16))
    with pytest.warns(SphpipeWarning, match="above degree"):
        field = from_samples(samples, degree=(3, 4), period=(12, 16))
    np.testing.assert_allclose(field.evaluate(*np.indices((12, 16))), samples, rtol=0, atol=1e-13)


@pytest.mark.parametrize("shape", [(1,), (2,), (16,), (15,), (6, 7), (4, 6)])
def test_without_a_degree_samples_give_their_fourier_interpolant(shape):
    expected = samples = np.random.default_rng(3).normal(size=shape)
    for axis, size in enumerate(shape):
        expected = resample(expected, 5 * size, axis=axis)
    field = from_samples(samples, period=expected.shape)
    values = field.evaluate(*np.indices(expected.shape))
    assert values.dtype == float
    assert np.abs(values - expected).max() <= field.error_bound < 1e-6


@pytest.mark.parametrize("power", [1, 3])
def test_the_error_falls_as_the_best_approximation_does(power):
    # |sin|^p is approximated to N^−p, and no better: equation (3.25).
    x, errors = np.linspace(-0.2, 0.2, 2001), []
    for degree in (16, 32, 64):
        with pytest.warns(SphpipeWarning, match="above degree"):
            field = from_samples(np.abs(np.sin(circle(4 * degree))) ** power, degree=degree)
        errors.append(np.abs(field.evaluate(x) - np.abs(np.sin(x)) ** power).max())
        assert errors[-1] <= field.error_bound
    np.testing.assert_allclose(-np.diff(np.log2(errors)), power, atol=0.05)


def test_the_window_widens_with_the_digits_as_equation_3_37_says():
    taps = [from_coefficients(np.ones(21), eps=eps).windows[0].taps for eps in (1e-4, 1e-10)]
    assert taps[1] - taps[0] == pytest.approx(4 / np.pi * np.log(1e6), abs=2)


def test_gaps_give_nan_and_leave_their_neighbours_alone():
    field = from_samples(np.full((4, 4), 3))
    x = np.ma.array([1, np.nan, 2, 3], mask=[0, 0, 1, 0])
    np.testing.assert_allclose(field.evaluate(x, 0.5), [3, np.nan, np.nan, 3], rtol=1e-7)
    assert field.evaluate([], []).shape == (0,)
    assert from_samples(np.zeros(4)).evaluate(1) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_samples([1, np.nan]), r"samples\[1\]: missing"),
        (lambda: from_samples(np.ma.array([1, 2], mask=[0, 1])), r"samples\[1\]: missing"),
        (lambda: from_samples([]), "with entries"),
        (lambda: from_samples(["1"]), "Convert to numbers"),
        (lambda: from_samples(np.ones(8), degree=4), "too few"),
        (lambda: from_samples(np.ones(8), degree=1.5), "whole number"),
        (lambda: from_samples(np.ones(8), degree=(1, 1)), "one per axis"),
        (lambda: from_samples(np.ones(8), period=0), "not positive"),
        (lambda: from_samples(np.ones(8), eps=0), "out of range"),
        (lambda: from_samples(np.ones(23), degree=10, eps=1e-12), "more nodes per cycle"),
        (lambda: from_coefficients(np.ones(20001), eps=1e-12), "best bound is"),
        (lambda: from_coefficients(np.ones(4)), "even length"),
        (lambda: from_coefficients(np.ones(3), oversampling=1), "out of range"),
        (lambda: from_samples(np.ones(8)).evaluate(1, 2), "one argument for each axis"),
        (lambda: from_samples(np.ones(8)).evaluate([0, np.inf]), "point 1"),
        (lambda: from_samples(np.ones((4, 4))).evaluate([1, 2], [1, 2, 3]), "broadcast"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
