"""From what a user typed to a location."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from sphpipe.errors import InputError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location, PathOrUrl


def locate(
    place: PathOrUrl | Location, storage_options: Mapping[str, Any] | None = None
) -> Location:
    """The location of a user's path."""
    if isinstance(place, Location):
        return place
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"Expected a path, not {type(place).__name__}.")
    text = os.fspath(place)
    if not text:
        raise InputError("The path is empty. Name a file or folder.")
    if re.match(r"[A-Za-z][\w+.-]+://", text):
        raise InputError("URLs are not supported. Copy the data to a local path.")
    return LocalPath.of(text)
