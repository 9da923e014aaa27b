"""Icechunk repositories that are named by a path or an ``s3://`` URL."""

import os
from contextlib import suppress
from typing import Any

from sphpipe.errors import AccessError, InputError
from sphpipe.extras import needed
from sphpipe.files.access import S3
from sphpipe.files.bucket import BucketPath
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location


def is_repository(folder: Location) -> bool:
    """Whether a folder is laid out as an Icechunk repository, of format 1 or 2."""
    with suppress(AccessError):
        names = set(folder.names())
        return "snapshots" in names and not names.isdisjoint({"refs", "repo"})
    return False


def main_branch(folder: Location) -> Location:
    """The Zarr hierarchy at the tip of the branch main. Later commits do not change it."""
    from sphpipe.files.zarr_path import ZarrPath

    icechunk = needed("icechunk", "icechunk", folder)
    try:
        session = icechunk.Repository.open(_storage(icechunk, folder)).readonly_session("main")
    except icechunk.IcechunkError as error:
        # The library's own message may hold a signed address.
        raise AccessError(
            f"{folder}: Icechunk {icechunk.__version__} cannot open its branch main. Check the "
            "storage options, or open it with Icechunk and pass the session's store."
        ) from error
    return ZarrPath(session.store, "", str(folder))


def _storage(icechunk: Any, folder: Location) -> Any:
    """Icechunk's way to a folder, with the options that s3fs was given."""
    if isinstance(folder, LocalPath):
        return icechunk.local_filesystem_storage(str(folder.path))
    if (
        not isinstance(folder, BucketPath)
        or folder.access.service is not S3
        or "profile" in folder.access.options
    ):
        raise InputError(
            f"{folder}: an Icechunk repository is opened by name only on a disk, or in S3 without "
            "the option profile. Open it with Icechunk, and pass the session's store."
        )
    options = folder.access.options.get("client_kwargs", {}) | folder.access.options
    endpoint, anonymous = options.get("endpoint_url"), bool(options.get("anon"))
    keys = {
        "access_key_id": options.get("key", options.get("aws_access_key_id")),
        "secret_access_key": options.get("secret", options.get("aws_secret_access_key")),
        "session_token": options.get("token", options.get("aws_session_token")),
    }
    if anonymous or not keys["access_key_id"]:
        keys = {"anonymous" if anonymous else "from_env": True}
    region = options.get("region_name") or os.environ.get("AWS_REGION")
    return icechunk.s3_storage(
        bucket=folder.access.origin.partition("://")[2],
        prefix=folder.key,
        # Without a region, its client would ask the machine's metadata service for one.
        region=region or os.environ.get("AWS_DEFAULT_REGION", "us-east-1"),
        endpoint_url=endpoint,
        allow_http=str(endpoint).startswith("http:"),
        force_path_style=bool(endpoint),
        requester_pays=bool(options.get("requester_pays")),
        **keys,
    )
