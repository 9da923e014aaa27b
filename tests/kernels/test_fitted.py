"""A fitted window is narrower than the needlet where the spectrum falls, and keeps its bound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe.kernels import tile_values
from sphpipe.kernels.fitted import ORDERS, fit
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import scattered

POINTS = {name: x for name, x in scattered(None, 200).items() if name != "height"}


def taps(field):
    return field._manifest.terms[0].array.kernel.lon.taps


def built(c, s, **options):
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s), **options)
    error = np.abs(field.evaluate(**POINTS) - direct_sum(c, s, **POINTS)).max()
    peak = float(abs(field.to_xarray()).max())
    assert error <= field.error_bound <= options.get("eps", 1e-7) * peak * (1 + 1e-6)
    return field


@given(st.integers(0, 999), st.sampled_from([8, 12, 16]), st.sampled_from(ORDERS), st.booleans())
@settings(max_examples=60)
def test_the_error_on_a_circle_is_within_the_bound_from_its_differences(seed, width, order, pulse):
    rng, count, degree = np.random.default_rng(seed), 160, 40
    n = np.arange(degree + 1)
    amplitudes = (
        np.exp(2j * np.pi * n * rng.uniform()) if pulse else rng.normal(size=(len(n), 2)) @ [1, 1j]
    )
    amplitudes = amplitudes / (1 + n) ** rng.uniform(0, 5)

    def wave(x):
        return (np.exp(2j * np.pi / count * np.outer(x, n)) @ amplitudes).real

    nodes, x, own = wave(np.arange(count)), rng.uniform(0, count, 2000), fit(width, 2.0, order)
    stencils = (np.floor(x).astype(int)[:, None] + 1 - width // 2 + np.arange(width)) % count
    error = np.abs((own.window.weights(x % 1) * nodes[stencils]).sum(axis=1) - wave(x)).max()
    largest = np.abs(np.diff(np.tile(nodes, 2), order)).max()
    assert error <= own.per_difference * largest + (own.window.error + 1e-13) * np.abs(nodes).max()


def test_the_steeper_the_spectrum_the_narrower_the_window():
    widths = [taps(built(*random_coefficients(90, 1, slope))) for slope in (0, 2, 4)]
    needlet = taps(built(*random_coefficients(90, 1, 4), kernel="needlet"))
    assert needlet == 24 >= widths[0] > widths[1] > widths[2]


@pytest.mark.parametrize("eps", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("order", [0, 30, 60])
def test_a_weak_wave_at_the_band_limit_is_not_lost_beside_a_strong_field(order, eps):
    c, s = random_coefficients(60, 2, 8)
    c[60, order] = 30 * eps
    built(c, s, eps=eps)


def test_the_roughest_layer_sets_the_window():
    smooth, rough = (np.array(random_coefficients(40, 3, slope)) for slope in (5, 0))
    c, s = np.stack([smooth, rough / 40], axis=1)
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s))
    truth = [direct_sum(*pair, **POINTS) for pair in zip(c, s, strict=True)]
    assert np.abs(field.evaluate(**POINTS) - truth).max() <= field.error_bound


@pytest.mark.parametrize("kernel", [None, "nufft"])
def test_a_looser_eps_narrows_the_window_within_its_own_bound(kernel):
    c, s = random_coefficients(60, 4, 2)
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s), eps=1e-8, kernel=kernel)
    (narrow,), bound = field._kernels_for(1e-4)
    error = np.abs(field.evaluate(**POINTS, eps=1e-4) - direct_sum(c, s, **POINTS)).max()
    assert narrow.lon.taps < taps(field)
    assert field.error_bound < error <= bound <= 1e-4 * field._manifest.peak


def test_the_largest_differences_are_numpys():
    values, found = np.random.default_rng(0).normal(size=(20, 31)), np.empty((2, len(ORDERS)))
    tile_values.largest_differences(values, 3, 17, 3, 28, found)
    for k, order in enumerate(ORDERS):
        own = slice(3 - order // 2, None if order == 6 else order // 2 - 3)
        down, across = np.diff(values[own, 3:-3], order, 0), np.diff(values[3:-3, own], order, 1)
        np.testing.assert_allclose(found[:, k], [abs(down).max(), abs(across).max()], rtol=1e-13)
