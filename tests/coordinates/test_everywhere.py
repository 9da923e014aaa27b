"""The command, `assign`, `evaluate` and the accessor agree on what coordinates mean."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.field import timed
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(6, 4)
LAT, LON = np.array([48.2, -33.9, 90]), np.array([16.4, -70.7, 0])
TRUTH = direct_sum(C, S, LAT, LON)
ROWS, COLUMNS = np.linspace(-90, 90, 19), np.arange(36) * 10.0
GRID = xr.DataArray(direct_sum(C, S, ROWS[:, None], COLUMNS), {"lat": ROWS, "lon": COLUMNS})
UNITS = [
    ((np.radians(LAT), "radians"), (np.radians(LON), "rad")),
    ((-LAT, "degrees_south"), (-LON, "degrees_west")),
]


@pytest.fixture(scope="module")
def field():
    return sphpipe.build(sphpipe.Model.from_arrays(C, S))


def labelled(values, units):
    return xr.DataArray(values, dims="p", attrs={"units": units})


@pytest.mark.parametrize(("lat", "lon"), UNITS)
def test_the_units_of_a_variable_are_honoured(field, run, tmp_path, lat, lon):
    points = xr.Dataset({"lat": labelled(*lat), "lon": labelled(*lon)})
    points.to_netcdf(tmp_path / "points.nc")
    sphpipe.build(GRID, tmp_path / "field.zarr")
    printed = run("eval", tmp_path / "field.zarr", tmp_path / "points.nc").out
    along = GRID.sph.interp(**points)
    lazy = field.evaluate(**points.chunk(2))
    for values in field.evaluate(**points), lazy, along, pd.read_csv(io.StringIO(printed)).value:
        assert_allclose(values, TRUTH, atol=2 * field.error_bound)
    assert_allclose(along.lon, LON)


def test_heights_and_times_are_converted_from_their_units():
    field = sphpipe.build(timed.magnetic_model("periodic", 5, 5), heights=(0, 3e6))
    height, time = labelled([450], "km"), labelled([7.5], "hours since 2021-03-05 12:00")
    expected = field.evaluate(lat=1, lon=2, height=450e3, time="2021-03-05T19:30")
    assert_allclose(field.evaluate(lat=1, lon=2, height=height, time=time)[:, 0], expected, 1e-14)


@pytest.mark.parametrize(
    "axes",
    [
        {"lat": (np.radians(ROWS), "radians"), "lon": (np.radians(COLUMNS), "radians")},
        {"colat": (90 - ROWS, "degrees"), "lon": (-COLUMNS, "degrees_west")},
    ],
)
def test_the_units_of_a_grid_are_honoured(field, axes):
    grid = xr.DataArray(GRID.values, [(k, v, {"units": units}) for k, (v, units) in axes.items()])
    built = sphpipe.build(grid).evaluate(lat=LAT, lon=LON)
    with pytest.raises(SphpipeError, match="could be in either unit"):
        grid.sph.interp(lat=LAT, lon=LON)
    along = grid.sph.interp(lat=labelled(LAT, "degrees_north"), lon=labelled(LON, "degrees_east"))
    assert_allclose([built, along], [TRUTH] * 2, atol=2 * field.error_bound)
    assert_allclose(along.lat, LAT)


def test_a_name_that_arithmetic_may_have_kept_only_raises_a_doubt(field):
    table = pd.DataFrame({"lat_rad": np.radians(LAT), "lon_rad": np.radians(LON), "lon_w": -LON})
    for evaluate in (
        field.evaluate,
        lambda **x: GRID.sph.interp(**{k: v.to_xarray() for k, v in x.items()}),
    ):
        with pytest.raises(SphpipeError, match="'lat_rad' is in radians"):
            evaluate(lat=table.lat_rad, lon=table.lon_rad)
        lat = np.degrees(table.lat_rad)
        with pytest.warns(SphpipeWarning, match="'lon_w' is taken as degrees east"):
            evaluate(lat=lat, lon=-table.lon_w)
        values = evaluate(lat=lat, lon=(-table.lon_w).rename(None))
        assert_allclose(values, TRUTH, atol=2 * field.error_bound)


def test_a_lazy_table_reads_as_one_in_memory(field):
    table = pd.DataFrame({"lat": ["48°12'N", "33.9S", "90"], "lon": abs(LON), "ew": list("EWE")})
    values = field.assign(dd.from_pandas(table, 2)).series.compute(scheduler="sync")
    assert_allclose(values, TRUTH, atol=field.error_bound)


def test_coordinates_by_position_are_told_their_names(field):
    with pytest.raises(SphpipeError, match=r"Write evaluate\(lat=48, lon=16\)") as error:
        field.evaluate(48, 16)
    assert isinstance(error.value, TypeError)
    with pytest.raises(SphpipeError, match=r"Write interp\(lat=48, lon=16\)"):
        GRID.sph.interp(48, 16)


def test_a_geocentric_latitude_is_not_taken_in_silence():
    table = pd.DataFrame({"lat_geocentric": LAT, "lon": LON})
    with pytest.warns(SphpipeWarning, match="differ by up to 0.19°"):
        sphpipe.build(GRID).assign(table, lat="lat_geocentric")


GEOID = [
    ("id,lat,ns,lon,ew\nA,33.9,S,70.7,W", "lat lon", 27.0107),
    ("# Columns: lat lon\n48.2082 16.3738 190.5", "lat lon", 44.7836),
    ("id,Latitude (N),Longitude (W)\nA,38.9,77.0", "2 3", -33.2726),
    ("id,lat_rad,lon_rad\nA,0.8413918158,0.2857767210", "lat_rad lon_rad", 44.7836),
    ("id,colat,lon\nA,41.7918,16.3738", "colat lon", 44.7836),
    ("id,lat,lon\nA,33.9S,70.7W", "lat lon", 27.0107),
    ("id,lat,lon\nA,48°12'29.52\"N,16°22'25.68\"E", "lat lon", 44.7836),
]


def test_every_spelling_gives_the_geoid_of_egm96(data, run, tmp_path):
    store, path = tmp_path / "egm96.zarr", tmp_path / "points"
    sphpipe.build(data / "geoid/egm96_15.gtx", store)
    for text, names, metres in GEOID:
        path.write_text(text + "\n", encoding="utf-8")
        for options in (
            [],
            [f"--{k}={v}" for k, v in zip(("lat", "lon"), names.split(), strict=True)],
        ):
            last = run("eval", store, path, *options).out.replace(",", " ").split()[-1]
            assert float(last) == pytest.approx(metres, abs=5e-5)


def test_every_spelling_gives_the_declination_of_igrf(data, run, tmp_path):
    store, path = tmp_path / "igrf.zarr", tmp_path / "points"
    field = sphpipe.build(data / "magnetic/IGRF14.shc", store)
    for header, cells in [
        ("day,time", "2024-03-05,1930"),
        ("date,time", "2024-03-05,19:30:00"),
        ("mjd", "60374.8125"),
    ]:
        path.write_text(f"lat,lon,height,{header}\n48.2,16.4,0,{cells}\n")
        for name in None, *header.split(","):
            printed = run("eval", store, path, *[f"--time={name}"] * bool(name)).out
            by_assign = field.assign(pd.read_csv(path), time=name, height="height")
            for table in pd.read_csv(io.StringIO(printed)), by_assign:
                assert table.magnetic_declination[0] == pytest.approx(5.0979, abs=5e-5)
