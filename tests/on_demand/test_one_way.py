"""`build` and `evaluate` get their tiles from the same source."""

import logging
import sys

import numpy as np

import sphpipe
from sphpipe.sources import by_method
from tests.on_demand.sources import C, S, assert_within_bound, gravity_model, grid_of, labelled
from tests.oracle import direct_sum
from tests.solid_oracle import earth_like, scattered

DOUBLED = """
from sphpipe.sources.from_grid import sample_grid

def sample_by_method(data, options, source):
    return sample_grid(2 * data, options, source)
"""


def test_a_new_method_is_one_file_and_serves_both(tmp_path, monkeypatch, small_tiles):
    (tmp_path / "twice_over.py").write_text(DOUBLED)
    monkeypatch.setattr(by_method, "__path__", [*by_method.__path__, str(tmp_path)])
    points = {name: scattered(None)[name] for name in ("lat", "lon")}
    expected = 2 * direct_sum(C, S, **points)
    field = sphpipe.build(grid_of(), method="twice-over")
    assert np.abs(field.evaluate(**points) - expected).max() <= field.error_bound
    assert_within_bound(labelled(grid_of(), points, method="twice-over", plan="tiles"), expected)
    del sys.modules[f"{by_method.__name__}.twice_over"]


def test_points_all_over_the_globe_get_the_tiles_of_a_build(caplog):
    caplog.set_level(logging.INFO, "sphpipe")
    model, random = gravity_model(*earth_like(120, 2)), np.random.default_rng(0)
    lat, lon, height = random.uniform([-90, 0, 0], [90, 360, 6e3], (30_000, 3)).T
    points = {"lat": lat, "lon": lon, "height": height}
    values = sphpipe.evaluate(model, **points, quantity="gravity")
    assert "as in a build" in caplog.text
    built = sphpipe.build(model, quantity="gravity", heights=(height.min(), height.max()))
    np.testing.assert_array_equal(values, built.evaluate(**points))
