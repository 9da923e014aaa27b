"""Units of angles and times are matched whole, and missing values are honoured."""

import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file

import sphpipe
from sphpipe.coordinates.columns import Column
from sphpipe.coordinates.labelled import plain_coordinates
from sphpipe.coordinates.time_units import count_of
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.files.locate import locate
from tests.formats.tables.opening import open_table


def latitude(units):
    lat = xr.DataArray([30.0], attrs={"units": units})
    return plain_coordinates({"lat": lat})["lat"].item()


@pytest.mark.parametrize("units", ["Degs", "DEGS", "degs", "degree(s)", "deg.s", "Degrees", "degN"])
def test_a_plural_is_not_south(units):
    assert latitude(units) == 30


@pytest.mark.parametrize("units", ["degS", "degreeS", "degrees_S", "degrees_south", "deg (S)"])
def test_south_is_south(units):
    assert latitude(units) == -30


@pytest.mark.parametrize("units", ["mrad", "millidegrees", "0.01 degree", "degrees*100"])
def test_an_unknown_multiple_of_a_degree_is_refused(units):
    with pytest.raises(InputError, match="must be converted"):
        latitude(units)


def test_an_unknown_unit_of_an_angle_is_reported():
    with pytest.warns(SphpipeWarning, match="'turns'"):
        assert latitude("turns") == 30


@pytest.mark.filterwarnings("ignore:this date/calendar/year zero")
@pytest.mark.parametrize(
    ("units", "calendar", "number"),
    [
        ("days since 0001-01-01 00:00:00", "standard", 737_426.5),
        ("hours since 1-1-1 00:00:0.0", "", 17_698_224),
        ("days since 0001-01-01", "proleptic_gregorian", 737_426),
        ("days since 0000-01-01", "proleptic_gregorian", 737_426),
        ("days since 1500-02-29", "gregorian", 190_000),
        ("days since 1582-10-04", "standard", 1),
        ("days since -4713-01-01 12:00", "standard", 2_460_000.25),
        ("days since 2000-01-01", "julian", 10),
        ("Minutes since 1992-10-8 15:15:42.5 -06:00", "", 5),
        ("milliseconds since 1970-01-01T00:00:00Z", "", 1.7e13),
        ("days since 2300-01-01", "", 40_000),
    ],
)
def test_cf_times_are_those_of_cftime(units, calendar, number):
    cftime = pytest.importorskip("cftime")
    date = cftime.num2date(number, units, calendar or "standard")
    expected = np.datetime64(date.change_calendar("proleptic_gregorian").isoformat())
    count = count_of(Column("t", units=units, calendar=calendar))
    assert count.instants(np.array([float(number)]))[0] == expected


@pytest.mark.parametrize(
    ("units", "number", "expected"),
    [
        ("months since 2001-01-15", 13, "2002-02-15"),
        ("years since 1850-01-01", 500, "2350-01-01"),
        ("seconds since 1992-10-8 15:15:42.5 -6:00", 0.5, "1992-10-08T21:15:43"),
        ("hours since 1-1-1 00:00:0.0", 17_067_072, "1948-01-01"),
    ],
)
def test_times_are_alike_in_a_name_and_in_a_file(tmp_path, units, number, expected):
    count = count_of(Column(f"t ({units})"))
    assert count.instants(np.array([float(number)]))[0] == np.datetime64(expected)
    points = {"lat": ("n", [1.0]), "lon": ("n", [2.0]), "time": ("n", [number], {"units": units})}
    xr.Dataset(points).to_netcdf(tmp_path / "a.nc")
    assert coordinates(tmp_path / "a.nc", "time")["time"][0] == np.datetime64(expected)


def test_an_origin_in_an_unknown_zone_is_no_date():
    assert count_of(Column("t", units="hours since 2000-01-01 00:00 EST")) is None


def coordinates(path, role):
    (load,) = open_table(locate(path), dict.fromkeys(("lat", "lon", role))).blocks()
    return load().coordinates()


@pytest.mark.parametrize(
    ("dtype", "mark", "attrs"),
    [
        ("i2", -32767, {}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", -999.9, {"missing_value": -999.9}),
        ("f8", -999, {"missing_value": "-999"}),
        ("i2", 32767, {"valid_range": np.array([0, 9000], "i2")}),
        ("f8", -500, {"valid_min": -450.0}),
    ],
)
def test_a_missing_height_is_missing_from_the_file_and_from_xarray(tmp_path, dtype, mark, attrs):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 2)
        for name in ("lat", "lon", "height"):
            file.createVariable(name, dtype, ("n",))[:] = [7, mark if name == "height" else 8]
        for key, value in attrs.items():
            setattr(
                file.variables["height"], key, np.float64(value) if type(value) is float else value
            )
    np.testing.assert_equal(coordinates(tmp_path / "a.nc", "height")["height"], [7, np.nan])
    with xr.open_dataset(tmp_path / "a.nc") as data:
        height = plain_coordinates({"height": data.height})["height"]
        np.testing.assert_equal(height.values, [7, np.nan])


@pytest.mark.parametrize("units", ["Degs", "degrees"])
def test_a_grid_in_plain_degrees_is_upright(units):
    lat, lon = np.linspace(-90, 90, 19), np.arange(0, 360, 10.0)
    axes = {"lat": ("lat", lat, {"units": units}), "lon": ("lon", lon, {"units": units})}
    grid = xr.DataArray(np.sin(np.radians(lat))[:, None] + 0 * lon, axes, ("lat", "lon"))
    assert sphpipe.evaluate(grid, lat=30, lon=10) == pytest.approx(0.5, abs=1e-5)
