"""Points that are few, or in order, skip the sort by tile and get the same bits."""

import numpy as np
import pytest

import sphpipe
from sphpipe.kernels import grouping
from tests.oracle import random_coefficients

SHARE = np.linspace(0, 1, 20_000)
LAT, LON = 90 * np.sin(9 * SHARE), 800 * SHARE - 400
ORDER = np.random.default_rng(0).permutation(len(SHARE))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_track_is_not_sorted_and_has_the_bits_of_shuffled_points(threads, monkeypatch):
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 64)
    c, s = random_coefficients(60, 0)
    field = sphpipe.build(sphpipe.Model.from_arrays([c, 2 * c], [s, s]))
    group, sorts = grouping.group_points, []
    monkeypatch.setattr(grouping, "group_points", lambda *x: sorts.append(1) or group(*x))
    track = field.evaluate(lat=LAT, lon=LON, threads=threads)
    few = field.evaluate(lat=LAT[ORDER[:50]], lon=LON[ORDER[:50]], threads=threads)
    assert not sorts
    shuffled = field.evaluate(lat=LAT[ORDER], lon=LON[ORDER], threads=threads)
    assert sorts
    np.testing.assert_array_equal(track[:, ORDER], shuffled)
    np.testing.assert_array_equal(few, shuffled[:, :50])
    broken = field.evaluate(lat=np.where(SHARE < 0.9, LAT, np.nan), lon=LON, threads=threads)
    np.testing.assert_array_equal(broken, np.where(SHARE < 0.9, track, np.nan))
