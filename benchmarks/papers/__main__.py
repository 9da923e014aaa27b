"""Recompute the papers' tables beside their printed values: ``python -m benchmarks.papers``."""

import argparse
from importlib import import_module

PAPERS = ["trigonometric", "spherical", "matrix_free", "quasi", "circular"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("papers", nargs="*", help=f"some of: {', '.join(PAPERS)}")
for paper in parser.parse_args().papers or PAPERS:
    if paper not in PAPERS:
        parser.error(f"unknown paper {paper!r}")
    module = import_module(f"benchmarks.papers.{paper}")
    print(f"==== {module.__doc__}\n", flush=True)
    for table in module.tables():
        print(table, flush=True)
