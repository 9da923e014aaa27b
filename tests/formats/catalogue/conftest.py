from dataclasses import replace

import pytest

from sphpipe.formats.catalogue.entries import by_key, key_of

VARIABLES = (
    *("PROJ_DATA", "PROJ_LIB", "GEOGRAPHICLIB_DATA"),
    *("GEOGRAPHICLIB_GRAVITY_PATH", "GEOGRAPHICLIB_MAGNETIC_PATH"),
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty folder on SPHPIPE_DATA, on a machine that has no other data."""
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PROJ_USER_WRITABLE_DIRECTORY", str(tmp_path / "absent"))
    monkeypatch.setattr("sphpipe.formats.catalogue.inventory._installed_folders", list)
    monkeypatch.setenv("SPHPIPE_DATA", str(tmp_path / "data"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def alter(monkeypatch):
    """Change an entry, so that a small file can stand for it."""

    def alter(name, **changes):
        entry = replace(by_key()[key_of(name)], **changes)
        for each in (entry.name, *entry.aliases):
            monkeypatch.setitem(by_key(), key_of(each), entry)
        return entry

    return alter
