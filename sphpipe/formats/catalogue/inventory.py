"""Where a named model or grid may lie on this machine, and which file is its own."""

import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from sphpipe.errors import InputError
from sphpipe.files.local import LocalPath, cache_folder
from sphpipe.formats.archive import unpacked
from sphpipe.formats.catalogue.entries import Entry, key_of

_PACKINGS = ("", ".gz", ".zip")
_HEAD_BYTES = 4096


def download_folder() -> Path:
    """Where downloads are kept. It may not exist yet."""
    return cache_folder() / "models"


def search_folders() -> list[Path]:
    """The folders to look in, in order: the user's, PROJ's, GeographicLib's, the downloads."""
    folders = [
        *_with_subfolders(_listed_in("SPHPIPE_DATA")),
        *_listed_in("PROJ_DATA", "PROJ_LIB"),
        _proj_user_folder(),
        *_listed_in("GEOGRAPHICLIB_GRAVITY_PATH", "GEOGRAPHICLIB_MAGNETIC_PATH"),
        *_with_subfolders(_listed_in("GEOGRAPHICLIB_DATA")),
        *_installed_folders(),
        download_folder(),
    ]
    return list(dict.fromkeys(folders))


def _listed_in(*variables: str) -> list[Path]:
    parts = (part for name in variables for part in os.environ.get(name, "").split(os.pathsep))
    return [Path(part).expanduser().absolute() for part in parts if part]


def _with_subfolders(folders: list[Path]) -> list[Path]:
    """Each folder, and those into which GeographicLib's archives unpack below it."""
    return [folder / below for folder in folders for below in ("", "gravity", "magnetic")]


def _proj_user_folder() -> Path:
    """Where ``projsync`` and ``pyproj sync`` put grids."""
    if stated := _listed_in("PROJ_USER_WRITABLE_DIRECTORY"):
        return stated[0]
    from platformdirs import user_data_path

    return user_data_path("proj", appauthor=False)


def _installed_folders() -> list[Path]:
    """Where pyproj, conda and the system's packages put the data of PROJ and GeographicLib."""
    prefixes = [Path(sys.prefix), *_listed_in("CONDA_PREFIX")]
    # On Windows, conda installs below Library.
    prefixes += [prefix / "Library" for prefix in prefixes if sys.platform == "win32"]
    prefixes += map(Path, ("/usr/local", "/usr", "/opt/homebrew"))
    # Finding the package does not import it.
    pyproj = find_spec("pyproj")
    wheels = [Path(pyproj.origin).parent / "proj_dir"] if pyproj and pyproj.origin else []
    return [
        *(prefix / "share/proj" for prefix in (*wheels, *prefixes)),
        *_with_subfolders([prefix / "share/GeographicLib" for prefix in prefixes]),
        *_with_subfolders([each / "GeographicLib" for each in _listed_in("PROGRAMDATA")]),
    ]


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
