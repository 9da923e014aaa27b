"""Points in other reference systems. pyproj makes them from known latitudes and longitudes."""

from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)
MODEL = sphpipe.Model.from_arrays(C, S)
MASS = sphpipe.Model.from_arrays([[1]], [[0]], kind="gravity", gm=4e14, radius=6e6)
LAT, LON, HEIGHT = np.array([[47.5, 48, 50.25, 53], [7, 9.5, 11, 8], [10, 500, 2500, 8000]])
TRUTH, UTM = direct_sum(C, S, LAT, LON), "EPSG:32632"


def placed(crs, *axes):
    return pyproj.Transformer.from_crs(4979, crs, always_xy=True).transform(*axes or (LON, LAT))


X, Y = placed(UTM)
XYZ = dict(zip("xyz", placed(4978, LON, LAT, HEIGHT), strict=True))
POTENTIAL = 4e14 / np.linalg.norm(list(XYZ.values()), axis=0)


@pytest.fixture(scope="module")
def field():
    return sphpipe.build(MODEL)


@pytest.fixture(scope="module")
def potential():
    return sphpipe.build(MASS, quantity="potential", heights=(0, 9000), ellipsoid="WGS84")


def check(values, field, truth=TRUTH):
    assert np.abs(np.asarray(values) - truth).max() <= field.error_bound


# Northing first, grads from Paris, and feet.
@pytest.mark.parametrize(
    "crs", [UTM, 4326, 3035, 4807, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"]
)
def test_x_is_the_easting_in_every_system(field, crs):
    x, y = placed(crs)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    check(field.evaluate(x=x, y=y, crs=crs), field, direct_sum(C, S, lat, lon))


@pytest.mark.parametrize(
    "wrap",
    [
        pd.Series,
        lambda x: xr.DataArray(x, dims="point"),
        lambda x: xr.DataArray(x, dims="point").chunk(2),
        lambda x: da.from_array(x, 3),
        lambda x: dd.from_pandas(pd.Series(x), 2),
    ],
)
def test_values_are_of_the_points_kind(field, potential, wrap):
    values = field.evaluate(x=wrap(X), y=wrap(Y), crs=UTM)
    assert type(values) is type(wrap(X))
    assert (getattr(values, "chunks", None) is None) == (getattr(wrap(X), "chunks", None) is None)
    check(values, field)
    solid = {role: wrap(values) for role, values in XYZ.items()}
    check(potential.evaluate(**solid, crs=4978), potential, POTENTIAL)


def test_scalars_grids_gaps_and_units(field):
    check(field.evaluate(x=X[0], y=Y[0], crs=UTM), field, TRUTH[0])
    check(field.evaluate(x=da.from_array(X, 2), y=Y[:, None], crs=UTM).compute().diagonal(), field)
    x = xr.DataArray(X / 1000, dims="x", attrs={"units": "km"})
    check(field.evaluate(x=x, y=xr.DataArray(Y, dims="y"), crs=UTM).values.diagonal(), field)
    assert np.isnan(field.evaluate(x=[np.nan, X[0]], y=Y[0], crs=UTM)).tolist() == [True, False]
    check(field.assign(pd.DataFrame({"x (km)": X / 1000, "y": Y}), crs=UTM).series, field)


def test_geocentric_points_need_no_heights_and_no_build(field):
    check(field.evaluate(**XYZ, crs=4978), field)
    check(sphpipe.evaluate(MODEL, x=X, y=Y, crs=UTM), field)
    check(sphpipe.evaluate(field, x=X, y=Y, crs=UTM), field)


@pytest.mark.parametrize("ellipsoid", ["WGS84", "sphere"])
def test_geocentric_points_are_put_on_the_field_s_own_ellipsoid(ellipsoid):
    far = {role: 4 * values for role, values in XYZ.items()}
    values = sphpipe.evaluate(MASS, **far, crs=4978, quantity="potential", ellipsoid=ellipsoid)
    assert np.abs(values / (POTENTIAL / 4) - 1).max() < 1e-12


def test_heights_of_a_system_are_converted_or_refused(potential):
    feet = "+proj=utm +zone=32 +datum=WGS84 +vunits=ft"
    check(potential.evaluate(x=X, y=Y, z=HEIGHT / 0.3048, crs=feet), potential, POTENTIAL)
    check(potential.evaluate(x=X, y=Y, height=HEIGHT, crs=UTM), potential, POTENTIAL)
    table = pd.DataFrame({"x": X, "y": Y, "h": HEIGHT})
    check(potential.assign(table, crs=UTM).potential, potential, POTENTIAL)
    for crs, role in (feet, "height"), (UTM, "z"), (f"{UTM}+5773", "z"), (f"{UTM}+5773", "height"):
        with pytest.raises(SphpipeError, match="above the ellipsoid"):
            potential.evaluate(x=X, y=Y, crs=crs, **{role: HEIGHT})
        with pytest.raises(SphpipeError, match="above the ellipsoid"):
            potential.assign(table, crs=crs, **{role: "h"})
    with pytest.warns(SphpipeWarning, match="not in metres"):
        potential.evaluate(x=1e6, y=2e5, height=5, crs=2263)


@pytest.mark.parametrize(
    ("points", "cure"),
    [
        ({"x": Y, "y": X, "crs": UTM}, "Exchange them"),
        ({"x": LON, "y": LAT, "crs": UTM}, "If those are degrees"),
        ({"x": X, "y": Y, "crs": 4326}, "not on the globe"),
        ({"lat": Y, "lon": X, "crs": UTM}, "Use x= and y="),
        ({"x": X, "y": Y}, "needs a reference system"),
        ({"x": X, "y": Y, "crs": 4978}, "lack z="),
        ({"x": 4000, "y": 600, "z": 4800, "crs": 4978}, "from the centre"),
        ({"x": X, "y": Y, "crs": "EPSG:5773"}, "does not place points"),
        ({"x": X, "y": Y, "crs": "UTM"}, "is unknown"),
        ({"x": X, "y": Y[:3], "crs": UTM}, "do not broadcast"),
        ({"lat": 1}, "lack lon="),
    ],
)
def test_points_that_cannot_be_meant_are_refused(field, points, cure):
    with pytest.raises(SphpipeError, match=cure):
        field.evaluate(**points)


def test_a_system_that_calls_its_northing_x_gets_a_warning(field):
    x, y = placed(2180, [19.0], [52.0])
    with pytest.warns(SphpipeWarning, match="calls its northing X"):
        field.evaluate(x=x, y=y, crs=2180)


def test_tables_are_read_by_name_or_by_their_geometry(field, potential):
    table = pd.DataFrame({"Northing": Y, "Easting": X})
    check(field.assign(dd.from_pandas(table, 2), crs=UTM).series.compute(), field)
    with pytest.raises(SphpipeError, match="Exchange x= and y="):
        field.assign(table, x="Northing", y="Easting", crs=UTM)
    check(potential.assign(pd.DataFrame(XYZ), crs=4978).potential, potential, POTENTIAL)
    solid = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*XYZ.values()), crs=4978)
    check(potential.assign(solid).potential, potential, POTENTIAL)
    flat = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(X, Y))
    check(field.assign(flat, crs=UTM).series, field)
    with pytest.warns(SphpipeWarning, match="states its own system"):
        check(field.assign(flat.set_crs(UTM), crs=32633).series, field)


def test_the_command_reads_every_format_in_a_system(field, potential, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sphpipe.build(MODEL, "series.zarr")
    sphpipe.build(MASS, "mass.zarr", quantity="potential", heights=(0, 9000), ellipsoid="WGS84")

    def values(*arguments):
        done = run("eval", *arguments, "-o", "out.csv", "--overwrite")
        assert (done.code, done.err) == (0, "")
        return pd.read_csv("out.csv")

    table = pd.DataFrame({"Northing": Y, "Easting": X})
    table.to_csv("in.csv")
    table.to_excel("in.xlsx")
    table.to_xarray().to_netcdf("in.nc")
    with pytest.warns(UserWarning, match="'crs' was not provided"):
        geopandas.GeoSeries.from_xy(X, Y).to_file("in.gpkg")
    for name in "in.csv", "in.xlsx", "in.nc", "in.gpkg":
        check(values("series.zarr", name, "--crs", UTM).series, field)
    pd.DataFrame(XYZ).to_parquet("xyz.parquet")
    check(values("mass.zarr", "xyz.parquet", "--crs", "EPSG:4978").potential, potential, POTENTIAL)
    geopandas.GeoSeries.from_xy(*XYZ.values(), crs=4978).to_file("xyz.gpkg")
    own = values("mass.zarr", "xyz.gpkg")
    check(own.potential, potential, POTENTIAL)
    assert "longitude" not in own
    Path("grouped.csv").write_text('x,y\n"691,000","536,000"\n')
    assert "separate thousands" in run("eval", "series.zarr", "grouped.csv", "--crs", UTM).err
    swapped = run("eval", "series.zarr", "xyz.parquet", "--crs", UTM, "--lat", "y", "--lon", "x")
    assert "Use --x and --y" in swapped.err
