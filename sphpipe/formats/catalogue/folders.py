"""The folders of this machine in which a named model or grid may lie."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from sphpipe.files.cache_folder import cache_folder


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
