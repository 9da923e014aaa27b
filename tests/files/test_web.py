import logging
import traceback
from itertools import cycle

import numpy as np
import pytest
import xarray as xr

import sphpipe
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


def test_a_server_that_compresses_ranges_is_read(web, tmp_path):
    (tmp_path / "large").write_bytes(
        content := np.random.default_rng(0).bytes(300_000).hex().encode()
    )
    web.traffic.gzip, place = True, locate(f"{web.url}/large")
    with place.open() as file:
        file.seek(500_000)
        assert (file.read(), place.size()) == (content[500_000:], len(content))


def test_given_credentials_win_over_netrc(web, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login filed password away\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for options in ({"headers": {"Authorization": "Bearer given"}}, {}):
        locate(f"{web.url}/netrc", options).read()
    sent = [request.headers["Authorization"] for request in web.traffic.requests]
    assert sent == ["Bearer given", "Basic ZmlsZWQ6YXdheQ=="]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("status", [403, 404])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_is_read_whatever_its_folder_answers(web, tmp_path, status, version):
    axes = {"lat": np.arange(40.0, 50), "lon": np.arange(20.0)}
    data = xr.DataArray(np.add.outer(axes["lat"], axes["lon"]), axes, name="t")
    data.to_zarr(tmp_path / "t.zarr", zarr_format=version)
    web.traffic.fault = lambda asked: None if (tmp_path / asked.path[1:]).is_file() else status
    assert sphpipe.evaluate(f"{web.url}/t.zarr", lat=45.5, lon=3) == pytest.approx(48.5)
    if status == 403:
        next(x for x in (tmp_path / "t.zarr/t").rglob("0*") if x.is_file()).unlink()
        with pytest.raises(sphpipe.SphpipeError, match="access is denied"):
            sphpipe.evaluate(f"{web.url}/t.zarr", lat=45.5, lon=3)
