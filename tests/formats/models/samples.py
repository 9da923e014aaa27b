"""Small model files with known coefficients."""

import numpy as np

HEADER = """A generated model, Universität Nirgendwo.
radius and GM are those of the Moon.

product_type            gravity_field
modelname               Sample
earth_gravity_constant  0.49028D+13
radius                  1.738e6
max_degree              {degree}
tide_system             zero_tide
key n m C S
end_of_head =====
"""


def coefficients(degree=4):
    return np.tril(np.random.default_rng(degree).normal(size=(2, degree + 1, degree + 1)))


def lines(degree=4, layout="{} {} {:.16e} {:.16e}\n"):
    c, s = coefficients(degree)
    return [layout.format(n, m, c[n, m], s[n, m]) for n in range(degree + 1) for m in range(n + 1)]


def plain(degree=4):
    return "".join(lines(degree))


def icgem(degree=4):
    return HEADER.format(degree=degree) + "".join("gfc " + line for line in lines(degree))


def assert_holds(model, expected):
    np.testing.assert_array_equal([model.c, model.s], expected)
