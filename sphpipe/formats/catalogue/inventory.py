"""Finds the file of a catalogue entry on this machine."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sphpipe.errors import InputError
from sphpipe.files.local import LocalPath
from sphpipe.formats.archive import unpacked
from sphpipe.formats.catalogue.entry import Entry, key_of
from sphpipe.formats.catalogue.folders import search_folders

_PACKINGS = ("", ".gz", ".zip")
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Inventory:
    """What each search folder holds, by the `key_of` its name. One serves many look-ups."""

    listings: tuple[dict[str, Path], ...]

    @classmethod
    def take(cls) -> "Inventory":
        return cls(tuple(map(_listing, search_folders())))

    def file_of(self, entry: Entry) -> Path | None:
        """The first file that has one of the entry's names, and is that model."""
        return next((path for path in self.namesakes(entry) if _has_mark(path, entry)), None)

    def archive_of(self, entry: Entry) -> Path | None:
        """The publisher's archive, if someone has fetched it and not unpacked it."""
        names = [entry.download.name] if entry.download.is_archive else []
        return next(self._named(names), None)

    def namesakes(self, entry: Entry) -> Iterator[Path]:
        """The files that have one of the entry's names, whatever they hold."""
        return self._named([name + packing for name in entry.files for packing in _PACKINGS])

    def _named(self, names: list[str]) -> Iterator[Path]:
        for listing in self.listings:
            for key in map(key_of, names):
                if key in listing and listing[key].is_file():
                    yield listing[key]


def _listing(folder: Path) -> dict[str, Path]:
    try:
        return {key_of(path.name): path for path in sorted(folder.iterdir())}
    except OSError:
        return {}


def _has_mark(path: Path, entry: Entry) -> bool:
    if entry.mark is None:
        return True
    try:
        with unpacked(LocalPath.of(str(path))).open() as file:
            return bool(re.search(entry.mark, file.read(_HEAD_BYTES)))
    except (InputError, OSError):
        return False
