"""What s3fs, gcsfs and adlfs do that our file code must allow for."""

from types import SimpleNamespace

import pytest
import s3fs
from botocore.exceptions import ClientError
from botocore.retries.standard import TransientRetryableChecker
from fsspec.implementations.memory import MemoryFileSystem
from s3fs.errors import translate_boto_error

from sphpipe.errors import AccessError
from sphpipe.files.access import Access
from sphpipe.files.locate import locate
from sphpipe.files.retry import ATTEMPTS, retried


class HttpError(Exception):
    """As gcsfs raises it, after its own attempts."""

    def __init__(self, code):
        self.code = code


class HttpResponseError(Exception):
    """As Azure's client raises it."""

    def __init__(self, status_code):
        self.status_code = status_code


@pytest.fixture
def through(monkeypatch, tmp_path):
    """A folder under a scheme, whose requests go to a stand-in for that scheme's client."""

    def through(scheme, system):
        monkeypatch.setattr(Access, "check", lambda self: None)
        monkeypatch.setattr(Access, "connect", lambda self, attempts: (system, str(tmp_path)))
        return locate(f"{scheme}://bucket")

    return through


def raising(error):
    def request(*arguments):
        raise error

    return request


@pytest.mark.parametrize(
    ("status", "code"),
    [
        *((400, code) for code in TransientRetryableChecker._TRANSIENT_ERROR_CODES),
        (400, "XAmzContentSHA256Mismatch"),
        (400, "BadDigest"),
        (403, "RequestThrottled"),
        (404, "NoSuchUpload"),
        (200, "InternalError"),
    ],
)
def test_s3_failures_that_pass_are_known_by_their_names(status, code, pauses):
    answer = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
    error = translate_boto_error(ClientError(answer, "PutObject"))
    with pytest.raises(AccessError, match=f"{code} on the last of {ATTEMPTS} attempts"):
        retried(raising(error), "x", "write")
    assert len(pauses) == ATTEMPTS - 1


@pytest.mark.parametrize(
    ("scheme", "error", "attempts"),
    [
        ("gs", HttpError(503), 1),
        ("gs", HttpError(429), 1),
        ("gs", TimeoutError(), ATTEMPTS),
        ("az", HttpResponseError(503), 1),
        ("az", HttpResponseError(429), ATTEMPTS),
    ],
)
def test_only_what_a_client_has_not_repeated_is_repeated(through, pauses, scheme, error, attempts):
    with pytest.raises(AccessError, match="try later"):
        through(scheme, SimpleNamespace(cat_file=raising(error))).read()
    assert len(pauses) == attempts - 1


def test_a_refusal_by_gcs_is_named(through):
    system = SimpleNamespace(cat_file=raising(OSError("Forbidden: b/bucket/o/x\nNo access")))
    with pytest.raises(AccessError, match=r"access is denied \(HTTP 403\)"):
        through("gs", system).read()


def test_a_copy_in_azure_is_whole_before_its_source_goes(through):
    class Pending(MemoryFileSystem):
        def cp_file(self, source, target):
            """Azure shows an empty blob until it has done the copy."""
            self.pipe_file(target, b"")

    folder = through("az", Pending())
    folder.child("x").write(b"tile")
    folder.child("x").copy_to(folder.child("y"))
    folder.child("x").remove()
    assert folder.child("y").read() == b"tile"


@pytest.mark.parametrize(("start", "size"), [(0, 2_000), (900, 10)], ids=["longer", "shorter"])
def test_an_object_replaced_before_its_first_range_is_an_error(s3, start, size):
    s3.folder.write(bytes(1_000))
    with s3.folder.open() as file:
        s3.folder.write(bytes(size))
        file.seek(start)
        with pytest.raises(AccessError, match="changed while it was read"):
            file.read()


@pytest.fixture
def listings(monkeypatch):
    """Lets a test answer S3's listings: `answer` maps a query to a page, or None for the truth."""
    listings, call = SimpleNamespace(answer=lambda query: None), s3fs.S3FileSystem.get_s3

    class Client:
        def __init__(self, real):
            self.real = real

        def __getattr__(self, name):
            return getattr(self.real, name)

        async def list_objects_v2(self, **query):
            if page := listings.answer(query):
                return page
            query.pop("ContinuationToken", None)
            return await self.real.list_objects_v2(**query)

    async def get_s3(self, bucket=None):
        return Client(await call(self, bucket))

    monkeypatch.setattr(s3fs.S3FileSystem, "get_s3", get_s3)
    return listings


def test_a_folder_whose_first_page_is_empty_is_found_and_removed(s3, listings):
    s3.folder.child("x").write(b"1")
    empty = {"KeyCount": 0, "IsTruncated": True, "NextContinuationToken": "more"}
    listings.answer = lambda query: None if "ContinuationToken" in query else empty
    assert s3.folder.is_folder()
    s3.folder.remove()
    assert not s3.folder.child("x").exists()


def test_a_folder_of_emptied_folders_does_not_exist(s3, listings):
    emptied = {"KeyCount": 1, "CommonPrefixes": [{"Prefix": f"{s3.folder.key}/c/"}]}
    listings.answer = lambda query: emptied if query.get("Delimiter") else None
    assert not s3.folder.exists()
