import io

import numpy as np
import pandas as pd
import pytest

import sphpipe
from tests.field import timed

ELEMENTS = ["east", "north", "up", "declination", "inclination", "intensity"]


def orbit(first, last, count=400):
    """Geodetic points on a polar orbit, each at a time of its own."""
    turn = np.linspace(0, 40, count)
    times = pd.date_range(first, last, count).to_numpy().astype("M8[s]")
    lat = np.degrees(np.arcsin(0.999 * np.sin(turn)))
    return {"lat": lat, "lon": turn * 47 % 360, "height": 45e4 + 1e5 * np.cos(turn), "time": times}


def test_wmmhr_gives_noaa_test_points_in_python_and_on_the_command_line(data, run, tmp_path):
    rows = np.loadtxt(data / "magnetic/WMMHR2025_TEST_VALUES.txt")
    year, km, lat, lon, d, i, _, x, y, z, f = rows.T[:11]
    store = tmp_path / "wmm.zarr"
    field = sphpipe.build(data / "magnetic/WMMHR_2025.COF", store, heights=(0, 100_000))
    table = pd.DataFrame({"year": year, "lat": lat, "lon": lon})
    table.assign(alt_km=km).to_csv(tmp_path / "points.csv", index=False)
    printed = run("eval", store, tmp_path / "points.csv")
    assert (printed.code, printed.err, len(rows)) == (0, "", 100)
    for result in (
        field.assign(table.assign(height=km * 1000)),
        pd.read_csv(io.StringIO(printed.out)),
    ):
        errors = np.abs(
            result[[f"magnetic_{e}" for e in ELEMENTS]].T.to_numpy() - [y, x, -z, d, i, f]
        )
        assert (errors.max(axis=1) <= [0.02, 0.02, 0.02, 0.01, 0.01, 0.02]).all()


def geocentric(points):
    """Radius in km, colatitude in degrees, and the turn from (r, θ, φ) to (east, north, up)."""
    phi, height, e2 = np.radians(points["lat"]), points["height"], 6.69437999014132e-3
    prime = 6_378_137 / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    p, z = (prime + height) * np.cos(phi), (prime * (1 - e2) + height) * np.sin(phi)
    cos, sin = np.cos(phi - np.arctan2(z, p)), np.sin(phi - np.arctan2(z, p))

    def turn(r, theta, lam):
        return np.array([lam, -theta * cos - r * sin, r * cos - theta * sin])

    return np.hypot(p, z) / 1000, np.degrees(np.arctan2(p, z)), turn


def test_igrf_agrees_with_ppigrf_along_an_orbit(data):
    ppigrf = pytest.importorskip("ppigrf")
    path, points = data / "magnetic/IGRF14.shc", orbit("1900-01-01", "2029-12-31", 150)
    radius, colatitude, turn = geocentric(points)
    dates = pd.DatetimeIndex(points["time"])
    peer = ppigrf.igrf_gc(radius, colatitude, points["lon"], dates, coeff_fn=str(path))
    # ppigrf is linear in days between epochs; this is the decimal year with the same weights.
    epochs = np.arange(1900, 2031, 5)
    seconds = epochs.astype(str).astype("M8[s]").astype(float)
    years = np.interp(points["time"].astype(float), seconds, epochs)
    field = sphpipe.build(path, heights=(3e5, 6e5))
    error = np.abs(field.evaluate(**points | {"time": years}) - turn(*map(np.diagonal, peer)))
    assert error.max() <= field.error_bound


@pytest.mark.filterwarnings("ignore:Requested coefficients are outside")
@pytest.mark.parametrize("name", ["CHAOS-8.1_core.shc", "LCS-1.shc"])
def test_dtu_models_agree_with_chaosmagpy_along_an_orbit(data, name):
    chaos = pytest.importorskip("chaosmagpy.chaos")
    path, points = data / "magnetic" / name, orbit("1999-01-01", "2024-12-31")
    radius, colatitude, turn = geocentric(points)
    days = (points["time"] - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    model = chaos.BaseModel.from_shc(str(path), leap_year=False)
    peer = model.synth_values(days, radius, colatitude, points["lon"], extrapolate="constant")
    field = sphpipe.build(path, heights=(3e5, 6e5))
    error = np.abs(field.evaluate(**points) - turn(*peer))
    assert error.max() <= field.error_bound


@pytest.mark.parametrize(("degree", "varying"), [(8, 8), (24, 6), (24, 22)])
@pytest.mark.parametrize("time_basis", timed.LAWS)
def test_each_time_basis_gives_the_independent_sum(time_basis, degree, varying):
    model, points = (
        timed.magnetic_model(time_basis, degree, varying),
        timed.scattered(40, -5e3, 3e4),
    )
    points["lat"][:2], points["height"][:2], points["time"][:4] = (
        (90, -90),
        (-5e3, 3e4),
        timed.BREAKS,
    )
    field = sphpipe.build(model, heights=(-5e3, 3e4))
    assert any(part.timed for part in field._manifest.terms) == (varying > 20)
    both = np.array([timed.coefficients_at(model, time_basis, year) for year in points["time"]])
    truth = timed.field_by_differences(both, points["lat"], points["lon"], points["height"])
    # The differences are good to 1e-6 nT.
    assert np.abs(field.evaluate(**points) - truth).max() <= field.error_bound + 1e-6
    assert field.error_bound < 0.02

    still = sphpipe.build(model.at("2023-04-05"), heights=(-5e3, 3e4))
    points["time"] = "2023-04-05"
    difference = field.evaluate(**points) - still.evaluate(**points)
    assert np.abs(difference).max() <= field.error_bound + still.error_bound


def test_a_list_of_monthly_models_is_linear_between_them_in_any_order():
    model, months = timed.magnetic_model("periodic"), ["2021-04-01", "2021-01-01", "2021-02-01"]
    monthly = [model.at(month) for month in months]
    field, points = sphpipe.build(monthly, heights=(0, 1e4)), timed.scattered(20, 0, 1e4)
    del points["time"]
    april, january, february = (
        timed.field_by_differences(np.array([[each.c, each.s]] * 20), **points) for each in monthly
    )
    for time, truth in {
        "2021-01-01": january,
        "2021-01-16T12": (january + february) / 2,
        "2021-03-01": (31 * february + 28 * april) / 59,
        "2021-04-01": april,
    }.items():
        assert np.abs(field.evaluate(**points, time=time) - truth).max() <= field.error_bound
    with pytest.raises(sphpipe.SphpipeError, match="2021-01-01 to 2021-04-01"):
        field.evaluate(**points, time="2021-04-02")
