"""On every plan, the error is within the bound, and the bound within what was asked."""

import re
from functools import cache

import boule
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe.models.bodies import choose_ellipsoid
from sphpipe.models.quantities import RESOLUTIONS
from sphpipe.sources.potential.shells import standard_edges
from tests.builder.test_from_circular import reduced
from tests.field import timed
from tests.on_demand.sources import (
    EARTH,
    EARTH_C,
    EARTH_S,
    PLANS,
    POTENTIAL,
    C,
    S,
    assert_within_bound,
    gravity_model,
    grid_of,
    labelled,
)
from tests.oracle import direct_sum
from tests.solid_oracle import earth_like, outer_series, scattered, truth

PLACED = [
    *("potential", "gravitation", "gravity", "height_anomaly"),
    *("gravity_disturbance", "gravity_anomaly", "deflection", "gradient"),
]
SURFACE = {name: scattered(None)[name] for name in ("lat", "lon")}
every_plan = pytest.mark.parametrize("plan", PLANS)
slow = pytest.mark.slow


@cache
def expected(name, heights):
    return truth(name, POTENTIAL, boule.WGS84, **scattered(heights))


@pytest.mark.parametrize("plan", ["direct", "transform", pytest.param("tiles", marks=slow)])
@pytest.mark.parametrize(
    "heights",
    [(-400, 9e3), pytest.param((-11e3, 2e6), marks=slow), pytest.param((4e5, 4e5), marks=slow)],
)
@pytest.mark.parametrize("name", PLACED)
def test_every_quantity_is_within_its_default_error(name, heights, plan):
    values = labelled(EARTH, scattered(heights), quantity=name, plan=plan)
    assert_within_bound(values, expected(name, heights))
    assert values.error_bound <= RESOLUTIONS[values.units]


@every_plan
@pytest.mark.parametrize("heights", [(-11e3, 4e7), (-3e3, -3e3), (0, 0), (-3e5, -2e5)])
def test_any_heights_will_do(heights, plan, small_tiles):
    values = labelled(EARTH, scattered(heights), quantity="gravitation", plan=plan)
    assert_within_bound(values, expected("gravitation", heights))


def test_points_on_the_edges_of_shells():
    edges = np.array(standard_edges(choose_ellipsoid(None, EARTH), 30))
    edges = edges[(edges > -2e4) & (edges < 4e4)]
    lat, height = np.meshgrid([90, -90, 0, 45], np.add.outer(edges, [-1e-9, 0, 1e-9]))
    points = {"lat": lat.ravel(), "lon": lat.ravel() + 180.0, "height": height.ravel()}
    values = labelled(EARTH, points, quantity="potential", plan="transform")
    assert_within_bound(values, truth("potential", POTENTIAL, boule.WGS84, **points))


@slow
@every_plan
@pytest.mark.parametrize("name", ["gravity", "gravity_anomaly", "gradient", "height_anomaly"])
@pytest.mark.parametrize("heights", [(-11e3, 5e5), (0, 0)])
@pytest.mark.parametrize("eps", [1e-3, 1e-9, 1e-12])
def test_eps_is_kept_for_a_flat_spectrum_unless_rounding_forbids_it(name, heights, eps, plan):
    c, s = earth_like(40, 2, 0)
    points = scattered(heights)
    # These are small differences from the normal field, whose own rounding is then too large.
    tiled_shells = plan != "direct" and any(heights)
    if eps == 1e-12 and (name == "gravity_anomaly" or (name == "height_anomaly" and tiled_shells)):
        with pytest.raises(sphpipe.SphpipeError, match="rounding forbids"):
            labelled(gravity_model(c, s), points, quantity=name, eps=eps, plan=plan)
        return
    values = labelled(gravity_model(c, s), points, quantity=name, eps=eps, plan=plan)
    assert_within_bound(values, truth(name, outer_series(c, s), boule.WGS84, **points))
    lat, lon = np.meshgrid(np.linspace(-90, 90, 91), np.arange(0, 360, 2.0))
    whole = sphpipe.evaluate(
        gravity_model(c, s), lat=lat, lon=lon, height=heights[0], quantity=name
    )
    assert values.error_bound <= eps * np.abs(whole).max()


@every_plan
def test_tolerance_is_kept_or_refused(plan):
    options = {"quantity": "gravity_disturbance", "plan": plan}
    values = labelled(EARTH, scattered((-400, 9e3)), tolerance=1e-7, **options)
    assert_within_bound(values, expected("gravity_disturbance", (-400, 9e3)))
    assert values.error_bound <= 1e-7
    with pytest.raises(sphpipe.SphpipeError, match="rounding forbids"):
        labelled(EARTH, scattered((-400, 9e3)), tolerance=1e-16, **options)


@every_plan
@pytest.mark.parametrize("eps", [1e-7, 1e-12])
def test_stacked_series(plan, eps, small_tiles):
    model = sphpipe.Model.from_arrays(np.array([C, -2 * C]), np.array([S, -2 * S]))
    values = labelled(model, SURFACE, plan=plan, eps=eps)
    assert_within_bound(values, np.outer([1, -2], direct_sum(C, S, **SURFACE)))
    assert values.error_bound <= eps * 2 * np.abs(grid_of(lon=np.arange(0, 360, 2.0))).max()


@every_plan
def test_geoid_with_correction_and_offset_is_that_of_a_build(plan, small_tiles):
    correction = sphpipe.Model.from_arrays(C / 100, S / 100, units="m")
    options = {"quantity": "geoid", "correction": correction, "offset": -0.41}
    field = sphpipe.build(EARTH, **options)
    values = labelled(EARTH, SURFACE, plan=plan, **options)
    assert_within_bound(values, field.evaluate(**SURFACE), field.error_bound)


@every_plan
@pytest.mark.parametrize(
    "basis", ["piecewise", *(pytest.param(x, marks=slow) for x in ("linear", "spline", "periodic"))]
)
def test_models_that_depend_on_time(basis, plan):
    model, points = timed.magnetic_model(basis), timed.scattered(20, 0, 9e3)
    points["time"][:4] = timed.BREAKS
    both = np.array([timed.coefficients_at(model, basis, year) for year in points["time"]])
    values = labelled(model, points, plan=plan)
    points.pop("time")
    assert_within_bound(values, timed.field_by_differences(both, **points), 1e-7)
    assert values.error_bound <= 0.01


@every_plan
@pytest.mark.parametrize("name", ["water_height", "height_anomaly", "series"])
def test_a_list_of_models_is_as_in_a_build(name, plan):
    models = [gravity_model(EARTH_C + k * 1e-10 * np.tri(31), EARTH_S) for k in (0, 1, 3)]
    options = {"quantity": name, "epochs": [2010, 2011, 2012]}
    points = SURFACE | {"time": np.linspace(2010, 2012, 24)}
    field = sphpipe.build(models, **options)
    values = labelled(models, points, plan=plan, **options)
    assert_within_bound(values, field.evaluate(**points), field.error_bound)


@pytest.mark.parametrize("plan", ["auto", "transform", "tiles"])
def test_a_grid_gives_its_series(plan, small_tiles):
    assert_within_bound(labelled(grid_of(), SURFACE, plan=plan), direct_sum(C, S, **SURFACE))


def test_a_grid_has_no_direct_sum():
    with pytest.raises(sphpipe.SphpipeError, match="transform or tiles"):
        labelled(grid_of(), SURFACE, plan="direct")


def test_a_grid_is_linear_in_time():
    days = pd.date_range("2020-01-01", periods=3)
    grid = xr.DataArray([1.0, 3, 2], {"time": days}) * grid_of()
    times = days.values[0] + np.arange(24) * np.timedelta64(2, "h")
    scale, series = np.interp(np.arange(24) / 12, [0, 1, 2], [1, 3, 2]), direct_sum(C, S, **SURFACE)
    assert_within_bound(labelled(grid, SURFACE | {"time": times}), scale * series)
    assert_within_bound(labelled(grid, SURFACE), np.outer([1, 3, 2], series))


def test_a_vector_flips_across_the_poles():
    lon = np.radians(grid_of().lon) + 0 * grid_of()
    wind = xr.Dataset({"u": -np.sin(lon), "v": -np.sin(np.radians(lon.lat)) * np.cos(lon)})
    phi, lam = np.radians([SURFACE["lat"], SURFACE["lon"]])
    values = labelled(wind, SURFACE, vector=("u", "v"))
    assert_within_bound(values, [-np.sin(lam), -np.sin(phi) * np.cos(lam)])


@pytest.mark.parametrize("method", ["spherical-needlet", "matrix-free", "quasi", "circular"])
def test_methods_are_as_in_a_build(method):
    grid = grid_of(np.linspace(-90, 90, 37), np.arange(73) * 360 / 73)
    if method == "circular":
        grid = reduced(lambda lat, lon: direct_sum(C, S, lat, lon).astype(float))
    options = {"method": method, "degree": 8 if method == "spherical-needlet" else None}
    field = sphpipe.build(grid, **options)
    values = labelled(grid, SURFACE, plan="tiles", **options)
    assert_within_bound(values, field.evaluate(**SURFACE), field.error_bound)


def test_a_regional_grid_gives_values_only_inside(small_tiles):
    grid = grid_of(np.arange(0, 60.0), np.arange(150, 220.0))
    points = {"lat": np.linspace(25, 35, 9), "lon": np.linspace(175, 190, 9)}
    assert_within_bound(labelled(grid, points, degree=12), direct_sum(C, S, **points))
    with pytest.raises(sphpipe.SphpipeError, match="outside"):
        sphpipe.evaluate(grid, lat=-40, lon=0, degree=12)


def test_build_keeps_to_the_resolution_unless_an_error_is_stated():
    rough = gravity_model(*earth_like(30, 1, 0))
    for name, heights in ("potential", (0, 9e3)), ("gravity", None), ("height_anomaly", None):
        default = sphpipe.build(rough, quantity=name, heights=heights)
        stated = sphpipe.build(rough, quantity=name, heights=heights, eps=1e-5)
        assert default.error_bound <= RESOLUTIONS[default.units] < stated.error_bound


@pytest.mark.parametrize("heights", [(-2e6, 0), (-2.9e6, 0), (-2.9e6, -2.9e6)])
def test_deep_inside_a_body_the_error_goes_by_the_field_there(heights):
    model, points = timed.magnetic_model(degree=40), scattered(heights)
    summed, tiled = (labelled(model, points, plan=plan) for plan in ("direct", "transform"))
    assert_within_bound(tiled, summed.values, summed.error_bound)
    lat, lon = np.meshgrid(np.linspace(-90, 90, 91), np.arange(0, 360, 2.0))
    whole = sphpipe.evaluate(model, lat=lat, lon=lon, height=heights[0], plan="direct")
    assert tiled.error_bound <= 1e-7 * np.abs(whole).max()


@pytest.mark.parametrize("quantity", ["gravity_anomaly", "height_anomaly"])
def test_a_direct_sum_refuses_an_eps_below_its_rounding_and_names_one_that_works(quantity):
    options = {"quantity": quantity, "plan": "direct", "min_degree": 29}
    with pytest.raises(sphpipe.SphpipeError, match="rounding forbids") as refusal:
        labelled(EARTH, SURFACE, eps=1e-12, **options)
    eps = float(re.findall(r"eps=(\d[\d.]*e-\d+)", str(refusal.value))[-1])
    assert np.isfinite(labelled(EARTH, SURFACE, eps=eps, **options)).all()


def test_a_weak_field_in_orbit_does_not_make_a_tight_eps_fail():
    model, points = timed.magnetic_model(degree=40), scattered((0, 4e7))
    summed, tiled = (labelled(model, points, plan=x, eps=1e-11) for x in ("direct", "transform"))
    assert_within_bound(tiled, summed.values, summed.error_bound)


def test_a_field_too_strong_for_the_resolution_falls_back_to_eps():
    model = timed.magnetic_model()
    strong = sphpipe.Model.from_arrays(
        model.c * 1e9, model.s * 1e9, normalization="schmidt", kind="magnetic", radius=timed.RADIUS
    )
    field = sphpipe.build(strong)
    reference = field.evaluate(**SURFACE)
    assert 0.01 < field.error_bound <= 2e-7 * np.abs(reference).max()
    for plan in PLANS:
        assert_within_bound(labelled(strong, SURFACE, plan=plan), reference, field.error_bound)


@every_plan
def test_real_models_by_name(data, monkeypatch, plan):
    monkeypatch.setenv("SPHPIPE_DATA", str(data / "gravity"))
    nga = np.loadtxt(data / "geoid/nga_egm96_points.csv", delimiter=",", skiprows=1)
    values = sphpipe.evaluate("egm96", lat=nga[:, 0], lon=nga[:, 1], quantity="geoid", plan=plan)
    # NGA's values come from a spline through its grid.
    assert np.abs(values - nga[:, 2]).max() < 0.004

    monkeypatch.setenv("SPHPIPE_DATA", str(data / "magnetic"))
    noaa = np.loadtxt(data / "magnetic/WMMHR2025_TEST_VALUES.txt").T
    (year, km, lat, lon), xyz = noaa[:4], noaa[7:10]
    east, north, up = sphpipe.evaluate(
        "wmmhr", lat=lat, lon=lon, height=km * 1e3, time=year, plan=plan
    )
    assert np.abs(np.subtract([north, east, -up], xyz)).max() <= 0.01
