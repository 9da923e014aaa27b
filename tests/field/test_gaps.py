"""The warning for a time inside a long gap of a series."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeWarning
from sphpipe.models.timing.bases import Spline
from sphpipe.models.timing.clock import Clock
from tests.formats.models.timed_samples import month

MONTHS = ["2017-04", "2017-05", "2017-06", "2018-06", "2018-07", "2018-10"]
GAP = "no epoch from 2017-06-16 to 2018-06-16"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaps")
    for k, name in enumerate(MONTHS):
        (folder / f"{name}.gfc").write_text(month(k))
    sphpipe.build(sorted(folder.iterdir()), folder / "water.zarr", quantity="water_height")
    return folder / "water.zarr"


def test_each_call_warns_once_with_the_dates(store):
    field, times = sphpipe.open_field(store), np.array(["2017-09", "2018-01", "NaT"], "M8[D]")
    for call in (
        lambda: field.evaluate(lat=0, lon=0, time=times),
        lambda: field.evaluate(lat=0, lon=0, time=2018.0),
        lambda: field.assign(pd.DataFrame({"lat": 0, "lon": 0, "time": times})),
        lambda: field.evaluate(lat=0, lon=0, time=da.from_array(times)).compute(),
    ):
        with pytest.warns(SphpipeWarning, match=GAP) as caught:
            call()
        assert len(caught) == 1


def test_epochs_their_own_months_and_short_gaps_do_not_warn(store, run):
    field = sphpipe.open_field(store)
    times = ["2017-06-16", "2017-06-30", "2018-06-02", "2018-09-01"]
    assert np.isfinite(field.evaluate(lat=0, lon=0, time=times)).all()
    assert np.isfinite(field.to_xarray()).all()
    report = run("verify", store, "--points", 20, "--source", *store.parent.glob("*.gfc"))
    assert (report.code, report.err) == (0, "")


@pytest.mark.parametrize("plan", ["local", "shuffle"])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_command_warns_once(store, run, tmp_path, kind, plan):
    times = pd.to_datetime(["2017-05-01", "2017-09-01", "2018-01-01"])
    table, path = pd.DataFrame({"lat": 0.0, "lon": 0.0, "time": times}), tmp_path / f"in.{kind}"
    table.to_csv(path) if kind == "csv" else table.to_parquet(path, row_group_size=1)
    result = run("eval", store, path, "-o", f"{tmp_path}/out/", "--plan", plan)
    assert (result.code, result.err.count(GAP)) == (0, 1)


def test_workers_warn_in_the_process_of_their_client(store, client):
    lazy = sphpipe.open_field(store).evaluate(lat=0, lon=0, time=da.from_array(np.array([2018.0])))
    with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
        lazy.compute(scheduler=client)
        # The worker sends its events before the task's result, on the same connection.
        assert any(GAP in str(event) for event in client.get_events("warn"))


def test_a_model_warns_at_a_time_in_its_gap(tmp_path):
    rows = "1 0 1 2 3 4\n1 1 0 0 0 0\n1 -1 0 0 0 0\n"
    (tmp_path / "gap.shc").write_text(f"1 1 4 2 1\n2000.0 2001.0 2011.0 2012.0\n{rows}")
    model = sphpipe.read_model(tmp_path / "gap.shc")
    assert model.at(2000.5).c[1, 0] == 1.5
    with pytest.warns(SphpipeWarning, match="from 2001-01-01 to 2011-01-01"):
        assert model.at(2006.0).c[1, 0] == 2.5


def test_a_grids_time_axis_warns_too():
    coords = {"time": np.array(MONTHS, "M8[ns]"), "lat": [-90, 0, 90], "lon": [0, 90, 180, 270]}
    field = sphpipe.build(xr.DataArray(np.ones((6, 3, 4)), coords))
    with pytest.warns(SphpipeWarning, match="from 2017-06-01 to 2018-06-01"):
        field.evaluate(lat=0, lon=0, time="2018-01-01")


@pytest.mark.parametrize(
    ("epochs", "gaps"),
    [
        (range(1900, 2035, 5), []),
        ([2000, 2050], []),
        ([1985, 1990, 1995, *range(2000, 2020)], []),
        ([0, 1, 2, 6, 7], []),
        ([0, 1, 2, 7, 8], [2]),
        ([0, 1, 13], [1]),
        ([0, 1, 2, 12, 13, 14, 24, 25], [2, 5]),
        ([0, 1, 2, 3, 15, 27, 28], [3, 4]),
    ],
)
def test_a_gap_is_a_step_far_longer_than_usual(epochs, gaps):
    assert list(Spline.linear(Clock(), list(epochs)).gaps) == gaps


@pytest.mark.parametrize("name", ["IGRF14.shc", "igrf11coeffs.txt", "CHAOS-8.1_core.shc"])
def test_published_magnetic_models_have_no_gap(data, name):
    assert not sphpipe.read_model(data / "magnetic" / name)._variation.time_basis.gaps
