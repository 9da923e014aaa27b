import logging
import traceback
from itertools import cycle

import numpy as np
import pytest

from sphpipe.errors import AccessError, MissingError
from sphpipe.files.locate import locate
from sphpipe.files.retry import ATTEMPTS, FIRST_PAUSE
from tests.servers import SECRET, http_server

BYTES = np.random.default_rng(0).bytes(1_000_000)


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "x").write_bytes(BYTES)
    (tmp_path / "no thing").touch()


@pytest.mark.parametrize("ranges", [True, False])
def test_a_file_reads_right_whether_or_not_ranges_are_served(tmp_path, ranges):
    with http_server(tmp_path, ranges=ranges) as url:
        x, empty = locate(f"{url}/x"), locate(f"{url}/no thing")
        assert (x.size(), empty.size(), empty.name) == (len(BYTES), 0, "no thing")
        assert (x.exists(), locate(f"{url}/y").exists()) == (True, False)
        with x.open() as file, empty.open() as nothing:
            for start, count in np.random.default_rng(1).integers(0, 700_000, (20, 2)).tolist():
                file.seek(start)
                assert file.read(count) == BYTES[start : start + count]
            assert nothing.read() == b""


@pytest.mark.parametrize("fault", [408, 429, 500, 502, 503, 504, "reset", "short", "stall"])
def test_passing_errors_are_outlasted_in_whole_and_ranged_reads(web, fault, pauses, timeout):
    faults = cycle([fault, fault, None])
    web.traffic.fault = lambda _: next(faults)
    x = locate(f"{web.url}/x", {"timeout": timeout})
    assert x.read() == BYTES
    with x.open() as file:
        assert file.read(100_000) == BYTES[:100_000]
    assert len(pauses) >= 3


def test_pauses_double_with_jitter_and_come_to_an_end(web, pauses):
    web.traffic.fault = lambda _: 503
    with pytest.raises(AccessError, match="HTTP 503 on the last of 8 attempts"):
        locate(f"{web.url}/x").read()
    shares = np.array(pauses) / (FIRST_PAUSE * 2 ** np.arange(ATTEMPTS - 1))
    assert len(web.traffic.requests) == ATTEMPTS
    assert 0.5 <= shares.min() < shares.max() <= 1


@pytest.mark.parametrize(
    ("status", "cause"), [(401, "credentials"), (403, "expired"), (404, "no such file")]
)
def test_a_refusal_fails_at_once(web, status, cause):
    web.traffic.fault = lambda _: status
    with pytest.raises(AccessError, match=cause) as caught:
        locate(f"{web.url}/x").read()
    assert isinstance(caught.value, MissingError) == (status == 404)
    assert len(web.traffic.requests) == 1


def test_writing_is_refused_without_a_request(web):
    x = locate(f"{web.url}/x")
    for step in (x.check_writable, x.create, x.write, x.remove, lambda: x.copy_to(x)):
        with pytest.raises(AccessError, match="read-only"):
            step()
    assert not web.traffic.requests


def test_a_file_replaced_while_it_is_read_is_an_error(web, tmp_path):
    with locate(f"{web.url}/x").open() as file:
        (tmp_path / "x").write_bytes(BYTES[::-1])
        with pytest.raises(AccessError, match="changed while it was read"):
            file.read()


def test_logins_and_signatures_reach_the_server_unchanged_and_other_keys_do_not(web):
    query = "X-Amz-Credential=a%2Fb&sig=c%2B%3d+~"
    # The example of RFC 7617.
    url = web.url.replace("//", "//Aladdin:open%20sesame@") + f"/?{query}"
    locate(url, {"secret": SECRET, "https": {"headers": {"X-Key": "k"}}}).child("x").size()
    [request] = web.traffic.requests
    assert (request.method, request.path, request.query) == ("GET", "/x", query)
    assert request.headers["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="
    assert request.headers["X-Key"] == "k"
    assert SECRET not in str(request)


@pytest.mark.parametrize("fault", [400, 403, 404, 503, "reset", "short"])
def test_no_secret_is_in_an_error_its_chain_or_a_log(web, fault, caplog):
    caplog.set_level(logging.DEBUG)
    web.traffic.fault = lambda _: fault
    url = web.url.replace("//", f"//me:{SECRET}@") + f"/x?sig={SECRET}"
    x = locate(url, {"headers": {"X-Key": SECRET}})
    with pytest.raises(AccessError, match=f"{web.url}/x: ") as caught:
        x.read()
    assert (caught.value.__context__, caught.value.__cause__) == (None, None)
    assert SECRET not in f"{traceback.format_exception(caught.value)} {caplog.text} {x!r} {x.name}"
