"""Heights above a geoid, geocentric points, frames, and several quantities in one run."""

import boule
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests import solid_oracle as oracle
from tests.field.timed import magnetic_model

C, S = oracle.earth_like(40, 0)
MODEL = sphpipe.Model.from_arrays(C, S, kind="gravity", gm=oracle.GM, radius=oracle.RADIUS)
POTENTIAL = oracle.outer_series(C, S)
LAT, LON, HEIGHT = oracle.scattered((0, 3000)).values()
NODES = {"lat": [-90.0, 90], "lon": [-180.0, -60, 60, 180]}
GEOID = xr.DataArray([[-60.0] * 4, [30.0] * 4], NODES, name="n", attrs={"units": "m"})
LIFTED = HEIGHT + LAT / 2 - 15
ORBIT = {"lat": LAT, "lon": LON, "geocentric_radius": 6.8e6 + 30 * HEIGHT}


@pytest.fixture(scope="module")
def geoid():
    return sphpipe.build(GEOID, method="linear")


def axes(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0 * lon])
    return np.array([east, np.cross(up, east, axis=0), up])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_survey_above_a_geoid_gets_several_quantities_from_one_reading(
    geoid, lazy, tmp_path, monkeypatch
):
    from sphpipe.formats.models import read_model as module

    MODEL.to_file(path := tmp_path / "model.gfc")
    read, reads = module.read_model, []
    monkeypatch.setattr(module, "read_model", lambda *x, **y: reads.append(x) or read(*x, **y))
    names = ["gravity_anomaly", "gravity", "normal_gravity"]
    points = {"lat": LAT, "lon": LON, "height": HEIGHT}
    points = {k: da.from_array(x, 10) for k, x in points.items()} if lazy else points
    found = sphpipe.evaluate(path, **points, geoid=geoid, quantity=names).compute()
    assert (list(found), len(reads), found.normal_gravity.units) == (names, 1, "mGal")
    for name in names[:2]:
        truth = oracle.truth(name, POTENTIAL, boule.WGS84, LAT, LON, LIFTED)
        assert abs(found[name].values - truth).max() <= found[name].error_bound <= 1e-3
    body = oracle.Body.of(boule.WGS84)
    normal = np.sqrt((oracle.slopes(body.normal, *body.locate(LAT, LON, LIFTED)) ** 2).sum(axis=0))
    assert (
        abs(found.normal_gravity.values - 1e5 * normal).max()
        <= found.normal_gravity.error_bound
        < 1e-4
    )


def test_a_quantity_without_times_may_come_before_one_with_them():
    changed = sphpipe.Model.from_arrays(
        C, 2 * S, kind="gravity", gm=oracle.GM, radius=oracle.RADIUS
    )
    points = {"lat": LAT, "lon": LON, "time": "2010-01-16", "epochs": ["2010-01-01", "2010-01-31"]}
    found = sphpipe.evaluate([MODEL, changed], **points, quantity=["normal_gravity", "potential"])
    truth = oracle.truth("potential", oracle.outer_series(C, 1.5 * S), boule.WGS84, LAT, LON)
    assert abs(found.potential.values - truth).max() <= found.potential.error_bound


def test_normal_gravity_has_its_published_values_also_from_a_store(tmp_path, run):
    # NIMA (2000), table 3.4: at the equator and at the pole of WGS 84.
    sphpipe.build(MODEL, tmp_path / "n.zarr", quantity="normal_gravity", heights=(0, 100))
    found = sphpipe.open_field(tmp_path / "n.zarr").evaluate(lat=[0, 90], lon=0)
    np.testing.assert_allclose(found, [978032.53359, 983218.49378], rtol=0, atol=1e-4)
    MODEL.to_file(tmp_path / "m.gfc")
    sphpipe.build(tmp_path / "m.gfc", tmp_path / "m.zarr", quantity="normal_gravity")
    assert run("verify", tmp_path / "m.zarr", "--source", tmp_path / "m.gfc").code == 0


def test_tables_find_their_heights_above_sea_level(geoid, run, tmp_path):
    field = sphpipe.build(
        MODEL, tmp_path / "g.zarr", quantity="gravity_disturbance", heights=(-100, 3100)
    )
    expected = field.evaluate(lat=LAT, lon=LON, height=LIFTED)
    table = pd.DataFrame({"lat": LAT, "lon": LON, "elevation": HEIGHT})
    lazy = field.assign(dd.from_pandas(table, 2), geoid=geoid).compute()
    table.to_csv(tmp_path / "in.csv", index=False)
    sphpipe.build(GEOID, tmp_path / "n.zarr", method="linear")
    MODEL.to_file(tmp_path / "m.gfc")
    flags = tmp_path / "in.csv", "--geoid", tmp_path / "n.zarr", "-o"
    assert run("eval", tmp_path / "g.zarr", *flags, tmp_path / "a.csv").code == 0
    several = "--quantity", "height_anomaly", "--quantity", field.name
    assert run("eval", tmp_path / "m.gfc", *flags, tmp_path / "b.csv", *several).code == 0
    written = [pd.read_csv(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert "height_anomaly" in written[1]
    for found in (field.assign(table, geoid=geoid), lazy, *written):
        np.testing.assert_allclose(found[field.name], expected, rtol=0, atol=field.error_bound)
    with pytest.warns(SphpipeWarning, match="taken as above the geoid, but .* the ellipsoid"):
        field.assign(table.rename(columns={"elevation": "ellipsoidal_height"}), geoid=geoid)


@pytest.mark.parametrize("frame", [None, "ecef"])
@pytest.mark.parametrize("quantity", ["gravitation", "gradient"])
def test_geocentric_points_get_vectors_along_the_radius_or_the_bodys_axes(quantity, frame):
    local = axes(LAT, LON).astype(np.longdouble)
    ways = np.eye(3)[..., None] + 0 * local if frame else local
    position = local[2] * ORBIT["geocentric_radius"]
    truth = oracle.slopes(POTENTIAL, position, ways)
    if quantity == "gradient":
        truth = 1e9 * np.array(oracle.curvatures(POTENTIAL, position, ways))
    field = sphpipe.build(MODEL, quantity=quantity, heights=(4e5, 6e5))
    points = {k: xr.DataArray(x, dims="p") for k, x in ORBIT.items()}
    points["geocentric_radius"] = (points["geocentric_radius"] / 1e3).assign_attrs(units="km")
    for found in (
        field.evaluate(**points, frame=frame),
        sphpipe.evaluate(MODEL, **points, quantity=quantity, frame=frame),
    ):
        assert abs(found.values - truth).max() <= field.error_bound
        assert str(found.component[-1].values) in (("z", "zz") if frame else ("up", "up_up"))


def test_a_swarm_table_needs_no_option(run, tmp_path):
    field = sphpipe.build(magnetic_model("spline", 8, 8), tmp_path / "b.zarr", heights=(3e5, 6e5))
    table = pd.DataFrame(ORBIT).set_axis(["Latitude", "Longitude", "Radius"], axis=1)
    table.assign(Timestamp="2021-01-01T00:00").to_csv(tmp_path / "in.csv", index=False)
    done = run("eval", tmp_path / "b.zarr", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    assert (done.code, done.err) == (0, "")
    expected = field.evaluate(**ORBIT, time=2021.0)
    for found in pd.read_csv(tmp_path / "out.csv"), field.assign(pd.read_csv(tmp_path / "in.csv")):
        np.testing.assert_allclose(found.iloc[:, 4:7].T, expected, rtol=0, atol=1e-8)
    found = field.assign(table, geocentric_radius="Radius", time=2021.0, frame="ecef")
    assert list(found)[3:] == ["magnetic_x", "magnetic_y", "magnetic_z"]
    turned = np.einsum("aip,ap->ip", axes(LAT, LON), expected)
    np.testing.assert_allclose(found.iloc[:, 3:].T, turned, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame": "ned"}, "Choose geodetic"),
        ({"frame": "ecef", "quantity": "deflection"}, "is for these quantities"),
        ({"geocentric_radius": 6800.0}, "radius 6800 m is not possible"),
        ({"geocentric_radius": 7e6, "height": 1}, "Drop height"),
        ({"geocentric_radius": 7e6, "geoid": GEOID}, "Drop geoid"),
        ({"geocentric_radius": 7e6, "quantity": "series"}, "quantity that has heights"),
        ({"geoid": GEOID.isel(lon=[1, 2])}, "geoid has no value"),
        ({"geoid": GEOID, "crs": "EPSG:4979"}, "heights of its own"),
        ({"quantity": ["gravity", "gravity"]}, "asked for twice"),
        ({"quantity": ["gravity", "potential"], "offset": 1}, "offset has no meaning"),
    ],
)
def test_what_cannot_go_together_is_refused(options, message):
    with pytest.raises(SphpipeError, match=message):
        sphpipe.evaluate(MODEL, lat=3, lon=100, **{"quantity": "gravity"} | options)
