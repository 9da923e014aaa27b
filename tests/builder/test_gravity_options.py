"""The conventions of gravity quantities, and what is refused."""

import re

import boule
import numpy as np
import pytest

import sphpipe
from tests.builder.test_gravity_promise import LOW, PLACED, assert_within_bound, model_of
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import GM, RADIUS, Body, earth_like, outer_series, scattered, truth

C, S = earth_like(24, 0)
EARTH = model_of(C, S, tide_system="tide_free")
SURFACE = {key: scattered(None)[key] for key in ("lat", "lon")}
POINT_MASS = model_of([[1.0]], [[0.0]])


def values_of(model, name, **options):
    field = sphpipe.build(model, quantity=name, **options)
    return field.evaluate(**SURFACE), field.error_bound


def test_signs_around_a_buried_mass():
    c, s = np.zeros((2, 2, 2))
    c[0, 0], c[1, 1] = 1, 1e-6
    model, still = (
        model_of(c, s),
        boule.Sphere(name="still", radius=RADIUS, geocentric_grav_const=GM, angular_velocity=0.0),
    )

    def at(name, lat, lon):
        return sphpipe.build(model, quantity=name, ellipsoid=still).evaluate(lat=lat, lon=lon)

    # The mass is shifted towards 0° N 0° E, and the zenith leans away from it.
    lean = np.degrees(np.sqrt(3) * 1e-6) * 3600
    assert at("deflection", 0, 90) == pytest.approx([lean, 0], abs=1e-5)
    assert at("deflection", 90, 0) == pytest.approx([0, lean], abs=1e-5)
    assert at("deflection", 90, 90) == pytest.approx([lean, 0], abs=1e-5)
    assert at("height_anomaly", 0, 0) == pytest.approx(np.sqrt(3) * 1e-6 * RADIUS)
    assert at("gravity_disturbance", 0, 0) == pytest.approx(0.2 * np.sqrt(3) * GM / RADIUS**2)
    assert at("gradient", 0, 0)[-1] == pytest.approx(2e9 * GM / RADIUS**3, rel=1e-4)


def test_anomaly_of_one_degree_is_its_disturbance_times_n_less_1_over_n_plus_1():
    options = {
        "min_degree": 9,
        "degree": 9,
        "ellipsoid": boule.Sphere(
            name="still", radius=RADIUS, geocentric_grav_const=GM, angular_velocity=0.0
        ),
    }
    anomaly, _ = values_of(EARTH, "gravity_anomaly", **options)
    disturbance, _ = values_of(EARTH, "gravity_disturbance", **options)
    assert anomaly == pytest.approx(0.8 * disturbance, abs=1e-4)


@pytest.mark.parametrize("name", ["potential", "gradient", "height_anomaly"])
@pytest.mark.parametrize("cut", [1, 3, 22])
def test_ranges_of_degrees_add_up_to_the_whole(name, cut):
    ranges = {}, {"degree": cut}, {"min_degree": cut + 1}
    (whole, low, high), bounds = zip(*(values_of(EARTH, name, **x) for x in ranges), strict=True)
    assert np.abs(low + high - whole).max() <= sum(bounds)
    if name == "potential":
        kept = outer_series(C[: cut + 1], S[: cut + 1])
        assert np.abs(low - truth(name, kept, boule.WGS84, **SURFACE)).max() <= bounds[1]


def test_tide_systems_differ_by_the_published_amounts():
    free, zero, mean = (
        values_of(EARTH, "height_anomaly", tide_system=system)[0]
        for system in (None, "zero_tide", "mean_tide")
    )
    # Ekman (1989), in metres.
    tide = 0.099 - 0.296 * np.sin(np.radians(SURFACE["lat"])) ** 2
    assert mean - zero == pytest.approx(tide, abs=5e-3)
    c = C.copy()
    c[2, 0] -= 4.1736e-9
    assert zero == pytest.approx(
        truth("geoid", outer_series(c, S), boule.WGS84, **SURFACE), abs=5e-5
    )
    stated = model_of(c, S, tide_system="zero_tide")
    assert values_of(stated, "height_anomaly", tide_system="tide_free")[0] == pytest.approx(
        free, abs=1e-4
    )


def test_constants_and_mass_can_be_left_to_the_options():
    c = C.copy()
    c[0, 0] = 0
    with pytest.warns(sphpipe.SphpipeWarning, match="taken as 1"):
        field = sphpipe.build(
            sphpipe.Model.from_arrays(c, S), quantity="gravity", gm=GM, radius=RADIUS
        )
    assert_within_bound(field, "gravity", outer_series(C, S), scattered(None))


@pytest.mark.parametrize("eps", [1e-3, 1e-10])
def test_geoid_adds_its_correction_at_the_geocentric_latitude_and_its_offset(eps):
    c, s = random_coefficients(40, 1)
    options = {"correction": sphpipe.Model.from_arrays(c, s), "correction_units": "cm"}
    values, bound = values_of(EARTH, "geoid", offset=-0.41, eps=eps, **options)
    (x, y, z), _ = Body.of(boule.WGS84).locate(**SURFACE, height=0)
    correction = direct_sum(c, s, np.degrees(np.arctan2(z, np.hypot(x, y))), SURFACE["lon"])
    expected = truth("geoid", outer_series(C, S), boule.WGS84, **SURFACE) + correction / 100 - 0.41
    assert np.abs(values - expected).max() <= bound


def test_geoid_without_a_correction_says_how_far_off_it_is():
    with pytest.warns(sphpipe.SphpipeWarning, match="metres in mountains"):
        sphpipe.build(EARTH, quantity="geoid")


@pytest.mark.parametrize("name", PLACED)
def test_field_without_heights_refuses_any_other_height(name):
    field = sphpipe.build(EARTH, quantity=name)
    assert np.array_equal(field.evaluate(**SURFACE, height=0), field.evaluate(**SURFACE))
    with pytest.raises(sphpipe.SphpipeError, match="height"):
        field.evaluate(**SURFACE, height=1.0)


@pytest.mark.parametrize("heights", [None, LOW])
@pytest.mark.parametrize("name", ["height_anomaly", "gravity_disturbance", "deflection"])
def test_model_that_is_the_normal_field_gives_zero(name, heights):
    field = sphpipe.build(POINT_MASS, quantity=name, ellipsoid="sphere", heights=heights)
    assert not field.evaluate(**SURFACE, height=0).any()


def test_quantity_that_is_lost_in_rounding_asks_for_a_tolerance():
    options = {"quantity": "gravity_anomaly", "ellipsoid": "sphere"}
    with pytest.raises(sphpipe.SphpipeError, match="zero everywhere") as refusal:
        sphpipe.build(POINT_MASS, **options)
    tolerance = float(re.findall(r"tolerance=(\S+)", str(refusal.value))[0])
    field = sphpipe.build(POINT_MASS, tolerance=tolerance, **options)
    assert np.abs(field.evaluate(**SURFACE)).max() <= field.error_bound <= tolerance < 1e-6


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (None, {}, "which quantity"),
        ("magnetic", {}, "not a quantity"),
        ("geoid", {"heights": LOW}, "no meaning"),
        ("potential", {"offset": 1.0}, "no meaning"),
        ("gravity", {"smoothing": 3e5}, "no meaning"),
        ("water_height", {"ellipsoid": "GRS80"}, "no meaning"),
        ("geoid", {"correction_units": "cm"}, "without correction"),
        ("geoid", {"correction": EARTH}, "plain series"),
        ("potential", {"gm": 4e14}, "contradicts"),
        ("potential", {"degree": 25}, "above the model's own"),
        ("potential", {"min_degree": 25}, "leaves nothing"),
        ("potential", {"ellipsoid": "Mars2009"}, "not of this model's body"),
        ("potential", {"ellipsoid": "WGS72"}, "Unknown ellipsoid"),
        ("potential", {"tide_system": "low"}, "Unknown tide"),
        ("gravity", {"tide_system": "mean_tide"}, "grows with height"),
        ("deflection", {"heights": (0, 4e7)}, "stationary orbit"),
        ("deflection", {"heights": (-3.8e6, 0)}, "does not reach down"),
        ("water_height", {}, "field to remove"),
        ("water_height", {"mean": model_of(C, S)}, "tide system"),
        ("water_height", {"mean": model_of(C, S, gm=4.28e13)}, "same field"),
        ("water_height", {"mean": EARTH, "love_numbers": [0, 0]}, "each degree"),
    ],
)
def test_option_that_cannot_be_followed_is_refused(name, options, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        sphpipe.build(EARTH, quantity=name, **options)


@pytest.mark.parametrize(
    ("constants", "options", "message"),
    [
        ({"gm": None}, {}, "does not state its constants"),
        ({}, {"tide_system": "zero_tide"}, "states its tide system"),
        ({"gm": 1e12, "radius": 1e6}, {}, "rate of rotation"),
        ({"gm": 1e12, "radius": 1e6}, {"ellipsoid": "sphere"}, "rate of rotation"),
        ({"gm": 4.282837e13, "radius": 3396.0}, {}, "in metres"),
    ],
)
def test_what_the_model_does_not_state_is_not_guessed(constants, options, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        sphpipe.build(model_of(C, S, **constants), quantity="gravity", **options)
