"""A store's Zarr metadata and coordinates, against those that its manifest implies."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from sphpipe.errors import MissingError, StoreError
from sphpipe.files.location import Location
from sphpipe.store.manifest import digest
from sphpipe.store.metadata import layered_root, metadata_files
from sphpipe.store.root import ROOT, LayeredStore, Store, open_plain
from sphpipe.store.tiled_array import DamagedChunk, checksum_of
from sphpipe.verify.fault import Fault

# Opening the store has checked these.
_CHECKED = ("sphpipe", "sphpipe_checksum")


def metadata_faults(store: Store) -> Iterator[Fault]:
    """Covers every file but the tiles and their list of checksums."""
    return _file_faults(store.location, _expected(store))


def parent_faults(store: LayeredStore) -> Iterator[Fault]:
    """Covers the one file that is in no part."""
    parts = zip(store.manifest.parts, store.parts, strict=True)
    roots = {part.name: _expected(inner)[ROOT] for part, inner in parts}
    return _file_faults(store.location, {ROOT: layered_root(store.manifest, roots)})


def part_problem(part: Store) -> str | None:
    """Why a folder is not the part that its parent lists, if it is not."""
    try:
        found = open_plain(part.location)
    except StoreError:
        return "is unfinished or damaged" if part.location.exists() else "is missing"
    same = digest(found.manifest.to_json()) == digest(part.manifest.to_json())
    return (
        None if same and found.checksum == part.checksum else "is another part, or of another build"
    )


def _expected(store: Store) -> dict[str, bytes]:
    array = store.manifest.array
    files = metadata_files(store.manifest, np.zeros((array.layers, array.tiling.count), np.uint32))
    return {k: v for k, v in files.items() if not k.startswith(f"{array.checksums_key}/c/")}


def _file_faults(location: Location, files: dict[str, bytes]) -> Iterator[Fault]:
    for key, expected in sorted(files.items()):
        try:
            found = location.child(key).read()
            if key.endswith(ROOT):
                for entry in _differences(json.loads(expected), json.loads(found), ""):
                    yield Fault(key, f"disagrees with the manifest in {entry or 'all'}")
            elif checksum_of(found) != checksum_of(expected):
                yield Fault(key, "holds other coordinates than the manifest implies")
        except MissingError:
            yield Fault(key, "is missing")
        except DamagedChunk as error:
            yield Fault(key, str(error))
        except (ValueError, RecursionError):
            yield Fault(key, "is not JSON")


def _differences(expected: Any, found: Any, path: str) -> Iterator[str]:
    """Entries that are absent or changed. Layout, and entries that were added, do not count."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            # Versions of Zarr differ in whether they write entries that are empty.
            if key not in _CHECKED and (key in found or value not in (None, [], {})):
                yield from _differences(value, found.get(key), f"{path}.{key}".lstrip("."))
    elif json.dumps(expected, sort_keys=True) != json.dumps(found, sort_keys=True):
        yield path
