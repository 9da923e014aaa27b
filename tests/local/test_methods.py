"""The local methods against plain interpolants and known fields, in `build` and the accessor."""

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.local.reference import METHODS, along, grid, lagrange, scattered, smooth, warned, wind

GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))
GLOBES = {
    "poles": (np.linspace(90, -90, 46), np.arange(0, 360, 4.0)),
    "centred": (np.arange(-88, 90, 4.0), np.arange(-178, 180, 4.0)),
    "odd": (np.arange(-88, 90, 4.0), np.arange(91) * 360 / 91),
    "odd with poles": (np.linspace(-90, 90, 46), np.arange(91)[::-1] * 360 / 91),
    "gaussian": (GAUSSIAN.astype("f4"), np.linspace(-180, 180, 91)),
}
# Of a field with derivatives of size 2 or so, at steps of 0.07 radians.
ERRORS = {"nearest": 0.15, "linear": 6e-3, "biquadratic": 5e-4, "cubic": 5e-5}


def both(data, points, method=None, **options):
    """The values by `build`, once they are seen to be those of the accessor."""
    built = sphpipe.build(data, method=method, **options).evaluate(**points, outside="nan")
    np.testing.assert_array_equal(data.sph.interp(along(points), method, **options), built)
    return built


def hard_points():
    parts = [scattered(300, -90, -84), scattered(300, 84, 90), scattered(300, west=-5, east=5)]
    parts += [scattered(300, west=175, east=185), {"lat": [90, -90, 0], "lon": [33, 360, -540]}]
    return {name: np.concatenate([each[name] for each in parts]) for name in ("lat", "lon")}


@pytest.mark.filterwarnings("ignore:.*no value")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_regional_grids_give_the_lagrange_interpolant(method, seed):
    rng = np.random.default_rng(seed)
    shape = [(2, 2), (2, 7), (3, 3), (4, 3)][seed] if seed < 4 else rng.integers(5, 30, 2)
    lat, lon = (np.cumsum(rng.uniform(1 - seed % 2 * 0.6, 1, size)) for size in shape)
    lon += [-2, 178, 358][seed % 3]
    data = grid(rng.normal(size=shape), lat, lon)
    data = data.where(rng.random(shape) > 0.05 * (seed > 7))
    points = scattered(200, lat[0], lat[-1], lon[0], lon[-1], seed)
    expected = lagrange(data, method, **points)
    given = data.assign_coords(lon=(lon + 180) % 360 - 180 if seed % 3 == 1 else lon % 360)
    given = given.sortby("lon") if seed > 5 else given
    given = given[:: (-1) ** (seed // 2), :: (-1) ** (seed // 4)].T
    np.testing.assert_allclose(both(given, points, method), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("globe", GLOBES)
def test_poles_and_the_date_line_are_as_good_as_elsewhere(method, globe):
    points = hard_points()
    found = both(grid(smooth, *GLOBES[globe]), points, method)
    # Gaussian rows are 5.7° apart across a pole, and the error goes as the step to the taps.
    wider = (5.7 / 4) ** (METHODS.index(method) + 1) if globe == "gaussian" else 1
    assert np.abs(found - smooth(**points)).max() < ERRORS[method] * wider


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("globe", GLOBES)
def test_vectors_and_lone_components_change_sign_over_a_pole(method, globe):
    lat, lon = GLOBES[globe]
    u, v = (grid(x, lat, lon) for x in wind(*np.meshgrid(lat, lon, indexing="ij")))
    points = hard_points()
    field = sphpipe.build(xr.Dataset({"u": u, "v": v}), vector=("u", "v"), method=method)
    found = field.evaluate(**points)
    assert np.abs(found - wind(**points)).max() < ERRORS[method]
    np.testing.assert_array_equal([both(u, points, method), both(v, points, method)], found)


@pytest.mark.filterwarnings("ignore:.*no value")
@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("globe", GLOBES)
def test_linear_and_nearest_stay_within_their_nodes(method, globe):
    lat, lon = GLOBES[globe]
    rng = np.random.default_rng(1)
    values = rng.choice([0.1, 0.3, np.nan], (len(lat), len(lon)), p=[0.6, 0.3, 0.1])
    values[:, -1] = values[:, 0]
    found = both(grid(values, lat, lon), hard_points(), method, gaps="fill")
    assert (np.nanmin(found), np.nanmax(found)) == (0.1, 0.3)


@pytest.mark.parametrize("method", METHODS)
def test_nodes_keep_their_values_beside_gaps_and_on_edges(method):
    rng = np.random.default_rng(2)
    lat, lon = 40 + 0.1 * np.arange(17), -3 + 0.3 * np.arange(21)
    data = grid(rng.normal(size=(17, 21)), lat, lon).where(rng.random((17, 21)) > 0.3)
    with pytest.warns(SphpipeWarning, match=f"{int(data.isnull().sum())} points"):
        np.testing.assert_allclose(data.sph.interp_like(data, method), data, rtol=0, atol=1e-11)


@pytest.mark.parametrize("fill", [np.nan, np.inf, -999.0, 9.969209968386869e36])
def test_fill_weighs_the_nodes_that_are_there(fill):
    data = grid([[1, 2], [4, fill]], [0, 1], [0, 1]).assign_attrs(_FillValue=-999.0)
    points = {"lat": np.array([0.25]), "lon": np.array([0.5])}
    expected = (0.375 * 1 + 0.375 * 2 + 0.125 * 4) / 0.875
    assert both(data, points, "cubic", gaps="fill") == pytest.approx(expected, abs=1e-14)
    with pytest.warns(SphpipeWarning, match="no value"):
        assert np.isnan(both(data, points, "cubic"))


def test_a_mask_that_changes_counts_only_at_its_own_times():
    times = np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "M8[ns]")
    data = xr.concat([grid(np.full((4, 4), x), range(4), range(4)) for x in (1, 2, 3.0)], "time")
    data = data.assign_coords(time=times)
    data[1, 1, 1] = np.nan
    at = times[0] + np.array([0, 12, 24, 48, 12], "m8[h]")
    points = {"lat": np.array([1.5, 1.5, 1.5, 1.5, 2.5]), "lon": np.full(5, 1.5), "time": at}
    for evaluate in (sphpipe.build(data).evaluate, lambda **x: data.sph.interp(along(x))):
        with warned() as texts:
            np.testing.assert_allclose(evaluate(**points), [1, np.nan, np.nan, 3, 1.5])
        assert [text.split()[0] for text in texts] == ["2"]


def test_a_repeated_column_that_differs_is_measured():
    data = grid(smooth, np.linspace(-90, 90, 19), np.linspace(0, 360, 37))
    data[:, -1] += 0.0125
    for evaluate in (lambda **x: sphpipe.build(data).evaluate(**x), data.sph.interp):
        with warned() as texts:
            assert evaluate(lat=10, lon=350) == pytest.approx(smooth(10, 350), abs=1e-12)
        assert ["by up to 0.0125" in text for text in texts] == [True]
    data[:, -1] += 5
    with pytest.raises(SphpipeError, match="drop the last column"):
        sphpipe.build(data)


def test_grids_that_are_not_rows_and_columns_of_degrees_are_refused():
    data = grid(smooth, np.arange(10.0), np.arange(12.0))
    y, x = np.meshgrid(data.lat, data.lon, indexing="ij")
    curved = xr.DataArray(
        data.values, {"lat": (("j", "i"), y + x / 9), "lon": (("j", "i"), x)}, ("j", "i")
    )
    mesh = xr.DataArray(np.ones(50), {k: ("cell", v) for k, v in scattered(50).items()}, "cell")
    for bad, cure in (
        (data.rename(lat="y", lon="x"), "degrees_north"),
        (curved, "use sphpipe.evaluate"),
        (mesh, "use sphpipe.evaluate"),
    ):
        with pytest.raises(SphpipeError, match=cure):
            sphpipe.build(bad)
    with pytest.raises(SphpipeError, match="degrees_north"):
        data.rename(lat="y", lon="x").sph.interp(lat=1, lon=1)


def test_a_cut_out_with_the_date_line_at_both_ends_is_not_taken_for_the_globe():
    data = grid(smooth, np.arange(5.0), [-180, -175, -170, 170, 175, 180])
    with pytest.raises(SphpipeError, match="Drop the duplicates"):
        sphpipe.build(data)
    with pytest.raises(SphpipeError, match="outside the grid"):
        sphpipe.build(data[:, 1:]).evaluate(lat=1, lon=0)


def test_a_rough_global_grid_is_told_of_linear():
    rain = grid(
        np.random.default_rng(0).random((19, 36)), np.linspace(-90, 90, 19), range(0, 360, 10)
    )
    with pytest.warns(SphpipeWarning, match="method=.linear"):
        sphpipe.build(rain)


@pytest.mark.parametrize(
    "region", [(170, -170, -20, 20), (-10, 10, 60, 90), (20, 30, -90, -89), (0, 360, 0, 5)]
)
@pytest.mark.parametrize("globe", ["centred", "gaussian"])
def test_a_region_keeps_the_values_of_the_whole(region, globe, small_tiles, tmp_path):
    data, (west, east, south, north) = grid(smooth, *GLOBES[globe]), region
    points = scattered(300, south, north, west, east + 360 * (east < west))
    points["lat"][:2], points["lon"][:2] = (south, north), (west, east)
    part = sphpipe.build(data, tmp_path / "part.zarr", method="cubic", region=region)
    whole = sphpipe.build(data, method="cubic")
    np.testing.assert_array_equal(part.evaluate(**points), whole.evaluate(**points))
    with pytest.raises(SphpipeError, match="outside"):
        part.evaluate(lat=-50, lon=100)
