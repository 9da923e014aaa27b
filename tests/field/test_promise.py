"""abs(value − truth) ≤ error_bound ≤ eps × max|grid|, everywhere."""

import re
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from tests.oracle import direct_sum, random_coefficients

EPS = [1e-3, 1e-5, 1e-7, 1e-10, 1e-12]


def awkward_points(field, rng):
    """Poles, date line, tile edges and nodes, each also off by one rounding, and random ones."""
    tiling = field._manifest.terms[0].array.tiling
    axes = []
    for axis, tile, special in zip(
        (tiling.grid.lat, tiling.grid.lon),
        tiling.tile_shape,
        ([-90, 90, 0, 89.999, -89.9], [-180, 180, 0, 360, -1e-300, 720.5, 1e9 + 0.25]),
        strict=True,
    ):
        nodes = np.r_[np.arange(0, axis.count, tile), rng.integers(0, axis.count, 3)]
        exact = np.r_[special, axis.degrees(nodes), axis.degrees(nodes) + axis.step / 2]
        axes.append(np.r_[exact, np.nextafter(exact, -np.inf), np.nextafter(exact, np.inf)])
    count = 2 * max(map(len, axes))
    lat, lon = (np.resize(rng.permutation(values), count) for values in axes)
    lat, lon = np.r_[lat, rng.uniform(-90, 90, 40)], np.r_[lon, rng.uniform(-360, 360, 40)]
    return np.clip(lat, -90, 90), lon


def check_promise(source, c, s, eps, seed, **options):
    with mock.patch("sphpipe.grids.tiling.TILE_SIDE", 24):
        field = sphpipe.build(source, eps=eps, **options)
    lat, lon = awkward_points(field, np.random.default_rng(seed))
    error = np.abs(field.evaluate(lat=lat, lon=lon) - direct_sum(c, s, lat, lon)).max()
    peak = np.abs(field.to_xarray().compute(scheduler="sync").values).max()
    assert error <= field.error_bound <= eps * peak


@settings(max_examples=60)
@given(st.integers(0, 70), st.sampled_from(EPS), st.sampled_from([0.0, 2.0]), st.integers(0, 99))
def test_promise_holds_for_models(degree, eps, slope, seed):
    c, s = random_coefficients(degree, seed, slope)
    check_promise(sphpipe.Model.from_arrays(c, s), c, s, eps, seed)


@settings(max_examples=30)
@given(st.integers(1, 24), st.sampled_from(EPS), st.booleans(), st.integers(0, 99))
def test_promise_holds_for_both_kinds_of_grid(degree, eps, centred, seed):
    c, s = random_coefficients(degree, seed)
    steps, columns = degree + 4 + seed % 7, 2 * degree + 8 + seed % 11
    lat = (np.arange(steps) + 0.5 if centred else np.arange(steps + 1)) * 180 / steps - 90
    lon = np.arange(columns) * 360 / columns - seed
    grid = xr.DataArray(direct_sum(c, s, lat[:, None], lon), {"lat": lat, "lon": lon})
    check_promise(grid, c, s, eps, seed)


@pytest.mark.parametrize(("n", "m"), [(96, 96), (96, 0), (96, 1)])
@pytest.mark.parametrize("eps", [1e-3, 1e-12])
def test_promise_holds_with_all_power_at_the_band_limit(n, m, eps):
    c, s = np.zeros((2, 97, 97))
    c[n, m] = 1
    check_promise(sphpipe.Model.from_arrays(c, s), c, s, eps, 0)


@pytest.mark.parametrize("oversampling", [1.2, 4])
@pytest.mark.slow
def test_promise_holds_at_other_oversamplings(oversampling):
    c, s = random_coefficients(50, 1)
    check_promise(sphpipe.Model.from_arrays(c, s), c, s, 1e-6, 0, oversampling=oversampling)


def test_an_eps_that_rounding_forbids_names_one_that_works():
    c, s = random_coefficients(500, 1)
    model = sphpipe.Model.from_arrays(c, s)
    with pytest.raises(sphpipe.SphpipeError, match="rounding forbids") as error:
        sphpipe.build(model, eps=1e-12)
    best = float(re.search(r"had is eps=(\S+)\.$", str(error.value))[1])
    field = sphpipe.build(model, eps=best)
    lat, lon = np.array([90, 89.9, 89.5, 72, 0.1, -89.8]), np.arange(6) * 61.7
    error = np.abs(field.evaluate(lat=lat, lon=lon) - direct_sum(c, s, lat, lon)).max()
    assert best < 1e-11
    assert error <= field.error_bound


def test_a_looser_eps_takes_fewer_taps_and_keeps_its_own_promise():
    c, s = random_coefficients(30, 1)
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s))
    lat, lon = awkward_points(field, np.random.default_rng(0))
    error = np.abs(field.evaluate(lat=lat, lon=lon, eps=1e-3) - direct_sum(c, s, lat, lon)).max()
    assert field.error_bound < error <= 1e-3 * float(abs(field.to_xarray()).max())
    with pytest.raises(ValueError, match="tighter than this field was built for"):
        field.evaluate(lat=0, lon=0, eps=1e-9)


def test_srtm_relief_agrees_with_pyshtools(data):
    pyshtools = pytest.importorskip("pyshtools")
    path = data / "topography/srtmp300.msl"
    field = sphpipe.build(path)
    rng = np.random.default_rng(0)
    lat, lon = np.r_[28, 90, rng.uniform(-90, 90, 60)], np.r_[87, 0, rng.uniform(0, 360, 60)]
    values = field.evaluate(lat=lat, lon=lon)
    peer = pyshtools.SHCoeffs.from_file(str(path)).expand(lat=lat, lon=lon)
    assert np.abs(values - peer).max() <= field.error_bound < 1e-3
    np.testing.assert_allclose(values[:2], [4968.5478, -4584.3175], atol=1e-4, rtol=0)
