"""Error ≤ error_bound ≤ eps × the largest value, for every gravity quantity."""

import logging
import re

import boule
import numpy as np
import pytest
import xarray as xr

import sphpipe
from tests.oracle import LONG, legendre_rows
from tests.solid_oracle import GM, RADIUS, earth_like, outer_series, scattered, truth

PLACED = [
    "potential",
    "gravitation",
    "gravity",
    "height_anomaly",
    "gravity_disturbance",
    "gravity_anomaly",
    "deflection",
    "gradient",
]
LOW, ORBIT = (-11e3, 9e3), (-11e3, 2e6)


def model_of(c, s, **labels):
    labels = {"kind": "gravity", "gm": GM, "radius": RADIUS} | labels
    return sphpipe.Model.from_arrays(c, s, **labels)


def assert_within_bound(field, name, potential, points, shape=boule.WGS84):
    points = points if points["height"].any() else {"lat": points["lat"], "lon": points["lon"]}
    error = np.abs(field.evaluate(**points) - truth(name, potential, shape, **points)).max()
    assert error <= field.error_bound


def assert_bound_within(field, eps, heights):
    lat, lon = np.meshgrid(np.linspace(-90, 90, 91), np.arange(0, 360, 2.0))
    lowest = {"height": heights[0]} if heights else {}
    assert field.error_bound <= eps * np.abs(field.evaluate(lat=lat, lon=lon, **lowest)).max()


@pytest.mark.parametrize("name", PLACED)
@pytest.mark.parametrize(
    ("degree", "slope", "heights", "eps"),
    [(20, 2, ORBIT, 1e-9), (21, 0, None, 1e-7), (33, 2, LOW, 1e-3), (30, 0, ORBIT, 1e-7)],
)
def test_promise_holds(name, degree, slope, heights, eps):
    c, s = earth_like(degree, degree, slope)
    field = sphpipe.build(model_of(c, s), quantity=name, heights=heights, eps=eps)
    assert_within_bound(field, name, outer_series(c, s), scattered(heights))
    assert_bound_within(field, eps, heights)


@pytest.mark.parametrize("name", PLACED)
@pytest.mark.parametrize(("degree", "heights"), [(8, None), (26, LOW)])
@pytest.mark.slow
def test_tightest_eps_is_kept_or_refused_with_advice_that_works(name, degree, heights):
    c, s = earth_like(degree, 1)
    options, eps = {"quantity": name, "heights": heights}, 1e-12
    try:
        field = sphpipe.build(model_of(c, s), eps=eps, **options)
    except sphpipe.SphpipeError as refusal:
        eps = float(re.findall(r"eps=(\d[\d.]*e-\d+)", str(refusal))[-1])
        assert 1e-12 < eps < 1e-9
        field = sphpipe.build(model_of(c, s), eps=eps, **options)
    assert_within_bound(field, name, outer_series(c, s), scattered(heights))
    assert_bound_within(field, eps, heights)


@pytest.mark.parametrize("name", PLACED)
@pytest.mark.parametrize("degree", [0, 1])
def test_point_mass_and_shifted_mass_are_models_too(name, degree):
    c, s = earth_like(degree, 2)
    field = sphpipe.build(model_of(c, s), quantity=name, heights=LOW)
    assert_within_bound(field, name, outer_series(c, s), scattered(LOW))


def test_stored_shells_agree_with_the_truth_on_both_sides_of_their_edges(tmp_path):
    c, s = earth_like(40, 3, 0)
    heights = (-11e3, 2.5e6)
    sphpipe.build(model_of(c, s), tmp_path / "g.zarr", quantity="gravitation", heights=heights)
    field = sphpipe.open_field(tmp_path / "g.zarr")
    edges = np.array([term.heights[1] for term in field._manifest.terms])
    assert len(edges) > 1
    height = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, 1e9), heights])
    points = scattered(None, len(height)) | {"height": height.clip(*heights)}
    assert_within_bound(field, "gravitation", outer_series(c, s), points)


@pytest.mark.parametrize(("name", "blind"), [("gravity_disturbance", False), ("potential", True)])
def test_bump_between_the_probed_rings_keeps_the_bound(name, blind, caplog, monkeypatch):
    if blind:
        # Only the poles and the equator, as if the degree were ten times as high.
        monkeypatch.setattr("sphpipe.sources.potential.shell_plan._FEWEST_PROBED", 3)
        monkeypatch.setattr("sphpipe.sources.potential.shell_plan._PROBED", 1000)
    degree, lat = 150, np.radians(LONG(37.3))
    c = np.zeros((degree + 1, degree + 1))
    for n, row in enumerate(legendre_rows(degree, np.sin([lat]), np.cos([lat]))):
        c[n, : n + 1] = 1e-9 * row[:, 0] * np.sin(np.pi * n / degree) ** 4
    c[0, 0], heights = 1, (0, 1e5)
    with caplog.at_level(logging.INFO, "sphpipe"):
        field = sphpipe.build(
            model_of(c, 0 * c), quantity=name, heights=heights, min_degree=1, ellipsoid="sphere"
        )
    assert "higher peaks" in caplog.text or not blind
    rng = np.random.default_rng(0)
    near = scattered(heights, 16) | {
        "lat": rng.normal(37.3, 0.3, 16),
        "lon": rng.normal(0, 0.3, 16),
    }
    sphere = boule.Sphere(
        name="sphere",
        radius=RADIUS,
        geocentric_grav_const=GM,
        angular_velocity=boule.WGS84.angular_velocity,
    )
    c[0, 0] = name != "potential"
    assert_within_bound(field, name, outer_series(c, 0 * c), near, sphere)
    assert field.error_bound <= 1e-7 * abs(field.evaluate(lat=37.3, lon=0, height=0))


@pytest.mark.parametrize(
    ("name", "heights"), [("gravity_anomaly", LOW), ("height_anomaly", None), ("gravity", ORBIT)]
)
@pytest.mark.parametrize(
    "options",
    [{"region": (170, -160, 60, 90)}, {"tolerance": 1e-4}, {"compact": True, "tolerance": 1e-3}],
    ids=["region", "tolerance", "compact"],
)
def test_small_stores_keep_the_promise(name, heights, options):
    c, s = earth_like(32, 4, 1)
    field = sphpipe.build(model_of(c, s), quantity=name, heights=heights, **options)
    points = scattered(heights)
    if "region" in options:
        with pytest.raises(sphpipe.SphpipeError):
            field.evaluate(lat=0, lon=0, height=0)
        points |= {"lat": 60 + np.abs(points["lat"]) / 3, "lon": 170 + points["lon"] % 30}
    assert_within_bound(field, name, outer_series(c, s), points)
    assert field.error_bound <= options.get("tolerance", np.inf)


@pytest.mark.parametrize(
    ("name", "heights"),
    [("height_anomaly", None), ("deflection", (-5e3, 1e4)), ("gravity_anomaly", (-5e3, 1e4))],
)
def test_promise_holds_on_a_very_flat_body(name, heights):
    shape = boule.Vesta2017
    c, s = earth_like(22, 5)
    c[2, 0] = -0.03
    constants = {"gm": shape.geocentric_grav_const, "radius": 265e3}
    field = sphpipe.build(
        model_of(c, s, **constants), quantity=name, heights=heights, ellipsoid=shape
    )
    assert_within_bound(field, name, outer_series(c, s, **constants), scattered(heights), shape)


@pytest.mark.parametrize("order", [0, 60])
def test_one_harmonic_alone_keeps_the_bound_through_a_thick_shell(order):
    c, heights = np.zeros((61, 61)), (0, 7e5)
    c[60, order] = 1e-6
    field = sphpipe.build(model_of(c, 0 * c), quantity="potential", heights=heights, min_degree=1)
    points = scattered(heights, 200) | {"lon": np.zeros(200)}
    points["lat"][6:] = 0 if order else 90
    assert_within_bound(field, "potential", outer_series(c, 0 * c), points)


@pytest.mark.parametrize("name", ["gravitation", "gravity_anomaly", "gradient"])
@pytest.mark.parametrize("options", [{}, {"region": (0, 360, -90, 90)}], ids=["global", "region"])
def test_a_looser_eps_narrows_the_windows_and_keeps_its_own_bound(name, options):
    c, s = earth_like(30, 5, 0)
    field = sphpipe.build(model_of(c, s), quantity=name, heights=ORBIT, eps=1e-9, **options)
    points = scattered(ORBIT)
    values = field.evaluate(**{k: xr.DataArray(v) for k, v in points.items()}, eps=1e-4)
    exact = truth(name, outer_series(c, s), boule.WGS84, **points)
    # A region's bound rests on sizes that are not measured, and is far above its error.
    before = 2 * np.abs(field.evaluate(**points) - exact).max() if options else field.error_bound
    assert before < np.abs(values - exact).max() <= values.error_bound
    assert values.error_bound <= 1e-4 * field._manifest.peak
    loose, own = (field._kernels_for(eps)[0][0] for eps in (1e-4, None))
    assert loose.lat.taps < own.lat.taps


def test_a_region_whose_default_eps_is_out_of_reach_meets_the_default_in_mgal():
    # This harmonic is large at the equator, and below 1e-70 of that in the region.
    c, s = np.zeros((2, 151, 151))
    c[0, 0], c[150, 150] = 1, 1e-6
    options = {"quantity": "gravitation", "heights": (0, 100), "region": (0, 5, 70, 75)}
    options["min_degree"] = 3
    with pytest.raises(sphpipe.SphpipeError, match=r"cannot be had|too close to it"):
        sphpipe.build(model_of(c, s), eps=1e-7, **options)
    field = sphpipe.build(model_of(c, s), **options)
    assert np.abs(field.evaluate(lat=72, lon=2, height=50)).max() <= field.error_bound <= 1e-8
