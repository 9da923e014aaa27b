"""Credentials and fsspec connections for buckets and hosts. No other module holds secrets."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

from sphpipe.errors import AccessError
from sphpipe.extras import install_command
from sphpipe.files.location import CONCURRENT_REQUESTS


@dataclass(frozen=True)
class Service:
    """A kind of server: its extra in pyproject.toml, the package in it, and its URL schemes."""

    extra: str
    package: str
    schemes: tuple[str, ...]
    loggers: tuple[str, ...] = ()


S3 = Service("s3", "s3fs", ("s3", "s3a"), ("s3fs", "botocore", "aiobotocore"))
GCS = Service("gcs", "gcsfs", ("gs", "gcs"), ("gcsfs",))
AZURE = Service("azure", "adlfs", ("az", "abfs", "abfss"), ("adlfs", "azure"))
HTTP = Service("http", "aiohttp", ("http", "https"))
MEMORY = Service("", "fsspec", ("memory",))
SERVICES = {scheme: kind for kind in (S3, GCS, AZURE, HTTP, MEMORY) for scheme in kind.schemes}


@dataclass(frozen=True)
class Access:
    """A bucket or host, such as ``s3://maps``, with the options that open it."""

    origin: str
    options: dict[str, Any] = field(repr=False, compare=False)
    fingerprint: str = field(repr=False)
    process: int = field(repr=False, compare=False, default_factory=os.getpid)

    @classmethod
    def of(cls, origin: str, options: dict[str, Any]) -> Access:
        text = json.dumps(options, default=lambda value: (os.getpid(), id(value)))
        access = cls(origin, options, hashlib.sha256(text.encode()).hexdigest())
        access.check()
        return access

    @property
    def service(self) -> Service:
        return SERVICES[self.origin.partition(":")[0]]

    def check(self) -> None:
        """Raise if a needed package is missing, or the store is in another process's memory."""
        service = self.service
        if service is MEMORY and self.process != os.getpid():
            raise AccessError(
                f"{self.origin} lies in the memory of one process, and workers cannot see it. "
                "Use a folder or a bucket."
            )
        if not find_spec(service.package):
            raise AccessError(
                f"{self.origin}: such URLs need {service.package}, on the workers too. "
                f"Install it with: {install_command(service.extra)}"
            )

    def connect(self, attempts: int = 1) -> tuple[Any, str]:
        """This process's fsspec file system, and the origin's path in it.

        `attempts` is for S3's client, whose own retries would otherwise multiply with ours.
        """
        with _lock:
            return _connect(self, attempts, os.getpid())


def options_for(scheme: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options meant for one scheme, since a call may read from one and write to another."""
    service = SERVICES[scheme]
    options = {key: value for key, value in given.items() if key not in SERVICES}
    if service is HTTP:
        options = {key: options[key] for key in ("headers", "timeout") if key in options}
    else:
        options.pop("headers", None)
        if service is S3:
            options.pop("timeout", None)
    for name in service.schemes:
        options.update(given.get(name, {}))
    return _copied(options)


def _copied(value: Any) -> Any:
    """A copy of nested mappings that shares their values, as credentials may not bear copying."""
    return {k: _copied(v) for k, v in value.items()} if isinstance(value, Mapping) else value


@lru_cache(maxsize=32)
def _connect(access: Access, attempts: int, process: int) -> tuple[Any, str]:
    access.check()
    from fsspec.core import url_to_fs

    service, options = access.service, _copied(access.options)
    for logger in map(logging.getLogger, service.loggers):
        # They log keys and tokens with each request. A level that the user set on them stands.
        if logger.level == logging.NOTSET:
            logger.setLevel(logging.WARNING)
    if service is HTTP:
        # aiohttp refuses a request that has both credentials of its own and an entry in .netrc.
        own = "authorization" in map(str.lower, options.get("headers", {}))
        options = {"client_kwargs": {"trust_env": not own}}
    if service is S3:
        options["config_kwargs"] = {
            "retries": {"mode": "standard", "total_max_attempts": attempts},
            "max_pool_connections": 2 * CONCURRENT_REQUESTS,
            **options.get("config_kwargs", {}),
        }
        # With more, s3fs asks for every object's size before it reads it.
        options["max_concurrency"] = 1
    # Other processes write here too, so a remembered listing would be wrong.
    options |= {"use_listings_cache": False, "skip_instance_cache": True}
    system, path = url_to_fs(access.origin, **options)
    if service is S3:
        system.retries = 1
    return system, path.rstrip("/")


def _new_lock() -> None:
    global _lock
    _lock = threading.Lock()


_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)
