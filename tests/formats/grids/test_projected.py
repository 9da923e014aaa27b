"""Projected files. Each holds a plane in its own x and y, which every method reproduces."""

import sys

import numpy as np
import pytest
import xarray as xr
from pyproj import Proj

import sphpipe
from sphpipe.errors import InputError
from tests.formats.grids.samples import geotiff, saved

ROWS, COLUMNS = np.indices((8, 9))
PLANE = 3.0 * ROWS + COLUMNS
UTM_PLACE = {33550: (1000, 1000, 0), 33922: (0, 0, 0, 4e5, 5e6, 0)}
SPHERE = {"earth_radius": 6371229.0}
LAMBERT = SPHERE | {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "longitude_of_central_meridian": 10.0,
    "latitude_of_projection_origin": 45.0,
    "false_easting": 400.0,
}
POLAR = SPHERE | {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def unrotated(x, y, inverse):
    """The rotated origin lies at 50.75° N, 18° E."""
    x, y, tilt = np.radians(x), np.radians(y), np.radians(50.75)
    out, up = np.cos(y) * np.cos(x), np.sin(y)
    out, up = out * np.cos(tilt) - up * np.sin(tilt), out * np.sin(tilt) + up * np.cos(tilt)
    return 18 + np.degrees(np.arctan2(np.cos(y) * np.sin(x), out)), np.degrees(np.arcsin(up))


CF = {
    "lambert": (
        LAMBERT,
        "km",
        50,
        Proj("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=10 +x_0=4e5 +R=6371229 +units=km"),
    ),
    "polar": (POLAR, "m", 1e5, Proj("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +R=6371229")),
    "rotated": (ROTATED, "degrees", 2, unrotated),
}


def cf_dataset(kind, with_degrees):
    mapping, units, step, projection = CF[kind]
    y, x = (ROWS - 4.0) * step, (COLUMNS - 4.0) * step
    dims = ("rlat", "rlon") if kind == "rotated" else ("y", "x")
    coords = {d: (d, v, {"units": units}) for d, v in zip(dims, (y[:, 0], x[0]), strict=True)}
    if with_degrees:
        lon, lat = projection(x, y, inverse=True)
        coords |= {"lat": (dims, lat), "lon": (dims, lon)}
    variables = {"t": (dims, PLANE, {"grid_mapping": "crs"}), "crs": ((), b"", mapping)}
    return xr.Dataset(variables, coords)


@pytest.mark.parametrize("with_degrees", [False, True])
@pytest.mark.parametrize("kind", CF)
def test_a_cf_grid_mapping_is_followed(tmp_path, kind, with_degrees):
    cf_dataset(kind, with_degrees).to_netcdf(tmp_path / "t.nc")
    *_, step, projection = CF[kind]
    row, column = np.random.default_rng(0).uniform(0, 7, (2, 50))
    lon, lat = projection((column - 4) * step, (row - 4) * step, inverse=True)
    found = sphpipe.build(tmp_path / "t.nc").evaluate(lat=lat, lon=lon)
    np.testing.assert_allclose(found, 3 * row + column, rtol=0, atol=1e-8)


def test_zarr_carries_its_grid_mapping(tmp_path):
    data = cf_dataset("rotated", False).assign(crs=((), 0, ROTATED))
    data.to_zarr(tmp_path / "t.zarr", zarr_format=2)
    assert sphpipe.build(tmp_path / "t.zarr").evaluate(lat=50.75, lon=18) == pytest.approx(16)


def test_latitudes_that_contradict_the_projection_give_a_warning():
    data = cf_dataset("lambert", True)
    with pytest.warns(sphpipe.SphpipeWarning, match="steps from where its projection puts"):
        sphpipe.build(data.assign_coords(lat=data.lat + 0.5))


def test_a_curvilinear_or_unstructured_file_is_sent_to_evaluate(tmp_path):
    curved = cf_dataset("lambert", True).drop_vars(["crs", "x", "y"])
    mesh = curved.stack(cell=("y", "x"), create_index=False)
    for k, data in enumerate([curved, mesh]):
        data.to_netcdf(tmp_path / f"{k}.nc")
        with pytest.raises(InputError, match=r"sphpipe\.evaluate"):
            sphpipe.build(tmp_path / f"{k}.nc")


@pytest.mark.parametrize(
    ("keys", "units"),
    [({3072: 32633}, "m"), ({3072: 32767, 3074: 16033, 3076: 9002}, "ft")],
)
def test_a_projected_geotiff_is_placed_by_its_keys(tmp_path, keys, units):
    if units == "ft":
        pytest.importorskip("rasterio")
    saved(tmp_path, geotiff(PLANE, {1024: 1, 1025: 1} | keys, UTM_PLACE))
    utm = Proj(f"+proj=utm +zone=33 +datum=WGS84 +units={units}")
    lon, lat = utm(4e5 + 2750, 5e6 - 4000, inverse=True)
    found = sphpipe.build(tmp_path / "field").evaluate(lat=lat, lon=lon)
    assert found == pytest.approx(3 * 3.5 + 2.25, abs=1e-8)


def test_a_projection_without_a_code_asks_for_rasterio(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    saved(tmp_path, geotiff(PLANE, {1024: 1, 3072: 32767, 3074: 16033}, UTM_PLACE))
    with pytest.raises(InputError, match="install rasterio"):
        sphpipe.build(tmp_path / "field")


@pytest.mark.parametrize("mapping", [{"spatial_ref": "EPSG:4326"}, {"grid_mapping_name": "latlon"}])
def test_a_loosely_named_mapping_leaves_a_global_grid_band_limited(tmp_path, mapping):
    lat = ("lat", np.linspace(-90, 90, 9), {"axis": "Y"})
    lon = ("lon", np.arange(0, 360, 22.5), {"axis": "X"})
    values = np.sin(np.radians(lat[1]))[:, None] + 0 * lon[1]
    variables = {"t": (("lat", "lon"), values, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}
    xr.Dataset(variables, {"lat": lat, "lon": lon}).to_netcdf(tmp_path / "t.nc")
    field = sphpipe.build(tmp_path / "t.nc")
    assert abs(field.evaluate(lat=30, lon=5) - 0.5) <= field.error_bound
