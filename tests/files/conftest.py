import asyncio
import time
import uuid
from types import SimpleNamespace

import pytest
from fsspec.asyn import get_loop, sync

from sphpipe.files.locate import locate
from tests.servers import Traffic, http_server, s3_server
from tests.waiting import PATIENCE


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


@pytest.fixture
def timeout(web, monkeypatch):
    """Seconds for a client's timeout, which only a stall of `web` can use up, and at once.

    The clock of fsspec's event loop jumps while the server stalls. Its pauses take no time.
    """
    loop, jumps, sleep = get_loop(), [], asyncio.sleep

    async def jump(hung_up):
        # Asked within the loop, so that the next attempt cannot have begun.
        if not hung_up():
            jumps.append(PATIENCE)

    def no_pause(delay, result=None):
        return sleep(0 if asyncio.get_running_loop() is loop else delay, result)

    monkeypatch.setattr(loop, "time", lambda: time.monotonic() + sum(jumps))
    monkeypatch.setattr(asyncio, "sleep", no_pause)
    web.traffic.on_stall = lambda hung_up: sync(loop, jump, hung_up)
    return PATIENCE
