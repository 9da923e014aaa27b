"""What tells one job from another, so that a run resumes only from its own parts."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any

from sphpipe.errors import AccessError
from sphpipe.files.bucket import BucketPath, _version
from sphpipe.files.local import LocalPath
from sphpipe.files.locate import locate
from sphpipe.files.location import CONCURRENT_REQUESTS, Location
from sphpipe.formats.catalogue.resolve import resolve
from sphpipe.formats.tables.chain import matches
from sphpipe.formats.tables.dataset import DRAFT
from sphpipe.store.manifest_json import digest
from sphpipe.version import __version__

# The options whose value may name a file.
_FILE_OPTIONS = ("correction", "mean", "mesh", "geoid", "replace")
# A Zarr source may have millions of chunks, which would take longer to list than to sample.
_MOST_FILES = 100_000
# The last two change with each commit to an Icechunk repository, of format 1 or 2.
_METADATA = ("zarr.json", ".zmetadata", ".zgroup", "refs/branch.main/ref.json", "repo")


def job_identity(
    sources: Sequence[str], points: str, options: Mapping[str, Any], storage: Mapping[str, Any]
) -> str | None:
    """A checksum of a command's files and options; None if a change could go unnoticed."""
    if points == "-":
        return None
    chosen = {key: x for key, x in options.items() if key != "storage_options"}
    values = (chosen.get(key) or () for key in _FILE_OPTIONS)
    texts = [str(x) for value in values for x in ([value] if isinstance(value, str) else value)]
    try:
        others = [text for text in texts if locate(text, storage).exists()]
        states = [_state(x) for x in _files(points, storage)]
        for text in (*sources, *others):
            if named := resolve(text):
                states.append(named.entry.name)
            else:
                states += map(_source_state, _files(text, storage))
    except AccessError:
        # The command's own reading explains what is wrong, if anything is.
        return None
    return digest([__version__, states, repr(sorted(chosen.items()))])


def _files(text: str, storage: Mapping[str, Any]) -> list[Location]:
    return list(matches(text, storage).values()) or [locate(text, storage)]


def _source_state(location: Location) -> Any:
    """As `_state`, but a store that is remote or huge is known by its metadata."""
    if isinstance(location, LocalPath) and not location.is_folder():
        return _state(location)
    files = filter(lambda file: file.exists(), map(location.child, _METADATA))
    if not (metadata := [hashlib.sha256(file.read()).hexdigest() for file in files]):
        return _state(location)
    if isinstance(location, LocalPath):
        return [metadata, list(islice(_local_states(location.path), _MOST_FILES))]
    return [metadata, str(location)]


def _state(location: Location) -> Any:
    """The name, size and time of change or version of a file, or of each one in a folder."""
    if isinstance(location, LocalPath) and location.exists() and not location.is_stream():
        return list(_local_states(location.path))
    if not isinstance(location, BucketPath):
        raise AccessError(f"{location} does not tell when it has changed.")
    keys = [key for key in location.keys() if not key.startswith(DRAFT)]  # noqa: SIM118
    with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
        files = [*map(location.child, keys)] or [location]
        return list(pool.map(lambda file: (str(file), repr(_version(file._info()))), files))


def _local_states(path: Path) -> Iterator[tuple[str, int, int]]:
    if path.is_file():
        state = path.stat()
        yield str(path.resolve()), state.st_size, state.st_mtime_ns
    elif os.access(path, os.R_OK) and path.is_dir():
        # A dataset that is being replaced by its own values holds this run's drafts.
        for each in sorted(x for x in path.iterdir() if not x.name.startswith(DRAFT)):
            yield from _local_states(each)
