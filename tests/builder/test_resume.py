import itertools
import json
import logging
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe.files.local import LocalPath
from sphpipe.sources.terms import TermPlan
from sphpipe.store.manifest import Accuracy
from sphpipe.store.tile_writer import TileWriter
from tests.builder.stores import MODEL, OTHER, contents
from tests.waiting import wait_until

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture(autouse=True)
def one_job_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def whole(tmp_path, small_tiles):
    sphpipe.build(MODEL, tmp_path / "whole")
    return contents(tmp_path / "whole")


def interrupt(store, source=MODEL, **options):
    """Build up to the second checkpoint."""
    record, calls = TileWriter.record, itertools.count()

    def failing(*arguments):
        if next(calls):
            raise KeyboardInterrupt
        record(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileWriter, "record", failing)
        with pytest.raises(KeyboardInterrupt):
            sphpipe.build(source, store, **options)


def finished_chunks(store):
    (checkpoint,) = store.glob("_progress/0-*")
    return {tile for _, tile, _ in json.loads(checkpoint.read_text())["chunks"]}


def resume(store):
    """The tiles that the build writes."""
    write, written = TileWriter.write_tile, set()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileWriter, "write_tile", lambda *a: written.add(a[2]) or write(*a))
        sphpipe.build(MODEL, store)
    return written


def test_an_interrupted_build_resumes_to_the_same_bytes(tmp_path, whole):
    interrupt(store := tmp_path / "a")
    with pytest.raises(sphpipe.SphpipeError, match="unfinished"):
        sphpipe.open_field(store)
    finished = finished_chunks(store)
    assert finished
    assert not finished & resume(store)
    assert contents(store) == whole


def test_a_build_resumes_on_a_processor_that_rounds_otherwise(tmp_path, monkeypatch, run):
    interrupt(store := tmp_path / "a")
    finished, step = finished_chunks(store), json.loads((store / "zarr.json").read_text())
    plan = TermPlan.of

    def rounded_otherwise(sampled, *others):
        figures = ("least_peak", "most_peak", "node_error")
        return plan(
            replace(sampled, **{x: getattr(sampled, x) * (1 + 4e-16) for x in figures}), *others
        )

    monkeypatch.setattr(TermPlan, "of", rounded_otherwise)
    assert not finished & resume(store)
    assert sphpipe.open_field(store)._manifest.terms[0].array.step == step["attributes"]["step"]
    assert run("verify", store).code == 0


def test_a_store_verifies_on_a_processor_that_rounds_otherwise(tmp_path, whole, monkeypatch, run):
    bound = Accuracy.bound
    for factor, sound in ((1 + 4e-16, True), (1.001, False)):
        monkeypatch.setattr(Accuracy, "bound", lambda *x, factor=factor: bound(*x) * factor)
        assert (run("verify", tmp_path / "whole").code == 0) == sound


KILLED = """
import os, signal, sys, dask, sphpipe, sphpipe.grids.tiling, pathlib
from tests.builder.stores import MODEL
sphpipe.grids.tiling.TILE_SIDE = 24
replace = pathlib.Path.replace
def fatal(draft, final):
    if any(pathlib.Path(sys.argv[1]).glob("_progress/0-*")):
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(draft, final)
pathlib.Path.replace = fatal
with dask.config.set(scheduler="synchronous"):
    sphpipe.build(MODEL, sys.argv[1])
"""


def test_a_killed_build_resumes_to_the_same_bytes(tmp_path, whole, pytestconfig):
    command = [sys.executable, "-c", KILLED, store := tmp_path / "a"]
    assert subprocess.run(command, cwd=pytestconfig.rootpath).returncode == -9
    assert any(key.endswith(".part") for key in contents(store))
    assert not finished_chunks(store) & resume(store)
    assert contents(store) == whole


@pytest.mark.parametrize("damaged", ["chunks", "receipt"])
def test_a_finished_job_is_redone_if_it_is_damaged(tmp_path, whole, damaged):
    interrupt(store := tmp_path / "a")
    finished = finished_chunks(store)
    if damaged == "chunks":
        for chunk in store.glob("series/c/*/1/0/0"):
            chunk.write_bytes(b"?" * 8 + chunk.read_bytes()[8:])
    else:
        (checkpoint,) = store.glob("_progress/0-*")
        checkpoint.write_text(json.dumps(json.loads(checkpoint.read_text()) | {"peaks": [1e6]}))
    assert finished <= resume(store)
    assert contents(store) == whole


@pytest.mark.parametrize(
    "other", [{"source": OTHER}, {"eps": 1.01e-7}, {"degree": 29}, {"oversampling": 3}]
)
def test_other_sources_and_options_never_mix(tmp_path, whole, other):
    interrupt(store := tmp_path / "a", **other)
    before = contents(store)
    with pytest.raises(sphpipe.SphpipeError, match="another source or other options"):
        sphpipe.build(MODEL, store)
    assert contents(store) == before
    sphpipe.build(MODEL, store, overwrite=True)
    assert contents(store) == whole


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.slow
def test_an_overwrite_that_fails_anywhere_leaves_one_whole_field(tmp_path, monkeypatch, after):
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 64)
    # Metadata is slow to make, and the same each time.
    made, make = {}, sphpipe.store.tile_writer.metadata_files
    monkeypatch.setattr(
        "sphpipe.store.tile_writer.metadata_files",
        lambda m, crc: made.get(key := crc.tobytes()) or made.setdefault(key, make(m, crc)),
    )
    fields = [sphpipe.build(m, tmp_path / name) for m, name in [(MODEL, "old"), (OTHER, "new")]]
    old, new = (field.load()._tiles[0].values for field in fields)
    left, lock, outcomes = [np.inf], threading.Lock(), []

    def failing(operation):
        # Once one has failed, all do, as if the process had died.
        def attempt(*arguments):
            with lock:
                left[0] -= 1
                remaining = left[0]
            if remaining >= 0 or (after and remaining == -1):
                operation(*arguments)
            if remaining < 0:
                raise OSError("the disk is gone")

        return attempt

    for name in ("write", "copy_to", "remove"):
        monkeypatch.setattr(LocalPath, name, failing(getattr(LocalPath, name)))
    for count in itertools.count():
        store = shutil.copytree(tmp_path / "old", tmp_path / str(count))
        left[0] = count
        try:
            sphpipe.build(OTHER, store, overwrite=True)
            break
        except OSError:
            left[0] = np.inf
        values = sphpipe.open_field(store).load()._tiles[0].values
        outcomes.append(np.array_equal(values, new))
        assert outcomes[-1] or np.array_equal(values, old)
        source, name = [(OTHER, "new"), (MODEL, "old")][count % 2]
        sphpipe.build(source, store, overwrite=True)
        assert contents(store) == contents(tmp_path / name)
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(False), outcomes.count(True)) > 10


def test_the_size_is_announced(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "sphpipe"):
        sphpipe.build(MODEL, tmp_path / "a")
    sizes = [path.stat().st_size for path in tmp_path.glob("a/series/c/*/*/0/0")]
    assert f"will take {sum(sizes) / 1000:.3g} kB, in {len(sizes)} chunks" in caplog.text


def test_a_store_too_large_for_the_disk_is_refused_unless_enough_is_there(tmp_path, monkeypatch):
    interrupt(tmp_path / "begun")
    monkeypatch.setattr(LocalPath, "free_bytes", lambda _: 300_000)
    with pytest.raises(sphpipe.SphpipeError, match="300 kB free"):
        sphpipe.build(MODEL, tmp_path / "a")
    assert not (tmp_path / "a").exists()
    sphpipe.build(MODEL, tmp_path / "begun")
    before = contents(tmp_path / "begun")
    with pytest.raises(sphpipe.SphpipeError, match="old store stays"):
        sphpipe.build(OTHER, tmp_path / "begun", overwrite=True)
    assert contents(tmp_path / "begun") == before


def test_a_grid_cut_elsewhere_is_another_build(tmp_path, monkeypatch):
    monkeypatch.setattr("sphpipe.grids.recognition.layers._BATCH_BYTES", 1)
    coords = {"lat": np.linspace(-90, 90, 9), "lon": np.arange(16) * 22.5}
    grid = xr.DataArray(np.ones((2, 9, 16)), coords, ("level", "lat", "lon"))
    interrupt(tmp_path / "a", grid, degree=3)
    with pytest.raises(sphpipe.SphpipeError, match="other options"):
        sphpipe.build(grid, tmp_path / "a", degree=4)


STALLED = """
import sys, threading, contextlib
from sphpipe.cli.main import main
from sphpipe.formats.tables.dataset import Parts
create = Parts.create
@contextlib.contextmanager
def stalling(parts, folder, number):
    with create(parts, folder, number) as file:
        yield file
        if number > 0:
            threading.Event().wait()
Parts.create = stalling
main(sys.argv[1:])
"""


def test_a_killed_eval_is_not_taken_for_finished(tmp_path, run):
    import dask.dataframe as dd
    import pyarrow as pa
    import pyarrow.dataset as ds

    sphpipe.build(MODEL, store := tmp_path / "a")
    (points := tmp_path / "points").mkdir()
    for k in range(2):
        pd.DataFrame({"lat": [1.0, k], "lon": [2.0, 3]}).to_parquet(points / f"{k}.parquet")
    out = tmp_path / "out"
    arguments = ["eval", store, points, "-o", f"{out}/"]
    with subprocess.Popen([sys.executable, "-c", STALLED, *arguments]) as process:
        try:
            wait_until(lambda: any(out.glob("_draft-*/receipt-0")) or process.poll() is not None)
        finally:
            process.kill()
    assert process.returncode == -9
    for read in (pd.read_parquet, lambda p: ds.dataset(p).to_table(), dd.read_parquet):
        with pytest.raises(pa.ArrowInvalid, match="unfinished"):
            read(out)
    assert "unfinished" in run("eval", store, out, "--name", "again").err
    first = (out / "part-00000000.parquet").stat()
    result = run(*arguments)
    assert (result.code, result.err) == (0, "1 of 2 parts were done before.\n")
    assert (out / "part-00000000.parquet").stat().st_mtime_ns == first.st_mtime_ns
    assert run("eval", store, points, "-o", tmp_path / "whole.pq").code == 0
    assert pd.read_parquet(out).equals(pd.read_parquet(tmp_path / "whole.pq"))
    assert [x.name for x in out.iterdir() if not x.name.startswith("part-")] == ["_SPHPIPE"]
