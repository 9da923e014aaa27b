"""`sphpipe grid`: each format is read by another library, and compared with sums at points."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
import zarr
from pyshtools.expand import MakeGridPoint

import sphpipe
from sphpipe.gridding import bands, sheet
from workflows import generated

BOX = ("--step", "2.5", "--region", "-20,30,-15,40")
LAT, LON = np.arange(40, -16, -2.5), np.arange(-20, 31, 2.5)


@pytest.fixture(autouse=True)
def small_bands(monkeypatch, tmp_path):
    monkeypatch.setattr(bands, "_MOST_ROWS", 8)
    monkeypatch.setattr(sheet, "_VALUES_AT_ONCE", 150)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "model.gfc"
    generated.gravity_model(40).to_file(path)
    return path


@pytest.fixture
def grid(run):
    def grid(*arguments):
        result = run("grid", *arguments)
        assert result.code == 0, result.err
        return result

    return grid


def at_points(source, lat, lon, **options):
    return sphpipe.evaluate(source, lat=lat, lon=lon, plan="direct", **options)


def by_gdal(path):
    """Values, y and x of the pixels' centres, and the tags."""
    with rasterio.open(path) as image:
        t, (rows, columns) = image.transform, image.shape
        y, x = t.f + t.e * (np.arange(rows) + 0.5), t.c + t.a * (np.arange(columns) + 0.5)
        return image.read(masked=True).astype(float).filled(np.nan), y, x, image.tags()


def gdf_table(path):
    text = path.read_text().partition("end_of_head")
    header = dict(line.split()[:2] for line in text[0].splitlines() if len(line.split()) > 1)
    return header, np.loadtxt(text[2].splitlines()[1:])


def write_raster(path, crs, west, north, pixel):
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(path, "w", "GTiff", 12, 9, 1, crs, transform, "int16") as image:
        image.write(np.ones((1, 9, 12), "int16"))
    return transform


@pytest.mark.parametrize(
    "nodes",
    [
        ("--step", "30"),
        ("--step", "22.5", "--region", "0,360,-90,90"),
        ("--step", "7", "--region", "170,-169,-14,7"),
    ],
)
def test_a_series_gives_the_sums_of_pyshtools(grid, nodes):
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, 91, 91)))
    s[:, 0] = 0
    sphpipe.Model.from_arrays(c, s).to_file("series.txt")
    grid("series.txt", *nodes, "-o", "out.nc")
    found = xr.load_dataarray("out.nc", engine="netcdf4")
    lat, lon = np.meshgrid(found.lat, found.lon, indexing="ij")
    expected = MakeGridPoint(np.array([c, s]), lat.ravel(), lon.ravel())
    assert np.abs(found.values.ravel() - expected).max() <= found.error_bound < 1e-7


@pytest.mark.parametrize("quantity", ["gravity_anomaly", "gravity", "gradient"])
def test_rows_give_the_sums_at_points_at_a_height(grid, model, quantity):
    grid(model, "--quantity", quantity, "--height", 4000, "--step", 15, "-o", "out.zarr")
    group = zarr.open_group("out.zarr", mode="r")
    lat, lon, found = group["lat"][:], group["lon"][:], group[quantity]
    assert (lat[[0, -1]].tolist(), lon[[0, -1]].tolist()) == ([90, -90], [-180, 165])
    expected = at_points(model, lat[:, None], lon, quantity=quantity, height=4000)
    assert np.abs(found[:] - expected).max() <= 2 * found.attrs["error_bound"] < 1e-6
    assert group.attrs["height"] == 4000


def test_a_magnetic_model_has_a_band_for_each_component_at_its_time(grid, tmp_path):
    generated.write_magnetic_model(tmp_path / "model.shc")
    grid("model.shc", "--time", "2022-03-04", *BOX, "-o", "out.tif")
    values, _, _, tags = by_gdal("out.tif")
    expected = at_points("model.shc", LAT[:, None], LON, time="2022-03-04")
    assert np.abs(values - expected).max() <= float(tags["error_bound"]) <= 0.01
    assert tags["time"] == "2022-03-04"
    with rasterio.open("out.tif") as image:
        assert image.descriptions == ("magnetic_east", "magnetic_north", "magnetic_up")


def test_a_series_of_models_is_blended_in_time(grid):
    first = generated.gravity_model(30)
    first.to_file("1.gfc")
    constants = {"kind": "gravity", "gm": first.gm, "radius": first.radius}
    sphpipe.Model.from_arrays(first.c, -first.s, **constants).to_file("2.gfc")
    files, options = ["1.gfc", "2.gfc"], {"quantity": "potential", "epochs": [2010, 2011]}
    flags = "--quantity", "potential", "--epochs", "2010,2011", "--time", 2010.25
    grid(*files, *flags, *BOX, "-o", "out.nc")
    found = xr.load_dataarray("out.nc")
    expected = at_points(files, LAT[:, None], LON, time=2010.25, **options)
    assert np.abs(found - expected).max() <= 2 * found.error_bound < 1e-4


@pytest.mark.parametrize("name", ["geoid.tif", "geoid.gtx"])
def test_proj_and_gdal_read_a_geoid_as_it_is(grid, model, tmp_path, name):
    grid(model, "--quantity", "height_anomaly", *BOX, "-o", name)
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    (values,), y, x, _ = by_gdal(name)
    assert (y.tolist(), x.tolist()) == (LAT.tolist(), LON.tolist())
    assert (values == expected.astype("f4")).all()
    pipeline = f"+proj=vgridshift +grids={tmp_path / name} +multiplier=1"
    lon, lat = np.meshgrid(LON, LAT)
    shifts = pyproj.Transformer.from_pipeline(pipeline).transform(lon, lat, 0 * lat)[2]
    np.testing.assert_allclose(shifts, values, rtol=0, atol=1e-9)


def test_a_geoids_geotiff_states_projs_profile(grid, model):
    grid(model, "--quantity", "height_anomaly", *BOX, "-o", "out.tif")
    with rasterio.open("out.tif") as image:
        assert image.tags()["TYPE"] == "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
        assert image.tags()["AREA_OR_POINT"] == "Point"
        assert (image.descriptions, image.units) == (("geoid_undulation",), ("metre",))
        assert (image.crs.to_epsg(), image.dtypes) == (4979, ("float32",))


def test_a_tight_tolerance_gives_float64_or_is_refused(grid, run, model, tmp_path):
    asked = model, "--quantity", "height_anomaly", "--tolerance", 1e-8, *BOX
    grid(*asked, "-o", "out.tif")
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    assert np.abs(by_gdal("out.tif")[0] - expected).max() <= 1e-8
    assert "GTX holds float32" in run("grid", *asked, "-o", "out.gtx").err
    assert [path.name for path in tmp_path.iterdir()] == ["out.tif"]


def test_a_value_that_is_gtxs_mark_of_a_gap_stays_a_value(grid):
    values = np.full((len(LAT), len(LON)), -88.8888)
    xr.DataArray(values, {"lat": LAT, "lon": LON}, name="n", attrs={"units": "m"}).to_netcdf("n.nc")
    grid("n.nc", "--method", "nearest", *BOX, "-o", "out.gtx")
    found = np.fromfile("out.gtx", ">f4", offset=40)
    assert (found != np.float32(-88.8888)).all()
    assert np.abs(found.astype(float) + 88.8888).max() < 8e-6


def test_gdf_is_read_as_text_and_by_sphpipe(grid, model, tmp_path):
    grid(model, "--quantity", "gravity_anomaly", *BOX, "-o", "out.gdf")
    header, table = gdf_table(tmp_path / "out.gdf")
    expected = at_points(model, table[:, 1], table[:, 0], quantity="gravity_anomaly")
    assert np.abs(table[:, 2] - expected).max() <= 2 * float(header["error_bound"])
    assert (table[:2, :2].tolist(), header["unit"]) == ([[-20, 40], [-17.5, 40]], "mgal")
    again = sphpipe.evaluate("out.gdf", lat=table[:, 1], lon=table[:, 0], method="nearest")
    np.testing.assert_allclose(again, table[:, 2], rtol=1e-7)


@pytest.mark.parametrize(
    ("crs", "corner"),
    [
        ("EPSG:32632", (4e5, 5.5e6, 9000)),
        ("EPSG:4289", (5, 53, 0.1)),
        ("EPSG:4326", (5, 53, 0.07)),
    ],
)
def test_like_gives_the_pixels_and_system_of_a_raster(grid, model, crs, corner):
    transform = write_raster("dem.tif", crs, *corner)
    _, y, x, _ = by_gdal("dem.tif")
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    expected = at_points(model, lat, lon, quantity="gravity_anomaly")
    for like, name in (("dem.tif", "out.tif"), ("dem.tif", "out.nc"), ("out.nc", "again.tif")):
        grid(model, "--quantity", "gravity_anomaly", "--like", like, "-o", name)
        with rasterio.open(name) as image:
            assert image.transform.almost_equals(transform, 1e-9)
            assert image.crs.to_epsg() == int(crs[5:])
            np.testing.assert_allclose(image.read(1), expected, rtol=0, atol=1e-5)


def test_like_keeps_uneven_rows_and_their_order_where_the_format_can(grid, run, model):
    coords = {"latitude": [-60.0, -10, 0, 45], "longitude": [30.0, 20, 10]}
    xr.Dataset(dict.fromkeys("uv", (list(coords), np.ones((4, 3)))), coords).to_netcdf("like.nc")
    asked = model, "--quantity", "potential", "--like", "like.nc"
    grid(*asked, "-o", "out.nc")
    found, (lat, lon) = xr.load_dataarray("out.nc"), map(np.array, coords.values())
    expected = at_points(model, lat[:, None], lon, quantity="potential")
    assert np.abs(found.values - expected).max() <= 2 * found.error_bound
    assert "evenly spaced" in run("grid", *asked, "-o", "out.tif").err


def test_rows_from_the_south_and_columns_from_the_east_are_turned_for_gdal(grid, model):
    coords = {"lat": LAT[::-1], "lon": LON[::-1]}
    xr.DataArray(np.ones((len(LAT), len(LON))), coords, name="a").to_netcdf("like.nc")
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    for name in ("out.tif", "out.gtx"):
        grid(model, "--quantity", "height_anomaly", "--like", "like.nc", "-o", name)
        assert (by_gdal(name)[0] == expected.astype("f4")).all()


def test_nodes_outside_a_store_are_an_error_or_gaps(grid, run, model, tmp_path):
    field = sphpipe.build(model, "store.zarr", quantity="height_anomaly", region=(0, 20, 0, 20))
    assert "--outside nan" in run("grid", "store.zarr", *BOX, "-o", "out.tif").err
    assert not (tmp_path / "out.tif").exists()
    inside = ((LAT >= 0) & (LAT <= 20))[:, None] & (LON >= 0) & (LON <= 20)
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    for name in ("out.tif", "out.gtx"):
        result = grid("store.zarr", *BOX, "--outside", "nan", "-o", name)
        assert f"{(~inside).sum()} nodes got no value" in result.err
        (values,) = by_gdal(name)[0]
        assert (np.isnan(values) == ~inside).all()
        assert np.nanmax(np.abs(values - expected)) <= field.error_bound + 4e-6


@pytest.mark.parametrize("reference", ["frame", "geoid"])
def test_the_frame_and_the_geoid_are_applied_and_stated(grid, model, tmp_path, reference):
    xr.DataArray(
        np.full((len(LAT), len(LON)), 40.0), {"lat": LAT, "lon": LON}, attrs={"units": "m"}
    ).to_netcdf("n.nc")
    given = {"frame": "ecef", "geoid": "n.nc"}[reference]
    for name in ("out.nc", "out.gdf"):
        grid(
            model,
            "--quantity",
            "gravitation",
            "--height",
            10,
            f"--{reference}",
            given,
            *BOX,
            "-o",
            name,
        )
    same = {"frame": "ecef", "height": 10} if reference == "frame" else {"height": 50}
    expected = at_points(model, LAT[:, None], LON, quantity="gravitation", **same)
    found, (header, table) = xr.load_dataset("out.nc"), gdf_table(tmp_path / "out.gdf")
    assert np.abs(found.gravitation - expected).max() <= 1e-8
    assert np.abs(table[:, 2] - 1e5 * np.linalg.norm(expected, axis=0).ravel()).max() <= 2e-3
    assert found.attrs[{"frame": "frame", "geoid": "height_geoid"}[reference]] == given
    assert (header[reference], "height_over_ell" in header) == (given, reference == "frame")
    assert found.component[0] == {"frame": "x", "geoid": "east"}[reference]


def test_a_grids_times_stay_a_dimension_or_are_interpolated(grid):
    times = np.array(["2020-01-01", "2020-01-03"], "M8[ns]")
    values = np.arange(2.0)[:, None, None] + LAT[:, None] + 2 * LON
    xr.DataArray(values, {"time": times, "lat": LAT, "lon": LON}, name="t").to_netcdf("t.nc")
    asked = "t.nc", "--method", "linear", "--step", 1, "--region", "0,4,0,3"
    grid(*asked, "-o", "all.zarr")
    grid(*asked, "--time", "2020-01-02", "--name", "noon", "-o", "one.nc")
    found = xr.load_dataset("all.zarr", engine="zarr", consolidated=False).t
    plane = (found.lat + 2 * found.lon).values
    assert (found.time == times).all()
    np.testing.assert_allclose(found, [plane, plane + 1], atol=1e-5)
    np.testing.assert_allclose(xr.load_dataset("one.nc").noon, plane + 0.5, atol=1e-5)


def test_a_tight_store_is_not_rounded_and_proj_reads_that_too(grid, model, tmp_path):
    sphpipe.build(model, "store.zarr", quantity="height_anomaly", tolerance=1e-8)
    grid("store.zarr", *BOX, "-o", "out.tif")
    pipeline = f"+proj=vgridshift +grids={tmp_path / 'out.tif'} +multiplier=1"
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    assert np.abs(by_gdal("out.tif")[0] - expected).max() <= 1e-8
    shift = pyproj.Transformer.from_pipeline(pipeline).transform(LON[3], LAT[4], 0)[2]
    # PROJ itself rounds to float32.
    assert shift == pytest.approx(expected[4, 3], rel=1e-7)


@pytest.mark.parametrize("name", ["out.zarr", "out.gtx"])
def test_output_goes_to_a_bucket_and_is_replaced_there(grid, model, tmp_path, name):
    url, asked = f"memory://{tmp_path.name}/{name}", (model, "--quantity", "height_anomaly")
    grid(*asked, "--step", 15, "-o", url)
    grid(*asked, *BOX, "-o", url, "--overwrite")
    found = sphpipe.evaluate(url, lat=LAT[:, None], lon=LON, method="nearest")
    expected = at_points(model, LAT[:, None], LON, quantity="height_anomaly")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_another_planets_grid_is_not_called_wgs_84(grid):
    c, s = generated.gravity_model(24).to_arrays()
    mars = {"kind": "gravity", "gm": 4.2828e13, "radius": 3396e3}
    sphpipe.Model.from_arrays(c, s, **mars).to_file("mars.gfc")
    grid("mars.gfc", "--quantity", "potential", *BOX, "-o", "out.tif")
    with rasterio.open("out.tif") as image:
        assert pyproj.CRS(image.crs).ellipsoid.semi_minor_metre == 3396e3


def test_a_cluster_gives_the_same_bits(grid, model, client):
    asked = model, "--quantity", "deflection", *BOX
    grid(*asked, "-o", "here.nc")
    grid(*asked, "-o", "there.nc", "--scheduler", client.scheduler.address)
    xr.testing.assert_identical(xr.load_dataset("here.nc"), xr.load_dataset("there.nc"))


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_output_is_replaced_only_if_asked_and_only_by_a_whole_one(
    grid, run, model, tmp_path, monkeypatch, name
):
    asked = model, "--quantity", "potential", "-o", name
    grid(*asked, "--step", 90)
    assert "--overwrite" in run("grid", *asked, "--step", 45).err
    grid(*asked, "--step", 45, "--overwrite")

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(sheet.Sheet, "get", fail)
    assert "No space left" in run("grid", *asked, "--step", 30, "--overwrite").err
    assert xr.load_dataarray(name, **({"consolidated": False} if "zarr" in name else {})).shape == (
        5,
        8,
    )
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_like_refuses_a_file_without_rows_and_columns(run, model):
    xr.Dataset(dict.fromkeys(("lat", "lon", "u", "v"), ("node", [1.0, 2, 4]))).to_netcdf("mesh.nc")
    result = run("grid", model, "--quantity", "potential", "--like", "mesh.nc", "-o", "out.nc")
    assert "no field with rows and columns" in result.err


def test_another_zarr_is_never_replaced(run, model):
    sphpipe.build(model, "store.zarr", quantity="height_anomaly")
    result = run("grid", "store.zarr", "--step", 30, "-o", "store.zarr", "--overwrite")
    assert "never replaced" in result.err
    assert sphpipe.open_field("store.zarr").name == "height_anomaly"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o a.tif", "either --step"),
        ("-o a.tif --like b.tif --region 0,1,0,1", "either --step"),
        ("-o a.png --step 1", "names no format"),
        ("-o a.tif --step 0", "not a step"),
        ("-o a.tif --step 1/0", "not a step"),
        ("-o a.tif --step 7", "Give --step 6.92307692308"),
        ("-o a.tif --step 1e-9", "larger --step"),
        ("-o a.tif --step 1 --region 0,1,5,4", "not a box"),
        ("-o a.tif --step 30 --height nan", "no height"),
        ("-o a.tif --step 30 --time soon", "--time"),
        ("-o a.gtx --step 30", "one layer in metres"),
    ],
)
def test_bad_requests_are_explained(run, model, tmp_path, arguments, message):
    result = run("grid", model, "--quantity", "gravity", *arguments.split())
    assert (result.code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.err


@pytest.mark.parametrize("step", ["2.5m", "150s", "1/24", "0.0416667"])
def test_a_step_has_several_spellings(grid, model, step):
    grid(model, "--quantity", "potential", "--step", step, "--region", "0,1,0,1", "-o", "a.nc")
    assert (xr.load_dataarray("a.nc").lon == np.arange(25) / 24).all()


def test_build_to_a_tif_names_this_command(run, model):
    assert "sphpipe grid" in run("build", model, "a.tif", "--quantity", "height_anomaly").err


@pytest.mark.parametrize(
    ("quantity", "tolerance"), [("potential", 1e-6), ("gravitation", 1e-7), ("gravity", 1e-7)]
)
def test_jgm2_agrees_with_the_icgem_service(grid, data, tmp_path, quantity, tolerance):
    theirs = data / "gravity" / f"JGM2_{quantity}.gdf"
    grid(data / "gravity/JGM2.gfc", "--quantity", quantity, "--like", theirs, "-o", "out.gdf")
    (header, table), (stated, expected) = gdf_table(tmp_path / "out.gdf"), gdf_table(theirs)
    if quantity != "potential":
        # At the poles ICGEM gives only the vertical part, which is up to 1e-4 mGal less.
        poles = np.abs(table[:, 1]) == 90
        lon, lat, _ = table[poles].T
        level = at_points(data / "gravity/JGM2.gfc", lat, lon, quantity=quantity)[:2] / 1e-5
        expected[poles, 2] = np.hypot(expected[poles, 2], np.hypot(*level))
    np.testing.assert_allclose(table, expected, rtol=0, atol=tolerance)
    for key in ("functional", "unit", "refsysname", "max_used_degree", "number_of_gridpoints"):
        assert header[key] == stated[key]


def test_a_national_geoid_keeps_its_values_and_its_datums(grid, data):
    source = data / "geoid/nl_nsgi_nlgeo2018.tif"
    grid(source, "--step", 0.1, "--region", "4,6,51,53", "-o", "out.tif")
    (values,), y, x, tags = by_gdal("out.tif")
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={source} +multiplier=1")
    expected = shift.transform(*np.meshgrid(x, y), 0 * values)[2]
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-5)
    assert tags["target_crs_epsg_code"] == "5709"
    with rasterio.open("out.tif") as image, rasterio.open(source) as own:
        assert pyproj.CRS(image.crs).datum == pyproj.CRS(own.crs).datum
