"""Stores and points for the tests of workbooks and geographic files."""

import csv
import io

import numpy as np
import pytest

import sphpipe
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 2)
LAT, LON = [48.25, -33.5, 0.125], [16.5, -70.75, 179.0]
IDS = ["007", "=1+1", "é <&>"]
TRUTH = direct_sum(C, S, LAT, LON)
GM, RADIUS = 4e14, 6e6


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    series = sphpipe.build(sphpipe.Model.from_arrays(C, S), folder / "series.zarr")
    mass = sphpipe.Model.from_arrays([[1]], [[0]], kind="gravity", gm=GM, radius=RADIUS)
    options = {"quantity": "potential", "heights": (0, 9000), "ellipsoid": "sphere"}
    potential = sphpipe.build(mass, folder / "potential.zarr", **options)
    return folder, {"series": series.error_bound, "potential": potential.error_bound}


class Command:
    """``sphpipe eval`` with one of the `stores`."""

    def __init__(self, run, folder, bounds):
        self.run, self.folder, self.bounds = run, folder, bounds

    def __call__(self, *arguments, field="series", code=0):
        done = self.run("eval", self.folder / f"{field}.zarr", *arguments)
        assert done.code == code, done.err
        return done

    def error(self, *arguments, **options):
        return self(*arguments, code=1, **options).err

    def columns(self, *arguments, **options):
        names, *rows = csv.reader(io.StringIO(self(*arguments, **options).out))
        return {name: [row[i] for row in rows] for i, name in enumerate(names)}

    def check(self, values, truth=TRUTH, field="series"):
        numbers = np.array([np.nan if value in ("", None) else value for value in values], float)
        np.testing.assert_allclose(numbers, truth, rtol=0, atol=self.bounds[field])

    def check_output(self, *arguments, truth=TRUTH, field="series"):
        self.check(self.columns(*arguments, field=field)[field], truth, field)


@pytest.fixture
def evaluate(run, stores, tmp_path, monkeypatch):
    """The command, run in an empty folder, with blocks of two rows."""
    monkeypatch.chdir(tmp_path)
    for module in "typed", "geopackage":
        monkeypatch.setattr(f"sphpipe.formats.tables.{module}.BLOCK_ROWS", 2)
    return Command(run, *stores)
