"""A dataset is read only where the points are, and its chunks change no bit."""

from functools import cache

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from tests.field.test_inputs import never
from tests.in_place.datasets import (
    LAT,
    LON,
    along,
    as_arguments,
    field,
    flight,
    scattered,
    stored,
    touched,
)
from tests.oracle import direct_sum, random_coefficients

CHUNKS = {"by slice": (1, 1, 37, 72), "in blocks": (2, 2, 10, 12), "long": (8, 6, 5, 6)}
SEEDS = st.integers(0, 2**32)


@cache
def written(name):
    return stored(field(), CHUNKS[name])


def cut_at_random(data, random):
    data = data.transpose(*random.permutation(data.dims))
    return data.chunk(
        {x: random.integers(size // 4 + 1, size + 1) for x, size in data.sizes.items()}
    )


@settings(max_examples=8)
@given(SEEDS)
def test_linear_is_xarrays_on_any_chunks(seed):
    data, points = field(seed, "f8"), along(scattered(200, seed))
    found = cut_at_random(data, np.random.default_rng(seed)).sph.interp(points, "linear")
    np.testing.assert_allclose(found, data.interp(points), rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*no value")
@settings(max_examples=16)
@given(SEEDS, st.sampled_from(["nearest", "linear", "biquadratic", "cubic"]), st.booleans())
def test_a_stencil_across_chunks_gives_the_bits_of_one_inside(seed, method, fill):
    data, points = field(seed), along(scattered(300, seed, lon=(-400, 400)))
    data, gaps = data.where(data < 2), "fill" if fill else "nan"
    whole = data.sph.interp(points, method, gaps=gaps)
    cut = cut_at_random(data, np.random.default_rng(seed)).sph.interp(points, method, gaps=gaps)
    assert whole.notnull().mean() > 0.4
    np.testing.assert_array_equal(cut, whole)


@pytest.mark.parametrize("way", ["dask", "unchunked", "derived", "evaluate"])
@pytest.mark.parametrize(("method", "reach"), [("linear", 0), ("cubic", 1)])
@pytest.mark.parametrize("name", CHUNKS)
def test_each_touched_chunk_is_read_once_and_no_other(name, method, reach, way):
    store, points = written(name), flight()
    store.reads.clear()
    if way == "evaluate":
        found = sphpipe.evaluate(store, **as_arguments(points), method=method)
    else:
        data = xr.open_zarr(store, consolidated=False, chunks=None if way == "unchunked" else {}).t
        found = (data * 1 if way == "derived" else data).sph.interp(along(points), method).values
    assert store.of("t") == dict.fromkeys(touched(points, CHUNKS[name], reach), 1)
    np.testing.assert_array_equal(found, field().sph.interp(along(points), method))


def test_the_graph_grows_with_the_chunks_touched_and_a_missing_one_is_a_gap():
    hours, store = 700_000, zarr.storage.MemoryStore()
    small = field().isel(time=[0]).drop_vars("time")
    small.to_dataset().drop_vars("t").to_zarr(store, consolidated=False)
    shape, names = (hours, *small.shape[1:]), small.dims
    zarr.create_array(
        store,
        name="t",
        shape=shape,
        chunks=(1, 1, 37, 72),
        dtype="f4",
        fill_value=np.nan,
        dimension_names=names,
    )
    times = np.datetime64("1950", "ns") + np.arange(hours).astype("m8[h]")
    data = xr.open_zarr(store, consolidated=False).t.assign_coords(time=times)
    with dask.config.set(scheduler=never):
        lazy = data.sph.interp(along(flight()), "linear")
    assert len(lazy.data.dask) < 200
    with pytest.warns(sphpipe.SphpipeWarning, match="300 points got no value"):
        assert lazy.compute().isnull().all()


@pytest.mark.filterwarnings("ignore:.*not died away")
@pytest.mark.parametrize(
    ("plan", "method"),
    [
        ("local", None),
        ("shuffle", "cubic"),
        *(
            pytest.param(*x, marks=pytest.mark.slow)
            for x in [("local", "cubic"), ("shuffle", None)]
        ),
    ],
)
def test_lazy_points_come_back_in_their_order_with_the_same_bits(plan, method, client, tmp_path):
    field().chunk(time=2, level=3, lon=24).to_zarr(path := tmp_path / "t.zarr", consolidated=False)
    points = scattered(600)
    expected = sphpipe.evaluate(path, **as_arguments(points), method=method)
    with dask.config.set(scheduler=never):
        lazy = {name: da.from_array(x, 170) for name, x in points.items()}
        values = sphpipe.evaluate(path, **as_arguments(lazy), method=method, plan=plan)
    np.testing.assert_array_equal(values.compute(scheduler=client), expected)
    frame = dd.from_pandas(pd.DataFrame(points), 3)
    series = sphpipe.evaluate(
        path, **as_arguments({x: frame[x] for x in points}), method=method, plan=plan
    )
    np.testing.assert_array_equal(series.compute(), expected)


def test_the_accessor_keeps_lazy_points_lazy():
    data, points = (
        xr.Dataset({"t": field(), "low": field(1)[:, 0].drop_vars("level")}),
        along(scattered(90)),
    )
    with dask.config.set(scheduler=never):
        lazy = data.chunk(time=3).sph.interp({k: x.chunk(40) for k, x in points.items()}, "cubic")
    assert lazy.t.chunks == ((40, 40, 10),)
    xr.testing.assert_identical(lazy.compute(), data.sph.interp(points, "cubic"))


def test_a_large_block_of_lazy_points_reads_each_chunk_once(monkeypatch):
    monkeypatch.setattr("sphpipe.in_place.evaluator._BATCH", 100)
    store, points = stored(field(), CHUNKS["in blocks"]), scattered(900)
    lazy = as_arguments({name: da.from_array(x, -1) for name, x in points.items()})
    found = sphpipe.evaluate(store, **lazy, method="linear").compute(scheduler="sync")
    assert set(store.of("t").values()) == {1}
    np.testing.assert_array_equal(found, field().sph.interp(along(points), "linear"))


def test_many_points_in_memory_get_the_bits_of_a_few():
    data, points = field(), scattered(70_000)
    many = sphpipe.evaluate(data, **as_arguments(points), method="linear")
    some = {name: x[::500] for name, x in points.items()}
    np.testing.assert_array_equal(many[::500], data.sph.interp(along(some), "linear"))


def test_several_variables_give_a_dataset_with_bounds():
    data, points = xr.Dataset({"t": field(), "u": 9 * field(1)}), scattered(20)
    del points["level"]
    found = sphpipe.evaluate(data, **points, variable=["u", "t"], method="linear")
    assert (list(found), found.t.dims, found.t.units) == (["u", "t"], ("level", "point"), "K")
    for name, values in found.items():
        exact = data[name].astype(float).interp(along(points)).transpose("level", "p")
        assert 0 < abs(values.values - exact.values).max() <= values.error_bound < 1e-10


def band_limited(degree, lat, lon):
    c, s = random_coefficients(degree, 0)
    # Each row is a trigonometric polynomial, so a few columns give all of them.
    count = 2 * degree + 1
    orders = np.fft.rfft(
        direct_sum(c, s, lat[:, None], lon[0] + np.arange(count) * 360 / count).astype(float)
    )
    grid = xr.DataArray(np.fft.irfft(orders, len(lon)) * len(lon) / count, {"lat": lat, "lon": lon})
    return grid, lambda points: direct_sum(c, s, points["lat"], points["lon"]).astype(float)


@pytest.mark.parametrize("lat", [LAT, LAT[1:] + 2.5], ids=["poles", "centred"])
@pytest.mark.parametrize("degree", [12, 30])
def test_the_needlet_is_within_eps_everywhere_on_any_chunks(degree, lat):
    grid, truth = band_limited(degree, lat, LON - 180)
    points = {name: scattered(200, lon=(-400, 400))[name] for name in ("lat", "lon")}
    points["lat"][:4], points["lon"][:4] = [90, -90, 0, 45], [0, 7, 180, 175]
    whole = grid.sph.interp(along(points), degree=degree)
    assert abs(whole - truth(points)).max() <= 1e-7 * abs(grid).max()
    for k in range(0, 12, 4):
        some = along({name: x[k : k + 4] for name, x in points.items()})
        cut = grid.chunk(lat=5, lon=7).sph.interp(some, degree=degree)
        np.testing.assert_array_equal(cut, whole[k : k + 4])


def test_the_needlet_reads_only_what_is_near_and_the_default_says_that_it_reads_more():
    grid, truth = band_limited(20, np.linspace(90, -90, 181), np.arange(360.0))
    store, points = stored(grid.rename("t"), (1, 1, 15, 15)), {"lat": [37.3, 38], "lon": [7.5, 6.1]}
    data = xr.open_zarr(store, consolidated=False).t
    found = data.sph.interp(along(points), degree=20).values
    assert abs(found - truth(points)).max() <= 1e-7 * abs(grid).max()
    assert set(store.of("t").values()) == {1}
    assert len(store.of("t")) <= 9
    with pytest.warns(sphpipe.SphpipeWarning, match='312 times.*method="cubic"'):
        data.sph.interp(along(points))


def test_the_needlet_takes_a_region_and_a_wind_and_doubts_a_wrong_degree():
    grid, truth = band_limited(20, np.linspace(90, -90, 181), np.arange(360.0))
    region, points = grid[30:100, 100:200], {"lat": [25.3, 59], "lon": [150.7, 150]}
    with pytest.warns(sphpipe.SphpipeWarning, match="1 point got no value"):
        found = region.sph.interp(along(points), degree=20)
    assert abs(found[0] - truth(points)[0]) <= 1e-7 * abs(grid).max()
    assert found[1].isnull()
    wind = (0 * grid - np.sin(np.radians(grid.lon))).chunk(lat=40, lon=50)
    assert abs(wind.sph.interp(lat=[88.5, -89.5], lon=30.0, degree=2) + 0.5).max() < 1e-7
    with pytest.warns(sphpipe.SphpipeWarning, match="not those of a field of degree 9"):
        field()[0, 0].sph.interp(lat=3, lon=4, degree=9)
    with pytest.raises(sphpipe.SphpipeError, match="allows 32 at most"):
        field().sph.interp(lat=3, lon=4, degree=35)
