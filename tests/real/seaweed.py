"""SeaweedFS as an S3 server on loopback, which can be killed and started on the same data."""

import json
import os
from contextlib import suppress
from pathlib import Path

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.real.daemons import Daemon, assert_on_loopback, free_ports, program
from tests.servers import SECRET

BUCKET = "maps"
_KEY = "dummy-key"
_CURE = "micromamba install -c conda-forge seaweedfs"


class Seaweed:
    def __init__(self, folder):
        self._weed, self._folder, self._daemon = program("weed", _CURE), folder, None
        parts = ("master", "volume", "filer", "s3")
        names = [f"{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
        self._ports = dict(zip(names, free_ports(len(names)), strict=True))
        endpoint = f"http://127.0.0.1:{self._ports['s3.port']}"
        self.options = {"key": _KEY, "secret": SECRET, "endpoint_url": endpoint}
        # A second view of the bucket, which owes nothing to sphpipe or s3fs.
        self.client = botocore.session.Session().create_client(
            "s3",
            "us-east-1",
            endpoint_url=endpoint,
            aws_access_key_id=_KEY,
            aws_secret_access_key=SECRET,
            config=Config(retries={"total_max_attempts": 1}, proxies={}),
        )
        user = {
            "name": "check",
            "credentials": [{"accessKey": _KEY, "secretKey": SECRET}],
            "actions": ["Admin", "Read", "List", "Write"],
        }
        (folder / "users.json").write_text(json.dumps({"identities": [user]}))

    def start(self):
        """Start the server unless it runs, and wait until it stores and returns an object."""
        if self._daemon and not self._daemon.ended:
            return
        self._daemon = Daemon(
            self._folder / "weed.log",
            *(self._weed, "-logtostderr=true", "server", "-dir=.", "-s3", "-s3.config=users.json"),
            *("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
            *(f"-{name}={port}" for name, port in self._ports.items()),
            *("-s3.port.iceberg=0", "-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"),
            *("-master.electionTimeout=1s", "-master.volumeSizeLimitMB=256", "-volume.max=32"),
            env={"PATH": os.environ["PATH"], "HOME": str(self._folder)},
        )
        self._daemon.wait_for(self._answers)
        assert_on_loopback([self._daemon.process])

    def kill(self):
        if self._daemon:
            self._daemon.kill()
        # A killed server leaves these sockets behind.
        for name, port in self._ports.items():
            part = name.partition(".")[0]
            Path(f"/tmp/seaweedfs-{part}-grpc-{port}.sock").unlink(missing_ok=True)

    def objects(self, prefix):
        """The bytes of each object below a prefix."""
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        keys = [entry["Key"] for page in pages for entry in page.get("Contents", [])]
        return {key.removeprefix(prefix): self._read(key) for key in keys}

    def _read(self, key):
        return self.client.get_object(Bucket=BUCKET, Key=key)["Body"].read()

    def _answers(self):
        with suppress(BotoCoreError, ClientError):
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket=BUCKET)
            self.client.put_object(Bucket=BUCKET, Key="probe", Body=bytes(10_000))
            return self._read("probe") == bytes(10_000)
        return False
