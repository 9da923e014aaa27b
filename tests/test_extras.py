"""The command for a missing extra. tests/packaging/installs.py runs it in clean environments."""

import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from sphpipe.extras import REQUIREMENTS, install_command


def test_the_requirements_are_those_of_the_project():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    # Only Dask imports the dashboard's packages, and it has a message of its own.
    for unasked in "all", "dashboard", "docs", "test":
        del extras[unasked]
    assert extras == REQUIREMENTS


@pytest.mark.parametrize("python", ["/env/bin/python", "/my work/env/bin/python"])
@pytest.mark.parametrize(
    ("pip", "uv"), [(True, True), (True, False), (False, True), (False, False)]
)
def test_the_command_installs_into_the_running_environment(monkeypatch, python, pip, uv):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr("sphpipe.extras.find_spec", lambda name: pip)
    monkeypatch.setattr("shutil.which", lambda name: uv)
    by_pip, by_uv = [python, "-m", "pip", "install"], ["uv", "pip", "install", "--python", python]
    # Split as a shell does, to which a bare > is a redirection.
    words = shlex.shlex(install_command("netcdf"), posix=True, punctuation_chars=True)
    assert list(words) == [*(by_uv if uv and not pip else by_pip), *REQUIREMENTS["netcdf"]]
