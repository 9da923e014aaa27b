"""Emulators of Google Cloud Storage and Azure Blob Storage, on loopback and in memory."""

import base64
import json
import os
import socket
import subprocess
import tempfile
import time
import urllib.request
from contextlib import contextmanager


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def _running(command, port, **variables):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | variables, stdout=log, stderr=log
        )
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            else:
                log.seek(0)
                raise RuntimeError(f"{command[0]} did not start: {log.read().decode()}")
            yield
        finally:
            process.kill()
            process.wait()


@contextmanager
def gcs_server(program):
    """fake-gcs-server. Yields ``(storage_options, url)``, the URL being that of an empty bucket."""
    port = _free_port()
    address = f"http://127.0.0.1:{port}"
    flags = f"-scheme http -backend memory -host 127.0.0.1 -port {port} -external-url {address}"
    with _running([program, *flags.split()], port):
        body, headers = json.dumps({"name": "maps"}).encode(), {"Content-Type": "application/json"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{address}/storage/v1/b", body, headers)).close()
        # With any other token, gcsfs would look for credentials on the network.
        yield {"token": "anon", "endpoint_url": address}, "gs://maps"


@contextmanager
def azure_server(program):
    """Azurite. Yields the ``storage_options`` of an account without containers."""
    port, key = _free_port(), base64.b64encode(b"dummy-key").decode()
    flags = f"--blobHost 127.0.0.1 --blobPort {port} --disableTelemetry --inMemoryPersistence"
    command = [program, *flags.split(), "--skipApiVersionCheck"]
    with _running(command, port, AZURITE_ACCOUNTS=f"dummy:{key}"):
        account = f"DefaultEndpointsProtocol=http;AccountName=dummy;AccountKey={key}"
        yield {"connection_string": f"{account};BlobEndpoint=http://127.0.0.1:{port}/dummy"}
