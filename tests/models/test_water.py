from decimal import Decimal, localcontext

import numpy as np
import pytest

from sphpipe import SphpipeError
from sphpipe.models.water import gaussian_weights, load_love_numbers


def jekeli_weights(half_width, radius, degree):
    """Jekeli's recurrence, with enough digits to outlast its instability."""
    with localcontext(prec=600):
        b = Decimal(float(np.log(2) / (1 - np.cos(np.longdouble(half_width) / radius))))
        fall = (-2 * b).exp()
        weights = [Decimal(1), (1 + fall) / (1 - fall) - 1 / b]
        for n in range(1, degree):
            weights.append(weights[n - 1] - (2 * n + 1) / b * weights[n])
    return np.array(weights, float)


@pytest.mark.parametrize("half_width", [1e3, 1e5, 3e5, 1e6, 5e6])
def test_gaussian_weights_follow_jekelis_recurrence(half_width):
    expected = jekeli_weights(half_width, 6378e3, 120)
    assert gaussian_weights(half_width, 6378e3, 120) == pytest.approx(expected, rel=1e-11, abs=0)


def test_love_numbers_are_linear_between_the_tabled_degrees_and_end_with_them():
    assert load_love_numbers(None, 200)[[2, 11, 200]] == pytest.approx([-0.303, -0.0665, -0.007])
    with pytest.raises(SphpipeError, match="end at degree 200"):
        load_love_numbers(None, 201)
