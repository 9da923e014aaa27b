from contextlib import ExitStack

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from tests.oracle import direct_sum
from tests.workflows.conftest import WORKFLOWS


@pytest.fixture
def execute(load, tmp_path, monkeypatch):
    """Run a notebook's cells in order, with other parameters. Returns its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().draw_without_rendering())
    names = {}

    def execute(name, **parameters):
        for cell in nbformat.read(WORKFLOWS / name, 4).cells:
            if cell.cell_type == "code":
                exec(compile(cell.source, f"{name}, {cell.id}", "exec"), names)
                if "parameters" in cell.metadata.get("tags", ()):
                    names.update(parameters)
        return names

    yield execute
    plt.close("all")
    with ExitStack() as left_open:
        for name in ("cluster", "client"):
            if name in names:
                left_open.callback(names[name].close)


@pytest.fixture
def true_geoid(load, tmp_path):
    load("generated").write_geoid(tmp_path / "truth.txt")
    n, m, *terms = np.loadtxt(tmp_path / "truth.txt", unpack=True)
    coefficients = np.zeros((2, int(n.max()) + 1, int(n.max()) + 1))
    coefficients[:, n.astype(int), m.astype(int)] = terms
    return lambda table: direct_sum(*coefficients, table.lat.to_numpy(), table.lon.to_numpy())


@pytest.mark.parametrize("name", ["gnss_heights", "flight_track", "cluster"])
def test_a_notebook_is_valid_listed_and_without_outputs(name):
    notebook = nbformat.read(WORKFLOWS / f"{name}.ipynb", 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    assert "generated" in notebook.cells[0].source
    assert f"({name}.ipynb)" in (WORKFLOWS / "README.md").read_text()


def test_gnss_heights_agree_with_a_direct_sum(execute, true_geoid):
    names = execute("gnss_heights.ipynb")
    some = names["heights"][::100]
    assert np.abs(some.H - (some.h - true_geoid(some))).max() <= names["geoid"].error_bound


def test_along_the_flight_we_beat_cubic_and_cubic_beats_linear(execute):
    names = execute("flight_track.ipynb")
    worst = names["errors"].max(skipna=False)
    assert worst.sphpipe <= 1e-7 * names["temperature"].max() < worst.cubic < worst.linear < 1


def test_the_cluster_job_agrees_with_a_direct_sum(execute, true_geoid):
    names = execute("cluster.ipynb", dashboard=False, rows=2000)
    first = names["first"]
    assert np.abs(first.H - (first.h - true_geoid(first))).max() <= names["geoid"].error_bound
    assert "2,000 points" in names["axes"].get_title()
