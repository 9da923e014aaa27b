"""What a raster, a point cloud or a geoid states of itself is applied, or else reported."""

import struct
import warnings

import boule
import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from rasterio.shutil import copy
from scipy.io import netcdf_file

import sphpipe
from sphpipe import convert_heights
from sphpipe.errors import InputError
from tests.formats.grids.samples import gdf
from tests.heights.samples import (
    FOOT,
    US_FOOT,
    assert_close,
    cloud,
    heights_in,
    saved,
    write_gtx,
    write_raster,
)

N, PLACE, MARS = 40.0, (8.5, 48.5, 0.01), "IAU_2015:49900"
DEFAULT_FILL = -32767
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


@pytest.fixture
def geoid(tmp_path):
    """N everywhere in a region."""
    return write_gtx(tmp_path / "level.gtx", 46, 6, 1, np.full((6, 6), N))


@pytest.fixture
def both(convert, geoid):
    """The heights that the command and `convert_heights` agree on, and the command's messages."""

    def both(source, to="ellipsoidal", **opening):
        result = convert(source, to=to, ending=".tif")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sphpipe.SphpipeWarning)
            data = convert_heights(geoid, opened(source, **opening), to=to).squeeze()
        mark = data.attrs.get("_FillValue", data.attrs.get("missing_value", np.nan))
        values = data.where(data != mark).values
        values = values * data.attrs.get("scale_factor", 1) + data.attrs.get("add_offset", 0)
        assert_close(values, heights := heights_in(result.path), 1e-3)
        said = [x for x in caught if issubclass(x.category, sphpipe.SphpipeWarning)]
        assert len(said) == result.err.count("warning") - result.err.count("comes out as GeoTIFF")
        return heights, result.err

    return both


@pytest.fixture
def refused(convert, geoid):
    """Assert that the command and `convert_heights` both refuse a file with these words."""

    def refused(source, words, to="orthometric"):
        assert words in convert(source, to=to, ending=".tif", fails=True).err
        with pytest.raises(InputError, match=words):
            convert_heights(geoid, opened(source), to=to)

    return refused


def opened(path, **options):
    if path.suffix == ".nc":
        return xr.load_dataset(path, **options)["z"]
    with rioxarray.open_rasterio(path, **options) as data:
        return data.load()


def directory(keys, minor=0):
    return [1, 1, minor, len(keys), *(x for key in sorted(keys) for x in (key, 0, 1, keys[key]))]


def write_tiff(path, values, keys, minor=0, scale=0, offset=0, items=()):
    numbers = directory({1024: 2, 1025: 1, 2048: 4326} | keys, minor)
    metadata = "".join(f'<Item name="{key}">{text}</Item>' for key, text in dict(items).items())
    tags = [
        (33550, "d", 3, (1, 1, scale)),
        (33922, "d", 6, (0, 0, 0, 6.5, 50.5, offset)),
        (34735, "H", len(numbers), numbers),
        (42112, "s", 0, f"<GDALMetadata>{metadata}</GDALMetadata>"),
    ]
    tifffile.imwrite(path, np.full((4, 4), values), extratags=tags, photometric="minisblack")
    return path


def write_netcdf(path, row, dtype="i2", **attrs):
    with netcdf_file(path, "w") as file:
        for name, values, units in (("lat", [49, 48], "north"), ("lon", [7, 8, 9], "east")):
            file.createDimension(name, len(values))
            (axis := file.createVariable(name, "d", (name,)))[:] = values
            axis.units = f"degrees_{units}"
        (variable := file.createVariable("z", np.dtype(dtype), ("lat", "lon")))[:] = [row, row]
        for key, value in attrs.items():
            setattr(variable, key, value)
    return path


@pytest.mark.parametrize("minor", [0, 1])
@pytest.mark.parametrize(
    ("keys", "to", "shift"),
    [
        ({4096: 5773}, "ellipsoidal", N),
        ({4096: 5703, 4099: 9003}, "ellipsoidal", N / US_FOOT),
        ({4096: 5103, 4099: 9002}, "ellipsoidal", N / FOOT),
        ({4096: 32767, 4098: 5103, 4099: 9005}, "ellipsoidal", N / 0.3047972654),
        ({4096: 4979}, "orthometric", -N),
        ({4096: 5030, 4099: 9002}, "orthometric", -N / FOOT),
        ({4096: 32767, 4098: 6326}, "orthometric", -N),
    ],
)
def test_the_keys_of_a_geotiff_give_scale_unit_and_surface(
    both, refused, tmp_path, minor, keys, to, shift
):
    source = write_tiff(tmp_path / "dem.tif", np.int16(4700), keys, minor, 0.01, 1)
    refused(source, "already", "ellipsoidal" if to == "orthometric" else "orthometric")
    assert_close(both(source, to)[0], 48 + shift, 1e-4)


@pytest.mark.parametrize("to", ["ellipsoidal", "orthometric"])
def test_a_scale_and_a_unit_survive_the_way_there_and_back(convert, tmp_path, to):
    keys = {4096: 5703 if to == "ellipsoidal" else 5030, 4099: 9003}
    source = write_tiff(tmp_path / "dem.tif", np.int16(4700), keys, 0, 0.01, 1)
    there = convert(source, "--keep-type", to=to).path
    assert_close(abs(heights_in(there) - 48), N / US_FOOT, 0.005)
    back = convert(there, "--keep-type", to="ellipsoidal" if to == "orthometric" else "orthometric")
    assert_close(heights_in(back.path), 48, 1e-9)


def test_an_epoch_and_further_images_are_not_dropped_in_silence(convert, tmp_path):
    numbers = [*directory({1024: 2, 2048: 9000, 5120: 0})[:-4], 5120, 34736, 1, 0]
    tags = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, 7, 50, 0))]
    tags += [(34735, "H", len(numbers), numbers), (34736, "d", 1, 2021.5)]
    for _ in range(2):
        tifffile.imwrite(tmp_path / "dem.tif", np.ones((2, 2)), extratags=tags, append=True)
    said = convert(tmp_path / "dem.tif").err
    assert "epoch 2021.5" in said
    assert "several images" in said


@pytest.mark.parametrize(
    ("dtype", "code"), [("f4", -9999), ("f4", -32767), ("i2", -32768), ("u2", 65535)]
)
def test_a_usual_void_code_stays_with_a_warning(both, tmp_path, dtype, code):
    heights, said = both(write_raster(tmp_path / "dem.tif", np.array([[100, code]] * 2, dtype)))
    assert_close(heights, [[100 + N, code]] * 2, 1e-4)
    assert "no nodata value, but 2 pixels" in said


@pytest.mark.parametrize(
    ("options", "height"), [({"nodata": -32768}, -9999), ({"set": {"scales": [0.01]}}, -99.99)]
)
def test_a_void_code_is_a_height_beside_a_nodata_tag_or_in_fine_steps(
    both, tmp_path, options, height
):
    heights, said = both(
        write_raster(tmp_path / "dem.tif", np.full((2, 2), -9999, "i2"), **options)
    )
    assert_close(heights, height + N, 1e-3)
    assert "warning" not in said


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize(
    ("row", "dtype", "attrs"),
    [
        ([550, 550, DEFAULT_FILL], "i2", {}),
        ([5500, 5500, DEFAULT_FILL], "i2", {"scale_factor": np.float64(0.1)}),
        ([550, 550, 9.969209968386869e36], "f4", {}),
        ([550, 550, -999.9], "f4", {"missing_value": np.float64(-999.9)}),
        ([550, 550, -2], "i2", {"_FillValue": np.int16(-1), "missing_value": np.int16(-2)}),
        ([550, 550, 9000], "i2", {"valid_range": np.int16([-500, 8900])}),
        ([550, 550, -600], "f4", {"valid_min": np.float32(-500)}),
        (
            [5500, 5500, 9000],
            "i2",
            {"scale_factor": np.float64(0.1), "valid_range": np.float32([100, 600])},
        ),
    ],
)
def test_netcdfs_missing_values_get_no_height(both, tmp_path, row, dtype, attrs, decoded):
    source = write_netcdf(tmp_path / "dem.nc", row, dtype, **attrs)
    heights, _ = both(source, mask_and_scale=decoded)
    assert_close(heights, [[550 + N, 550 + N, np.nan]] * 2, 1e-4)


@pytest.mark.parametrize(
    "name", ["height_above_mean_sea_level", "bedrock_altitude", "sea_surface_height_above_geoid"]
)
def test_a_standard_name_says_what_heights_are_above(both, refused, convert, tmp_path, name):
    source = write_netcdf(tmp_path / "dem.nc", [550] * 3, standard_name=name, units="ft")
    refused(source, "orthometric already")
    assert_close(both(source)[0], 550 + N / FOOT, 1e-4)
    with rasterio.open(tmp_path / "dem_ellipsoidal.tif") as file:
        assert name not in str(file.tags() | file.tags(1))


@pytest.mark.parametrize(
    "attrs", [{"positive": "down"}, {"standard_name": "sea_floor_depth_below_geoid"}]
)
def test_depths_are_refused(refused, tmp_path, attrs):
    refused(write_netcdf(tmp_path / "dem.nc", [550] * 3, **attrs), "not heights", "ellipsoidal")


@pytest.fixture
def dted(tmp_path):
    place = 8 - 1 / 240, 49 + 1 / 240, 1 / 120
    plain = write_raster(tmp_path / "plain.tif", np.full((121, 121), 550, "i2"), place=place)
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        copy(plain, tmp_path / "n48.dt0", driver="DTED")
    return tmp_path / "n48.dt0"


def test_dted_is_above_sea_level_and_its_conversion_is_not(both, refused, convert, dted):
    refused(dted, "orthometric already")
    assert_close(both(dted)[0], 550 + N, 1e-4)
    with rasterio.open(dted.with_name("n48_ellipsoidal.tif")) as file:
        assert "DTED_VerticalDatum" not in file.tags()


def test_dted_that_fails_its_checksum_is_refused(convert, dted):
    content = bytearray(dted.read_bytes())
    content[-10] ^= 1
    dted.write_bytes(content)
    assert "checksum" in convert(dted, ending=".tif", fails=True).err


def test_the_earths_geoid_is_refused_for_mars(refused, convert, geoid, tmp_path):
    source = write_raster(tmp_path / "mars.tif", crs=MARS, place=PLACE)
    refused(source, "is of Mars, and level.gtx is of Earth")
    points = saved(cloud(crs="IAU_2015:49910"), tmp_path / "mars.las")
    assert "is of Mars" in convert(points, fails=True).err
    assert "same body" in convert(source, "--force").err


@pytest.mark.filterwarnings("ignore:Without a correction series")
@pytest.mark.parametrize("form", ["model", "store", "GeoTIFF", "NetCDF", "DataArray"])
def test_a_geoid_of_mars_serves_mars_alone(tmp_path, form):
    if form in ("model", "store"):
        c = np.zeros((3, 3))
        c[0, 0], c[2, 2] = 1, 1e-5
        mars = boule.Mars2009
        areoid = sphpipe.Model.from_arrays(
            c, 0 * c, kind="gravity", gm=mars.geocentric_grav_const, radius=mars.semimajor_axis
        )
        areoid = sphpipe.build(areoid, quantity="geoid") if form == "store" else areoid
    else:
        areoid = write_raster(tmp_path / "areoid.tif", np.full((8, 8), N), MARS, (5, 52, 1))
        areoid = areoid if form == "GeoTIFF" else opened(areoid).squeeze(drop=True)
    if form == "NetCDF":
        areoid.rename(x="lon", y="lat").rio.write_grid_mapping().to_netcdf(tmp_path / "areoid.nc")
        areoid = tmp_path / "areoid.nc"
    with pytest.raises(InputError, match=r"is of Earth, and .* is of Mars"):
        convert_heights(areoid, opened(write_raster(tmp_path / "earth.tif")), to="ellipsoidal")
    dem = opened(write_raster(tmp_path / "mars.tif", np.zeros((2, 2)), MARS, PLACE))
    bare = dem.drop_vars("spatial_ref").rename(x="lon", y="lat").drop_encoding()
    table = pd.DataFrame({"lat": [48.495], "lon": [8.505], "height": [0.0]})
    with warnings.catch_warnings(action="ignore", category=sphpipe.SphpipeWarning):
        shifts = [convert_heights(areoid, x, to="ellipsoidal") for x in (dem, bare, table)]
    assert_close(shifts[1], shifts[0], 1e-6)
    assert_close(shifts[2].iloc[0, 2], shifts[0][0, 0, 0], 1e-6)
    assert abs(shifts[0]).min() > 1


@pytest.mark.parametrize(
    ("name", "datum"),
    [
        ("EGM08_REGIONAL.gtx", "EGM08_REGIONAL.gtx"),
        ("fitted_to_egm96.gtx", "fitted_to_egm96.gtx"),
        ("egm08_25.gtx", "EGM2008 geoid"),
        ("us_nga_egm96_15.gtx", "EGM96 geoid"),
        ("datum_above_ellipsoid.gtx", "datum_above_ell.gtx"),
    ],
)
def test_only_ngas_own_names_stand_for_its_geoids(convert, geoid, tmp_path, name, datum):
    geoid = geoid.rename(tmp_path / name)
    there = convert(write_raster(tmp_path / "dem.tif"), geoid=geoid, to="orthometric").path
    with rasterio.open(there) as file:
        assert file.tags()["HEIGHT_DATUM"] == datum
        assert ("EGM2008" in file.crs.to_wkt()) == (datum == "EGM2008 geoid")
    assert "warning" not in convert(there, geoid=geoid).err


OWN_WKT = 'VERTCRS["Hao height",VDATUM["Hao"],CS[vertical,1],AXIS["H",up,UNIT["metre",1]]]'


@pytest.mark.parametrize(
    ("items", "keys", "datum", "words"),
    [
        ({"target_crs_epsg_code": 29999}, {}, "grid.tif", "EPSG:29999, which pyproj lacks"),
        (
            {"target_crs_epsg_code": 5717},
            {2048: 29998},
            "Helsinki 1960",
            "EPSG:29998, which pyproj lacks",
        ),
        ({"target_crs_epsg_code": 9672}, {}, "Norwegian Chart Datum", "a depth is a negative"),
        ({"target_crs_epsg_code": 8360}, {}, "Baltic 1957", "Shifted"),
        ({"target_crs_wkt": OWN_WKT.replace('"', "&amp;quot;")}, {}, "Hao", "Shifted"),
    ],
)
def test_the_datums_that_projs_grids_name(convert, tmp_path, items, keys, datum, words):
    items = items | {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"}
    grid = write_tiff(tmp_path / "grid.tif", np.float32(N), keys, items=items)
    source = write_raster(tmp_path / "dem.tif", np.full((2, 2), 10.0))
    result = convert(source, geoid=grid, to="orthometric")
    assert words in result.err
    assert_close(heights_in(result.path), 10 - N, 1e-9)
    with rasterio.open(result.path) as file:
        assert file.tags()["HEIGHT_DATUM"] == datum
    assert_close(heights_in(convert(result.path, geoid=grid).path), 10, 1e-9)


def test_a_grid_of_ground_motion_is_no_geoid(convert, tmp_path):
    grid = write_tiff(tmp_path / "grid.tif", np.float32(0.1), {}, items={"TYPE": "VERTICAL"})
    result = convert(write_raster(tmp_path / "dem.tif"), geoid=grid, fails=True)
    assert "no height datum" in result.err


def write_las(path, keys, wkt=None, bit=False, version="1.4"):
    points, numbers = cloud(version, 1, None), directory({1024: 1, 3072: 32632} | keys)
    records = {34735: struct.pack(f"<{len(numbers)}H", *numbers)}
    if wkt:
        records[2112] = pyproj.CRS(wkt).to_wkt("WKT1_GDAL").encode() + b"\0"
    points.vlrs.extend(laspy.VLR("LASF_Projection", k, "", x) for k, x in records.items())
    points.header.global_encoding.wkt = bit
    return saved(points, path)


def shift_in(result, source):
    return np.asarray(laspy.read(result.path).z) - np.asarray(laspy.read(source).z)


@pytest.mark.parametrize(
    ("version", "bit", "shift"), [("1.4", True, N / US_FOOT), ("1.4", False, N), ("1.2", False, N)]
)
def test_the_wkt_bit_says_which_records_count(convert, tmp_path, version, bit, shift):
    source = write_las(tmp_path / "in.las", {4096: 5703}, "EPSG:32632+6360", bit, version)
    result = convert(source)
    assert_close(shift_in(result, source), shift, 1e-3)
    assert f"only its {'WKT' if bit else 'GeoTIFF keys'} count" in result.err
    back = convert(result.path, to="orthometric")
    assert "differ" not in back.err
    assert_close(shift_in(back, source), 0, 0)


def test_keys_that_do_not_count_state_no_surface(convert, tmp_path):
    source = write_las(tmp_path / "in.las", {3072: 32601, 4096: 5703}, "EPSG:32632", bit=True)
    assert_close(shift_in(convert(source, to="orthometric"), source), -N, 1e-3)


@pytest.mark.parametrize(("code", "metres"), [(9005, 0.3047972654), (9096, 0.9144)])
def test_any_of_epsgs_lengths_is_a_unit_in_las(convert, tmp_path, code, metres):
    source = write_las(tmp_path / "in.las", {4096: 5703, 4099: code})
    assert_close(shift_in(there := convert(source), source), N / metres, 1e-3)
    assert_close(shift_in(convert(there.path, to="orthometric"), source), 0, 0)


@pytest.mark.parametrize(
    ("keys", "to", "words"),
    [
        ({4096: 32767, 4098: 6326}, "ellipsoidal", "ellipsoidal already"),
        ({4096: 6326}, "ellipsoidal", "ellipsoidal already"),
        ({4096: 5171}, "orthometric", "above EGM96 geoid"),
        ({4096: 29999}, "orthometric", "above EPSG:29999"),
        ({4099: 9102}, "orthometric", "none of EPSG's lengths"),
        ({1024: 3}, "orthometric", "geocentric"),
    ],
)
def test_keys_of_las_that_forbid_a_conversion(convert, tmp_path, keys, to, words):
    assert words in convert(write_las(tmp_path / "in.las", keys), to=to, fails=True).err


def test_the_keys_of_las_hold_a_chart_datum(convert, tmp_path):
    items = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", "target_crs_epsg_code": 9287}
    grid = write_tiff(tmp_path / "grid.tif", np.float32(N), {}, items=items)
    there = convert(write_las(tmp_path / "in.las", {}, version="1.2"), geoid=grid, to="orthometric")
    assert "above Lowest Astronomical Tide Netherlands" in convert(there.path).err
    assert "states heights above" not in convert(there.path, "--overwrite", geoid=grid).err


def test_a_math_transform_in_las_is_reported(convert, tmp_path):
    points = cloud()
    points.vlrs.append(laspy.VLR("LASF_Projection", 2111, "", b'PARAM_MT["Affine"]\0'))
    assert "math transform" in convert(saved(points, tmp_path / "in.las")).err


def mapped(mapping, **attrs):
    """N on latitudes and longitudes, with a CF grid mapping."""
    axes = {"lat": np.arange(46.0, 52), "lon": np.arange(6.0, 12)}
    data = xr.DataArray(np.full((6, 6), N), axes, name="z", attrs={"units": "m"} | attrs)
    data.lat.attrs["units"], data.lon.attrs["units"] = "degrees_north", "degrees_east"
    return data.assign_coords(crs=((), 0, mapping)).assign_attrs(grid_mapping="crs")


PLAIN = {"grid_mapping_name": "latitude_longitude"}


@pytest.mark.parametrize("key", ["geoid_name", "geopotential_datum_name"])
def test_a_grid_mapping_that_names_a_geoid_says_orthometric(tmp_path, refused, key):
    mapped(PLAIN | {key: "NAVD88"}).to_netcdf(tmp_path / "z.nc")
    refused(tmp_path / "z.nc", "orthometric already")


def test_srtm_tiles_are_above_the_geoid(tmp_path, refused):
    np.full((1201, 1201), 550, ">i2").tofile(path := tmp_path / "N48E008.hgt")
    refused(path, "orthometric already")


def test_the_z_unit_of_an_arcinfo_grid_is_applied(tmp_path, convert, geoid):
    path = tmp_path / "dem.asc"
    path.write_text("ncols 2\nnrows 2\nxllcorner 8\nyllcorner 48\ncellsize 0.1\n0 0\n0 0\n")
    path.with_suffix(".prj").write_text("Projection GEOGRAPHIC\nDatum WGS84\nZunits FEET\nUnits DD")
    assert_close(heights_in(convert(path, geoid=geoid, ending=".tif").path), N / FOOT, 1e-4)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("ending", ["nc", "zarr", "gdf"])
def test_a_geoid_of_mars_is_known_in_each_format(tmp_path, convert, ending):
    data, path = mapped({"crs_wkt": pyproj.CRS(MARS).to_wkt()}), tmp_path / f"areoid.{ending}"
    if ending == "gdf":
        path.write_bytes(b"radiusrefpot 3396190.0 m\n" + gdf())
    else:
        (data.to_netcdf if ending == "nc" else data.to_zarr)(path)
    dem = write_raster(tmp_path / "dem.tif", place=PLACE)
    assert "is of Mars" in convert(dem, "--method", "linear", geoid=path, fails=True).err


@pytest.mark.parametrize(
    ("mapping", "attrs", "words"),
    [
        ({"semi_major_axis": 6378136.3, "inverse_flattening": 298.257}, {}, "6378136.30 m"),
        ({}, {"standard_name": "surface_altitude"}, "surface_altitude, not a geoid"),
    ],
)
def test_a_grid_that_is_no_height_above_wgs84_is_reported(tmp_path, convert, mapping, attrs, words):
    mapped(PLAIN | mapping, **attrs).to_netcdf(path := tmp_path / "n.nc")
    assert words in convert(write_raster(tmp_path / "dem.tif", place=PLACE), geoid=path).err
