import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from tests.oracle import direct_sum, random_coefficients

pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in")

C, S = random_coefficients(60, 0, slope=2.0)
MODEL = sphpipe.Model.from_arrays(C, S, units="m")
RNG = np.random.default_rng(0)
LAT, LON = np.r_[90, -90, RNG.uniform(-90, 90, 200)], np.r_[0, 180, RNG.uniform(-180, 180, 200)]
TRUTH = direct_sum(C, S, LAT, LON)


def size_of(store):
    return sum(path.stat().st_size for path in store.glob("series/c/**/0") if path.is_file())


def check_region(field, west, width, south, north):
    share = np.r_[[[0, 0], [0, 1], [1, 0], [1, 1]], RNG.uniform(size=(40, 2))]
    lat, lon = np.clip(south + share[:, 0] * (north - south), -90, 90), west + share[:, 1] * width
    for turns in (0, -1, 5):
        error = field.evaluate(lat=lat, lon=lon + 360 * turns) - direct_sum(C, S, lat, lon)
        assert np.abs(error).max() <= field.error_bound


@settings(max_examples=25)
@given(st.floats(-360, 360), st.floats(0.01, 359.9), st.floats(-90, 89), st.floats(0.01, 180))
def test_a_region_keeps_the_promise_for_its_own_largest_value(west, width, south, height):
    north = min(south + height, 90)
    field = sphpipe.build(MODEL, region=(west, west + width, south, north))
    check_region(field, west, width, south, north)
    assert field.error_bound <= 1e-7 * float(abs(field.to_xarray()).max())


@pytest.mark.parametrize(
    ("region", "width"),
    [((170, -170, -20, 10), 20), ((-180, 180, 70, 90), 360), ((5, 9, -90, -80), 4)],
)
def test_regional_stores_are_small_and_sound(tmp_path, small_tiles, run, region, width):
    field = sphpipe.build(MODEL, tmp_path / "part.zarr", region=region)
    sphpipe.build(MODEL, tmp_path / "all.zarr")
    check_region(field, region[0], width, *region[2:])
    assert size_of(tmp_path / "part.zarr") < size_of(tmp_path / "all.zarr") / 4
    assert run("verify", tmp_path / "part.zarr").code == 0
    assert xr.open_zarr(tmp_path / "part.zarr").attrs["region"][0] == region[0]


def test_a_point_outside_the_region_is_refused():
    field = sphpipe.build(MODEL, region=(170, -170, -20, 10))
    assert np.isnan(field.evaluate(lat=[np.nan, 50], lon=[0, np.nan])).all()
    for lat, lon in [(0, 169.999), (0, -169.999), (10.001, 180), (-20.001, 180), (0, 0)]:
        with pytest.raises(ValueError, match=r"point 1: .* outside the stored region"):
            field.evaluate(lat=[0, lat], lon=[180, lon])


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("tolerance", [0.3, 1e-4, 1e-9])
def test_tolerance_is_the_bound_in_the_fields_units(tmp_path, tolerance, compact):
    field = sphpipe.build(MODEL, tmp_path / "a.zarr", tolerance=tolerance, compact=compact)
    error = np.abs(field.evaluate(lat=LAT, lon=LON) - TRUTH).max()
    assert tolerance / 1e4 < error <= field.error_bound <= tolerance


@pytest.mark.parametrize("options", [{"tolerance": 1e-3}, {"eps": 1e-10}])
def test_xarray_reads_a_compact_store_as_sphpipe_does(tmp_path, run, options):
    field = sphpipe.build(MODEL, tmp_path / "a.zarr", compact=True, **options)
    array = field._manifest.terms[0].array
    assert array.packing.dtype == ("int32" if "tolerance" in options else "int64")
    tiles, grid = xr.open_zarr(tmp_path / "a.zarr").series, field.to_xarray()
    np.testing.assert_array_equal(tiles[0, 0][array.tiling.interior(0)], grid)
    truth = direct_sum(C, S, grid.lat.values[::9, None], grid.lon.values[::9])
    assert array.packing.step / 3 < np.abs(grid[::9, ::9] - truth).max() < field.error_bound
    assert run("verify", tmp_path / "a.zarr").code == 0


def test_compact_stores_are_far_smaller(tmp_path):
    for compact in (False, True):
        sphpipe.build(MODEL, tmp_path / str(compact), tolerance=1e-3, compact=compact)
    assert size_of(tmp_path / "True") < size_of(tmp_path / "False") / 6


# The step is chosen for the needlet, whose weights add up to more than a fitted window's.
@pytest.mark.parametrize(("kernel", "least"), [("needlet", 0.8e-3), (None, 0.5e-3)])
def test_the_bound_covers_the_worst_rounding(tmp_path, kernel, least):
    field = sphpipe.build(MODEL, tmp_path / "a.zarr", tolerance=1e-3, compact=True, kernel=kernel)
    array, middle = field._manifest.terms[0].array, np.array([0.5])
    growth = np.abs(np.outer(array.kernel.lat.weights(middle), array.kernel.lon.weights(middle)))
    assert least < growth.sum() * array.packing.step / 2 < field.error_bound


def test_a_tolerance_out_of_reach_names_one_that_works():
    with pytest.raises(ValueError, match="rounding forbids") as error:
        sphpipe.build(MODEL, tolerance=1e-20)
    best = float(re.search(r"had is tolerance=(\S+)\.$", str(error.value))[1])
    assert sphpipe.build(MODEL, tolerance=best).error_bound <= best


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (0, 10, 20, 10)}, "not a box"),
        ({"region": (10, 10, 0, 10)}, "not a box"),
        ({"region": (0, 10, 0, 91)}, "not a box"),
        ({"region": (0, np.nan, 0, 9)}, "not a box"),
        ({"region": "0123"}, "four numbers"),
        ({"tolerance": 0}, "positive number"),
        ({"tolerance": 1, "eps": 1e-4}, "only one"),
        ({"vector": "uv"}, "two variables"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sphpipe.build(MODEL, **options)


@pytest.mark.parametrize("compact", [False, True])
def test_a_regional_grid_is_valid_from_delta_inside_its_edge(tmp_path, run, compact):
    lat, lon = 3.1 + 0.7 * np.arange(70), 150.2 + 0.7 * np.arange(90)
    grid = xr.DataArray(direct_sum(C, S, lat[:, None], lon), {"lat": lat, "lon": lon})
    field = sphpipe.build(grid, tmp_path / "a.zarr", degree=60, compact=compact)
    delta = 0.7 * field._manifest.terms[0].array.tiling.halo[0]
    check_region(field, lon[0] + delta, np.ptp(lon) - 2 * delta, lat[0] + delta, lat[-1] - delta)
    with pytest.raises(ValueError, match="outside the stored region"):
        field.evaluate(lat=lat[0] + delta - 0.01, lon=180)
    assert run("verify", tmp_path / "a.zarr").code == 0
    check_region(sphpipe.build(grid, degree=60, region=(-179, -170, 20, 30)), 181, 9, 20, 30)
    with pytest.raises(ValueError, match="gives values only at"):
        sphpipe.build(grid, degree=60, region=(140, 180, 20, 30))


def test_the_command_takes_a_region_and_a_tolerance(tmp_path, run):
    (tmp_path / "m.txt").write_text("0 0 2.0 0.0\n1 0 0.5 0.0\n1 1 0.0 0.0\n")
    arguments = ["--region", "-10/20/25/35", "--tolerance", "0.001", "--compact"]
    assert run("build", tmp_path / "m.txt", tmp_path / "a.zarr", *arguments).code == 0
    assert "longitudes -10° to 20°" in run("info", tmp_path / "a.zarr").out
    assert run("verify", tmp_path / "a.zarr", "--source", tmp_path / "m.txt").code == 0
