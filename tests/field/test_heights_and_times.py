import io
import pickle
from datetime import date, datetime, timedelta, timezone

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.field import timed

VECTOR = ["magnetic_east", "magnetic_north", "magnetic_up"]
PLACE = {"lat": 10.0, "lon": 20.0, "height": 500.0}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("timed") / "field.zarr"
    sphpipe.build(timed.magnetic_model("piecewise", 22, 21), path, heights=(0, 3e6), eps=1e-4)
    return path


@pytest.fixture(scope="module", params=["tiles", "direct"])
def field(request, store):
    if request.param == "tiles":
        return sphpipe.open_field(store)
    return sphpipe.build(timed.magnetic_model("periodic", 5, 5), heights=(0, 3e6))


@pytest.fixture
def points():
    points = timed.scattered(60, 0, 3e6)
    seconds = ((points["time"] - 2020) * 3e7).astype("m8[s]")
    points["time"] = (np.datetime64("2020-01-01") + seconds).astype("M8[ns]")
    points["lat"][3] = points["lon"][4] = points["height"][5] = np.nan
    points["time"][6] = np.datetime64("NaT", "ns")
    return points


def test_a_missing_coordinate_empties_its_own_point_alone(field, points):
    empty = field.assign(pd.DataFrame(points)).filter(like="magnetic").isna().to_numpy()
    assert_array_equal(empty.T, [np.isin(np.arange(60), [3, 4, 5, 6])] * 6)
    assert field.evaluate(**{name: v[:0] for name, v in points.items()}).shape == (3, 0)


def test_every_spelling_of_an_instant_gives_the_same_bits(field):
    expected = field.evaluate(**PLACE, time=2020.5)
    for time in (
        "2020-07-02",
        "2020.5",
        "2020-07-02T02:00+02:00",
        date(2020, 7, 2),
        datetime(2020, 7, 2),
        datetime(2020, 7, 1, 19, tzinfo=timezone(timedelta(hours=-5))),
        np.datetime64("2020-07-02"),
        pd.Timestamp("2020-07-02T09", tz="Asia/Tokyo"),
    ):
        assert_array_equal(field.evaluate(**PLACE, time=time), expected)
        assert_array_equal(field.evaluate(**PLACE, time=[time])[:, 0], expected)
        for kind in pd.Series, xr.DataArray, da.from_array:
            values = field.evaluate(**PLACE | {"lat": kind([10.0])}, time=time)
            assert_array_equal(np.ravel(values), expected)
        table = pd.DataFrame({"lat": [10], "lon": [20]})
        assert_array_equal(field.assign(table, height=500, time=time)[VECTOR].iloc[0], expected)


def test_labelled_points_give_the_bits_of_numpy(field, points):
    expected, table = field.evaluate(**points), pd.DataFrame(points)
    zoned = table.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")
    for time in table.time, zoned, zoned.astype(str), zoned.astype(object):
        own = table.assign(time=time)
        assert_array_equal(field.assign(own)[VECTOR].T, expected)
        assert_array_equal(field.evaluate(**own).T, expected)
        assert_array_equal(field.evaluate(**points | {"time": pd.Index(time)}), expected)
        assert_array_equal(field.evaluate(**dict(own.to_xarray())), expected)
        lazy = field.assign(dd.from_pandas(own, 2)).compute(scheduler="sync")
        assert_array_equal(lazy[VECTOR].T, expected)
    track = table.set_index("time").to_xarray()
    for each in track, track.chunk(25):
        values = field.evaluate(lat=each.lat, lon=each.lon, height=each.height, time=each.time)
        assert values.dims == ("component", "time")
        assert_array_equal(values, expected)


@pytest.mark.parametrize("plan", ["local", "shuffle"])
@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_dask_gives_the_bits_of_numpy(field, points, plan, where, request):
    arrays = {name: da.from_array(values, 23) for name, values in points.items()}
    table = pd.DataFrame(points)
    frame = dd.from_pandas(table, 3)
    scheduler = request.getfixturevalue("client") if where == "cluster" else "threads"
    with dask.config.set(scheduler=scheduler):
        for own in {}, {"time": points["time"]}, {"time": "2022-02-02", "height": 7}:
            values = field.evaluate(**arrays | own, plan=plan).compute()
            assert_array_equal(values, field.evaluate(**points | own))
        for own in {}, {"time": "2022-02-02", "height": 7}:
            rows = field.assign(frame, **own, plan=plan).compute()
            pd.testing.assert_frame_equal(rows, field.assign(table, **own), check_exact=True)
        series = field.evaluate(**{name: frame[name] for name in points}, plan=plan).compute()
    assert_array_equal(series.T, field.evaluate(**points))


def test_single_points_pickles_and_loaded_fields_give_the_same_bits(field, points):
    expected = field.evaluate(**points)
    copy = pickle.loads(pickle.dumps(field))
    assert_array_equal(copy.evaluate(**points), expected)
    singly = [field.evaluate(**{name: v[k] for name, v in points.items()}) for k in range(60)]
    assert_array_equal(np.transpose(singly), expected)
    assert_array_equal(copy.load().evaluate(**points), expected)


def test_to_xarray_holds_the_values_at_its_own_coordinates(field):
    grid = field.to_xarray()
    assert grid.dims == ("component", "time", "height", "lat", "lon")
    for k in 0, 1, -1:
        node = grid.isel(time=k, height=k, lat=k, lon=k)
        assert_array_equal(node, field.evaluate(**{d: node[d].values for d in grid.dims[1:]}))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("height", -1.0, r"height -1.0 m is outside .* heights=\(low, high\)"),
        ("height", np.inf, "height inf m is outside"),
        ("time", 2025.5, "time 2025-07-02T12:00 is outside .* 2020-01-01 to 2025-01-01. Use"),
        ("lat", 91.0, "latitude 91"),
    ],
)
def test_a_point_out_of_range_is_named(store, run, tmp_path, name, value, message):
    field, points = sphpipe.open_field(store), timed.scattered(30, 0, 3e6)
    points[name][17] = value
    table = pd.DataFrame(points, index=np.arange(100, 130))
    with pytest.raises(SphpipeError, match=f"point 17: {message}"):
        field.evaluate(**points)
    with pytest.raises(SphpipeError, match=f"row 117: {message}"):
        field.assign(table)
    table.to_parquet(tmp_path / "points.parquet", index=False)
    for plan in "local", "shuffle":
        with pytest.raises(SphpipeError, match=f"{message}"):
            field.assign(dd.from_pandas(table, 2), plan=plan).compute(scheduler="sync")
        printed = run("eval", store, tmp_path / "points.parquet", "--plan", plan)
        assert printed.code
        assert "row 18" in printed.err
        assert ("covers it" in " ".join(printed.err.split())) == (name == "time")


@pytest.mark.parametrize("number", [59_000.5, 1.7e9, 1.7e18, 20_210_304, 21.5, np.inf])
def test_a_number_that_is_no_year_is_explained(field, number):
    with pytest.raises(SphpipeError, match="read as a decimal year"):
        field.evaluate(**PLACE, time=number)


def test_a_field_that_depends_on_time_asks_for_it(field):
    with pytest.raises(SphpipeError, match="Give time="):
        field.evaluate(**PLACE)
    with pytest.raises(SphpipeError, match="no time column"):
        field.assign(pd.DataFrame([PLACE]))


@pytest.mark.parametrize(
    ("name", "metres"), [("alt_km", 450e3), ("heightInKilometers", 450e3), ("Alt (ft)", 137.16)]
)
def test_a_column_is_converted_from_the_unit_in_its_name(field, name, metres):
    table = pd.DataFrame({"lat": [1], "lon": [2], name: [450]})
    expected = field.evaluate(lat=1, lon=2, height=metres, time=2021)
    for chosen in name, None:
        assert_array_equal(field.assign(table, height=chosen, time=2021)[VECTOR].iloc[0], expected)


@pytest.mark.parametrize("name", ["alt_kft", "depth", "Radius"])
def test_a_column_in_other_units_is_not_taken_for_metres(field, name):
    with pytest.raises(SphpipeError, match="is marked"):
        field.assign(pd.DataFrame({"lat": [1], "lon": [2], name: [450]}), height=name, time=2021)


@pytest.mark.parametrize("attrs", [{"units": "hPa"}, {"positive": "down"}])
def test_a_data_array_in_other_units_is_not_taken_for_metres(field, attrs):
    with pytest.raises(SphpipeError, match="heights above the ellipsoid"):
        field.evaluate(lat=1, lon=2, height=xr.DataArray([450], attrs=attrs), time=2021)


def test_a_year_beside_month_and_day_is_not_taken_for_the_time(field):
    table = pd.DataFrame([PLACE | {"year": 2021, "month": 11, "day": 3}])
    for options, meant in [
        ({}, "2021-11-03"),
        ({"time": "year"}, "2021-11-03"),
        ({"time": ["year"]}, 2021),
        ({"time": "year", "date_format": "year"}, 2021),
    ]:
        values = field.assign(table, **options)[VECTOR].iloc[0]
        assert_array_equal(values, field.evaluate(**PLACE, time=meant))


def test_integer_labels_name_columns_and_floats_are_constants(field):
    table = pd.DataFrame([[10, 20, 500, 2021.5]])
    for height, metres in (2, 500), (2.0, 2), (0, 0):
        values = field.assign(table, lat=0, lon=1, height=height, time=3)[VECTOR].iloc[0]
        assert_array_equal(values, field.evaluate(lat=10, lon=20, height=metres, time=2021.5))


def test_a_surface_store_says_that_it_passes_over_heights(run, tmp_path):
    field = sphpipe.build(timed.magnetic_model(degree=3), tmp_path / "surface.zarr")
    table = pd.DataFrame([PLACE])
    with pytest.warns(SphpipeWarning, match="'height' is not used.* only on the ellipsoid"):
        values = field.assign(table)
    pd.testing.assert_frame_equal(values, field.assign(table, height=0))
    with pytest.raises(SphpipeError, match="outside the surface"):
        field.assign(table, height="height")
    table.to_csv(tmp_path / "points.csv", index=False)
    printed = run("eval", tmp_path / "surface.zarr", tmp_path / "points.csv")
    assert not printed.code
    assert "'height' is not used" in printed.err


@pytest.mark.parametrize("plan", ["local", "shuffle"])
@pytest.mark.parametrize("constants", [{}, {"height": "450", "time": "2021-03-04"}])
def test_eval_gives_the_bits_of_assign(store, points, run, tmp_path, plan, constants):
    table = pd.DataFrame(points).dropna().reset_index(drop=True)
    table.to_csv(tmp_path / "points.csv", index=False)
    table.to_parquet(tmp_path / "points.parquet")
    options = [f"--{name}={text}" for name, text in {"plan": plan, **constants}.items()]
    own = constants and constants | {"height": 450}
    expected = sphpipe.open_field(store).assign(table, **own).filter(like="magnetic")
    printed = run("eval", store, tmp_path / "points.csv", *options)
    text = pd.read_csv(io.StringIO(printed.out), dtype=object)
    assert_array_equal(text[expected.columns].map(float), expected)
    assert not run(
        "eval", store, tmp_path / "points.parquet", "-o", f"{tmp_path}/o/", *options
    ).code
    assert_array_equal(pd.read_parquet(tmp_path / "o")[expected.columns], expected)
