import boule
import numpy as np
import pytest

import sphpipe
from tests.builder.test_gravity_promise import model_of
from tests.models.test_water import jekeli_weights
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import GM, RADIUS, earth_like, outer_series, scattered, truth

LAT, LON, _ = scattered(None).values()
EPOCHS = np.array(["2010-01-15", "2010-02-14", "2010-04-15"], "datetime64[ms]")


def water_of(change, love, weights=1.0):
    density = GM / 6.6743e-11 / (4 / 3 * np.pi * RADIUS**3)
    factors = RADIUS * density / 3000 * (2 * np.arange(len(love)) + 1) / (1 + love) * weights
    factors[0] = 0
    return direct_sum(*change * factors[:, None], LAT, LON)


def months_of(degree):
    """A mean field, changes to it, and the models of their sums."""
    mean = np.array(earth_like(degree, 0))
    changes = 1e-10 * np.array([random_coefficients(degree, seed, 1) for seed in (1, 2, 3)])
    changes[:, 0, 0, 0] = 0
    sums = mean + changes
    months = [model_of(*x)._with(epoch=epoch) for x, epoch in zip(sums, EPOCHS, strict=True)]
    return model_of(*mean), sums - mean, months


def test_month_less_a_mean_is_smoothed_and_scaled_by_the_love_numbers():
    mean, changes, months = months_of(6)
    field = sphpipe.build(months[0], quantity="water_height", mean=mean, smoothing=2e6)
    love = np.array([0, 0.027, -0.303, -0.194, -0.132, -0.104, -0.089])
    expected = water_of(changes[0], love, jekeli_weights(2e6, RADIUS, 6))
    assert np.abs(field.evaluate(lat=LAT, lon=LON) - expected).max() <= field.error_bound < 1e-7


@pytest.mark.parametrize("degree", [12, 30])
@pytest.mark.parametrize("own_mean", [True, False])
def test_months_in_any_order_are_joined_by_straight_lines(degree, own_mean):
    (mean, changes, months), love = months_of(degree), np.linspace(-0.3, 0, degree + 1)
    field = sphpipe.build(
        months[::-1], quantity="water_height", love_numbers=love, mean=None if own_mean else mean
    )
    change = 0.75 * changes[1] + 0.25 * changes[2] - own_mean * changes.mean(axis=0)
    values = field.evaluate(lat=LAT, lon=LON, time=np.datetime64("2010-03-01"))
    assert np.abs(values - water_of(change, love)).max() <= field.error_bound < 1e-7


def test_months_give_a_vector_with_heights_too():
    (mean, changes, months), points = months_of(24), scattered((0, 5e5))
    field = sphpipe.build(months, quantity="deflection", heights=(0, 5e5))
    arrays = np.array([mean.c, mean.s]) + 0.75 * changes[1] + 0.25 * changes[2]
    expected = truth("deflection", outer_series(*arrays), boule.WGS84, **points)
    values = field.evaluate(**points, time=np.datetime64("2010-03-01"))
    assert np.abs(values - expected).max() <= field.error_bound


@pytest.mark.parametrize("degree", [0, 1, 30])
def test_no_change_is_no_water(degree):
    mean = model_of(*earth_like(degree, 0))
    field = sphpipe.build(mean, quantity="water_height", mean=mean)
    assert not field.evaluate(lat=LAT, lon=LON).any()
    field = sphpipe.build([mean._with(epoch=x) for x in EPOCHS[:2]], quantity="water_height")
    assert not field.evaluate(lat=LAT, lon=LON, time=EPOCHS[0]).any()


def test_months_that_differ_in_gm_bring_no_water_from_outside():
    pairs = zip((GM, 3.986004418e14), EPOCHS, strict=False)
    months = [model_of([[1.0]], [[0.0]], gm=gm)._with(epoch=epoch) for gm, epoch in pairs]
    field = sphpipe.build(months, quantity="water_height")
    assert field.evaluate(lat=0, lon=0, time=EPOCHS[0]) == 0


def test_mean_is_brought_to_the_constants_and_tide_system_of_the_model():
    c, s = earth_like(8, 0)
    factors = GM / 3.986e14 * (RADIUS / 6378e3) ** np.arange(9)[:, None]
    mean = model_of(c * factors, s * factors, gm=3.986e14, radius=6378e3, tide_system="tide_free")
    c[2, 0] -= 4.1736e-9
    field = sphpipe.build(
        model_of(c, s, tide_system="zero_tide"), quantity="water_height", mean=mean
    )
    # Left alone, the tide would be 0.8 m; its published value has five digits.
    assert np.abs(field.evaluate(lat=LAT, lon=LON)).max() < 2e-4


def test_list_in_which_only_some_models_have_a_mass_is_refused():
    months = [model_of([[c]], [[0]])._with(epoch=x) for c, x in zip((0, 1, 1), EPOCHS, strict=True)]
    with pytest.raises(sphpipe.SphpipeError, match="Only some"):
        sphpipe.build(months, quantity="potential")


def test_list_out_of_order_keeps_the_constants_of_each_model():
    (c, s), points = earth_like(6, 0), scattered(None)
    constants = [{"gm": 1.001 * GM, "radius": 6378e3}, {"gm": GM, "radius": RADIUS}]
    models = [model_of(c, s, **constants[k])._with(epoch=EPOCHS[1 - k]) for k in (0, 1)]
    field = sphpipe.build(models, quantity="potential")
    for model, own in zip(models, constants, strict=True):
        expected = truth("potential", outer_series(c, s, **own), boule.WGS84, **points)
        values = field.evaluate(**points, time=model.epoch)
        assert np.abs(values - expected).max() <= field.error_bound
