"""Measure sphpipe beside its peers, and write the results into docs/performance.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed import commands, library, picture

DOCS = Path(__file__).parents[2] / "docs"
BEGIN, END = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"

with TemporaryDirectory(prefix="sphpipe-benchmark-") as folder:
    bench, sections = library.Bench(), []
    for measure in (
        bench.against_ducc,
        bench.against_interpolators,
        bench.limits,
        bench.other_cases,
        library.stability,
        lambda: commands.measure(bench, Path(folder)),
    ):
        sections.append(measure())
        print(sections[-1], flush=True)
picture.draw(bench, DOCS / "images/speed.png")
page = (DOCS / "performance.md").read_text()
before, after = page[: page.index(BEGIN)], page[page.index(END) :]
(DOCS / "performance.md").write_text(before + BEGIN + "\n" + "\n".join(sections) + "\n" + after)
