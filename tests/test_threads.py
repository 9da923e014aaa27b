import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sphpipe
from sphpipe.threads import map_on_threads, usable_threads, using_threads
from tests.oracle import random_coefficients
from tests.waiting import PATIENCE

MODEL = sphpipe.Model.from_arrays(*random_coefficients(30, 0))
RNG = np.random.default_rng(0)
LAT, LON = RNG.uniform(-90, 90, 12_000), RNG.uniform(-180, 180, 12_000)
LAT[7] = np.nan


@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("stored", [False, True])
def test_threads_and_single_points_give_the_same_bits(scale, stored, tmp_path, small_tiles):
    field = sphpipe.build(MODEL, tmp_path / "a.zarr" if stored else None)
    lat, lon = LAT * scale, LON * scale
    expected = field.evaluate(lat=lat, lon=lon, threads=1)
    np.testing.assert_array_equal(field.evaluate(lat=lat, lon=lon, threads=5), expected)
    singly = [field.evaluate(lat=a, lon=b) for a, b in zip(lat[:50], lon[:50], strict=True)]
    np.testing.assert_array_equal(singly, expected[:50])


def test_the_threads_asked_for_run_at_once_and_a_pool_task_gets_one():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(usable_threads).result() == 1
    meeting = threading.Barrier(3, timeout=PATIENCE)
    with using_threads(3):
        assert sorted(map_on_threads(lambda _: meeting.wait(), range(3))) == [0, 1, 2]
        assert map_on_threads(lambda _: usable_threads(), range(3)) == [1, 1, 1]


def test_an_error_on_any_thread_is_raised():
    with using_threads(3), pytest.raises(ZeroDivisionError):
        map_on_threads(lambda k: 1 / (k - 5), range(9))
    with pytest.raises(ValueError, match="threads=0"):
        sphpipe.build(MODEL).evaluate(lat=0, lon=0, threads=0)
