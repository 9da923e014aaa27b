import boule
import numpy as np
import pytest

from sphpipe.models.ellipsoid import Ellipsoid, Place

LAT = np.linspace(-90, 90, 37)
SHAPES = [boule.WGS84, boule.GRS80, boule.Mars2009, boule.Vesta2017]


def ellipsoid_of(shape):
    numbers = shape.flattening, shape.geocentric_grav_const, shape.angular_velocity
    return Ellipsoid(shape.name, shape.semimajor_axis, *numbers)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
def test_normal_gravity_is_boules_and_normal_to_the_ellipsoid(shape):
    _, north, up = ellipsoid_of(shape).normal_field(Place.of(LAT, 0 * LAT, 0.0))
    assert -up == pytest.approx(shape.normal_gravity((0, LAT, 0), si_units=True), rel=1e-12)
    assert np.abs(north / up).max() < 1e-14


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
@pytest.mark.parametrize("height", [0.0, 1e4, 2e5])
def test_normal_potential_is_boules(shape, height):
    potential = ellipsoid_of(shape).normal_field(Place.of(LAT, 0 * LAT, height))[0]
    assert potential == pytest.approx(shape.normal_gravity_potential((0, LAT, height)), rel=1e-12)


def test_grs80_has_its_published_zonal_terms():
    j = -ellipsoid_of(boule.GRS80).zonals[2:7:2] * np.sqrt([5, 9, 13])
    assert j == pytest.approx([108263e-8, -0.237091222e-5, 0.608347e-8], abs=1e-14)
