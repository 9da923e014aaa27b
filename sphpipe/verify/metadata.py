"""A store's Zarr metadata and coordinates, against those that its manifest implies."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from sphpipe.errors import MissingError
from sphpipe.store.metadata import metadata_files
from sphpipe.store.root import ROOT, Store
from sphpipe.store.sheet import DamagedChunk, checksum_of
from sphpipe.verify.fault import Fault

# Opening the store has checked these.
_SEALED = ("sphpipe", "sphpipe_checksum")


def metadata_faults(store: Store) -> Iterator[Fault]:
    """Covers every file but the tiles and their list of checksums."""
    sheet = store.manifest.sheet
    files = metadata_files(store.manifest, np.zeros((sheet.layers, sheet.tiling.count), np.uint32))
    for key, expected in sorted(files.items()):
        if key.startswith(f"{sheet.checksums_key}/c/"):
            continue
        try:
            found = store.location.child(key).read()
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
            if key not in _SEALED and (key in found or value not in (None, [], {})):
                yield from _differences(value, found.get(key), f"{path}.{key}".lstrip("."))
    elif json.dumps(expected, sort_keys=True) != json.dumps(found, sort_keys=True):
        yield path
