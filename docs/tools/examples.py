"""Runs the examples of a page in the current folder, for the tests and for the site."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

from docs.tools.stand_ins import provide
from sphpipe.cli.main import app, main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
_NEEDS = re.compile(r"# needs ")
_INSTALLS_OR_TIMES = re.compile(r"(pip install|make |python (-m )?benchmarks)")


def commands_of(code: str) -> list[str]:
    """The commands of a shell block that can run here."""
    if _NEEDS.match(code):
        return []
    lines = [line.strip() for line in code.replace("\\\n", " ").splitlines()]
    return [x for x in lines if x and not x.startswith("#") and not _INSTALLS_OR_TIMES.match(x)]


def run_page(page: Path, shell: bool = True) -> Iterator[tuple[re.Match[str], str]]:
    """Each block of a page, with what it printed when they ran in order."""
    names: dict[str, Any] = {"__name__": "example"}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, code = block.groups()
        # Commands write tables as bytes.
        printed = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
        with contextlib.redirect_stdout(printed):
            if language == "python":
                provide(re.findall(r'"([^"\n]+)"', code))
                exec(compile(code, page.name, "exec"), names)
            elif shell:
                for line in commands_of(code):
                    run_command(line)
        printed.seek(0)
        yield block, printed.read()


def run_command(line: str) -> None:
    """Run a line of shell, and raise if it fails. A plain ``sphpipe`` runs in this process."""
    # Folders stand in for buckets, so that no example reaches out.
    line = re.sub(r"\b(s3|gs|az)://", "buckets/", line)
    words = shlex.split(line, comments=True)
    if words[0] != "sphpipe" or {"|", ">", "<"} & set(words):
        provide(words[: words.index(">")] if ">" in words else words)
        _run_in_bash(line)
        return
    if "--workers" in words:
        # A cluster takes seconds to start, and gives the same values as threads.
        typer.main.get_command(app).commands[words[1]].make_context(words[1], words[2:])
        del words[words.index("--workers") : words.index("--workers") + 2]
    output = _output_of(words)
    provide(word for word in words if word != output)
    if output:
        _make_room(Path(output))
    arguments = [each for word in words[1:] for each in _expanded(word, line)]
    try:
        main(arguments)
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"Exit status {stop.code} from: {line}") from None


def _output_of(words: list[str]) -> str | None:
    if words[1] == "build":
        return [word for word in words if word.endswith(".zarr")][-1]
    return words[words.index("-o") + 1] if "-o" in words else None


def _make_room(output: Path) -> None:
    """Commands on a page are often alternatives, which name the same output."""
    if output.is_dir():
        shutil.rmtree(output)
    output.unlink(missing_ok=True)
    output.parent.mkdir(parents=True, exist_ok=True)


def _expanded(word: str, line: str) -> list[str]:
    is_pattern = "*" in word and word in line.split()
    return sorted(map(str, Path().glob(word))) if is_pattern else [word]


def _run_in_bash(line: str) -> None:
    script = f'sphpipe() {{ {shlex.quote(sys.executable)} -m sphpipe "$@"; }}\n{line}'
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", script],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    )
    print(done.stdout, end="")
