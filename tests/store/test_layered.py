import itertools
import shutil
import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.sources.potential.shells import Shells
from sphpipe.store.tile_writer import TileWriter
from sphpipe.store.transaction import Transaction
from tests.builder.stores import MODEL, contents
from tests.servers import s3_server
from tests.store.layered_sources import MONTHS, POINT, TWO_PARTS, earth


def build(store, source=MONTHS, **options):
    return sphpipe.build(source, store, **TWO_PARTS | options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    build(store := tmp_path_factory.mktemp("layered") / "whole")
    return store


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "a")


def interrupt(store, owner, method, call, **options):
    """Build until a method is called for the `call`-th time."""
    real, calls = getattr(owner, method), itertools.count(1)

    def failing(*arguments):
        if next(calls) == call:
            raise KeyboardInterrupt
        return real(*arguments)

    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(owner, method, failing)
        with pytest.raises(KeyboardInterrupt):
            build(store, **options)


def resume(store, **options):
    """The part and layer of each chunk that the build writes."""
    write, written = TileWriter.write_tile, set()

    def noting(writer, layer, *rest):
        written.add((writer.transaction.location.name, layer))
        return write(writer, layer, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileWriter, "write_tile", noting)
        build(store, **options)
    return written


@pytest.mark.parametrize(
    ("owner", "method", "call", "sets_left"),
    [(TileWriter, "record", 3, 1), (Transaction, "commit", 3, 0), (TileWriter, "begin", 2, 2)],
    ids=["within a part", "before the root", "between parts"],
)
def test_a_build_resumes_to_the_same_bytes(tmp_path, whole, owner, method, call, sets_left):
    interrupt(store := tmp_path / "a", owner, method, call)
    with pytest.raises(sphpipe.SphpipeError, match="unfinished"):
        sphpipe.open_field(store)
    with pytest.raises(sphpipe.SphpipeError, match="another source or other options"):
        build(store, heights=(0, 101))
    written = resume(store)
    assert {part for part, _ in written} <= {"varying_0"}
    assert len(written) == sets_left * len(list(whole.glob("varying_0/terms/c/0/0/*")))
    assert contents(store) == contents(whole)


def test_a_finished_part_is_redone_if_it_is_damaged(tmp_path, whole):
    interrupt(store := tmp_path / "a", Transaction, "commit", 3)
    (store / "shell_0/terms/c/0/0/0/0/0/0/0").unlink()
    assert {part for part, _ in resume(store)} == {"shell_0"}
    assert contents(store) == contents(whole)


def test_the_second_attempt_at_a_peaky_field_resumes_too(tmp_path, monkeypatch):
    monkeypatch.setattr("sphpipe.sources.potential.shell_plan._MARGIN", 0.002)
    options = {"source": earth(), "quantity": "height_anomaly", "eps": 1e-7}
    attempts, replanned_from_bounds = [], Shells.replanned_from_bounds
    monkeypatch.setattr(
        Shells, "replanned_from_bounds", lambda p: attempts.append(0) or replanned_from_bounds(p)
    )
    interrupt(store := tmp_path / "a", Transaction, "commit", 3, **options)
    assert attempts
    assert not resume(store, **options)


@pytest.mark.parametrize("call", [2, 3])
def test_a_failed_overwrite_leaves_the_old_store(store, whole, call):
    other = {"source": [MONTHS[0], earth(2, epoch="2020-02-15")], "overwrite": True}
    old = sphpipe.open_field(whole).evaluate(**POINT)
    interrupt(store, Transaction, "commit", call, **other)
    assert sphpipe.open_field(store).evaluate(**POINT) == old
    assert not resume(store, **other)
    assert sphpipe.open_field(store).evaluate(**POINT) != old
    assert not (store / "_next").exists()


def test_plain_and_layered_stores_replace_each_other(store, whole, tmp_path):
    sphpipe.build(MODEL, tmp_path / "plain")
    sphpipe.build(MODEL, store, overwrite=True)
    assert contents(store) == contents(tmp_path / "plain")
    build(store, overwrite=True)
    assert contents(store) == contents(whole)


def test_workers_write_the_same_bytes_and_verify_them(tmp_path, whole, client, run):
    with client.as_current():
        build(tmp_path / "a")
    assert contents(tmp_path / "a") == contents(whole)
    assert run("verify", tmp_path / "a", "--scheduler", client.scheduler.address).code == 0


def test_a_bucket_holds_a_layered_store_in_place_of_a_plain_one(whole):
    with s3_server() as (options, bucket):
        sphpipe.build(MODEL, url := f"{bucket}/a", storage_options=options)
        build(url, storage_options=options, overwrite=True)
        value = sphpipe.open_field(url, storage_options=options).evaluate(**POINT)
    assert value == sphpipe.open_field(whole).evaluate(**POINT)


@pytest.mark.parametrize("fault", ["is missing", "is another part"])
def test_a_missing_or_swapped_part_is_an_error(store, tmp_path, run, fault):
    shutil.rmtree(store / "shell_0")
    if fault == "is another part":
        build(tmp_path / "other", earth(2))
        shutil.copytree(tmp_path / "other/shell_0", store / "shell_0")
    with pytest.raises(sphpipe.SphpipeError, match="shell_0"):
        sphpipe.open_field(store).evaluate(**POINT)
    result = run("verify", store)
    assert (result.code, result.out.count("\n")) == (1, 1)
    assert result.out.startswith(f"shell_0 {fault}")


def test_verify_names_a_bad_chunk_and_bad_metadata_of_the_root(store, run):
    (store / (key := "varying_0/terms/c/1/0/0/0/0/0/0")).write_bytes(b"?")
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"units": "m2 s-2"', '"units": "m"', 1))
    first, second = run("verify", store).out.splitlines()
    assert first == "zarr.json disagrees with the manifest in attributes.units"
    assert second.startswith(key)


def test_xarray_opens_the_root_a_part_and_the_tree_without_warnings(whole):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        root, part = xr.open_zarr(whole), xr.open_zarr(whole, group="varying_0")
        tree = xr.open_datatree(whole, engine="zarr")
        assert root.attrs["quantity"] == "potential"
        assert sorted(tree.children) == ["shell_0", "varying_0"]
        assert part.terms.dims[:1] + part.terms.dims[-2:] == ("set", "derivative", "chebyshev")
        assert np.isfinite(part.terms).all()
        np.testing.assert_array_equal(tree["varying_0"].terms, part.terms)
