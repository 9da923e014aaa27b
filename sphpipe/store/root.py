"""The ``zarr.json`` at the top of a store, which alone says what state the store is in."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from sphpipe.errors import DeniedError, MissingError, SphpipeError, StoreError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.store.manifest import Manifest, Term
from sphpipe.store.manifest_json import Json, digest, read_manifest

NEWEST_FORMAT = 2
ROOT = "zarr.json"
SUCCESSOR = "_next"
"""The folder in which a store's replacement is built."""

REBUILD = "Restore the store from a copy, or build it again."


@dataclass(frozen=True)
class Root:
    """The attributes of a store's group."""

    attrs: Json

    @classmethod
    def read(cls, location: Location) -> Root | None:
        """The root at a location, or None if no sphpipe store is there."""
        try:
            text = location.child(ROOT).read()
        except MissingError:
            return None
        try:
            attrs = json.loads(text).get("attributes", {})
            if "sphpipe_format" not in attrs:
                return None
            version = attrs["sphpipe_format"]
        except (ValueError, AttributeError, TypeError, RecursionError):
            raise StoreError(
                f"{location}: its {ROOT} is damaged. Restore the store from a copy, "
                "or delete it and build it again."
            ) from None
        # Nor is such a store overwritten, as only its own format tells what belongs to it.
        if version not in range(1, NEWEST_FORMAT + 1):
            raise StoreError(
                f"{location} is in store format {version}, and this sphpipe reads formats up to "
                f"{NEWEST_FORMAT}. Upgrade sphpipe."
            )
        return cls(attrs)

    @classmethod
    def unfinished(cls, members: list[str], **state: Any) -> Root:
        """The root of a store that is being written, with `state` as further attributes."""
        return cls({"sphpipe_format": 1, "complete": False, "members": members, **state})

    def write(self, location: Location) -> None:
        """Write these attributes as the ``zarr.json`` at a location."""
        group = {"zarr_format": 3, "node_type": "group", "attributes": self.attrs}
        location.child(ROOT).write(json.dumps(group, indent=1).encode())

    @property
    def complete(self) -> bool:
        return self.attrs.get("complete") is True

    @property
    def superseded(self) -> bool:
        """Whether readers must use the finished store in `SUCCESSOR` while it is copied here."""
        return self.attrs.get("successor") == SUCCESSOR

    @property
    def members(self) -> list[str]:
        """The folders that belong to the store. Nothing else in it is ever deleted."""
        names = self.attrs.get("members", [])
        return [name for name in names if isinstance(name, str) and name.isidentifier()]


@dataclass(frozen=True)
class StoredTerm:
    """A term, and the folder that holds its array."""

    location: Location
    term: Term


@dataclass(frozen=True)
class Store:
    """A finished store."""

    location: Location
    manifest: Manifest

    @property
    def terms(self) -> list[StoredTerm]:
        top = self.location
        return [StoredTerm(top.child(x.name) if x.name else top, x) for x in self.manifest.terms]


def open_term(location: Location) -> StoredTerm:
    """Read the metadata of a term's folder, which is a store of its own."""
    store = open_store(location)
    if not store.manifest.is_plain:
        raise StoreError(f"{location} is not the plain store that belongs here. {REBUILD}")
    return store.terms[0]


def open_store(location: Location) -> Store:
    """Read and check a store's metadata, with one request."""
    root = Root.read(location)
    if root is None:
        if not location.exists():
            raise StoreError(f"{location}: no such store. Check the path, or build it first.")
        raise StoreError(f"{location} is not a sphpipe store. Make one with `sphpipe build`.")
    if root.superseded:
        return open_store(location.child(SUCCESSOR))
    if not root.complete:
        raise StoreError(
            f"{location} is unfinished: its build is running or was interrupted. "
            "Run the same build again to resume it."
        )
    try:
        content = root.attrs["sphpipe"]
        if digest(content) != root.attrs["sphpipe_checksum"]:
            raise ValueError("they fail their checksum")
        return Store(location, read_manifest(content))
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(f"{location}: its attributes are damaged ({error}). {REBUILD}") from None


def is_store(location: Location) -> bool:
    """Whether a store is there, or is meant and missing. A Zarr group may also hold a grid."""
    like_a_store = PurePath(location.name).suffix in ("", ".zarr")
    if isinstance(location, LocalPath) and not location.is_folder():
        return location.name.endswith(".zarr") and not location.exists()
    try:
        return Root.read(location) is not None
    except SphpipeError as error:
        # Zarr's format 2 has no such file, and some servers answer 403 for what is absent.
        with suppress(SphpipeError):
            if isinstance(error, DeniedError) and location.child(".zgroup").exists():
                return False
        # A server may answer anything for a key below a file.
        if like_a_store or isinstance(location, LocalPath):
            raise
        return False
