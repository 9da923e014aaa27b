import numpy as np

from sphpipe.arrays import ROUNDOFF
from sphpipe.kernels.sines import sin_cos
from tests.oracle import LONG, PI


def test_sines_and_cosines_are_within_two_roundoffs():
    rng = np.random.default_rng(0)
    degrees = np.r_[rng.uniform(-720, 720, 20_000), np.arange(-720, 720, 15.0), 1e11 + 0.5, 3e17]
    angles = np.fmod(degrees.astype(LONG), 360) * PI / 180
    assert (
        np.abs(np.subtract(sin_cos(degrees), [np.sin(angles), np.cos(angles)])).max()
        <= 2 * ROUNDOFF
    )


def test_right_angles_are_exact_and_what_is_no_angle_gives_nan():
    sines, cosines = sin_cos(np.array([90, 180, -90, np.nan, np.inf]))
    np.testing.assert_array_equal(sines, [1, 0, -1, np.nan, np.nan])
    np.testing.assert_array_equal(cosines, [0, -1, 0, np.nan, np.nan])
