"""Measure sphpipe beside its peers, and write the results into docs/performance.md.

    python -m benchmarks.speed [--model EGM2008] [--only PART...]

Each part runs in a process of its own, held to one core and then to two. Linux only.
"""

import argparse
import os
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.timing import machine, rows_table

DOCS = Path(__file__).parents[2] / "docs"
BEGIN, END = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"
# These give rows for each number of threads; the others give their own text, for one thread.
COMPARISONS = "prepared", "coefficients", "gravity", "from_cold"
PARTS = *COMPARISONS, "kernels"


def in_process(part, threads, model):
    cores = sorted(os.sched_getaffinity(0))[-threads:]
    limits = {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory(prefix="sphpipe-benchmark-") as folder:
        environment = os.environ | limits | {"SPHPIPE_CACHE_DIR": f"{folder}/cache"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", __package__]
        command += ["--only", part, "--threads", str(threads), "--model", model, "--into", folder]
        subprocess.run(command, env=environment, check=True)
        return pickle.loads(Path(folder, "result").read_bytes())


def section(part, threads, model):
    if part not in COMPARISONS:
        return in_process(part, 1, model)
    module = import_module(f"{__package__}.{part}")
    title, _, method = module.__doc__.partition("\n\n")
    rows = [row for each in threads for row in in_process(part, each, model)]
    return f"## {title.rstrip('.')}\n\n{method}\n{rows_table(rows)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="egm2008", help="EGM2008, as a name or a file")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="print these, and write nothing")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        module = import_module(f"{__package__}.{options.only[0]}")
        result = module.measure(options.threads[0], options.model, options.into)
        (options.into / "result").write_bytes(pickle.dumps(result))
        return
    sections = [machine()]
    for part in options.only or PARTS:
        sections.append(section(part, options.threads, options.model))
        print(sections[-1], flush=True)
    if not options.only:
        page = (DOCS / "performance.md").read_text()
        before, after = page[: page.index(BEGIN)], page[page.index(END) :]
        text = before + BEGIN + "\n" + "\n".join(sections) + "\n" + after
        (DOCS / "performance.md").write_text(text)


main()
