"""Parses a user's path or URL into a `Location`. A refused URL may hold keys, so is not echoed."""

from __future__ import annotations

import os
import re
import sys
from base64 import b64encode
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeGuard
from urllib.parse import quote, unquote, unquote_to_bytes

from sphpipe.errors import InputError
from sphpipe.files.access import AZURE, HTTP, SERVICES, Access, options_for
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location, PathOrUrl

if TYPE_CHECKING:
    from zarr.abc.store import Store

_WEB = re.compile(
    r"(?:(?P<login>[^/?#]*)@)?(?P<host>(?:[\w.-]+|\[[\da-fA-F:.]+\])(?::\d{1,5})?)"
    r"(?P<path>/[^?#]*)?(?:\?(?P<query>[^#]*))?(?:#.*)?"
)
_AS_TYPED = "%/:?@!$&'()*+,;=[]"


def locate(
    place: PathOrUrl | Location | Store, storage_options: Mapping[str, Any] | None = None
) -> Location:
    """The location of a user's path or URL. Makes no request."""
    if isinstance(place, Location):
        return place
    if is_zarr_store(place):
        from sphpipe.files.zarr_path import ZarrPath

        return ZarrPath.of(place)
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"Expected a path or URL, not {type(place).__name__}.")
    text, given = os.fspath(place), _checked(storage_options)
    if not text:
        raise InputError("The path is empty. Name a file or folder.")
    url = re.fullmatch(r"\s*([A-Za-z][\w+.:-]+?):(//?)(.*?)\s*", text, re.DOTALL)
    scheme = url[1].lower() if url else ""
    if url and url[2] == "/" and scheme in SERVICES:
        raise InputError(
            f"The URL has one slash after {scheme}: and needs two. "
            "Pass it as a string, since pathlib drops one."
        )
    if not url or url[2] == "/":
        return LocalPath.of(text)
    if scheme == "file":
        return _local(url[3])
    if scheme not in SERVICES:
        known = ", ".join(f"{name}://" for name in (*SERVICES, "file"))
        raise InputError(f"Cannot open {scheme}:// URLs. Use a path, or one of {known}.")
    make = _web if SERVICES[scheme] is HTTP else _bucket
    return make(scheme, url[3], options_for(scheme, given))


def is_zarr_store(source: Any) -> TypeGuard[Store]:
    """Whether this is one of Zarr's store objects, or a path in one. Does not import Zarr."""
    if "zarr" not in sys.modules:
        return False
    from zarr.abc.store import Store
    from zarr.storage import StorePath

    return isinstance(source, Store | StorePath)


def _checked(options: Any) -> Mapping[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"storage_options must be a dict, not {type(options).__name__}.")
    for name in (*SERVICES, "headers", "client_kwargs", "config_kwargs"):
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(
                f"The storage option {name} holds other options. "
                f"Pass a dict, or --storage-option {name}.KEY=VALUE."
            )
    return options


def _local(rest: str) -> LocalPath:
    path = re.sub("^localhost(?=/)", "", rest)
    if not path:
        raise InputError("file:// names no path. Name a file or folder.")
    # In file:///C:/maps the slash before the drive is no part of the path.
    drive = os.name == "nt" and re.match("/[A-Za-z][:|]", path)
    return LocalPath.of(unquote(f"{path[1]}:{path[3:]}" if drive else path))


def _bucket(scheme: str, rest: str, options: dict[str, Any]) -> Location:
    from sphpipe.files.bucket import BucketPath

    bucket, _, key = rest.partition("/")
    # Azure writes container@account.
    if ":" in bucket or "?" in rest or ("@" in bucket and SERVICES[scheme] is not AZURE):
        raise InputError(
            f"{scheme}:// URLs take no login, port or ?query. "
            "Pass keys, tokens and endpoint_url in storage_options (--storage-option)."
        )
    if not bucket:
        raise InputError(f"The URL names no bucket. Write {scheme}://bucket/path.")
    return BucketPath(Access.of(f"{scheme}://{bucket}", options), key.strip("/"))


def _web(scheme: str, rest: str, options: dict[str, Any]) -> Location:
    from sphpipe.files.web import WebAddress

    parts = _WEB.fullmatch(rest)
    if not parts:
        raise InputError(
            f"The URL has no valid host. Write {scheme}://host/path, "
            "and percent-encode any / ? # in a password."
        )
    if parts["login"]:
        user, _, password = parts["login"].partition(":")
        login = b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
        options["headers"] = {"Authorization": f"Basic {login}", **options.get("headers", {})}
    path, query = (quote(parts[name] or "", _AS_TYPED) for name in ("path", "query"))
    return WebAddress(Access.of(f"{scheme}://{parts['host']}", options), path, query)
