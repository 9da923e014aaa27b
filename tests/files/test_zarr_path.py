import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from zarr.core.buffer import cpu
from zarr.core.sync import sync
from zarr.storage import MemoryStore, ObjectStore

import sphpipe
from sphpipe.errors import StoreError
from sphpipe.files.locate import locate
from sphpipe.formats.grids.open_dataset import open_dataset
from tests.formats.grids.test_open_dataset import run

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LAT, LON = np.linspace(-80, 80, 9), np.linspace(0, 350, 9)


@pytest.fixture(params=["memory", "obstore", "icechunk"])
def store_of(request, tmp_path):
    """Gives a store object that holds a folder's files."""

    def copy(folder):
        if request.param == "obstore":
            return ObjectStore(pytest.importorskip("obstore.store").LocalStore(folder))
        store = MemoryStore()
        if request.param == "icechunk":
            icechunk = pytest.importorskip("icechunk")
            storage = icechunk.local_filesystem_storage(str(tmp_path / "repository"))
            session = icechunk.Repository.create(storage).writable_session("main")
            store = session.store
        keys = locate(folder).keys()
        for key in sorted(keys, key=lambda key: (not key.endswith("json"), len(key))):
            sync(store.set(key, cpu.Buffer.from_bytes((folder / key).read_bytes())))
        if request.param == "icechunk":
            session.commit("Copy")
        return store

    return copy


@pytest.fixture
def own(tmp_path):
    model = sphpipe.Model.from_arrays(np.tril(np.ones((5, 5))), np.zeros((5, 5)))
    sphpipe.build(model, tmp_path / "own.zarr")
    return tmp_path / "own.zarr"


def test_a_field_opens_through_a_store_object(store_of, own):
    expected, store = sphpipe.open_field(own).evaluate(lat=LAT, lon=LON), store_of(own)
    assert open_dataset(store) is None
    np.testing.assert_array_equal(sphpipe.evaluate(store, lat=LAT, lon=LON), expected)
    lazy = sphpipe.open_field(store).evaluate(lat=da.from_array(LAT, 4), lon=da.from_array(LON, 4))
    np.testing.assert_array_equal(lazy.compute(scheduler="threads"), expected)
    field = pickle.loads(pickle.dumps(sphpipe.open_field(store)))
    np.testing.assert_array_equal(field.evaluate(lat=LAT, lon=LON), expected)


@pytest.mark.parametrize("lost", [True, False])
def test_a_lost_or_changed_chunk_is_an_error(store_of, own, lost):
    keys = locate(own).keys()
    chunk = max((own / key for key in keys if key[-1].isdigit()), key=lambda x: x.stat().st_size)
    if lost:
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[::-1])
    field = sphpipe.open_field(store_of(own))
    with pytest.raises(StoreError, match=r"chunk .* damaged"):
        field.evaluate(lat=LAT, lon=LON)


def test_a_dataset_opens_through_a_store_object(store_of, tmp_path):
    run().to_zarr(tmp_path / "run.zarr", consolidated=False)
    found = open_dataset(store_of(tmp_path / "run.zarr"), ["t"])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(found)), run())


@pytest.mark.parametrize("in_bucket", [False, True])
def test_a_repository_opens_by_its_name(tmp_path, s3, in_bucket, monkeypatch):
    icechunk = pytest.importorskip("icechunk")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))
    session = repository.writable_session("main")
    run().to_zarr(session.store, consolidated=False)
    session.commit("Write")
    for key in locate(tmp_path).keys() if in_bucket else ():
        s3.folder.child(key).write((tmp_path / key).read_bytes())
    assert s3.options["endpoint_url"].startswith("http://127.0.0.1")
    found = open_dataset(s3.url if in_bucket else tmp_path, ["t"], None, s3.options)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(found)), run())


def test_a_pattern_in_a_bucket_joins_groups_without_consolidated_metadata(tmp_path, s3):
    for hours in (0, 6), (12,):
        run(hours).to_zarr(tmp_path / f"{hours[0]}.zarr", consolidated=False)
    for key in locate(tmp_path).keys():  # noqa: SIM118
        s3.folder.child(key).write((tmp_path / key).read_bytes())
    xr.testing.assert_identical(open_dataset(f"{s3.url}/*.zarr", ["t"], None, s3.options), run())


def test_a_part_of_an_object_costs_one_request(s3):
    (file := s3.folder.child("shard")).write(bytes(range(100)))
    s3.traffic.clear()
    assert file.read_part(10, 20) == bytes(range(10, 20))
    assert len(s3.traffic.requests) == 1
    assert (file.read_part(98, 120), file.read_part(110, 120)) == (bytes([98, 99]), b"")
