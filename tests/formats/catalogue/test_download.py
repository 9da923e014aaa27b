"""Downloads, from a server on loopback that can cut, stall and corrupt its replies."""

import hashlib
import io
import socket
import subprocess
import sys
import tarfile
import threading
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from sphpipe import SphpipeError, build, read_model
from sphpipe.formats.catalogue.entries import Download
from tests.formats.catalogue.samples import EGM, IGRF, WMM, put
from tests.servers import Traffic, http_server


def tar_of(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:bz2") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(f"gravity/{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return content.getvalue()


def zip_of(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {"README.txt": b"Notes", **files}.items():
            archive.writestr(f"WMM2025COF/{name}", data)
    return content.getvalue()


# The degree, the file that is served, what is kept of it, and how that is packed.
OFFERS = {
    "igrf": (1, "igrf14coeffs.txt", {"igrf14coeffs.txt": IGRF}, lambda x: b"".join(x.values())),
    "egm2008": (4, "egm2008.tar.bz2", EGM, tar_of),
    "wmm": (2, "WMM2025COF.zip", {"WMM2025.COF": WMM}, zip_of),
}


@pytest.fixture
def offer(tmp_path, alter, monkeypatch):
    """Point a name at a server on loopback, and only then allow downloads."""
    traffic, served = Traffic(), tmp_path / "served"
    monkeypatch.setattr("sphpipe.files.retry.sleep", lambda _: None)

    def offer(name, base=None):
        degree, file, kept, pack = OFFERS[name]
        put(served, {file: pack(kept)})
        checksums = tuple((key, hashlib.sha256(x).hexdigest()) for key, x in kept.items())
        download = Download(f"{base or address}/{file}", checksums)
        alter(name, degree=degree, download=download)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("SPHPIPE_OFFLINE")
        return SimpleNamespace(
            traffic=traffic, file=served / file, kept=kept, pack=pack, download=download
        )

    with http_server(served, traffic) as address:
        yield offer


def downloads(cache):
    return {path.name: path.read_bytes() for path in (cache / "models").iterdir()}


@pytest.mark.parametrize("name", OFFERS)
def test_a_model_is_downloaded_once_and_quietly(name, offer, own_cache, tmp_path, caplog):
    import pooch

    site = offer(name)
    pooch.get_logger().addHandler(caplog.handler)
    try:
        assert read_model(name).degree == read_model(name).degree == OFFERS[name][0]
    finally:
        pooch.get_logger().removeHandler(caplog.handler)
    assert (len(site.traffic.requests), caplog.text) == (1, "")
    assert downloads(own_cache) == site.kept
    assert (own_cache / "models" / site.download.main_file).stat().st_mode == (
        site.file.stat().st_mode
    )


@pytest.mark.parametrize("name", ["igrf", "egm2008"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("short", "the reply was cut short"),
        ("stall", "the server was silent"),
        ("reset", "the server could not be reached"),
        (404, "the server answered 404"),
    ],
)
def test_a_bad_reply_leaves_nothing_and_the_next_attempt_works(
    name, fault, cause, offer, own_cache, monkeypatch
):
    site = offer(name)
    site.traffic.fault = lambda request: fault
    with monkeypatch.context() as patch:
        if fault == "stall":
            patch.setattr("sphpipe.formats.catalogue.download.TIMEOUT", 0.05)
        with pytest.raises(SphpipeError, match=f"download failed: {cause}"):
            read_model(name)
    assert downloads(own_cache) == {}
    site.traffic.clear()
    assert read_model(name).degree == OFFERS[name][0]


@pytest.mark.parametrize(("fault", "requests"), [("short", 3), ("reset", 3), (503, 3), (404, 1)])
def test_a_download_is_repeated_if_that_may_help(fault, requests, offer):
    traffic = offer("igrf").traffic
    traffic.fault = lambda request: fault if len(traffic.requests) < 3 else None
    with suppress(*[SphpipeError] * (fault == 404)):
        assert read_model("igrf").degree == 1
    assert len(traffic.requests) == requests


@pytest.mark.parametrize("name", ["igrf", "wmm"])
def test_a_radius_that_contradicts_a_magnetic_model_is_refused(name, offer):
    path = offer(name).file
    for source in (name, path):
        assert read_model(source, radius=6371.2e3).radius == 6371.2e3
        with pytest.raises(SphpipeError, match="contradicts radius=6821200"):
            build(source, quantity="magnetic_field", radius=6821.2e3)


def test_a_reply_that_stalls_halfway_leaves_nothing(offer, own_cache, monkeypatch):
    def answer_half(server):
        with server.accept()[0] as client:
            client.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nhalf")
            while client.recv(4096):
                pass

    monkeypatch.setattr("sphpipe.formats.catalogue.download.TIMEOUT", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer_half, args=[server], daemon=True).start()
        offer("igrf", f"http://127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises(SphpipeError, match="the server was silent"):
            read_model("igrf")
    assert downloads(own_cache) == {}


@pytest.mark.parametrize("name", OFFERS)
@pytest.mark.parametrize("damage", ["changed", "flipped", "cut", "page", "empty"])
def test_a_corrupt_reply_is_never_kept(name, damage, offer, own_cache):
    site = offer(name)
    sound = site.file.read_bytes()
    middle = len(sound) // 2
    replies = {
        "changed": site.pack({key: x + b" " for key, x in site.kept.items()}),
        "flipped": sound[:middle] + bytes([sound[middle] ^ 1]) + sound[middle + 1 :],
        "cut": sound[:middle],
        "page": b"<html>Please sign in</html>",
        "empty": site.pack({}),
    }
    site.file.write_bytes(replies[damage])
    with pytest.raises(SphpipeError, match=r"match its checksum|is damaged|does not hold"):
        read_model(name)
    assert downloads(own_cache) == {}


def test_without_a_network_the_errors_cure_works(offer, own_cache):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        site = offer("egm2008", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(OSError, match="could not be reached") as caught:
            read_model("egm2008")
        folder = own_cache / "models"
        assert f"get {site.download.url} and put egm2008.tar.bz2 in {folder}" in str(caught.value)
        put(folder, {"egm2008.tar.bz2": b"BZh9"})
        with pytest.raises(SphpipeError, match=r"cannot give egm2008.*is damaged.*Remove it"):
            read_model("egm2008")
        put(folder, {"egm2008.tar.bz2": site.file.read_bytes()})
        assert read_model("egm2008").degree == 4


def test_offline_no_request_is_made_and_an_archive_that_is_here_is_used(offer, folder, monkeypatch):
    site = offer("wmm")
    monkeypatch.setenv("SPHPIPE_OFFLINE", "1")
    with pytest.raises(SphpipeError, match="SPHPIPE_OFFLINE forbids"):
        read_model("wmm")
    put(folder, {site.file.name: site.file.read_bytes()})
    assert (read_model("wmm").degree, site.traffic.requests) == (2, [])


def test_a_cache_that_cannot_be_written_is_named(offer, own_cache):
    offer("igrf")
    put(own_cache, {"models": b""})
    with pytest.raises(SphpipeError, match=r"Cannot write igrf14coeffs\.txt.*SPHPIPE_CACHE_DIR"):
        read_model("igrf")


def test_the_bar_follows_the_bytes(offer, monkeypatch):
    labels, shares = [], []

    @contextmanager
    def bar(label):
        labels.append(label)
        yield shares.append

    offer("igrf")
    monkeypatch.setattr("sphpipe.formats.catalogue.download.delayed_progress", bar)
    monkeypatch.setattr("sphpipe.formats.catalogue.download._CHUNK_BYTES", 16)
    read_model("igrf")
    assert (labels, shares[:3]) == (["Downloading igrf14coeffs.txt"], [16 / len(IGRF)] * 3)


def test_two_processes_can_download_one_model_at_once(offer, own_cache):
    site, both = offer("egm2008"), threading.Barrier(2)

    def hold_until_both_ask(request):
        both.wait(120)

    site.traffic.fault = hold_until_both_ask
    script = f"from sphpipe.formats.catalogue.download import *; fetch({site.download!r})"
    root = Path(__file__).parents[3]
    processes = [subprocess.Popen([sys.executable, "-c", script], cwd=root) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert downloads(own_cache) == EGM
