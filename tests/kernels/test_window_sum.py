import os
import platform
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from numba import njit

import sphpipe
from sphpipe.grids.geometry import Grid
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.design import needlet_windows
from sphpipe.kernels.grouping import TiledAxis, locate
from sphpipe.kernels.vector import size_tag
from sphpipe.kernels.window import Kernel
from sphpipe.kernels.window_sum import kernel_arguments, sum_stencils
from sphpipe.query.tile_sum import TileSum
from sphpipe.store.tiled_array import TiledArray
from sphpipe.store.tiles import MemoryTiles
from tests.kernels.reference import window_sum
from tests.waiting import wait_until


def distance_from_reference(lat_taps, lon_taps, count=3000):
    """The largest difference between the vector sum and NumPy's, on noise in two layers."""
    rng = np.random.default_rng(lat_taps)
    kernel = Kernel(needlet_windows(lat_taps, 2.0)[-1], needlet_windows(lon_taps, 1.5)[-1])
    tiling = Tiling.even(Grid.whole(64, 128), (kernel.lat.halo, kernel.lon.halo), side=30)
    torus = rng.normal(size=(2, 128, 128))
    tiles = MemoryTiles.empty(TiledArray("noise", (2,), tiling, kernel))
    for layer, tile in np.ndindex(2, tiling.count):
        row, column = divmod(tile, tiling.counts[1])
        tiling.cut(torus[layer, tiling.rows(row) % 128], column, tiles.values[layer, tile])
    y, x = rng.integers(0, 64 << 20, count) / 2**20, rng.integers(0, 128 << 20, count) / 2**20
    lat, lon = y * 2.8125 - 90, x * 2.8125
    lat.flags.writeable = lon.flags.writeable = False
    expected = [window_sum(grid, kernel, y, x) for grid in torus]
    return np.abs(TileSum(tiles, kernel)(lat, lon) - expected).max()


@pytest.mark.parametrize("taps", [(4, 6), (14, 30), (38, 50)])
def test_vector_sum_equals_the_numpy_reference(taps):
    assert distance_from_reference(*taps) < 2e-14


def test_a_crowded_tile_is_summed_in_several_slabs(monkeypatch):
    monkeypatch.setattr("sphpipe.query.tile_sum._SLAB", 700)
    assert distance_from_reference(4, 6, count=20_000) < 2e-14


def in_new_process(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 targets")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
@pytest.mark.slow
def test_sum_is_right_on_narrower_targets(cpu, features):
    code = f"from {__name__} import *; print(distance_from_reference(24, 30))"
    assert float(in_new_process(code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features)) < 2e-14


def test_a_second_process_compiles_nothing():
    code = f"""
from numba.core import event
from {__name__} import *
with event.install_recorder("numba:compile") as recorder:
    distance_from_reference(4, 6)
print(len(recorder.buffer))"""
    distance_from_reference(4, 6)
    assert int(in_new_process(code)) == 0


def test_another_thread_runs_python_while_the_sum_is_running():
    """The other thread raises a grid's values as the sum reads them, and the sums show it.

    The kernel goes through the points in order, so if one call gives two points at one place
    different values, Python ran between them. With the GIL held no call ever can.
    """
    kernel = Kernel(needlet_windows(4, 2.0)[-1], needlet_windows(6, 1.5)[-1])
    count, grid, done = 200_000, np.zeros((6, 8)), threading.Event()
    places, stencils = np.zeros((count, 2)), np.zeros((count, 5), np.int32)
    stencils[:, 0], values = np.arange(count), np.empty((1, count))
    origins = np.array([[grid[2:, 3:].ctypes.data]])

    def keep_counting():
        # Not a NumPy call, which might itself run without the GIL.
        nodes = memoryview(grid)
        while not done.is_set():
            nodes[2, 3] += 1

    def a_call_sees_the_count_rise():
        sum_stencils(
            places, stencils, origins, 8, values, *kernel_arguments(kernel), 1.0, size_tag(8)
        )
        return values[0, -1] > values[0, 0]

    assert not a_call_sees_the_count_rise()
    with ThreadPoolExecutor(1) as pool:
        counting = pool.submit(keep_counting)
        try:
            # The system chooses when the thread gets a core, so it has any number of chances.
            wait_until(a_call_sees_the_count_rise)
        finally:
            done.set()
        counting.result()


def test_positions_are_exact_even_on_a_very_fine_grid():
    compiled = njit(lambda tiled_axis, degrees: locate(tiled_axis, degrees))
    period, origin = 86_400, -179.987654321
    tiled_axis = TiledAxis.of(origin, period, 0, period, 512)
    for degrees in np.random.default_rng(0).uniform(-1000, 1000, 300):
        cell, place = compiled(tiled_axis, degrees)
        exact = (Fraction(degrees) - Fraction(origin)) * period / 360 % period
        assert abs(int(cell) + (Fraction(place) + 1) / 2 - exact) < 4 * 2.0**-53


def test_threads_that_share_the_sorting_give_the_same_bits_and_name_the_first_bad_point(
    monkeypatch,
):
    monkeypatch.setattr("sphpipe.query.tile_sum._FEWEST_TO_SHARE", 50)
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 24)
    rng = np.random.default_rng(0)
    field = sphpipe.build(sphpipe.Model.from_arrays(*np.tril(rng.normal(size=(2, 21, 21)))))
    lat, lon = rng.uniform(-90, 90, 1001), rng.uniform(-2000, 2000, 1001)
    lat[::97] = np.nan
    shared, alone = (field.evaluate(lat=lat, lon=lon, threads=count) for count in (3, 1))
    np.testing.assert_array_equal(shared, alone)
    lat[[500, 900]] = 91, 92
    with pytest.raises(sphpipe.SphpipeError, match=r"500.*latitude 91"):
        field.evaluate(lat=lat, lon=lon, threads=3)
