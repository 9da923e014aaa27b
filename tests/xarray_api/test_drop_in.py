"""The accessor on mixed Datasets, projected grids and `interp_like`."""

import dask
import numpy as np
import pytest
import xarray as xr

from sphpipe import SphpipeError, SphpipeWarning
from tests.local.reference import along, grid, scattered, smooth, warned

GLOBE = grid(smooth, np.linspace(-90, 90, 46), np.arange(0, 360, 4.0))
EASTINGS, NORTHINGS = np.arange(3e5, 7e5, 2e4), np.arange(56e5, 52e5, -2e4)


def mixed():
    times = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
    full = xr.DataArray([1, 2], {"time": times}) * GLOBE
    return xr.Dataset(
        {
            "air": full.assign_attrs(units="K"),
            "sea": full.where(abs(full.lat) > 20),
            "zonal": full.mean("lon"),
            "lat_bnds": (("lat", "nv"), GLOBE.lat.values[:, None] + [-2, 2]),
            "time_bnds": (("time", "nv"), np.c_[times, times]),
            "label": ("time", ["a", "b"]),
            "number": 3,
        },
        attrs={"title": "mixed"},
    )


def projected(code=32632, x=EASTINGS, y=NORTHINGS):
    pyproj = pytest.importorskip("pyproj")
    lon, lat = pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    crs = ((), 0, pyproj.CRS(code).to_cf())
    values = (("y", "x"), smooth(lat, lon), {"grid_mapping": "crs"})
    return xr.Dataset({"v": values, "crs": crs}, {"y": y, "x": x}), lat, lon


@pytest.mark.filterwarnings("ignore:.*no value")
@pytest.mark.parametrize("wrap", [dict, along])
def test_a_mixed_dataset_with_linear_is_xarrays(wrap):
    data, targets = mixed(), wrap(scattered(30, west=0, east=356))
    found = data.sph.interp(targets, "linear")
    xr.testing.assert_allclose(found, data.interp(targets), rtol=0, atol=1e-12)
    assert (found.attrs, found.air.attrs) == (data.attrs, data.air.attrs)


@pytest.mark.filterwarnings("ignore:.*no value")
def test_a_mixed_dataset_stays_lazy_and_each_variable_gets_its_method():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    points = scattered(50)
    with dask.config.set(scheduler=refuse):
        found = mixed().chunk(time=1, lat=20).sph.interp(along(points))
    xr.testing.assert_identical(found.compute(), mixed().sph.interp(along(points)))
    error = abs(found.isel(time=0)[["air", "sea"]] - smooth(**points)).max()
    assert error.air < 1e-6 < error.sea < 6e-3


def test_a_gappy_band_raises_outside_if_asked():
    with pytest.raises(SphpipeError, match="outside the grid"):
        mixed().sel(lat=slice(0, 60)).sph.interp(lat=-30, lon=0, outside="raise")


def test_one_warning_counts_a_grid_of_targets_over_times():
    sea, targets = mixed().sea, {"lat": [0, 1, 50], "lon": [10, 20]}
    for data in (sea, sea.chunk(time=1)):
        with warned() as texts:
            data.sph.interp(targets).compute(scheduler="synchronous")
        assert ["4 points" in text for text in texts] == [True]


def test_the_warning_counts_the_gaps_of_all_variables_and_slices():
    north, south = GLOBE.where(GLOBE.lat > 0), GLOBE.where(GLOBE.lat < 0)
    for data in (xr.Dataset({"a": north, "b": south}), xr.concat([north, south], "level")):
        with pytest.warns(SphpipeWarning, match="3 points"):
            data.sph.interp(lat=[-30, 30, 40, np.nan], lon=0)


def test_interp_like_leaves_only_the_grid_mapping_of_the_targets():
    target, geographic = projected()[0], {"grid_mapping_name": "latitude_longitude"}
    data = GLOBE.assign_coords(wgs84=((), 0, geographic)).assign_attrs(grid_mapping="wgs84")
    for found in (data.sph.interp_like(target), data.to_dataset().sph.interp_like(target).v):
        assert (set(found.coords), found.grid_mapping) == ({"y", "x", "crs"}, "crs")
        assert found.sph.interp(lat=49, lon=9) == pytest.approx(smooth(49, 9), abs=1e-6)
    assert data.grid_mapping == "wgs84"


@pytest.mark.parametrize("lazy", [False, True])
def test_projected_data_takes_degrees_or_its_own_coordinates(lazy):
    data, points = projected()[0], scattered(50, 48, 50, 7.5, 10.5)
    data = data.chunk() if lazy else data
    assert abs(data.sph.interp(along(points)).v - smooth(**points)).max() < 1e-8
    found = data.sph.interp(lat=[48, 49], lon=[8, 9, 10]).v
    xr.testing.assert_allclose(found, grid(smooth, [48, 49], [8, 9, 10]), atol=1e-8, rtol=0)
    own = {"x": [4.1e5, 5.55e5], "y": [53.3e5]}
    xr.testing.assert_allclose(data.sph.interp(own, "linear"), data.interp(own), atol=1e-12, rtol=0)
    with pytest.warns(SphpipeWarning, match="no value"):
        assert data.sph.interp(lat=0, lon=-100).v.isnull()


def test_interp_like_takes_any_names_and_shapes():
    lat, lon = np.array([10, 20.5, 31]), np.array([-170, 3, 100.5])
    y, x = np.meshgrid(lat, lon, indexing="ij")
    others = [
        (xr.Dataset(coords={"Latitude": lat, "Longitude": lon}), smooth(y, x)),
        (
            xr.Dataset(coords={"lat": ("site", lat), "lon": ("site", lon), "site": list("abc")}),
            smooth(lat, lon),
        ),
        (
            xr.Dataset(coords={"nav_lat": (("j", "i"), y + x / 9), "nav_lon": (("j", "i"), x)}),
            smooth(y + x / 9, x),
        ),
        (xr.Dataset(coords={"lat": 10.0, "lon": 3.0}), smooth(10, 3)),
    ]
    for other, expected in others:
        for data in (GLOBE, GLOBE.rename(lat="latitude", lon="longitude")):
            found = data.sph.interp_like(other)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
            assert set(found.coords) == set(other.variables)


def test_interp_like_takes_times_and_projections():
    other = (
        mixed()
        .isel(lat=slice(30, 33), lon=slice(4))
        .interp(time=np.array(["2020-01-01T06"], "M8[ns]"))
    )
    xr.testing.assert_allclose(mixed().air.sph.interp_like(other), other.air, rtol=0, atol=1e-6)
    source = projected()[0]
    for code, x in (32632, np.arange(4e5, 6e5, 3e4)), (32633, np.arange(0, 1e5, 3e4)):
        target = projected(code, x, np.arange(53e5, 55e5, 3e4))[0]
        for data in (source, GLOBE.to_dataset()):
            found = data.sph.interp_like(target)
            np.testing.assert_allclose(found.v, target.v, rtol=0, atol=1e-6)
            assert found.v.dims == ("y", "x")
            assert found.crs.attrs == target.crs.attrs


def test_interp_like_converts_the_units_of_one_projection():
    source, target = projected()[0], projected(x=np.arange(4e5, 6e5, 3e4), y=[53e5, 54.1e5])[0]
    target = target.assign_coords({k: (k, target[k].values / 1e3, {"units": "km"}) for k in "yx"})
    np.testing.assert_allclose(source.sph.interp_like(target).v, target.v, rtol=0, atol=1e-8)
    np.testing.assert_allclose(target.sph.interp_like(target).v, target.v, rtol=0, atol=1e-12)
