"""The Python examples of the README and of each page run, in order, in a folder of their own."""

import re
from pathlib import Path

import pytest

from tests.on_demand.sources import write_gfc

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("workflows/*.md")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, caplog):
    # An example sets the level of the log, which caplog then puts back.
    caplog.set_level("NOTSET", "sphpipe")
    monkeypatch.chdir(tmp_path)
    # A file wins over a name, so a made-up model of degree 30 stands in for the download.
    write_gfc(tmp_path / "egm2008")
    names = {"__name__": "example"}
    for example in EXAMPLE.findall(page.read_text()):
        exec(compile(example, page.name, "exec"), names)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
