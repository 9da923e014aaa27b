"""The Python and shell examples of each page run, in order, in a folder of their own."""

import re
from pathlib import Path

import pytest

import sphpipe
import sphpipe.methods
from docs.tools.examples import BLOCK, ROOT, commands_of, run_command, run_page

MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *ROOT.glob("workflows/*.md")]


def links(page):
    return re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text())],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_run_and_draw_the_pictures_that_the_page_shows(
    page, tmp_path, monkeypatch, caplog
):
    import matplotlib.pyplot as plt

    # An example sets the level of the log, which caplog then puts back.
    caplog.set_level("NOTSET", "sphpipe")
    monkeypatch.chdir(tmp_path)
    # The scripts that workflows/ shows have their own tests, in tests/workflows/.
    list(run_page(page, shell=page.parent.name != "workflows"))
    plt.close("all")
    for picture in re.findall(r"<!-- (\w+\.png):", page.read_text()):
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "line", ["sphpipe info absent.zarr", "sphpipe cache --wrong", "false | cat"]
)
def test_a_command_that_fails_fails_its_page(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Exception, match=r"(?i)exit status [12]"):
        run_command(line)


def test_only_commands_that_need_more_or_install_are_skipped():
    assert commands_of("# needs a cluster\nsphpipe demo\n") == []
    assert commands_of("pip install .\n# a note\nsphpipe cache\n") == ["sphpipe cache"]


def test_links_lead_somewhere():
    for page in PAGES:
        for target in links(page):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_contents_list_every_page():
    index = ROOT / "docs" / "index.md"
    assert set(MANUAL) - {index.parent / target for target in links(index)} == {index}


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text() + (ROOT / "docs/api-methods.md").read_text()
    names = {*sphpipe.__all__, *(f"methods.{name}" for name in sphpipe.methods.__all__)}
    assert names <= set(re.findall(r":: sphpipe\.([\w.]+)", text))
