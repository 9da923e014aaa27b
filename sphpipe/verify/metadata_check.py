"""A store's Zarr metadata and coordinates, against those that its manifest implies."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from sphpipe.errors import MissingError, StoreError
from sphpipe.files.location import Location
from sphpipe.store.manifest_json import digest, term_json
from sphpipe.store.metadata import metadata_files, root_of_terms
from sphpipe.store.root import ROOT, Store, StoredTerm, open_term
from sphpipe.store.tiled_array import DamagedChunk, checksum_of
from sphpipe.verify.fault import Fault

# Opening the store has checked these.
_CHECKED = ("sphpipe", "sphpipe_checksum")


def metadata_faults(stored: StoredTerm) -> Iterator[Fault]:
    """The faults in every file of a term but its tiles and their list of checksums."""
    return _file_faults(stored.location, _expected(stored))


def root_faults(store: Store) -> Iterator[Fault]:
    """The faults in the one file of a store of several terms that belongs to no term."""
    roots = {stored.term.name: _expected(stored)[ROOT] for stored in store.terms}
    return _file_faults(store.location, {ROOT: root_of_terms(store.manifest, roots)})


def folder_problem(listed: StoredTerm) -> str | None:
    """Why a folder does not hold the term that its store lists; None if it does."""
    try:
        found = open_term(listed.location).term
    except StoreError:
        return "is unfinished or damaged" if listed.location.exists() else "is missing"
    same = digest(term_json(found)) == digest(term_json(listed.term))
    same &= found.checksum == listed.term.checksum
    return None if same else "is another part, or of another build"


def _expected(stored: StoredTerm) -> dict[str, bytes]:
    array = stored.term.array
    files = metadata_files(stored.term, np.zeros((array.layers, array.tiling.count), np.uint32))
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
    elif isinstance(expected, float) and isinstance(found, float):
        # A figure for people is computed anew here, and processors round it differently.
        if not np.isclose(expected, found, rtol=1e-9, atol=0, equal_nan=True):
            yield path
    elif json.dumps(expected, sort_keys=True) != json.dumps(found, sort_keys=True):
        yield path
