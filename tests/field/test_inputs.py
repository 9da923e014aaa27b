import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(20, 0)
RNG = np.random.default_rng(0)
LAT, LON = RNG.uniform(-90, 90, 600), RNG.uniform(-180, 180, 600)
TRUTH = direct_sum(C, S, LAT, LON)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs") / "field.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sphpipe.grids.tiling.TILE_SIDE", 12)
        sphpipe.build(sphpipe.Model.from_arrays(C, S, units="m"), path)
    return path


@pytest.fixture
def field(store):
    return sphpipe.open_field(store)


@pytest.fixture(scope="module")
def layered():
    """The same field times 1 to 20, at 4 times and 5 levels."""
    lat, lon = np.linspace(-90, 90, 41), np.arange(80) * 4.5
    times = np.arange("2020-01", "2020-05", dtype="M8[M]").astype("M8[ns]")
    coords = {"time": times, "level": [1000.0, 850, 500, 250, 0.5], "lat": lat, "lon": lon}
    values = np.arange(1, 21).reshape(4, 5, 1, 1) * direct_sum(C, S, lat[:, None], lon)
    return sphpipe.build(xr.DataArray(values, coords, name="t", attrs={"units": "K"}))


def never(*_, **__):
    raise AssertionError("computed too early")


def test_scalars_give_a_float(field):
    value = field.evaluate(lat=LAT[0], lon=float(LON[0]))
    assert isinstance(value, float)
    assert abs(value - TRUTH[0]) <= field.error_bound


def test_arrays_broadcast_whatever_their_type_and_strides(field):
    lat, lon = np.arange(-80, 90, 40)[::-1, None], LON[:14:2].astype(">f4")
    values = field.evaluate(lat=lat, lon=lon)
    assert np.abs(values - direct_sum(C, S, lat, lon)).max() <= field.error_bound
    assert field.evaluate(lat=[], lon=[]).shape == (0,)
    assert field.evaluate(lat=np.empty((0, 3)), lon=5).shape == (0, 3)


def test_the_points_are_left_as_they_were(field):
    lat, lon = LAT.copy(), LON + 3600
    field.evaluate(lat=lat, lon=lon)
    assert lat.flags.writeable
    assert (lon == LON + 3600).all()


def test_missing_coordinates_give_nan(field):
    lat = np.ma.array([LAT[0], np.nan, 3, 999], mask=[0, 0, 0, 1])
    values = field.evaluate(lat=lat, lon=[LON[0], 0, np.nan, 0])
    assert np.isnan(values).tolist() == [False, True, True, True]
    assert values[0] == field.evaluate(lat=LAT[0], lon=LON[0])


@pytest.mark.parametrize(
    ("lat", "lon", "message"),
    [
        ([0, 90.0001], 0, "point 1: latitude 90.0001 is beyond ±90°"),
        (-np.inf, 0, "beyond ±90°"),
        (0, np.inf, "not finite"),
        ([1, 2, 3], [1, 2], r"shape \(3,\) and lon has shape \(2,\)"),
        ("12", 0, "not real numbers"),
        (None, 0, "lack lat="),
        (1j, 0, "not real numbers"),
        (pd.Series([1.0], index=[3]), pd.Series([1.0]), "another index"),
        (xr.DataArray([1, 2], dims="p"), xr.DataArray([1], dims="p"), "differ in the size"),
        (pd.DataFrame({"a": [1]}), 0, "whole DataFrame"),
    ],
)
def test_bad_points_are_refused(field, lat, lon, message):
    with pytest.raises(ValueError, match=message) as error:
        field.evaluate(lat=lat, lon=lon)
    assert isinstance(error.value, sphpipe.SphpipeError)


def test_values_do_not_depend_on_how_the_work_is_cut(field, monkeypatch):
    whole = field.evaluate(lat=LAT, lon=LON)
    with ThreadPoolExecutor(4) as pool:
        singly = list(pool.map(lambda a, b: field.evaluate(lat=a, lon=b), LAT, LON))
    monkeypatch.setattr("sphpipe.query.tile_sum.BATCH", 77)
    assert whole.tolist() == singly == field.load().evaluate(lat=LAT, lon=LON).tolist()
    with pytest.raises(ValueError, match="point 600:"):
        field.evaluate(lat=np.r_[LAT, 91], lon=0)


def test_xarray_points_keep_their_coordinates(field):
    track = xr.Dataset({"lat": ("shot", LAT), "lon": ("shot", LON)}, {"shot": np.arange(600) * 2})
    values = field.evaluate(lat=track.lat, lon=track.lon)
    assert (values.name, values.units) == ("series", "m")
    assert values.shot.equals(track.shot)
    assert np.abs(values - TRUTH).max() <= values.error_bound == field.error_bound


def test_xarray_points_broadcast_by_name(field):
    lat, lon = xr.DataArray(LAT[:6].reshape(2, 3), dims=("a", "b")), LON[:12].reshape(4, 3)
    values = field.evaluate(lat=lat, lon=xr.DataArray(lon, dims=("c", "b")).chunk(c=2))
    assert values.dims == ("a", "b", "c")
    assert values.chunks
    truth = direct_sum(C, S, lat.values[:, :, None], lon.T)
    assert np.abs(values - truth).max() <= field.error_bound


def test_leading_dimensions_come_first(layered):
    values = layered.evaluate(lat=xr.DataArray(LAT, dims="p"), lon=LON)
    assert values.dims == ("time", "level", "p")
    assert values.sel(time="2020-02-01", level=850).shape == (600,)
    assert np.abs(values - np.arange(1, 21).reshape(4, 5, 1) * TRUTH).max() <= layered.error_bound
    assert layered.evaluate(lat=1, lon=2).shape == (4, 5)
    lazy = layered.evaluate(lat=da.from_array(LAT, 250), lon=LON)
    assert (lazy.compute() == values).all()
    with pytest.raises(ValueError, match="Both the field and the points have 'level'"):
        layered.evaluate(lat=xr.DataArray([1], dims="level"), lon=0)


def test_leading_dimensions_become_columns(layered):
    table = layered.assign(pd.DataFrame({"lat": LAT, "lon": LON}))
    assert np.abs(table["t_2020-02-01_0.5"] - 10 * TRUTH).max() <= layered.error_bound
    assert layered.evaluate(lat=table.lat, lon=table.lon).equals(table.iloc[:, 2:])


def test_assign_appends_and_keeps_the_rest(field):
    table = pd.DataFrame({"id": "007", "LAT (deg)": LAT, "Longitude": LON}, index=[5, 3] * 300)
    result = field.assign(table)
    assert "series" not in table
    assert result.drop(columns="series").equals(table)
    assert np.abs(result.series - TRUTH).max() <= field.error_bound
    assert field.evaluate(lat=table["LAT (deg)"], lon=LON).equals(result.series)
    with pytest.raises(ValueError, match="already has a column 'series'"):
        field.assign(result)
    with pytest.raises(ValueError, match="lat='y', lon='x'"):
        field.assign(pd.DataFrame({"x": [1], "y": [2]}))
    with pytest.raises(ValueError, match="row 5: latitude"):
        field.assign(table.assign(y=100), lat="y")


def test_nullable_columns_give_nan(field):
    table = pd.DataFrame({"lat": pd.array([1, None], "Int64"), "lon": 2.0})
    assert field.assign(table).series.isna().tolist() == [False, True]


@pytest.mark.parametrize("scheduler", ["sync", "threads", "distributed"])
@pytest.mark.parametrize("stored", [True, False])
def test_dask_points_stay_lazy_and_give_the_same_bits(field, scheduler, stored, request):
    field = field if stored else sphpipe.build(sphpipe.Model.from_arrays(C, S))
    table = dd.from_pandas(pd.DataFrame({"lat": LAT, "lon": LON}), npartitions=4)
    with dask.config.set(scheduler=never):
        lazy = [
            field.evaluate(lat=da.from_array(LAT, 170), lon=da.from_array(LON, 290)),
            field.evaluate(lat=table.lat.to_dask_array(), lon=table.lon.to_dask_array()),
            field.evaluate(lat=table.lat, lon=table.lon),
            field.assign(table).series,
        ]
    scheduler = request.getfixturevalue("client") if scheduler == "distributed" else scheduler
    for values in lazy:
        assert (values.compute(scheduler=scheduler) == field.evaluate(lat=LAT, lon=LON)).all()


def test_a_graph_holds_no_grid_even_after_load(field):
    size = field._manifest.terms[0].array.nbytes
    lazy = field.load().evaluate(lat=da.zeros(1000, chunks=100), lon=3)
    assert len(pickle.dumps(field)) < size / 20
    assert len(pickle.dumps(lazy.dask)) < size / 10


def test_to_xarray_is_the_lazy_plain_grid(field):
    with dask.config.set(scheduler=never):
        grid = field.to_xarray()
    assert (grid.lat[0], grid.lat[-1], grid.lon[0], grid.shape) == (-90, 90, 0, (41, 80))
    truth = direct_sum(C, S, grid.lat.values[:, None], grid.lon.values)
    assert np.abs(grid - truth).max() <= field._manifest.terms[0].array.step / 2 + 1e-11
    in_float64 = sphpipe.build(sphpipe.Model.from_arrays(C, S), eps=1e-10)
    np.testing.assert_allclose(in_float64.to_xarray(), truth, atol=1e-11)


def test_imports_stay_light(store):
    code = f"""
import sys, sphpipe
assert not {{"numba", "scipy", "dask"}} & set(sys.modules)
sphpipe.open_field({str(store)!r}).evaluate(lat=1, lon=2)
assert not {{"ducc0", "zarr", "dask"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
