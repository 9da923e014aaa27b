import inspect
import re
from dataclasses import dataclass
from typing import Annotated

import pytest
import typer.main
from typer.testing import CliRunner

import sphpipe
from sphpipe.cli.flags import COMMON, Flags, Given, with_flags
from sphpipe.cli.main import app
from sphpipe.options import GRIDS, option, takes


@pytest.mark.parametrize("name", COMMON)
def test_help_starts_with_five_options_and_lists_each_once_in_a_group(name, run):
    text = run(name, "--help").out
    flag = re.compile(r"^  (?:-\w, )?(--[\w-]+)", re.MULTILINE)
    first = text.split("\n\nCommon options:\n")[1].split("\n\n")[0]
    assert flag.findall(first) == [f"--{each.replace('_', '-')}" for each in COMMON[name]]
    params = typer.main.get_command(app).commands[name].params
    flags = [each for param in params for each in param.opts if each.startswith("--")]
    assert sorted(flag.findall(text)) == sorted([*flags, "--help"])


def test_the_docstring_of_build_has_every_option_in_the_group_of_its_flag(run):
    parts = re.split(r"^(.+)\n-+\n", inspect.getdoc(sphpipe.build), flags=re.MULTILINE)
    named = [re.findall(r"^(\w+) :", part, re.MULTILINE) for part in parts[2::2]]
    sections = dict(zip(parts[1::2], named, strict=True))
    everything = [name for names in named for name in names]
    assert sorted(everything) == sorted(inspect.signature(sphpipe.build).parameters)
    text = run("build", "--help").out
    for title in ["Common options", "What to compute", "Grids", "Error and size"]:
        shown = text.split(f"\n{title}:\n")[1].split("\n\n")[0]
        assert all(f"  --{name.replace('_', '-')} " in shown for name in sections[title])


def test_one_declaration_gives_a_keyword_its_entry_and_a_flag():
    @dataclass
    class Declared:
        corners: "tuple[float, float] | None" = option(GRIDS, "Two corners.", metavar="A,B")
        taps: "int | None" = option(GRIDS, "How many taps.", "More of them.")

    @takes(Declared, ())
    def function(**options):
        """Do it."""

    assert str(inspect.signature(function)) == "(*, corners=None, taps=None)"
    assert "taps : int, optional\n    How many taps. More of them." in function.__doc__

    own, seen = typer.Typer(), []

    @own.command()
    @with_flags
    def command(given: Annotated[Given, Flags(Declared)]):
        seen.append(given)

    for line in [[], ["--taps", "0"], ["--corners", "1/2"]]:
        assert CliRunner().invoke(own, line).exit_code == 0
    assert seen == [{}, {"taps": 0}, {"corners": ("1", "2")}]


def test_the_defaults_that_the_signature_once_showed_may_be_spelt_out():
    model = sphpipe.Model.from_arrays([[2.0]], [[0.0]])
    defaults = {"eps": 1e-7, "min_degree": 0, "correction_units": "m", "offset": 0.0}
    field = sphpipe.build(model, tolerance=1e-3, **defaults)
    assert field.evaluate(lat=1, lon=2) == pytest.approx(2, abs=1e-3)
    with pytest.raises(sphpipe.SphpipeError, match="Give only one"):
        sphpipe.build(model, tolerance=1e-3, eps=1e-6)
    with pytest.raises(TypeError, match="Did you mean tolerance="):
        sphpipe.build(model, tolerence=1e-3)
