import os
from pathlib import Path

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sphpipe
from sphpipe.cluster import ClusterError
from sphpipe.errors import AccessError
from sphpipe.files.locate import locate
from sphpipe.formats.tables import csv, dataset, parquet
from sphpipe.streaming.identity import job_identity
from sphpipe.streaming.steps import FieldValues
from tests.oracle import random_coefficients

LAT, LON = np.random.default_rng(2).uniform([-90, -180], [90, 360], (200, 2)).T
LAT[0] = np.nan


@pytest.fixture(autouse=True)
def _small_parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(csv, "BLOCK_BYTES", 500)
    monkeypatch.setattr(parquet, "PIECE_ROWS", 25)
    monkeypatch.setattr(dataset, "PART_ROWS", 25)
    build(1)
    lines = [f"{lat},{lon}\n" for lat, lon in zip(LAT, LON, strict=True)]
    Path("in.csv").write_text("lat,lon\n" + "".join(lines))
    pq.write_table(pa.table({"lat": LAT, "lon": LON}), "in.parquet", row_group_size=25)


def build(seed):
    sphpipe.build(sphpipe.Model.from_arrays(*random_coefficients(4, seed)), "f", overwrite=True)


@pytest.fixture
def interrupt(run, monkeypatch):
    def interrupted(*arguments, error=KeyboardInterrupt):
        create = dataset.Parts.create

        def failing(parts, folder, number):
            if number >= 3:
                raise error
            return create(parts, folder, number)

        with monkeypatch.context() as patch:
            patch.setattr(dataset.Parts, "create", failing)
            assert run(*arguments).code

    return interrupted


def values(path="out"):
    return pq.read_table(path)["series"].to_numpy()


@pytest.mark.parametrize("points", ["in.csv", "in.parquet"])
@pytest.mark.parametrize("plan", ["local", "shuffle"])
def test_only_the_parts_that_are_left_are_computed(run, interrupt, monkeypatch, points, plan):
    whole = run("eval", "f", points, "-o", "whole/")
    interrupt("eval", "f", points, "-o", "out/")
    with pytest.raises(pa.ArrowInvalid, match="unfinished"):
        values()
    kept = sum(pq.read_metadata(x).num_rows for x in Path("out").glob("part-*"))
    counts, call = [], FieldValues.__call__
    monkeypatch.setattr(
        FieldValues, "__call__", lambda own, at: counts.append(len(at["lat"])) or call(own, at)
    )
    result = run("eval", "f", points, "-o", "out/", "--plan", plan)
    assert ("3 parts were" if points == "in.csv" else "3 of 8 parts were") in result.err
    # The empty latitude lies in a part that was kept.
    assert "1 row has an empty" in whole.err
    assert result.err.endswith(whole.err)
    assert sum(counts) == (len(LAT) - kept if plan == "local" else 0)
    np.testing.assert_array_equal(values(), values("whole"))
    assert locate("out").keys() == locate("whole").keys()


@pytest.mark.parametrize("change", ["source", "points", "option"])
def test_another_job_takes_none_of_the_parts(run, interrupt, change):
    command = ["eval", "f", "in.parquet", "-o", "out/"]
    interrupt(*command, error=ClusterError("lost"))
    if change == "source":
        build(2)
    elif change == "points":
        pq.write_table(pa.table({"lat": LAT[::-1], "lon": LON}), "in.parquet", row_group_size=25)
    else:
        command += ["--angle-format", "west"]
    assert "is unfinished" in run(*command).err
    assert "done before" not in run(*command, "--overwrite").err
    run(*command, "-o", "whole/")
    np.testing.assert_array_equal(values(), values("whole"))


@pytest.mark.parametrize("points", ["in.csv", "in.parquet"])
def test_a_replacement_resumes_and_redoes_a_damaged_part(run, interrupt, points):
    command = ["eval", "f", points, "-o", "out/", "--overwrite"]
    run(*command)
    old = values()
    build(2)
    interrupt(*command)
    np.testing.assert_array_equal(values(), old)
    os.truncate(next(Path("out").glob("_draft-*/part-00000001*")), 10)
    assert run(*command).err.startswith("1 part was" if points == "in.csv" else "2 of 8")
    run(*command, "-o", "whole/")
    np.testing.assert_array_equal(values(), values("whole"))
    assert locate("out").keys() == locate("whole").keys()


def test_a_run_that_is_taken_over_leaves_the_dataset_to_the_other():
    first, second = (dataset.create_dataset(locate("out"), "job") for _ in range(2))
    first.__enter__()
    with second as parts:
        with parts.create("", 0) as file:
            pq.write_table(pa.table({"series": [1.0]}), file)
        with pytest.raises(AccessError, match="no other run"):
            first.__exit__(None, None, None)
    assert values().tolist() == [1]


def test_a_pipe_has_no_identity_and_an_object_changes_its_own():
    assert job_identity(["f"], "-", {}, {}) is None
    url, seen = "memory://resumed/in.csv", []
    for content in (b"a", b"b"):
        fsspec.filesystem("memory").pipe(url, content)
        seen += [job_identity(["f"], url, {}, {}) for _ in range(2)]
    locate(url).remove()
    assert seen[0] == seen[1] != seen[2] == seen[3]
