"""Results are of the same kind as the points, whatever the source."""

import logging
import subprocess
import sys

import boule
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from tests.field import timed
from tests.on_demand.sources import EARTH, PLANS, POTENTIAL, SERIES, grid_of
from tests.solid_oracle import scattered, truth

POINTS = scattered((-400, 9e3), 60)
SURFACE = {name: POINTS[name] for name in ("lat", "lon")}
every_plan = pytest.mark.parametrize("plan", PLANS)


def potential(plan="auto", **arguments):
    return sphpipe.evaluate(EARTH, quantity="potential", plan=plan, **arguments)


def assert_right(values, points=POINTS):
    assert np.abs(values - truth("potential", POTENTIAL, boule.WGS84, **points)).max() <= 1e-4


@pytest.mark.parametrize("plan", ["auto", *PLANS])
def test_scalars_lists_and_no_points(plan):
    one = potential(plan, lat=10, lon=20, height=30)
    assert isinstance(one, float)
    assert_right(one, {"lat": [10], "lon": [20], "height": 30})
    assert isinstance(sphpipe.evaluate(SERIES, lat=10, lon=20, plan=plan), float)
    assert potential(plan, lat=[[1], [2]], lon=[1, 2, 3], height=[0, 5, 9]).shape == (2, 3)
    assert potential(plan, lat=[], lon=[], height=[]).shape == (0,)
    assert sphpipe.evaluate(SERIES, lat=[], lon=[], plan=plan).shape == (0,)


@pytest.mark.parametrize("plan", ["auto", *PLANS])
@pytest.mark.parametrize("last", [5, 900])
@pytest.mark.parametrize("quantity", ["potential", "height_anomaly"])
def test_nan_gives_nan(plan, last, quantity):
    points = np.array([[np.nan, 1, 1, 1, 1], [2, np.nan, 2, 2, 2], [5, 5, np.nan, 5, last]])
    for own in (points, points - [[0], [0], [5]], points[:, :3], points[:, 2:3]):
        lat, lon, height = own
        values = sphpipe.evaluate(
            EARTH, lat=lat, lon=lon, height=height, quantity=quantity, plan=plan
        )
        assert (np.isnan(values) == np.isnan(own).any(axis=0)).all()


@every_plan
def test_a_missing_time_gives_nan(plan):
    model = timed.magnetic_model("piecewise")
    values = sphpipe.evaluate(model, lat=1, lon=2, time=[np.nan, 2021], plan=plan)
    assert (np.isnan(values) == [True, False]).all()


@every_plan
@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"lat": 91}, "latitude"),
        ({"lon": np.inf}, "longitude"),
        ({"height": np.inf}, "height"),
        ({"height": [0, 1e12]}, "height"),
        ({"height": -7e6}, "height"),
        ({"height": 5e3, "heights": (0, 100)}, "height"),
        ({"lat": [1, 2], "lon": [1, 2, 3]}, "shape"),
        ({"quantiy": 1}, "Did you mean quantity"),
    ],
)
def test_bad_points_are_named(plan, points, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        potential(plan, **{"lat": 0, "lon": 0} | points)


def test_pandas_and_xarray_keep_their_labels():
    table = pd.DataFrame(POINTS, index=np.arange(60)[::-1])
    values = potential(**table)
    assert values.index.equals(table.index)
    assert_right(values.to_numpy())
    lat, lon = xr.DataArray([1.0, 2], dims="y"), xr.DataArray([1.0, 2, 3], dims="x")
    height = xr.DataArray([1.0, 2], dims="y", attrs={"units": "km"})
    values = potential(lat=lat, lon=lon, height=height)
    assert values.dims == ("y", "x")
    assert_right(
        values.values[:, 0], {"lat": [1, 2], "lon": [1, 1], "height": np.array([1e3, 2e3])}
    )


def refuse(*_, **__):
    raise AssertionError("computed too early")


@pytest.mark.parametrize("plan", ["auto", *PLANS, "local"])
def test_lazy_points_stay_lazy_and_chunks_change_no_bit(plan, computed, small_tiles):
    with dask.config.set(scheduler=refuse):
        lazy = [
            potential(plan, **{k: da.from_array(x, size) for k, x in POINTS.items()})
            for size in (60, 7)
        ]
        frame = dd.from_pandas(pd.DataFrame(POINTS), 3)
        series = potential(plan, **{name: frame[name] for name in POINTS})
    assert not computed()
    whole, cut = dask.compute(*lazy)
    assert_right(whole)
    np.testing.assert_array_equal(whole, cut)
    assert_right(series.compute().to_numpy())


@pytest.mark.parametrize("plan", ["direct", "tiles", "transform", "shuffle"])
def test_on_a_cluster(plan, client, small_tiles):
    lazy = {name: da.from_array(x, 20) for name, x in POINTS.items()}
    assert_right(potential(plan, **lazy).compute(scheduler=client))


def test_a_grid_is_shuffled_by_tile(client, small_tiles):
    lazy = {name: da.from_array(x, 20) for name, x in SURFACE.items()}
    values = [sphpipe.evaluate(grid_of(), **lazy, plan=plan) for plan in ("local", "shuffle")]
    np.testing.assert_array_equal(*dask.compute(*values, scheduler=client))


def test_lazy_heights_far_down_need_to_be_stated():
    points = {"lat": np.ones(2), "lon": np.ones(2), "height": da.from_array(np.array([0, -1e6]))}
    with pytest.raises(sphpipe.SphpipeError, match="heights="):
        potential(**points).compute()
    assert np.isfinite(potential(**points, heights=(-1e6, 0)).compute()).all()


def test_few_points_are_summed_and_many_are_not(caplog):
    caplog.set_level(logging.INFO, "sphpipe")
    potential(**POINTS)
    assert "Plan direct" in caplog.text
    caplog.clear()
    lat, lon = np.random.default_rng(0).uniform(-90, 90, (2, 500_000))
    sphpipe.evaluate(EARTH, lat=lat, lon=lon, quantity="height_anomaly")
    assert "Plan t" in caplog.text


def test_a_store_or_field_gives_its_own_values_without_ducc0(tmp_path):
    store = tmp_path / "series.zarr"
    field = sphpipe.build(SERIES, store)
    for source in (field, store):
        np.testing.assert_array_equal(
            sphpipe.evaluate(source, **SURFACE), field.evaluate(**SURFACE)
        )
        with pytest.raises(sphpipe.SphpipeError, match="built already"):
            sphpipe.evaluate(source, **SURFACE, degree=3)
    (tmp_path / "in.csv").write_text("lat,lon\n1,2\n")
    code = f"""
import sys, sphpipe
from sphpipe.cli.main import main
sphpipe.evaluate({str(store)!r}, lat=1, lon=2)
try:
    main(["eval", {str(store)!r}, {str(tmp_path / "in.csv")!r}])
except SystemExit as stop:
    assert not stop.code
assert "ducc0" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
