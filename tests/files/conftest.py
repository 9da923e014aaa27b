import uuid
from types import SimpleNamespace

import pytest

from sphpipe.files.locate import locate
from tests.servers import Traffic, http_server, s3_server


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between attempts: noted, and not waited for."""
    noted = []
    monkeypatch.setattr("sphpipe.files.retry.sleep", noted.append)
    return noted


@pytest.fixture(scope="module")
def server():
    traffic = Traffic()
    with s3_server(traffic) as (options, url):
        yield options, url, traffic


@pytest.fixture
def s3(server):
    """An empty folder in a bucket."""
    options, bucket, traffic = server
    traffic.clear()
    url = f"{bucket}/{uuid.uuid4().hex[:8]}"
    flags = [f"--storage-option={key}={value}" for key, value in options.items()]
    return SimpleNamespace(
        url=url, options=options, flags=flags, traffic=traffic, folder=locate(url, options)
    )


@pytest.fixture
def web(tmp_path):
    """The test's own folder, served over HTTP."""
    traffic = Traffic()
    with http_server(tmp_path, traffic) as url:
        yield SimpleNamespace(url=url, traffic=traffic)
