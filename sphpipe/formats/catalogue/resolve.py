"""From a name such as "egm2008" to its file and its conventions."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sphpipe.errors import AccessError, InputError, MissingError
from sphpipe.files.local import LocalPath
from sphpipe.formats.catalogue.entries import Entry, by_key, key_of
from sphpipe.formats.catalogue.inventory import Inventory, download_folder
from sphpipe.formats.models.gauss import RADIUS
from sphpipe.models.model import Model

_BARE_NAME = re.compile(r"[\w.-]{1,100}")
_ZARR_MARKS = ("zarr.json", ".zgroup")
_LIKENESS = 0.8


def resolve(source: object) -> Named | None:
    """What a name stands for, or None for any other source. Reads and downloads nothing.

    Raises
    ------
    MissingError
        For a missing file whose name is close to a known one.
    """
    if not isinstance(source, str) or not _is_free(source):
        return None
    if entry := by_key().get(key_of(source)):
        return Named(entry)
    if not Path(source).is_dir() and (close := _closest(source)):
        raise MissingError(
            f"{source}: no such file or folder. Check the path, or did you mean the name "
            f"{close.name!r}? `sphpipe models` lists the names."
        )
    return None


@dataclass(frozen=True)
class Named:
    """A source that was given by its name."""

    entry: Entry

    def locate(self) -> LocalPath:
        """The file on this machine, downloaded first if need be."""
        inventory = Inventory.take()
        return LocalPath.of(str(inventory.file_of(self.entry) or self._obtain(inventory)))

    def with_conventions(self, content: Any, place: object) -> Any:
        """The model or grid that was read from `place`, with what its name says of it."""
        entry = self.entry
        if not isinstance(content, Model):
            # The two formats of one grid would each give it another name.
            return content if isinstance(content, dict) else content.rename("geoid")
        expected = {"kind": entry.kind, "degree": entry.degree, "tide_system": entry.tide_system}
        for key, value in expected.items():
            own = getattr(content, key)
            if own != value and (key != "tide_system" or None not in (own, value)):
                raise InputError(
                    f"{place} has {key} {own!r}, so it is not {entry.name}, which has {value!r}. "
                    "Rename or remove that file, or give its path to use it as it is."
                )
        if entry.kind == "magnetic" and content.radius != RADIUS:
            raise InputError(
                f"{entry.name} has radius {RADIUS!r}, which contradicts radius={content.radius!r}. "
                "Leave the option out, and give the points' heights instead."
            )
        return content._with(
            name=entry.name,
            body=entry.body,
            tide_system=entry.tide_system or content.tide_system,
            _source=entry.name,
        )

    def _obtain(self, inventory: Inventory) -> Path:
        from sphpipe.formats.catalogue.download import NotObtained, fetch, install, is_offline

        name, download = self.entry.name, self.entry.download
        if archive := inventory.archive_of(self.entry):
            try:
                return install(archive, download)
            except NotObtained as cause:
                raise InputError(
                    f"{archive} cannot give {name}: {cause}. Remove it, or fetch it again from "
                    f"{download.url}."
                ) from cause.__cause__
        cure = (
            f"get {download.url} and put {download.name} in {download_folder()}, or in a folder "
            "on SPHPIPE_DATA."
        )
        for other in inventory.namesakes(self.entry):
            cure += f" {other} was passed over, since it does not hold {name}."
        if is_offline():
            raise MissingError(
                f"{name} is not on this machine, and SPHPIPE_OFFLINE forbids a download. Unset "
                f"that, or {cure}"
            )
        try:
            return fetch(download)
        except NotObtained as cause:
            raise AccessError(
                f"{name} is not on this machine, and its download failed: {cause}. Try again, or "
                f"{cure}"
            ) from cause.__cause__


def _is_free(text: str) -> bool:
    """Whether the text could be a name, and is not that of a file or Zarr group here."""
    if not _BARE_NAME.fullmatch(text):
        return False
    # Any other folder is no source, and is often where the model of that name was unpacked.
    if os.path.isdir(text):  # noqa: PTH112
        return not any(os.path.lexists(Path(text, mark)) for mark in _ZARR_MARKS)
    return not os.path.lexists(text)


def _closest(text: str) -> Entry | None:
    known, key = by_key(), key_of(text)
    for spelling in (f"{key}.gtx", key.partition(".")[0]):
        if spelling in known:
            return known[spelling]
    close = get_close_matches(key, known, 1, _LIKENESS)
    return known[close[0]] if close else None
