"""What the site adds to the pages: navigation, examples' results, the gallery and ``--help``.

A page asks for each with an HTML comment, so it reads as plain Markdown in a checkout.
"""

import contextlib
import io
import logging
import os
import re
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import typer.main
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

from docs.tools.examples import ROOT, run_page
from sphpipe.cli.flags import help_sections
from sphpipe.cli.main import app as commands

DOCS = ROOT / "docs"
PICTURE = re.compile(r"^<!-- (\w+\.png): (.+?) -->$", re.MULTILINE)
_ENTRY = re.compile(r"^- \[(.+?)\]\((.+?)\.md\)", re.MULTILINE)
_OTHER_HOST = re.compile(
    r"""(\bsrc=|<link[^>]*href=|url\(|@import )["']?(https?:)?//[^"')\s]+""", re.IGNORECASE
)


def _read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def navigation() -> str:
    """The side bar, from the lists of docs/index.md."""
    trees = ["```{toctree}\n:hidden:\ndocs/index\n```"]
    for section in _read(DOCS / "index.md").split("\n## ")[1:]:
        entries = [f"{title} <docs/{name}>" for title, name in _ENTRY.findall(section)]
        options = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}"]
        trees.append("\n".join([*options, *entries, "```"]))
    return "\n\n".join(trees)


@cache
def with_results(page: Path) -> str:
    """A page with what its examples print and draw, when they run offline on stand-ins."""
    text = _read(page)
    (DOCS / "generated").mkdir(exist_ok=True)
    plt.switch_backend("agg")
    with (
        TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        patch.dict(os.environ, SPHPIPE_OFFLINE="1", SPHPIPE_CACHE_DIR=f"{folder}/cache"),
        plt.rc_context({"figure.figsize": (7, 4), "savefig.dpi": 130, "savefig.bbox": "tight"}),
        contextlib.redirect_stderr(io.StringIO()) as messages,
    ):
        try:
            results = list(run_page(page))
        except Exception as error:
            raise RuntimeError(f"An example of {page} failed. {messages.getvalue()}") from error
        for name, _ in PICTURE.findall(text):
            shutil.copy(name, DOCS / "generated")
    plt.close("all")
    for block, printed in reversed(results):
        if printed:
            output = f"\n```{{code-block}} text\n:class: output\n\n{printed}```\n"
            text = text[: block.end()] + output + text[block.end() :]
    return PICTURE.sub(r"```{figure} /docs/generated/\1\n:alt: '\2'\n\n\2\n```", text)


def gallery() -> str:
    """A card for each page of docs/how-to/, in the order of the contents."""
    cards = []
    for title, name in _ENTRY.findall(_read(DOCS / "index.md")):
        if name.startswith("how-to/"):
            with_results(DOCS / f"{name}.md")
            picture, caption = PICTURE.findall(_read(DOCS / f"{name}.md"))[0]
            image = f"[![{title}](generated/{picture})]({name}.md)"
            cards.append(
                f"```{{container}} card\n{image}\n\n[{title}]({name}.md)\n\n*{caption}*\n```"
            )
    return "\n".join(["````{container} gallery", *cards, "````"])


def command_reference() -> str:
    """The ``--help`` of every command, as Markdown."""
    parts = []
    group: Any = typer.main.get_command(commands)
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"sphpipe {name}")
        examples = [x.strip() for x in (command.epilog or "").splitlines()[2:]]
        usage = "\n\n".join(filter(None, [command.get_usage(context), "\n".join(examples)]))
        parts += [f"## sphpipe {name}", command.help, f"```text\n{usage}\n```"]
        for title, rows in help_sections(command, context).items():
            parts.append(f"```{{rubric}} {title}\n```")
            for term, text in rows:
                escaped = re.sub(r"[\[\]<>*_]", r"\\\g<0>", text)
                parts.append(f"`{term}`\n: " + re.sub(r"--[\w-]+", r"`\g<0>`", escaped))
    return "\n\n".join(parts)


def _fill_in(_: Sphinx, name: str, source: list[str]) -> None:
    if PICTURE.search(source[0]):
        source[0] = with_results(ROOT / f"{name}.md")
    if name == "README":
        source[0] += "\n" + navigation()
    for mark, write in {"<!-- gallery -->": gallery, "<!-- help -->": command_reference}.items():
        if f"\n{mark}\n" in source[0]:
            source[0] = source[0].replace(mark, write())


def _keep_prose(
    _: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    # Napoleon takes what precedes a colon in a property's first line for its type.
    if lines and kind in ("property", "attribute"):
        lines[:0] = ["..", ""]


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    site = Path(app.outdir)
    shutil.copy(site / "README.html", site / "index.html")
    for file in [*site.rglob("*.html"), *site.rglob("*.css")]:
        if found := _OTHER_HOST.search(_read(file)):
            getLogger(__name__).warning("%s loads from another host: %s", file, found[0])


def setup(app: Sphinx) -> None:
    # Sphinx would show what sphpipe logs of its plans.
    logging.getLogger("sphpipe").setLevel("WARNING")
    app.connect("source-read", _fill_in)
    app.connect("autodoc-process-docstring", _keep_prose, priority=100)
    app.connect("build-finished", _finish)
