"""Every way to the values of a local field gives the same bits, types and warning."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.local.reference import METHODS, along, grid, scattered, smooth, warned

LAT, LON = np.cumsum(np.linspace(0.3, 0.6, 60)), np.arange(160, 200, 0.5)
AROUND = scattered(400, -2, 30, 158, 202)
INSIDE = scattered(50, 1, 25, 161, 199)


def gappy():
    return grid(smooth, LAT, LON).where(np.random.default_rng(0).random((60, 80)) > 0.03)


def classes():
    return grid(np.random.default_rng(0).integers(0, 200, (60, 80), "u1"), LAT, LON)


@pytest.mark.filterwarnings("ignore:.*no value")
@pytest.mark.parametrize("method", METHODS)
def test_all_routes_give_the_same_bits(method, small_tiles, tmp_path):
    data = xr.concat([gappy() * k for k in range(1, 4)], "level")
    expected = sphpipe.build(data, method=method).evaluate(**AROUND, outside="nan")
    sphpipe.build(data, tmp_path / "s.zarr", method=method)
    stored = sphpipe.open_field(tmp_path / "s.zarr")
    lazy = {name: da.from_array(values, 150) for name, values in AROUND.items()}
    for found in (
        stored.evaluate(**AROUND, outside="nan"),
        stored.evaluate(**lazy, outside="nan", plan="local"),
        stored.evaluate(**lazy, outside="nan", plan="shuffle"),
        stored.load().evaluate(**AROUND, outside="nan"),
        sphpipe.evaluate(data, **AROUND, method=method, outside="nan"),
        sphpipe.evaluate(data.chunk(level=1), **lazy, method=method, outside="nan"),
        data.chunk(level=2, lat=25).sph.interp(along(AROUND), method),
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore:.*no value")
@pytest.mark.slow
def test_many_layers_on_demand_equal_a_build(small_tiles):
    data = gappy() * xr.DataArray(np.arange(1.0, 301), dims="level")
    expected = sphpipe.build(data).evaluate(**AROUND, outside="nan")
    np.testing.assert_array_equal(sphpipe.evaluate(data, **AROUND, outside="nan"), expected)


def test_one_warning_counts_points_outside_and_in_gaps(tmp_path, run):
    data, points = gappy(), {name: np.r_[x, np.nan] for name, x in AROUND.items()}
    count = int(data.interp(along(AROUND)).isnull().sum())
    field = sphpipe.build(data, tmp_path / "s.zarr")
    for call in (
        lambda: field.evaluate(**points, outside="nan"),
        lambda: field.assign(pd.DataFrame(points), outside="nan"),
        lambda: sphpipe.evaluate(data, **points, outside="nan"),
        lambda: data.sph.interp(along(points)),
        lambda: xr.Dataset({"a": data, "b": data}).sph.interp(along(points)),
    ):
        with warned() as texts:
            call()
        assert [text.split()[0] for text in texts] == [str(count)]
    pd.DataFrame(AROUND).to_csv(tmp_path / "p.csv", index=False)
    data.to_netcdf(tmp_path / "g.nc")
    for source in (tmp_path / "s.zarr", tmp_path / "g.nc"):
        done = run("eval", source, tmp_path / "p.csv", "--outside", "nan")
        assert (done.code, done.err.count(f"{count} rows got no value")) == (0, 1), done.err
        refused = run("eval", source, tmp_path / "p.csv")
        assert refused.code == 1
        assert "--outside nan" in refused.err


def test_outside_raises_unless_asked(tmp_path):
    data = grid(smooth, LAT, LON)
    for evaluate in (
        sphpipe.build(data).evaluate,
        sphpipe.build(data, tmp_path / "s.zarr").evaluate,
        lambda **x: sphpipe.evaluate(data, **x),
        lambda **x: data.sph.interp(x, outside="raise"),
    ):
        with pytest.raises(SphpipeError, match="outside the grid"):
            evaluate(lat=[5, 5], lon=[170, 10])


@pytest.mark.parametrize("options", [{}, {"quantity": "gravity_disturbance"}])
def test_a_model_gives_nan_outside_its_region(options, tmp_path):
    c, s = 1e-7 * np.tril(np.random.default_rng(0).normal(size=(2, 31, 31)))
    constants = {"kind": "gravity", "gm": 3.986004415e14, "radius": 6378136.3} if options else {}
    c[0, 0] = 1
    model = sphpipe.Model.from_arrays(c, s, **constants)
    field = sphpipe.build(model, tmp_path / "s.zarr", region=(0, 10, 0, 10), **options)
    expected = [field.evaluate(lat=5, lon=5), np.nan, np.nan]
    lat, lon = np.array([5, 10.01, -60]), np.array([5, 5, 170.0])
    for wrap, plan in (np.asarray, "auto"), (da.from_array, "local"), (da.from_array, "shuffle"):
        with warned() as texts:
            found = np.asarray(
                field.evaluate(lat=wrap(lat), lon=wrap(lon), outside="nan", plan=plan)
            )
        np.testing.assert_array_equal(found, expected)
        assert ["2 points" in text for text in texts] == [True], plan


def test_nearest_keeps_integers(small_tiles, tmp_path):
    data = classes()
    expected = data.sel(along(INSIDE), method="nearest").values
    field = sphpipe.build(data, tmp_path / "s.zarr", method="nearest")
    lazy = {name: da.from_array(values, 20) for name, values in INSIDE.items()}
    table = pd.DataFrame(INSIDE)
    for found in (
        field.evaluate(**INSIDE),
        field.evaluate(**along(INSIDE)),
        field.evaluate(lat=table.lat, lon=table.lon),
        field.assign(table).v,
        *(field.evaluate(**lazy, plan=plan) for plan in ("local", "shuffle")),
        *(field.assign(dd.from_pandas(table, 2), plan=plan).v for plan in ("local", "shuffle")),
        sphpipe.evaluate(data, **INSIDE, method="nearest"),
        data.sph.interp(along(INSIDE), "nearest"),
        data.chunk().sph.interp(along(INSIDE), "nearest"),
    ):
        computed = found.compute() if hasattr(found, "compute") else found
        assert found.dtype == computed.dtype == np.uint8
        np.testing.assert_array_equal(computed, expected)
    with pytest.warns(SphpipeWarning, match="no value"):
        assert np.isnan(data.sph.interp(lat=-5, lon=170, method="nearest"))
    assert np.isnan(field.evaluate(lat=np.nan, lon=170))


@pytest.mark.parametrize("plan", ["local", "shuffle"])
def test_lazy_integers_refuse_a_point_without_a_position(plan, tmp_path):
    field = sphpipe.build(classes(), tmp_path / "s.zarr", method="nearest")
    lat = da.from_array(np.array([5, 6, np.nan, 7]), 2)
    table = dd.from_pandas(pd.DataFrame({"lat": lat.compute(), "lon": 170}), 2)
    for lazy in (field.evaluate(lat=lat, lon=170, plan=plan), field.assign(table, plan=plan)):
        with pytest.raises(SphpipeError, match='outside="nan"'):
            lazy.compute()
    floats = field.evaluate(lat=lat, lon=170, plan=plan, outside="nan").compute()
    assert np.isnan(floats).tolist() == [False, False, True, False]


def test_eval_writes_classes_as_whole_numbers(tmp_path, run):
    data, table = classes(), pd.DataFrame(INSIDE)
    expected = data.sel(along(INSIDE), method="nearest").values
    data.to_netcdf(tmp_path / "g.nc")
    table.to_csv(tmp_path / "p.csv", index=False)
    done = run("eval", tmp_path / "g.nc", tmp_path / "p.csv", "--method", "nearest")
    assert [line.split(",")[2] for line in done.out.split()[1:]] == list(map(str, expected))
    out = tmp_path / "o.parquet"
    assert not run(
        "eval", tmp_path / "g.nc", tmp_path / "p.csv", "--method", "nearest", "-o", out
    ).code
    assert pd.read_parquet(out).v.dtype == np.float64
    np.testing.assert_array_equal(pd.read_parquet(out).v, expected)


@pytest.mark.parametrize("method", METHODS)
def test_the_commands_take_a_method_and_gaps(method, tmp_path, run):
    gappy().to_netcdf(tmp_path / "g.nc")
    pd.DataFrame(INSIDE).to_parquet(tmp_path / "p.parquet")
    flags = "--method", method, "--gaps", "fill"
    expected = gappy().sph.interp(along(INSIDE), method, gaps="fill")
    assert not run("build", tmp_path / "g.nc", tmp_path / "s.zarr", *flags).code
    for k, (source, *own) in enumerate([("s.zarr",), ("g.nc", *flags)]):
        out = tmp_path / f"{k}.parquet"
        assert not run("eval", tmp_path / source, tmp_path / "p.parquet", "-o", out, *own).code
        np.testing.assert_array_equal(pd.read_parquet(out).v, expected)
