"""The files that a pattern such as ``tracks/*.csv`` stands for."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from sphpipe.errors import MissingError
from sphpipe.files.local import LocalPath
from sphpipe.files.locate import locate
from sphpipe.files.location import Location


def matches(text: str, storage_options: Mapping[str, Any] | None = None) -> dict[str, Location]:
    """The matches in natural order, by their paths below the pattern's fixed part.

    There are none if the text is no pattern, or is the very name of a file.
    """
    # On the web, ? begins a query and brackets enclose a host; nor can a folder be listed.
    if re.match(r"(?i)\s*https?:", text) or not (magic := re.search(r"[*?\[]", text)):
        return {}
    if "://" not in text:
        text = text.replace(os.sep, "/")
    cut = text.rfind("/", 0, magic.start()) + 1
    root, pattern = locate(text[:cut] or ".", storage_options), text[cut:].rstrip("/")
    if root.child(pattern).exists():
        return {}
    if isinstance(root, LocalPath):
        # Unlike `keys`, this enters only the folders that can match, and none that are hidden.
        found = glob.glob(pattern, root_dir=root.path, recursive=True)  # noqa: PTH207
        keys = {key.replace(os.sep, "/") for key in found}
        keys -= {key for key in keys if pattern.endswith("**") and root.child(key).is_folder()}
    else:
        paths = [key.split("/") for key in root.keys()]  # noqa: SIM118
        parts = pattern.split("/")
        # A folder may match too: a Zarr store, or a dataset.
        depths = [] if "**" in parts else [len(parts)]
        tried = (path[:depth] for path in paths for depth in depths or [len(path)])
        keys = {"/".join(path) for path in tried if _fits(path, parts)}
    if not keys:
        raise MissingError(f"{root.child(pattern)}: no file matches. Check the pattern.")
    return {key: root.child(key) if cut else locate(key) for key in sorted(keys, key=_natural)}


def _fits(path: Sequence[str], pattern: Sequence[str]) -> bool:
    if not path or not pattern:
        return not path and not pattern
    hidden = path[0].startswith(".") and not pattern[0].startswith(".")
    if pattern[0] == "**":
        deeper = not hidden and (len(path) == len(pattern) == 1 or _fits(path[1:], pattern))
        return deeper or _fits(path, pattern[1:])
    return not hidden and fnmatchcase(path[0], pattern[0]) and _fits(path[1:], pattern[1:])


def _natural(key: str) -> tuple[list[Any], str]:
    pieces = re.split("([0-9]+)", key)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], key
