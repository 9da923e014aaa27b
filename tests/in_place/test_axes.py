"""Times in every calendar, levels in any unit, and levels that differ from column to column."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.in_place.datasets import along, as_arguments, field, flight, scattered, stored

A, B = np.array([0, 0.05, 0.15, 0.25, 0.2, 0.1]), np.array([0.99, 0.8, 0.55, 0.25, 0.08, 0])
WHERE = {"lat": 10.0, "lon": 20.0}


def days_of(calendar):
    """A field whose value is its own day, counted from 25 February."""
    days = xr.date_range("2024-02-25", periods=40, calendar=calendar, use_cftime=True)
    return xr.DataArray(np.arange(40.0), {"time": days}, name="t") + 0 * field()[0, 0].drop_vars(
        ["time", "level"]
    )


@pytest.mark.parametrize("unit", ["m", "s", "us", "ns"])
@pytest.mark.parametrize(
    ("calendar", "day"), [("noleap", 5), ("360_day", 7), ("all_leap", 6), ("standard", 6)]
)
def test_a_real_date_samples_a_run_at_the_same_date_and_clock_time(calendar, day, unit, tmp_path):
    data, time = days_of(calendar).rename("t"), np.array(["2024-03-02T06:00"] * 2, f"M8[{unit}]")
    data.to_netcdf(path := tmp_path / "run.nc")
    undecoded = xr.open_dataset(path, decode_times=False).t
    for each in (data, undecoded):
        np.testing.assert_allclose(each.sph.interp(**WHERE, time=time, method="linear"), day + 0.25)
    for each in (data, undecoded, path):
        np.testing.assert_allclose(sphpipe.evaluate(each, **WHERE, time=time), day + 0.25)


@pytest.mark.parametrize(
    ("calendar", "date"), [("noleap", "2024-02-29"), ("360_day", "2024-03-31")]
)
def test_a_date_that_a_calendar_lacks_gets_a_message(calendar, date):
    data, time = days_of(calendar), np.array([date, "2024-02-26"], "M8[s]")
    with pytest.warns(
        SphpipeWarning, match=f"1 of 2 targets.*dates that the {calendar} calendar lacks"
    ):
        np.testing.assert_allclose(data.sph.interp(**WHERE, time=time), [np.nan, 1])
    with pytest.raises(SphpipeError, match=f"point 0.*{calendar} calendar lacks"):
        sphpipe.evaluate(data, **WHERE, time=time)


def test_the_thirtieth_of_february_is_a_date_of_360_days():
    assert sphpipe.evaluate(days_of("360_day"), **WHERE, time="2024-02-30T12:00") == pytest.approx(
        5.5
    )


@pytest.mark.parametrize("order", [1, -1])
def test_levels_are_converted_and_may_be_interpolated_in_the_logarithm(order):
    data, points = field(dtype="f8")[:, ::order], along(scattered(30))
    expected, pascals = data.interp(points), (100 * points["level"]).assign_attrs(units="Pa")
    others = {name: points[name] for name in ("lat", "lon", "time")}
    for found in (
        data.sph.interp(**others, level=pascals, method="linear"),
        data.sph.interp(**others, pressure=pascals.drop_attrs(), method="linear"),
        sphpipe.evaluate(data, **others, at={"level": pascals}, method="linear"),
        data.swap_dims(level="k").sph.interp(points, "linear"),
    ):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    logs = data.assign_coords(level=np.log(data.level)).interp(
        others | {"level": np.log(points["level"])}
    )
    np.testing.assert_allclose(
        data.sph.interp(points, "linear", vertical="log"), logs, rtol=0, atol=1e-12
    )
    with pytest.raises(SphpipeError, match="hPa"):
        data.sph.interp(**others, level=pascals.assign_attrs(units="m"))


def by_columns(data, pressure, points, scale=np.asarray):
    """Each column to the target with NumPy, and then across with xarray."""
    found = []
    for k, target in enumerate(points["pressure"]):
        where = {name: points[name][k] for name in ("lat", "lon", "time")}
        near = {x: np.argsort(abs(data[x].values - where[x]))[:2] for x in where}
        level = xr.apply_ufunc(
            lambda p, t, target=target: np.interp(
                scale(target), scale(np.sort(p)), t[np.argsort(p)], np.nan, np.nan
            ),
            *(each.isel(near).astype(float) for each in (pressure, data)),
            input_core_dims=[[data.dims[1]]] * 2,
            vectorize=True,
        )
        found.append(float(level.interp(where)))
    return np.array(found)


def hybrid(kind):
    """A Dataset on model levels as one convention writes it, and its pressure."""
    data = field().drop_vars("level").to_dataset()
    data["ps"] = (9.5e4 + 2e3 * field(1, "f8")[:, 0].drop_vars("level")).assign_attrs(units="Pa")
    a, b, attrs = xr.DataArray(A, dims="level"), xr.DataArray(B, dims="level"), {}
    pressure = 1e5 * a + b * data.ps
    if kind == "cf":
        data, attrs = (
            data.assign(a=a, b=b, p0=((), 1e3, {"units": "hPa"})),
            {"formula_terms": "a: a b: b p0: p0 ps: ps"},
        )
    elif kind == "ap":
        data, attrs = data.assign(ap=1e5 * a, b=b), {"formula_terms": "ap: ap b: b ps: ps"}
    elif kind == "sigma":
        data = data.assign(s=a + b, top=5e3, ps=(data.ps / 100).assign_attrs(units="hPa"))
        pressure, attrs = (
            5e3 + (a + b) * (100 * data.ps - 5e3),
            {"formula_terms": "sigma: s ps: ps ptop: top"},
        )
    elif kind == "cam":
        data = data.assign(hyam=a, hybm=b, P0=1e5).rename(ps="PS")
    elif kind == "grib":
        halves = np.array([[0, 9e3, 2e4, 1.8e4, 1e4, 3e3, 0], [0, 0, 0.1, 0.3, 0.6, 0.9, 1]])
        a, b = (xr.DataArray((x[1:] + x[:-1]) / 2, dims="level") for x in halves)
        pressure, attrs = a + b * data.ps, {"pv": halves.ravel().tolist()}
        data = data.assign(lnsp=np.log(data.ps).drop_attrs()).drop_vars("ps")
    else:
        data["pres"] = pressure.transpose(*data.t.dims).assign_attrs(
            standard_name="air_pressure", units="Pa"
        )
    return data.assign_coords(level=("level", np.arange(1, 7), attrs)), pressure


@pytest.mark.parametrize("kind", ["cf", "ap", "sigma", "cam", "grib", "4-D"])
def test_pressure_on_model_levels_is_that_of_each_column(kind):
    (data, pressure), points = hybrid(kind), scattered(25, lat=(-85, 85))
    points["pressure"] = 70 * points.pop("level") + 3e3
    for vertical, scale in (None, np.asarray), ("log", np.log):
        expected = by_columns(data.t, pressure, points, scale)
        assert not np.isnan(expected).any()
        found = data.sph.interp(along(points), "linear", vertical=vertical).t
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
    cut = data.chunk(time=3, level=2, lat=9, lon=20)
    np.testing.assert_array_equal(cut.sph.interp(along(points), "linear", vertical="log").t, found)
    np.testing.assert_array_equal(
        sphpipe.evaluate(cut, **as_arguments(points), variable="t", vertical="log"), found
    )


def test_one_warning_counts_the_points_below_the_ground_or_above_the_top():
    data = hybrid("cam")[0][["t", "PS", "hyam", "hybm", "P0"]]
    targets = WHERE | {"time": data.time.values[2], "pressure": [1.2e5, 5e4, 10, np.nan]}
    for each in (data, data.chunk(level=2)):
        with pytest.warns(
            SphpipeWarning, match="2 points got no value: below the lowest"
        ) as caught:
            found = each.sph.interp(targets, "linear").compute()
        assert len(caught) == 1
        assert found.t.isnull().values.tolist() == [True, False, True, True]
        assert found.PS.dims == ()


def test_a_named_height_gives_every_time_and_crosses_a_pole():
    lat, lon = np.linspace(-87.5, 87.5, 36), np.arange(72) * 5.0
    data = xr.Dataset(coords={"time": [0, 1, 2], "k": np.arange(5), "lat": lat, "lon": lon})
    z = 1e3 * (data.k + data.time / 10) + 100 * np.cos(np.radians(data.lat)) + 0 * data.lon
    data = data.assign(z=z.assign_attrs(units="m"), u=z * np.sin(np.radians(data.lon)))
    height = xr.DataArray([1.5, 2.5], dims="p", attrs={"units": "km"})
    where = along({"lat": [89.0, -20], "lon": [30.0, 90]})
    for each in (data, data.chunk(time=2, lon=30)):
        found = each.sph.interp(**where, z=height, method="cubic").u.transpose("time", "p")
        np.testing.assert_allclose(found, [[750, 2500]] * 3, rtol=1e-12)


def test_model_levels_are_read_once_and_only_those_around_the_points():
    data, points = hybrid("cam")[0], flight()
    points["pressure"] = 0 * points.pop("level") + 4e4
    store = stored(data, (1, 1, 10, 12))
    sphpipe.evaluate(store, **as_arguments(points), variable="t")
    assert set(store.of("t").values()) == set(store.of("PS").values()) == {1}
    assert {index[1] for index in store.of("t")} == {3, 4}


def test_ncars_model_levels_agree_with_numpy_column_by_column(data, run, tmp_path):
    path, random = data / "climate/vinth2p.nc", np.random.default_rng(0)
    model = xr.open_dataset(path, decode_times=False)
    points = {"lat": random.uniform(-85, 85, 40), "lon": random.uniform(0, 357, 40)}
    points |= {
        "time": random.uniform(*model.time.values, 40),
        "pressure": random.uniform(1e3, 9.9e4, 40),
    }
    pressure = 1e5 * model.hyam.astype(float) + model.hybm.astype(float) * model.PS
    # SciPy would take the steps between latitudes in their own float32.
    exact = {name: model[name].astype(float) for name in ("lat", "lon")}
    expected = by_columns(model.T.assign_coords(exact), pressure.assign_coords(exact), points)
    assert 0 < np.isnan(expected).sum() < 10
    with pytest.warns(
        SphpipeWarning, match=f"{np.isnan(expected).sum()} points? got no value: below"
    ):
        found = model.sph.interp(along(points), "linear").T
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    pd.DataFrame(points).rename(columns={"time": "day"}).to_csv(tmp_path / "in.csv", index=False)
    flags = "--variable", "T", "--at", "pressure", "--at", "time=day", "-o", tmp_path / "out.csv"
    assert run("eval", path, tmp_path / "in.csv", *flags).code == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["T"], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"depth": 5}}, "'depth' is not a dimension.*'level'"),
        ({"at": {"level": 500}, "tolerance": 1}, "Drop tolerance="),
        ({"at": {"level": 500, "pressure": 5e4}}, "two targets|no pressure levels"),
        ({"at": [500]}, "dictionary"),
        ({"vertical": "log"}, "there is none"),
        ({"vertical": "cubic"}, "Choose linear or log"),
        ({"at": {"level": 500}, "time": "2030-01-01"}, "outside the stored times"),
        ({"at": {"level": 500}, "height": 9}, "takes no height"),
    ],
)
def test_bad_targets_are_refused_with_their_cure(options, message):
    with pytest.raises(SphpipeError, match=message):
        sphpipe.evaluate(field(), **WHERE, method="linear", **options)


def test_a_lone_array_on_model_levels_asks_for_its_dataset():
    with pytest.raises(SphpipeError, match="Pass the whole Dataset"):
        hybrid("cf")[0].t.sph.interp(**WHERE, pressure=5e4)


def test_a_pattern_of_files_is_one_dataset(tmp_path):
    for k in range(4):
        field()[2 * k : 2 * k + 2].to_netcdf(tmp_path / f"day_{3 - k}.nc")
    points = scattered(50)
    found = sphpipe.evaluate(tmp_path / "day_*.nc", **as_arguments(points), method="cubic")
    np.testing.assert_array_equal(found, field().sph.interp(along(points), "cubic"))


def test_dates_and_durations_in_at_are_never_mistaken_for_other_numbers(tmp_path):
    steps = np.arange(6) * np.timedelta64(3, "h").astype("m8[ns]")
    data = field().rename(level="step").assign_coords(step=steps)
    when, step = np.datetime64("2024-02-27T18"), np.timedelta64(4, "h")
    expected = float(data.sph.interp(WHERE, "linear", time=when, step=step))
    options = WHERE | {"method": "linear"}
    found = sphpipe.evaluate(data, at={"time": when, "step": step}, **options)
    assert found == pytest.approx(expected, abs=1e-12)
    counts = {"time": {"units": "hours since 2024-02-27"}, "step": {"units": "hours"}}
    data.to_netcdf(path := tmp_path / "t.nc", encoding=counts)
    for source in (path, xr.load_dataarray(path)):
        found = sphpipe.evaluate(source, at={"time": 18, "step": 4}, **options)
        assert found == pytest.approx(expected, abs=1e-12)
    with pytest.raises(sphpipe.SphpipeError, match="'step' holds durations"):
        sphpipe.evaluate(data, time=when, at={"step": 4}, **options)
    with pytest.raises(sphpipe.SphpipeError, match=r"'time' holds dates.*time="):
        sphpipe.evaluate(data, at={"time": 18, "step": step}, **options)
