import multiprocessing
import pickle
import traceback

import numpy as np
import pytest
import s3fs
from dask.tokenize import tokenize

from sphpipe.errors import AccessError, InputError, MissingError
from sphpipe.files.locate import locate
from tests.servers import SECRET
from tests.waiting import PATIENCE

BYTES = np.random.default_rng(0).bytes(11 << 20)


@pytest.fixture(params=["file", "memory", "s3"])
def folder(request, tmp_path):
    if request.param == "s3":
        return request.getfixturevalue("s3").folder
    return locate(f"{request.param}://{'test' * (request.param == 'memory')}{tmp_path}/new")


def test_a_folder_is_listed_copied_and_removed_without_its_namesakes(folder):
    inside, siblings = ["*", "b/[c]", "é #%20+"], ["a[1].zarr/x", "a[1]b", "a1/x"]
    for key in [f"a[1]/{key}" for key in inside] + siblings:
        folder.child(key).write(key.encode())
    a = folder.child("a[1]")
    assert (a.keys(), a.is_folder(), a.child("*").is_folder()) == (inside, True, False)
    a.copy_tree_to(folder.child("copy"))
    assert folder.child("copy/é #%20+").read() == "a[1]/é #%20+".encode()
    a.child("*").remove()
    assert a.keys() == inside[1:]
    for gone in (a, a, folder.child("copy"), folder.child("a")):
        gone.remove()
    assert (folder.keys(), a.exists()) == (sorted(siblings), False)
    with pytest.raises(MissingError, match="no such file"):
        a.read()


def test_a_failed_write_leaves_the_old_file(folder):
    def fail():
        with folder.child("x").create() as file:
            file.write(BYTES)
            raise KeyboardInterrupt

    folder.child("x").write(b"o", memoryview(b"ld"))
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert (folder.keys(), folder.child("x").read()) == (["x"], b"old")


def test_an_open_file_reads_as_a_local_one_does(folder):
    content, rng = BYTES[:400_000], np.random.default_rng(1)
    folder.child("x").write(content)
    with folder.child("x").open() as file:
        for start, count in rng.integers(0, [410_000, 150_000], (8, 2)).tolist():
            file.seek(start)
            assert file.read(count) == content[start : start + count]
        file.seek(-70_000, 2)
        assert file.read() == content[-70_000:]
    folder.child("x").write()
    with folder.child("x").open() as file:
        assert file.read() == b""


def test_what_others_write_is_seen_at_once_and_folder_marks_are_not_files(s3):
    other = s3fs.S3FileSystem(**s3.options)
    s3.folder.child("a").write(b"1")
    assert (s3.folder.keys(), s3.folder.child("b").exists()) == (["a"], False)
    other.pipe_file(f"{s3.url}/b", b"2")
    other.pipe_file(f"{s3.url}/marked/", b"")
    other.rm_file(f"{s3.url}/a")
    assert (s3.folder.keys(), s3.folder.child("a").exists()) == (["b"], False)
    s3.folder.remove()
    assert not s3.folder.exists()


def test_an_upload_in_parts_is_whole_or_leaves_nothing(s3, monkeypatch):
    def upload():
        with target.create() as file:
            file.write(BYTES)

    monkeypatch.setattr("sphpipe.files.bucket.PART_BYTES", 5 << 20)
    target = s3.folder.child("x")
    target.write(b"old")
    s3.traffic.fault = lambda request: 403 if "partNumber=3" in request.query else None
    with pytest.raises(AccessError, match="access is denied"):
        upload()
    assert target.read() == b"old"
    assert not s3fs.S3FileSystem(**s3.options).list_multipart_uploads(s3.url.split("/")[2])
    s3.traffic.clear()
    faults = iter([503])
    s3.traffic.fault = lambda r: next(faults, None) if "partNumber=2" in r.query else None
    upload()
    assert sum("partNumber" in request.query for request in s3.traffic.requests) == 4
    assert target.read() == BYTES


def test_each_kind_of_request_outlasts_passing_errors(s3, pauses):
    x, y = s3.folder.child("x"), s3.folder.child("y")
    x.write(b"old")
    for status, step, expected in [
        (500, lambda: x.write(b"new"), None),
        (503, x.read, b"new"),
        (429, x.exists, True),
        (500, x.open().read, b"new"),
        (500, lambda: x.copy_to(y), None),
        (429, x.remove, None),
        (500, s3.folder.keys, ["y"]),
    ]:
        faults = iter([status] * 2)
        s3.traffic.fault = lambda _, faults=faults: next(faults, None)
        assert step() == expected
    assert len(pauses) == 14


def test_a_refusal_is_an_error_at_once_and_never_an_absent_file(s3):
    x = s3.folder.child("x")
    s3.traffic.fault = lambda _: 403
    for step in (x.read, x.exists, x.keys, x.remove, x.write):
        s3.traffic.requests.clear()
        with pytest.raises(AccessError, match=r"denied \(HTTP 403.*Check the credentials"):
            step()
        assert len(s3.traffic.requests) == 1


def test_a_missing_bucket_and_a_misspelt_option_are_named(s3):
    with pytest.raises(MissingError, match="s3://absent/x: no such bucket"):
        locate("s3://absent/x", s3.options).write(b"1")
    with pytest.raises(AccessError, match="no storage option 'secert'"):
        locate(s3.url, s3.options | {"secert": SECRET}).read()


def test_an_object_replaced_while_it_is_read_is_an_error(s3):
    s3.folder.write(BYTES[:200_000])
    with s3.folder.open() as file:
        file.read(10)
        s3.folder.write(BYTES[1:200_001])
        with pytest.raises(AccessError, match="changed while it was read"):
            file.read()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_used_location_stays_small_and_works_in_a_forked_process(s3):
    s3.folder.write(b"parent")
    assert len(pickle.dumps(s3.folder)) < 600
    assert SECRET not in f"{s3.folder} {s3.folder!r} {tokenize(s3.folder)}"
    assert s3.folder == locate(s3.url + "/", s3.options)
    child = multiprocessing.get_context("fork").Process(
        target=s3.folder.write, args=(b"child",), daemon=True
    )
    child.start()
    child.join(PATIENCE)
    assert s3.folder.read() == b"child"


def test_memory_is_refused_on_a_worker(client):
    with pytest.raises(AccessError, match="workers cannot see it"):
        client.submit(locate("memory://a/b").write, b"1").result()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"s3://key:{SECRET}/more@bucket/a", "no login"),
        (f"az://container/a?sig={SECRET}", "no login"),
        (f"https://me:{SECRET}/more@127.0.0.1/a", "percent-encode"),
        (f"https:/me:{SECRET}@127.0.0.1/a", "pathlib"),
        (f"ftp://me:{SECRET}@127.0.0.1/a", "Cannot open ftp://"),
        (f"zip::https://127.0.0.1/a?{SECRET}", "Cannot open zip::https://"),
        ("gs:///a", "no bucket"),
    ],
)
def test_a_bad_url_is_refused_and_not_echoed(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        locate(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("scheme", "package"),
    [("s3", "s3fs"), ("gs", "gcsfs"), ("abfs", "adlfs"), ("https", "aiohttp")],
)
def test_a_missing_package_names_the_command_that_installs_it(scheme, package, monkeypatch):
    monkeypatch.setattr("sphpipe.files.access.find_spec", lambda name: None)
    with pytest.raises(AccessError, match=rf'pip install .*"{package}>='):
        locate(f"{scheme}://127.0.0.1/a")


@pytest.mark.parametrize("fault", ["reset", "short", "stall"])
def test_a_broken_connection_to_s3_is_outlasted(s3, web, tmp_path, fault, pauses, timeout):
    # To GET and HEAD, a server of files is a bucket.
    (tmp_path / "bucket").mkdir()
    (tmp_path / "bucket/x").write_bytes(BYTES[:100_000])
    waiting = {"read_timeout": timeout}
    x = locate("s3://bucket/x", s3.options | {"endpoint_url": web.url, "config_kwargs": waiting})
    with x.open() as file:
        for read in (x.read, file.read):
            faults = iter([fault] * 3)
            web.traffic.fault = lambda _, faults=faults: next(faults, None)
            assert read() == BYTES[:100_000]
    assert pauses
