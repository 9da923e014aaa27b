"""What a grid's file states is applied: the same from its path, from xarray, and in `.sph`."""

import logging

import cftime
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from astropy.io import fits

import sphpipe
from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import grib
from tests.heights.samples import write_raster

LAT, LON = np.arange(44.0, 50), np.arange(8.0, 14)


def written(path, dtype, bad, good=100, time=None, format="NETCDF3_64BIT_DATA", **attrs):
    """A constant field, with `bad` at 46° N 10° E. Given `time`, it grows by 10 a slice."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, values in {"lat": LAT, "lon": LON, **({"time": time[0]} if time else {})}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", [name])[:] = values
        values = np.full((6, 6), good, dtype)
        values[2, 2] = bad
        if time:
            file["time"].setncatts(time[1])
            values = np.stack([values, values + 10])
        variable = file.createVariable("t", dtype, ["time", "lat", "lon"][-values.ndim :])
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = values
    return path


PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(0)}
GAPS = {
    "default fill of short": ("i2", -32767, PACKED),
    "default fill of int": ("i4", -2147483647, {"scale_factor": 0.01}),
    "default fill of unsigned": ("u2", 65535, PACKED),
    "missing_value in double": ("f4", -999.9, {"missing_value": -999.9} | PACKED),
    "missing_value as text": ("f4", -999.9, {"missing_value": "-999.9"} | PACKED),
    "missing_value unpacked": ("i2", -9999, {"missing_value": -99.99} | PACKED),
    "valid_range": ("i2", 32767, {"valid_range": np.int16([-200, 4000])} | PACKED),
    "valid_min": ("i2", -201, {"valid_min": np.int16(-200)} | PACKED),
    "valid_max at the values": ("i2", 101, {"valid_max": np.float32(1)} | PACKED),
    "valid_range unpacked": ("i2", 3000, {"valid_range": np.float32([-2, 20])} | PACKED),
    "valid_range as floats": ("i2", 32767, {"valid_range": [0.0, 10000.0]} | PACKED),
    "unsigned": ("i1", -3, {"valid_range": np.int8([0, -6]), "_Unsigned": "true"} | PACKED),
}
WAYS = {
    "path": lambda path, **at: sphpipe.evaluate(path, **at),
    "xarray": lambda path, **at: sphpipe.evaluate(xr.load_dataarray(path), **at),
    "raw": lambda path, **at: sphpipe.evaluate(xr.load_dataarray(path, decode_cf=False), **at),
    "accessor": lambda path, **at: xr.load_dataarray(path).sph.interp(
        {name: xr.DataArray(x) for name, x in at.items()}
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", GAPS)
def test_a_missing_value_is_a_gap(tmp_path, kind, way):
    dtype, bad, attrs = GAPS[kind]
    if kind == "missing_value as text" and way in ("xarray", "accessor"):
        attrs = attrs | {"missing_value": np.float64(bad)}  # xarray itself refuses the text.
    path = written(tmp_path / "t.nc", dtype, bad, format="NETCDF4", **attrs)
    with pytest.warns(sphpipe.SphpipeWarning, match="no value"):
        values = WAYS[way](path, lat=np.array([46.0, 49]), lon=np.array([10.0, 13]))
    np.testing.assert_allclose(values, [np.nan, 1], rtol=1e-6)


def test_large_files_get_the_same_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr("sphpipe.formats.grids.read_grid.EAGER_BYTES", 0)
    path = written(tmp_path / "t.nc", "i2", -32767, format="NETCDF3_CLASSIC")
    with pytest.warns(sphpipe.SphpipeWarning, match="no value"):
        values = sphpipe.evaluate(path, lat=[46, 49], lon=[10, 13])
    np.testing.assert_allclose(values, [np.nan, 100])


def test_a_range_does_not_outlive_arithmetic(tmp_path):
    path = written(tmp_path / "t.nc", "f4", 300, 300, format="NETCDF4", valid_range=[200.0, 350])
    celsius = xr.load_dataarray(path) - 273
    celsius.attrs["valid_range"] = [200.0, 350]
    assert sphpipe.evaluate(celsius, lat=46, lon=10) == pytest.approx(27)


@pytest.mark.parametrize(
    ("units", "calendar", "middle"),
    [
        ("days since 0001-01-01 00:00:00", "standard", "2020-01-02"),
        ("hours since 1-1-1 00:00:0.0", "gregorian", "1948-06-01T12"),
        ("days since 1850-01-01", "standard", "2299-12-31"),
        ("minutes since 2000-01-01 00:00 -06:00", "proleptic_gregorian", "2500-03-01T06"),
        ("seconds since 1900-01-01", "julian", "2020-01-14"),
    ],
)
@pytest.mark.parametrize("way", ["path", "xarray", "raw"])
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_times_are_read_from_any_epoch(tmp_path, units, calendar, middle, way):
    date = cftime.datetime(*np.datetime64(middle, "s").item().timetuple()[:6], calendar="standard")
    count = cftime.date2num(date.change_calendar(calendar), units, calendar)
    time = [count - 3, count + 1], {"units": units, "calendar": calendar}
    path = written(tmp_path / "t.nc", "f4", 100, time=time, format="NETCDF4")
    assert WAYS[way](path, lat=46, lon=10, time=np.datetime64(middle)) == pytest.approx(107.5)


def test_a_model_calendar_is_named(tmp_path):
    time = [0, 1], {"units": "days since 2000-1-1", "calendar": "360_day"}
    field = sphpipe.build(written(tmp_path / "t.nc", "f4", 100, time=time, format="NETCDF4"))
    assert field.evaluate(lat=46, lon=10) == pytest.approx([100, 110])


def rain(lat, lon):
    values = np.random.default_rng(1).normal(size=(len(lat), len(lon))).clip(0)
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="rain")


GLOBE = np.arange(-85.0, 90, 10), np.arange(0.0, 360, 10)


@pytest.mark.parametrize("axes", [GLOBE, (np.arange(20.0, 50), np.arange(40.0))])
def test_a_field_with_a_limit_stays_within_it(axes, caplog):
    data, rng = rain(*axes), np.random.default_rng(2)
    lat, lon = (xr.DataArray(rng.uniform(x[0], x[-1], 500)) for x in axes)
    expected = data.interp(lat=lat, lon=lon)
    with caplog.at_level(logging.INFO, "sphpipe"):
        for values in (sphpipe.evaluate(data, lat=lat, lon=lon), data.sph.interp(lat=lat, lon=lon)):
            np.testing.assert_allclose(values, expected, atol=1e-12)
    assert caplog.text.count("many nodes are exactly 0") == 2


def test_a_degree_keeps_a_field_with_a_limit_band_limited():
    with pytest.warns(sphpipe.SphpipeWarning, match="not died away"):
        field = sphpipe.build(rain(*GLOBE), degree=99)
    assert field.evaluate(lat=np.linspace(-80, 80, 300), lon=5.0).min() < 0


def test_a_smooth_bump_on_a_flat_field_stays_band_limited():
    lat, lon = np.arange(-89.0, 90, 2), np.arange(0.0, 360, 2)

    def bump(lat, lon):
        return 1 + np.exp(-((lat - 10) ** 2 + (lon - 100) ** 2) / 150)

    data = xr.DataArray(bump(lat[:, None], lon), {"lat": lat, "lon": lon})
    assert (data == 1).mean() > 0.5
    assert sphpipe.evaluate(data, lat=12.0, lon=105) == pytest.approx(bump(12, 105), abs=1e-6)


def test_flags_get_the_nearest_node():
    data = (rain(*GLOBE) * 3).astype("i1").assign_attrs(flag_values=list(range(12)))
    lat, lon = xr.DataArray([12.0, -33, 71]), xr.DataArray([14.0, 108, 201])
    expected = data.sel(lat=lat, lon=lon, method="nearest").values
    assert (sphpipe.evaluate(data, lat=lat, lon=lon).values == expected).all()
    assert (data.sph.interp(lat=lat, lon=lon).values == expected).all()


@pytest.mark.parametrize(
    "mapping",
    [
        {"grid_mapping_name": "latitude_longitude", "longitude_of_prime_meridian": 2.337},
        {"crs_wkt": pyproj.CRS(4807).to_wkt()},
        {"spatial_ref": pyproj.CRS(4805).to_wkt("WKT1_GDAL")},
    ],
)
@pytest.mark.parametrize("way", ["path", "xarray", "accessor"])
def test_longitudes_from_another_meridian_are_refused(tmp_path, mapping, way):
    data = xr.DataArray(np.ones((6, 6)), {"lat": LAT, "lon": LON}, name="t")
    data = data.assign_coords(crs=((), 0, mapping)).assign_attrs(grid_mapping="crs")
    data.to_netcdf(tmp_path / "t.nc")
    with pytest.raises(InputError, match="not in degrees from Greenwich"):
        WAYS[way](tmp_path / "t.nc", lat=np.array([46.0]), lon=np.array([10.0]))


def test_a_calendar_of_stated_month_lengths_is_not_the_real_one(tmp_path):
    attrs = {"units": "days since 2000-01-01", "month_lengths": [30] * 12}
    path = written(tmp_path / "t.nc", "f4", 100, time=([0, 60], attrs))
    with pytest.raises(InputError, match="calendar is user-defined"):
        sphpipe.evaluate(path, lat=46, lon=10, time="2000-02-01")


def test_a_geotiff_from_a_meridian_without_a_code_is_refused(tmp_path):
    path = write_raster(
        tmp_path / "t.tif", crs="+proj=longlat +ellps=WGS84 +pm=2", place=(8, 48, 0.01)
    )
    with pytest.raises(InputError, match="not in degrees from Greenwich"):
        read_grid(locate(path))


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_transparent_pixels_are_gaps(tmp_path, interleave):
    bands = np.uint8([[[1, 2], [3, 4]], [[255, 0], [255, 255]]])
    path = locate(write_raster(tmp_path / "t.tif", bands, alpha="yes", interleave=interleave))
    np.testing.assert_array_equal(read_grid(path, "band_1"), [[1, np.nan], [3, 4]])
    np.testing.assert_array_equal(read_grid(path, "band_2"), bands[1])


def test_a_mask_beside_a_geotiff_is_reported(tmp_path):
    path = write_raster(tmp_path / "t.tif")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(False)
    with pytest.warns(sphpipe.SphpipeWarning, match=r"t\.tif\.msk is not read"):
        read_grid(locate(path))


def test_the_null_of_a_fits_column_is_a_gap(tmp_path):
    column = fits.Column("T", "I", null=-999, array=np.int16([-999, *range(11)]))
    table = fits.BinTableHDU.from_columns([column])
    table.header.update(NSIDE=1, ORDERING="RING")
    table.writeto(path := tmp_path / "t.fits")
    fits.setval(path, "TSCAL1", value=0.5, ext=1)
    np.testing.assert_array_equal(read_grid(locate(path))[:3], [np.nan, 0, 0.5])


def test_the_classes_of_a_grib_code_table_are_not_blended(tmp_path):
    kinds = np.arange(40.0).reshape(5, 8) % 7
    (path := tmp_path / "t.grib").write_bytes(
        grib(2, kinds, parameterCategory=1, parameterNumber=19)
    )
    assert sphpipe.evaluate(path, lat=40, lon=100) == kinds[1, 2]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scanningMode": 8}, "offset by half a step"),
        ({"gridType": "rotated_ll", "angleOfRotationInDegrees": 10.0}, "turned about"),
    ],
)
def test_grib_nodes_that_would_be_misplaced_are_refused(tmp_path, keys, words):
    (path := tmp_path / "t.grib").write_bytes(grib(**keys))
    with pytest.raises(InputError, match=words):
        read_grid(locate(path))


@pytest.mark.parametrize("way", ["path", "xarray", "accessor"])
def test_longitudes_of_a_westward_system_need_units_that_say_so(tmp_path, way):
    mapping = {"crs_wkt": pyproj.CRS("IAU_2015:49901").to_wkt()}
    data = xr.DataArray(np.tile(LON, (6, 1)), {"lat": LAT, "lon": LON}, name="t")
    data = data.assign_coords(crs=((), 0, mapping)).assign_attrs(grid_mapping="crs")
    data.to_netcdf(tmp_path / "east.nc")
    with pytest.warns(sphpipe.SphpipeWarning, match="counts longitudes to the west"):
        WAYS[way](tmp_path / "east.nc", lat=46, lon=10.5)
    data.lon.attrs["units"] = "degrees_west"
    data.to_netcdf(tmp_path / "west.nc")
    lon = xr.DataArray(-10.5, attrs={"units": "degrees_east"})
    np.testing.assert_allclose(WAYS[way](tmp_path / "west.nc", lat=46, lon=lon), 10.5)


@pytest.mark.parametrize("way", ["xarray", "raw", "accessor"])
def test_month_lengths_that_were_decoded_as_real_dates_get_a_warning(tmp_path, way):
    attrs = {"units": "days since 2000-01-01", "month_lengths": [30] * 12}
    path = written(tmp_path / "t.nc", "f4", 100, time=([0, 60], attrs), format="NETCDF4")
    with pytest.warns(sphpipe.SphpipeWarning, match="calendar of its own"):
        WAYS[way](path, lat=46, lon=10, time=np.datetime64("2000-02-01"))


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ({}, "12:00:30"),
        ({"indicatorOfUnitOfTimeRange": 13, "forecastTime": 105}, "12:02:15"),
        ({"productDefinitionTemplateNumber": 8, "stepRange": "0-6"}, "18:00:30"),
    ],
)
def test_grib_times_keep_their_seconds(tmp_path, keys, valid):
    (path := tmp_path / "t.grib").write_bytes(grib(dataDate=20200101, second=30, **keys))
    assert read_grid(locate(path)).time == np.datetime64(f"2020-01-01T{valid}")


@pytest.mark.parametrize(("units", "blended"), [(None, False), ("m", True)])
def test_the_classes_of_a_palette_are_not_blended(tmp_path, units, blended):
    kinds = np.tile(np.arange(0, 60, 10, dtype="u1"), (6, 1))
    path = write_raster(tmp_path / "t.tif", kinds, place=(8, 48, 1), set={"units": [units]})
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {10: (0, 255, 0)})
    assert sphpipe.evaluate(path, lat=45.5, lon=10.8) == pytest.approx(23 if blended else 20)


@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")
def test_a_field_with_a_limit_takes_the_method_that_is_asked_for():
    data = rain(np.linspace(-90, 90, 19), np.arange(37) * 360 / 37)
    data[[0, -1]] = 0
    field = sphpipe.build(data, method="matrix-free")
    assert field.evaluate(lat=np.linspace(-80, 80, 300), lon=5.0).min() < 0
