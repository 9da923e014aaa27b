import os
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sphpipe
from sphpipe.cluster import ClusterError, ClusterExecutor
from tests.conftest import local_cluster


def test_each_task_runs_once_on_a_worker_with_the_shared_value(client):
    executor = ClusterExecutor(10, client, "test")
    assert sorted(executor.run([partial(pow, k) for k in range(9)])) == [k**10 for k in range(9)]
    assert executor.call(lambda _: os.getpid()) != os.getpid()


def test_the_error_of_a_task_reaches_the_caller(client):
    def refuse(shared):
        raise sphpipe.SphpipeError(f"no {shared}")

    with pytest.raises(sphpipe.SphpipeError, match="no value"):
        list(ClusterExecutor("value", client, "test").run([len, refuse]))


@pytest.mark.slow
def test_a_task_that_ends_every_worker_is_an_error_with_a_cure(tmp_path):
    from distributed import Client

    with (
        Client(**local_cluster(tmp_path, n_workers=1)) as client,
        pytest.raises(ClusterError, match="more memory"),
    ):
        ClusterExecutor(9, client, "test").call(os._exit)


def test_large_blocks_go_to_a_cluster_without_a_warning_or_a_filter(client, tmp_path):
    from sphpipe.cli.cluster import connect
    from sphpipe.streaming.evaluate_table import evaluate_table
    from sphpipe.streaming.input import TableOptions
    from sphpipe.streaming.output import choose_target

    field = sphpipe.build(sphpipe.Model.from_arrays([[2.0]], [[0]]), tmp_path / "field.zarr")
    pd.DataFrame(np.zeros((700_000, 2)), columns=["lat", "lon"]).to_parquet(tmp_path / "in.parquet")
    options, target = TableOptions(), choose_target(str(tmp_path / "out.parquet"), False, False)
    table = options.ready(options.open(str(tmp_path / "in.parquet"), None), field._dependence)
    with warnings.catch_warnings(record=True, action="always") as seen:
        with connect(None, client.scheduler.address) as own:
            evaluate_table(field, table, "in", target, name="v", plan="local", client=own)
        filters = [str(pattern) for _, pattern, *_ in warnings.filters]
    assert not [text for text in [*filters, *map(str, seen)] if "large graph" in text]
    assert np.abs(pd.read_parquet(tmp_path / "out.parquet").v - 2).max() <= field.error_bound
