"""Real rasters and point clouds against pyproj and a Fourier series through the EGM96 grid."""

import laspy
import numpy as np
import pytest
import rasterio
import xarray as xr

from sphpipe import convert_heights
from tests.heights.samples import (
    FOOT,
    US_FOOT,
    assert_close,
    assert_same_but_for_z,
    degrees,
    heights_in,
    pixel_degrees,
    proj_geoid,
    relief,
    write_raster,
)

BOUND = 1e-5
# The Fourier sum is slow, so it is taken at every so many heights.
STRIDE = 13


@pytest.fixture(scope="module")
def egm96(data):
    return data / "geoid" / "egm96_15.gtx"


@pytest.fixture(scope="module")
def fourier_geoid(egm96):
    """N by the Fourier series through the grid, with each meridian continued over the poles."""
    grid = np.fromfile(egm96, ">f4", offset=40).reshape(721, 1440).astype(float)
    series = np.fft.fft2(np.vstack([grid, np.roll(grid[-2:0:-1], 720, axis=1)])) / 1440**2
    orders = np.fft.fftfreq(1440, 1 / 1440)

    def at(lat, lon):
        north, east = (np.exp(1j * np.outer(np.radians(x), orders)) for x in (lat + 90, lon + 180))
        return np.sum(north @ series * east, axis=1).real

    return at


@pytest.mark.parametrize("name", ["elev.tif", "olinda_dem_utm25s.tif"])
def test_rasters(convert, data, egm96, fourier_geoid, name):
    source = data / "heights" / name
    there = convert(source, geoid=egm96).path
    old, new, (lat, lon) = heights_in(source), heights_in(there), pixel_degrees(source)
    step = np.spacing(np.float32(np.nanmax(new)))
    expected = old.ravel()[::STRIDE] + fourier_geoid(lat.ravel()[::STRIDE], lon.ravel()[::STRIDE])
    assert_close(new.ravel()[::STRIDE], expected, step / 2 + BOUND)
    assert np.array_equal(np.isnan(new), np.isnan(old))
    assert "ellipsoidal already" in convert(there, geoid=egm96, fails=True).err
    back = convert(there, geoid=egm96, to="orthometric").path
    assert_close(heights_in(back), old, step)
    with rasterio.open(source) as before, rasterio.open(back) as after:
        for key in ("transform", "nodata", "block_shapes", "compression"):
            assert getattr(after, key) == getattr(before, key)


@pytest.mark.parametrize(
    ("name", "unit", "note"),
    [
        ("fullwave.laz", 1, ""),
        ("autzen_geo_proj.las", FOOT, "taken to be in that of x and y: foot"),
        ("simple.copc.laz", US_FOOT, "is COPC, and comes out as plain LAZ"),
    ],
)
def test_point_clouds(convert, data, egm96, fourier_geoid, name, unit, note):
    result = convert(source := data / "heights" / name, geoid=egm96)
    assert note in result.err
    old, new = laspy.read(source), laspy.read(result.path)
    x, y, z = old.xyz[::STRIDE].T
    expected = z + fourier_geoid(*degrees(old.header.parse_crs(), x, y)) / unit
    assert_close(new.xyz[::STRIDE, 2], expected, old.header.scales[2] / 2 + BOUND / unit)
    assert_same_but_for_z(old, new)
    assert_close([new.header.z_min, new.header.z_max], [new.z.min(), new.z.max()], 1e-9)
    for record in old.vlrs:
        if record.user_id not in ("copc", "LASF_Projection"):
            assert record.record_data_bytes() in result.path.read_bytes()
    assert "copc" not in {record.user_id for record in (*new.vlrs, *(new.evlrs or ()))}
    back = convert(result.path, geoid=egm96, to="orthometric").path
    assert np.array_equal(laspy.read(back).Z, old.Z)


def test_navd88_heights_are_not_made_orthometric_again(convert, data):
    err = convert(data / "heights" / "simple.copc.laz", to="orthometric", fails=True).err
    assert "orthometric already, above North American Vertical Datum 1988" in err


def test_a_national_geoid_gives_what_proj_gives_and_names_its_datum(convert, data, tmp_path):
    grid = data / "geoid" / "nl_nsgi_nlgeo2018.tif"
    source = write_raster(tmp_path / "dem.tif", relief(dtype="f8"), "EPSG:25831", (6e5, 58e5, 90))
    result = convert(source, geoid=grid, to="orthometric")
    expected = heights_in(source) - proj_geoid(grid, *pixel_degrees(source))
    assert_close(heights_in(result.path), expected, BOUND)
    assert "no exact conversion to European Terrestrial Reference Frame 2000" in result.err
    with rasterio.open(result.path) as file:
        assert 'AUTHORITY["EPSG","5709"]' in file.crs.to_wkt()
    assert "no value at" in convert(data / "heights" / "elev.tif", geoid=grid, fails=True).err


@pytest.mark.parametrize(
    ("options", "datum"),
    [({}, "EGM96 geoid"), ({"degree": 30}, "egm96.egm"), ({"offset": 3.0}, "egm96.egm")],
)
def test_only_ngas_own_geoid_is_recorded_as_egm96(data, options, datum):
    dem = xr.DataArray(np.zeros((2, 2)), {"lat": [10.0, 11], "lon": [30.0, 31]})
    result = convert_heights(data / "gravity" / "egm96.egm", dem, to="orthometric", **options)
    assert result.attrs["HEIGHT_DATUM"] == datum
