"""Lagrange interpolation and the NFFT window, through the same store and plans."""

import dask.array as da
import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

import sphpipe
from sphpipe.kernels.design import FAMILIES, design_kernel, lagrange_windows
from tests.field.test_promise import check_promise
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(40, 0)
RNG = np.random.default_rng(0)
LAT, LON = RNG.uniform(-90, 90, 3000), RNG.uniform(-180, 180, 3000)
RIVALS = ["lagrange", "nufft"]


def test_lagrange_weights_are_those_of_the_interpolating_polynomial():
    offsets = np.linspace(0, 1, 7)
    expected = BarycentricInterpolator(np.arange(-5, 7), np.eye(12))(offsets)
    np.testing.assert_allclose(
        lagrange_windows(12, 16.0)[-1].weights(offsets), expected, atol=1e-12
    )


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("eps", [1e-3, 1e-7, 1e-10])
def test_every_wave_in_the_band_is_within_the_bound(name, eps):
    ratio = FAMILIES[name].oversampling
    kernel = design_kernel(eps, (ratio, ratio), name)
    offsets, omega = np.linspace(0, 1, 41), np.linspace(0, np.pi / ratio, 300)
    weights = kernel.lat.whole_weights(offsets)
    nodes = np.arange(weights.shape[1]) + 1 - weights.shape[1] // 2
    errors = weights @ np.exp(1j * np.outer(nodes, omega)) - np.exp(1j * np.outer(offsets, omega))
    assert np.abs(errors).max() <= kernel.lat.error < kernel.error <= eps


@pytest.mark.parametrize("kernel", RIVALS)
@pytest.mark.parametrize("eps", [1e-3, 1e-7])
def test_promise_holds(kernel, eps):
    edge = np.zeros((2, 41, 41))
    edge[0, 40, [0, 1, 40]] = 1
    for c, s in ((C, S), edge):
        check_promise(sphpipe.Model.from_arrays(c, s), c, s, eps, 0, kernel=kernel)


@pytest.mark.parametrize("kernel", RIVALS)
def test_stores_plans_and_grids_work_alike(kernel, tmp_path, small_tiles, run):
    field = sphpipe.build(sphpipe.Model.from_arrays(C, S), tmp_path / "a.zarr", kernel=kernel)
    values = field.evaluate(lat=LAT, lon=LON)
    shuffled = field.evaluate(lat=da.from_array(LAT, 1000), lon=LON, plan="shuffle")
    assert (shuffled.compute() == values).all()
    assert np.abs(field.evaluate(lat=LAT, lon=LON, eps=1e-7) - values).max() == 0
    grid = field.to_xarray()[::3, ::7]
    truth = direct_sum(C, S, grid.lat.values[:, None], grid.lon.values)
    assert np.abs(grid - truth).max() <= field.error_bound
    assert run("verify", tmp_path / "a.zarr").code == 0
    assert f"{kernel}, " in run("info", tmp_path / "a.zarr").out


def test_nufft_serves_heights_too():
    model = sphpipe.Model.from_arrays(C, S, kind="magnetic", radius=6371200.0)
    fields = [sphpipe.build(model, heights=(0, 5e4), kernel=k) for k in ("needlet", "nufft")]
    one, other = (field.evaluate(lat=LAT, lon=LON, height=2e4) for field in fields)
    assert 0 < np.abs(one - other).max() <= sum(field.error_bound for field in fields)


def test_the_nufft_window_is_narrow_and_its_short_prefilter_keeps_it_stable():
    needlet, nufft = (design_kernel(1e-7, (2, 2), name) for name in ("needlet", "nufft"))
    assert nufft.lat.taps < needlet.lat.taps / 2
    # Dividing by the window's transform would multiply noise at the grid's limit by this much.
    at_limit = abs(nufft.lat.weights(np.zeros(1))[0] @ (-1.0) ** np.arange(nufft.lat.taps))
    assert nufft.norm < 5 < 1 / at_limit


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "spline"},
        {"kernel": "lagrange", "oversampling": 1.5},
        {"kernel": "nufft", "compact": True},
    ],
)
def test_impossible_kernels_are_refused(options):
    with pytest.raises(ValueError, match=r"kernel|oversampling"):
        sphpipe.build(sphpipe.Model.from_arrays(C, S), **options)
