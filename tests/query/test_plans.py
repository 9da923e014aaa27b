import io
import logging
import multiprocessing
import os
import pickle
import signal
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, wait

import sphpipe
from sphpipe.query.planner import Cluster
from sphpipe.query.shuffle import dispatch
from sphpipe.store.cache import TILE_CACHE
from tests.conftest import local_cluster
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(60, 0)
RNG = np.random.default_rng(0)
LAT, LON = np.degrees(np.arcsin(RNG.uniform(-1, 1, 12_000))), RNG.uniform(-180, 180, 12_000)
LAT[::1000] = np.nan
TABLE = pd.DataFrame({"id": np.arange(12_000).astype(str), "lat": LAT, "lon": LON})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("plans") / "field.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sphpipe.grids.tiling.TILE_SIDE", 12)
        sphpipe.build(sphpipe.Model.from_arrays([C, -C], [S, -S]), path)
    return path


@pytest.fixture
def field(store):
    return sphpipe.open_field(store)


@pytest.fixture(scope="module")
def expected(store):
    field = sphpipe.open_field(store)
    values = field.evaluate(lat=LAT, lon=LON)
    assert (
        np.abs(values[0, 1:50] - direct_sum(C, S, LAT[1:50], LON[1:50])).max() < field.error_bound
    )
    return values


@pytest.fixture(scope="module")
def processes():
    """One pool for all graphs, as each new process takes seconds to import Dask."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("plan", ["local", "shuffle"])
@pytest.mark.parametrize("scheduler", ["sync", "threads", "processes", "distributed"])
def test_all_plans_and_schedulers_give_the_same_bits(field, expected, plan, scheduler, request):
    scheduler = request.getfixturevalue("client") if scheduler == "distributed" else scheduler
    pool = request.getfixturevalue("processes") if scheduler == "processes" else None
    with dask.config.set(scheduler=scheduler, pool=pool):
        lat, lon = (da.from_array(x.reshape(100, 120), (40, 70)) for x in (LAT, LON))
        array = field.evaluate(lat=lat, lon=lon, plan=plan)
        table = field.assign(dd.from_pandas(TABLE, npartitions=5), plan=plan)
        names = " ".join(str(key) for key in array.dask)
        assert ("shuffle-barrier" in names) == (
            plan == "shuffle" and not isinstance(scheduler, str)
        )
        array, table = array.compute(), table.compute()
    np.testing.assert_array_equal(array.reshape(2, -1), expected)
    np.testing.assert_array_equal(table[["series_0", "series_1"]].T, expected)
    assert table.id.tolist() == TABLE.id.tolist()


def test_shuffle_takes_every_kind_of_lazy_points(field, expected, tmp_path):
    TABLE.assign(wide=1.0).to_parquet(tmp_path / "a.parquet", row_group_size=1000)
    table = dd.read_parquet(tmp_path / "a.parquet", split_row_groups=True)[["lat", "lon"]]
    # Some partitions are empty, and the sizes of all are unknown.
    rest = table.map_partitions(lambda t: t[t.lat.isin(LAT[1:2500]) & t.lat.notna()])
    kept = np.flatnonzero(~np.isnan(LAT[:2500]))
    lat, lon = rest.lat.to_dask_array(), rest.lon.to_dask_array()
    for values in (
        field.evaluate(lat=lat, lon=lon, plan="shuffle").compute(),
        field.evaluate(lat=rest.lat, lon=rest.lon, plan="shuffle").compute().T,
    ):
        np.testing.assert_array_equal(values, expected[:, kept])
    lat = xr.DataArray(LAT, dims="p").chunk(5000)
    values = field.evaluate(lat=lat, lon=7, plan="shuffle")
    np.testing.assert_array_equal(values, field.evaluate(lat=LAT, lon=7))


def test_many_blocks_are_shuffled_in_rounds(field, expected, monkeypatch):
    monkeypatch.setattr(Cluster, "blocks_per_round", 3)
    lazy = field.evaluate(lat=da.from_array(LAT, 1700), lon=LON, plan="shuffle")
    np.testing.assert_array_equal(lazy, expected)


def test_shuffle_reads_each_tile_once_and_the_local_plan_does_not(field, monkeypatch):
    monkeypatch.setenv("SPHPIPE_CACHE_MB", "0")
    reads = {}
    for plan in ("local", "shuffle"):
        before = TILE_CACHE.reads
        field.evaluate(lat=da.from_array(LAT, 1500), lon=LON, plan=plan).compute()
        reads[plan] = (TILE_CACHE.reads - before) / (
            2 * field._manifest.terms[0].array.tiling.count
        )
    assert 0.9 < reads["shuffle"] <= 1 < 6 < reads["local"]


@pytest.mark.parametrize("senders", [2, 8, 64])
@pytest.mark.parametrize("crowd", ["tile", "pole", "nowhere"])
def test_no_task_or_half_of_the_tasks_is_swamped(field, crowd, senders):
    lat = {"tile": 1 + LAT / 1e3, "pole": 90 - abs(LAT) / 1e3, "nowhere": LAT}[crowd]
    lon = LON / 1e3 + 3 if crowd == "tile" else LON
    loads, receivers = Counter(), max(senders, 16)
    for k, block in enumerate(np.array_split(np.arange(12_000), senders)):
        points = {"lat": lat[block], "lon": lon[block]}
        sent = dispatch(field._evaluator(None), points, k, senders, receivers)
        for to, content in zip(sent.to, sent.content, strict=True):
            loads[to] += len(content) / 20
    # 20 bytes a point: two coordinates and an index.
    assert loads.total() == 12_000
    assert max(loads.values()) <= min(2.5 / senders, 0.55) * 12_000
    assert 0.35 < sum(n for to, n in loads.items() if to < receivers / 2) / 12_000 < 0.65


def test_the_graph_grows_with_the_partitions_and_holds_no_grid(field, client):
    def graph(blocks):
        with dask.config.set(scheduler=client):
            return dict(field.evaluate(lat=da.zeros(blocks, chunks=1), lon=0, plan="shuffle").dask)

    assert len(graph(128)) <= 4.1 * len(graph(32)) < 128 * 20
    array = field._manifest.terms[0].array
    assert len(pickle.dumps(graph(32))) < 8 * (array.nbytes / array.dtype.itemsize) / 20


def test_the_planner_shuffles_only_scattered_points_on_a_large_store(field, caplog, monkeypatch):
    def choice(lat, lon):
        caplog.clear()
        with caplog.at_level(logging.INFO, "sphpipe"):
            field.evaluate(lat=da.from_array(lat, 750), lon=lon)
        return caplog.messages[-1]

    assert choice(LAT, LON).startswith("Plan local: the store")
    monkeypatch.setenv("SPHPIPE_CACHE_MB", "0")
    monkeypatch.setattr("sphpipe.query.planner.READ_PER_BYTE", {"disk": 1e-7})
    assert choice(LAT, LON).startswith("Plan shuffle: a block touches")
    assert choice(np.linspace(-80, 80, 12_000), np.linspace(0, 300, 12_000)).startswith(
        "Plan local"
    )


def test_bad_plans_and_points_are_refused(field):
    with pytest.raises(ValueError, match="auto, local, shuffle"):
        field.evaluate(lat=0, lon=0, plan="fast")
    with pytest.raises(ValueError, match=r"latitude 91\.0 is beyond"):
        field.evaluate(lat=da.full(10, 91, chunks=5), lon=0, plan="shuffle").compute()


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(field, expected, tmp_path):
    def kill_once(table, partition_info=None):
        # The last block is read when the others are already in the shuffle.
        if partition_info["number"] == 11 and not (tmp_path / plan).exists():
            (tmp_path / plan).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return table

    with Client(**local_cluster(tmp_path, silence_logs=logging.CRITICAL)) as client:
        for plan in ("shuffle", "local"):
            client.wait_for_workers(2)
            table = dd.from_pandas(TABLE, npartitions=12).persist()
            wait(table)
            table = table.map_partitions(kill_once, meta=table._meta)
            values = field.assign(table, plan=plan).compute()
            assert (tmp_path / plan).exists()
            np.testing.assert_array_equal(values[["series_0", "series_1"]].T, expected)


@pytest.mark.parametrize("cluster", [False, True])
def test_eval_shuffles_to_every_kind_of_output(
    store, expected, run, tmp_path, cluster, request, monkeypatch
):
    monkeypatch.setattr("sphpipe.streaming.shuffling._ROWS_PER_ROUND", 5000)
    options = ["--plan", "shuffle"]
    if cluster:
        options += ["--scheduler", request.getfixturevalue("client").scheduler.address]
    dd.from_pandas(TABLE, npartitions=5).to_parquet(tmp_path / "in", write_index=False)
    assert run("eval", store, tmp_path / "in", "-o", tmp_path / "out", *options).code == 0
    printed = run("eval", store, tmp_path / "in", *options)
    assert "Plan shuffle: as asked." in printed.err
    for table in (
        pd.read_parquet(tmp_path / "out"),
        pd.read_csv(io.StringIO(printed.out), dtype=str).astype(float),
    ):
        np.testing.assert_array_equal(table[["series_0", "series_1"]].T, expected)

    TABLE.assign(lat=LAT * 2).to_parquet(tmp_path / "bad.parquet")
    failed = run("eval", store, tmp_path / "bad.parquet", "-o", f"{tmp_path}/none/", *options)
    assert failed.code == 1
    assert "bad.parquet, row " in failed.err
    assert not (tmp_path / "none").exists()
