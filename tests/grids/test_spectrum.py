import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sphpipe.grids.fourier.spectrum import Spectrum, mirror_error, transform_rounding
from sphpipe.grids.geometry import Grid
from sphpipe.grids.recognition.layout import Layout
from tests.grids.interpolant import interpolate


def check_against_long_double(values, centred, oversampling):
    layout = Layout(*values.shape, centred=centred)
    grid = Grid.for_band(layout.limit, oversampling)
    rows = np.arange(-3, grid.lat.count + 3)
    found = Spectrum.of(values, layout).on_grid(grid, layout.limit, rows)
    error = np.abs(found - interpolate(values, centred, grid, rows)).max()
    assert error <= transform_rounding(layout, grid) * np.abs(values).max() / 2


@given(st.integers(2, 24), st.integers(3, 40), st.booleans(), st.floats(1.1, 3), st.integers(0, 99))
def test_resampling_gives_the_sum_of_cardinal_functions(rows, columns, centred, ratio, seed):
    values = np.random.default_rng(seed).choice([-1.0, 1.0], (rows, columns))
    check_against_long_double(values, centred, ratio)


@pytest.mark.parametrize(("rows", "centred"), [(127, True), (132, False)])
def test_rounding_allowance_holds_twice_over_on_prime_lengths(rows, centred):
    values = np.random.default_rng(0).choice([-1.0, 1.0], (rows, 211))
    check_against_long_double(values, centred, 1.25)


@settings(max_examples=50)
@given(st.integers(2, 12), st.integers(3, 12), st.booleans(), st.integers(1, 12))
def test_mirror_error_bounds_the_break_at_a_pole_of_many_values(rows, columns, centred, degree):
    values = np.random.default_rng(degree).normal(size=(rows, columns))
    layout = Layout(rows, columns, centred=centred)
    grid = Grid.for_band(layout.limit, 4)
    band = (min(degree, layout.limit[0]), min(degree, layout.limit[1]))
    nodes, spectrum = grid.lat.nodes(), Spectrum.of(values, layout)
    turned = np.roll(spectrum.on_grid(grid, band, nodes), grid.lon.count // 2, axis=1)
    beyond = spectrum.on_grid(grid, band, -nodes)
    assert np.abs(beyond - turned).max() <= mirror_error(values, layout) + 1e-14
