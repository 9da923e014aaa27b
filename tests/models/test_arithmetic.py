"""Sums and multiples of models give the sums and multiples of their fields."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

import sphpipe
from sphpipe import Model, SphpipeError, SphpipeWarning
from sphpipe.models.timing.bases import Pieces, Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation
from tests.oracle import direct_sum, random_coefficients

LAT, LON = np.array([-90, -31.0, 4, 66]), np.array([0, 17.0, 200, -71])
GM, RADIUS = 3.986004415e14, 6378136.3


def series(degree, seed, **attributes):
    return Model.from_arrays(*random_coefficients(degree, seed), **attributes)


def gravity(degree, seed, mass=1.0, **attributes):
    c, s = (1e-9 * each for each in random_coefficients(degree, seed))
    c[0, 0], c[2, 0] = mass, c[2, 0] - 4.84169e-4
    return Model.from_arrays(c, s, **{"kind": "gravity", "gm": GM, "radius": RADIUS} | attributes)


def varying(basis, degree=3, seed=0, **attributes):
    sets = np.array([random_coefficients(degree, seed + k) for k in range(basis.count)])
    return series(degree, 99, **attributes)._with(_variation=Variation(basis, *sets.swapaxes(0, 1)))


def potential(model, r):
    """A direct sum outside the body, by the definition for each kind."""
    c, s = model.to_arrays(normalization="4pi", csphase=False)
    falls = (model.radius / r) ** (np.arange(len(c))[:, None] + 1)
    scale = model.gm / model.radius if model.kind == "gravity" else model.radius
    return scale * direct_sum(c * falls, s * falls, LAT, LON)


@pytest.mark.parametrize("normalization", ["4pi", "schmidt", "ortho", "unnorm"])
def test_a_sum_has_the_higher_degree_and_the_conventions_of_the_first(normalization):
    low, high = series(4, 1), series(9, 2)
    conventions = {"normalization": normalization, "csphase": True}
    first = Model.from_arrays(*low.to_arrays(**conventions), **conventions)
    total = np.float64(2) * first - high * 3 + -first
    assert (total.degree, total.normalization, total.csphase) == (9, normalization, True)
    found = direct_sum(*total.to_arrays(normalization="4pi", csphase=False), LAT, LON)
    own, other = (direct_sum(x.c, x.s, LAT, LON) for x in (low, high))
    assert_allclose(found, own - 3 * other, atol=1e-12)


def test_a_stack_takes_one_model_in_each_layer():
    a, b, c = (series(3, seed) for seed in range(3))
    assert_array_equal((c - Model.from_arrays([a.c, b.c], [a.s, b.s])).s, [c.s - a.s, c.s - b.s])


def test_gm_and_radius_are_brought_together():
    a, b = gravity(6, 1), gravity(8, 2, gm=GM * 1.01, radius=RADIUS * 0.98)
    assert_allclose(potential(a - b, 7e6), potential(a, 7e6) - potential(b, 7e6), atol=3e-8, rtol=0)
    a, b = (series(5, k, kind="magnetic", radius=r) for k, r in enumerate((6371.2e3, 6.2e6)))
    assert_allclose(potential(a + b, 7e6), potential(a, 7e6) + potential(b, 7e6), rtol=1e-13)


def test_one_field_in_two_tide_systems_differs_by_nothing():
    free = gravity(4, 1, tide_system="tide_free")
    c, s = free.to_arrays()
    # IERS Conventions (2010), eq. 6.14, with a Love number of 0.3.
    c[2, 0] -= 4.174e-9
    zero = free._with((c, s), tide_system="zero_tide")
    assert abs((zero - free).c).max() < 1e-12
    mean = 0.5 * free + 0.5 * zero
    assert mean.tide_system == "tide_free"
    assert_allclose(mean.c, free.c, atol=1e-12, rtol=0)
    assert ((zero - free) + zero).tide_system == "zero_tide"


@pytest.mark.parametrize("quantity", ["potential", "height_anomaly"])
def test_a_difference_gains_no_mass_and_loses_no_normal_field(quantity):
    a, b = gravity(6, 1), gravity(6, 2)
    difference = pickle.loads(pickle.dumps(a - b))
    own, other, *found = (
        sphpipe.evaluate(x, lat=LAT, lon=LON, quantity=quantity, plan="direct")
        for x in (a, b, difference, 2 * a, b + difference)
    )
    assert_allclose(found, [own - other, 2 * own, own], atol=1e-6, rtol=0)
    field = sphpipe.build(difference, quantity=quantity, tolerance=1e-5)
    assert_allclose(field.evaluate(lat=LAT, lon=LON), own - other, atol=1e-5, rtol=0)


def test_a_difference_is_a_height_of_water_as_it_is():
    a, b = gravity(6, 1), gravity(6, 2)
    at = {"lat": LAT, "lon": LON, "quantity": "water_height"}
    assert_allclose(sphpipe.evaluate(a - b, **at), sphpipe.evaluate(a, mean=b, **at), rtol=1e-9)
    with pytest.raises(SphpipeError, match="Remove the mean field once"):
        sphpipe.evaluate(a - b, mean=b, **at)
    with pytest.raises(SphpipeError, match="Choose gravitation"):
        sphpipe.evaluate(a - b, lat=0, lon=0, quantity="gravity")


def test_a_whole_field_without_its_mass_gets_it():
    with pytest.warns(SphpipeWarning, match="taken as 1"):
        assert (gravity(4, 1) - gravity(4, 2, mass=0)).c[0, 0] == 0


def test_core_plus_crust_is_one_field():
    magnetic = {"kind": "magnetic", "normalization": "schmidt", "radius": 6371.2e3}
    core = varying(Spline(Clock("julian"), (2000, 2004, 2010), 4), **magnetic)
    crust = series(8, 5, **magnetic | {"radius": 6378e3})
    at = {"lat": LAT, "lon": LON, "height": 4e5, "plan": "direct"}
    times = np.linspace(2001, 2009, 4)
    parts = sphpipe.evaluate(core, time=times, **at) + sphpipe.evaluate(crust, **at)
    for total in (core + crust, crust + core):
        assert total.time_span == core.time_span
        assert_allclose(sphpipe.evaluate(total, time=times, **at), parts, atol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 6])
def test_splines_with_other_breaks_are_added_over_the_period_they_share(order):
    a = varying(Spline(Clock(), (2000, 2005, 2010, 2015), order), 2)
    b = varying(Spline(Clock(), (2003, 2004.5, 2010, 2011, 2020), order), 4, seed=20)
    total = a - b
    assert [str(x)[:4] for x in total.time_span] == ["2003", "2015"]
    for year in (2003, 2004.7, 2010, 2014.9):
        own, other = (
            x._static[0][2, 1]
            + BSpline(x._variation.time_basis.knots, x._variation.c[:, 2, 1], order - 1)(year)
            for x in (a, b)
        )
        assert total.at(year).c[2, 1] == pytest.approx(own - other, abs=1e-12)


def test_a_trend_is_added_to_a_spline():
    a = varying(Spline(Clock(), (2000, 2005, 2010), 2))
    b = varying(Pieces(Clock(), (1900, 2100), (2004,)), seed=7)
    assert_allclose((a + b).at(2007).c, a.at(2007).c + b.at(2007).c, atol=1e-12)


LINES = Spline(Clock(), (2000, 2005, 2010), 2)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (gravity(2, 1), series(2, 1, kind="magnetic"), "differ in kind"),
        (gravity(2, 1), gravity(2, 1, gm=4.9e12), "one body"),
        (series(2, 1, body="Earth"), series(2, 1, body="Venus"), "one body"),
        (gravity(2, 1), gravity(2, 1, radius=None), "Only one .* radius"),
        (gravity(2, 1), gravity(2, 1, tide_system="zero_tide"), "Only one .* tide system"),
        (series(2, 1, radius=1), series(2, 1, radius=1.01), "Give kind="),
        (series(2, 1, units="m"), series(2, 1, units="km"), "km and m"),
        (series(2, 1, kind="magnetic"), series(2, 1, units="T"), "T and nT"),
        (varying(LINES), varying(Spline(Clock(), (2010, 2020), 2)), "share no period"),
        (varying(LINES), varying(Spline(Clock("julian"), (2000, 2010), 2)), "different lengths"),
        (varying(LINES), varying(Spline(Clock(), (2000, 2010), 4)), r"model\.at\(time\)"),
        (varying(LINES), varying(Pieces(Clock(), (2000, 2010), (2000,), (1,))), "periodic"),
    ],
)
def test_models_that_cannot_be_brought_together_are_refused(first, second, message):
    with pytest.raises(SphpipeError, match=message):
        first + second


def test_only_finite_numbers_multiply_a_model():
    model = series(2, 1)
    for wrong in (lambda: model * model, lambda: model + 1, lambda: np.ones(3) * model):
        with pytest.raises(TypeError):
            wrong()
    with pytest.raises(SphpipeError, match="finite"):
        model * np.nan
