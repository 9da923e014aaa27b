import inspect
import re

import pytest
import typer.main

import sphpipe
from sphpipe.cli.main import app
from sphpipe.cli.option_groups import COMMON, grouped


@pytest.mark.parametrize("name", COMMON)
def test_help_starts_with_five_options_and_lists_each_once_in_a_group(name, run):
    text = run(name, "--help").out
    flag = re.compile(r"^  (?:-\w, )?(--[\w-]+)", re.MULTILINE)
    first = text.split("\n\nCommon options:\n")[1].split("\n\n")[0]
    assert flag.findall(first) == [f"--{each}" for each in COMMON[name]]
    params = typer.main.get_command(app).commands[name].params
    flags = [each for param in params for each in param.opts if each.startswith("--")]
    assert sorted(flag.findall(text)) == sorted([*flags, "--help"])
    assert "Other options" not in text


def test_the_docstring_of_build_has_the_groups_of_the_command():
    parts = re.split(r"^(.+)\n-+\n", inspect.getdoc(sphpipe.build), flags=re.MULTILINE)
    named = [re.findall(r"^(\w+) :", part, re.MULTILINE) for part in parts[2::2]]
    sections = [each for each in zip(parts[1::2], named, strict=True) if each[1]]
    source, store, *keywords = inspect.signature(sphpipe.build).parameters
    assert sections == [("Parameters", [source, store]), *grouped("build", keywords).items()]
