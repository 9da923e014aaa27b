import json
import pickle

import numpy as np
import pytest
from scipy.interpolate import BSpline

from sphpipe import Model, SphpipeError
from sphpipe.models.timing.bases import Pieces, Spline, TimeBasis
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation

CLOCK = Clock("calendar")
BREAKS = (2000.0, 2000.1, 2001.5, 2002.0, 2007.0)
LAWS = [
    *(Spline(CLOCK, BREAKS, order) for order in (1, 2, 3, 4, 6)),
    Spline.linear(Clock("julian"), [2000.123456789, 2001.987654321]),
    Pieces(CLOCK, BREAKS, BREAKS[:-1], (0.5, 1.0)),
    Pieces(CLOCK, (1900, 2100), (2005,)),
]


def times(time_basis):
    edges = zip(time_basis.breaks, time_basis.breaks[1:], strict=False)
    return np.concatenate([np.linspace(a, b - 1e-11, 4000) for a, b in edges] + [time_basis.span])


def dense(time_basis, numbers):
    first, weights = time_basis.weights(numbers)
    matrix = np.zeros((len(numbers), time_basis.count))
    matrix[np.arange(len(numbers)), first + np.arange(time_basis.width)[:, None]] = weights
    return matrix


@pytest.mark.parametrize("order", [2, 3, 4, 6])
def test_spline_weights_are_those_of_scipy(order):
    time_basis = Spline(CLOCK, BREAKS, order)
    knots = [BREAKS[0]] * (order - 1) + list(BREAKS) + [BREAKS[-1]] * (order - 1)
    expected = BSpline.design_matrix(times(time_basis), knots, order - 1).toarray()
    np.testing.assert_allclose(dense(time_basis, times(time_basis)), expected, rtol=0, atol=2e-15)


def test_a_break_belongs_to_what_it_begins():
    assert LAWS[0].weights(np.array(BREAKS))[0].tolist() == [0, 1, 2, 3, 4]
    first, weights = LAWS[-2].weights(np.array([2001.5, 2001.75, 2007]))
    assert first.tolist() == [12, 12, 18]
    expected = [[1, 0, 1, 0, 1, 0], [1, 0.25, -1, 0, 0, 1], [1, 5, 1, 0, 1, 0]]
    np.testing.assert_allclose(weights.T, expected, atol=1e-15)


@pytest.mark.parametrize("time_basis", LAWS)
def test_sizes_are_upper_bounds_and_tight(time_basis):
    matrix = abs(dense(time_basis, times(time_basis)))
    assert (matrix.max(axis=0) <= time_basis.sizes).all()
    np.testing.assert_allclose(time_basis.sizes, matrix.max(axis=0), rtol=0.01)
    slack = 1.01 if isinstance(time_basis, Spline) else 1.25
    for per_set in np.random.default_rng(1).random((20, time_basis.count)):
        largest = (matrix @ per_set).max()
        assert largest <= time_basis.combined_size(per_set) <= slack * largest


@pytest.mark.parametrize("time_basis", LAWS)
def test_a_point_does_not_depend_on_the_others(time_basis):
    numbers = np.append(np.random.default_rng(2).uniform(*time_basis.span, 37), np.nan)
    first, weights = time_basis.weights(numbers)
    assert np.isnan(weights[:, -1]).all()
    assert first[-1] + time_basis.width <= time_basis.count
    for i in range(len(numbers)):
        np.testing.assert_array_equal(
            time_basis.weights(numbers[i : i + 1])[1][:, 0], weights[:, i]
        )


@pytest.mark.parametrize("time_basis", LAWS)
def test_a_time_basis_survives_json_and_pickle_and_takes_its_own_span(time_basis):
    assert TimeBasis.from_json(json.loads(json.dumps(time_basis.to_json()))) == time_basis
    assert pickle.loads(pickle.dumps(time_basis)) == time_basis
    first, last = time_basis.clock.numbers(time_basis.time_span)
    assert 0 <= first - time_basis.span[0] < 1e-10
    assert 0 <= time_basis.span[1] - last < 1e-10
    for damage in ({"kind": "other"}, {"breaks": [2, 1]}, {"clock": {}}):
        with pytest.raises(SphpipeError, match="damaged"):
            TimeBasis.from_json(time_basis.to_json() | damage)


def varying(last=3.0, end=2010):
    sets = np.array([1.0, last]).reshape(2, 1, 1)
    variation = Variation(Spline.linear(CLOCK, [2000, end]), sets, 0 * sets)
    return Model._adopt(np.eye(2), np.zeros((2, 2)), _variation=variation, _source="a.shc", gm=2)


def test_at_adds_the_variation_to_the_static_part():
    model = pickle.loads(pickle.dumps(varying()))
    static = model.at("2005-01-01")
    assert static.c.tolist() == [[3, 0], [0, 1]]
    assert (static.epoch, static.time_span, static.gm) == (np.datetime64("2005-01-01"), None, 2)
    assert static.at(1800) is static
    assert model.time_span == (np.datetime64("2000-01-01"), np.datetime64("2010-01-01"))
    assert "2000-01-01 to 2010-01-01" in repr(model)
    assert not any(array.flags.writeable for array in (*model._static, model._variation.c))


def test_a_varying_model_gives_nothing_without_a_valid_time():
    for name in "cs":
        with pytest.raises(SphpipeError, match=r"model\.at\(time\)"):
            getattr(varying(), name)
    with pytest.raises(SphpipeError, match=r"a\.shc is valid from 2000-01-01 to 2010-01-01, and"):
        varying().at("2010-01-01T00:00:01")
    for time in (np.nan, [2001, 2002]):
        with pytest.raises(SphpipeError, match="needs one time"):
            varying().at(time)


def test_the_checksum_covers_the_sets_and_the_time_basis():
    models = (varying(), varying(), varying(last=4), varying(end=2011))
    assert len({model._checksum for model in models}) == 3


def test_tide_systems_have_one_spelling():
    for given, kept in (("Zero-Tide", "zero_tide"), ("tide free", "tide_free"), ("unknown", None)):
        assert Model.from_arrays([[1]], [[0]], tide_system=given).tide_system == kept
    with pytest.raises(SphpipeError, match="Unknown tide system"):
        Model.from_arrays([[1]], [[0]], tide_system="spring")
