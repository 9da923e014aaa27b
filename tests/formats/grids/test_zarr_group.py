import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import looks_like_grid, read_grid
from tests.formats.grids.samples import dataset

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize(
    ("version", "consolidated"), [(2, True), (2, False), (3, True), (3, False)]
)
def test_both_versions_are_read_in_whole_slices(tmp_path, lazy, version, consolidated):
    data = dataset().where(dataset().t != 3)
    packing = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1, "chunks": (2, 1, 3, 3)}
    data.to_zarr(tmp_path, zarr_format=version, consolidated=consolidated, encoding={"t": packing})
    assert looks_like_grid(locate(tmp_path), b"")
    grid = read_grid(locate(tmp_path))
    assert grid.chunks == ((1, 1, 1), (1, 1), (5,), (8,))
    assert grid.time[0] == np.datetime64("2020-01-01")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)), data.t)


def test_shards_are_read_and_a_short_one_is_an_error(tmp_path):
    dataset().to_zarr(tmp_path, encoding={"t": {"chunks": (1, 1, 5, 8), "shards": (3, 2, 5, 8)}})
    np.testing.assert_array_equal(read_grid(locate(tmp_path)), dataset().t)
    shard = tmp_path / "t/c/0/0/0/0"
    shard.write_bytes(shard.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short or damaged"):
        read_grid(locate(tmp_path))


def test_a_lost_chunk_does_not_become_zeros_in_silence(tmp_path):
    dataset().astype("i4").to_zarr(tmp_path, encoding={"t": {"chunks": (1, 2, 5, 8)}})
    (tmp_path / "t/c/1/0/0/0").unlink()
    with pytest.warns(SphpipeWarning, match="1 of 3 chunks are absent"):
        read_grid(locate(tmp_path))


def test_a_store_of_our_own_is_no_source(tmp_path):
    sphpipe.build(sphpipe.Model.from_arrays(np.eye(3), np.zeros((3, 3))), tmp_path / "own.zarr")
    with pytest.raises(InputError, match=r"already a sphpipe store.*open_field"):
        sphpipe.build(tmp_path / "own.zarr")


@pytest.mark.parametrize("name", ["t.zarr", "t3.nc", "t4.nc"])
def test_a_web_server_serves_as_a_disk_does(tmp_path, lazy, name):
    dataset().to_zarr(tmp_path / "t.zarr")
    dataset().to_netcdf(tmp_path / "t3.nc", format="NETCDF3_CLASSIC")
    dataset().to_netcdf(tmp_path / "t4.nc")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            grid = read_grid(locate(f"http://127.0.0.1:{server.server_port}/{name}"))
            np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)), dataset().t)
        finally:
            server.shutdown()
