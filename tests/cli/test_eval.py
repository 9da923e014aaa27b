import csv
import io
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from threading import Event

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sphpipe
from sphpipe.cluster import ClusterExecutor
from sphpipe.formats.tables import csv as text
from sphpipe.formats.tables import dataset, parquet
from sphpipe.threads import map_in_order
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(12, 1)
LAT, LON = np.random.default_rng(2).uniform([-90, -180], [90, 360], (300, 2)).T
IDS = [f"{i:03d}" for i in range(len(LAT))]
IN_PROCESS = {
    "processes": False,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
MAIN = "import sys; from sphpipe.cli.main import main; sys.exit(main())"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("eval") / "field.zarr")
    sphpipe.build(sphpipe.Model.from_arrays(C, S), path)
    return path


@pytest.fixture(scope="module")
def expected(store):
    field = sphpipe.open_field(store)
    values = field.evaluate(lat=LAT, lon=LON)
    assert np.abs(values - direct_sum(C, S, LAT, LON)).max() <= field.error_bound
    return values.tolist()


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, **IN_PROCESS) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def _small_blocks_in_a_folder_of_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(text, "BLOCK_BYTES", 900)
    monkeypatch.setattr(parquet, "PIECE_ROWS", 25)
    monkeypatch.setattr(dataset, "PART_ROWS", 25)
    lines = [f"{i},{lat},{lon}\n" for i, lat, lon in zip(IDS, LAT, LON, strict=True)]
    Path("in.csv").write_text("id,lat,lon\n" + "".join(lines))
    table = pa.table({"id": IDS, "lat": LAT, "lon": LON})
    pq.write_table(table, "in.parquet", row_group_size=25)
    for day in range(3):
        Path(f"in/day={day}").mkdir(parents=True)
        pq.write_table(table[100 * day : 100 * day + 100], f"in/day={day}/a.parquet", 25)


def columns(path):
    if not path.endswith(".csv"):
        return pq.read_table(path).to_pydict()
    rows = list(csv.DictReader(io.StringIO(Path(path).read_text())))
    return {"id": [row["id"] for row in rows], "v": [float(row["v"]) for row in rows]}


@pytest.mark.parametrize("points", ["in.csv", "in.parquet", "in"])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out/"])
def test_every_format_gives_the_same_rows_and_bits(run, store, expected, points, output):
    result = run("eval", store, points, "-o", output, "--name", "v")
    assert (result.code, result.out, result.err) == (0, "", "")
    found = columns(output)
    assert (found["id"], found["v"]) == (IDS, expected)


@pytest.mark.parametrize(("points", "output"), [("in.csv", "out.csv"), ("in", "out")])
def test_a_cluster_gives_the_same_rows_and_bits(run, store, expected, scheduler, points, output):
    assert (
        run("eval", store, points, "-o", output, "--name", "v", "--scheduler", scheduler).code == 0
    )
    found = columns(output)
    assert (found["id"], found["v"]) == (IDS, expected)


def test_standard_output_is_the_input_with_a_field_more(run, store):
    lines = run("eval", store, "in.csv").out.splitlines()
    assert [line.rpartition(",")[0] for line in lines] == Path("in.csv").read_text().splitlines()


def test_a_dataset_keeps_its_partitions(run, store):
    run("eval", store, "in", "-o", "out")
    assert pq.read_table("out")["day"].to_pylist() == [0] * 100 + [1] * 100 + [2] * 100
    assert len(list(Path("out/day=1").iterdir())) == 4


def test_parquet_keeps_its_types_and_metadata(run, store):
    table = pa.table(
        {
            "lat": pa.array([1.5], pa.float32()),
            "lon": pa.array([2], pa.int16()),
            "when": pa.array([datetime(2024, 1, 2, tzinfo=UTC)], pa.timestamp("ms", "Asia/Tokyo")),
            "kind": pa.array(["a"]).dictionary_encode(),
            "samples": [[1, 2]],
        },
        metadata={"survey": "north"},
    )
    pq.write_table(table, "typed.parquet")
    run("eval", store, "typed.parquet", "-o", "out.parquet", "--name", "v")
    kept = pq.read_table("out.parquet").drop_columns("v")
    assert kept.equals(pq.read_table("typed.parquet"), check_metadata=True)
    assert "'samples' holds list" in run("eval", store, "typed.parquet").err


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out/"])
@pytest.mark.parametrize("points", ["empty.csv", "empty.parquet"])
def test_a_table_without_rows_gives_one_without_rows(run, store, points, output):
    Path("empty.csv").write_text("id,lat,lon\n")
    pq.write_table(pq.read_table("in.parquet")[:0], "empty.parquet")
    assert run("eval", store, points, "-o", output, "--name", "v").code == 0
    assert columns(output)["v"] == []


def test_empty_coordinates_give_empty_values_and_one_warning(run, store):
    Path("gaps.csv").write_text("lat,lon\n" + ",2\n1,NA\n" * 200)
    result = run("eval", store, "gaps.csv", "--name", "v")
    assert (result.code, result.out) == (0, "lat,lon,v\n" + ",2,\n1,NA,\n" * 200)
    assert result.err.count("warning") == 1
    assert "400 rows" in result.err


def test_a_longitude_that_looks_like_a_fill_value_gets_a_warning(run, store):
    Path("fills.csv").write_text("lat,lon\n1,-999\n1,81\n1,540\n")
    result = run("eval", store, "fills.csv")
    assert (result.code, result.err.count("warning")) == (0, 1)
    assert "1 row has a longitude beyond" in result.err


def test_a_height_that_could_be_a_columns_number_is_refused(run, store):
    Path("bare.csv").write_text("27.9,86.9,0\n")
    numbered = "eval", store, "bare.csv", "--lat", "1", "--lon", "2", "--height"
    result = run(*numbered, "3")
    assert (result.code, result.out) == (1, "")
    assert "--height 3.0 for the one, or --height column_3" in result.err
    assert run(*numbered, "column_3").out == run(*numbered, "0").out != ""
    assert "leave it out" in run(*numbered, "3.0").err


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out/"])
def test_a_bad_last_row_is_named_and_leaves_no_output(run, store, output):
    Path("in.csv").write_text(Path("in.csv").read_text() + "x,135.2,10\n")
    before = sorted(Path().rglob("*"))
    result = run("eval", store, "in.csv", "-o", output)
    assert result.code == 1
    assert "in.csv, row 302: latitude 135.2" in result.err
    assert "--lat lon --lon lat" in result.err
    assert sorted(Path().rglob("*")) == before


def test_a_bad_row_on_a_worker_is_named_and_leaves_no_output(run, store):
    pq.write_table(pa.table({"id": ["a", "b"], "lat": [0, 99.0], "lon": [0, 0.0]}), "in/day=1/b")
    result = run("eval", store, "in", "-o", "out", "--workers", "1")
    assert result.code == 1
    assert "in/day=1/b, row 2: latitude 99" in result.err
    assert not Path("out").exists()


def test_a_value_column_never_shadows_one_of_the_table(run, store):
    result = run("eval", store, "in.csv", "--name", "id")
    assert (result.code, result.out) == (1, "")
    assert "--name" in result.err


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out/"])
def test_output_is_replaced_only_on_request_even_by_itself(run, store, expected, output):
    run("eval", store, "in.parquet", "-o", output, "--name", "first")
    assert "--overwrite" in run("eval", store, output, "-o", output, "--name", "v").err
    assert run("eval", store, output, "-o", output, "--name", "v", "--overwrite").code == 0
    assert columns(output)["v"] == expected


def test_a_folder_of_other_files_is_never_replaced(run, store):
    before = sorted(Path().rglob("*"))
    assert "never replaced" in run("eval", store, "in.csv", "-o", "in/", "--overwrite").err
    assert sorted(Path().rglob("*")) == before


def test_a_closed_pipe_ends_quietly(store):
    Path("long.csv").write_text("lat,lon\n" + "1,2\n" * 100_000)
    command = [sys.executable, "-c", MAIN, "eval", store, "long.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"lat,lon,")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_without_a_cluster_no_heavy_library_is_imported(store):
    script = (
        "import sys; sys.argv[0] = 'bin/sphpipe'; from sphpipe.cli.main import app\n"
        "for i, points in enumerate(['in.csv', 'in.parquet', 'in']):\n"
        "    for output in [f'{i}.csv', f'{i}.parquet', f'{i}/']:\n"
        "        app(['eval', sys.argv[1], points, '-o', output], standalone_mode=False)\n"
        "print({'pandas', 'xarray', 'zarr', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, store]).strip() == b"set()"


def test_a_second_run_on_csv_imports_neither_numbas_compiler_nor_other_readers(store):
    script = (
        "import sys; sys.argv[0] = 'bin/sphpipe'; from sphpipe.cli.main import main\n"
        "try: main()\n"
        "finally: print(*sys.modules, file=sys.stderr)"
    )
    command = [sys.executable, "-c", script, "eval", store, "in.csv"]
    first, second = (subprocess.run(command, capture_output=True, check=True) for _ in range(2))
    assert first.stdout == second.stdout
    unneeded = {"numba.np.linalg", "scipy.linalg", "scipy.fft", "pyarrow.parquet", "fsspec", "rich"}
    unneeded |= {"sphpipe.files.web", "sphpipe.coordinates.times"}
    assert not unneeded & set(second.stderr.decode().split())


def test_reading_runs_only_a_few_blocks_ahead_of_writing():
    taken = []
    items = (taken.append(i) or i for i in range(50))
    for done, result in enumerate(map_in_order(lambda i: -i, items, 3, Event())):
        assert result == -done
        assert len(taken) <= done + 4


def test_an_interrupt_does_not_wait_for_a_cluster_without_workers():
    from distributed import Client

    def blocks():
        yield {"lat": LAT, "lon": LON}
        submitted.wait()
        raise KeyboardInterrupt

    def work(coordinates):
        submitted.set()
        return plan.call(len)

    submitted = Event()
    with Client(n_workers=0, **IN_PROCESS) as client:
        plan = ClusterExecutor([], client, "eval")
        with pytest.raises(KeyboardInterrupt):
            list(map_in_order(work, blocks(), 2, plan.stopped))


def test_the_help_is_shown_without_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "sphpipe", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    assert "numpy" not in imported
