import copy
import dataclasses
import math
import pickle
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

from sphpipe import Model, SphpipeError
from sphpipe.models.coefficients import to_4pi


def triangles(degree, leading=()):
    return np.tril(np.random.default_rng(degree).normal(size=(2, *leading, degree + 1, degree + 1)))


def changed(index, value, degree=3):
    c = triangles(degree)[0]
    c[index] = value
    return c


def test_a_model_is_unaffected_by_later_changes_to_its_arrays():
    c, s = triangles(4)
    models = Model.from_arrays(c, s), Model(c=c, s=s)
    c[:] = s[:] = 0
    for model in models:
        np.testing.assert_array_equal([model.c, model.s], triangles(4))


@pytest.mark.parametrize(
    "clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_model_and_its_clones_cannot_be_changed(clone):
    model = clone(Model.from_arrays(*triangles(4), normalization="schmidt", radius=3))
    np.testing.assert_array_equal([model.c, model.s], triangles(4))
    assert (model.normalization, model.radius, model._source) == ("schmidt", 3.0, "arrays")
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.radius = 2
    for array in (model.c, model.s):
        with pytest.raises(ValueError, match="read-only"):
            array[0, 0] = 1
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


def test_leading_dimensions_lists_and_integers_are_accepted():
    model = Model.from_arrays(*triangles(5, (2, 3)))
    assert (model.degree, model.c.shape) == (5, (2, 3, 6, 6))
    model = Model.from_arrays([[7]], [[0]], normalization="Unnormalised")
    assert (model.degree, model.c.dtype, model.normalization) == (0, np.float64, "unnorm")


@pytest.mark.parametrize(
    ("c", "message"),
    [
        (np.zeros((5, 5)), "same shape"),
        (np.zeros((4, 3)), "square"),
        (np.zeros(4), "square"),
        (np.zeros((0, 4, 4)), "not empty"),
        ([[1], [1, 2]], "Pad each degree"),
        (np.zeros((4, 4), complex), "complex"),
        (np.full((4, 4), "1"), "real numbers"),
        (None, "real numbers"),
        (changed((2, 1), np.nan), r"c\[2, 1\] is nan"),
        (changed((3, 0), -np.inf), r"c\[3, 0\] is -inf"),
        (changed((1, 2), 1e-300), r"c\[1, 2\].*transposed"),
        (np.ma.masked_equal(changed((2, 2), 9), 9), r"c\[2, 2\] is masked"),
        (list(np.ma.masked_equal(changed((2, 2), 9), 9)), r"c\[2, 2\] is masked"),
        (np.broadcast_to(0.0, (10**6, 10**6)), "limit of 21,600"),
    ],
)
def test_bad_arrays_are_refused(c, message):
    with pytest.raises(SphpipeError, match=message):
        Model.from_arrays(c, np.zeros((4, 4)))


@pytest.mark.parametrize("n", [127, 128, 129, 298])
def test_one_entry_above_the_diagonal_is_found_at_any_degree(n):
    with pytest.raises(SphpipeError, match=rf"s\[{n}, {n + 1}\]"):
        Model.from_arrays(triangles(299)[0], changed((n, n + 1), 1, 299))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"csphase": 1}, "pyshtools"),
        ({"csphase": -1}, "pyshtools"),
        ({"normalization": "full"}, "Choose '4pi'"),
        ({"kind": "wind"}, "Unknown kind"),
        ({"gm": -1}, "positive"),
        ({"radius": math.nan}, "positive"),
        ({"units": None}, "string"),
    ],
)
def test_bad_conventions_are_refused(options, message):
    with pytest.raises(SphpipeError, match=message):
        Model.from_arrays(*triangles(2), **options)


def test_unnormalised_models_stop_where_float64_does():
    assert Model.from_arrays(*triangles(150), normalization="unnorm").degree == 150
    with pytest.raises(SphpipeError, match="up to degree 150"):
        Model.from_arrays(*triangles(151), normalization="unnorm")
    with pytest.raises(SphpipeError, match="overflows"):
        Model.from_arrays(*triangles(150) * 1e9, normalization="unnorm")


def test_the_checksum_follows_the_values_and_conventions_alone():
    c, s = triangles(6, (2,))
    checksum = Model.from_arrays(c, s)._checksum
    assert checksum.startswith("sha256:")
    assert Model.from_arrays(np.asfortranarray(c), s.astype(">f8"), name="x")._checksum == checksum
    nudged = s.copy()
    nudged[1, 6, 6] = np.nextafter(s[1, 6, 6], 9)
    others = [Model.from_arrays(s, c), Model.from_arrays(c, nudged)] + [
        Model.from_arrays(c, s, **option)
        for option in ({"csphase": True}, {"normalization": "ortho"}, {"gm": 1}, {"radius": 1})
    ]
    assert len({checksum, *(model._checksum for model in others)}) == 7


def test_a_model_takes_little_more_memory_than_its_two_arrays():
    c, s = triangles(1000)
    tracemalloc.start()
    try:
        assert Model.from_arrays(c, s)._checksum
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.2 * c.nbytes


@pytest.mark.parametrize("csphase", [False, True])
@pytest.mark.parametrize("normalization", ["4pi", "schmidt", "ortho", "unnorm"])
def test_factors_give_the_same_functions_as_pyshtools(normalization, csphase):
    pyshtools = pytest.importorskip("pyshtools")
    phase = -1 if csphase else 1
    factors = to_4pi(normalization, csphase, 40)
    given = triangles(40)
    expected = pyshtools.shio.convert(
        given,
        normalization_in=normalization,
        normalization_out="4pi",
        csphase_in=phase,
        csphase_out=1,
    )
    np.testing.assert_allclose(given * factors, expected, rtol=1e-13)
    np.testing.assert_allclose(
        factors * pyshtools.legendre.legendre(40, 0.3, "4pi", 1),
        pyshtools.legendre.legendre(40, 0.3, normalization, phase),
        rtol=1e-10,
    )


def test_unnormalised_factors_match_closed_forms_to_the_last_bit():
    factors = to_4pi("unnorm", True, 150)
    # P21 = −3 x √(1 − x²) with the phase, and its 4π form is √15 x √(1 − x²).
    assert factors[2, 1] == pytest.approx(-3 / math.sqrt(15), rel=3e-16)
    for n, m in [(150, 150), (150, 74), (99, 2)]:
        square = Decimal(math.factorial(n + m)) / (2 * (2 * n + 1) * math.factorial(n - m))
        assert factors[n, m] == float(square.sqrt())


def test_factors_are_no_larger_than_they_need_be():
    assert to_4pi("ortho", False, 9999).shape == (1, 1)
    assert to_4pi("4pi", True, 9999).shape == (1, 10_000)
    assert to_4pi("schmidt", False, 9999).shape == (10_000, 1)
