import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sphpipe
from sphpipe.grids import tiling
from sphpipe.plots.maps import new_axes
from tests.oracle import random_coefficients

MODEL = sphpipe.Model.from_arrays(*random_coefficients(30, 0))


@pytest.mark.parametrize("region", [None, (100, -100, -60, 70)])
@pytest.mark.parametrize("lazy", [False, True])
def test_each_tile_shows_the_points_within_its_drawn_edges(monkeypatch, region, lazy):
    monkeypatch.setattr(tiling, "TILE_SIDE", 16)
    lat, lon = np.random.default_rng(0).uniform((-60, 100), (70, 260), (500, 2)).T
    table = pd.DataFrame({"Latitude": [*lat, np.nan], "lng": [*(lon - 360), 0]})
    points = dd.from_pandas(table, npartitions=3) if lazy else table
    axes = sphpipe.build(MODEL, region=region).plot(kind="tiles", points=points, ax=new_axes(True))
    mesh = axes.collections[0]
    x, y = mesh.get_coordinates()[0, :, 0], mesh.get_coordinates()[:, 0, 1]
    expected = np.histogram2d(lat, x[0] + (lon - x[0]) % 360, (y, x))[0]
    assert np.count_nonzero(expected) > 4
    np.testing.assert_array_equal(mesh.get_array().filled(0), expected)
    assert sum(int(text.get_text()) for text in axes.texts) == 500
    assert "1 without a position" in axes.get_title()


def test_the_command_draws_each_kind_and_names_a_bad_point(run, tmp_path):
    sphpipe.build(MODEL, tmp_path / "a.zarr")
    command = "plot", tmp_path / "a.zarr", "-o", tmp_path / "a.svg", "--overwrite"
    points = tmp_path / "points.csv"
    points.write_text("a,b\n10,20\n30,140\n")
    tiles = *command, "--kind", "tiles", "--points", points
    assert run(*tiles, "--lat", "a", "--lon", "b").code == 0
    assert "2 points in 1 of them" in (tmp_path / "a.svg").read_text()
    assert "point 2: latitude 140" in run(*tiles, "--lat", "b", "--lon", "a").err
    assert "goes with kind 'tiles'" in run(*command, "--points", points).err
    assert run(*command, "--kind", "spectrum").code == 0
    assert "Degree 30" in (tmp_path / "a.svg").read_text()
