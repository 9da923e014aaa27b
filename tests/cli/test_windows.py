"""What differs on Windows, as far as it can be shown elsewhere."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import sphpipe
from sphpipe.files import locate
from sphpipe.formats.tables import chain
from tests.builder.stores import MODEL


@pytest.mark.parametrize("command", [["models"], ["info", "a.zarr"]])
def test_a_command_can_be_piped_in_a_code_page(tmp_path, command):
    sphpipe.build(MODEL, tmp_path / "a.zarr")
    done = subprocess.run(
        [sys.executable, "-m", "sphpipe", *command],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert "degree" in done.stdout.decode("cp1252")


def test_a_file_url_may_name_a_drive(monkeypatch):
    monkeypatch.setattr(locate, "os", SimpleNamespace(name="nt", PathLike=os.PathLike, fspath=str))
    monkeypatch.setattr(locate, "LocalPath", SimpleNamespace(of=str))
    assert locate.locate("file:///C:/my%20maps/a.tif") == "C:/my maps/a.tif"


def test_a_pattern_may_have_backslashes(tmp_path, monkeypatch):
    (tmp_path / "tracks").mkdir()
    (tmp_path / "tracks/a.csv").touch()
    monkeypatch.setattr(chain, "os", SimpleNamespace(sep="\\"))
    assert list(chain.matches(f"{tmp_path}\\tracks\\*.csv")) == ["a.csv"]
