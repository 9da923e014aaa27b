import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import s3fs

import sphpipe
from tests.servers import s3_server
from tests.workflows.conftest import check_heights


@pytest.fixture
def job(load):
    """The job, in this process's threads."""
    heights = load("heights")
    return lambda *words: heights.run(heights.job_parser("").parse_args(map(str, words)))


def test_local_workflow_generates_its_inputs_and_says_so(launch, tmp_path):
    assert "Generated, not real data" in launch("local.py", "--rows", 300, "--workers", 2)
    folder = tmp_path / "generated-heights"
    result = pq.read_table(folder / "heights")
    assert len(result) == 300
    check_heights(result, pq.read_table(folder / "points"), folder / "geoid.txt")


@pytest.mark.slow
def test_bucket_workflow_goes_from_one_bucket_to_another(launch, inputs):
    geoid, points = inputs
    with s3_server() as (options, source):
        files, target = s3fs.S3FileSystem(**options, use_listings_cache=False), f"{source}-out"
        files.mkdir(target)
        files.put(str(geoid), f"{source}/geoid.txt")
        files.put(str(points), f"{source}/points", recursive=True)
        launch(
            "bucket.py",
            *(f"{source}/geoid.txt", f"{source}/points/", f"{target}/heights/", "--workers", 2),
            *("--storage-options", json.dumps({"endpoint_url": options["endpoint_url"]})),
            AWS_ACCESS_KEY_ID=options["key"],
            AWS_SECRET_ACCESS_KEY=options["secret"],
        )
        assert files.exists(f"{target}/heights-geoid.zarr/zarr.json")
        result = pq.read_table(f"{target.removeprefix('s3://')}/heights", filesystem=files)
    check_heights(result, pq.read_table(points), geoid)


def test_a_store_will_do_for_the_geoid_and_other_columns_are_kept(job, inputs, tmp_path):
    sphpipe.build(inputs[0], tmp_path / "geoid.zarr")
    columns = {
        "lat": [90, None, -33.5, 10],
        "lon": [0, 5, 359.5, 20],
        "h": pa.array([100, 7, -20, None], pa.int16()),
        "serial": [2**60 + 1, None, 3, 4],
        "label": ["007", "NA", None, ""],
        "raw": [b"\xff", b"", None, b"a"],
        "price": [Decimal("1.10"), None, Decimal("2.25"), Decimal("0.00")],
        "list": [[1], [], None, [2, 3]],
    }
    pq.write_table(pa.table(columns), tmp_path / "odd.parquet")
    job(tmp_path / "geoid.zarr", tmp_path / "odd.parquet", tmp_path / "out")
    check_heights(pq.read_table(tmp_path / "out"), pa.table(columns), inputs[0])


def test_egm96_gives_ngas_check_value(job, data, tmp_path):
    point = {"lat": [38.628155], "lon": [269.779155], "h": [100.0]}
    pq.write_table(pa.table(point), tmp_path / "point.parquet")
    job(data / "geoid/egm96_15.gtx", tmp_path / "point.parquet", tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["H"][0].as_py() == pytest.approx(131.628, abs=0.005)


def test_output_of_a_failed_job_is_neither_read_nor_replaced(job, inputs, tmp_path):
    geoid, points = inputs
    last = sorted(points.iterdir())[-1]
    table = pq.read_table(last)
    pq.write_table(table.set_column(1, "lat", [np.full(len(table), 135.0)]), last)
    with pytest.raises(SystemExit, match="latitude"):
        job(geoid, points, tmp_path / "out")
    with pytest.raises(pa.ArrowInvalid, match="unfinished"):
        pq.read_table(tmp_path / "out")
    with pytest.raises(SystemExit, match="output exists"):
        job(geoid, points, tmp_path / "out")


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"z": [1.0]}, "--height"), ({"h": ["1"]}, "--height"), ({"h": [1.0], "H": [2.0]}, "Rename")],
)
def test_unfit_columns_are_refused_before_the_build(job, inputs, tmp_path, columns, message):
    pq.write_table(pa.table({"lat": [0.0], "lon": [0.0], **columns}), tmp_path / "p.parquet")
    with pytest.raises(SystemExit, match=message):
        job(inputs[0], tmp_path / "p.parquet", tmp_path / "out")
    assert not list(tmp_path.glob("out*"))


def test_a_field_that_is_not_in_metres_is_refused(job, inputs, tmp_path):
    model = sphpipe.Model.from_arrays(np.eye(3), np.zeros((3, 3)), units="cm")
    sphpipe.build(model, tmp_path / "cm.zarr")
    with pytest.raises(SystemExit, match="is in cm"):
        job(tmp_path / "cm.zarr", inputs[1], tmp_path / "out")


def test_bucket_workflow_shuffles_on_a_running_cluster(load, client, inputs, tmp_path, monkeypatch):
    geoid, points = inputs
    words = [geoid, points, tmp_path / "out", "--scheduler", client.scheduler.address]
    monkeypatch.setattr("sys.argv", ["bucket.py", *map(str, words), "--plan=shuffle"])
    load("bucket").main()
    check_heights(pq.read_table(tmp_path / "out"), pq.read_table(points), geoid)
