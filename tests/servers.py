"""An S3 server and an HTTP server on loopback, which can hold a request and can fail."""

import gzip
import os
import select
import socket
import struct
import threading
import urllib.request
import uuid
import zlib
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from unittest import mock
from urllib.parse import unquote, urlsplit

SECRET = "dummy-s3cr3t"


class Request(NamedTuple):
    method: str
    path: str
    query: str
    headers: dict


@dataclass
class Traffic:
    """What a server is asked, and how badly it answers.

    `fault` maps a request to None for a true answer, a status, or for the HTTP server also
    "reset", "short" (half of the body) or "stall" (no answer). During a stall, `on_stall` is called
    again and again with a function that tells whether the client has hung up.
    """

    fault: Callable[[Request], int | str | None] = lambda request: None
    on_stall: Callable[[Callable[[], bool]], None] = lambda hung_up: None
    requests: list[Request] = field(default_factory=list)
    gzip: bool = False
    most_at_once: int = 0
    _at_once: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def admit(self, request):
        with self._lock:
            self.requests.append(request)
            self._at_once += 1
            self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            return self.fault(request)
        finally:
            with self._lock:
                self._at_once -= 1

    def clear(self):
        self.fault, self.requests, self.most_at_once = lambda _: None, [], 0


@contextmanager
def _serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


@contextmanager
def s3_server(traffic=None):
    """Moto's S3. Yields ``(storage_options, url)``, the URL being that of a new, empty bucket."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import WSGIRequestHandler, make_server
    from werkzeug.wrappers import Request as WsgiRequest

    traffic, moto, one_at_a_time = traffic or Traffic(), create_backend_app("s3"), threading.Lock()
    codes = {403: "AccessDenied", 429: "TooManyRequests", 500: "InternalError", 503: "SlowDown"}

    def app(environ, start_response):
        asked = WsgiRequest(environ, populate_request=False)
        query = environ["QUERY_STRING"]
        if status := traffic.admit(Request(asked.method, asked.path, query, dict(asked.headers))):
            asked.get_data()
            start_response(f"{status} Fault", [("Content-Type", "application/xml")])
            body = f"<Error><Code>{codes[status]}</Code><Message>No</Message></Error>"
            return [b"" if asked.method == "HEAD" else body.encode()]
        with one_at_a_time:  # Moto's buckets are not safe to list while they change.
            return moto(environ, start_response)

    class Quiet(WSGIRequestHandler):
        def log(self, *arguments):
            pass

    server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=Quiet)
    with mock.patch.dict(os.environ, AWS_EC2_METADATA_DISABLED="true"), _serving(server) as address:
        bucket = f"bucket-{uuid.uuid4().hex[:8]}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{address}/{bucket}", method="PUT")).close()
        yield {"key": "dummy-key", "secret": SECRET, "endpoint_url": address}, f"s3://{bucket}"


class _Files(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        url = urlsplit(self.path)
        request = Request(self.command, unquote(url.path), url.query, dict(self.headers))
        fault = self.server.traffic.admit(request)
        path = self.server.folder / request.path.lstrip("/")
        if fault in ("reset", "stall"):
            while fault == "stall" and not self._hung_up(0.005):
                self.server.traffic.on_stall(self._hung_up)
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
        elif isinstance(fault, int) or not path.is_file():
            self._answer(fault if isinstance(fault, int) else 404, b"No", {})
        else:
            self._answer(*self._part_of(path), short=fault == "short")

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    def _hung_up(self, within=0):
        return bool(select.select([self.connection], [], [], within)[0])

    def _part_of(self, path):
        body = path.read_bytes()
        headers = {"ETag": f'"{zlib.crc32(body)}"'}
        if self.server.traffic.gzip:
            body, headers["Content-Encoding"] = gzip.compress(body, mtime=0), "gzip"
        if not (self.server.ranges and "Range" in self.headers):
            return 200, body, headers
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        start, stop = int(first), min(int(last or len(body)) + 1, len(body))
        if start >= len(body):
            return 416, b"", {"Content-Range": f"bytes */{len(body)}"}
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(body)}"
        return 206, body[start:stop], headers

    def _answer(self, status, body, headers, short=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body[: len(body) // 2] if short else body)
        self.close_connection = self.close_connection or short


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, address):
        """Clients may hang up early."""


@contextmanager
def http_server(folder, traffic=None, ranges=True):
    """Serves a folder's files, without listings. Yields the folder's URL."""
    server = _Server(("127.0.0.1", 0), _Files)
    server.folder, server.traffic, server.ranges = Path(folder), traffic or Traffic(), ranges
    with _serving(server) as address:
        yield address
