"""The rules of ``.interp``, with xarray itself as the reference."""

import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from tests.field.test_inputs import never
from tests.xarray_api.fields import (
    BOUND,
    DATA,
    FACTORS,
    GRID,
    POINTS,
    TIMES,
    WHEN,
    along,
    series_at,
)

LAT, LON = POINTS.values()
AT_OWN_TIMES = [xr.DataArray(each.values, {"time": TIMES}) for each in (LAT, LON)]
PLANE = xr.DataArray([[1.0, 50, 89], [-3, -88, 7]], dims=("y", "x"), attrs={"a": "b"})
TARGETS = {
    "scalars": {"latitude": 12.5, "longitude": 33.3},
    "grid": {"latitude": [-88, 1.5, 7], "longitude": [3, 359]},
    "points": {"latitude": LAT, "longitude": LON},
    "row": {"latitude": 5.5, "longitude": [1, 2, 3]},
    "latitudes alone": {"latitude": [5.5, 6]},
    "curvilinear": {"latitude": PLANE, "longitude": abs(PLANE.T) * 3},
    "track": {"latitude": LAT, "longitude": LON, "time": along(WHEN)},
    "flight": {
        "latitude": LAT,
        "longitude": LON,
        "time": along(WHEN),
        "level": along([300, 312.5, 849, 600]),
    },
    "curtain": {"latitude": LAT, "longitude": LON, "time": along(WHEN), "level": [400, 700]},
    "sounding": {
        "latitude": 3,
        "longitude": 4,
        "time": along(WHEN[:2]),
        "level": along([800, 400]),
    },
    "at the data's times": {"latitude": AT_OWN_TIMES[0], "longitude": AT_OWN_TIMES[1]},
    "levels by time": {"latitude": 3, "longitude": [4, 5], "level": abs(AT_OWN_TIMES[0]) + 450},
    "grid at times": {"latitude": [-88, 1.5], "longitude": [3, 359, 8], "time": WHEN},
    "points at a time": {"latitude": LAT, "longitude": LON, "time": "2020-01-02T07:30"},
    "station": {"latitude": 12.5, "longitude": 33.3, "time": pd.DatetimeIndex(WHEN)},
    "section": {"latitude": LAT, "longitude": along([5, 6], "q"), "time": along(WHEN)},
}


def check_beside_xarray(data, targets):
    with dask.config.set(scheduler=never):
        result = data.sph.interp(**targets)
    assert (result.chunks is None) == (data.chunks is None)
    linear = data.compute().interp(targets)
    xr.testing.assert_identical(result.copy(data=np.zeros(result.shape)), xr.zeros_like(linear))
    others = {key: x for key, x in targets.items() if key in FACTORS.dims}
    factors = FACTORS.interp(others) if others else FACTORS
    truth = series_at(result.latitude.variable, result.longitude.variable) * factors.variable
    assert abs(result.variable - truth).values.max() <= BOUND


@pytest.mark.parametrize("chunks", [None, {"time": 3, "level": 2, "longitude": 10}])
@pytest.mark.parametrize("case", TARGETS)
def test_results_are_laid_out_as_by_interp_and_right_everywhere(case, chunks):
    check_beside_xarray(DATA.chunk(chunks) if chunks else DATA, TARGETS[case])


@pytest.mark.filterwarnings("ignore:.*reads whole slices")
@settings(max_examples=40)
@given(st.permutations(DATA.dims), st.integers(0, 2**32))
def test_any_mix_of_targets_and_chunks_broadcasts_as_in_xarray(order, seed):
    rng, sizes = np.random.default_rng(seed), {"a": 2, "b": 3, "c": 1}
    spans = {
        "latitude": (-90, 90),
        "longitude": (0, 350),
        "level": (300, 850),
        "time": (0, 259_200),
    }
    targets = {}
    for name in list(spans)[: rng.integers(2, 5)]:
        dims = rng.permutation(list(sizes))[: rng.integers(3)].tolist()
        values = np.asarray(rng.uniform(*spans[name], [sizes[dim] for dim in dims]))
        values = TIMES[0] + values.astype("m8[s]") if name == "time" else values
        targets[name] = xr.DataArray(values, dims=dims)
    data = DATA.transpose(*order)
    chunks = {dim: rng.integers(size // 3 or 1, size + 1) for dim, size in data.sizes.items()}
    check_beside_xarray(data.chunk(chunks) if rng.random() < 0.5 else data, targets)


def test_lat_lon_and_time_stand_for_the_datas_own_names():
    data = DATA.rename(time="valid_time")
    own = data.sph.interp(latitude=LAT, longitude=LON, valid_time=along(WHEN))
    xr.testing.assert_identical(data.sph.interp(**POINTS, time=along(WHEN)), own)


def test_a_track_brings_its_coordinates():
    stacked = PLANE.assign_coords(y=[5, 6], x=["a", "b", "c"]).stack(fix=["y", "x"])
    stacked = stacked.assign_coords(flight="007", speed=("fix", np.arange(6)))
    check_beside_xarray(DATA, {"latitude": stacked, "longitude": abs(stacked)})


def test_a_track_along_its_own_times_keeps_that_dimension():
    track = xr.Dataset({"lat": ("time", LAT.values), "lon": ("time", LON.values)}, {"time": WHEN})
    check_beside_xarray(DATA, {"latitude": track.lat, "longitude": track.lon, "time": track.time})


def test_what_is_no_field_in_a_dataset_is_left_to_xarray():
    others = {
        "zonal": GRID.mean("longitude"),
        "sun": FACTORS[:, 0].drop_vars("level"),
        "land": GRID > 0,
        "count": 7,
    }
    dataset = xr.Dataset({"t": DATA, **others, "z": GRID}, {"run": [1, 2]}, {"a": 1})
    dataset = dataset.assign_coords(hours=("time", [0, 24, 48, 72]))
    targets = {"latitude": [3, 80.5], "longitude": [14, 15], "time": "2020-01-02T06"}
    result, linear = dataset.sph.interp(**targets), dataset.interp(targets)
    assert list(result) == list(dataset)
    assert set(result.variables) == set(linear.variables)
    assert (set(result.coords), result.attrs) == (set(linear.coords), linear.attrs)
    for name in set(linear.variables) - {"t", "z"}:
        assert result.variables[name].identical(linear.variables[name])
    assert abs(result.z - series_at(result.latitude, result.longitude)).max() <= BOUND
    assert abs(result.t.sel(level=850) - 2.5 * result.z).max() <= BOUND


def test_coordinates_need_not_be_dimensions():
    data = GRID.swap_dims(latitude="j", longitude="i").to_dataset(name="z")
    result = data.assign(weight=data.latitude * 2).sph.interp(lat=[1, 2.0], lon=-7)
    assert result.z.dims == ("latitude",)
    assert abs(result.z - series_at(result.latitude, -7)).max() <= BOUND
    assert np.allclose(result.weight, [2, 4])


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_the_calendars_of_climate_models_are_followed(calendar):
    pytest.importorskip("cftime")
    days = xr.date_range("2020-02-27", periods=4, freq="2D", calendar=calendar, use_cftime=True)
    data, factors = (each.assign_coords(time=days) for each in (DATA, FACTORS))
    for time in ("2020-03-02T06:00", xr.date_range(days[0], days[-1], 5, calendar=calendar)):
        result = data.sph.interp(**POINTS, time=time)
        assert abs(result - series_at(LAT, LON) * factors.interp(time=time)).max() <= BOUND
        assert result.time.size == np.size(time)
    real = data.sph.interp(**POINTS, time=np.datetime64("2020-03-02T06:00"))
    np.testing.assert_array_equal(real, data.sph.interp(**POINTS, time="2020-03-02T06:00"))


@pytest.mark.parametrize(
    ("axis", "time"),
    [
        ([3, 0, 1, 2], 0.25),
        (np.array([3, 0, 1, 2], "m8[h]"), np.timedelta64(15, "m")),
        (np.array([3, 0, 1, 2], "m8[h]"), pd.Timedelta("15min")),
        (TIMES[[3, 0, 1, 2]], 2020 + 0.25 / 366),
        (TIMES[[3, 0, 1, 2]], pd.Timestamp("2020-01-01T08:00+02:00")),
    ],
)
def test_a_time_axis_may_be_of_any_kind_and_in_any_order(axis, time):
    result = DATA.assign_coords(time=axis).sph.interp(**POINTS, time=time, level=850)
    assert abs(result - 2.5 * series_at(LAT, LON)).max() <= BOUND


def test_a_missing_target_gives_nan_and_one_outside_also_a_warning():
    lat, time = along([np.nan, 1, 2, 3]), along(WHEN).where([True, False, True, True])
    with pytest.warns(sphpipe.SphpipeWarning, match="1 of 4 targets for 'level' are outside"):
        result = DATA.sph.interp(lat=lat, lon=LON, time=time, level=along([300, 300, 851, 850]))
    assert np.isnan(result).values.tolist() == [True, True, True, False]
    grid = GRID.sph.interp(lat=np.ma.masked_equal([1, 2], 2), lon=[np.nan, 3])
    assert np.isnan(grid).values.tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize("chunked", [False, True])
def test_no_targets_give_an_empty_result(chunked):
    data = DATA.chunk(time=1) if chunked else DATA
    assert data.sph.interp(lat=[], lon=[1]).compute().shape == (4, 0, 3, 1)
    assert data.sph.interp(lat=1, lon=1, time=WHEN[:0]).compute().shape == (0, 3)
    assert data.sph.interp(lat=LAT[:0], lon=LON[:0], time=along(WHEN[:0])).shape == (0, 3)
    assert data[:0].sph.interp(**POINTS).compute().shape == (0, 4, 3)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"lat": [0, 91], "lon": [0]}, "point 1: latitude 91.0 is beyond ±90°"),
        ({"lat": 0, "lon": np.inf}, "not finite"),
        ({"lat": "north", "lon": 0}, "not real numbers"),
        ({"lat": 0, "lon": 0, "time": "noon"}, "not a time"),
        ({"lat": np.zeros((2, 2)), "lon": 0}, "Make it a DataArray"),
        ({"lat": along([1, 2]), "lon": along([1])}, "differ"),
        ({"lat": along([1, 2, 3], "level"), "lon": 0}, "differ"),
        ({"lat": AT_OWN_TIMES[0], "lon": 0, "time": WHEN[0]}, "Rename"),
        ({"lat": 0, "latitude": 0, "lon": 0}, "two targets"),
        ({"lat": 0, "lon": 0, "depth": 5}, "'depth' is not a dimension.*'level'"),
        ({"lat": 0, "lon": 0, "method": "spline"}, "Unknown method.*cubic"),
        ({"time": WHEN}, "use .interp"),
        ({"lat": 0, "lon": 0, "eps": 0}, "eps=0 is not possible"),
    ],
)
def test_bad_targets_are_refused_before_anything_is_computed(targets, message):
    with dask.config.set(scheduler=never), pytest.raises(sphpipe.SphpipeError, match=message):
        DATA.chunk().sph.interp(**targets)


def test_a_repeated_time_is_refused():
    with pytest.raises(sphpipe.SphpipeError, match="repeated label"):
        DATA.assign_coords(time=TIMES[[0, 1, 1, 2]]).sph.interp(**POINTS, time=TIMES[0])


@pytest.mark.parametrize("order", ["sphpipe, xarray", "xarray, sphpipe"])
def test_the_accessor_is_there_whichever_is_imported_first(order):
    code = f"import {order}; xarray.Dataset().sph.interp; xarray.DataArray().sph.interp"
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], check=True)
