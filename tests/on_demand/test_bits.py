"""A plan gives the same bits for a point, whatever other points come with it."""

import numpy as np
import pytest

import sphpipe
from tests.oracle import random_coefficients


@pytest.mark.parametrize("plan", ["transform", "tiles"])
def test_a_series_of_several_bands_gives_the_same_bits_at_any_points(monkeypatch, plan):
    monkeypatch.setenv("SPHPIPE_CACHE_DISK_MB", "0")
    monkeypatch.setattr("sphpipe.on_demand.tiled._FIXED_RINGS", 200)
    model, lat = sphpipe.Model.from_arrays(*random_coefficients(300, 0)), np.linspace(-90, 90, 400)
    # At this eps the tiles are float64, which keeps every bit of the synthesis.
    whole = sphpipe.evaluate(model, lat=lat, lon=7.0, plan=plan, eps=1e-9)
    for some in slice(30, 60), slice(250, 270):
        part = sphpipe.evaluate(model, lat=lat[some], lon=7.0, plan=plan, eps=1e-9)
        np.testing.assert_array_equal(part, whole[some])
