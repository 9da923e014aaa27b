"""`convert_heights` on DataArrays."""

import dask
import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr

from sphpipe import SphpipeError, SphpipeWarning, convert_heights
from tests.heights.samples import (
    FOOT,
    assert_close,
    degrees,
    heights_in,
    pixel_degrees,
    relief,
    smooth_geoid,
    write_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")

# The geoid's own error, and half a step of float32 below 1024.
SINGLE = 2e-5 + 2.0**-15


@pytest.fixture
def dem(tmp_path):
    return tmp_path / "dem.tif"


def raised(path, band=1):
    return heights_in(path, band) + smooth_geoid(*pixel_degrees(path))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632"])
@pytest.mark.parametrize("chunks", [None, {"x": 50, "y": 89}])
@pytest.mark.parametrize("decoding", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_a_raster_is_converted_and_can_be_written(geoid, dem, tmp_path, crs, chunks, decoding):
    values = relief(dtype="i2")
    values[5:9] = -1
    write_raster(dem, values, crs, nodata=-1, set={"scales": [0.5], "offsets": [20]})
    data = rioxarray.open_rasterio(dem, chunks=chunks, **decoding)
    before = data.copy(deep=True)
    result = convert_heights(geoid, data, to="ellipsoidal")
    xr.testing.assert_identical(data, before)
    assert (result.chunks, result.dims, result.dtype) == (data.chunks, data.dims, "f4")
    result.rio.to_raster(path := tmp_path / "out.tif")
    assert_close(heights_in(path), raised(dem), SINGLE)
    for each in (result, rioxarray.open_rasterio(path)):
        with pytest.raises(SphpipeError, match="ellipsoidal already"):
            convert_heights(geoid, each, to="ellipsoidal")
    back = convert_heights(geoid, result, to="orthometric")
    assert pyproj.CRS(back.rio.crs.to_wkt()).equals(f"{crs}+5773", ignore_axis_order=True)
    back.rio.to_raster(path)
    assert_close(heights_in(path), heights_in(dem), 2.0**-14)


@pytest.mark.slow
def test_a_chunked_raster_waits_for_compute_and_runs_on_a_cluster(geoid, dem, client):
    def refuse(*_, **__):
        raise AssertionError("computed")

    data = rioxarray.open_rasterio(write_raster(dem, crs="EPSG:32632")).load().chunk(x=60)
    with dask.config.set(scheduler=refuse):
        result = convert_heights(geoid, data, to="ellipsoidal")
    assert_close(result.compute(scheduler=client)[0], raised(dem), SINGLE)


def test_a_kept_type_is_rounded(geoid, dem):
    data = rioxarray.open_rasterio(write_raster(dem, relief(dtype="i2")))
    result = convert_heights(geoid, data, to="ellipsoidal", keep_type=True)
    assert result.dtype == "i2"
    assert_close(result[0], raised(dem), 0.5 + SINGLE)


@pytest.mark.filterwarnings("ignore:Scales differ")
def test_one_of_several_bands_has_its_own_scale_and_unit(geoid, dem):
    write_raster(dem, relief((2, 90, 120), "i2"), set={"scales": [1, 0.5], "units": ["s", "ft"]})
    data = rioxarray.open_rasterio(dem)
    with pytest.raises(SphpipeError, match=r"sel\(band=1\)"):
        convert_heights(geoid, data, to="ellipsoidal")
    result = convert_heights(geoid, data.sel(band=2), to="ellipsoidal")
    expected = heights_in(dem, 2) + smooth_geoid(*pixel_degrees(dem)) / FOOT
    assert_close(result, expected, 2 * SINGLE)


@pytest.mark.parametrize("chunked", [False, True])
def test_uneven_latitudes_and_longitudes_in_any_order(geoid, chunked):
    coords = {"lon": [350, 351, 355.5], "time": [1, 2], "lat": [-90, 3, 4, 80]}
    data = xr.DataArray(relief((3, 2, 4), "f8"), coords, attrs={"standard_name": "altitude"})
    result = convert_heights(geoid, data.chunk(lat=3) if chunked else data, to="ellipsoidal")
    assert_close(result, data + smooth_geoid(data.lat, data.lon), 2e-5)
    assert result.standard_name == "height_above_reference_ellipsoid"
    with pytest.raises(SphpipeError, match="orthometric already"):
        convert_heights(geoid, data, to="orthometric")


def test_axes_in_kilometres_are_not_taken_for_metres(geoid):
    x, y = np.array([470.0, 480, 490]), np.array([5370.0, 5360])
    coords = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    data = xr.DataArray(np.zeros((2, 3)), coords, ("y", "x")).rio.write_crs(32632)
    expected = smooth_geoid(*degrees(32632, *np.meshgrid(x * 1e3, y * 1e3)))
    assert_close(convert_heights(geoid, data, to="ellipsoidal"), expected, 2e-5)


def test_axes_need_a_system_that_fits_them(geoid):
    data = xr.DataArray(np.zeros((2, 2)), {"y": [10.0, 20], "x": [30.0, 40]})
    with pytest.raises(SphpipeError, match="degrees"):
        convert_heights(geoid, data, to="ellipsoidal")
    result = convert_heights(geoid, data, to="ellipsoidal", crs=32632)
    assert_close(result, smooth_geoid(*degrees(32632, *np.meshgrid(data.x, data.y))), 2e-5)
    with pytest.raises(SphpipeError, match="no axes x and y"):
        convert_heights(geoid, data.rename(y="lat", x="lon"), to="ellipsoidal", crs=32632)


@pytest.mark.parametrize("chunks", [None, -1])
def test_pixels_outside_the_geoid(regional, dem, chunks):
    data = rioxarray.open_rasterio(write_raster(dem, place=(8.9003, 48.5, 0.002)), chunks=chunks)
    with pytest.raises(SphpipeError, match="no value at 6,300 of 10,800 pixels"):
        convert_heights(regional, data, to="ellipsoidal").compute()
    for mode, expected in (("nan", np.full((1, 90, 70), np.nan)), ("keep", data[..., 50:])):
        with pytest.warns(SphpipeWarning, match="6,300"):
            result = convert_heights(regional, data, to="ellipsoidal", outside=mode).compute()
        np.testing.assert_array_equal(result[..., 50:], expected)
        assert (result[..., :50] > data[..., :50] + 40).all()


def test_a_filtered_geoid_is_not_recorded_as_the_datum_of_its_name(geoid):
    data = xr.DataArray(np.zeros((2, 2)), {"lat": [10.0, 11], "lon": [30.0, 31]})
    assert convert_heights(geoid, data, to="orthometric").HEIGHT_DATUM == "EGM96 geoid"
    with pytest.warns(SphpipeWarning, match="cutting the spectrum"):
        result = convert_heights(geoid, data, to="orthometric", degree=2)
    assert result.attrs["HEIGHT_DATUM"] == geoid.name
