import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.grids.recognition.layout import recognise_patch
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.options import Options
from tests.builder.test_from_grid import stored
from tests.builder.test_grid_kinds import on_nodes, regular, series, wind
from tests.grids.test_layout import SAVED

LAT, LON = np.arange(-30.0, 51), np.arange(140.0, 231)


@settings(max_examples=15)
@given(st.integers(1, 12), st.sampled_from([0.7, 1, 1.25]), st.integers(-180, 180), st.booleans())
def test_a_cut_out_gives_its_series_inside_its_edges(degree, step, west, flip):
    lat, lon = -40.3 + step * np.arange(50), (west + step * np.arange(56) + 180) % 360 - 180
    data = regular(series(degree, 0), *((lat[::-1], lon[::-1]) if flip else (lat, lon)))
    field = sphpipe.build(data, degree=degree)
    y, x = np.random.default_rng(degree).uniform(16, 33, (2, 40)) * step + [[-40.3], [west]]
    error = np.abs(field.evaluate(lat=y, lon=x) - series(degree, 0)(y, x)).max()
    assert error <= field.error_bound <= 1e-7 * abs(data).max()
    with pytest.raises(InputError):
        field.evaluate(lat=lat[1], lon=x[0])


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(("first", "step"), [(10, 1 / 12), (-20.125, 0.25), (3.3, 0.7), (0.1, 0.1)])
def test_rounded_coordinates_give_the_exact_axes(first, step, saved):
    degrees = first + step * np.arange(41)
    grid = recognise_patch(SAVED[saved](degrees), SAVED[saved](degrees), "grid", False).grid
    for axis in (grid.lat, grid.lon):
        assert axis.degrees(axis.nodes()) == pytest.approx(degrees, abs=1e-11)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("vector", [None, ("u", "v")])
def test_a_cap_is_closed_over_its_pole(side, vector):
    function = wind(4, 0) if vector else series(5, 0)
    data = regular(function, side * np.arange(30, 91, 3), np.arange(0, 361, 6))
    sampled = sample_grid(data, Options(degree=5, vector=vector), "cap")
    axis = sampled.grid.lat
    assert sampled.open_edges == (side > 0, side < 0, False)
    rows = np.arange(axis.start - 3, axis.start + axis.count + 3)[::side]
    found = stored(sampled, rows)
    assert np.isnan(found[:, :3]).all()
    # Latitudes beyond 90° name the same points, with east and north reversed.
    assert np.abs(found[:, 3:] - on_nodes(function, sampled.grid, rows[3:])).max() < 1e-12


def test_a_cap_of_cell_centres_stays_open_at_the_pole():
    data = regular(series(5, 0), np.arange(31.5, 90, 3), np.arange(0, 360, 6))
    assert sample_grid(data, Options(degree=5), "cap").open_edges == (True, True, False)


def test_the_assumptions_and_the_noise_are_recorded():
    data = regular(series(20, 0), LAT, LON).round(2)
    provenance = sample_grid(data, Options(degree=20), "grid").description.provenance
    assert (provenance.assumed_degree, provenance.assumed_peak) == (20, abs(data).max())
    assert provenance.noise_floor == pytest.approx(0.01 / 12**0.5, rel=0.2)


def test_values_of_a_higher_degree_get_a_warning():
    data = regular(series(20, 0), LAT, LON)
    with pytest.warns(SphpipeWarning, match="not those of a field of degree 20"):
        sample_grid(data + 0.01 * np.cos(np.radians(130 * data.lon)), Options(degree=20), "grid")


@pytest.mark.parametrize(
    ("rows", "degree", "message"),
    [(81, 151, "allow degree 150 at most"), (5, 3, "no inside"), (81, None, "regional.*degree=")],
)
def test_a_cut_out_that_fixes_no_field_is_refused(rows, degree, message):
    with pytest.raises(InputError, match=message):
        sample_grid(regular(np.add, LAT[:rows], LON), Options(degree=degree), "grid")
