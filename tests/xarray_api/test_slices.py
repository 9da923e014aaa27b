"""The values within a slice, against direct sums."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe import SphpipeWarning
from tests.builder.test_from_grid import rough
from tests.builder.test_grid_kinds import (
    KINDS,
    LATITUDES,
    octahedral,
    reduced,
    regular,
    series,
    wind,
)
from tests.xarray_api.fields import BOUND, DATA, GRID, POINTS, series_at

LAT = np.r_[-90, 90, 89.99, np.random.default_rng(0).uniform(-90, 90, 17)]
LON = np.r_[0, -180, 359.999, 1e6, np.random.default_rng(1).uniform(-360, 360, 16)]


def largest_errors(data, function, eps=1e-7):
    """At points and on a grid, relative to the largest value."""
    truth = function(*np.meshgrid(LAT, LON, indexing="ij"))
    peak = max(np.abs(truth).max(), abs(data).max())
    lat, lon = (xr.DataArray(each, dims="p") for each in (LAT, LON))
    at_points = data.sph.interp(lat=lat, lon=lon, eps=eps).values
    on_grid = data.sph.interp(lat=LAT, lon=LON, eps=eps).values
    errors = np.abs(at_points - truth.diagonal(0, -2, -1)).max(), np.abs(on_grid - truth).max()
    return max(errors) / peak


@settings(max_examples=40)
@given(KINDS, st.integers(0, 12), st.integers(3, 9), st.booleans())
def test_every_kind_of_grid_gives_the_series_it_was_made_from(kind, degree, spare, flip):
    columns, step = 2 * degree + spare + 1, -1 if flip else 1
    lon = np.arange(columns + (spare > 6))[::step] * 360 / columns - 180
    data = regular(series(degree, spare), LATITUDES[kind](degree + spare)[::step], lon)
    assert largest_errors(data, series(degree, spare)) <= 1e-7


@pytest.mark.parametrize("kind", ["both poles", "Gaussian"])
@pytest.mark.parametrize("eps", [1e-3, 1e-9, 1e-12])
def test_the_error_of_many_targets_follows_eps_and_a_few_are_exact(kind, eps, monkeypatch):
    data = regular(series(28, 0), LATITUDES[kind](32), np.arange(64) * 360 / 64)
    assert largest_errors(data, series(28, 0), eps) <= 1e-13
    monkeypatch.setattr("sphpipe.in_place.band_limited._MOST_PRODUCTS", 0)
    assert eps / 1e4 < largest_errors(data, series(28, 0), eps) <= eps


@settings(max_examples=40)
@given(KINDS, st.integers(0, 20), st.integers(0, 99))
def test_winds_are_told_from_scalars_and_are_right_at_the_poles(kind, degree, seed):
    def mixed(lat, lon):
        return np.array([*wind(degree, seed)(lat, lon), series(degree, seed)(lat, lon)])

    rows = 3 * degree // 2 + 8
    data = regular(mixed, LATITUDES[kind](rows), np.arange(2 * rows) * 180 / rows)
    assert largest_errors(data, mixed) <= 1e-7


def test_a_reduced_grid_gives_its_series_and_its_winds():
    for function in (series(7, 0), wind(6, 0)):
        data = reduced(function, LATITUDES["Gaussian"](14), octahedral(14, 20))
        assert largest_errors(data, function) <= 1e-7


@rough
@pytest.mark.parametrize("kind", ["both poles", "centred", "Gaussian"])
def test_noise_is_a_scalar_and_gives_what_a_build_gives(kind):
    values = np.random.default_rng(0).normal(size=(40, 16, 32))
    coords = {"lat": LATITUDES[kind](16), "lon": np.arange(32) * 11.25}
    data = xr.DataArray(values, coords, ("member", "lat", "lon"))
    field = sphpipe.build(data, eps=1e-12)
    error = data.sph.interp(lat=LAT, lon=LON) - field.evaluate(lat=LAT[:, None], lon=LON)
    assert abs(error).max() <= 1e-7 * abs(data).max()


def test_real_winds_agree_with_a_build_that_is_told_of_them(data):
    winds = xr.open_dataset(data / "climate/uv300.nc")
    with pytest.warns(SphpipeWarning, match=r"U, time=[17]: the spectrum has not died away"):
        ours = winds[["U"]].sph.interp(lat=LAT, lon=LON).U
    with pytest.warns(SphpipeWarning):
        field = sphpipe.build(winds, vector=("U", "V"), eps=1e-10)
    assert abs(ours - field.evaluate(lat=LAT[:, None], lon=LON)[0]).max() <= 1e-7 * winds.U.max()


def test_a_rough_variable_is_named_once_even_if_it_starts_flat():
    noise = DATA.copy(data=np.random.default_rng(0).normal(size=DATA.shape))
    noise[0] = 0
    dataset = xr.Dataset({"smooth": DATA, "rain": noise})
    for data in (dataset, dataset.chunk(time=2)):
        with pytest.warns(SphpipeWarning, match="^rain, time=2020.*not died away") as caught:
            data.sph.interp(**POINTS).compute(scheduler="synchronous")
        assert len(caught) == 1


def test_a_missing_slice_gives_nan_and_spoils_no_neighbour():
    data = DATA.where(DATA.time != DATA.time[1])
    result = data.sph.interp(
        **POINTS, level=850, time=["2020-01-01", "2020-01-01T01", "2020-01-03"]
    )
    assert result.isnull().all("p").values.tolist() == [False, True, False]
    assert abs(result[2] - 4 * series_at(*POINTS.values())).max() <= BOUND


@pytest.mark.parametrize("gap", [np.nan, -999.0])
def test_a_gap_spoils_only_its_own_cells_in_its_own_slice(gap):
    data = DATA.copy().assign_attrs(missing_value=-999.0)
    data[2, 3, 1, 4] = gap
    targets = {"lat": [62, -31], "lon": 43}
    with pytest.warns(SphpipeWarning, match="t: 1 point got no value"):
        found = data.chunk(time=1).sph.interp(targets).compute()
    assert int(found.isnull().sum()) == 1
    assert found.isel(time=2).sel(level=500, latitude=62).isnull()
    xr.testing.assert_equal(found[:2], DATA[:2].sph.interp(targets))


def test_packed_values_stay_packed_like_their_attributes():
    packed = ((GRID - 5) / 0.5).assign_attrs(scale_factor=0.5, add_offset=5.0)
    result = xr.decode_cf(packed.sph.interp(**POINTS).to_dataset(name="z")).z
    assert abs(result - series_at(*POINTS.values())).max() <= BOUND


@pytest.mark.parametrize("part", [{"longitude": slice(9)}, {"latitude": [0, 1, 5, 18]}])
def test_other_grids_get_the_local_method_of_a_build(part):
    data = GRID.isel(part)
    assert data.sph.interp(lat=3, lon=33) == sphpipe.build(data).evaluate(lat=3, lon=33)
