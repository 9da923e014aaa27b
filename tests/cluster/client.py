"""The steps of namespaces.py that need Python on the client's node."""

import json
import socket
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from tests.oracle import direct_sum, random_coefficients

DEGREE, PARTS, ROWS, CHECKED = 720, 8, 50_000, 200


def coefficients():
    return random_coefficients(DEGREE, seed=3, slope=1.0)


def points():
    import pyarrow as pa

    rng, count = np.random.default_rng(4), PARTS * ROWS
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 180, count)
    lat[:4], lon[:4] = [90, -90, 0, 45], [0, 77, 180, -180]
    return pa.table({"id": np.arange(count), "lat": lat, "lon": lon})


def await_port(host, port):
    """The caller's deadline bounds this wait."""
    while True:
        try:
            return socket.create_connection((host, int(port)), timeout=5).close()
        except OSError:
            time.sleep(0.2)


def upload(storage):
    import pyarrow.parquet as pq
    import s3fs

    files = s3fs.S3FileSystem(**json.loads(storage))
    files.mkdir("inputs")
    files.mkdir("results")
    (c, s), (n, m), table = coefficients(), np.tril_indices(DEGREE + 1), points()
    with files.open("inputs/model.txt", "wb") as file:
        np.savetxt(file, np.column_stack([n, m, c[n, m], s[n, m]]), fmt="%d %d %.17e %.17e")
    for part in range(PARTS):
        with files.open(f"inputs/points/part-{part}.parquet", "wb") as file:
            pq.write_table(table.slice(part * ROWS, ROWS), file)
    print(f"a generated model of degree {DEGREE}, and {len(table):,} points in {PARTS} files")


def tasks(scheduler):
    """Note how many tasks of each name each worker has finished so far."""
    from dask.utils import key_split
    from distributed import Client

    counts = defaultdict(Counter)
    with Client(scheduler, timeout=120) as client:
        client.wait_for_workers(2)
        # The first call starts the scheduler's record.
        for task in client.get_task_stream():
            if task["status"] == "OK":
                counts[task["worker"].split("/")[-1].split(":")[0]][key_split(task["key"])] += 1
    Path("tasks.json").write_text(json.dumps(counts))


def compare(storage):
    import pyarrow.parquet as pq
    import s3fs

    import sphpipe

    options, given, values = json.loads(storage), points(), {}
    files = s3fs.S3FileSystem(**options)
    for plan in ("local", "shuffle"):
        table = pq.read_table(f"results/{plan}", filesystem=files)
        assert table.drop_columns("value").equals(given), f"{plan}: the rows have changed"
        values[plan] = table["value"].to_numpy()
    assert np.isfinite(values["local"]).all()
    assert values["local"].tobytes() == values["shuffle"].tobytes(), "the plans' values differ"
    print(f"both plans keep all {len(given):,} rows in order, and agree bit for bit")

    some = np.r_[:4, np.linspace(4, len(given) - 1, CHECKED - 4).astype(int)]
    truth = direct_sum(*coefficients(), *(given[name].to_numpy()[some] for name in ("lat", "lon")))
    error = np.abs(values["local"][some] - truth).max()
    bound = sphpipe.open_field("s3://results/field.zarr", storage_options=options).error_bound
    print(f"error against the direct sum at {CHECKED} points: {error:.2e}; bound: {bound:.2e}")
    assert error <= bound < 1e-6 * np.abs(truth).max()


if __name__ == "__main__":
    steps = {step.__name__: step for step in (await_port, upload, tasks, compare)}
    steps[sys.argv[1]](*sys.argv[2:])
