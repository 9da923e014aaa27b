"""The commands against SeaweedFS, which is killed on the way. Run it with ``make check-s3``."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sphpipe
from sphpipe.errors import AccessError, MissingError
from sphpipe.files.bucket import PART_BYTES, BucketPath
from sphpipe.files.locate import locate
from tests.oracle import direct_sum
from tests.real.seaweed import BUCKET, Seaweed

INTERRUPTED = 130
DEGREE = 60
C, S = np.tril(np.random.default_rng(0).normal(size=(2, DEGREE + 1, DEGREE + 1)))
S[:, 0] = 0
pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server = Seaweed(tmp_path_factory.mktemp("seaweed"))
        try:
            yield server
        finally:
            server.kill()


@pytest.fixture
def s3(server, run, tmp_path):
    """An empty folder in the bucket, and a way to run commands that can reach it."""
    server.start()
    url = f"s3://{BUCKET}/{tmp_path.name}"
    flags = [f"--storage-option={key}={value}" for key, value in server.options.items()]

    def command(*words):
        done = run(*words, *flags)
        if done.code == INTERRUPTED:
            # The command has caught a Ctrl-C that was meant for the whole check.
            raise KeyboardInterrupt
        return done

    return SimpleNamespace(
        url=url,
        folder=locate(url, server.options),
        run=command,
        objects=lambda name: server.objects(f"{tmp_path.name}/{name}/"),
    )


@pytest.fixture
def model(tmp_path):
    n, m = np.tril_indices(DEGREE + 1)
    np.savetxt(tmp_path / "model.txt", np.c_[n, m, C[n, m], S[n, m]], fmt="%d %d %.17e %.17e")
    return tmp_path / "model.txt"


@pytest.fixture
def writes(server, monkeypatch):
    """Notes the keys that are written, and kills the server once `fatal` holds for that list."""
    noted, write = SimpleNamespace(keys=[], fatal=None), BucketPath.write
    lock = threading.Lock()

    def noting(self, *parts):
        write(self, *parts)
        with lock:
            noted.keys.append(self.key)
            if noted.fatal and noted.fatal(noted.keys):
                noted.fatal = None
                server.kill()

    monkeypatch.setattr(BucketPath, "write", noting)
    return noted


@pytest.fixture
def pauses(server, monkeypatch):
    """A pause between attempts lasts until the server is back, however slow this machine is."""
    noted, lock = [], threading.Lock()

    def pause(seconds):
        with lock:
            noted.append(seconds)
            server.start()

    monkeypatch.setattr("sphpipe.files.retry.sleep", pause)
    return noted


def succeeded(done):
    assert done.code == 0, done.err


def failure_without_a_restart(s3, *words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sphpipe.files.retry.sleep", lambda seconds: None)
        done = s3.run(*words)
    assert done.code
    return done.err


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def chunks(objects):
    found = {key: content for key, content in objects.items() if "/c/" in key}
    assert len(found) > 20
    return found


def bands(keys):
    return [key for key in keys if "/_progress/" in key and "/run-" not in key]


def test_a_build_that_lost_its_server_resumes(s3, server, model, writes, tmp_path):
    store = f"{s3.url}/field.zarr"
    succeeded(s3.run("build", model, tmp_path / "field.zarr"))
    expected = chunks(files(tmp_path / "field.zarr"))

    writes.fatal = bands
    assert "on the last of 8 attempts" in failure_without_a_restart(s3, "build", model, store)

    server.start()
    assert "resume" in s3.run("info", store).err
    writes.keys.clear()
    succeeded(s3.run("build", model, store))
    assert 0 < sum("/c/" in key for key in writes.keys) < len(expected)
    assert chunks(s3.objects("field.zarr")) == expected
    assert s3.objects("field.zarr").keys() == files(tmp_path / "field.zarr").keys()
    succeeded(s3.run("verify", store, "--source", model))


def test_a_build_over_an_old_store_outlasts_a_restart(s3, server, model, writes, pauses, tmp_path):
    store = f"{s3.url}/field.zarr"
    succeeded(s3.run("build", model, tmp_path / "field.zarr"))
    succeeded(s3.run("build", model, store, "--degree=30"))
    writes.keys, writes.fatal = [], bands
    succeeded(s3.run("build", model, store, "--overwrite"))
    assert pauses
    assert chunks(s3.objects("field.zarr")) == chunks(files(tmp_path / "field.zarr"))
    succeeded(s3.run("verify", store, "--source", model))


def test_eval_gives_the_local_bits_after_outages(s3, server, model, writes, pauses, tmp_path):
    store, points = f"{s3.url}/field.zarr", tmp_path / "points"
    lat, lon = np.random.default_rng(1).uniform(-90, 90, (2, 12, 20_000))
    points.mkdir()
    for part in range(len(lat)):
        pq.write_table(
            pa.table({"lat": lat[part], "lon": 2 * lon[part]}), points / f"{part}.parquet"
        )
    for key, content in files(points).items():
        s3.folder.child(f"points/{key}").write(content)
    succeeded(s3.run("build", model, store))
    succeeded(s3.run("build", model, tmp_path / "field.zarr"))
    succeeded(s3.run("eval", tmp_path / "field.zarr", points, "-o", f"{tmp_path}/out/"))
    expected = pq.read_table(tmp_path / "out")

    def output(name):
        parts = sorted(item for item in s3.objects(name).items() if item[0] != "_SPHPIPE")
        return pa.concat_tables(pq.read_table(pa.BufferReader(content)) for _, content in parts)

    writes.fatal = lambda keys: sum("/out/part-" in key for key in keys) == 3
    succeeded(s3.run("eval", store, f"{s3.url}/points/", "-o", f"{s3.url}/out/"))
    assert pauses
    assert output("out").equals(expected)

    again = ("eval", store, f"{s3.url}/points/", "-o", f"{s3.url}/again/")
    writes.fatal = lambda keys: sum("/again/part-" in key for key in keys) == 3
    assert "on the last of 8 attempts" in failure_without_a_restart(s3, *again)
    server.start()
    assert "0-unfinished.parquet" in s3.objects("again")
    succeeded(s3.run(*again, "--overwrite", "--workers=2", "--plan=shuffle"))
    assert output("again").equals(expected)
    error = expected["series"].to_numpy()[:200] - direct_sum(C, S, lat[0, :200], 2 * lon[0, :200])
    bound = sphpipe.open_field(store, storage_options=server.options).error_bound
    assert np.abs(error).max() <= bound


def test_a_listing_of_two_pages_is_whole_and_a_removed_folder_is_gone(s3):
    keys = sorted(f"{number % 3}/{number}" for number in range(1100))
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda key: s3.folder.child(f"many/{key}").write(b"x"), keys))
    many = s3.folder.child("many")
    assert many.keys() == keys
    many.remove()
    assert (many.keys(), many.exists(), s3.objects("many")) == ([], False, {})


def test_a_file_goes_up_in_parts_and_comes_back_in_ranges(s3, server):
    content, target = np.random.default_rng(2).bytes(2 * PART_BYTES + 1), s3.folder.child("x")
    with target.create() as file:
        file.write(content)
    assert server.client.head_object(Bucket=BUCKET, Key=target.key)["ETag"].endswith('-3"')
    with target.open() as file:
        for start in (len(content) - 10, PART_BYTES - 50, 0):
            file.seek(start)
            assert file.read(100) == content[start : start + 100]
        target.write(b"short")
        file.seek(PART_BYTES)
        with pytest.raises(AccessError, match="changed while it was read"):
            file.read(1)


def test_a_wrong_key_and_a_missing_bucket_are_named(s3, server):
    with pytest.raises(AccessError, match="access is denied"):
        locate(s3.url, server.options | {"secret": "wrong"}).exists()
    with pytest.raises(MissingError, match="no such bucket"):
        locate("s3://absent/x", server.options).read()
