"""Real gravity models against ICGEM's published grids and against pyharm."""

import boule
import numpy as np
import pytest

import sphpipe
from tests.builder.test_gravity_promise import PLACED
from tests.oracle import direct_sum
from tests.solid_oracle import Body, outer_series, quantity_from, scattered, truth


@pytest.mark.parametrize(
    ("name", "unit"), [("potential", 1), ("gravitation", 1e-5), ("gravity", 1e-5)]
)
def test_jgm2_gives_icgem_grids(data, name, unit):
    table = (data / f"gravity/JGM2_{name}.gdf").read_text().split("end_of_head")[1]
    lon, lat, published = np.loadtxt(table.splitlines()[1:], unpack=True)
    field = sphpipe.build(data / "gravity/JGM2.gfc", quantity=name, eps=1e-11)
    values = np.linalg.norm(np.atleast_2d(field.evaluate(lat=lat, lon=lon)), axis=0) / unit
    assert len(published) == 703
    assert np.abs(values - published).max() < 1e-3


def by_pyharm(name, model, shape, lat, lon, height):
    pyharm = pytest.importorskip("pyharm")
    body = Body.of(shape)
    position, frame = body.locate(lat, lon, height)
    x, y, z = position.astype(float)
    phi, lam = np.arctan2(z, np.hypot(x, y)), np.radians(lon)
    points = pyharm.crd.PointSctr.from_arrays(phi, lam, np.sqrt(x * x + y * y + z * z))
    c, s = (each.T[np.triu_indices(model.degree + 1)] for each in (model.c, model.s))
    c[0] = 1
    series = pyharm.shc.Shc.from_arrays(
        model.degree, c, s, np.float64(model.gm), np.float64(model.radius)
    )
    arguments = points, series, model.degree
    # Its axes are north, west and up on the sphere.
    east, north, up = Body(1, 0, 0, 0).locate(np.degrees(phi), lon, 0)[1]
    turn = np.einsum("ikp,jkp->ijp", frame, np.array([north, -east, up]))
    if name == "gradient":
        xx, xy, xz, yy, yz, zz = pyharm.shs.point_grad2(*arguments)
        tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        return np.einsum("iap,abp,jbp->ijp", turn, tensor, turn)[np.triu_indices(3)] * 1e9
    vector = np.einsum("ijp,jp->ip", turn, np.array(pyharm.shs.point_grad1(*arguments)))
    return quantity_from(name, body, position, frame, pyharm.shs.point(*arguments), vector)


@pytest.mark.parametrize("name", PLACED)
@pytest.mark.parametrize(
    ("file", "ellipsoid", "heights"),
    [
        ("EGM2008_120.gfc", None, (-11e3, 3e5)),
        ("gmm3_120_sha.tab", None, (0, 2e4)),
        ("gmm3_120_sha.tab", "Mars2009", (-8e3, 2.2e4)),
    ],
)
def test_quantity_agrees_with_pyharm_within_its_bound(data, name, file, ellipsoid, heights):
    model = sphpipe.read_model(data / "gravity" / file)
    shape = boule.WGS84 if "EGM" in file else boule.Mars2009
    if "gmm" in file and not ellipsoid:
        shape = boule.Sphere(
            name="Mars",
            radius=model.radius,
            geocentric_grav_const=model.gm,
            angular_velocity=shape.angular_velocity,
        )
    field = sphpipe.build(model, quantity=name, heights=heights, ellipsoid=ellipsoid)
    # The first few are at the poles, where pyharm is wrong.
    points = {key: values[4:] for key, values in scattered(heights, 300).items()}
    error = np.abs(field.evaluate(**points) - by_pyharm(name, model, shape, **points)).max()
    assert error <= field.error_bound


@pytest.mark.parametrize("name", ["height_anomaly", "gravity_anomaly"])
def test_model_that_varies_follows_its_own_time_basis(data, name):
    model = sphpipe.read_model(data / "gravity/eigen-6s-truncated")
    field, points = sphpipe.build(model, quantity=name), scattered(None)
    for time in ("2003-02-01", "2009-08-17"):
        then = model.at(time)
        expected = truth(
            name, outer_series(then.c, then.s, then.gm, then.radius), boule.WGS84, **points
        )
        values = field.evaluate(**points, time=np.datetime64(time))
        assert np.abs(values - expected).max() <= field.error_bound


def test_grace_months_give_their_departures_from_the_mean(data):
    paths = sorted(data.glob("gravity/GSM-2_2010*"))
    months = [sphpipe.read_model(path) for path in paths]
    love = np.linspace(-0.3, 0, months[0].degree + 1)
    field = sphpipe.build(paths, quantity="water_height", love_numbers=love)
    density = months[0].gm / 6.6743e-11 / (4 / 3 * np.pi * months[0].radius ** 3)
    factors = months[0].radius * density / 3000 * (2 * np.arange(len(love)) + 1) / (1 + love)
    arrays = np.array([[month.c, month.s] for month in months])
    changes = arrays - arrays[0]
    lat, lon, _ = scattered(None).values()
    for month, change in zip(months, changes - changes.mean(axis=0), strict=True):
        expected = direct_sum(*change * factors[:, None], lat, lon)
        values = field.evaluate(lat=lat, lon=lon, time=month.epoch)
        assert np.abs(values - expected).max() <= field.error_bound < 1e-5


@pytest.mark.parametrize("file", ["eigen-6s-truncated", "EIGEN-6S4-v2-truncated"])
def test_model_that_varies_gives_water_and_a_geoid(data, file):
    model, time = sphpipe.read_model(data / "gravity" / file), np.datetime64("2009-08-17")
    mean, then, (lat, lon, _) = model.at("2005-01-01"), model.at(time), scattered(None).values()
    moving = sphpipe.build(model, quantity="water_height", mean=mean)
    fixed = sphpipe.build(then, quantity="water_height", mean=mean)
    error = moving.evaluate(lat=lat, lon=lon, time=time) - fixed.evaluate(lat=lat, lon=lon)
    assert np.abs(error).max() <= moving.error_bound + fixed.error_bound < 1e-6
    with pytest.warns(sphpipe.SphpipeWarning, match="mountains"):
        geoid = sphpipe.build(model, quantity="geoid", offset=-0.41)
    potential = outer_series(then.c, then.s, then.gm, then.radius)
    expected = truth("geoid", potential, boule.WGS84, lat, lon) - 0.41
    assert np.abs(geoid.evaluate(lat=lat, lon=lon, time=time) - expected).max() <= geoid.error_bound
