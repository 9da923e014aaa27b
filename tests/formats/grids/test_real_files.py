import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import looks_like_grid, read_grid
from tests.formats.grids.proj_oracle import TOLERANCE, compare

GLOBAL = [
    ("rectilinear_grid_3D.nc", "t"),
    ("uv300.nc", "U"),
    ("hgt.nc", "HGT"),
    ("ice5g_21k_1deg.nc", "Topo"),
]
FUNCTIONALS = ["gravitation", "gravity", "potential"]
GRIBS = ["regular_gg_ml.grib", "reduced_gg.grib"]


@pytest.mark.parametrize(
    ("name", "variable"), [*GLOBAL, ("sst.nc", "TEMP"), ("era5_1995-07-14T12.nc", "t2m")]
)
def test_netcdf_agrees_with_the_netcdf_library(data, name, variable):
    import netCDF4

    grid = read_grid(locate(data / "climate" / name), variable)
    with netCDF4.Dataset(data / "climate" / name) as file:
        np.testing.assert_array_equal(grid, file[variable][:].filled(np.nan))
        for dim in grid.dims[-2:]:
            np.testing.assert_array_equal(grid[dim], file[dim][:])


@pytest.mark.parametrize("name", GRIBS)
def test_grib_agrees_with_cfgrib(data, name):
    path = data / "climate" / name
    grid = read_grid(locate(path))
    with xr.open_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=False) as peer:
        np.testing.assert_array_equal(grid.astype("f4"), peer[grid.name])
        np.testing.assert_array_equal(grid.latitude, peer.latitude)
        np.testing.assert_array_equal(grid.longitude, peer.longitude)
        assert grid.time.values == peer.valid_time.values


@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_gdf_agrees_with_its_own_text(data, functional):
    path = data / "gravity" / f"JGM2_{functional}.gdf"
    grid = read_grid(locate(path))
    lon, lat, values = np.array(path.read_text().split("=\n")[-1].split(), float).reshape(-1, 3).T
    assert grid.size == values.size
    np.testing.assert_array_equal(
        grid.sel(lat=xr.Variable("p", lat), lon=xr.Variable("p", lon)), values
    )


def test_gtx_agrees_with_proj(data):
    from pyproj import Transformer

    path = data / "geoid/egm96_15.gtx"
    grid = read_grid(locate(path))[::30, ::30]
    lon, lat = np.meshgrid(grid.lon, grid.lat)
    proj = Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    np.testing.assert_allclose(grid, proj.transform(lon, lat, 0 * lat)[2], atol=1e-9)


def test_no_model_is_taken_for_a_grid(data):
    models = [*data.glob("gravity/*"), *data.glob("magnetic/*"), *data.glob("climate/sph*")]
    taken = [
        path.name for path in models if looks_like_grid(locate(path), path.read_bytes()[:65536])
    ]
    assert sorted(taken) == [f"JGM2_{functional}.gdf" for functional in FUNCTIONALS]


@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        *((f"climate/{name}", variable) for name, variable in GLOBAL),
        *((f"climate/{name}", None) for name in GRIBS),
        *((f"gravity/JGM2_{functional}.gdf", None) for functional in FUNCTIONALS),
    ],
)
def test_a_built_field_gives_the_files_values_at_its_nodes(data, name, variable):
    field = sphpipe.build(data / name, variable=variable)
    grid = read_grid(locate(data / name), variable)
    lat, lon = (
        next(grid[key] for key in grid.coords if key.lower()[:3] == axis) for axis in ("lat", "lon")
    )
    lat, lon = (axis.values.ravel()[::7] for axis in xr.broadcast(lat, lon))
    given = grid.values.reshape(-1, grid.size // np.prod(grid.shape[:-2], dtype=int))[:, ::7]
    if grid.encoding["dtype"] == np.float32 and "uv300" in name:
        # Its Gaussian latitudes are rounded to float32.
        exact = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))
        lat = exact[np.abs(lat[:, None] - exact).argmin(axis=1)]
    found = np.reshape(field.evaluate(lat=lat, lon=lon), given.shape)
    assert np.abs(found - given).max() <= field.error_bound


@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("climate/sst.nc", None),
        ("climate/era5_1995-07-14T12.nc", "t2m"),
        ("heights/elev.tif", None),
    ],
)
def test_regional_and_gappy_grids_give_their_values_at_their_nodes(data, name, variable):
    field, grid = (
        sphpipe.build(data / name, variable=variable),
        read_grid(locate(data / name), variable),
    )
    lat, lon = (grid[dim].values.astype(float) for dim in grid.dims[-2:])
    found = field.evaluate(lat=lat[:, None], lon=lon)
    np.testing.assert_allclose(found, grid, rtol=0, atol=field.error_bound)


@pytest.mark.parametrize("name", ["us_noaa_g2018p0", "nl_nsgi_nlgeo2018", "de_bkg_gcg2016"])
@pytest.mark.filterwarnings("ignore:.*got no value")
def test_national_geoids_agree_with_proj(data, name):
    path = data / "geoid" / f"{name}.tif"
    found = compare(path, sphpipe.build(path))
    assert found.worst <= TOLERANCE
    assert found.only_proj == 0


def test_a_projection_stated_by_parameters_places_pixels_as_gdal_does(data):
    rasterio = pytest.importorskip("rasterio")
    from rasterio.warp import transform

    path, rows, columns = data / "heights/olinda_dem_utm25s.tif", [1, 50, 99], [7, 100, 3]
    with rasterio.open(path) as image:
        lon, lat = transform(image.crs, "EPSG:4326", *image.xy(rows, columns))
        expected = image.read(1)[rows, columns]
    found = sphpipe.build(path, method="linear").evaluate(lat=lat, lon=lon)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
