import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.oracle import direct_sum
from tests.waiting import PATIENCE

WORKFLOWS = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def load(monkeypatch):
    """Import a workflow as it imports its neighbours."""
    monkeypatch.syspath_prepend(WORKFLOWS)
    return importlib.import_module


@pytest.fixture
def launch(tmp_path):
    """Run a workflow as a user does, in an empty folder. Returns what it printed."""

    def launch(script, *arguments, **environment):
        done = subprocess.run(
            [sys.executable, WORKFLOWS / script, *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, "AWS_EC2_METADATA_DISABLED": "true", **environment},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return launch


@pytest.fixture
def inputs(load, tmp_path, monkeypatch):
    """A geoid file, and a dataset of twelve files, as ``part.10`` sorts before ``part.2``."""
    generated = load("generated")
    monkeypatch.setattr(generated, "_ROWS_PER_FILE", 25)
    generated.write_geoid(tmp_path / "geoid.txt")
    generated.write_points(tmp_path / "points", 300)
    return tmp_path / "geoid.txt", tmp_path / "points"


def check_heights(result, points, geoid_file):
    """`result` is the Arrow table `points`, with N and H that agree with the direct sum."""
    assert result.column_names == [*points.column_names, "N", "H"]
    assert result.select(points.column_names).to_pydict() == points.to_pydict()
    n, m, *terms = np.loadtxt(geoid_file, unpack=True)
    coefficients = np.zeros((2, int(n.max()) + 1, int(n.max()) + 1))
    coefficients[:, n.astype(int), m.astype(int)] = terms
    lat, lon, h = (points[name].to_numpy() for name in ("lat", "lon", "h"))
    truth = direct_sum(*coefficients, lat, lon)
    # The default eps, of the largest value at these points: less than the promise allows.
    tolerance = 1e-7 * np.nanmax(np.abs(truth))
    np.testing.assert_allclose(result["N"].to_numpy(), truth, rtol=0, atol=tolerance)
    np.testing.assert_allclose(result["H"].to_numpy(), h - truth, rtol=0, atol=tolerance)
