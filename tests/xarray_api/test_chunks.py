"""How the work is cut: what is read, how much is held, and that the values stay the same."""

import gc
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from sphpipe import SphpipeError
from sphpipe.in_place import visits
from sphpipe.threads import using_threads
from tests.xarray_api.fields import DATA, GRID, POINTS, WHEN, along

TRACK = POINTS | {"time": along(WHEN), "level": along([300, 310, 800, 500])}
NEW_GRID = {"lat": np.linspace(-90, 90, 37), "lon": np.arange(50) * 7.2}
IN_SPACE = {"latitude": 7, "longitude": 10}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(visits, "_BLOCK_BYTES", 2 * GRID.nbytes)
    monkeypatch.setattr(visits, "_SLAB_BYTES", 4 * GRID.nbytes)


@pytest.mark.parametrize("targets", [POINTS, TRACK, NEW_GRID])
def test_the_values_are_the_same_to_the_bit_however_the_work_is_cut(targets, request, client):
    whole = DATA.sph.interp(**targets)
    request.getfixturevalue("small_blocks")
    xr.testing.assert_identical(DATA.sph.interp(**targets), whole)
    for cut in ({"time": 1}, {"level": 2, "latitude": 5}, IN_SPACE):
        lazy = DATA.chunk(cut).sph.interp(**targets)
        xr.testing.assert_identical(lazy.compute(), whole)
    xr.testing.assert_identical(lazy.compute(scheduler=client), whole)
    with dask.config.set(scheduler=client):
        shuffled = DATA.chunk(IN_SPACE).sph.interp(**targets)
        assert any("sphpipe-cut" in str(key) for key in shuffled.data.dask)
        xr.testing.assert_identical(shuffled.compute(), whole)


@pytest.mark.parametrize(("south", "north"), [(-90, 90), (20, 35)])
def test_many_points_on_threads_get_the_bits_of_fewer_on_one(south, north):
    random = np.random.default_rng(0)
    rows, columns = np.linspace(90, -90, 361), np.arange(720) / 2
    grid = GRID.sph.interp(lat=rows, lon=columns, eps=1e-11)
    lat, lon = random.uniform(south, north, 300_000), random.uniform(0, 360, 300_000)
    lat[:3] = south, north, np.nan
    with using_threads(3):
        many = grid.sph.interp(lat=along(lat), lon=along(lon))
    with using_threads(1):
        fewer, few, one = (
            grid.sph.interp(lat=along(lat[:k]), lon=along(lon[:k])) for k in (2000, 40, 1)
        )
    np.testing.assert_array_equal(many[:2000], fewer)
    # A few points are a product of matrices, and many are summed on a finer grid.
    np.testing.assert_array_equal(few[:1], one)
    np.testing.assert_allclose(many[:40], few, rtol=0, atol=1e-7 * float(abs(grid).max()))
    assert many.isnull().sum() == 1


def test_only_the_slices_in_use_are_read():
    read = set()

    def noted(block, block_id=None):
        read.add(block_id[::2])
        return block

    lazy = DATA.chunk(time=1, level=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(noted, meta=np.empty((0,) * 4)))
    lat, lon = (each[:2] for each in POINTS.values())
    lazy.sph.interp(lat=lat, lon=lon, time=along(WHEN[[1, 3]]), level=along([850, 400])).compute()
    assert read == {(0, 0), (1, 0), (3, 1), (3, 2)}


def test_a_file_that_is_not_chunked_is_read_only_where_needed(tmp_path):
    DATA.chunk(time=1).to_zarr(tmp_path / "t.zarr", consolidated=False)
    (tmp_path / "t.zarr/t/c/3/0/0/0").write_bytes(b"damaged")
    data = xr.open_zarr(tmp_path / "t.zarr", chunks=None, consolidated=False).t
    expected = DATA.sph.interp(**POINTS, time=WHEN[1])
    xr.testing.assert_equal(data.sph.interp(**POINTS, time=WHEN[1]), expected)


def test_a_chunk_of_the_result_is_small_even_if_the_targets_are_many():
    data = GRID.expand_dims(member=1000).chunk()
    lazy = data.sph.interp(lat=np.linspace(-90, 90, 1000), lon=np.linspace(0, 360, 2000))
    assert lazy.data.chunksize == (2, 1000, 2000)


@pytest.mark.filterwarnings("ignore:.*reads whole slices")
@pytest.mark.parametrize("sizes", [(8, 91, 180), (400, 19, 36)], ids=["in time", "in space"])
def test_a_long_run_is_never_held_whole(sizes, monkeypatch, tmp_path):
    monkeypatch.setattr(visits, "_BLOCK_BYTES", 1 << 20)
    monkeypatch.setattr(visits, "_SLAB_BYTES", 1 << 22)
    coords = {"lat": np.linspace(-90, 90, 91), "lon": np.arange(180) * 2.0}
    values = da.zeros((400, 91, 180), chunks=sizes).map_blocks(lambda block: block + 3)
    data = xr.DataArray(values, coords, ("time", "lat", "lon"))
    data[:1].sph.interp(lat=1, lon=2).compute()
    with dask.config.set(temporary_directory=str(tmp_path), scheduler="synchronous"):
        lazy = data.sph.interp(lat=1, lon=2)
        tracemalloc.start()
        try:
            result, peak = lazy.compute(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert abs(result - 3).max() <= 3e-7
    assert peak < data.nbytes / 5
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_folder_without_room_gets_the_cure(small_blocks, tmp_path):
    with dask.config.set(temporary_directory=str(tmp_path / "absent")):
        lazy = DATA.chunk(IN_SPACE).sph.interp(**POINTS)
    with pytest.raises(SphpipeError, match=r"absent.*temporary-directory"):
        lazy.compute()
